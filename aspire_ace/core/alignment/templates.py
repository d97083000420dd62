"""The one scoring kernel: templates against images, at every rotation and in both hands at once.

With f = S⁻¹·t for a template t, the log-likelihood of a contrast c is c·s − c²·e/2, where
s = ⟨x, f⟩ is the correlation and e = ⟨t, G·f⟩ is the template's energy. A rotation multiplies each
order by a phase, so s is a short Fourier series in the angle, and one matrix product gives it at
all angles.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from aspire_ace.core.alignment.poses import Poses, waves
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.rows import runs

#: Poses are weighed under a normal prior on c, of mean 1 and this variance. A narrower prior would
#: sort the images into classes by their contrast, and the class averages would absorb it.
POSE_PRIOR_VARIANCE = 0.3

_LEAST_EXPONENT = -40  # This keeps the weights clear of denormal numbers, which are slow.

# Images are scored in runs whose series fit in the cache. But each run reads all the templates, so
# it has at least so many rows.
_SCRATCH_TERMS, _LEAST_ROWS = 300_000, 24


class Templates:
    """Classes or views of a map, with their prior.

    There may be one set of templates for each fold. An image's fold then selects the set that it
    is scored against, and a batch is quickest with its images in the order of their folds.

    :param coefs: ``(orders, folds × count, rank)``, with one fold or all. Orders and functions
        beyond those of the space are left out.
    :param shares: ``(count,)``, the prior probability of each.
    :param covariance: S ``(orders, rank, rank)``, of an image about its template, noise included.
        By default it is the noise alone.
    :ivar filters: f, shaped like ``coefs``.
    """

    def __init__(
        self,
        space: Subspace,
        coefs: np.ndarray,
        shares: np.ndarray,
        covariance: np.ndarray | None = None,
    ) -> None:
        coefs = np.ascontiguousarray(coefs[: space.orders, :, : space.rank], np.complex64)
        self.space, self.coefs, self.shares, self.covariance = space, coefs, shares, covariance
        self.filters = (
            coefs if covariance is None else coefs @ np.linalg.inv(covariance).astype(np.float32)
        )
        self._log_prior = np.log(np.tile(shares, 2) / 2 + 1e-30).astype(np.float32)
        power = space.cross_power(coefs, self.filters)
        self._power = power.reshape(len(power), -1, len(shares)).swapaxes(0, 1)
        # Two angles a period of the highest order find the best matches, and four weigh them.
        self._angles = 4 * space.orders
        half_turn = waves(2 * space.orders, space.orders)[: space.orders + 1]
        self._cosines, self._sines = half_turn[:, 0::2].copy(), half_turn[:, 1::2].copy()
        by_fold = self.filters.reshape(space.orders, -1, len(shares), space.rank).swapaxes(0, 1)
        handed = np.concatenate([by_fold, by_fold.conj()], axis=2)
        parts = np.stack([handed, np.complex64(1j) * handed], axis=2)
        #: ``(folds, orders, 2, 2·rank, 2·count)``: x times this gives the series' terms.
        self._terms = np.ascontiguousarray(parts.view(np.float32).swapaxes(3, 4))

    def __reduce__(self) -> tuple:
        # The tables are many times the size of the coefficients, and quick to make again.
        return Templates, (self.space, self.coefs, self.shares, self.covariance)

    def __len__(self) -> int:
        return len(self.shares)

    def site_scores(self, x: np.ndarray, images: WeightedSpectra) -> np.ndarray:
        """``(n, sites)``: the log of prior × evidence of each image's best match at each site.

        :param x: ``(orders, n × sites, rank)``, the images at some shifts each.
        """
        folds = self._folds(images)
        scored = self._scored(x, self._energy(images.weights, folds), folds)
        return np.concatenate([scores.max(axis=2) for *_, scores in scored])

    def poses(
        self, x: np.ndarray, images: WeightedSpectra, matches: int, unbiased: bool = False
    ) -> Poses:
        """Weigh the best ``matches`` of each image, with the contrast integrated out.

        :param x: ``(orders, n, rank)``.
        :param unbiased: Let the weakest of them stand for all the rest. Otherwise the rest are
            dropped, which sharpens a faint image's posterior, and overstates its contrast.
        """
        orders, n, _ = x.shape
        folds, matches = self._folds(images), min(matches, 2 * len(self) - 1)
        energy = self._energy(images.weights, folds)
        handed, log_weights = np.empty((n, matches), np.intp), np.empty((n, matches), np.float32)
        terms = np.empty((2 * orders, n, matches), np.float32)
        for run, series, scores in self._scored(x, energy, folds):
            handed[run], log_weights[run] = _choose(scores[:, 0], matches, unbiased)
            columns = handed[run] + 2 * len(self) * np.arange(len(scores))[:, None]
            terms[:, run] = series.reshape(2 * orders, -1).take(columns, axis=1)

        energy = np.take_along_axis(energy, handed, axis=1)[..., None]
        correlation = terms.reshape(2 * orders, -1).T @ waves(self._angles, orders).T
        correlation = correlation.reshape(n, matches, self._angles)
        log_prior = self._log_prior[handed] + log_weights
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
        mean, square = (each @ ones / probability for each in (weighted, weighted * contrast))
        log_odds = peak + np.log(total / self._angles)
        return Poses(
            handed, angular, probability, mean, square, variance[..., 0], log_odds, folds, len(self)
        )

    def _folds(self, images: WeightedSpectra) -> np.ndarray:
        return images.folds % len(self._terms)

    def _energy(self, weights: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """e ``(n, 2·count)``, which no rotation changes."""
        weights = weights[:, : self._power.shape[1]]
        parts = [weights[rows] @ self._power[fold] for fold, rows in _stretches(folds)]
        return np.tile(np.maximum(np.concatenate(parts), 0), 2)

    def _scored(
        self, x: np.ndarray, energy: np.ndarray, folds: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each run of images: its rows, the series, and the scores at the best angle.

        The series ``(orders, 2, images × sites, 2·count)`` holds the terms in cos kθ and sin kθ.
        A score ``(images, sites, 2·count)`` is the log of prior × evidence.
        """
        orders, (n, width) = len(x), energy.shape
        sites, flat = x.shape[1] // n, x.view(np.float32)[:, None]
        for run in runs(n, max(_SCRATCH_TERMS // (2 * orders * width), _LEAST_ROWS) // sites):
            part = flat[:, :, sites * run.start : sites * run.stop]
            series = np.empty((orders, 2, part.shape[2], width), np.float32)
            for fold, rows in _stretches(folds[run]):
                rows = slice(sites * rows.start, sites * rows.stop)
                np.matmul(part[:, :, rows], self._terms[fold], out=series[:, :, rows])
            # The better of θ and −θ is the even part plus the size of the odd part.
            terms = series.reshape(orders, 2, -1)
            even, odd = self._cosines @ terms[:, 0], self._sines @ terms[:, 1]
            even += np.abs(odd, out=odd)
            best = even.max(axis=0).reshape(-1, sites, width)
            yield run, series, _log_evidence(best, energy[run, None], self._log_prior)


def _stretches(folds: np.ndarray) -> list[tuple[int, slice]]:
    """Each stretch of consecutive images of one fold: that fold, and its rows."""
    ends = [0, *(np.flatnonzero(folds[1:] != folds[:-1]) + 1).tolist(), len(folds)]
    return [(folds[start], slice(start, stop)) for start, stop in pairwise(ends)]


def _choose(scores: np.ndarray, count: int, unbiased: bool) -> tuple[np.ndarray, np.ndarray]:
    """``count`` columns of each row of log probabilities, in order, and the log of their weights.

    Priority sampling (Duffield, Lund and Thorup, 2007) keeps every large one, and a weighted few of
    the small. A golden-ratio sequence stands in for its random numbers.
    """
    priority = scores
    if unbiased:
        uniform = (0.5 + (np.sqrt(5) - 1) / 2 * np.arange(scores.shape[1])) % 1
        priority = scores - np.log(uniform, dtype=np.float32)
    order = np.argpartition(priority, -count - 1)[:, -count - 1 :]
    threshold, chosen = np.take_along_axis(priority, order[:, :1], 1), np.sort(order[:, 1:])
    gaps = np.take_along_axis(scores, chosen, 1) - threshold
    if unbiased:
        return chosen, np.maximum(-gaps, 0)
    # Weights fade to 0 at the threshold, so a small change of the data makes no jump.
    return chosen, np.log(1e-6 - np.expm1(-4 * gaps))


def _log_evidence(correlation: np.ndarray, energy: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """log of prior × ∫ N(c; 1, v)·exp(c·s − c²·e/2) dc, where a negative contrast earns nothing."""
    v = POSE_PRIOR_VARIANCE
    scores = np.maximum(correlation + 1 / v, 0)
    np.square(scores, out=scores)
    scores *= 0.5 / (energy + 1 / v)
    scores += log_prior - (np.log1p(energy * v) + 1 / v) / 2
    return scores
