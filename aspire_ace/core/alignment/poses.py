"""The posterior over each image's shift, class, hand and rotation, and sums under it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from aspire_ace.core.sharing import shared


@dataclass(frozen=True)
class Poses:
    """The likeliest few matches of n images.

    A match is a shift, a class and a hand, at every angle.
    Arrays are ``(n, matches)`` unless stated.

    :param slot: Which of the image's candidate shifts the match has, in ascending order.
    :param handed: The class, plus the number of classes if it is mirrored.
    :param angular: ``(n, matches, angles)``, the posterior, which sums to 1 for each image.
    :param probability: The same summed over the angles.
    :param contrast: The posterior mean of c, given the match.
    :param squared_contrast: The mean over the angles of that mean's square.
    :param contrast_variance: What the variance of c would be if the angle were known too.
    :param log_evidence: ``(n,)``, the log odds of the image under the classes against an empty box.
    :param slot_scores: ``(n, slots)``, the log odds of each shift's best match. −∞ where the slot
        is not in use.
    :param classes: How many there are.
    """

    slot: np.ndarray
    handed: np.ndarray
    angular: np.ndarray
    probability: np.ndarray
    contrast: np.ndarray
    squared_contrast: np.ndarray
    contrast_variance: np.ndarray
    log_evidence: np.ndarray
    slot_scores: np.ndarray
    classes: int

    @property
    def used(self) -> np.ndarray:
        """``(n, slots)``, as in ``Candidates``."""
        return np.isfinite(self.slot_scores)

    def leading(self, images: int) -> Poses:
        """The poses of the first images."""
        arrays = {name: each[:images] for name, each in vars(self).items() if name != "classes"}
        return Poses(**arrays, classes=self.classes)

    def without_shifts(self) -> Poses:
        """The same as if all matches of an image had one shift, for sums over all of them."""
        one_slot = np.zeros((len(self.slot), 1), np.float32)
        return replace(self, slot=0 * self.slot, slot_scores=one_slot)

    def reweighted(self, factors: np.ndarray) -> Poses:
        """The posterior once each image's prior on the classes is times ``(n, classes)``."""
        factors = np.take_along_axis(factors, self.handed % self.classes, axis=1)
        total = self.mean(factors)
        factors = (factors / total[:, None]).astype(np.float32)
        return replace(
            self,
            angular=self.angular * factors[..., None],
            probability=self.probability * factors,
            log_evidence=self.log_evidence + np.log(total),
        )

    def mean(self, values: np.ndarray) -> np.ndarray:
        """``(n,)``, the posterior mean of a value of each match."""
        return np.sum(self.probability * values, axis=1)

    def of_slots(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """``(n, slots)``, the probability of each shift, times weights on the matches."""
        return _totals(self.slot, self.probability * weights, self.used.shape[1])

    def of_classes(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """``(n, classes)``, the probability of each class, times weights on the matches."""
        return _totals(self.handed % self.classes, self.probability * weights, self.classes)

    def orientations(self, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each image's likeliest angle in radians and hand, two ``(n,)``, in these classes."""
        image = np.arange(len(classes))
        in_class = self.handed % self.classes == classes[:, None]
        match = np.argmax(self.probability * in_class, axis=1)
        angles = 2 * np.pi * self.angular[image, match].argmax(axis=1) / self.angular.shape[2]
        return angles, self.handed[image, match] >= self.classes

    def expected(self, templates: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """``(orders, used slots, rank)``: the sum of probability × turned template at each shift.

        :param templates: ``(orders, classes, rank)``, in any steerable space.
        """
        orders, _, rank = templates.shape
        handed = np.concatenate([templates, templates.conj()], axis=1).reshape(-1, rank)
        return (self._turning(orders, weights) @ handed).reshape(orders, -1, rank)

    def aligned_sums(self, x: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """``(orders, classes, rank)``: the adjoint of that, which turns images onto their classes.

        :param x: ``(orders, used slots, rank)``.
        """
        orders, rank = len(x), x.shape[-1]
        turning = self._turning(orders, weights)
        sums = (turning.T.conj() @ x.reshape(-1, rank)).reshape(orders, 2, self.classes, rank)
        return sums[:, 0] + sums[:, 1].conj()

    def _turning(self, orders: int, weights: np.ndarray | float) -> csr_array:
        """From (order, handed class) to (order, used slot): the posterior's mean of exp(ikθ)."""
        n, matches, angles = self.angular.shape
        harmonics = (self.angular.reshape(-1, angles) @ waves(angles, orders)).view(np.complex64)
        harmonics *= np.broadcast_to(weights, (n, matches)).astype(np.float32).reshape(-1, 1)
        order = np.arange(orders, dtype=np.int32)[:, None]
        columns = self.handed.ravel().astype(np.int32) + 2 * self.classes * order
        per_slot = _totals(self.slot, np.ones((n, matches)), self.used.shape[1])[self.used]
        starts = np.append(np.int32(0), np.cumsum(per_slot, dtype=np.int32) + n * matches * order)
        shape = (orders * len(per_slot), orders * 2 * self.classes)
        return csr_array((harmonics.T.ravel(), columns.ravel(), starts), shape)


@shared(keep=16)
def waves(angles: int, orders: int) -> np.ndarray:
    """``(angles, 2·orders)``: cos kθ and sin kθ, side by side for each k."""
    phase = 2 * np.pi * np.outer(np.arange(angles) / angles, np.arange(orders))
    return np.exp(1j * phase).astype(np.complex64).view(np.float32)


def _totals(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    n = len(labels)
    flat = (labels + count * np.arange(n)[:, None]).ravel()
    return np.bincount(flat, values.ravel(), n * count).reshape(n, count).astype(np.float32)
