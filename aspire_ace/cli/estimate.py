"""The arguments of ``estimate`` and ``denoise``."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import click

from aspire_ace.choices import CLASS_COUNTS, METHODS, RESTORATIONS
from aspire_ace.cli.shared_options import OVERWRITE, PIPELINE_CONTROL, QUIET, require_job
from aspire_ace.command.choice_options import (
    CONTRAST_OPTIONS,
    require_range,
)
from aspire_ace.command.console import session, show
from aspire_ace.command.job import ExternalJob
from aspire_ace.command.lists import ListCommand
from aspire_ace.command.parsing import PATH, POSITIVE, Number, option, parameters
from aspire_ace.command.request import Request

RUN_PARAMETERS: list[Callable[[Any], Any]] = [
    click.argument("particles", type=PATH, nargs=-1, metavar="PARTICLES..."),
    option("-o", "--output", type=PATH, metavar="DIR", help="Folder for the results."),
    OVERWRITE,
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
    option(
        "--class-count",
        type=click.IntRange(CLASS_COUNTS[0], CLASS_COUNTS[-1]),
        metavar="K",
        help="How many classes to learn. Default: 32 to 64, by the signal.",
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
    QUIET,
    option(
        "--o", type=PATH, metavar="DIR", help="In place of -o: run as a RELION External job in DIR."
    ),
    option("--in_parts", type=PATH, metavar="FILE", help="RELION's name for PARTICLES."),
    option("--j", type=click.IntRange(1), metavar="N", help="RELION's name for --workers."),
    PIPELINE_CONTROL,
]


@click.command(cls=ListCommand, short_help="Estimate contrasts, flag junk, and write a report.")
@parameters(RUN_PARAMETERS)
def estimate(**options: Any) -> None:
    """Write each pick's contrast, class and flag, a table of the good picks, and a report.

    PARTICLES is a RELION .star or a cryoSPARC .cs file. Several of one format count as one.
    """
    _run(options, denoise=False)


@click.command(cls=ListCommand, short_help="Do the same, and write denoised images.")
@parameters(RUN_PARAMETERS)
def denoise(**options: Any) -> None:
    """Do all that estimate does, and write the images denoised, CTF-corrected and at contrast 1.

    PARTICLES is a RELION .star or a cryoSPARC .cs file. Several of one format count as one.
    """
    _run(options, denoise=True)


def _run(options: dict[str, Any], *, denoise: bool) -> None:
    job: ExternalJob | None = click.get_current_context().obj
    request = Request(denoise=denoise, **without_relion_names(options))
    require_range(request.min_contrast, request.max_contrast)
    with session(request.quiet, stdout=job is not None), job.watch() if job else nullcontext():
        from aspire_ace.command.run import run

        finished = run(request)
        if job:
            job.succeed([file for file in finished.files if file.suffix == ".star"])
    show(finished.lines)


def without_relion_names(options: dict[str, Any]) -> dict[str, Any]:
    """The fields of a request, from our own arguments or from those that RELION passes."""
    options = dict(options)
    folder, particles, threads = (options.pop(name) for name in ("o", "in_parts", "j"))
    files = options["particles"]
    if particles and files:
        raise click.UsageError(
            f"Got {str(files[0])!r} as well as --in_parts. Give the particles once, "
            "and no value after a flag."
        )
    require_job(folder, options["output"])
    options["particles"] = files[0] if files else particles
    options["more_particles"] = files[1:]
    options["workers"] = options["workers"] or threads
    if folder:
        options |= {"output": folder, "external_job": True}
    if options["particles"] is None:
        where = " In RELION, fill in 'Input particles'." if folder else ""
        raise click.UsageError(f"Missing argument 'PARTICLES'.{where}")
    if options["output"] is None:
        raise click.UsageError("Missing option '-o' / '--output'.")
    return options
