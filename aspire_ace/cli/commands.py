"""The commands. Each turns its options into a request, and shows what came of it."""

from pathlib import Path
from typing import Any

import click

from aspire_ace.cli.console import finish, session
from aspire_ace.cli.lists import ListCommand
from aspire_ace.cli.options import DEMO, LIVE, MAP, RUN, SELECT
from aspire_ace.cli.process import loading
from aspire_ace.command.job import job_fault


def _command(name: str, options: list[click.Parameter], summary: str) -> Any:
    return click.command(name, ListCommand, params=list(options), short_help=summary)


@_command("estimate", RUN, "Estimate contrasts, flag junk, and write a report.")
def estimate(denoise: bool = False, **options: Any) -> None:
    """Write each pick's contrast, class and flag, a table of the good picks, and a report.

    PARTICLES is a RELION .star or a cryoSPARC .cs file. Several of one format count as one.
    """
    options = _run_fields(**options)
    with session(options["quiet"]):
        with loading():
            from aspire_ace.command.request import Request
            from aspire_ace.command.run import run

        finished = run(Request(denoise=denoise, **options))
        finish(finished.lines, finished.files)


@_command("denoise", RUN, "Do the same, and write denoised images.")
def denoise(**options: Any) -> None:
    """Do all that estimate does, and write the images denoised, CTF-corrected and at contrast 1.

    PARTICLES is a RELION .star or a cryoSPARC .cs file. Several of one format count as one.
    """
    estimate.callback(denoise=True, **options)


@_command("select", SELECT, "Choose among the picks of a finished run.")
def select(o: Path | None, in_parts: Path | None, like: Path | None, **options: Any) -> None:
    """Write the raw particles that pass every option, with no new fit. By default, the ok ones.

    DIR holds the results of estimate or denoise. The contrast limits of that run do not apply.
    With --in_parts, DIR may be left out.
    """
    if in_parts and like:
        raise click.UsageError("Give one of --like and --in_parts.")
    _check_usage(options, o, missing=None if options["folder"] or in_parts else "DIR")
    if o:
        options |= {"output": o / "particles.star", "external_job": True}
    with session(quiet=False):
        with loading():
            from aspire_ace.command.select import Selection, run_select

        lines = run_select(Selection(like=in_parts or like, **_given(options)))
        finish(lines, [options["output"]])


@_command("map", MAP, "Make a first 3-D map, and say if it is right.")
def first_map(**options: Any) -> None:
    """Write a first 3-D map, its halves, the raw picks with their poses, and a report.

    PARTICLES is a RELION .star or a cryoSPARC .cs file, the folder of a finished run, or a
    selection from a run. Picks that no run has judged go through estimate first. DIR may be the
    run's own folder.
    """
    options = _run_fields(**options)
    with session(options["quiet"]):
        with loading():
            from aspire_ace.command.map import run_map
            from aspire_ace.command.map_request import MapRequest

        finished = run_map(MapRequest(**_given(options)))
        finish(finished.lines, finished.files)


@_command("live", LIVE, "Follow a data collection, with one growing result.")
def live(**options: Any) -> None:
    """Judge picks as they are extracted, until stopped. The same command resumes.

    PARTICLES is a folder of .star or .cs particle files, or one such file that grows. DIR always
    holds one whole run on all of them, with a first map and a report that reloads itself.
    """
    options = _run_fields(**options)
    if options["more_particles"]:
        raise click.UsageError("live follows one folder or one file. Give the files' folder.")
    # A RELION job must end, so that the next can start. It goes on when it is continued.
    options["once"] |= options["external_job"]
    with session(options["quiet"]):
        with loading():
            from aspire_ace.command.live.follow import following
            from aspire_ace.command.live.request import LiveRequest

        with following(LiveRequest(**options)) as follower:
            follower.run()
        finish(follower.lines(), follower.files())


@_command("demo", DEMO, "Simulate a small project, and make its first map.")
def demo(output: Path | None, overwrite: bool, quiet: bool) -> None:
    """Simulate a small RELION project, denoise it, make its map, and compare with the truth."""
    with session(quiet):
        with loading():
            from aspire_ace.command.demo import run_demo

        finish(run_demo(output, overwrite=overwrite, quiet=quiet))


COMMANDS = [estimate, denoise, select, first_map, live, demo]


def _run_fields(
    particles: tuple[Path, ...],
    o: Path | None,
    in_parts: Path | None,
    j: int | None,
    **options: Any,
) -> dict[str, Any]:
    """The fields of a request, from our own arguments or from those that RELION passes."""
    if particles and in_parts:
        raise click.UsageError(
            f"Got {str(particles[0])!r} as well as --in_parts. Give the particles once, "
            "and no value after a flag."
        )
    _check_usage(options, o, missing=None if particles or in_parts else "PARTICLES")
    return options | {
        "particles": in_parts or particles[0],
        "more_particles": particles[1:],
        "output": o or options["output"],
        "external_job": o is not None,
        "workers": options["workers"] or j,
    }


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """Without the options that were not given, which leaves them to the defaults of a request."""
    return {name: value for name, value in options.items() if value is not None}


def _check_usage(options: dict[str, Any], job: Path | None, missing: str | None) -> None:
    """Refuse options that lack or contradict one another.

    :param job: The value of ``--o``.
    :param missing: The name of the argument, if neither it nor ``--in_parts`` was given.
    """
    if job and options["output"]:
        raise click.UsageError("Give one of -o and --o.")
    if job and (fault := job_fault(job)):
        raise click.ClickException(f"{fault} Name your output with -o.")
    if missing:
        where = " In RELION, fill in 'Input particles'." if job else ""
        raise click.UsageError(f"Missing argument '{missing}'.{where}")
    if not (job or options["output"]):
        raise click.UsageError("Missing option '-o' / '--output'.")
    low, high = options["min_contrast"], options["max_contrast"]
    if low is not None and high is not None and low > high:
        raise click.UsageError("--min-contrast is above --max-contrast, which would keep nothing.")
