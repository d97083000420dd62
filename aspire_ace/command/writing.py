"""Staging the files of a run."""

from __future__ import annotations

import json
import logging
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol, cast

import numpy as np
from markupsafe import Markup

from aspire_ace.command import summary_json
from aspire_ace.command.job import project_path
from aspire_ace.command.request import Request
from aspire_ace.command.restored_stacks import write_restored
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.first_map import MapData
from aspire_ace.core.model import Model
from aspire_ace.engine.run import Fit
from aspire_ace.io.cryosparc.csgfile import write_result_group
from aspire_ace.io.folder import CLASS_TABLE, CLASSES, MODEL, REPORT, SUMMARY, ResultFolder
from aspire_ace.io.model_file.writing import write_model
from aspire_ace.io.opening.particles import Particles
from aspire_ace.io.opening.scale import scale_columns
from aspire_ace.io.relion.spacing import is_crowded
from aspire_ace.io.results.class_table import choosable, class_images, class_table
from aspire_ace.io.results.classification import CLASSIFICATION, write_classification
from aspire_ace.io.results.denoised_star import restored_origins, stack_names, write_denoised_star
from aspire_ace.io.results.map_files import map_names, write_map
from aspire_ace.io.results.selection import kept_rows, written_contrast
from aspire_ace.io.results.tables import (
    SELECTABLE,
    estimate_columns,
    selectable_column,
    write_contrast_csv,
    write_csv,
    write_particles,
)
from aspire_ace.io.selection.reruns import is_renumbered
from aspire_ace.io.stacks.writing import write_stack
from aspire_ace.io.tables.columns import Strings
from aspire_ace.io.tables.metadata import Metadata
from aspire_ace.report.map_section import map_page, map_section, with_map
from aspire_ace.report.micrographs import micrograph_table
from aspire_ace.report.page import Provenance, render_report

logger = logging.getLogger(__name__)


class Fitted(Protocol):
    """What the files of a run need of a :class:`Fit`. Restored stacks need a whole one."""

    @property
    def model(self) -> Model | None: ...

    @property
    def polarity(self) -> int: ...

    def restore(self, rows: np.ndarray, restoration: str = ...) -> np.ndarray: ...


def result_names(
    suffix: str,
    *,
    micrographs: bool,
    classes: bool,
    model: bool,
    stacks: int,
    first_map: bool = False,
) -> list[str]:
    """The files that a run may write, with this many stacks of restored images."""
    names = ["contrast.csv", f"particles{suffix}", f"kept{suffix}", REPORT, SUMMARY]
    names += ["particles.csg", "kept.csg"] * (suffix == ".cs")
    names += ["micrographs.csv"] * micrographs + [CLASSES, CLASS_TABLE] * classes + [MODEL] * model
    names += list(CLASSIFICATION) * (classes and suffix == ".star")
    names += map_names(suffix) * first_map
    return names + [*stack_names(stacks), "denoised.star"] * (stacks > 0)


def least_size(particles: Particles, denoise: bool) -> int:
    """Bytes that the results will take at least."""
    images = sum(4 * len(size.rows) * size.box**2 for size in particles.sizes)
    return 100 * len(particles) + images * denoise


def write_results(
    folder: ResultFolder,
    request: Request,
    particles: Particles,
    fitted: Fitted,
    estimate: Contrasts,
    *,
    first_map: MapData | None = None,
    sections: Sequence[Markup] = (),
    more_summary: Mapping[str, object] | None = None,
) -> int:
    """Stage every file, and return how many particles were kept.

    :param first_map: Its files, its section of the report and its figures are written too.
    :param sections: HTML that the report shows after its summary, with its own script and style.
    :param more_summary: Further keys of ``summary.json``.
    """
    staging = folder.staging
    table, scale_column = _with_estimate(request, particles, estimate)
    contrast = written_contrast(table)
    keep = kept_rows(contrast, estimate.flags == "ok", request.min_contrast, request.max_contrast)
    write_contrast_csv(staging / "contrast.csv", table, estimate)
    for name, rows in (("particles", None), ("kept", keep)):
        path = staging / f"{name}{table.suffix}"
        write_particles(path, table, rows)
        if table.suffix == ".cs":
            write_result_group(path, table.files)
    _write_classes(folder, request, particles, table, estimate)
    if fitted.model is None:
        folder.omit(MODEL)
    elif request.model is None:
        write_model(staging / MODEL, fitted.model)
    page = _report(staging, request, particles, fitted, estimate, contrast, sections)
    if first_map is None:
        folder.omit(*map_names(table.suffix))
    else:
        write_map(staging, particles, table, first_map)
        page = with_map(page, map_section(first_map, estimate.diagnostics)) or page
    (staging / REPORT).write_text(page, encoding="utf-8")
    if request.denoise:
        write_restored(folder, request, particles.sizes, cast(Fit, fitted))
        # RELION opens stacks from the project folder, and ASPIRE from the STAR file's.
        within = project_path(request.output) if request.external_job else Path()
        origins = restored_origins(particles, estimate.shifts, centred=request.centre)
        write_denoised_star(staging / "denoised.star", within, particles, table, origins)
    kept = int(keep.sum())
    summary = summary_json.summary(
        request,
        particles,
        estimate,
        kept=kept,
        polarity=fitted.polarity,
        scale_column=scale_column,
        renumbered=is_renumbered(folder.path, staging),
        files=folder.names,
    )
    if first_map is not None:
        summary["map"] = summary_json.map_figures(first_map)
    _write_summary(staging, summary | dict(more_summary or {}))
    return kept


def write_map_alone(
    folder: ResultFolder,
    request: Request,
    particles: Particles,
    found: MapData,
    section: Markup,
    summary: Mapping[str, object],
) -> None:
    """Stage a map, with no run. If it joins one, it joins its report too.

    :param summary: The other keys of ``summary.json``.
    """
    write_map(folder.staging, particles, particles.table, found)
    page, report = None, folder.path / REPORT
    if folder.adding and report.is_file():
        page = with_map(report.read_text("utf-8", "replace"), section)
    page = page or map_page(section, _title(particles), shlex.join(request.words()))
    (folder.staging / REPORT).write_text(page, "utf-8", "replace")
    figures = summary_json.map_figures(found) | {"command": request.words()}
    _write_summary(folder.staging, {**summary, "map": figures, "files": folder.listed()})


def _write_summary(staging: Path, summary: Mapping[str, object]) -> None:
    (staging / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")


def _with_estimate(
    request: Request, particles: Particles, estimate: Contrasts
) -> tuple[Metadata, str | None]:
    """The particle table with its new columns, and the name of the scale among them."""
    table, columns, scale_column = particles.table, estimate_columns(estimate), None
    if request.write_scale:
        scales = scale_columns(table, particles.ctf, estimate.contrast, estimate.flags)
        columns |= scales
        scale_column = table.name_of(next(iter(scales)))
        caveat = ", which no cryoSPARC job is known to use" if scale_column == "ctf/scale" else ""
        logger.info("Writing the contrasts to %s%s", scale_column, caveat)
    if selectable := selectable_column(table, estimate.contrast, request.selectable):
        columns |= selectable
        logger.info("Writing the contrasts to %s", table.name_of(SELECTABLE))
    table = table.updated(columns)
    if table.suffix == ".star" and is_crowded(table.star_columns()):
        logger.info(
            "The input has too few columns to stand between ours, so RELION 3.1 cannot join "
            "kept.star with a table that lacks ours. If you need that, join first and then run"
        )
    return table, scale_column


def _write_classes(
    folder: ResultFolder,
    request: Request,
    particles: Particles,
    table: Metadata,
    estimate: Contrasts,
) -> None:
    """The class averages and their tables. An empty stack or STAR table would not open."""
    found = estimate.diagnostics
    if len(found.classes):
        write_stack(folder.staging / CLASSES, class_images(found), found.pixel_size)
        columns = class_table(estimate)
        write_csv(folder.staging / CLASS_TABLE, list(columns), [list(columns.values())])
    else:
        folder.omit(CLASSES, CLASS_TABLE)
    if set(CLASSIFICATION) <= set(folder.names) and choosable(estimate).any():
        within = _from_project(request, particles)
        write_classification(folder.staging, within, particles, table, estimate)
    else:
        folder.omit(*CLASSIFICATION)


def _from_project(request: Request, particles: Particles) -> Path:
    """The folder of the results, as seen from the folder in which RELION finds the raw images."""
    if request.external_job:
        return project_path(request.output)
    output = request.output.resolve()
    projects = (root.resolve() for root in particles.stack_roots)
    return next((output.relative_to(p) for p in projects if output.is_relative_to(p)), output)


def _report(
    staging: Path,
    request: Request,
    particles: Particles,
    fitted: Fitted,
    estimate: Contrasts,
    contrast: np.ndarray,
    sections: Sequence[Markup],
) -> str:
    """Stage the table of micrographs, and return the page.

    :param contrast: As written, so that the page counts what ``select`` will keep.
    """
    micrographs = micrograph_table(estimate, particles.dataset, particles.micrograph_names)
    if micrographs is not None:
        write_csv(staging / "micrographs.csv", list(micrographs), [list(micrographs.values())])
    return render_report(
        replace(estimate, contrast=contrast),
        dataset=particles.dataset,
        restore=partial(fitted.restore, restoration=request.restoration),
        polarity=fitted.polarity,
        image_names=Strings(particles.table.image_names()),
        micrograph_names=particles.micrograph_names,
        provenance=Provenance(
            request.words(),
            request.options(),
            summary_json.versions(),
            particles.table.suffix,
            title=_title(particles),
            folder=str(Path.cwd()),
        ),
        sections=sections,
    )


def _title(particles: Particles) -> str:
    """The path of the particle file from its project's name on, as most are particles.star."""
    path = particles.path.parent.resolve() / particles.path.name
    roots = (root.resolve() for root in particles.stack_roots)
    project = next((root for root in roots if root in path.parents), path.parent)
    return path.relative_to(project.parent).as_posix()
