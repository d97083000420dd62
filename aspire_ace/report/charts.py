"""The page's charts, as percentages of the plot, so that they fit any width and stay legible."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from aspire_ace.core.contrasts import Diagnostics
from aspire_ace.core.first_map import FSC_THRESHOLD, MapData
from aspire_ace.report.distribution import (
    FLAG_COLOURS,
    DefocusGroups,
    Histogram,
    band_used,
    round_step,
)

# The colours of matplotlib's RdYlBu_r (ColorBrewer), which the figures use for their maps.
_MAP_COLOURS = "313695 4575b4 74add1 abd9e9 e0f3f8 ffffbf fee090 fdae61 f46d43 d73027 a50026"
# A direction's colour, by the most picks that it stands for, as a multiple of an even share.
_VIEW_SHADES = {
    0.1: ("0", "#f6cfca"),
    0.5: ("<½", "#c9deee"),
    2: ("1", "#7fb0d5"),
    4: (">2", "#2f6f9f"),
    math.inf: (">4", "#12304a"),
}
# Fewer picks than this for each direction would leave some empty by chance.
_PICKS_A_DIRECTION, _MOST_DIRECTIONS = 8, 200


@dataclass(frozen=True)
class Axis:
    """The values at the two ends of an axis."""

    start: float
    stop: float

    def place(self, values: float | np.ndarray) -> np.ndarray:
        """In percent of the way along it."""
        return np.round(100 * (np.asarray(values) - self.start) / (self.stop - self.start), 3)

    def ticks(
        self, most: int, label: Callable[[float], str] = "{:g}".format, least_step: float = 0
    ) -> list[tuple[str, float]]:
        """The label and the place of up to ``most`` + 1 round values."""
        step = round_step(max((self.stop - self.start) / most, least_step))
        first, last = math.ceil(self.start / step - 1e-6), math.floor(self.stop / step + 1e-6)
        numbers = range(first, last + 1)
        return [(label(round(k * step, 9)), float(self.place(k * step))) for k in numbers]


def histogram_chart(bins: Histogram) -> dict[str, object]:
    """Bars stacked by flag, each as its bin, its top and its height."""
    x = Axis(round(float(bins.edges[0]), 9), round(float(bins.edges[-1]), 9))
    y = Axis(0, 1.05 * max(np.max(sum(bins.counts.values())), 1))
    floor, layers = np.zeros(len(bins.edges) - 1), []
    for flag, counts in bins.counts.items():
        heights = y.place(counts)
        bars = [(i, 100 - floor[i] - heights[i], heights[i]) for i in np.flatnonzero(counts)]
        layers.append({"flag": flag, "colour": FLAG_COLOURS[flag], "bars": bars})
        floor += heights
    return {
        "range": (x.start, x.stop),
        "bins": len(floor),
        "layers": layers,
        "beyond": bins.beyond,
        "x_ticks": x.ticks(8),
        "y_ticks": y.ticks(5, "{:,.0f}".format, least_step=1),
    }


def defocus_chart(groups: DefocusGroups) -> dict[str, object]:
    """A box for each group: its middle along x, and its five percentiles from the top down."""
    count, low, high = len(groups.defocus_um), groups.percentiles.min(), groups.percentiles.max()
    margin = max((high - low) / 10, 0.02)
    middles = Axis(-0.5, count - 0.5).place(np.arange(count))
    y = Axis(low - margin, high + margin)
    names = (f"{defocus:.2f}" for defocus in groups.defocus_um)
    return {
        "boxes": list(zip(middles, 100 - y.place(groups.percentiles[:, ::-1]), strict=True)),
        "half_width": min(30 / count, 6),
        "x_ticks": list(zip(names, middles, strict=True))[:: math.ceil(count / 6)],
        "y_ticks": y.ticks(6),
    }


def spectrum_chart(found: Diagnostics) -> dict[str, object]:
    """The two power spectra as SVG points on a logarithmic axis, and the ends of the band used."""
    x = Axis(0, 0.5 / found.pixel_size)
    curves = []
    for power in (found.particle_power, found.noise_power):
        # Zero frequency holds only the background's level, and a logarithm cannot show zeros.
        shown = (found.frequencies > 0) & (power > 0) & np.isfinite(power)
        curves.append((found.frequencies[shown], np.log10(power[shown])))
    logs = np.concatenate([log for _, log in curves])
    y = Axis(logs.min() - 0.1, logs.max() + 0.1) if len(logs) else Axis(-1, 1)
    return {
        "curves": [_points(x.place(k), 100 - y.place(log)) for k, log in curves],
        "band": x.place(np.array(band_used(found))),
        "x_ticks": x.ticks(6, _length),
        "y_ticks": _logarithmic_ticks(y),
    }


def fsc_chart(found: MapData) -> dict[str, object]:
    """The halves' correlation as SVG points, and the places of the threshold and the resolution."""
    x = Axis(0, float(found.frequencies.max()))
    fsc = np.nan_to_num(found.fsc)
    y = Axis(min(float(fsc.min()), 0), 1)
    return {
        "curve": _points(x.place(found.frequencies), 100 - y.place(fsc)),
        "threshold": 100 - y.place(FSC_THRESHOLD),
        "resolution": found.resolution and x.place(1 / found.resolution),
        "x_ticks": x.ticks(6, _length),
        "y_ticks": y.ticks(5),
    }


def views_chart(directions: np.ndarray) -> dict[str, object]:
    """Dots of equal solid angle in a disk of radius 100, each with the shade of its picks.

    The disk is Lambert's projection of the half of the sphere with z above 0, with y upwards.
    Opposite directions show mirror images of one view, and so count as one.

    :param directions: ``(n, 3)``, unit vectors as (x, y, z).
    """
    count = int(np.clip(len(directions) // _PICKS_A_DIRECTION, 20, _MOST_DIRECTIONS))
    # The seeds of a sunflower fill a disk evenly.
    areas = (np.arange(count) + 0.5) / count
    dots = np.sqrt(areas) * np.exp(1j * np.pi * (3 - math.sqrt(5)) * np.arange(count))
    across = dots * np.sqrt(2 - areas)
    centres = np.column_stack([across.real, across.imag, 1 - areas])
    # Poses lie on a grid of their own. Sharing each among some dots keeps that from showing.
    distances, nearest = KDTree(np.vstack([centres, -centres])).query(directions, 5)
    weights = np.exp(-count / np.pi * distances**2)
    weights *= count / len(directions) / weights.sum(axis=1, keepdims=True)
    shares = np.bincount(nearest.ravel() % count, weights.ravel(), count)
    shades = np.searchsorted(list(_VIEW_SHADES), shares)
    xs, ys = np.round(100 * dots.real, 1), np.round(-100 * dots.imag, 1)
    return {
        "dots": list(zip(xs.tolist(), ys.tolist(), shades.tolist(), strict=True)),
        "radius": round(min(80 / math.sqrt(count), 10), 1),
        "shades": list(_VIEW_SHADES.values()),
    }


def map_shades(count: int) -> list[str]:
    """CSS colours from the weakest contrast of a map to the strongest."""
    anchors = np.frombuffer(bytes.fromhex(_MAP_COLOURS), np.uint8).reshape(-1, 3)
    places, known = np.linspace(0, 1, count), np.linspace(0, 1, len(anchors))
    colours = np.rint([np.interp(places, known, channel) for channel in anchors.T]).astype(np.uint8)
    return [f"#{colour.tobytes().hex()}" for colour in colours.T]


def _logarithmic_ticks(axis: Axis) -> list[tuple[str, float]]:
    """For an axis of base-10 logarithms."""
    decades = axis.stop - axis.start
    factors = (1, 1.5, 2, 3, 5, 7) if decades < 1 else (1, 2, 5) if decades < 2.5 else (1,)
    powers = range(math.floor(axis.start), math.ceil(axis.stop) + 1, math.ceil(decades / 7))
    values = (factor * 10.0**power for power in powers for factor in factors)
    ticks = ((f"{value:g}", float(axis.place(math.log10(value)))) for value in values)
    return [(label, place) for label, place in ticks if 0 <= place <= 100]


def _length(frequency: float) -> str:
    return f"{1 / frequency:.3g}" if frequency else "∞"


def _points(xs: Iterable[float], ys: Iterable[float]) -> str:
    return " ".join(f"{x:.2f},{y:.2f}" for x, y in zip(xs, ys, strict=True))
