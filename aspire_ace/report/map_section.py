"""What the page and the terminal say of a first map."""

import base64
import re
from typing import Any

import numpy as np

from aspire_ace.core.basis.resampling import Grid
from aspire_ace.core.contrasts import Diagnostics
from aspire_ace.core.first_map import FSC_THRESHOLD, MapData
from aspire_ace.core.map.symmetry import operators
from aspire_ace.io.results.map_files import resample_volume
from aspire_ace.report import charts
from aspire_ace.report.galleries import TILE, class_tiles
from aspire_ace.report.pictures import clean_url
from aspire_ace.report.templating import render

#: The section takes no more bytes than this, which every page keeps free.
MAP_BYTES = 600_000
HAND = "The hand is unknown: the map may be the mirror image of the molecule."

_VOXELS = 60  # Along each edge of the map in the page.
_LOWEST_LEVEL = 0.05  # Of the map's peak. The page holds nothing that is fainter.
_PAIR_BYTES = 235_000  # What the voxels, the charts and the script leave for the classes.
_MOST_VIEWS = 200_000  # More would not change their chart.
_EARLIER = re.compile(r"<!--map-->.*<!--/map-->|<a href=\"#map\">Map</a>", re.DOTALL)
_AFTER_THE_SUMMARY = '<section id="choice">'


def headline(found: MapData) -> str:
    """The resolution and the verdict."""
    reach = "has no resolution" if found.resolution is None else f"reaches {found.resolution:.1f} Å"
    if found.trusted:
        return f"The map {reach}, and is trusted."
    return f"The map {reach}, {'but' if found.resolution else 'and'} is not trusted."


def symmetry_sentence(found: MapData) -> str:
    """What the map was made from, and which symmetry it shows."""
    made, group = f"It was made from {len(found.rows):,} picks", found.symmetry_found
    shown = "no symmetry" if group == "C1" else f"the symmetry {group}"
    if found.symmetry == "C1":
        return f"{made} with no symmetry imposed, and shows {shown}."
    return f"{made} with {found.symmetry} imposed. Before that, it showed {shown}."


def map_section(found: MapData, classes: Diagnostics, *, numbered: bool = True) -> str:
    """The map's section of a page, with its own script and style, in under :data:`MAP_BYTES`.

    :param classes: Of the fit that the map was made from.
    :param numbered: Whether those classes have the numbers that the user knows them by.
    """
    pairs = _pairs(found, classes)
    sizes = np.cumsum([len(each["average"] + each["projection"]) for each in pairs])
    shown = np.count_nonzero(sizes < _PAIR_BYTES)
    return render(
        "map.html",
        found=found,
        headline=headline(found),
        symmetry=symmetry_sentence(found),
        hand=HAND,
        volume=_volume(found),
        pairs=pairs[:shown],
        left_out=len(pairs) - shown,
        numbered=numbered,
        is_junk=classes.class_is_junk,
        views=charts.views_chart(_directions(found)),
        fsc=charts.fsc_chart(found),
        threshold=FSC_THRESHOLD,
    )


def with_map(page: str, section: str) -> str | None:
    """A run's report with this map in place of any earlier one. None if it is no such report."""
    if _AFTER_THE_SUMMARY not in page:
        return None
    page = _EARLIER.sub("", page).replace("<nav>", '<nav><a href="#map">Map</a>', 1)
    return page.replace(_AFTER_THE_SUMMARY, f"{section}{_AFTER_THE_SUMMARY}", 1)


def _directions(found: MapData) -> np.ndarray:
    """``(count, 3)``, along which the picks saw the map, with the copies of an imposed symmetry."""
    copies = operators(found.symmetry)
    step = 1 + len(copies) * len(found.rotations) // _MOST_VIEWS
    return np.einsum("gij,nj->gni", copies, found.rotations[::step, :, 2]).reshape(-1, 3)


def _volume(found: MapData) -> dict[str, object]:
    """The part of the box that the molecule fills, as bytes from 0 to its peak."""
    density, box = found.density, len(found.density)
    filled = density > _LOWEST_LEVEL * density.max()
    axes = [np.flatnonzero(filled.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    reach = np.abs(np.concatenate(axes) - box // 2).max(initial=box // 8)
    side = min(2 * (reach + 2), box) * found.pixel_size
    small = resample_volume(density, Grid(box, found.pixel_size), Grid(_VOXELS, side / _VOXELS))
    peak = float(small.max())
    levels = np.rint(255 * np.clip(small / peak, 0, 1)) if peak > 0 else np.zeros_like(small)
    # The surface that holds two thirds of the density shows a molecule's parts, and keeps it whole.
    mass = np.cumsum(np.bincount(levels.astype(int).ravel(), minlength=256) * np.arange(256))
    lowest = round(255 * _LOWEST_LEVEL)
    return {
        "size": _VOXELS,
        "voxel": side / _VOXELS,
        "peak": peak,
        "lowest": lowest,
        "level": int(np.clip(np.searchsorted(mass, mass[-1] / 3), lowest, 254)),
        "bytes": base64.b64encode(levels.astype(np.uint8).tobytes()).decode(),
    }


def _filtered_like(projections: np.ndarray, averages: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Projections ``(count, m, m)`` under the one round filter that best fits them to the averages.

    The CTF leaves an average little of the coarsest detail, which dominates a projection. Without
    the filter, even a right map would look unlike its classes.
    """
    ours, theirs = np.fft.fft2(projections), np.fft.fft2(averages)
    cycles = np.fft.fftfreq(ours.shape[-1], 1 / ours.shape[-1])
    rings = np.rint(np.hypot(cycles, cycles[:, None])).astype(int)
    cross, power = (
        np.bincount(rings.ravel(), np.tensordot(sizes + 1, (each * ours.conj()).real, 1).ravel())
        for each in (theirs, ours)
    )
    gains = np.maximum(cross, 0) / (power + 1e-5 * power.max() + np.finfo(float).tiny)
    return np.fft.ifft2(ours * gains[rings]).real


def _pairs(found: MapData, classes: Diagnostics) -> list[dict[str, Any]]:
    """Each class that is not blank, the clearest first, with the map's view of it as data URLs."""
    if not len(found.class_projections):
        return []
    averages, sizes = classes.classes, classes.class_sizes
    both = np.concatenate([averages, _filtered_like(found.class_projections, averages, sizes)])
    tiles = class_tiles(both, np.append(sizes, 0 * sizes)).reshape(2, len(sizes), TILE, TILE)
    return [
        {"number": k + 1, "average": clean_url(tiles[0, k]), "projection": clean_url(tiles[1, k])}
        for k in np.flatnonzero(averages.any(axis=(1, 2))).tolist()
    ]
