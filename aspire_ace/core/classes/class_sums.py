"""The sums of aligned images, from which class averages are made."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.poses import Poses

# The classes absorb about this share of the variance of contrast. Their own differences cannot tell
# it, as classes also sort picks by their ice. With the variance fitted to them, the means of
# β-galactosidase's micrographs correlate with their reference by 0.88, and not by 0.95.
_ABSORBED = 1 / 8


@dataclass(frozen=True)
class ClassSums:
    """What some images add to the classes. Each is weighed by its probabilities.

    :param images: ``(orders, classes, rank)``, of x turned onto the class.
    :param weights: ``(classes, radial samples)``.
    :param counts: ``(classes,)``.
    :param empty: How many of the images hold nothing, and so are in no class.
    """

    images: np.ndarray
    weights: np.ndarray
    counts: np.ndarray
    empty: float

    @classmethod
    def of(
        cls, poses: Poses, occupied: np.ndarray, x: np.ndarray, weights: np.ndarray
    ) -> ClassSums:
        """:param occupied: ``(n,)``, the probability that each box is not empty."""
        members, images = (
            poses.of_classes(occupied[:, None]),
            poses.aligned_sums(x, occupied[:, None]),
        )
        return cls(images, members.T @ weights, members.sum(axis=0), float(np.sum(1 - occupied)))

    @classmethod
    def total(cls, parts: Iterable[ClassSums]) -> ClassSums:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(reduce(add, column) for column in columns))

    def leading(self, orders: int, rank: int) -> ClassSums:
        """The sums in the first orders and functions."""
        return replace(self, images=self.images[:orders, :, :rank])

    def departures(self, pca: SteerablePCA) -> tuple[np.ndarray, np.ndarray]:
        """The sums less what the mean explains, and the diagonal of their Gram matrices."""
        departures = self.images.copy()
        departures[:1] -= pca.space.gram_times(self.weights, pca.mean[:1])
        return departures, pca.space.gram_diagonal(self.weights)

    def averages(self, pca: SteerablePCA, between: np.ndarray, within: np.ndarray) -> np.ndarray:
        """The Wiener estimates of the classes, for these variances between and within them."""
        departures, gram = self.departures(pca)
        return pca.mean + departures * between / (gram * between + within)

    def scales(self, pca: SteerablePCA, within: np.ndarray, good: np.ndarray) -> np.ndarray:
        """``(classes,)``: the mean contrast of each class's members, against the good classes'.

        All views of a molecule have one pixel sum, which is the paper's constraint. The CTF hides
        that sum, so it is replaced by the linear measure of the order 0 that varies least between
        the good classes. Each scale is then shrunk to 1 by its own error. This lowers the error of
        simulated contrasts by up to 10%.

        :param good: ``(classes,)``, the mask of those that show the main molecule.
        """
        departures, gram = self.departures(pca)
        gram, mean = gram[0].astype(float) + 1e-3, pca.mean[0, 0].real
        radial, noise = departures[0].real / gram, within[0] / gram
        shares = good * (self.counts + 1e-9) / (good @ (self.counts + 1e-9))
        # With few classes, some measure is the same in all of them by chance, whatever their
        # contrast. A ridge prevents that, and lowers the error on smooth molecules by up to 10%.
        ridge = shares @ noise + within[0, 0] * (len(mean) / good.sum()) ** 2
        measure = np.linalg.solve(radial.T * shares @ radial + np.diag(ridge), mean)
        measure /= measure @ mean + 1e-30
        values, errors = 1 + radial @ measure, noise @ measure**2
        differences = values / (shares @ values) - 1
        variance = _ABSORBED * max((1 + pca.variance[0, 0] - within[0, 0]) @ measure**2, 0)
        scales = 1 + good * differences * variance / (variance + errors)
        return np.clip(scales, 0.5, 2).astype(np.float32)


def without_fold(sums: dict[int, ClassSums], held_out: int | None) -> ClassSums:
    """The total of all folds but one."""
    return ClassSums.total(each for fold, each in sums.items() if fold != held_out)


def halves(sums: dict[int, ClassSums]) -> tuple[ClassSums, ClassSums]:
    """The totals of two halves of the folds, of which there must be two at least."""
    folds = sorted(sums)
    first, second = (ClassSums.total(sums[fold] for fold in folds[half::2]) for half in (0, 1))
    return first, second


def variance_between(sums: dict[int, ClassSums], pca: SteerablePCA) -> np.ndarray:
    """``(orders, 1, rank)``: the covariance of the classes in two halves of the folds.

    Like a half-map correlation, it finds signal that is far too weak for a covariance of images.
    """
    if len(sums) < 2:
        return np.zeros_like(pca.variance)
    (first, first_gram), (second, second_gram) = (half.departures(pca) for half in halves(sums))
    products = np.sum((first * second.conj()).real, axis=1, keepdims=True)
    expected = np.sum(first_gram * second_gram, axis=1, keepdims=True) * pca.space.parts[..., None]
    return products / np.maximum(expected, 1e-6)
