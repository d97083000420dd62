"""The arguments of ``aspire-ace``. Its work is imported on use, so that ``--help`` is instant."""

from __future__ import annotations

import click

from aspire_ace import __version__
from aspire_ace.cli.demo import demo
from aspire_ace.cli.estimate import denoise, estimate
from aspire_ace.cli.live import live
from aspire_ace.cli.map import map_command
from aspire_ace.cli.select import select
from aspire_ace.command.parsing import Commands


@click.group("aspire-ace", cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="aspire-ace %(version)s")
def main() -> None:
    """Estimate the contrast of each cryo-EM particle without poses, and denoise with it."""


for _command in (estimate, denoise, select, map_command, live, demo):
    main.add_command(_command)
