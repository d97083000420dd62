"""RELION's External job, which talks to RELION only through files in the job's folder.

RELION calls ``EXECUTABLE --o External/job010/ --in_parts FILE --j N`` from the project folder, and
shows the job as running until one of the exit files appears.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

import click

from aspire_ace.errors import InputError
from aspire_ace.io.folder import JOB_FILE, SUMMARY, is_unchanged

SUCCESS = "RELION_JOB_EXIT_SUCCESS"
FAILURE = "RELION_JOB_EXIT_FAILURE"
ABORTED = "RELION_JOB_EXIT_ABORTED"
ABORT_NOW = "RELION_JOB_ABORT_NOW"
OUTPUT_NODES = "RELION_OUTPUT_NODES.star"
POLL_SECONDS = 0.5


class _NodeType(NamedTuple):
    """The type of a file in RELION's pipeline: a number in 3.1, and a label since."""

    number: int
    label_4: str
    label_5: str


_PARTICLES = _NodeType(3, "ParticlesData.star.relion", "ParticleGroupMetadata.star.relion")
_OPTIMISER = _NodeType(9, "ProcessData.star.relion.optimiser", "OptimiserData.star.relion")
_MAP = _NodeType(6, "DensityMap.mrc", "DensityMap.mrc")
# By the end of a file's name. RELION 4 and 5 have no type for a model, and take it as optimiser.
_NODE_TYPES = {
    "model.star": _OPTIMISER._replace(number=8),
    "optimiser.star": _OPTIMISER,
    "map.mrc": _MAP,
}


class ExternalJob:
    """A job, which has failed unless it is told otherwise."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.exit_file = FAILURE

    @contextmanager
    def watch(self) -> Iterator[None]:
        """Turn RELION's request to abort into SIGTERM, on which a run cleans up and stops."""
        done = threading.Event()

        def poll() -> None:
            while not done.wait(POLL_SECONDS):
                if self._must_abort():
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
                    return

        if self._must_abort():  # While the job waited in a queue.
            signal.raise_signal(signal.SIGTERM)
        watcher = threading.Thread(target=poll, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()

    def succeed(self, files: Sequence[Path]) -> None:
        """Offer the STAR files and the map among these to RELION's next jobs."""
        import numpy as np

        from aspire_ace.io.relion.star import Table, quote

        files = [file for file in files if file.suffix == ".star" or file.name == "map.mrc"]
        types = [_NODE_TYPES.get(file.name.rpartition("_")[2], _PARTICLES) for file in files]
        is_4 = _is_relion_4()
        columns = {
            "_rlnPipeLineNodeName": [bytes(project_path(file)) for file in files],
            "_rlnPipeLineNodeType": [str(each.number) for each in types],
            "_rlnPipeLineNodeTypeLabel": [each.label_4 if is_4 else each.label_5 for each in types],
        }
        cells = {label: quote(np.array(each, "S")) for label, each in columns.items()}
        try:
            with (self.folder / OUTPUT_NODES).open("wb") as file:
                file.write(b"data_output_nodes\n\n")
                Table("output_nodes", cells).write(file)
        except OSError as error:
            raise InputError(
                f"Cannot write {self.folder / OUTPUT_NODES}: {error.strerror}. Check the folder's "
                "permissions and free space."
            ) from None
        self.exit_file = SUCCESS

    def _must_abort(self) -> bool:
        with suppress(OSError):
            if (self.folder / ABORT_NOW).exists():
                self.exit_file = ABORTED
        return self.exit_file == ABORTED

    def _clear(self, *names: str) -> None:
        for name in names:
            with suppress(OSError):
                (self.folder / name).unlink()


@contextmanager
def external_job(words: Sequence[str]) -> Iterator[ExternalJob | None]:
    """The job that ``--o`` in a command line asks for, or None. However it ends, RELION is told."""
    folder = _job_folder(words)
    if folder is None or job_fault(folder):
        yield None
        return
    job = ExternalJob(folder)
    job._clear(SUCCESS, FAILURE, ABORTED)
    try:
        yield job
    finally:
        job._clear(SUCCESS, FAILURE, ABORTED, ABORT_NOW)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / job.exit_file).touch()
        except OSError as error:
            click.echo(f"Cannot write {job.exit_file} for RELION: {error.strerror}.", err=True)


def job_fault(folder: Path) -> str | None:
    """Why ``--o`` cannot mean this folder, in which not even an exit file may then be touched."""
    if folder.suffix in (".star", ".cs") and not folder.is_dir():
        return f"--o names the folder of a RELION job, and {folder} is the name of a file."
    if settings := _text(folder / JOB_FILE):
        # RELION removes the exit files before it starts a job.
        is_finished = (folder / SUCCESS).exists() and not _our_nodes(folder)
        if is_finished or "fn_exe" not in settings:
            return f"--o would make {folder} our job, but it is another job of RELION's."
    return None


def is_earlier_selection(file: Path) -> bool:
    """Whether ``select`` wrote this file as a job, and nobody has replaced it since."""
    is_listed = f"{file.name} " in _our_nodes(file.parent) and not file.with_name(SUMMARY).exists()
    return is_listed and is_unchanged(file, file.with_name(OUTPUT_NODES))


def project_path(path: Path) -> Path:
    """A path as RELION's files give it: from the project folder, which is the working folder."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _job_folder(words: Sequence[str]) -> Path | None:
    folder = None
    for word, following in pairwise([*takewhile(lambda word: word != "--", words), ""]):
        if word == "--o" and following:
            folder = Path(following)
        elif word.startswith("--o="):
            folder = Path(word.removeprefix("--o="))
    return folder


def _is_relion_4() -> bool:
    """Whether this project's pipeline, which lists the job's input, has the labels of RELION 4."""
    pipeline = _text(Path("default_pipeline.star"))
    return _PARTICLES.label_4 in pipeline and _PARTICLES.label_5 not in pipeline


def _our_nodes(folder: Path) -> str:
    """The output nodes that a job of ours left, which have both RELION 3.1's type and a label."""
    nodes = _text(folder / OUTPUT_NODES)
    return nodes if "_rlnPipeLineNodeType #2\n_rlnPipeLineNodeTypeLabel #3" in nodes else ""


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="replace")
    return ""
