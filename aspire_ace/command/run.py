"""``estimate`` and ``denoise``: read, fit, and write the results as one set."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aspire_ace.command import messages
from aspire_ace.command.cluster import connect, require_shared
from aspire_ace.command.memory import reserve_blas_buffers
from aspire_ace.command.request import Request
from aspire_ace.command.writing import result_names, write_results
from aspire_ace.core.first_map import MapData
from aspire_ace.core.model import Model
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import Fit, apply, fit
from aspire_ace.errors import InputError
from aspire_ace.io.folder import VOLUMES, ResultFolder, read_summary, result_folder
from aspire_ace.io.model_file.reading import read_model
from aspire_ace.io.opening.particles import Particles, read_particles
from aspire_ace.report.micrographs import micrograph_table
from aspire_ace.report.summary import summary_lines

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunResult:
    """A finished run, and the lines that tell the user of it."""

    fitted: Fit
    files: list[Path]
    lines: list[str]
    first_map: MapData | None = None


def run(request: Request) -> RunResult:
    """Do what was asked. All that can be refused is refused before the fit."""
    model = None
    if request.model is not None:
        request.fit_options().require_unset_for_model()
        model = read_model(request.model)
    particles = open_picks(request, request.particles, *request.more_particles)
    with open_results(request, particles, run_names(request, particles, model)) as (folder, client):
        fitted = judge(particles, model, request.fit_options(client=client))
        logger.info("%s", messages.polarity(fitted.polarity, denoise=request.denoise))
        if request.centre and request.denoise and not fitted.estimate.shifts.any():
            logger.warning(
                "--centre moves no image: the file has no origins, and the fit found no shifts. "
                "Only --method posterior looks for them."
            )
        write_results(folder, request, particles, fitted)
        kept = read_summary(folder.staging)["counts"]["kept"]
        written = folder.commit()

    micrographs = micrograph_table(fitted.estimate, particles.dataset, particles.micrograph_names)
    lines = summary_lines(fitted.estimate, micrographs)
    lines += messages.next_steps(request, particles.table, fitted.estimate, kept)
    return RunResult(fitted, written, lines)


def open_picks(request: Request, *paths: Path) -> Particles:
    """Read particle files with the options of a request."""
    reserve_blas_buffers()
    particles = read_particles(
        *paths,
        datadir=request.datadir,
        passthrough=request.passthrough,
        pixel_size=request.pixel_size,
        phase_flipped=request.phase_flipped,
    )
    if request.selectable and particles.table.suffix != ".star":
        raise InputError(
            f"--selectable writes a column for RELION, and {request.particles} is not a STAR file. "
            "Leave it out, and choose particles with aspire-ace select."
        )
    return particles


def run_names(request: Request, particles: Particles, model: Model | None) -> list[str]:
    """The files that a run on these picks may write, with this saved model or with none."""
    return result_names(
        particles.table.suffix,
        micrographs=particles.dataset.micrographs is not None,
        classes=request.method == "posterior",
        model=request.method == "posterior" and model is None,
        stacks=len(particles.sizes) * request.denoise,
    )


@contextmanager
def open_results(
    request: Request, particles: Particles, names: list[str], adding: bool = False
) -> Iterator[tuple[ResultFolder, Any]]:
    """The folder, once it is known that it can take the results, and any Dask client."""
    inputs = [*particles.table.files, *particles.stack_files, *filter(None, [request.model])]
    with (
        result_folder(
            request.output,
            names,
            inputs=inputs,
            overwrite=request.overwrite,
            rerun=request.external_job,
            adding=adding,
        ) as folder,
        connect(request.scheduler) as client,
    ):
        pixels = request.denoise * sum(len(size.rows) * size.box**2 for size in particles.sizes)
        voxels = sum(name in VOLUMES for name in names) * particles.dataset.box**3
        folder.require_space(100 * len(particles) + 4 * (pixels + voxels))
        if client is not None and request.denoise:
            require_shared(client, folder)
        logger.info("%s", messages.input_line(request, particles))
        yield folder, client


def judge(particles: Particles, model: Model | None, options: Options) -> Fit:
    """Apply the model, or fit one. The warnings about the particle file join the estimate's."""
    dataset = particles.dataset
    fitted = fit(dataset, options) if model is None else apply(model, dataset, options)
    warnings = (*particles.warnings, *fitted.estimate.warnings)
    fitted.estimate = replace(fitted.estimate, warnings=warnings)
    return fitted
