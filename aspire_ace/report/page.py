"""The report: one HTML file that needs no network, and stays small for any data set."""

from __future__ import annotations

import base64
import io
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.dataset import Dataset
from aspire_ace.report import distribution, figures
from aspire_ace.report.galleries import (
    GROUPS_WITH_EXTREME,
    ImagesOf,
    class_tiles,
    make_galleries,
    model_tiles,
    upper_fence,
)
from aspire_ace.report.micrograph_maps import SHADES, micrograph_data
from aspire_ace.report.micrographs import micrograph_table
from aspire_ace.report.summary import FLAG_MEANINGS, findings
from aspire_ace.report.templating import render
from aspire_ace.report.threshold import select_command, threshold_data

MAX_BYTES = 5_000_000

# Kept back for what the micrographs add to a page besides their data.
_RESERVE = 50_000
_EIGENIMAGES = 7
_CLASSES = 48


@dataclass(frozen=True)
class Provenance:
    """What made a report.

    :param command: The words of an ``estimate`` or ``denoise`` command that repeats the run, from
        the program's name on.
    :param options: Their values by name. ``particles``, the input's path, titles the page. The
        threshold starts at ``min_contrast`` and ``max_contrast``, and selects from ``output``.
    :param versions: Of each package, by name.
    :param suffix: Of the particle files that the run wrote.
    """

    command: list[str]
    options: dict[str, Any]
    versions: dict[str, str]
    suffix: str = ".star"


def render_report(
    estimate: Contrasts,
    *,
    dataset: Dataset,
    restore: ImagesOf,
    polarity: float,
    image_names: Sequence[str] | np.ndarray,
    micrograph_names: Sequence[str] | np.ndarray | None,
    provenance: Provenance,
) -> str:
    """The page, in under :data:`MAX_BYTES` of UTF-8.

    :param restore: From rows to their restored images. It is called once, for a few dozen.
    :param polarity: The sign that makes protein white, in raw and in restored images.
    :param image_names: ``(n,)``.
    :param micrograph_names: One for each code of ``dataset.micrographs``.
    """
    model = estimate.diagnostics
    bins = distribution.histogram(estimate)
    options = provenance.options
    source = PurePath(str(options.get("particles", "")))
    select = partial(select_command, options.get("output", "."), provenance.suffix)
    limits = options.get("min_contrast"), options.get("max_contrast")
    restoration = options.get("restoration", "two-stage")
    ok = estimate.contrast[estimate.flags == "ok"]
    fence = upper_fence(estimate)
    has_boxes = dataset.defocus is not None and len(ok) > 0
    values = {
        "estimate": estimate,
        "model": model,
        "box": dataset.box,
        "source": source.name,
        "findings": findings(estimate),
        "histogram": _histogram_view(bins),
        "is_shrunk": len(ok) > 0 and ok.var() < estimate.variance / 2,
        "threshold": threshold_data(estimate, bins.edges, select(), limits),
        "like_command": provenance.command[1] == "denoise"
        and select("--like", f"CHOSEN{provenance.suffix}"),
        "galleries": _gallery_views(estimate, dataset, restore, polarity, image_names, restoration),
        "fence": fence,
        "above_fence": np.count_nonzero(ok > fence),
        "classes": [_clean_tile(tile) for tile in class_tiles(model.classes[:_CLASSES])],
        "defocus_plot": has_boxes and _plot(figures.plot_defocus, estimate, dataset.defocus),
        "has_defocus": dataset.defocus is not None,
        "spectrum_plot": _plot(figures.plot_spectrum, estimate),
        "mean_image": _tile(model_tiles(model.mean_image[None])[0]),
        "eigenimages": [_tile(tile) for tile in model_tiles(model.eigenimages[:_EIGENIMAGES])],
        "colour_range": distribution.colour_range(estimate),
        "shades": _shades(),
        "command": shlex.join(provenance.command),
        "provenance": provenance,
    }
    page = _encode(render("page.html", micrographs=None, **values))
    table = micrograph_table(estimate, dataset, micrograph_names)
    if table is not None:
        micrographs = micrograph_data(estimate, dataset, table, MAX_BYTES - _RESERVE - len(page))
        page = _encode(render("page.html", micrographs=micrographs, **values))
    return page.decode()


def _encode(page: str) -> bytes:
    # A path that is not valid Unicode holds surrogates, which no UTF-8 file can.
    return page.encode(errors="replace")


def _histogram_view(bins: distribution.Histogram) -> dict[str, object]:
    """Bars and ticks, placed as percentages of the plot so that it fits any width."""
    low, high = float(bins.edges[0]), float(bins.edges[-1])
    peak = 1.05 * max(np.max(sum(bins.counts.values())), 1)
    floor, layers = np.zeros(len(bins.edges) - 1), []
    for flag, counts in bins.counts.items():
        heights = 100 * counts / peak
        bars = [(i, 100 - floor[i] - heights[i], heights[i]) for i in np.flatnonzero(counts)]
        layers.append({"flag": flag, "colour": distribution.FLAG_COLOURS[flag], "bars": bars})
        floor += heights

    def ticks(start: float, stop: float, most: int, whole: bool) -> list[tuple[float, float]]:
        marks = MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole).tick_values(start, stop)
        places = [(mark, round(100 * (mark - start) / (stop - start), 3)) for mark in marks]
        return [(round(mark, 9) + 0.0, place) for mark, place in places if 0 <= place <= 100]

    return {
        "label": distribution.CONTRAST_LABEL,
        "range": (round(low, 9), round(high, 9)),
        "bins": len(floor),
        "layers": layers,
        "beyond": bins.beyond,
        "x_ticks": ticks(low, high, 9, whole=False),
        "y_ticks": ticks(0, peak, 5, whole=True),
    }


def _gallery_views(
    estimate: Contrasts,
    dataset: Dataset,
    restore: ImagesOf,
    polarity: float,
    image_names: Sequence[str] | np.ndarray,
    restoration: str,
) -> list[dict[str, object]]:
    def read(rows: np.ndarray) -> np.ndarray:
        return dataset.images.take(rows).read()

    views: list[dict[str, object]] = []
    galleries = make_galleries(
        estimate,
        read,
        restore,
        polarity=polarity,
        groups=GROUPS_WITH_EXTREME,
        restoration=restoration,
    )
    for gallery in galleries:
        assert gallery.restored is not None
        particles = [
            {
                "number": int(row) + 1,
                "name": image_names[row],
                "contrast": estimate.contrast[row],
                "std": estimate.std[row],
                "raw": _tile(raw),
                "restored": None if gallery.name == "invalid" else _clean_tile(restored),
            }
            for row, raw, restored in zip(gallery.rows, gallery.raw, gallery.restored, strict=True)
        ]
        views.append(
            {
                "name": gallery.name,
                "meaning": FLAG_MEANINGS.get(gallery.name),
                "total": np.count_nonzero(estimate.flags == gallery.name),
                "particles": particles,
            }
        )
    return views


def _shades() -> list[str]:
    colours = colormaps[distribution.MAP_COLOURS](np.linspace(0, 1, SHADES))
    return [to_hex(colour) for colour in colours]


def _tile(tile: np.ndarray) -> str:
    """A tile as a PNG in a data URL."""
    image = Image.fromarray(figures.GREYS((np.clip(tile, -1, 1) + 1) / 2, bytes=True))
    file = io.BytesIO()
    image.convert("RGB" if np.isnan(tile).any() else "L").save(file, "png")
    return _data_url(file)


def _clean_tile(tile: np.ndarray) -> str:
    """The same for an image with little below 0: black is −0.25 in place of −1."""
    return _tile(1.6 * tile - 0.6)


def _plot(draw: Callable[..., object], *arguments: object) -> str:
    """A figure as a PNG in a data URL, at twice the size it is shown."""
    figure = Figure(figsize=(5, 3.3))
    ax = figure.add_axes((0.14, 0.15, 0.83, 0.83))
    draw(*arguments, ax=ax)
    ax.spines[:].set_color("#9aa4af")
    ax.tick_params(which="both", color="#9aa4af", labelcolor="#4a5562", labelsize=9)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=210, metadata={"Software": None})
    return _data_url(file)


def _data_url(png: io.BytesIO) -> str:
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
