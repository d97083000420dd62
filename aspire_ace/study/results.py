"""The tables and figures of the paper's experiments. Parts not yet measured are left out."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from aspire_ace.study.experiments import DETAIL_SNR, Case, Measurements, detail_size
from aspire_ace.study.metrics import contrast_error, mean_by_contrast, mean_by_defocus

# Each measure's title, and the value beyond which it is of no use and would flatten other lines.
_MEASURES = {
    "contrast": ("Mean relative error of the contrast", 0.3),
    "variance": ("Estimate of Var(c) over the truth", 3.0),
    "covariance": ("Squared relative error of the covariance", 1.0),
    "nrmse": ("NRMSE of the restored images", 1.0),
}
# The refinement sets a line's colour, and the restoration its dashes.
_COLOURS = {"cwf": "C0", "gs": "C1", "sdp": "C2", "default": "C3", "shipped": "C5", "phase": "C7"}
_DASHES = {"norm": ":", "oracle": "--"}

#: The x and the y of each method's line.
_Lines = dict[str, tuple[Any, Any]]


def write_tables(results: dict[Case, Measurements], folder: Path) -> None:
    """Write ``results.csv``, with a row for each number, and ``tables.md``."""
    numbers, text = ["box,noise,n,snr,shifted,measure,method,value"], []
    for measure, (title, _) in _MEASURES.items():
        scores, digits = _scores(results, measure), 4 if measure == "covariance" else 3
        methods = dict.fromkeys(name for own in scores.values() for name in own)
        rows = [["box", "noise", "n", "SNR", *methods], ["---"] * (4 + len(methods))]
        for case in sorted(scores, key=lambda c: (c.box, c.noise, c.shifted, c.n, -c.snr)):
            own, setting = scores[case], f"{case.box},{case.noise},{case.n},{case.snr}"
            numbers += [f"{setting},{case.shifted},{measure},{m},{v:.5g}" for m, v in own.items()]
            noise = f"{case.noise}, shifted" if case.shifted else case.noise
            cells = [f"{own[name]:.{digits}f}" if name in own else "" for name in methods]
            rows.append([str(case.box), noise, f"{case.n:,}", f"{case.snr:g}", *cells])
        text += [f"## {title}", "", *(f"| {' | '.join(row)} |" for row in rows), ""]
    (folder / "results.csv").write_text("\n".join(numbers) + "\n", "utf-8")
    (folder / "tables.md").write_text("\n".join(text), "utf-8")


def write_figures(results: dict[Case, Measurements], folder: Path) -> None:
    """Write PNG files named for what they show and for the noise."""
    box = min(case.box for case in results)
    for noise in {case.noise for case in results if case.box == box and not case.shifted}:
        grid = {c: v for c, v in results.items() if (c.box, c.noise, c.shifted) == (box, noise, 0)}
        figures = {measure: _against_snr(grid, measure) for measure in _MEASURES}
        detail = Case(box, noise, detail_size([case.n for case in grid]), DETAIL_SNR)
        if arrays := results.get(detail):
            rings = {m: (range(len(frc)), frc) for m, frc in _of(arrays, "frc").items()}
            figures |= {
                "scatter": _scatter(arrays),
                "groups": _groups(arrays, results.get(replace(detail, shifted=True), {})),
                "images": _images(arrays),
                "frc": _chart([(rings, "Fourier ring", "correlation with the clean image")]),
            }
        for name, figure in figures.items():
            title = f"One simulation of {detail.n:,} images at SNR {detail.snr:g}"
            figure.suptitle(f"{_MEASURES[name][0] if name in _MEASURES else title}: {noise} noise")
            figure.savefig(folder / f"{name}-{noise}.png", dpi=90)


def _of(arrays: Measurements, measure: str) -> dict[str, np.ndarray]:
    """The arrays of one measure, by method."""
    return {key.split("/")[1]: v for key, v in arrays.items() if key.startswith(f"{measure}/")}


def _scores(results: dict[Case, Measurements], measure: str) -> dict[Case, dict[str, float]]:
    """For each case without its seed, each method's mean over the images and the seeds."""
    seeds: dict[Case, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for case, arrays in results.items():
        # The true images and covariance are centred, so shifted ones cannot be held to them.
        if not case.shifted or measure in ("contrast", "variance"):
            for name, values in _of(arrays, measure).items():
                each = contrast_error(values, arrays["truth"]) if measure == "contrast" else values
                seeds[replace(case, seed=0)][name].append(float(each.mean()))
    return {case: {m: float(np.mean(v)) for m, v in own.items()} for case, own in seeds.items()}


def _against_snr(grid: dict[Case, Measurements], measure: str) -> Figure:
    scores, panels = _scores(grid, measure), []
    for n in sorted({case.n for case in grid}):
        own = {case.snr: scores[case] for case in sorted(scores) if case.n == n}
        methods = dict.fromkeys(name for each in own.values() for name in each)
        lines = {m: (list(own), [each.get(m, np.nan) for each in own.values()]) for m in methods}
        panels.append((lines, f"SNR, with {n:,} images", ""))
    figure = _chart(panels, sharey=True)
    for axes in figure.axes:
        axes.set_xscale("log")
        if measure == "variance":
            axes.axhline(1, color="black", linewidth=0.6)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0) if measure == "variance" else 0, min(high, _MEASURES[measure][1]))
    return figure


def _groups(centred: Measurements, shifted: Measurements) -> Figure:
    truth, defocus, panels = centred["truth"], centred["defocus"] / 1e4, []
    for arrays, kind in ((centred, "centred"), (shifted, "shifted")):
        lines = {
            name: mean_by_defocus(contrast_error(contrast, arrays["truth"]), defocus)
            for name, contrast in _of(arrays, "contrast").items()
        }
        panels.append((lines, "defocus (µm)", f"contrast error, {kind}"))
    errors = {m: e for m, e in _of(centred, "nrmse").items() if m not in ("phase-flip", "cwf-norm")}
    by_defocus = {name: mean_by_defocus(e, defocus[: len(e)]) for name, e in errors.items()}
    by_contrast = {name: mean_by_contrast(e, truth[: len(e)]) for name, e in errors.items()}
    panels += [(by_defocus, "defocus (µm)", "NRMSE"), (by_contrast, "true contrast", "NRMSE")]
    return _chart(panels, rows=2, sharey="row")


def _scatter(arrays: Measurements) -> Figure:
    estimates, truth = _of(arrays, "contrast"), arrays["truth"]
    figure = _panels(1, len(estimates), 2.3, 2.9, sharey=True)
    for axes, (name, contrast) in zip(figure.axes, estimates.items(), strict=True):
        axes.plot(truth[:2000], contrast[:2000], ".", markersize=1, color=_colour(name))
        axes.axline((1, 1), slope=1, color="black", linewidth=0.6)
        error = contrast_error(contrast, truth).mean()
        axes.set(title=f"{name}: {error:.3f}", xlabel="true contrast", ylim=(0.2, 1.8))
    figure.axes[0].set_ylabel("estimate")
    return figure


def _images(arrays: Measurements) -> Figure:
    images = _of(arrays, "image")
    figure = _panels(1, len(images), 1.5, 2.2)
    scale = {"vmin": images["clean"].min(), "vmax": images["clean"].max()}
    for axes, (name, image) in zip(figure.axes, images.items(), strict=True):
        axes.imshow(image, cmap="gray", **({} if name in ("noisy", "phase-flip") else scale))
        axes.set(title=name, xticks=[], yticks=[])
    return figure


def _chart(panels: list[tuple[_Lines, str, str]], rows: int = 1, sharey: Any = False) -> Figure:
    """:param panels: The lines of each, and the labels of its x and y."""
    figure, columns = _panels(rows, len(panels) // rows, 4.5, 3.6, sharey), len(panels) // rows
    for place, (axes, (lines, xlabel, ylabel)) in enumerate(zip(figure.axes, panels, strict=True)):
        axes.set(xlabel=xlabel, ylabel=ylabel)
        for name, (x, y) in lines.items():
            dashes = _DASHES.get(name.split("-")[-1], "-")
            width = 3.5 if name.startswith("gs") else 1.5  # So that it shows from under the SDP's.
            axes.plot(x, y, ".", linestyle=dashes, linewidth=width, color=_colour(name), label=name)
        if lines and place % columns == 0:
            figure.axes[place + columns - 1].legend(handles=axes.lines, loc=(1.03, 0.1))
    return figure


def _panels(rows: int, columns: int, width: float, height: float, sharey: Any = False) -> Figure:
    figure = Figure(figsize=(max(width * columns, 6.5), height * rows), layout="constrained")
    figure.subplots(rows, columns, sharey=sharey)
    return figure


def _colour(name: str) -> str:
    return _COLOURS.get(name.split("-")[0], "black")
