"""Images summed by their poses, from which both classes and maps are made."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from aspire_ace.core.alignment.poses import Poses


@dataclass(frozen=True)
class PoseSums:
    """What some images add to each template. Each is weighed by its probabilities.

    :param images: ``(orders, templates, rank)``, of x turned onto the template.
    :param weights: ``(templates, radial samples)``.
    :param counts: ``(templates,)``.
    """

    images: np.ndarray
    weights: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, poses: Poses, x: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> PoseSums:
        """:param shares: ``(n,)``, how much each image counts."""
        members = poses.of_templates(shares[:, None])
        images = poses.aligned_sums(x, shares[:, None])
        return cls(images, members.T @ weights, members.sum(axis=0))

    @classmethod
    def total(cls, parts: Iterable[PoseSums]) -> PoseSums:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(reduce(add, column) for column in columns))

    def shares(self) -> np.ndarray:
        """``(templates,)``, a prior. Half is spread evenly, so that no rare view is starved."""
        counts = self.counts + 1e-3
        return (counts / counts.sum() + 1 / len(counts)) / 2
