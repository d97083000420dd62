"""What the arguments of several commands share."""

from __future__ import annotations

from pathlib import Path

import click

from aspire_ace.command.job import job_fault
from aspire_ace.command.parsing import option

OVERWRITE = option("--overwrite", is_flag=True, help="Replace results that are in DIR.")
QUIET = option("-q", "--quiet", is_flag=True, help="Show no progress and no log.")
# RELION adds this, with the folder of --o, to any command line that holds "relion_".
PIPELINE_CONTROL = option("--pipeline_control", hidden=True, expose_value=False)


def require_job(folder: Path | None, output: Path | None) -> None:
    if folder and output:
        raise click.UsageError("Give one of -o and --o.")
    if folder and (fault := job_fault(folder)):
        raise click.ClickException(f"{fault} Name your output with -o.")
