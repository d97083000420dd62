"""The steps before and after a fit that let a merged set count as one, whatever the method.

Before it, each image is kept once, and all are brought to one sign and grey scale. After it, every
row of the input gets the results of its image.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aspire_ace.core.dataset import Dataset
from aspire_ace.core.rows import Rows
from aspire_ace.engine.contrast_fit import ContrastFit
from aspire_ace.engine.executor import executor_for
from aspire_ace.engine.grey_levels import match_grey_levels
from aspire_ace.engine.options import Options
from aspire_ace.engine.preparation import MIN_BOX, MIN_IMAGES
from aspire_ace.errors import InputError


@dataclass(frozen=True)
class MergedDataset:
    """A data set as it is fitted.

    :param distinct: Each image once, with the sign and the grey scale of most.
    :param place: ``(n,)``, where each row of the input is in ``distinct``. None if in its own row.
    :param warnings: What was found and done.
    """

    distinct: Dataset
    place: np.ndarray | None
    warnings: list[str]

    def every_row(self) -> Dataset:
        """``distinct`` with the rows of the input. Rows of one image have one CTF and one shift."""
        return self.distinct if self.place is None else self.distinct.take(self.place)

    def expand(self, fit: ContrastFit) -> ContrastFit:
        """A fit of ``distinct`` with the rows of the input, in every array that it has."""
        if self.place is None:
            return fit
        fields: dict[str, Any] = {
            name: value[self.place]
            for name, value in vars(fit).items()
            if isinstance(value, np.ndarray | Rows)
        }
        return replace(fit, **fields, quantiles=_RepeatedQuantiles(fit.quantiles, self.place))


def merge(dataset: Dataset, options: Options) -> MergedDataset:
    """Find the repeated images, and the parts with another sign or scale, of which few are read."""
    rows, place = _distinct_rows(dataset)
    distinct, warnings = dataset, []
    if place is not None:
        counts = f"The {len(dataset):,} rows list only {len(rows):,} different images"
        if len(rows) < MIN_IMAGES:
            raise InputError(f"{counts}, and a covariance needs at least {MIN_IMAGES}. Give more.")
        distinct = dataset.take(rows)
        warnings.append(
            f"{counts}, as after symmetry expansion or a merge. Each was counted once, and each "
            "row has the result of its image."
        )
    if len(distinct) >= MIN_IMAGES and dataset.box >= MIN_BOX:  # Others are refused next.
        distinct, found = match_grey_levels(distinct, executor_for(options), rows)
        warnings += found
    return MergedDataset(distinct, place, warnings)


def _distinct_rows(dataset: Dataset) -> tuple[np.ndarray, np.ndarray | None]:
    """One row for each image, in order, and each row's place among those if any are repeated."""
    rank = dataset.storage_rank
    if rank is None or len(np.unique(rank)) == len(rank):
        return np.arange(len(dataset)), None
    # Rows of one image can differ, and which is used must not depend on their order.
    keys = [dataset.optics_groups, dataset.micrographs, dataset.defocus]
    if dataset.shifts is not None:
        keys += [*dataset.shifts.T, np.hypot(*dataset.shifts.T)]
    order = np.lexsort([key for key in (*keys, rank) if key is not None])
    ranks, first = np.unique(rank[order], return_index=True)
    chosen = order[first]
    rows = np.sort(chosen)
    return rows, np.searchsorted(rows, chosen)[np.searchsorted(ranks, rank)]


@dataclass(frozen=True)
class _RepeatedQuantiles:
    quantiles: Callable[[np.ndarray], np.ndarray]
    place: np.ndarray

    def __call__(self, probabilities: np.ndarray) -> np.ndarray:
        return self.quantiles(probabilities)[:, self.place]
