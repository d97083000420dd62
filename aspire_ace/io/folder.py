"""A folder of results that changes as one set, whenever the run is stopped.

Files are written in a hidden folder and then moved. The earlier set is moved out before the new
one is moved in, so the two never mix. ``summary.json`` goes out first and in last, so it is present
only with a whole set. After a kill among those moves, the next run puts the earlier set back.
"""

import filecmp
import itertools
import json
import logging
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from aspire_ace.errors import InputError

logger = logging.getLogger(__name__)

SUMMARY = "summary.json"
#: The key of the summary that only ``live`` writes.
LIVE = "live"
CLASSES = "classes.mrcs"
CLASS_TABLE = "classes.csv"
MIRRORED = "classes_mirrored.mrcs"
CLASSES_DATA = "classes_data.star"
CLASSES_MODEL = "classes_model.star"
OPTIMISER = "classes_optimiser.star"
MODEL = "model.npz"
REPORT = "report.html"
VOLUMES = ("map.mrc", "half1.mrc", "half2.mrc")
# Every file that a run may write, in the order of moving in. No other is ever moved or removed.
_RESULT_NAMES = (
    "contrast.csv",
    "particles.star",
    "particles.cs",
    "particles.csg",
    "kept.star",
    "kept.cs",
    "kept.csg",
    "micrographs.csv",
    CLASSES,
    CLASS_TABLE,
    MIRRORED,
    CLASSES_DATA,
    CLASSES_MODEL,
    OPTIMISER,
    MODEL,
    "denoised.mrcs",
    "denoised.star",
    *VOLUMES,
    "posed.star",
    "posed.cs",
    "posed.csg",
    REPORT,
    SUMMARY,
)
# Where the input has several sizes, these stand for denoised.mrcs.
_NUMBERED_STACK = re.compile(r"denoised_(\d{1,9})\.mrcs")
WORK_FOLDER = ".aspire-ace-unfinished"
#: RELION writes this in the folder of each job that it makes.
JOB_FILE = "job.star"


class ResultFolder:
    """The open folder of :func:`result_folder`. Write each of ``names`` in ``staging``."""

    def __init__(self, path: Path, names: Sequence[str], rerun: bool, adding: bool) -> None:
        self.path = path
        self._rerun, self.adding = rerun, adding
        self.names = results_among(names)
        self._work = path / WORK_FOLDER
        self.staging = self._work / "new"
        #: For files that are no result, and go when the run ends.
        self.scratch = self._work / "scratch"
        # The earlier set is moved into the first folder, which is renamed once it has all of it.
        self._earlier_part = self._work / "earlier-part"
        self._earlier = self._work / "earlier"

    def require_space(self, size: int) -> None:
        """Refuse, before the fit, results of this many bytes if the disk cannot hold them."""
        disk = shutil.disk_usage(self.staging)
        # Some network file systems report no size at all.
        if disk.total and disk.free < size:
            raise InputError(
                f"The results need {size / 1e9:.3g} GB, but the disk of {self.path} has "
                f"{disk.free / 1e9:.3g} GB free. Free some space, or choose another folder."
            )

    def omit(self, *names: str) -> None:
        """Leave out files that turned out to have no content."""
        self.names = [each for each in self.names if each not in names]

    def listed(self) -> list[str]:
        """The files that the folder's summary is to list."""
        return results_among([*self.names, *(listed_results(self.path) if self.adding else ())])

    def commit(self) -> list[Path]:
        """Put the staged files in place of the earlier set, and return their paths."""
        for name in self.names:
            flush(self.staging / name)
        if self._rerun and MODEL in self.names:
            self._set_model_aside()
        (self._work / "names.json").write_text(json.dumps(self.names))
        self._earlier_part.mkdir()
        for name in reversed(self._files_to_replace()):
            (self.path / name).replace(self._earlier_part / name)
        self._earlier_part.replace(self._earlier)
        for name in self.names:
            (self.staging / name).replace(self.path / name)
        return [self.path / name for name in self.names]

    def _set_model_aside(self) -> None:
        """Copy an earlier model that differs, since picks may have been judged with it."""
        model = self.path / MODEL
        if model.exists() and not filecmp.cmp(model, self.staging / MODEL, shallow=False):
            copies = (self.path / f"model_{number}.npz" for number in itertools.count(1))
            copy = next(itertools.filterfalse(os.path.lexists, copies))
            Path(shutil.copy2(model, self.scratch)).replace(copy)
            logger.info("The earlier model is kept as %s", copy)

    def _files_to_replace(self) -> list[str]:
        """The files that this run replaces, and those of the earlier run that would be stale."""
        stale = [name for name in listed_results(self.path) if name != MODEL or not self._rerun]
        names = self.names if self.adding else results_among([*self.names, *stale])
        return [name for name in names if os.path.lexists(self.path / name)]

    def _is_ours(self, file: Path) -> bool:
        earlier = listed_results(self.path)
        # A rerun that fits no model leaves the earlier one there, and does not list it.
        is_listed = SUMMARY in earlier and file.name in (*earlier, MODEL)
        return is_listed and is_unchanged(file, self.path / SUMMARY)

    def _prepare(self, inputs: Iterable[Path], overwrite: bool) -> None:
        self._roll_back()
        replaced = [self.path / name for name in self._files_to_replace()]
        by_identity = {_identity(file): file for file in replaced if file.exists()}
        for file in inputs if by_identity else ():
            if _identity(file) in by_identity:
                raise InputError(
                    f"The results would replace {by_identity[_identity(file)]}, which is an input "
                    "of this run. Choose another folder with -o."
                )
        for file in replaced:
            if file.is_dir():
                raise InputError(f"{file} is a folder. Move it, or choose another with -o.")
        if self.adding:
            replaced = [file for file in replaced if file.name not in (REPORT, SUMMARY)]
        if self._rerun and not overwrite:
            if others := [file for file in replaced if not self._is_ours(file)]:
                raise not_ours(others)
        elif replaced and not overwrite:
            raise InputError(
                f"{self.path} already holds {', '.join(file.name for file in replaced)}. Choose "
                "another folder with -o, or replace them with --overwrite."
            )
        self.staging.mkdir(parents=True)
        self.scratch.mkdir()

    def _roll_back(self) -> None:
        """Undo an unfinished commit, this run's or a killed one's. It is safe to interrupt."""
        if self._earlier.exists() and (self.staging / SUMMARY).exists():
            arriving = json.loads((self._work / "names.json").read_text())
            for name in results_among(arriving):
                if not (self.staging / name).exists() and (self.path / name).exists():
                    (self.path / name).replace(self.staging / name)
            self._earlier.replace(self._earlier_part)
        if self._earlier_part.exists():
            for name in results_among(file.name for file in self._earlier_part.iterdir()):
                (self._earlier_part / name).replace(self.path / name)
        if self._work.exists():
            shutil.rmtree(self._work)


@contextmanager
def result_folder(
    path: Path,
    names: Sequence[str],
    *,
    inputs: Iterable[Path] = (),
    overwrite: bool = False,
    rerun: bool = False,
    adding: bool = False,
) -> Iterator[ResultFolder]:
    """Open a folder for the results ``names``. Without a commit, it is left as it was found.

    :param inputs: Files that must not be replaced, even with ``overwrite``.
    :param rerun: Replace an earlier run's own files without ``overwrite``, and delete no model.
    :param adding: Add to the run that is there. Its report and summary are replaced without
        ``overwrite``, and its other files stay.
    """
    folder = ResultFolder(path, names, rerun, adding)
    with writing(f"the results in {path}"), ExitStack() as stack:
        for ancestor in reversed([path, *path.parents]):
            if not ancestor.is_dir():
                if ancestor.is_file():
                    raise InputError(f"{ancestor} is not a folder. Choose another with -o.")
                ancestor.mkdir(exist_ok=True)
                stack.callback(_remove_if_empty, ancestor)
        _lock(path, stack)
        stack.callback(folder._roll_back)
        folder._prepare(inputs, overwrite)
        yield folder


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Where to write a file so that it appears whole. Files written beside it move in too."""
    with tempfile.TemporaryDirectory(prefix=f"{WORK_FOLDER}-", dir=path.parent) as staging:
        yield Path(staging, path.name)
        for file in sorted(Path(staging).iterdir()):
            file.replace(path.parent / file.name)


@contextmanager
def writing(what: Path | str) -> Iterator[None]:
    """Turn an ``OSError`` into an ``InputError`` that says what could not be written."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {what}: {error.strerror or error}. Check the folder's permissions and "
            "free space, or write elsewhere."
        ) from None


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary that an earlier run left in a folder, or nothing."""
    file = folder / SUMMARY
    with suppress(OSError, ValueError):
        if file.is_file() and isinstance(summary := json.loads(file.read_bytes()), dict):
            return summary
    return {}


def listed_results(folder: Path) -> list[str]:
    """The files of the run that is in a folder, whichever command made it."""
    listed = read_summary(folder).get("files")
    return results_among(listed if isinstance(listed, list) else ())


def flush(file: Path) -> None:
    """Wait until a file is on the disk."""
    with file.open("r+b") as opened:
        os.fsync(opened.fileno())


def is_unchanged(file: Path, record: Path) -> bool:
    """Whether a file is still the one that was written before the ``record`` which lists it."""
    # RELION owns its jobs' folders and must rerun them, even in a project copied without dates.
    is_job = file.with_name(JOB_FILE).exists()
    return is_job or file.lstat().st_mtime_ns <= record.stat().st_mtime_ns


def not_ours(files: Sequence[Path]) -> InputError:
    """The error for files that a rerun may not replace."""
    return InputError(
        f"{files[0].parent} holds {', '.join(file.name for file in files)}, which no earlier run "
        "of this command left there as it is now. --o is RELION's option, and replaces only such "
        "a run's own files. Write elsewhere with -o, or add --overwrite."
    )


def results_among(names: Iterable[object]) -> list[str]:
    """Those names that a run may write, in the order of moving in."""
    places = {}
    for name in map(str, names):
        if numbered := _NUMBERED_STACK.fullmatch(name):
            places[name] = _RESULT_NAMES.index("denoised.mrcs"), int(numbered[1])
        elif name in _RESULT_NAMES:
            places[name] = _RESULT_NAMES.index(name), 0
    return sorted(places, key=places.__getitem__)


def _identity(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_dev, status.st_ino


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _lock(folder: Path, until: ExitStack) -> None:
    """Keep other runs out. The system drops the lock however this process ends."""
    if sys.platform == "win32":
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    until.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"Another run is writing in {folder}. Wait for it, or choose another with -o."
        ) from None
    except OSError:
        pass  # Some cluster file systems have no locks.
