"""The step before any method that lets a merged set count as one.

Each particle is kept once, and all are brought to one sign and grey scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.basis.resampling import Grid
from aspire_ace.core.dataset import Dataset
from aspire_ace.core.noise.grey_matching import GreyCorrection, find_correction
from aspire_ace.engine.execution.batches import images_a_run, storage_order
from aspire_ace.engine.execution.executor import executor_for
from aspire_ace.engine.frames import Frame
from aspire_ace.engine.merging.copies import find_copies
from aspire_ace.engine.options import Options
from aspire_ace.engine.preparation import MIN_BOX, MIN_IMAGES
from aspire_ace.engine.rescaled import RescaledReader, RescaledTransfer
from aspire_ace.errors import InputError


@dataclass(frozen=True)
class MergedDataset:
    """A data set as it is fitted.

    :param distinct: Each particle once, with the sign and the grey scale of most.
    :param places: ``(n,)``, the row of ``distinct`` that stands for each row of the input.
    :param offsets: ``(n, 2)`` in pixels, that lay each row's image on the one that stands for it.
    :param is_copy: ``(n,)``, whether another pick stands for the row. Rows that list one image
        several times are no copies of it.
    :param frame: How the input relates to ``distinct``.
    :param warnings: What was found and done.
    """

    distinct: Dataset
    places: np.ndarray
    offsets: np.ndarray
    is_copy: np.ndarray
    frame: Frame
    warnings: list[str]


def merge(dataset: Dataset, options: Options, least: int = MIN_IMAGES) -> MergedDataset:
    """Find repeated images, copies, and parts with another sign or scale. Few images are read.

    :param least: How many different particles there must be.
    """
    executor, warnings = executor_for(options), []
    grid = Grid(dataset.box, dataset.pixel_size)
    rows, places = _distinct_rows(dataset)
    offsets, is_copy = np.zeros((len(dataset), 2), np.float32), np.zeros(len(dataset), bool)
    if len(rows) < len(dataset):
        counts = f"The {len(dataset):,} rows list only {len(rows):,} different images"
        _require_enough(counts, len(rows), least)
        warnings.append(
            f"{counts}, as after symmetry expansion or a merge. Each was counted once, and each "
            "row has the result of its image."
        )
    distinct = dataset.take(rows) if warnings else dataset
    if dataset.box < MIN_BOX:  # It is refused next.
        return MergedDataset(distinct, places, offsets, is_copy, Frame(grid, grid), warnings)
    if copies := find_copies(distinct, executor):
        originals, codes = np.unique(copies[0], return_inverse=True)
        counts = f"The {len(rows):,} picks show only {len(originals):,} different particles"
        _require_enough(counts, len(originals), least)
        distinct, rows = distinct.take(originals), rows[originals]
        is_copy = copies[0][places] != places
        places, offsets = codes[places], copies[1][places]
    if len(distinct) >= MIN_IMAGES:
        order, run_length = storage_order(distinct), images_a_run(dataset.box**2)
        if found := find_correction(distinct, order, executor.map, run_length):
            warnings += _grey_warnings(distinct, found, rows)
            distinct = _corrected(distinct, found)
    return MergedDataset(distinct, places, offsets, is_copy, Frame(grid, grid), warnings)


def _require_enough(counts: str, count: int, least: int) -> None:
    if count < least:
        raise InputError(f"{counts}, and a covariance needs at least {least}. Give more.")


def _distinct_rows(dataset: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """One row for each image, in order, and each row's place among those."""
    rank = dataset.storage_rank
    if rank is None or len(np.unique(rank)) == len(rank):
        return np.arange(len(dataset)), np.arange(len(dataset))
    # Rows of one image can differ, and which is used must not depend on their order.
    keys = [dataset.optics_groups, dataset.micrographs, dataset.defocus]
    if dataset.shifts is not None:
        keys += [*dataset.shifts.T, np.hypot(*dataset.shifts.T)]
    order = np.lexsort([key for key in (*keys, rank) if key is not None])
    ranks, first = np.unique(rank[order], return_index=True)
    chosen = order[first]
    rows = np.sort(chosen)
    return rows, np.searchsorted(rows, chosen)[np.searchsorted(ranks, rank)]


def _corrected(dataset: Dataset, found: GreyCorrection) -> Dataset:
    if (found.signal_gain != 1).any():
        dataset = replace(dataset, transfer=RescaledTransfer(dataset.transfer, found.signal_gain))
    return replace(dataset, images=RescaledReader(dataset.images, found.gain, found.offset))


def _grey_warnings(dataset: Dataset, found: GreyCorrection, rows: np.ndarray) -> Iterator[str]:
    """:param rows: ``(n,)``, the row by which the user knows each image."""
    if (negated := found.gain < 0).any():
        yield (
            f"{_describe_rows(dataset, negated, rows)} have the other sign than the rest, "
            "and were inverted for this run. Invert or extract them again before a refinement."
        )
    if (scaled := found.scale != 1).any():
        low, high = (f"{extreme(found.scale[scaled]):.3g}" for extreme in (np.min, np.max))
        yield (
            f"{_describe_rows(dataset, scaled, rows)} are on another grey scale than the "
            f"rest, {low if low == high else f'{low} to {high}'} times theirs with the noise, and "
            "were rescaled for this run. Normalise all particles alike before a refinement."
        )


def _describe_rows(dataset: Dataset, chosen: np.ndarray, rows: np.ndarray) -> str:
    """Some rows in the largest units that they fill, such as "60 images (2 of 9 stacks, ...)"."""
    where = ""
    for name, column in (
        ("optics groups", dataset.optics_groups),
        ("micrographs", dataset.micrographs),
        ("stacks", dataset.stacks),
    ):
        if column is not None and not np.isin(column[~chosen], column[chosen]).any():
            found = np.unique(column[chosen])
            where = f"{len(found):,} of {len(np.unique(column)):,} {name}, "
            if column is dataset.optics_groups and len(found) == 1:
                where = f"optics group {found[0]}, "
            break
    return f"{chosen.sum():,} images ({where}the first in row {rows[chosen][0] + 1:,})"
