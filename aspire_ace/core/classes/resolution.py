"""The resolution of each class, from the agreement of two halves of its members."""

from __future__ import annotations

import numpy as np

from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.basis.fourier import power
from aspire_ace.core.classes.class_sums import ClassSums, halves

# The halves were aligned to common templates and masked, which flatters their agreement. So the
# threshold is stricter than the 0.143 of independent halves.
_THRESHOLD = 0.5


def resolved_rings(sums: dict[int, ClassSums], pca: SteerablePCA) -> np.ndarray:
    """``(classes,)``: the ring at which the halves' Fourier ring correlation falls, or NaN.

    It is at most the last ring of the class averages' band.
    """
    space = pca.space
    # Weighing by the CTFs again keeps the noise near their zeros from counting.
    weights = space.at_points(pca.weights)
    first, second = (space.spectra(half.images) * weights for half in halves(sums))
    # Sums over three rings step across a zero that all CTFs share.
    rings = np.arange(max(2, np.ceil(space.high_pass)), space.band.ring_count)
    members = (np.abs(space.band.radius[:, None] - rings) < 1.5).astype(np.float32)
    cross = (first * second.conj()).real @ members
    agrees = cross > _THRESHOLD * np.sqrt((power(first) @ members) * (power(second) @ members))
    count = np.cumprod(agrees, axis=1).sum(axis=1)
    return np.where(count > 0, np.minimum(rings[count - 1], space.band.rings), np.nan)
