"""Reference-free classes, learnt by incremental expectation-maximisation.

Each fold is assigned to templates made from the other folds alone, and its sums replace its old
ones at once. So no image is compared with its own noise, and templates improve all through a sweep.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from aspire_ace.core.views.pca import SteerablePCA
from aspire_ace.core.views.poses import Poses
from aspire_ace.core.views.templates import Templates

_MATCHES = 8  # Of an image, while learning. With more, the classes sharpen more slowly.
_FIRST_FOLDS = 3  # That meet the starting templates, before there are sums to make others from.
_EVEN_SHARE = 0.5  # This much of the classes' prior is even, so that large ones do not take all.
_PARTICLE_LOG_ODDS = 3.0  # Before the evidence: about one pick in twenty is taken to be empty.
_LEAST_VARIANCE = 0.004  # Between classes: lets a function that shows nothing yet be learnt.
_RESIDUAL_IMAGES = 96  # Of each fold, on which the residual is measured.
_SMALL_CLASS = 0.3  # Of a large one. It gives way to one half of that.
_FAINT_CLASS = 0.5  # Of the mean's strength: it holds empty picks, and gives way too.
_FAINT_ODDS = 1e-6  # Until then no pick is matched to it, or an empty one would read c = 1.
_LEAST_SCALE_SPREAD = 0.04  # A class's scale that is known better than this is taken as measured.
_MOST_SCALE = 1.15  # Its members' contrasts explain no more. The rest is a view unlike the others.
SPLIT = 0.3  #: Halves of a class start this many standard deviations of the classes apart.


@dataclass(frozen=True)
class ClassSums:
    """What some images add to the classes. Each is weighed by its probabilities.

    :param images: ``(orders, classes, rank)``, of x turned onto the class.
    :param weights: ``(classes, radial samples)``.
    :param counts: ``(classes,)``.
    """

    images: np.ndarray
    weights: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, poses: Poses, x: np.ndarray, weights: np.ndarray) -> ClassSums:
        particle = _particle(poses)
        members = poses.of_classes(particle)
        return cls(poses.aligned_sums(x, particle), members.T @ weights, members.sum(axis=0))

    def __add__(self, other: ClassSums) -> ClassSums:
        return ClassSums(*map(np.add, vars(self).values(), vars(other).values()))

    def departures(self, pca: SteerablePCA) -> tuple[np.ndarray, np.ndarray]:
        """The sums less what the mean explains, and the diagonal of their Gram matrices."""
        departures = self.images.copy()
        departures[:1] -= pca.space.gram_times(self.weights, pca.mean[:1])
        return departures, pca.space.gram_diagonal(self.weights)

    def averages(self, pca: SteerablePCA, between: np.ndarray, within: np.ndarray) -> np.ndarray:
        """The Wiener estimates of the classes, for these variances between and within them."""
        departures, gram = self.departures(pca)
        return pca.mean + departures / (gram + within / between)

    def scales(self, pca: SteerablePCA, within: np.ndarray) -> np.ndarray:
        """``(classes, 1)``: the mean contrast of each class's members, which its average carries.

        This is the paper's constraint, on class averages. All projections have one pixel sum, so
        the linear measure of the block k = 0 that varies least between classes varies by scale.
        """
        departures, gram = self.departures(pca)
        gram, mean = gram[0].astype(float) + 1e-3, pca.mean[0, 0].real
        radial, noise = departures[0].real / gram, within[0] / gram
        shares = (self.counts + 1e-9) / np.sum(self.counts + 1e-9)
        covariance = radial.T * shares @ radial + np.diag(shares @ noise)
        measure = np.linalg.solve(covariance, mean)
        measure /= measure @ mean + 1e-30
        excess, error = radial @ measure, noise @ measure**2
        real = max(shares @ (excess**2 - error), _LEAST_SCALE_SPREAD**2)
        scales = 1 + excess * real / (real + error)
        return np.clip(scales, 1 / _MOST_SCALE, _MOST_SCALE).astype(np.float32)[:, None]


def total(sums: dict[int, ClassSums], held_out: int | None = None) -> ClassSums:
    first, *others = (each for fold, each in sums.items() if fold != held_out)
    return sum(others, first)


def variance_between(sums: dict[int, ClassSums], pca: SteerablePCA) -> np.ndarray:
    """``(orders, 1, rank)``: the covariance of the classes in two halves of the folds.

    Like a half-map correlation, it finds signal that is far too weak for a covariance of images.
    """
    if len(sums) < 2:
        return np.zeros_like(pca.variance)
    folds = list(sums)
    (first, first_gram), (second, second_gram) = (
        total({fold: sums[fold] for fold in folds[half::2]}).departures(pca) for half in (0, 1)
    )
    products = np.sum((first * second.conj()).real, axis=1, keepdims=True)
    expected = np.sum(first_gram * second_gram, axis=1, keepdims=True) * pca.space.parts[..., None]
    return products / np.maximum(expected, 1e-6)


class Classifier:
    """The state of one classification.

    :param start: ``(orders, classes, rank)``, the templates until there are sums.
    :param unexplained: The share of the signal's variance that those are taken to miss.
    """

    def __init__(self, pca: SteerablePCA, start: np.ndarray, unexplained: float) -> None:
        self.pca, self._start = pca, start
        self.covariance = (1 + unexplained * pca.variance) * np.eye(pca.space.rank, dtype="f4")
        self.between = pca.variance + 5 * _LEAST_VARIANCE
        self.sums: dict[int, ClassSums] = {}
        self._products, self._measured = np.zeros_like(self.covariance), 0

    @property
    def residual(self) -> np.ndarray:
        """``(orders, 1, rank)``, the diagonal of the covariance within classes."""
        return np.diagonal(self.covariance, 0, 1, 2)[:, None]

    def templates(self, held_out: int | None = None) -> Templates:
        """From all folds but one."""
        count = self._start.shape[1]
        coefs, shares = self._start, np.full(count, 1 / count)
        if len(self.sums.keys() - {held_out}) >= _FIRST_FOLDS:
            sums = total(self.sums, held_out)
            coefs = sums.averages(self.pca, self.between, self.residual)
            sizes = sums.counts + 1e-3
            shares = _EVEN_SHARE * shares + (1 - _EVEN_SHARE) * sizes / sizes.sum()
            shares[self._is_faint(coefs, sizes)] *= _FAINT_ODDS
            shares /= shares.sum()
        return Templates(self.pca.space, coefs, shares, self.covariance)

    def assign(self, fold: int, templates: Templates, x: np.ndarray, weights: np.ndarray) -> Poses:
        """The expectation step of a fold, whose images have coefficients ``(orders, n, rank)``."""
        no_shift = np.zeros((len(weights), 1), np.float32)
        poses = templates.poses(x[:, :, None], weights, no_shift, _MATCHES)
        self.sums[fold] = ClassSums.of(poses, x, weights)

        # The residual's moment is that at the mean of c·t, plus the covariance of c·t over poses.
        few, particle = slice(_RESIDUAL_IMAGES), _particle(poses)
        mean = poses.expected(templates.coefs, poses.contrast * particle)[:, few, 0]
        left = x[:, few] - self.pca.space.gram_times(weights[few], mean)
        members = poses.of_classes(poses.squared_contrast * particle)[few].sum(axis=0)
        spread = _products(templates.coefs * np.sqrt(members)[:, None]) - _products(mean)
        self._products += _products(left) + spread
        self._measured += mean.shape[1]
        return poses

    def end_sweep(self) -> None:
        """Estimate the variances within and between the classes anew."""
        parts, prior_images = self.pca.space.parts[..., None], 30
        products = self._products + prior_images * self.covariance
        values, vectors = np.linalg.eigh(products / (self._measured * parts + prior_images))
        self._products, self._measured = np.zeros_like(self._products), 0
        # Never below the noise. Turning a template can mimic noise in one function, and a class
        # that learns to would find a contrast of 1 in it.
        floored = vectors * np.maximum(values, 1)[:, None]
        self.covariance = (floored @ vectors.swapaxes(1, 2)).astype(np.float32)
        between = np.maximum(variance_between(self.sums, self.pca), self.pca.variance)
        self.between = np.maximum(between, _LEAST_VARIANCE)

    def split(self, rng: np.random.Generator) -> None:
        """Give up small and faint classes, and split as many of the largest in two."""
        sums = total(self.sums)
        coefs = sums.averages(self.pca, self.between, self.residual)
        sizes = np.where(self._is_faint(coefs, sums.counts), 0, sums.counts)
        order = np.argsort(sizes, kind="stable")
        small, large = order[: len(order) // 2], order[::-1][: len(order) // 2]
        offsets = SPLIT * np.sqrt(self.between) * self.pca.standard_normal(len(small), rng)
        chosen = sizes[small] < _SMALL_CLASS * sizes[large]
        small, large, offsets = small[chosen], large[chosen], offsets[:, chosen]
        for sums in self.sums.values():
            for values in (sums.images.swapaxes(0, 1), sums.weights, sums.counts):
                values[small] = values[large] = values[large] / 2
            sums.images[:, large] += sums.counts[large, None] * offsets
            sums.images[:, small] -= sums.counts[large, None] * offsets

    def move(self, shifts: np.ndarray) -> None:
        """Move the classes by ``(classes, 2)`` pixels."""
        space = self.pca.space
        factors = space.band.shift_factors(shifts)
        for sums in self.sums.values():
            sums.images[:] = self.pca.nearest(space.spectra(sums.images) * factors)

    def _is_faint(self, coefs: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """``(classes,)``: whether each is an average of empty picks rather than a view."""
        filters = coefs / self.residual
        # Either alone would reject real views: a ring's side is unlike the mean, and a rod's side
        # has far less power than its end.
        along_mean = filters[0].real @ self.pca.mean[0, 0].real
        norm = np.sqrt(np.sum((filters * coefs.conj()).real, axis=(0, 2)))
        strengths = np.stack([along_mean, norm])
        # Their means are weighed by strength too, or empty picks would lower them.
        sums, squares = (strengths @ counts)[:, None], (strengths**2 @ counts)[:, None]
        return np.all(strengths * sums < _FAINT_CLASS * squares, axis=0)


def _products(x: np.ndarray) -> np.ndarray:
    """``(orders, rank, rank)``: the sum of the outer products of ``(orders, n, rank)``."""
    return (x.swapaxes(1, 2) @ x.conj()).real


def _particle(poses: Poses) -> np.ndarray:
    """``(n, 1)``, the probability that a pick is not empty."""
    return expit(poses.log_evidence + _PARTICLE_LOG_ODDS)[:, None]
