"""Class averages, compared with images at every rotation and in both hands at once.

With f = S⁻¹·t for a template t, the log-likelihood of a contrast c is
c·s − c²·e/2, where s = ⟨x, f⟩ and e = ⟨t, G f⟩. A rotation turns each order by a phase, so s is a
short Fourier series in the angle, and all angles come from one matrix product.
"""

from __future__ import annotations

import numpy as np

from aspire_ace.core.noise.model import radial_samples
from aspire_ace.core.rows import runs
from aspire_ace.core.views.poses import Poses, waves
from aspire_ace.core.views.subspace import Subspace

#: Poses are weighed under c ~ N(1, this). A narrower prior would sort the images by contrast, and
#: the classes would absorb it.
POSE_PRIOR_VARIANCE = 0.3

_LEAST_EXPONENT = -40  # Keeps weights clear of denormal numbers, which are slow.
_SCRATCH_MATCHES = 16_000  # Scored at a time. With fewer, threads wait for the interpreter.


class Templates:
    """Classes with their prior.

    :param coefs: ``(orders, classes, rank)``.
    :param shares: ``(classes,)``, summing to 1.
    :param covariance: S ``(orders, rank, rank)``, of an image about its template, noise included.
    :ivar filters: f, shaped like ``coefs``.
    """

    def __init__(
        self, space: Subspace, coefs: np.ndarray, shares: np.ndarray, covariance: np.ndarray
    ) -> None:
        self.space, self.coefs, self.shares, self.covariance = space, coefs, shares, covariance
        self._precision = np.linalg.inv(covariance).astype(np.float32)
        self.filters = coefs @ self._precision
        self._log_prior = np.log(np.tile(shares, 2) / 2).astype(np.float32)
        self._power = np.tile(space.cross_power(coefs, self.filters), 2)
        # Two samples a period of the highest order find the best matches, and four weigh them.
        self._angles = 4 * space.orders
        half_turn = waves(2 * space.orders, space.orders)[: space.orders + 1]
        self._cosines, self._sines = half_turn[:, 0::2].copy(), half_turn[:, 1::2].copy()
        handed = np.concatenate([self.filters, self.filters.conj()], axis=1)
        #: ``(orders, 2, 2·rank, handed classes)``: x times this gives the series' terms.
        self._terms = np.ascontiguousarray(
            np.stack([handed, np.complex64(1j) * handed], axis=1).view(np.float32).swapaxes(2, 3)
        )

    def __reduce__(self) -> tuple:
        # The tables are many times the size of the coefficients, and quick to make again.
        return Templates, (self.space, self.coefs, self.shares, self.covariance)

    def __len__(self) -> int:
        return len(self.shares)

    def rescaled(self, scales: np.ndarray, mean: np.ndarray, weight: float) -> Templates:
        """Each class over its scale ``(classes, 1)``, with the block k = 0 shrunk to the mean's.

        Weak classes differ there mostly by noise, which would take up contrast.
        """
        coefs = self.coefs / scales
        coefs[0] = mean[0] + weight * (coefs[0] - mean[0])
        return Templates(self.space, coefs, self.shares, self.covariance)

    def coarsest(self, share: float, weights: np.ndarray) -> np.ndarray:
        """``(radial samples,)``: a low-pass that keeps this share of e, under these weights."""
        energy = np.cumsum(self._power[:, : len(self)] @ self.shares * weights[: len(self._power)])
        radii = radial_samples(self.space.band)
        edge = radii[np.argmax(energy >= share * energy[-1])]
        return np.clip(edge + 0.5 - radii, 0, 1).astype(np.float32)

    def shift_log_likelihood(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``(n, shifts)`` from x ``(orders, n, shifts, rank)``, each class at its best angle."""
        energy, parts = self.energy(weights), []
        for run in self._runs(x):
            scores = self._best_scores(self._series(x[:, run]), energy[run])
            peak = scores.max(axis=2)
            scores -= peak[..., None]
            parts.append(peak + np.log(np.exp(scores.clip(_LEAST_EXPONENT)).sum(axis=2)))
        # xᵀ(I − S⁻¹)x/2 is the same for any class and contrast, but not for any shift. Without it,
        # strong images drift off centre.
        flat = x.reshape(len(x), -1, x.shape[-1])
        excess = np.sum(((flat - flat @ self._precision) * flat.conj()).real, axis=(0, 2))
        return np.concatenate(parts) + excess.reshape(x.shape[1:3]) / 2

    def poses(
        self,
        x: np.ndarray,
        weights: np.ndarray,
        log_shift_prior: np.ndarray,
        matches: int,
        unbiased: bool = False,
    ) -> Poses:
        """Weigh the best ``matches`` of each image, with the contrast integrated out.

        :param x: ``(orders, n, shifts, rank)``.
        :param log_shift_prior: ``(n, shifts)``.
        :param unbiased: Let the weakest of them stand for all the rest. Otherwise the rest are
            dropped, which sharpens a faint image's posterior, and overstates its contrast.
        """
        orders, n, shifts, _ = x.shape
        count, energy = 2 * len(self), self.energy(weights)
        matches = min(matches, shifts * count)
        best = np.empty((n, matches), np.intp)
        log_weights = np.empty((n, matches), np.float32)
        terms = np.empty((2 * orders, n, matches), np.float32)
        for run in self._runs(x):
            series = self._series(x[:, run])
            scores = self._best_scores(series, energy[run]) + log_shift_prior[run, :, None]
            flat = scores.reshape(len(scores), -1)
            best[run], log_weights[run] = _choose(flat, matches, unbiased)
            columns = best[run] + flat.shape[1] * np.arange(len(flat))[:, None]
            terms[:, run] = series.reshape(2 * orders, -1).take(columns, axis=1)

        shift, handed = np.divmod(best, count)
        image = np.arange(n)[:, None]
        energy = energy[image, handed][..., None]
        correlation = terms.reshape(2 * orders, -1).T @ waves(self._angles, orders).T
        correlation = correlation.reshape(n, matches, self._angles)
        log_prior = self._log_prior[handed] + log_shift_prior[image, shift] + log_weights
        angular = _log_evidence(correlation, energy, log_prior[..., None])
        peak = angular.max(axis=(1, 2))
        angular -= peak[:, None, None]
        np.exp(np.maximum(angular, _LEAST_EXPONENT, out=angular), out=angular)
        ones = np.ones(self._angles, np.float32)
        total = (angular @ ones).sum(axis=1)
        angular /= total[:, None, None]

        probability, variance = angular @ ones, 1 / (energy + 1 / POSE_PRIOR_VARIANCE)
        contrast = (correlation + 1 / POSE_PRIOR_VARIANCE) * variance
        weighted = angular * contrast
        return Poses(
            shift,
            handed,
            angular,
            probability,
            weighted @ ones / probability,
            (weighted * contrast) @ ones / probability,
            variance[..., 0],
            peak + np.log(total / self._angles),
            shifts,
            len(self),
        )

    def energy(self, weights: np.ndarray) -> np.ndarray:
        """e ``(n, handed classes)``, which no rotation changes."""
        return np.maximum(weights[:, : len(self._power)] @ self._power, 0)

    def _runs(self, x: np.ndarray) -> list[slice]:
        return list(runs(x.shape[1], _SCRATCH_MATCHES // (x.shape[2] * 2 * len(self))))

    def _series(self, x: np.ndarray) -> np.ndarray:
        """``(orders, 2, matches)``: the terms in cos kθ and in sin kθ."""
        flat = np.ascontiguousarray(x).view(np.float32).reshape(len(x), 1, -1, 2 * x.shape[-1])
        return (flat @ self._terms).reshape(len(x), 2, -1)

    def _best_scores(self, series: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """``(n, shifts, handed classes)``: the log of prior × evidence at the best angle."""
        # The better of θ and −θ is the even part plus the size of the odd part.
        even, odd = self._cosines @ series[:, 0], self._sines @ series[:, 1]
        even += np.abs(odd, out=odd)
        best = even.max(axis=0).reshape(len(energy), -1, energy.shape[1])
        return _log_evidence(best, energy[:, None], self._log_prior)


def _choose(
    scores: np.ndarray, count: int, unbiased: bool
) -> tuple[np.ndarray, np.ndarray | float]:
    """``count`` columns of each row of log probabilities, in order, and the log of their weights.

    Priority sampling (Duffield, Lund and Thorup, 2007) keeps every large one, and a weighted few of
    the small. A golden-ratio sequence stands in for its random numbers.
    """
    if not unbiased or count == scores.shape[1]:
        return np.sort(np.argpartition(scores, -count)[:, -count:]), 0.0
    uniform = (0.5 + (np.sqrt(5) - 1) / 2 * np.arange(scores.shape[1])) % 1
    priority = scores - np.log(uniform, dtype=np.float32)
    order = np.argpartition(priority, -count - 1)[:, -count - 1 :]
    threshold, chosen = np.take_along_axis(priority, order[:, :1], 1), np.sort(order[:, 1:])
    return chosen, np.maximum(threshold - np.take_along_axis(scores, chosen, 1), 0)


def _log_evidence(correlation: np.ndarray, energy: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """log of prior × ∫ N(c; 1, v)·exp(c·s − c²·e/2) dc, where a negative contrast earns nothing."""
    v = POSE_PRIOR_VARIANCE
    scores = np.maximum(correlation + 1 / v, 0)
    np.square(scores, out=scores)
    scores *= 0.5 / (energy + 1 / v)
    scores += log_prior - (np.log1p(energy * v) + 1 / v) / 2
    return scores
