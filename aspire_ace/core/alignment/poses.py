"""The posterior over each image's template, hand and rotation, and sums under it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from aspire_ace.core.sharing import shared

# A match that is less likely than this is left out of sums. Most matches of a clear pick are.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Poses:
    """The likeliest few matches of n images. A match is a template and a hand, at every angle.

    Arrays are ``(n, matches)`` unless stated.

    :param handed: The template, plus the number of templates if it is mirrored.
    :param angular: ``(n, matches, angles)``, the posterior, which sums to 1 for each image.
    :param probability: The same summed over the angles.
    :param contrast: The posterior mean of c, given the match.
    :param squared_contrast: The mean over the angles of that mean's square.
    :param contrast_variance: What the variance of c would be if the angle were known too.
    :param log_evidence: ``(n,)``, the log odds of the image under the templates against noise.
    :param folds: ``(n,)``, the fold of templates that each image was compared with.
    :param count: How many templates a fold has.
    """

    handed: np.ndarray
    angular: np.ndarray
    probability: np.ndarray
    contrast: np.ndarray
    squared_contrast: np.ndarray
    contrast_variance: np.ndarray
    log_evidence: np.ndarray
    folds: np.ndarray
    count: int

    def __getitem__(self, rows: np.ndarray) -> Poses:
        columns = {name: each[rows] for name, each in vars(self).items() if name != "count"}
        return Poses(**columns, count=self.count)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """``(n,)``, the posterior mean of a value of each match."""
        return np.sum(self.probability * values, axis=1)

    def of_templates(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """``(n, count)``, the probability of each template, times weights on the matches."""
        n = len(self.handed)
        flat = (self.handed % self.count + self.count * np.arange(n)[:, None]).ravel()
        totals = np.bincount(flat, (self.probability * weights).ravel(), n * self.count)
        return totals.reshape(n, self.count).astype(np.float32)

    def likeliest(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each image's template, its angle in radians, and whether it is mirrored: three ``(n,)``.

        The image shows that template mirrored in y, and then turned from +x towards +y.
        """
        chosen, image = self.of_templates().argmax(axis=1), np.arange(len(self.handed))
        match = np.argmax(self.probability * (self.handed % self.count == chosen[:, None]), axis=1)
        angles = 2 * np.pi * self.angular[image, match].argmax(axis=1) / self.angular.shape[2]
        return chosen, angles.astype(np.float32), self.handed[image, match] >= self.count

    def expected(self, coefs: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """``(orders, n, rank)``: the sum over poses of probability × weight × turned template.

        :param coefs: ``(orders, folds × count, rank)``, the templates in any steerable space.
        """
        orders, _, rank = coefs.shape
        by_fold = coefs.reshape(orders, -1, self.count, rank)
        handed = np.concatenate([by_fold, by_fold.conj()], axis=2)
        columns = self.handed + 2 * self.count * self.folds[:, None]
        turning = self._turning(orders, weights, columns, 2 * coefs.shape[1])
        return (turning @ handed.reshape(-1, rank)).reshape(orders, -1, rank)

    def aligned_sums(self, x: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """``(orders, count, rank)``: the adjoint of that, which turns images onto their templates.

        :param x: ``(orders, n, rank)``.
        """
        orders, _, rank = x.shape
        turning = self._turning(orders, weights, self.handed, 2 * self.count)
        sums = (turning.T @ x.reshape(-1, rank).conj()).reshape(orders, 2, self.count, rank)
        return sums[:, 0].conj() + sums[:, 1]

    def _turning(
        self, orders: int, weights: np.ndarray | float, columns: np.ndarray, width: int
    ) -> csr_array:
        """From (order, column) to (order, image): the posterior's mean of exp(ikθ).

        :param columns: ``(n, matches)``, the place of each match's template among ``width``.
        """
        n, matches, angles = self.angular.shape
        counts = self.probability > _NEGLIGIBLE
        harmonics = (self.angular[counts] @ waves(angles, orders)).view(np.complex64)
        harmonics *= np.broadcast_to(weights, (n, matches))[counts].astype(np.float32)[:, None]
        of_orders = width * np.arange(orders, dtype=np.int32)[:, None]
        places = (columns[counts].astype(np.int32) + of_orders).ravel()
        starts = np.cumsum(np.append(0, np.tile(counts.sum(axis=1), orders)), dtype=np.int32)
        return csr_array((harmonics.T.ravel(), places, starts), (orders * n, orders * width))


@shared(keep=16)
def waves(angles: int, orders: int) -> np.ndarray:
    """``(angles, 2·orders)``: cos kθ and sin kθ, side by side for each k."""
    phase = 2 * np.pi * np.outer(np.arange(angles) / angles, np.arange(orders))
    return np.exp(1j * phase).astype(np.complex64).view(np.float32)
