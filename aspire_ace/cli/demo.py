"""The arguments of ``demo``."""

from __future__ import annotations

from pathlib import Path

import click

from aspire_ace.cli.shared_options import OVERWRITE, QUIET
from aspire_ace.command.console import session, show
from aspire_ace.command.lists import ListCommand
from aspire_ace.command.parsing import PATH, option


@click.command(cls=ListCommand, short_help="Simulate a small project, and make its first map.")
@option(
    "-o",
    "--output",
    type=PATH,
    metavar="DIR",
    help="Folder for the project and its results. Default: a new temporary one.",
)
@OVERWRITE
@QUIET
def demo(output: Path | None, overwrite: bool, quiet: bool) -> None:
    """Simulate a small RELION project, denoise it, make its map, and compare with the truth."""
    with session(quiet):
        from aspire_ace.command.demo import run_demo

        lines = run_demo(output, overwrite=overwrite, quiet=quiet)
    show(lines)
