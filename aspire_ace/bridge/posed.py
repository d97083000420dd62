"""A first map as ASPIRE's volumes, and as a source with its poses."""

from __future__ import annotations

import numpy as np
from aspire.source import ImageSource
from aspire.volume import Volume

from aspire_ace.bridge import versions
from aspire_ace.bridge.derived import attach
from aspire_ace.bridge.metadata import micrographs_of
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.dataset import Transfer
from aspire_ace.core.first_map import MapData
from aspire_ace.io.selection.choice import Choices, Verdicts, choose


def chosen_picks(src: ImageSource, estimate: Contrasts, choices: Choices) -> np.ndarray:
    """The mask of the picks that the choices keep."""
    return choose(Verdicts.of(estimate, micrographs_of(src)), choices)[0]


def volume_of(density: np.ndarray, pixel_size: float, src: ImageSource) -> Volume:
    """One cube or a stack of them, in the type of the source."""
    return Volume(density.astype(src.dtype), **versions.image_keywords(pixel_size))


def sign_for_aspire(src: ImageSource, transfer: Transfer) -> int:
    """−1 where a source's own filters have the opposite sign to what its images really carry.

    ASPIRE's ``phase_flip`` does that: it changes the images, and leaves the filters.
    """
    filters, places = versions.filters_of(src)
    coarse, zero = np.array([2 / src.L]), np.zeros(1)
    keywords = versions.filter_keywords(versions.pixel_size_of(src))
    theirs = filters[places[0]].evaluate(2 * np.pi * np.stack([coarse, zero]), **keywords)
    ours = transfer.take(np.arange(1)).evaluate(coarse, zero)
    return -1 if np.sum(ours * theirs) < 0 else 1


def posed_source(src: ImageSource, estimate: Contrasts, found: MapData, sign: int) -> ImageSource:
    """The picks that made the map, which ASPIRE's forward model predicts from it.

    :param sign: −1 where the source's filters would show the white map with the wrong sign.
    """
    posed = attach(src, estimate, amplitudes=True)[found.rows]
    for label in (*versions.PIXEL_ORIGINS, *versions.ANGSTROM_ORIGINS):
        posed._metadata.pop(label, None)
    offsets = versions.simulated_shifts(found.shifts.astype(float))
    posed._metadata |= versions.origin_columns(offsets, found.pixel_size)
    posed._metadata["_rlnRandomSubset"] = found.subsets.astype(int)
    # ASPIRE imposes a source's symmetry about axes of its own, which need not be the map's.
    posed._metadata["_rlnSymmetryGroup"] = np.full(posed.n, "C1", object)
    return posed.update(
        rotations=found.rotations.astype(posed.dtype),
        amplitudes=sign * posed.amplitudes,
        symmetry_group="C1",
    )
