"""The arguments of ``map``."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import click

from aspire_ace.cli.estimate import RUN_PARAMETERS, without_relion_names
from aspire_ace.command.choice_options import CHOICE_OPTIONS, CONTRAST_OPTIONS, pop_choices
from aspire_ace.command.console import session, show
from aspire_ace.command.job import ExternalJob
from aspire_ace.command.lists import ListCommand
from aspire_ace.command.parsing import option, parameters

# A map needs the default method, and restores no images.
_UNUSED = ("method", "restoration", "centre")


@click.command("map", cls=ListCommand, short_help="Make a first 3-D map, and say if it is right.")
@option(
    "--symmetry",
    default="C1",
    metavar="GROUP",
    help="Impose this point group: Cn, Dn, T, O or I. Default: none, and the map's is reported.",
)
@option(
    "--molecule",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Which molecule of a mixture, as classes.csv numbers them. Default: 1, the main one.",
)
@option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Start from other random poses. A right map keeps its shape. Default: 0.",
)
@parameters([each for each in CHOICE_OPTIONS if each not in CONTRAST_OPTIONS])
@parameters(RUN_PARAMETERS)
def map_command(**options: Any) -> None:
    """Write a first 3-D map, its halves, the raw picks with their poses, and a report.

    PARTICLES is a RELION .star or a cryoSPARC .cs file, the folder of a finished run, or a
    selection from a run. Picks that no run has judged go through estimate first. DIR may be the
    run's own folder.
    """
    job: ExternalJob | None = click.get_current_context().obj
    options = without_relion_names(options)
    choices = pop_choices(options)
    options |= {name: choices[name] for name in ("min_contrast", "max_contrast")}
    with session(options["quiet"], stdout=job is not None), job.watch() if job else nullcontext():
        from aspire_ace.command.map import run_map
        from aspire_ace.command.map_request import MapRequest
        from aspire_ace.io.selection.choice import Choices

        finished = run_map(MapRequest(choices=Choices(**choices), **options))
        if job:
            job.succeed([f for f in finished.files if f.suffix == ".star" or f.name == "map.mrc"])
    show(finished.lines)


map_command.params = [each for each in map_command.params if each.name not in _UNUSED]
