"""Staging the files of a run."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol, cast

import numpy as np

from aspire_ace.command import summary_json
from aspire_ace.command.job import project_path
from aspire_ace.command.request import Request
from aspire_ace.command.restored_stacks import write_restored
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.model import Model
from aspire_ace.engine.run import Fit
from aspire_ace.io.folder import CLASS_TABLE, CLASSES, MODEL, REPORT, SUMMARY, ResultFolder
from aspire_ace.io.model_file.writing import write_model
from aspire_ace.io.opening.particles import Particles
from aspire_ace.io.opening.scale import scale_columns
from aspire_ace.io.relion.spacing import is_crowded
from aspire_ace.io.results import tables
from aspire_ace.io.results.class_table import choosable, class_images, class_table
from aspire_ace.io.results.classification import CLASSIFICATION, write_classification
from aspire_ace.io.results.denoised_star import restored_origins, stack_names, write_denoised_star
from aspire_ace.io.selection.choice import kept_rows
from aspire_ace.io.selection.reruns import RENUMBERED, is_renumbered
from aspire_ace.io.stacks.writing import write_stack
from aspire_ace.io.tables.metadata import Metadata
from aspire_ace.report.micrographs import micrograph_table
from aspire_ace.report.page import Provenance, render_report

logger = logging.getLogger(__name__)

MICROGRAPHS = "micrographs.csv"


class Fitted(Protocol):
    """What the files of a run need of a :class:`Fit`. Restored stacks need a whole one."""

    estimate: Contrasts
    model: Model | None
    polarity: int

    def restore(self, rows: np.ndarray, restoration: str = ...) -> np.ndarray: ...


def result_names(
    suffix: str, *, micrographs: bool, classes: bool, model: bool, stacks: int
) -> list[str]:
    """The files that a run may write, with this many stacks of restored images."""
    names = ["contrast.csv", f"particles{suffix}", f"kept{suffix}", REPORT, SUMMARY]
    names += ["particles.csg", "kept.csg"] * (suffix == ".cs")
    names += [MICROGRAPHS] * micrographs + [CLASSES, CLASS_TABLE] * classes + [MODEL] * model
    names += list(CLASSIFICATION) * (classes and suffix == ".star")
    return names + [*stack_names(stacks), "denoised.star"] * (stacks > 0)


def write_results(
    folder: ResultFolder, request: Request, particles: Particles, fitted: Fitted
) -> Metadata:
    """Stage every file, and return the particle table with its new columns."""
    staging, estimate = folder.staging, fitted.estimate
    table, scale_column = _with_estimate(request, particles, estimate)
    kept = write_tables(staging, request, table, estimate)
    if micrographs := micrograph_table(estimate, particles.dataset, particles.micrograph_names):
        tables.write_csv(staging / MICROGRAPHS, micrographs)
    _write_classes(folder, _from_project(request, particles), particles, table, estimate)
    if fitted.model is None:
        folder.omit(MODEL)
    elif request.model is None:
        write_model(staging / MODEL, fitted.model)
    write_page(staging, _report(request, particles, fitted, table))
    if request.denoise:
        write_restored(folder, request, particles.sizes, cast(Fit, fitted))
        # RELION opens stacks from the project folder, and ASPIRE from the STAR file's.
        within = project_path(request.output) if request.external_job else Path()
        origins = restored_origins(particles, estimate.shifts, centred=request.centre)
        write_denoised_star(staging / "denoised.star", within, particles, table, origins)
    summary = summary_json.provenance(request, particles, fitted.polarity)
    summary |= summary_json.findings(estimate, kept)
    summary |= {
        "scale_column": scale_column,
        RENUMBERED: is_renumbered(folder.path, staging),
        "files": folder.names,
    }
    summary_json.write(staging, summary)
    return table


def write_tables(staging: Path, request: Request, table: Metadata, estimate: Contrasts) -> int:
    """Stage the tables that have a row a pick, and return how many picks were kept."""
    limits = request.min_contrast, request.max_contrast
    keep = kept_rows(tables.written_contrast(table), estimate.flags == "ok", *limits)
    tables.write_contrast_csv(staging / "contrast.csv", table, estimate)
    tables.write_particles(staging / f"particles{table.suffix}", table)
    tables.write_particles(staging / f"kept{table.suffix}", table, keep)
    return int(keep.sum())


def write_page(staging: Path, page: str) -> None:
    # A path that is not valid Unicode holds surrogates, which no UTF-8 file can.
    (staging / REPORT).write_text(page, "utf-8", "replace")


def _with_estimate(
    request: Request, particles: Particles, estimate: Contrasts
) -> tuple[Metadata, str | None]:
    """The particle table with its new columns, and the name of the scale among them."""
    table, columns, scale_column = particles.table, tables.estimate_columns(estimate), None
    if request.write_scale:
        scales = scale_columns(table, particles.ctf, estimate.contrast, estimate.flags)
        columns |= scales
        scale_column = table.name_of(next(iter(scales)))
        caveat = ", which no cryoSPARC job is known to use" if scale_column == "ctf/scale" else ""
        logger.info("Writing the contrasts to %s%s", scale_column, caveat)
    if selectable := tables.selectable_column(table, estimate.contrast, request.selectable):
        columns |= selectable
        logger.info("Writing the contrasts to %s", table.name_of(tables.SELECTABLE))
    table = table.updated(columns)
    if table.suffix == ".star" and is_crowded(table.star_columns()):
        logger.info(
            "The input has too few columns to stand between ours, so RELION 3.1 cannot join "
            "kept.star with a table that lacks ours. If you need that, join first and then run"
        )
    return table, scale_column


def _write_classes(
    folder: ResultFolder, within: Path, particles: Particles, table: Metadata, estimate: Contrasts
) -> None:
    """The class averages and their tables. An empty stack or STAR table would not open."""
    found = estimate.diagnostics
    if len(found.classes):
        write_stack(folder.staging / CLASSES, class_images(found), found.pixel_size)
        tables.write_csv(folder.staging / CLASS_TABLE, class_table(estimate))
    else:
        folder.omit(CLASSES, CLASS_TABLE)
    if set(CLASSIFICATION) <= set(folder.names) and choosable(estimate).any():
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


def _report(request: Request, particles: Particles, fitted: Fitted, table: Metadata) -> str:
    return render_report(
        # With the contrasts as written, the page counts what select will keep.
        replace(fitted.estimate, contrast=tables.written_contrast(table)),
        dataset=particles.dataset,
        restore=partial(fitted.restore, restoration=request.restoration),
        polarity=fitted.polarity,
        image_names=particles.table.image_names(),
        micrograph_names=particles.micrograph_names,
        provenance=Provenance(
            request.words(),
            request.options(),
            summary_json.versions(),
            particles.table.suffix,
            title=page_title(particles),
            folder=str(Path.cwd()),
        ),
    )


def page_title(particles: Particles) -> str:
    """The path of the particle file from its project's name on, as most are particles.star."""
    path = particles.path.parent.resolve() / particles.path.name
    roots = (root.resolve() for root in particles.stack_roots)
    project = next((root for root in roots if root in path.parents), path.parent)
    return path.relative_to(project.parent).as_posix()
