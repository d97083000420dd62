"""Finding the run that a table's particles came from, for a job that is given only the table."""

from itertools import chain
from pathlib import Path

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.folder import SUMMARY, read_summary
from aspire_ace.io.selection.finished_run import listed_contrasts
from aspire_ace.io.selection.identity import stacks_of
from aspire_ace.io.selection.places import two_nearest
from aspire_ace.io.selection.traits import numbers
from aspire_ace.io.tables.metadata import Metadata

# The summaries of our jobs, if the working folder is a RELION project.
_JOBS = f"*/*/{SUMMARY}"


def source_run(chosen: Metadata) -> Path:
    """The run in the table's folder, or that restored its images, or that gave its contrasts."""
    if (chosen.path.parent / SUMMARY).is_file():
        return _run_of(chosen.path.parent)
    stacks = stacks_of(chosen, chosen.locations().stacks)
    runs = {folder for stack in stacks if (folder := stack.run_folder())}
    if not runs:
        jobs = {summary.parent.resolve() for summary in Path().glob(_JOBS)}
        runs = {job for job in jobs if _has_contrasts_of(job, chosen)}
    if len(runs) != 1:
        names = " and ".join(sorted(map(str, runs))[:3])
        fault = f"may come from {names}" if runs else "does not show which run it came from"
        raise InputError(
            f"{chosen.path} {fault}. Name the run's folder after select, as in "
            "'aspire-ace select External/job010'."
        )
    return runs.pop()


def run_beside(chosen: Metadata) -> Path | None:
    """The run that gave a table its contrasts, if it is near the table or the working folder."""
    beside, below = chosen.path.parent, f"*/{SUMMARY}"
    summaries = chain(beside.glob(SUMMARY), beside.glob(below), *map(Path().glob, (below, _JOBS)))
    runs = (_run_of(summary.parent) for summary in summaries)
    return next((run for run in runs if _has_contrasts_of(run, chosen)), None)


def _run_of(folder: Path) -> Path:
    """The folder itself, or the run that its map was made from."""
    run = read_summary(folder).get("run")
    return Path(run) if isinstance(run, str) else folder


def _has_contrasts_of(folder: Path, chosen: Metadata) -> bool:
    ours, theirs = listed_contrasts(folder)[1][:, None], numbers(chosen, "_aceContrast")
    nearest = two_nearest(np.zeros(len(ours), int), ours, np.zeros(len(theirs), int), theirs)[1]
    return bool(np.mean(nearest < 1.5e-6) > 0.95)
