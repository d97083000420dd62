"""``estimate`` and ``denoise``: read, fit, and write the results as one set."""

from __future__ import annotations

import json
import logging
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aspire_ace.command import record
from aspire_ace.command.cluster import connect
from aspire_ace.command.fonts import import_matplotlib_in
from aspire_ace.command.request import Request
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import Fit, fit
from aspire_ace.io.columns import Strings
from aspire_ace.io.denoised import write_denoised_star, write_stack
from aspire_ace.io.folder import SUMMARY, ResultFolder, result_folder
from aspire_ace.io.particles import Particles, read_particles
from aspire_ace.io.results import estimate_columns, write_contrast_csv, write_csv, write_particles
from aspire_ace.io.scale import scale_columns
from aspire_ace.result import ContrastEstimate

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunResult:
    """A finished run, and the lines that tell the user of it."""

    particles: Particles
    estimate: ContrastEstimate
    lines: list[str]


def result_names(suffix: str, *, micrographs: bool, denoise: bool) -> list[str]:
    """The files that a run writes."""
    names = ["contrast.csv", f"particles{suffix}", f"kept{suffix}", "report.html", SUMMARY]
    return names + ["micrographs.csv"] * micrographs + ["denoised.mrcs", "denoised.star"] * denoise


def run(request: Request) -> RunResult:
    """Do what was asked. All that can be refused is refused before the fit."""
    particles = read_particles(
        request.particles,
        datadir=request.datadir,
        passthrough=request.passthrough,
        pixel_size=request.pixel_size,
        phase_flipped=request.phase_flipped,
    )
    dataset, table = particles.dataset, particles.table
    names = result_names(
        table.suffix, micrographs=dataset.micrographs is not None, denoise=request.denoise
    )
    inputs = [*table.files, *particles.stack_files]
    with (
        result_folder(request.output, names, inputs=inputs, overwrite=request.overwrite) as folder,
        connect(request.scheduler) as client,
    ):
        folder.require_space(_least_size(particles, request.denoise))
        logger.info(
            "%s: %s particles of %d px at %.4g Å",
            *(request.particles, f"{len(dataset):,}", dataset.box, dataset.pixel_size),
        )
        model = fit(dataset, _options(request, client))
        warnings = (*particles.warnings, *model.estimate.warnings)
        estimate = replace(model.estimate, warnings=warnings)
        kept = _write_results(folder, request, particles, model, estimate)
        written = folder.commit()

    from aspire_ace.report.summary import summary_lines

    lines = [*summary_lines(estimate), f"kept{table.suffix} has {kept:,} particles. Written:"]
    return RunResult(particles, estimate, lines + [f"  {path}" for path in written])


def _options(request: Request, client: Any) -> Options:
    return Options(
        method=request.method,
        resolution=request.resolution,
        high_pass=request.high_pass,
        diameter=request.diameter,
        workers=request.workers,
        client=client,
        progress=not request.quiet,
    )


def _least_size(particles: Particles, denoise: bool) -> int:
    """Bytes that the results will take at least."""
    images = len(particles) * particles.dataset.box**2 * 4
    return 100 * len(particles) + images * denoise


def _write_results(
    folder: ResultFolder,
    request: Request,
    particles: Particles,
    model: Fit,
    estimate: ContrastEstimate,
) -> int:
    """Stage every file, and return how many particles were kept."""
    staging, dataset = folder.staging, particles.dataset
    columns, scale_column = estimate_columns(estimate), None
    if request.write_scale:
        scales = scale_columns(particles.table, particles.ctf, estimate.contrast, estimate.flags)
        columns |= scales
        scale_column = particles.table.name_of(next(iter(scales)))
        logger.info("Writing the contrasts to %s", scale_column)
    table = particles.table.updated(columns)
    low, high = request.contrast_range
    contrast = estimate.contrast.astype(np.float64)
    keep = (estimate.flags == "ok") & (low <= contrast) & (contrast <= high)
    kept = int(keep.sum())

    write_contrast_csv(staging / "contrast.csv", table, estimate)
    write_particles(staging / f"particles{table.suffix}", table)
    write_particles(staging / f"kept{table.suffix}", table, keep)
    import_matplotlib_in(folder.scratch)
    _write_report(staging, request, particles, model, estimate)
    if request.denoise:
        restored = model.restore_all(request.restoration)
        write_stack(
            staging / "denoised.mrcs",
            ((rows, images * np.float32(model.polarity)) for rows, images in restored),
            count=len(dataset),
            box=dataset.box,
            pixel_size=dataset.pixel_size,
        )
        write_denoised_star(staging / "denoised.star", "denoised.mrcs", particles, table)
    summary = record.summary(
        request,
        particles,
        estimate,
        kept=kept,
        polarity=model.polarity,
        scale_column=scale_column,
        files=folder.names,
    )
    (staging / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return kept


def _write_report(
    staging: Path, request: Request, particles: Particles, model: Fit, estimate: ContrastEstimate
) -> None:
    # These import matplotlib, which has to wait for its scratch folder.
    from aspire_ace.report.micrographs import micrograph_table
    from aspire_ace.report.page import Provenance, render_report

    micrographs = micrograph_table(estimate, particles.dataset, particles.micrograph_names)
    if micrographs is not None:
        write_csv(staging / "micrographs.csv", list(micrographs), [list(micrographs.values())])
    page = render_report(
        estimate,
        dataset=particles.dataset,
        restore=partial(model.restore, restoration=request.restoration),
        polarity=model.polarity,
        image_names=Strings(particles.table.image_names()),
        micrograph_names=particles.micrograph_names,
        provenance=Provenance(request.words(), request.options(), record.versions()),
    )
    (staging / "report.html").write_text(page, encoding="utf-8")
