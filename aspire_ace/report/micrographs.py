"""Contrast and flags, micrograph by micrograph."""

from collections.abc import Sequence

import numpy as np
from scipy.special import bdtr

from aspire_ace.choices import FLAGS
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.dataset import Dataset


def micrograph_table(
    estimate: Contrasts, dataset: Dataset, names: Sequence[str] | np.ndarray | None
) -> dict[str, np.ndarray] | None:
    """:func:`by_micrograph` for a data set, or None where it names no micrographs."""
    codes = dataset.micrographs
    return None if codes is None else by_micrograph(estimate, codes, dataset.defocus, names)


def by_micrograph(
    estimate: Contrasts,
    codes: np.ndarray,
    defocus: np.ndarray | None,
    names: Sequence[str] | np.ndarray | None,
) -> dict[str, np.ndarray]:
    """A row for each micrograph that has particles, in the order of their codes.

    The columns are ``micrograph``, ``particles``, ``mean_contrast`` (of those flagged ``ok``, and
    NaN without any), ``defocus_um`` (left out where unknown), ``flagged_share`` (from 0 to 1), and
    the count of each flag.

    :param names: One for each code. Without them, micrographs are numbered from 1.
    """
    present = np.flatnonzero(np.bincount(codes))

    def total(weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(codes, weights)[present]

    particles = total()
    counts = {flag: total(estimate.flags == flag).astype(int) for flag in FLAGS}
    summed = total(np.where(estimate.flags == "ok", estimate.contrast, 0))
    table = {
        "micrograph": (present + 1 if names is None else np.asarray(names)[present]).astype(str),
        "particles": particles,
        "mean_contrast": summed / np.where(counts["ok"], counts["ok"], np.nan),
    }
    if defocus is not None:
        table["defocus_um"] = total(defocus) / particles / 1e4
    return table | {"flagged_share": (particles - counts["ok"]) / particles} | counts


def ruined_micrographs(table: dict[str, np.ndarray]) -> list[str]:
    """The names of those whose share of good picks is under half of the run's, the worst first."""
    good, picks = table["ok"], table["particles"]
    share, usual = good / picks, good.sum() / picks.sum()
    # Among many micrographs of a few picks each, some lose half of theirs by chance.
    is_no_chance = bdtr(good, picks, usual) * len(picks) < 0.01
    rows = np.flatnonzero((share < usual / 2) & is_no_chance)
    return table["micrograph"][rows[np.argsort(share[rows], kind="stable")]].tolist()
