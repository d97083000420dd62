"""The report's figures in matplotlib. Each draws on ``ax``, or on a new figure, and returns it."""

from collections.abc import Sequence
from pathlib import PureWindowsPath

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aspire_ace.core.contrasts import Contrasts
from aspire_ace.errors import InputError, require_choice
from aspire_ace.io.selection.choice import kept_rows
from aspire_ace.report import inputs
from aspire_ace.report.distribution import (
    CONTRAST_LABEL,
    FLAG_COLOURS,
    MAP_COLOURS,
    band_used,
    colour_range,
    defocus_groups,
    histogram,
)
from aspire_ace.report.galleries import GROUPS, NOT_FINITE, TILE, make_galleries, model_tiles
from aspire_ace.report.inputs import ParticlesLike

# For tiles: black to white, and red where a pixel is not finite.
_GREYS = colormaps["gray"].with_extremes(bad=NOT_FINITE)

_BLUE, _ORANGE, _GREY, _PALE = FLAG_COLOURS["ok"], FLAG_COLOURS["outlier"], "#66717d", "#dce9f3"
_FLAG_MARKERS = {"empty": "$○$", "outlier": "x", "invalid": "+"}
# Pixels between the tiles of a mosaic, and the room under each row for its captions.
_GAP, _CAPTION = 8, 22


def plot_distribution(
    result: Contrasts,
    *,
    min_contrast: float | None = None,
    max_contrast: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The histogram of contrast, stacked by flag.

    :param min_contrast: Marks a lower limit, and counts the ``ok`` particles that it keeps.
    :param max_contrast: The same for an upper limit.
    """
    ax = _axes(ax)
    bins = histogram(result)
    floor = np.zeros(len(bins.edges) - 1)
    for flag, counts in bins.counts.items():
        colour = FLAG_COLOURS[flag]
        ax.stairs(floor + counts, bins.edges, baseline=floor, fill=True, color=colour, label=flag)
        floor = floor + counts
    limits = [limit for limit in (min_contrast, max_contrast) if limit is not None]
    for limit in limits:
        ax.axvline(limit, color=_GREY, linestyle="--")
    if limits:
        kept = kept_rows(result.contrast, result.flags == "ok", min_contrast, max_contrast).sum()
        ax.set_title(f"Keeps {kept:,} of {len(result.contrast):,} particles")
    if len(bins.counts) > 1:
        ax.legend(frameon=False)
    return _label(ax, CONTRAST_LABEL, "Particles")


def plot_defocus(result: Contrasts, particles: ParticlesLike, *, ax: Axes | None = None) -> Axes:
    """Box plots of the ``ok`` particles' contrast, by defocus group.

    A box spans the middle half of its group, and its whiskers 5 to 95%. Up to 24 values of defocus
    are a group each, and more are pooled into ten groups of equal size.

    :param particles: A source, the path of a particle file, or the defocus in Å, ``(n,)``.
    """
    groups = defocus_groups(result, inputs.defocus_of(result, particles))
    ax = _axes(ax)
    places = np.arange(len(groups.defocus_um))
    low, first, median, third, high = groups.percentiles.T
    ax.axhline(1, color=_GREY, linewidth=0.8, linestyle=":", zorder=0)
    ax.vlines(places, low, high, color=_BLUE, linewidth=1, zorder=1)
    ax.use_sticky_edges = False
    ax.bar(places, third - first, 0.6, first, color=_PALE, edgecolor=_BLUE, linewidth=1, zorder=2)
    ax.hlines(median, places - 0.3, places + 0.3, color=_BLUE, linewidth=2.2, zorder=3)
    named = slice(None, None, len(places) // 11 + 1)
    ax.set_xticks(places[named], [f"{defocus:.2f}" for defocus in groups.defocus_um[named]])
    ax.set_xlim(-1, len(places))
    ax.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    return _label(ax, "Defocus of the group (µm)", "Contrast")


def plot_micrograph(
    result: Contrasts,
    particles: ParticlesLike,
    micrograph: str | int = 0,
    *,
    micrographs: np.ndarray | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """A map of contrast at the particles' coordinates on one micrograph, with y downwards.

    All maps of a result have the same colours.

    :param particles: A source, the path of a particle file, or coordinates (x, y), ``(n, 2)``.
    :param micrograph: Its name, with or without the folder, or its place among the sorted names.
    :param micrographs: The micrograph of each particle, ``(n,)``. Plain coordinates without it
        are taken to lie on one micrograph.
    """
    coordinates, codes, names = inputs.places_of(result, particles, micrographs)
    code = _find_micrograph(micrograph, names)
    ax = _axes(ax)
    low, high = colour_range(result)
    ok = (codes == code) & (result.flags == "ok")
    x, y = coordinates.T
    style = {"cmap": MAP_COLOURS, "vmin": low, "vmax": high, "edgecolors": _GREY, "linewidths": 0.4}
    dots = ax.scatter(x[ok], y[ok], c=result.contrast[ok], **style)  # type: ignore[arg-type]
    for flag, marker in _FLAG_MARKERS.items():
        rows = (codes == code) & (result.flags == flag)
        if rows.any():
            ax.scatter(x[rows], y[rows], marker=marker, color=_GREY, linewidths=0.8, label=flag)
            ax.legend(frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.14))
    if colorbar:
        ax.figure.colorbar(dots, ax=ax, label="Contrast", extend="both")
    ax.set_aspect("equal")
    ax.yaxis.set_inverted(True)
    ax.set_title(_base_name(str(names[code])), fontsize="medium", parse_math=False, usetex=False)
    ax.set(xlabel="x", ylabel="y")
    return ax


def plot_gallery(
    result: Contrasts,
    particles: ParticlesLike,
    restored: ParticlesLike | None = None,
    *,
    groups: str | Sequence[str] = GROUPS,
    count: int = 6,
    ax: Axes | None = None,
) -> Axes:
    """A row of particles for each group, with protein white.

    Raw images are smoothed. Restored ones stand to their right, multiplied by their contrast, but
    for flagged picks under the default method, whose restoration leaves theirs in.
    All raw images share one grey scale, and so do all restored ones.

    :param particles: A source, the path of a particle file, or images ``(n, box, box)``.
    :param restored: The same with the contrast taken out, such as a ``DenoisedSource``.
    :param groups: Any of ``"lowest"``, ``"middle"`` and ``"highest"``, by contrast among the ``ok``
        particles, and of the flags ``"empty"``, ``"outlier"`` and ``"invalid"``.
    :param count: Particles a row.
    """
    groups = [groups] if isinstance(groups, str) else groups
    for group in groups:
        require_choice("Each group", group, GROUPS)
    if count < 1:
        raise InputError(f"count must be 1 or more, not {count}.")
    raw = inputs.images_of(result, particles)
    clean = None if restored is None else inputs.images_of(result, restored)
    galleries = make_galleries(result, raw, clean, polarity=None, count=count, groups=groups)
    if not galleries:
        return _placeholder(ax, f"No particle is {' or '.join(groups)}")
    rows = []
    for gallery in galleries:
        tiles, captions = gallery.raw, [f"{c:.2f}" for c in result.contrast[gallery.rows]]
        if gallery.name == "invalid":
            captions = [""] * len(tiles)
        elif gallery.restored is not None:
            tiles = np.concatenate([tiles, gallery.restored], axis=2)
        rows.append(list(zip(tiles, captions, strict=True)))
    return _mosaic(ax, rows, [gallery.name for gallery in galleries])


def plot_mean(result: Contrasts, *, ax: Axes | None = None) -> Axes:
    """The mean image over all views and rotations, CTF-corrected and with protein white."""
    return _mosaic(ax, [[(model_tiles(result.diagnostics.mean_image[None])[0], "mean")]])


def plot_eigenimages(result: Contrasts, *, ax: Axes | None = None) -> Axes:
    """The leading eigenimages, each over its share of the clean images' variance."""
    model = result.diagnostics
    if not len(model.eigenimages):
        return _placeholder(ax, "No eigenimage rises above the noise")
    shares = [f"{share:.1%}" for share in model.eigenvalues]
    cells = list(zip(model_tiles(model.eigenimages), shares, strict=True))
    return _mosaic(ax, [cells[start : start + 4] for start in range(0, len(cells), 4)])


def plot_spectrum(result: Contrasts, *, ax: Axes | None = None) -> Axes:
    """The power spectra of the background and of the middle of the box, over the band used."""
    ax = _axes(ax)
    model = result.diagnostics
    ax.axvspan(*band_used(model), color=_PALE, linewidth=0, label="band used")
    spectra = {"particle and noise": model.particle_power, "noise": model.noise_power}
    for (label, power), colour in zip(spectra.items(), (_BLUE, _ORANGE), strict=True):
        # Zero frequency holds only the background's level, and a logarithm cannot show zeros.
        shown = np.where((model.frequencies > 0) & (power > 0), power, np.nan)
        ax.plot(model.frequencies, shown, color=colour, linewidth=1.6, label=label)
        if np.isfinite(shown).any():
            ax.set_yscale("log")
    if ax.get_yscale() == "log":
        # Plain numbers read better than powers of ten, and spare the slow typesetting of formulas.
        ax.yaxis.set_major_formatter("{x:g}")
        bottom, top = ax.get_ylim()
        between = "23456789" if top < 8 * bottom else "25" if top < 200 * bottom else ""
        ax.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in between else "")
    ax.set_xlim(0, 0.5 / model.pixel_size)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    ax.xaxis.set_major_formatter(lambda k, _: f"{1 / k:.3g}" if k > 0 else "∞")
    ax.legend(loc="upper right", framealpha=1, edgecolor="none")
    return _label(ax, "Resolution (Å)", "Power")


def _axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    if ax is not None:
        return ax
    # Only here, because pyplot picks a backend, and a caller with its own axes needs none.
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _label(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _placeholder(ax: Axes | None, reason: str) -> Axes:
    ax = _axes(ax, (4, 1))
    ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def _mosaic(
    ax: Axes | None, rows: list[list[tuple[np.ndarray, str]]], labels: Sequence[str] = ()
) -> Axes:
    """Draw rows of tiles, each with its caption under it."""
    step_x = max(tile.shape[1] for row in rows for tile, _ in row) + _GAP
    step_y = TILE + _CAPTION
    width, height = step_x * max(map(len, rows)) - _GAP, step_y * len(rows)
    dots_an_inch = min(90, max(width / 6, height / 3))
    ax = _axes(ax, (width / dots_an_inch + 1, height / dots_an_inch + 0.2))
    for i, row in enumerate(rows):
        for j, (tile, caption) in enumerate(row):
            left, right, bottom = j * step_x, j * step_x + tile.shape[1], i * step_y + TILE
            ax.imshow(tile, _GREYS, vmin=-1, vmax=1, extent=(left, right, bottom, bottom - TILE))
            ax.text((left + right) / 2, bottom + 3, caption, ha="center", va="top", size="small")
    ax.set(xlim=(0, width), ylim=(height, 0), xticks=[], frame_on=False)
    ax.set_yticks(step_y * np.arange(len(labels)) + TILE / 2, labels)
    ax.tick_params(length=0)
    return ax


def _base_name(name: str) -> str:
    # A Windows path splits at both kinds of slash.
    return PureWindowsPath(name).name


def _find_micrograph(wanted: str | int, names: np.ndarray) -> int:
    if not isinstance(wanted, str):
        if not -len(names) <= wanted < len(names):
            raise InputError(f"micrograph must be a name or 0 to {len(names) - 1}, not {wanted}.")
        return int(np.argsort(names)[wanted])
    names = names.astype(str)
    found = np.flatnonzero(names == wanted).tolist()
    found = found or [code for code, name in enumerate(names) if _base_name(name) == wanted]
    if len(found) != 1:
        example = str(names[found[0] if found else 0])
        raise InputError(
            f"{len(found)} micrographs are named {wanted!r}. Give a whole name, like {example!r}."
        )
    return found[0]
