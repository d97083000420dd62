"""``estimate`` and ``denoise``: read, fit, and write the results as one set."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aspire_ace.command import messages
from aspire_ace.command.cluster import connect, require_shared
from aspire_ace.command.memory import reserve_blas_buffers
from aspire_ace.command.request import Request
from aspire_ace.command.writing import least_size, result_names, write_results
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import apply, fit
from aspire_ace.errors import InputError
from aspire_ace.io.folder import result_folder
from aspire_ace.io.model_file.reading import read_model
from aspire_ace.io.opening.particles import Particles, read_particles
from aspire_ace.report.micrographs import micrograph_table
from aspire_ace.report.summary import summary_lines

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunResult:
    """A finished run, and the lines that tell the user of it."""

    particles: Particles
    estimate: Contrasts
    files: list[Path]
    lines: list[str]


def run(request: Request) -> RunResult:
    """Do what was asked. All that can be refused is refused before the fit."""
    reserve_blas_buffers()
    saved = None
    if request.model is not None:
        _options(request, None).require_unset_for_model()
        saved = read_model(request.model)
    particles = read_particles(
        request.particles,
        *request.more_particles,
        datadir=request.datadir,
        passthrough=request.passthrough,
        pixel_size=request.pixel_size,
        phase_flipped=request.phase_flipped,
    )
    dataset, table = particles.dataset, particles.table
    if request.selectable and table.suffix != ".star":
        raise InputError(
            f"--selectable writes a column for RELION, and {request.particles} is not a STAR file. "
            "Leave it out, and choose particles with aspire-ace select."
        )
    names = result_names(
        table.suffix,
        micrographs=dataset.micrographs is not None,
        classes=request.method == "posterior",
        model=request.method == "posterior" and saved is None,
        stacks=len(particles.sizes) * request.denoise,
    )
    inputs = [*table.files, *particles.stack_files, *filter(None, [request.model])]
    with (
        result_folder(
            request.output,
            names,
            inputs=inputs,
            overwrite=request.overwrite,
            rerun=request.external_job,
        ) as folder,
        connect(request.scheduler) as client,
    ):
        folder.require_space(least_size(particles, request.denoise))
        if client is not None and request.denoise:
            require_shared(client, folder)
        logger.info(
            "%s: %s particles of %d px at %.4g Å, %s",
            *(messages.input_name(request), f"{len(dataset):,}", dataset.box, dataset.pixel_size),
            messages.phase_flipping(particles.ctf),
        )
        options = _options(request, client)
        fitted = fit(dataset, options) if saved is None else apply(saved, dataset, options)
        logger.info("%s", messages.polarity(fitted.polarity, denoise=request.denoise))
        if request.centre and request.denoise and not fitted.estimate.shifts.any():
            logger.warning(
                "--centre moves no image: the file has no origins, and the fit found no shifts. "
                "Only --method posterior looks for them."
            )
        warnings = (*particles.warnings, *fitted.estimate.warnings)
        estimate = replace(fitted.estimate, warnings=warnings)
        kept = write_results(folder, request, particles, fitted, estimate)
        written = folder.commit()

    micrographs = micrograph_table(estimate, dataset, particles.micrograph_names)
    lines = summary_lines(estimate, micrographs)
    lines += messages.next_steps(request, table, estimate, kept)
    return RunResult(particles, estimate, written, lines)


def _options(request: Request, client: Any) -> Options:
    return Options(
        method=request.method,
        resolution=request.resolution,
        high_pass=request.high_pass,
        diameter=request.diameter,
        class_count=request.class_count,
        workers=request.workers,
        client=client,
        progress=not request.quiet,
    )
