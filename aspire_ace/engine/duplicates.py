"""Flag all but one pick of each particle.

Copies lie a few pixels apart, and are found before the fit. Picks of a particle's two ends show
only after it, when their shifts lead to one centre.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.dataset import Dataset
from aspire_ace.core.duplicates import UNIT_MARGIN, Places, clusters, coordinate_unit, worse_picks
from aspire_ace.engine.execution.executor import Threads
from aspire_ace.engine.merging.copies import compare
from aspire_ace.engine.merging.merged_dataset import MergedDataset
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.preparation import PreparedDataset
from aspire_ace.engine.restoration import whole_shifts

# Two centres within this share of the diameter are one. Even rods that lie side by side are further
# apart, unless they are over five times as long as they are wide.
_SAME_CENTRE = 0.2
_NEIGHBOURS = 4


def flag_duplicates(prepared: PreparedDataset, found: Findings) -> Findings:
    """The findings with the reason ``duplicate`` for the worse ``ok`` picks of one particle."""
    dataset, picks = prepared.dataset, found.picks
    # A particle that fills its box may be a filament, and its centre is in doubt.
    if found.model is None or found.alignments is None or prepared.extent.fills_box:
        return found
    views = found.model.views
    molecules = views.classes.molecules[found.alignments.classes]
    diameters = np.zeros(len(dataset))
    for molecule in np.unique(molecules[molecules > 0]):
        diameters[molecules == molecule] = views.diameter(molecule) * dataset.box
    quality, shifts = picks.quality * (picks.reasons == ""), whole_shifts(dataset, found.alignments)
    is_duplicate = find_duplicates(dataset, shifts, diameters, quality, prepared.executor)
    reasons = np.where(is_duplicate, "duplicate", picks.reasons)
    return replace(found, picks=replace(picks, reasons=reasons))


def find_duplicates(
    dataset: Dataset,
    shifts: np.ndarray,
    diameters: np.ndarray,
    quality: np.ndarray,
    executor: Threads,
) -> np.ndarray:
    """``(n,)``: whether a better pick shows the same particle. Only likely pairs are read.

    :param shifts: ``(n, 2)`` in pixels, that centre the images.
    :param diameters: ``(n,)`` in pixels, of each one's molecule.
    :param quality: ``(n,)``, and 0 for a pick to leave out.
    """
    is_duplicate = np.zeros(len(dataset), bool)
    if (places := Places.of(dataset, quality > 0)) is None:
        return is_duplicate
    rows = places.rows

    def if_same(pairs: np.ndarray) -> np.ndarray:
        """The offsets between the boxes, if each pair showed one particle."""
        return shifts[rows[pairs[:, 0]]] - shifts[rows[pairs[:, 1]]]

    probes = places.probes()
    offsets = compare(dataset, rows[probes], executor, if_same(probes))
    if not (unit := coordinate_unit(places.distances(probes), offsets)):
        return is_duplicate
    pairs = places.pairs(_NEIGHBOURS, unit * dataset.box)
    limits = _SAME_CENTRE * diameters[rows[pairs]].min(axis=1)
    reach = UNIT_MARGIN * unit * (np.hypot(*if_same(pairs).T) + limits)
    pairs, limits = (each[places.distances(pairs) < reach] for each in (pairs, limits))
    offsets = compare(dataset, rows[pairs], executor, if_same(pairs))
    pairs = pairs[np.hypot(*(offsets - if_same(pairs)).T) < limits]

    # A chain of picks that is longer than a particle follows a filament.
    chains = clusters(pairs, len(rows))
    spans = [
        np.subtract(*(end(axis, chains, chains) for end in (ndimage.maximum, ndimage.minimum)))
        for axis in places.coordinates.T
    ]
    is_short = np.hypot(*spans) < UNIT_MARGIN * unit * diameters[rows]
    is_duplicate[rows] = worse_picks(pairs, quality[rows]) & is_short
    return is_duplicate


def flag_copies(estimate: Contrasts, merged: MergedDataset) -> Contrasts:
    """The estimate with the reason ``duplicate`` for the copies of its ``ok`` picks."""
    copies, sizes = merged.is_copy & (estimate.flags == "ok"), estimate.diagnostics.class_sizes
    sizes = sizes - np.bincount(estimate.class_numbers[copies], minlength=len(sizes) + 1)[1:]
    return replace(
        estimate,
        flags=np.where(copies, "outlier", estimate.flags),
        reasons=np.where(copies, "duplicate", estimate.reasons),
        diagnostics=replace(estimate.diagnostics, class_sizes=sizes),
    )
