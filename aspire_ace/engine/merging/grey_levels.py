"""Bring the parts of a merged set to one sign and grey scale, and say what was done."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from aspire_ace.core.dataset import Dataset
from aspire_ace.core.noise.grey_matching import find_correction
from aspire_ace.engine.execution.batches import images_a_run, storage_order
from aspire_ace.engine.execution.executor import Threads
from aspire_ace.engine.rescaled import RescaledReader, RescaledTransfer


def match_grey_levels(
    dataset: Dataset, executor: Threads, input_rows: np.ndarray
) -> tuple[Dataset, list[str]]:
    """The data set with the sign and scale of most of its images, and a warning for each change.

    :param input_rows: ``(n,)``, the row by which the user knows each image.
    """
    order, run_length = storage_order(dataset), images_a_run(dataset.box**2)
    if (found := find_correction(dataset, order, executor.map, run_length)) is None:
        return dataset, []
    matched = replace(dataset, images=RescaledReader(dataset.images, found.gain, found.offset))
    if (found.signal_gain != 1).any():
        matched = replace(matched, transfer=RescaledTransfer(dataset.transfer, found.signal_gain))
    return matched, _warnings(dataset, found.gain < 0, found.scale, input_rows)


def _warnings(
    dataset: Dataset, negated: np.ndarray, factor: np.ndarray, input_rows: np.ndarray
) -> list[str]:
    warnings = []
    if negated.any():
        warnings.append(
            f"{_describe_rows(dataset, negated, input_rows)} have the other sign than the rest, "
            "and were inverted for this run. Invert or extract them again before a refinement."
        )
    if (scaled := factor != 1).any():
        low, high = (f"{value:.3g}" for value in (factor[scaled].min(), factor[scaled].max()))
        warnings.append(
            f"{_describe_rows(dataset, scaled, input_rows)} are on another grey scale than the "
            f"rest, {low if low == high else f'{low} to {high}'} times theirs with the noise, and "
            "were rescaled for this run. Normalise all particles alike before a refinement."
        )
    return warnings


def _describe_rows(dataset: Dataset, chosen: np.ndarray, input_rows: np.ndarray) -> str:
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
    return f"{chosen.sum():,} images ({where}the first in row {input_rows[chosen][0] + 1:,})"
