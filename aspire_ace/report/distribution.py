"""The numbers behind the plots of contrast, which the page and the matplotlib figures share."""

import math
from dataclasses import dataclass

import numpy as np

from aspire_ace.core.contrasts import Contrasts, Diagnostics

CONTRAST_LABEL = "Contrast (strength of the signal)"
FLAG_COLOURS = {"ok": "#2f6f9f", "empty": "#a3adb8", "outlier": "#e08a2e"}
MAP_COLOURS = "RdYlBu_r"

# Up to this many defocus values each get a box; more are pooled into the smaller number.
_DISTINCT_GROUPS = 24
_POOLED_GROUPS = 10


@dataclass(frozen=True)
class Histogram:
    """Counts of contrast by flag. Invalid images have no contrast, and are not counted.

    :param edges: ``(bins + 1,)``, evenly spaced round numbers.
    :param counts: ``(bins,)`` for each flag that has any.
    :param beyond: How many lie outside the edges.
    """

    edges: np.ndarray
    counts: dict[str, np.ndarray]
    beyond: int


@dataclass(frozen=True)
class DefocusGroups:
    """The ``ok`` particles in groups of rising defocus.

    :param defocus_um: ``(groups,)``, the median of each.
    :param percentiles: ``(groups, 5)``, of contrast at 5, 25, 50, 75 and 95%.
    """

    defocus_um: np.ndarray
    percentiles: np.ndarray


def histogram(estimate: Contrasts) -> Histogram:
    """Bin the contrasts, over a range that outliers and a few wild values cannot stretch."""
    contrast, flags = estimate.contrast, estimate.flags
    # A contrast of 1 is always on the axis, which keeps it from collapsing where nothing varies.
    values = np.append(contrast[(flags == "ok") | (flags == "empty")], [0.95, 1.05])
    first, last = np.quantile(values, [0.002, 0.998])
    margin = (last - first) / 4
    low = min(max(values.min(), first - margin), 0.95)
    high = max(min(values.max(), last + margin), 1.05)
    width = round_step((high - low) / np.clip(2 * len(values) ** 0.5, 20, 100))
    edges = width * np.arange(math.ceil(low / width) - 1, math.floor(high / width) + 2)
    counts = {flag: np.histogram(contrast[flags == flag], edges)[0] for flag in FLAG_COLOURS}
    beyond = np.count_nonzero(flags != "invalid") - sum(n.sum() for n in counts.values())
    return Histogram(edges, {flag: n for flag, n in counts.items() if n.any()}, int(beyond))


def defocus_groups(estimate: Contrasts, defocus: np.ndarray) -> DefocusGroups:
    """Group by each value of ``defocus`` (Å) where they are few, and else into equal shares."""
    ok = estimate.flags == "ok"
    order = np.argsort(defocus[ok])
    defocus, contrast = defocus[ok][order], estimate.contrast[ok][order]
    floors = np.unique(defocus)
    if len(floors) > _DISTINCT_GROUPS:
        floors = np.unique(defocus[np.arange(_POOLED_GROUPS) * len(defocus) // _POOLED_GROUPS])
    bounds = np.append(np.searchsorted(defocus, floors), len(defocus))
    groups = list(map(slice, bounds[:-1], bounds[1:]))
    percentiles = [np.percentile(contrast[group], [5, 25, 50, 75, 95]) for group in groups]
    return DefocusGroups(
        np.array([np.median(defocus[group]) / 1e4 for group in groups]),
        np.reshape(percentiles, (-1, 5)),
    )


def colour_range(estimate: Contrasts) -> tuple[float, float]:
    """The contrasts at the two ends of every map's colours, evenly about 1."""
    deviations = np.abs(estimate.contrast[estimate.flags == "ok"] - 1)
    reach = float(np.quantile(deviations, 0.98)) if len(deviations) else 0.0
    reach = max(round(reach, 2), 0.05)
    return 1 - reach, 1 + reach


def band_used(found: Diagnostics) -> tuple[float, float]:
    """The lowest and the highest frequency that the estimate used, in 1/Å."""
    nyquist = 0.5 / found.pixel_size
    coarsest = 1 / found.high_pass if found.high_pass else 0
    return coarsest, min(1 / found.resolution, nyquist) if found.resolution else nyquist


def round_step(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is at least ``least``."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
