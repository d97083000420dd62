"""The arguments of ``select``."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import click

from aspire_ace.cli.shared_options import PIPELINE_CONTROL, require_job
from aspire_ace.command.choice_options import (
    CHOICE_OPTIONS,
    pop_choices,
)
from aspire_ace.command.console import session, show
from aspire_ace.command.job import ExternalJob
from aspire_ace.command.lists import ListCommand
from aspire_ace.command.parsing import PATH, option, parameters


@click.command(cls=ListCommand, short_help="Choose among the picks of a finished run.")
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
@PIPELINE_CONTROL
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


def _selection_fields(options: dict[str, Any]) -> dict[str, Any]:
    """The fields of a selection, from our own arguments or from those that RELION passes."""
    options = dict(options)
    job_folder, particles = options.pop("o"), options.pop("in_parts")
    if particles and options["like"]:
        raise click.UsageError("Give one of --like and --in_parts.")
    require_job(job_folder, options["output"])
    if options["folder"] is None and particles is None:
        where = " In RELION, fill in 'Input particles'." if job_folder else ""
        raise click.UsageError(f"Missing argument 'DIR'.{where}")
    if job_folder:
        options |= {"output": job_folder / "particles.star", "external_job": True}
    if options["output"] is None:
        raise click.UsageError("Missing option '-o' / '--output'.")
    return options | {"like": particles or options["like"]}
