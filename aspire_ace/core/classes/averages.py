"""The learner that makes each template from its own members alone."""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.alignment.learning import Aligned
from aspire_ace.core.alignment.pca import SteerablePCA, outer_products
from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.rows import Mapper


@dataclass
class ClassLearner:
    """A class average is the Wiener estimate of its aligned members, about the mean of all picks.

    :param between: ``(orders, 1, rank)``, the variance between the classes.
    :param covariance: S, as in :class:`Templates`.
    """

    pca: SteerablePCA
    between: np.ndarray
    covariance: np.ndarray | None = None

    def templates(self, sums: list[PoseSums]) -> Templates:
        total = PoseSums.total(sums)
        return Templates(self.pca.space, self.averages(total), total.shares(), self.covariance)

    def averages(self, sums: PoseSums) -> np.ndarray:
        """``(orders, classes, rank)``."""
        departures, gram = _departures(sums, self.pca)
        within = np.ones_like(self.between)
        if self.covariance is not None:
            orders, rank, _ = self.covariance.shape
            within[:orders, 0, :rank] = np.diagonal(self.covariance, 0, 1, 2)
        return self.pca.mean + departures * (self.between / (gram * self.between + within))


def variance_between(sums: list[PoseSums], pca: SteerablePCA) -> np.ndarray:
    """``(orders, 1, rank)``: the covariance of the classes in two halves of at least two batches.

    Like a half-map correlation, it finds signal that is far too weak for a covariance of images.
    """
    (first, first_gram), (second, second_gram) = (
        _departures(PoseSums.total(sums[half::2]), pca) for half in (0, 1)
    )
    products = np.sum((first * second.conj()).real, axis=1, keepdims=True)
    expected = np.sum(first_gram * second_gram, axis=1, keepdims=True) * pca.space.parts[..., None]
    return np.maximum(products / np.maximum(expected, 1e-6), 0)


def covariance_within(aligned: list[Aligned], mapper: Mapper) -> np.ndarray:
    """S: the mean of (x − c·t)(x − c·t)ᵀ over some picks and their poses."""
    space, n = aligned[0].templates.space, sum(len(part.rows) for part in aligned)
    values, vectors = np.linalg.eigh(sum(mapper(_scatter, aligned)) / (n * space.parts[..., None]))
    # S is never below the noise. Turning a template can mimic noise in one function, and a class
    # that learns to do so would find a contrast of 1 in an empty box.
    floored = vectors * np.maximum(values, 1)[:, None]
    return (floored @ vectors.swapaxes(1, 2)).astype(np.float32)


def _scatter(part: Aligned) -> np.ndarray:
    """The product at the mean of c·t, plus the covariance of c·t over the poses."""
    poses, templates, mean = part.poses, part.templates, part.views()
    left = part.x - templates.space.gram_times(part.images.weights, mean)
    members = poses.of_templates(poses.squared_contrast * part.occupied[:, None]).sum(axis=0)
    spread = outer_products(templates.coefs * np.sqrt(members)[:, None]) - outer_products(mean)
    return outer_products(left) + spread


def _departures(sums: PoseSums, pca: SteerablePCA) -> tuple[np.ndarray, np.ndarray]:
    """The sums less what the mean explains, and the diagonal of their Gram matrices."""
    departures = sums.images.copy()
    departures[:1] -= pca.space.gram_times(sums.weights, pca.mean[:1])
    return departures, pca.space.gram_diagonal(sums.weights)
