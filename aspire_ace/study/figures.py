"""The results of the paper's experiments as its figures. Parts not yet measured are left out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aspire_ace.study import metrics
from aspire_ace.study.experiments import DETAIL_SNR, Case, Measurements, detail_size
from aspire_ace.study.imaging import NOISES
from aspire_ace.study.tables import MEASURES, MeanScores

# The refinement sets a line's colour, and the restoration its dashes.
_COLOURS = {"cwf": "C0", "gs": "C1", "sdp": "C2", "default": "C3", "shipped": "C5", "phase": "C7"}
_DASHES = {"norm": ":", "oracle": "--"}
# Beyond these an estimate is of no use, and would flatten the other lines.
_CEILINGS = {"contrast": 0.3, "variance": 3.0, "covariance": 1.0, "nrmse": 1.0}


def write_figures(results: Mapping[Case, Measurements], summary: MeanScores, folder: Path) -> None:
    """Write PNG files named for what they show and for the noise."""
    box = min(case.box for case in results)
    for noise in NOISES:
        grid = [c for c in summary if (c.box, c.noise, c.shifted) == (box, noise, False)]
        if not grid:
            continue
        figures = {measure: _against_snr(summary, grid, measure) for measure in MEASURES}
        detail = Case(box, noise, detail_size([case.n for case in grid]), DETAIL_SNR)
        if detail in results:
            arrays = results[detail]
            figures["scatter"] = _scatter(arrays)
            figures["groups"] = _groups(arrays, results.get(replace(detail, shifted=True), {}))
            figures["images"] = _images(arrays)
            figures["frc"] = _ring_correlation(arrays)
        for name, figure in figures.items():
            setting = "" if name in MEASURES else f", n = {detail.n:,}, SNR {detail.snr:g}"
            figure.suptitle(f"{MEASURES.get(name, 'One simulation')}: {noise} noise{setting}")
            figure.savefig(folder / f"{name}-{noise}.png", dpi=90)


def _against_snr(summary: MeanScores, grid: list[Case], measure: str) -> Figure:
    sizes = sorted({case.n for case in grid})
    figure, panels = _panels(len(sizes), sharey=True)
    for axes, n in zip(panels, sizes, strict=True):
        cases = sorted(case for case in grid if case.n == n)
        for key in dict.fromkeys(k for case in cases for k in summary[case]):
            if key.startswith(measure):
                values = [summary[case].get(key, np.nan) for case in cases]
                _line(axes, key.split("/")[1], [case.snr for case in cases], values)
        if measure == "variance":
            axes.axhline(1, color="black", linewidth=0.6)
        axes.set(xscale="log", xlabel="SNR", title=f"n = {n:,}")
    low, high = panels[0].get_ylim()
    panels[0].set_ylim(min(low, 0) if measure == "variance" else 0, min(high, _CEILINGS[measure]))
    return _with_legend(figure)


def _scatter(arrays: Measurements) -> Figure:
    estimates = dict(_of(arrays, "contrast"))
    figure, panels = _panels(len(estimates), width=2.3, height=2.9, sharey=True)
    for axes, (name, contrast) in zip(panels, estimates.items(), strict=True):
        axes.plot(arrays["truth"][:2000], contrast[:2000], ".", markersize=1, color=_colour(name))
        axes.axline((1, 1), slope=1, color="black", linewidth=0.6)
        error = metrics.contrast_error(contrast, arrays["truth"]).mean()
        axes.set(title=f"{name}: {error:.3f}", xlabel="true contrast", ylim=(0.2, 1.8))
    panels[0].set_ylabel("estimate")
    return figure


def _groups(centred: Measurements, shifted: Measurements) -> Figure:
    figure = Figure(figsize=(10, 7), layout="constrained")
    errors, restorations = figure.subfigures(2, squeeze=False)[:, 0]
    panels = errors.subplots(1, 2, sharey=True)
    for axes, arrays, title in zip(panels, (centred, shifted), ("centred", "shifted"), strict=True):
        for name, contrast in _of(arrays, "contrast"):
            error = metrics.contrast_error(contrast, arrays["truth"])
            _line(axes, name, *metrics.mean_by_defocus(error, arrays["defocus"] / 1e4))
        axes.set(title=title, xlabel="defocus (µm)", ylabel="contrast error")
    panels[0].set_ylim(bottom=0)
    errors.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")

    by_defocus, by_contrast = restorations.subplots(1, 2, sharey=True)
    for name, error in _of(centred, "nrmse"):
        if name not in ("phase-flip", "cwf-norm"):
            defocus, truth = centred["defocus"][: len(error)], centred["truth"][: len(error)]
            _line(by_defocus, name, *metrics.mean_by_defocus(error, defocus / 1e4))
            _line(by_contrast, name, *metrics.mean_by_contrast(error, truth))
    by_defocus.set(xlabel="defocus (µm)", ylabel="NRMSE")
    by_contrast.set(xlabel="true contrast")
    restorations.legend(*by_defocus.get_legend_handles_labels(), loc="outside right center")
    return figure


def _images(arrays: Measurements) -> Figure:
    images = dict(_of(arrays, "image"))
    figure, panels = _panels(len(images), width=1.5, height=2.2)
    scale = {"vmin": images["clean"].min(), "vmax": images["clean"].max()}
    for axes, (name, image) in zip(panels, images.items(), strict=True):
        axes.imshow(image, cmap="gray", **({} if name in ("noisy", "phase-flip") else scale))
        axes.set_title(name)
        axes.set_axis_off()
    return figure


def _ring_correlation(arrays: Measurements) -> Figure:
    figure, (axes,) = _panels(1, width=6.5)
    for name, correlation in _of(arrays, "frc"):
        _line(axes, name, np.arange(len(correlation)), correlation)
    axes.set(xlabel="Fourier ring", ylabel="correlation with the clean image")
    return _with_legend(figure)


def _of(arrays: Measurements, measure: str) -> Iterator[tuple[str, np.ndarray]]:
    return ((key.split("/")[1], v) for key, v in arrays.items() if key.startswith(f"{measure}/"))


def _panels(
    count: int, *, width: float = 3.6, height: float = 3.6, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(width * count, 6.5), height), layout="constrained")
    return figure, list(figure.subplots(1, count, sharey=sharey, squeeze=False)[0])


def _colour(name: str) -> str:
    return _COLOURS.get(name.split("-")[0], "black")


def _line(axes: Axes, name: str, x: np.ndarray | list[float], y: np.ndarray | list[float]) -> None:
    dashes = _DASHES.get(name.split("-")[-1], "-")
    width = 3.5 if name.startswith("gs") else 1.5  # So that it shows from under the SDP's.
    axes.plot(x, y, ".", linestyle=dashes, linewidth=width, color=_colour(name), label=name)


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside right center")
    return figure
