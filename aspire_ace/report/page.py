"""The report: one HTML file that needs no network, and stays small for any data set."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from aspire_ace.choices import FLAGS, REASONS
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.dataset import Dataset
from aspire_ace.report import charts, distribution
from aspire_ace.report.choice import choice_data, like_command, select_command
from aspire_ace.report.galleries import ImagesOf, model_tiles, upper_fence
from aspire_ace.report.map_section import MAP_BYTES
from aspire_ace.report.micrograph_maps import SHADES, micrograph_data
from aspire_ace.report.micrographs import micrograph_table
from aspire_ace.report.pictures import class_cards, class_groups, pick_galleries, tile_url
from aspire_ace.report.summary import Summary
from aspire_ace.report.templating import render

MAX_BYTES = 5_000_000

# Kept back for what the micrographs add to a page besides their data, and for a 3-D map.
_RESERVE = 50_000 + MAP_BYTES
_EIGENIMAGES = 7


@dataclass(frozen=True)
class Provenance:
    """What made a report.

    :param command: The words of an ``estimate`` or ``denoise`` command that repeats the run, from
        the program's name on.
    :param options: Their values by name. The page's limits start at ``min_contrast`` and
        ``max_contrast``, and it selects from ``output``.
    :param versions: Of each package, by name.
    :param suffix: Of the particle files that the run wrote.
    :param title: The name of the data set.
    :param folder: Where the command was run, and so where the page's commands work.
    """

    command: list[str]
    options: dict[str, Any]
    versions: dict[str, str]
    suffix: str = ".star"
    title: str = "Picks"
    folder: str = "."


def render_report(
    estimate: Contrasts,
    *,
    dataset: Dataset,
    restore: ImagesOf,
    polarity: float,
    image_names: np.ndarray,
    micrograph_names: Sequence[str] | np.ndarray | None,
    provenance: Provenance,
) -> str:
    """The page, in under :data:`MAX_BYTES` of UTF-8.

    :param restore: From rows to their restored images. It is called once at most, for up to two
        dozen ``ok`` picks.
    :param polarity: The sign that makes protein white, in raw and in restored images.
    :param image_names: ``(n,)`` of ``str``, or of UTF-8 bytes.
    :param micrograph_names: One for each code of ``dataset.micrographs``.
    """
    found, options, suffix = estimate.diagnostics, provenance.options, provenance.suffix
    words = provenance.command
    bins = distribution.histogram(estimate)
    output = options.get("output", ".")
    limits = options.get("min_contrast"), options.get("max_contrast")
    ok, fence = estimate.contrast[estimate.flags == "ok"], upper_fence(estimate)
    # Each tile is two small matrix products, which threads only slow down.
    with threadpool_limits(1, "blas"):
        galleries = pick_galleries(
            estimate, lambda rows: dataset.images.take(rows).read(), restore, polarity, image_names
        )
        classes = class_cards(estimate, galleries)
        mean_image = tile_url(model_tiles(found.mean_image[None])[0])
        eigenimages = [tile_url(tile) for tile in model_tiles(found.eigenimages[:_EIGENIMAGES])]
    defocus = None
    if dataset.defocus is not None and len(ok):
        defocus = charts.defocus_chart(distribution.defocus_groups(estimate, dataset.defocus))
    table = micrograph_table(estimate, dataset, micrograph_names)
    command = select_command(output, f"selected{suffix}")
    choice, cells = choice_data(estimate, bins.edges, command, limits)
    values = {
        "estimate": estimate,
        "found": found,
        "dataset": dataset,
        "provenance": provenance,
        "has_model": options.get("model") is not None,
        "has_limits": limits != (None, None),
        "summary": Summary(estimate, table),
        "classes": classes,
        "class_groups": class_groups(found, classes),
        "histogram": charts.histogram_chart(bins),
        "contrast_label": distribution.CONTRAST_LABEL,
        "is_shrunk": len(ok) > 1 and ok.var() < estimate.variance / 2,
        "choice": choice,
        "keepable": REASONS.keys() - {"invalid"},
        "like_command": words[1] == "denoise" and like_command(output, suffix),
        "galleries": galleries,
        "fence": fence,
        "above_fence": np.count_nonzero(ok > fence),
        "defocus": defocus,
        "spectrum": charts.spectrum_chart(found),
        "mean_image": mean_image,
        "eigenimages": eigenimages,
        "has_micrographs": table is not None,
        "command": shlex.join(words + ["--overwrite"] * ("--overwrite" not in words)),
    }
    # A path that is not valid Unicode holds surrogates, which no UTF-8 file can.
    page = render("page.html", **values).encode(errors="replace")
    micrographs = None
    if table is not None:
        room = max(MAX_BYTES - _RESERVE - len(page), 0)
        micrographs = micrograph_data(estimate, dataset, table, cells, room)
    section = render(
        "micrographs.html",
        micrographs=micrographs,
        flags=[flag for flag in FLAGS if table and table[flag].any()],
        colour_range=distribution.colour_range(estimate),
        shades=charts.map_shades(SHADES),
    )
    # The micrographs get the room that is left. No escaped text can hold this comment.
    return page.replace(b"<!--micrographs-->", section.encode(errors="replace")).decode()
