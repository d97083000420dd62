"""A finished run's table, checked against the other files that the run wrote."""

import csv
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.folder import CLASS_TABLE, LIVE, SUMMARY, read_summary
from aspire_ace.io.opening.particles import read_table
from aspire_ace.io.results.tables import flagged_ok, written_contrast
from aspire_ace.io.selection.choice import Choices, Verdicts
from aspire_ace.io.selection.stacks import is_restored
from aspire_ace.io.tables.columns import as_strings, factorize
from aspire_ace.io.tables.metadata import SHIFT, Metadata

logger = logging.getLogger(__name__)

_RUN_AGAIN = "Restore it from a copy, or run estimate or denoise again."
# The tables round a contrast differently.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class FinishedRun:
    """The folder that ``estimate`` or ``denoise`` wrote.

    :param table: Its ``particles.star`` or ``particles.cs``.
    :param results: Every file that it wrote.
    :param inputs: The particle files that it read.
    :param is_of_an_earlier_release: Whether it was stored before picks had classes and shifts.
    """

    folder: Path
    summary: dict[str, Any]
    table: Metadata
    results: list[Path]
    inputs: list[Path]
    is_of_an_earlier_release: bool

    def restored(self) -> Metadata | None:
        """The table of the restored images, row for row with ``table``. None if there is none."""
        path = self.folder / "denoised.star"
        if path not in self.results or not path.exists():
            return None
        restored = read_table(path)
        if not _same(written_contrast(restored), written_contrast(self.table)):
            raise InputError(
                f"{path} and {self.table.path} do not list the same picks in the same order, so "
                f"one has been changed since the run. {_RUN_AGAIN}"
            )
        return restored

    def verdicts(self, choices: Choices) -> Verdicts:
        """What the run found. A choice that needs a column which it lacks is refused."""
        table, classes, quality = self.table, None, None
        if choices.classes is not None or choices.drop_classes is not None:
            option = "--drop-classes" if choices.classes is None else "--classes"
            self.require(option, "_aceClass", "each pick's class")
            self._require_fit(choices.fit)
            classes = table.numbers("_aceClass")
        if choices.min_quality is not None:
            self.require("--min-quality", "_aceQuality", "each pick's quality")
            quality = table.numbers("_aceQuality")
        if choices.classes is not None:
            self.require("--classes", "_aceReason", "each pick's reason")
        # These are flags as well as reasons, so every release stored them.
        if others := sorted(set(choices.keep_reasons) - {"all", "empty", "invalid"}):
            self.require(f"--keep-reasons {others[0]}", "_aceReason", "each pick's reason")
        has_reasons = table.has("_aceReason") and not self.is_of_an_earlier_release
        reasons, codes = _coded(table.text("_aceReason" if has_reasons else "_aceFlag"))
        names = table.micrograph_names()
        return Verdicts(
            run=f"the run in {self.folder}",
            ok=flagged_ok(table),
            reasons=np.array(reasons)[codes],
            contrast=written_contrast(table),
            quality=np.ones(len(table)) if quality is None else quality,
            class_numbers=np.zeros(len(table)) if classes is None else classes,
            class_count=len(self.summary.get("class_sizes") or ()),
            set_apart=[] if choices.classes is None else self._classes_set_apart(),
            micrographs=None if names is None else _coded(names),
        )

    def _require_fit(self, named: int | None) -> None:
        """Refuse class numbers that may be another fit's, as each fit of ``live`` has its own."""
        # The folder may have changed while its files were read.
        for summary in (self.summary, read_summary(self.folder)):
            fit = summary[LIVE].get("fit") if isinstance(summary.get(LIVE), dict) else None
            if named is None and (fit or 1) > 1:
                raise InputError(
                    f"Each fit in {self.folder} numbers the classes anew. Say which fit your "
                    "numbers are from with --fit, as the report's command does. The report now "
                    f"shows fit {fit}."
                )
            if named is not None and named != fit:
                raise InputError(
                    f"The classes were chosen in fit {named}, but {self.folder} now holds "
                    f"{f'fit {fit}' if fit else 'another run'}, whose classes are others. Choose "
                    "them again in its report."
                )

    def _classes_set_apart(self) -> list[int]:
        """The junk classes, and those of other molecules."""
        numbers, path = list(self.summary.get("junk_classes") or ()), self.folder / CLASS_TABLE
        if path in self.results:
            try:
                rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
                listed = {int(row["class"]): int(row.get("molecule", 1)) for row in rows}
                numbers += [number for number, molecule in listed.items() if molecule > 1]
            except (OSError, ValueError, LookupError, TypeError, csv.Error):
                logger.warning(
                    "%s cannot be read, so another molecule's class gives only its ok picks. %s",
                    *(path, _RUN_AGAIN),
                )
        return numbers

    def require(self, option: str, label: str, content: str) -> None:
        """Refuse an option if the table lacks the column that it needs."""
        # An earlier release passes such a column on from its input, where another run put it.
        if self.is_of_an_earlier_release:
            raise InputError(
                f"The run in {self.folder} was made by an earlier release, which did not store "
                f"{content}. {option} needs that: run estimate or denoise again."
            )
        if label == SHIFT and self.summary.get("method") != "posterior":
            raise InputError(
                f"The run in {self.folder} has no shifts, which {option} needs. Only the default "
                "--method looks for them."
            )
        if not self.table.has(label):
            raise InputError(
                f"{self.table.path} has no {self.table.name_of(label)}, which {option} needs. "
                "Run estimate or denoise again."
            )


def open_run(folder: Path) -> FinishedRun:
    """Read a run, and refuse a table that was cut short or is another run's."""
    while True:
        summary = read_summary(folder)
        try:
            return _open_run(folder, summary)
        except InputError:
            # live may have added picks between the reading of one file and of the next.
            if read_summary(folder) == summary:
                raise


def _open_run(folder: Path, summary: dict[str, Any]) -> FinishedRun:
    try:
        results = [folder / name for name in summary["files"]]
        (path,) = (f for f in results if f.name in ("particles.star", "particles.cs"))
        inputs = [Path(file) for file in summary["input"]["files"]]
        count, ok = int(summary["counts"]["particles"]), int(summary["counts"]["ok"])
    except (LookupError, TypeError, ValueError):
        fault = f"has no {SUMMARY} of a finished run" if folder.exists() else "does not exist"
        fault = "is a file" if folder.is_file() else fault
        raise InputError(
            f"{folder} {fault}. Give the folder that estimate or denoise wrote."
        ) from None
    table = read_table(path)
    header, listed = listed_contrasts(folder)
    if len(table) != count:
        fault = f"has {len(table):,} rows, but the run had {count:,} picks"
    elif table.suffix == ".star" and not _ends_with_a_whole_line(path):
        fault = "ends in the middle of a row"
    elif flagged_ok(table).sum() != ok:
        fault = f"has {flagged_ok(table).sum():,} picks flagged ok, but the run had {ok:,}"
    elif _lists_restored_images(table, folder):
        fault = "lists the restored images in place of the raw ones"
    # A spreadsheet may have sorted or filtered contrast.csv, which does no harm.
    elif len(listed) == count and not _same(np.sort(listed), np.sort(written_contrast(table))):
        fault = "has other contrasts than the contrast.csv beside it"
    else:
        is_earlier = "class" not in header if header else not table.has("_aceClass")
        return FinishedRun(folder, summary, table, results, inputs, is_earlier)
    raise InputError(f"{path} {fault}, so it was cut short, changed or swapped. {_RUN_AGAIN}")


def selection_verdicts(table: Metadata, run: FinishedRun | None, choices: Choices) -> Verdicts:
    """The stored verdicts on a selection from a run. The user chose its picks, so all are ok."""
    if choices.keep_reasons or choices.min_good_share is not None:
        raise InputError(
            f"{table.path} is a selection, and lacks the dropped picks that --keep-reasons and "
            "--min-good-share need. Give the folder of its run."
        )
    if run is None:
        classes = table.finite("_aceClass")
        sizes = [0] * (0 if classes is None else int(classes.max()))
        run = FinishedRun(table.path.parent, {"class_sizes": sizes}, table, [], [], False)
    verdicts = replace(run, table=table).verdicts(choices)
    return replace(verdicts, run=str(table.path), ok=verdicts.reasons != "invalid")


def listed_contrasts(folder: Path) -> tuple[list[str], np.ndarray]:
    """The header and the contrasts of a run's contrast.csv. Both are empty if it cannot be read."""
    with (
        suppress(OSError, ValueError, IndexError, StopIteration, csv.Error),
        (folder / "contrast.csv").open(encoding="utf-8", newline="") as file,
    ):
        rows = csv.reader(file)
        header = next(rows)
        place = header.index("contrast")
        return header, np.fromiter((float(row[place] or "nan") for row in rows), float)
    return [], np.empty(0)


def _coded(column: np.ndarray | None) -> tuple[list[str], np.ndarray]:
    """The distinct words of a column, and each row's place among them."""
    assert column is not None
    words, codes = factorize(column)
    return as_strings(np.array(words)).tolist(), codes


def _same(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return len(ours) == len(theirs) and np.allclose(ours, theirs, _ROUNDING, _ROUNDING, True)


def _lists_restored_images(table: Metadata, folder: Path) -> bool:
    """Whether a table has the restored stacks, although the run was not made on such images."""
    if not all(map(is_restored, table.locations().stacks)):
        return False
    with suppress(OSError), (folder / "contrast.csv").open("rb") as file:
        file.readline()
        return b"denoised" not in file.readline()
    return False


def _ends_with_a_whole_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, 2)
        return file.read(1).isspace()
