"""The arguments of ``live``."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import click

from aspire_ace.cli.estimate import RUN_PARAMETERS, without_relion_names
from aspire_ace.command.choice_options import require_range
from aspire_ace.command.console import session, show
from aspire_ace.command.job import ExternalJob
from aspire_ace.command.lists import ListCommand
from aspire_ace.command.parsing import option, parameters

_UNUSED = (
    "passthrough",
    "method",
    "restoration",
    "centre",
    "write_scale",
    "selectable",
    "scheduler",
)
_HELP = {
    "model": "Start from this saved model.npz. Default: wait for 500 picks, and fit one.",
    "overwrite": "Replace another run that is in DIR. This command's own run is resumed.",
}


@click.command(cls=ListCommand, short_help="Follow a data collection, with one growing result.")
@option("--once", is_flag=True, help="Take what is there, and exit.")
@option("--symmetry", default="C1", metavar="GROUP", help="Impose this point group on the map.")
@parameters(RUN_PARAMETERS)
def live(**options: Any) -> None:
    """Judge picks as they are extracted, until stopped. The same command resumes.

    PARTICLES is a folder of .star or .cs particle files, or one such file that grows. DIR always
    holds one whole run on all of them, with a first map and a report that reloads itself.
    """
    job: ExternalJob | None = click.get_current_context().obj
    options = without_relion_names(options)
    require_range(options["min_contrast"], options["max_contrast"])
    if options["more_particles"]:
        raise click.UsageError("live follows one folder or one file. Give the files' folder.")
    # A RELION job must end, so that the next can start. It goes on when it is continued.
    options["once"] |= job is not None
    with session(options["quiet"], stdout=job is not None), job.watch() if job else nullcontext():
        from aspire_ace.command.live.follow import following
        from aspire_ace.command.live.request import LiveRequest

        with following(LiveRequest(**options)) as follower:
            follower.run()
        if job:
            job.succeed([f for f in follower.files() if f.suffix == ".star" or f.name == "map.mrc"])
    show(follower.lines())


live.params = [each for each in live.params if each.name not in _UNUSED]
for _parameter in live.params:
    if isinstance(_parameter, click.Option):
        _parameter.help = _HELP.get(_parameter.name or "", _parameter.help)
    else:
        _parameter.metavar = "PARTICLES"
