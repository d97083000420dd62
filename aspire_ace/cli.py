"""The arguments of ``aspire-ace``. Its work is imported on use, so that ``--help`` is instant."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from aspire_ace import __version__
from aspire_ace.choices import METHODS, RESTORATIONS
from aspire_ace.command.choice_options import (
    CHOICE_OPTIONS,
    CONTRAST_OPTIONS,
    pop_choices,
    require_range,
)
from aspire_ace.command.console import session, show
from aspire_ace.command.job import ExternalJob, job_fault
from aspire_ace.command.parsing import PATH, POSITIVE, Commands, Number, option, parameters
from aspire_ace.command.request import Request

_OVERWRITE = option("--overwrite", is_flag=True, help="Replace results that are in DIR.")
_QUIET = option("-q", "--quiet", is_flag=True, help="Show no progress and no log.")
# RELION adds this, with the folder of --o, to any command line that holds "relion_".
_PIPELINE_CONTROL = option("--pipeline_control", hidden=True, expose_value=False)
_RUN_PARAMETERS: list[Callable[[Any], Any]] = [
    click.argument("particles", type=PATH, required=False, metavar="PARTICLES"),
    option("-o", "--output", type=PATH, metavar="DIR", help="Folder for the results."),
    _OVERWRITE,
    option(
        "--datadir",
        type=PATH,
        metavar="DIR",
        help="Look here first for the image stacks: the project's folder, or the stacks' own.",
    ),
    option(
        "--passthrough",
        type=PATH,
        metavar="FILE",
        help="The .cs file with the fields that PARTICLES lacks. Default: found beside it.",
    ),
    option(
        "--pixel-size", type=POSITIVE, metavar="A", help="Pixel size in Å. Default: the file's."
    ),
    option("--phase-flipped", is_flag=True, help="The images were phase-flipped."),
    option(
        "--method",
        type=click.Choice(METHODS),
        default=Request.method,
        help="How contrast is estimated. Default: posterior. The others are those of Shi and "
        "Singer's paper, and find no classes or shifts.",
    ),
    option(
        "--restoration",
        type=click.Choice(RESTORATIONS),
        default=Request.restoration,
        help="How images are restored. two-stage, the default, starts from each image's class "
        "average. linear uses no class averages. normalize filters each image and then divides it "
        "by its contrast.",
    ),
    option("--centre", is_flag=True, help="Centre the particles in the restored stack."),
    option(
        "--model", type=PATH, metavar="FILE", help="Apply this saved model.npz, and learn nothing."
    ),
    option(
        "--resolution",
        type=Number(0, math.inf, max_open=True),
        metavar="A",
        help="Finest detail to use, in Å, or 0 for all. Default: as fine as the signal goes.",
    ),
    option(
        "--high-pass",
        type=Number(0, min_open=True),
        metavar="A",
        help="Coarsest detail that the default method uses, in Å. Default: no limit.",
    ),
    option(
        "--diameter", type=POSITIVE, metavar="A", help="Particle diameter in Å. Default: measured."
    ),
    *CONTRAST_OPTIONS,
    option(
        "--write-scale",
        is_flag=True,
        help="Also write the contrast as each particle's scale, which RELION's refinement uses.",
    ),
    option(
        "--selectable",
        is_flag=True,
        help="Also write the contrast as rlnParticleSelectZScore, on which RELION can select.",
    ),
    option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Number of threads. Default: all cores.",
    ),
    option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    _QUIET,
    option(
        "--o", type=PATH, metavar="DIR", help="In place of -o: run as a RELION External job in DIR."
    ),
    option("--in_parts", type=PATH, metavar="FILE", help="RELION's name for PARTICLES."),
    option("--j", type=click.IntRange(1), metavar="N", help="RELION's name for --workers."),
    _PIPELINE_CONTROL,
]


@click.group("aspire-ace", cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="aspire-ace %(version)s")
def main() -> None:
    """Estimate the contrast of each cryo-EM particle without poses, and denoise with it."""


@main.command(short_help="Estimate contrasts, flag junk, and write a report.")
@parameters(_RUN_PARAMETERS)
def estimate(**options: Any) -> None:
    """Write each pick's contrast, class and flag, a table of the good picks, and a report.

    PARTICLES is a RELION .star or a cryoSPARC .cs file.
    """
    _run(options, denoise=False)


@main.command(short_help="Do the same, and write denoised images.")
@parameters(_RUN_PARAMETERS)
def denoise(**options: Any) -> None:
    """Do all that estimate does, and write the images denoised, CTF-corrected and at contrast 1.

    PARTICLES is a RELION .star or a cryoSPARC .cs file.
    """
    _run(options, denoise=True)


@main.command(short_help="Choose among the picks of a finished run.")
@click.argument("folder", type=PATH, required=False, metavar="DIR")
@option("-o", "--output", type=PATH, metavar="FILE", help="The .star or .cs file to write.")
@parameters(CHOICE_OPTIONS)
@option(
    "--like",
    type=PATH,
    metavar="CHOSEN",
    help="Keep only the particles that this .star or .cs file lists, raw or restored.",
)
@option(
    "--centre",
    is_flag=True,
    help="Write the run's shifts as the origins, so that re-extraction centres the picks.",
)
@option("--overwrite", is_flag=True, help="Replace FILE.")
@option(
    "--o", type=PATH, metavar="JOB", help="In place of -o: run as a RELION External job in JOB."
)
@option("--in_parts", type=PATH, metavar="CHOSEN", help="RELION's name for --like.")
@option("--j", hidden=True, expose_value=False)
@_PIPELINE_CONTROL
def select(**options: Any) -> None:
    """Write the raw particles that pass every option, with no new fit. By default, the ok ones.

    DIR holds the results of estimate or denoise. The contrast limits of that run do not apply.
    With --in_parts, DIR may be left out.
    """
    job: ExternalJob | None = click.get_current_context().obj
    options = _selection_fields(options)
    choices = pop_choices(options)
    with session(quiet=False, stdout=job is not None), job.watch() if job else nullcontext():
        from aspire_ace.command.select import Selection, run_select
        from aspire_ace.io.selection.choice import Choices

        lines = run_select(Selection(choices=Choices(**choices), **options))
        if job:
            job.succeed([options["output"]])
    show(lines)


@main.command(short_help="Simulate a small project, run on it and print the error.")
@option(
    "-o",
    "--output",
    type=PATH,
    metavar="DIR",
    help="Folder for the project and its results. Default: a new temporary one.",
)
@_OVERWRITE
@_QUIET
def demo(output: Path | None, overwrite: bool, quiet: bool) -> None:
    """Simulate a small RELION project, denoise it, and compare the contrasts with the truth."""
    with session(quiet):
        from aspire_ace.command.demo import run_demo

        lines = run_demo(output, overwrite=overwrite, quiet=quiet)
    show(lines)


def _run(options: dict[str, Any], *, denoise: bool) -> None:
    job: ExternalJob | None = click.get_current_context().obj
    request = Request(denoise=denoise, **_without_relion_names(options))
    require_range(request.min_contrast, request.max_contrast)
    with session(request.quiet, stdout=job is not None), job.watch() if job else nullcontext():
        from aspire_ace.command.run import run

        finished = run(request)
        if job:
            job.succeed([file for file in finished.files if file.suffix == ".star"])
    show(finished.lines)


def _without_relion_names(options: dict[str, Any]) -> dict[str, Any]:
    """The fields of a request, from our own arguments or from those that RELION passes."""
    options = dict(options)
    folder, particles, threads = (options.pop(name) for name in ("o", "in_parts", "j"))
    if particles and options["particles"]:
        raise click.UsageError(
            f"Got {str(options['particles'])!r} as well as --in_parts. Give the particles once, "
            "and no value after a flag."
        )
    _require_job(folder, options["output"])
    options["particles"] = particles or options["particles"]
    options["workers"] = options["workers"] or threads
    if folder:
        options |= {"output": folder, "external_job": True}
    if options["particles"] is None:
        where = " In RELION, fill in 'Input particles'." if folder else ""
        raise click.UsageError(f"Missing argument 'PARTICLES'.{where}")
    if options["output"] is None:
        raise click.UsageError("Missing option '-o' / '--output'.")
    return options


def _selection_fields(options: dict[str, Any]) -> dict[str, Any]:
    """The fields of a selection, from our own arguments or from those that RELION passes."""
    options = dict(options)
    job_folder, particles = options.pop("o"), options.pop("in_parts")
    if particles and options["like"]:
        raise click.UsageError("Give one of --like and --in_parts.")
    _require_job(job_folder, options["output"])
    if options["folder"] is None and particles is None:
        where = " In RELION, fill in 'Input particles'." if job_folder else ""
        raise click.UsageError(f"Missing argument 'DIR'.{where}")
    if job_folder:
        options |= {"output": job_folder / "particles.star", "external_job": True}
    if options["output"] is None:
        raise click.UsageError("Missing option '-o' / '--output'.")
    return options | {"like": particles or options["like"]}


def _require_job(folder: Path | None, output: Path | None) -> None:
    if folder and output:
        raise click.UsageError("Give one of -o and --o.")
    if folder and (fault := job_fault(folder)):
        raise click.ClickException(f"{fault} Name your output with -o.")
