"""Class averages, compared with images at every rotation and in both hands at once.

With f = S⁻¹·t for a template t, the log-likelihood of a contrast c is c·s − c²·e/2, where
s = ⟨x, f⟩ is the correlation and e = ⟨t, G·f⟩ is the template's energy. A rotation multiplies each
order by a phase, so s is a short Fourier series in the angle, and one matrix product gives it at
all angles.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from aspire_ace.core.alignment.poses import Poses, waves
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.rows import runs

#: Poses are weighed under a normal prior on c, of mean 1 and this variance. A narrower prior would
#: sort the images into classes by their contrast, and the class averages would absorb it.
POSE_PRIOR_VARIANCE = 0.3

_LEAST_EXPONENT = -40  # This keeps the weights clear of denormal numbers, which are slow.
_SCRATCH_MATCHES = 16_000  # So many are scored at a time. With fewer, threads wait for each other.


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
        self._log_prior = np.log(np.tile(shares, 2) / 2 + 1e-30).astype(np.float32)
        self._power = np.tile(space.cross_power(coefs, self.filters), 2)
        # Two angles a period of the highest order find the best matches, and four weigh them.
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

    def energy(self, weights: np.ndarray) -> np.ndarray:
        """e ``(n, handed classes)``, which no rotation changes."""
        return np.maximum(weights[:, : len(self._power)] @ self._power, 0)

    def residual_log_odds(self, x: np.ndarray) -> np.ndarray:
        """``(n,)``: log N(x; 0, S) − log N(x; 0, I), the same for every class and contrast."""
        squares = np.sum(((x - x @ self._precision) * x.conj()).real, axis=(0, 2))
        return (squares - self.space.parts[:, 0] @ np.linalg.slogdet(self.covariance)[1]) / 2

    def poses(
        self,
        x: np.ndarray,
        weights: np.ndarray,
        log_shift_prior: np.ndarray,
        matches: int,
        unbiased: bool = False,
    ) -> Poses:
        """Weigh the best ``matches`` of each image, with the contrast integrated out.

        :param x: ``(orders, used slots, rank)``.
        :param log_shift_prior: ``(n, slots)``, as in ``Candidates``.
        :param unbiased: Let the weakest of them stand for all the rest. Otherwise the rest are
            dropped, which sharpens a faint image's posterior, and overstates its contrast.
        """
        used, energy = np.isfinite(log_shift_prior), self.energy(weights)
        orders, n, count = len(x), len(used), 2 * len(self)
        matches = min(matches, count - 1)
        slot, handed = np.empty((2, n, matches), np.intp)
        log_weights = np.empty((n, matches), np.float32)
        terms = np.empty((2 * orders, n, matches), np.float32)
        # Each image's slots in use are packed to the left, as most images need few.
        slots = np.argsort(~used, axis=1, kind="stable")
        slot_scores = np.full(used.shape, -np.inf, np.float32)
        for run, series, scores in self._scored(x, energy, used):
            tried = used[run].sum(axis=1)
            packed = np.full((len(tried), tried.max(), count), -np.inf, np.float32)
            scores += log_shift_prior[run][used[run]][:, None]
            slot_scores[run][used[run]] = scores.max(axis=1)
            packed[np.arange(tried.max()) < tried[:, None]] = scores
            best, log_weights[run] = _choose(packed.reshape(len(tried), -1), matches, unbiased)
            slot[run], handed[run] = np.take_along_axis(slots[run], best // count, 1), best % count
            columns = best + count * (np.cumsum(tried) - tried)[:, None]
            terms[:, run] = series.reshape(2 * orders, -1).take(columns, axis=1)

        image = np.arange(n)[:, None]
        energy = energy[image, handed][..., None]
        correlation = terms.reshape(2 * orders, -1).T @ waves(self._angles, orders).T
        correlation = correlation.reshape(n, matches, self._angles)
        log_prior = self._log_prior[handed] + log_shift_prior[image, slot] + log_weights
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
            slot,
            handed,
            angular,
            probability,
            weighted @ ones / probability,
            (weighted * contrast) @ ones / probability,
            variance[..., 0],
            peak + np.log(total / self._angles),
            slot_scores,
            len(self),
        )

    def _scored(
        self, x: np.ndarray, energy: np.ndarray, used: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each run of images: its rows, the series, and the scores at the best angle.

        The series ``(orders, 2, used slots × handed classes)`` holds the terms in cos kθ and
        sin kθ. A score ``(used slots, handed classes)`` is the log of prior × evidence.
        """
        tried = used.sum(axis=1)
        starts = np.append(0, np.cumsum(tried))
        for run in runs(len(used), _SCRATCH_MATCHES * len(used) // (starts[-1] * 2 * len(self))):
            part = np.ascontiguousarray(x[:, starts[run.start] : starts[run.stop]])
            series = (part.view(np.float32)[:, None] @ self._terms).reshape(len(x), 2, -1)
            # The better of θ and −θ is the even part plus the size of the odd part.
            even, odd = self._cosines @ series[:, 0], self._sines @ series[:, 1]
            even += np.abs(odd, out=odd)
            best = even.max(axis=0).reshape(part.shape[1], -1)
            energies = np.repeat(energy[run], tried[run], axis=0)
            yield run, series, _log_evidence(best, energies, self._log_prior)


def _choose(scores: np.ndarray, count: int, unbiased: bool) -> tuple[np.ndarray, np.ndarray]:
    """``count`` columns of each row of log probabilities, in order, and the log of their weights.

    Priority sampling (Duffield, Lund and Thorup, 2007) keeps every large one, and a weighted few of
    the small. A golden-ratio sequence stands in for its random numbers.
    """
    if not unbiased:
        order = np.argpartition(scores, -count - 1)[:, -count - 1 :]
        threshold, chosen = np.take_along_axis(scores, order[:, :1], 1), np.sort(order[:, 1:])
        # Weights fade to 0 at the threshold, so a small change of the data makes no jump.
        gaps = np.take_along_axis(scores, chosen, 1) - threshold
        return chosen, np.log(1e-6 - np.expm1(-4 * gaps))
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
