"""``select``: write some of a finished run's raw particles, with no new fit."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aspire_ace.command.job import is_earlier_selection
from aspire_ace.errors import InputError
from aspire_ace.io.folder import not_ours, staged_file, writing
from aspire_ace.io.opening.particles import read_table
from aspire_ace.io.results.tables import write_particles
from aspire_ace.io.selection.centring import centred
from aspire_ace.io.selection.choice import Choices, Verdicts, choose
from aspire_ace.io.selection.finished_run import FinishedRun, open_run
from aspire_ace.io.selection.identity import listed_picks
from aspire_ace.io.selection.source_run import source_run
from aspire_ace.io.stacks.paths import StackFinder
from aspire_ace.io.tables.metadata import Metadata
from aspire_ace.io.wrong_files import reading

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Selection(Choices):
    """What the user asked of ``select``. From ``output`` on, each field is the option of its name.

    :param folder: The run. If None, it is found from ``like``.
    """

    folder: Path | None = None
    external_job: bool = False
    output: Path
    like: Path | None = None
    centre: bool = False
    overwrite: bool = False


def run_select(selection: Selection) -> list[str]:
    """Write the selection, and return the lines to print."""
    with reading(selection.folder or selection.like or Path()):
        chosen = None if selection.like is None else read_table(selection.like, needs_images=False)
        folder = selection.folder
        if folder is None:
            assert chosen is not None  # The command requires one of the two.
            folder = source_run(chosen)
            logger.info("Selecting from the run in %s", folder)
        run = open_run(folder)
        outputs = _outputs(selection, run)
        protected = [*run.results, *run.inputs, *(chosen.files if chosen else ())]
        _require_free(outputs, protected, selection)
        verdicts = run.verdicts(selection)
        listed = {} if chosen is None else {f"not in {selection.like}": listed_picks(run, chosen)}
        keep, dropped = choose(verdicts, selection, listed)
        # Updating also sets apart the columns of a table that an earlier release wrote.
        table = centred(run) if selection.centre else run.table.updated({})
        _locate_files(table, run)
    if not keep.any():
        _tell_of_nothing(selection, verdicts, dropped)
    duplicates = np.count_nonzero(verdicts.reasons[keep] == "duplicate")
    if duplicates and "duplicate" not in selection.keep_reasons:
        logger.warning(
            "The selection holds second picks of the same particles: %s flagged duplicate. Remove "
            "them before a refinement.",
            f"{duplicates:,}",
        )
    with writing(selection.output):
        selection.output.parent.mkdir(parents=True, exist_ok=True)
        with staged_file(selection.output) as staged:
            write_particles(staged, table, keep)
    kept = f"Kept {keep.sum():,} of {len(table):,} raw particles"
    kept += f"; dropped {dropped}" if dropped else ""
    return [f"{kept}. Written:", *(f"  {path}" for path in outputs)]


def _outputs(selection: Selection, run: FinishedRun) -> list[Path]:
    suffix, output = run.table.suffix, selection.output
    if output.suffix != suffix:
        remedy = f"Give -o a name that ends in {suffix}."
        if selection.external_job:
            remedy = "RELION needs a STAR file: run estimate or denoise on one."
        raise InputError(
            f"The particles in {run.folder} are a {suffix} file, and so is a selection of them. "
            + remedy
        )
    return [output] + [output.with_suffix(".csg")] * (suffix == ".cs")


def _tell_of_nothing(selection: Selection, verdicts: Verdicts, dropped: str) -> None:
    """Warn of an empty selection. Refuse it where it would replace another, or feed a job."""
    message = f"No particle is kept, as all {len(verdicts.ok):,} were dropped: {dropped}."
    contrast = verdicts.contrast[verdicts.ok]
    limits = selection.min_contrast, selection.max_contrast
    if contrast.size and limits != (None, None):
        low, high = contrast.min(), contrast.max()
        message += f" The ok picks have contrasts from {low:.3g} to {high:.3g}."
    if selection.external_job or selection.output.exists():
        raise InputError(f"{message}\nNothing was written or replaced. Widen the selection.")
    logger.warning("%s %s has no rows.", message, selection.output)


def _locate_files(table: Metadata, run: FinishedRun) -> None:
    """Tell a ``.cs`` table where its files are, so that its paths can hold from another folder."""
    if table.suffix == ".cs":
        finder = StackFinder(table.path, None, is_result=True)
        for written in table.locations().stacks:
            with suppress(InputError):
                table.found[written] = finder.find(written)
        table.files = [*table.files, *run.inputs]


def _require_free(outputs: Sequence[Path], protected: Sequence[Path], selection: Selection) -> None:
    for output in filter(Path.exists, outputs):
        for file in protected:
            with suppress(OSError):
                if output.samefile(file):
                    raise InputError(
                        f"{output} is an input, or one of the run's results, and is never "
                        "replaced. Choose another name with -o."
                    )
        if not output.is_file():
            raise InputError(f"{output} is not a file. Choose another name with -o.")
        if selection.overwrite:
            continue
        if not selection.external_job:
            raise InputError(f"{output} exists. Choose another name with -o, or add --overwrite.")
        if not is_earlier_selection(output):
            raise not_ours([output])
