"""RELION's External job, which talks to RELION only through files in the job's folder.

RELION calls ``EXECUTABLE --o External/job010/ --in_parts FILE --j N`` from the project folder, and
shows the job as running until one of the exit files appears.
"""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise, takewhile
from pathlib import Path

import click

from aspire_ace.io.folder import JOB_FILE, SUMMARY, is_unchanged, writing

SUCCESS = "RELION_JOB_EXIT_SUCCESS"
FAILURE = "RELION_JOB_EXIT_FAILURE"
ABORTED = "RELION_JOB_EXIT_ABORTED"
ABORT_NOW = "RELION_JOB_ABORT_NOW"
OUTPUT_NODES = "RELION_OUTPUT_NODES.star"
POLL_SECONDS = 0.5


# The type of a file in RELION's pipeline, by the end of its name: its number in 3.1, its label in
# 4, and its label in 5. The later two have no type for a model, and take it as an optimiser.
_PARTICLES = ("3", "ParticlesData.star.relion", "ParticleGroupMetadata.star.relion")
_OPTIMISER_LABELS = ("ProcessData.star.relion.optimiser", "OptimiserData.star.relion")
_NODE_TYPES = {
    "model.star": ("8", *_OPTIMISER_LABELS),
    "optimiser.star": ("9", *_OPTIMISER_LABELS),
    "map.mrc": ("6", "DensityMap.mrc", "DensityMap.mrc"),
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
        # The project's pipeline lists the job's input, with the label of its own release.
        in_4, in_5 = (label in _text(Path("default_pipeline.star")) for label in _PARTICLES[1:])
        columns = {
            "_rlnPipeLineNodeName": [bytes(project_path(file)) for file in files],
            "_rlnPipeLineNodeType": [number for number, _, _ in types],
            "_rlnPipeLineNodeTypeLabel": [
                old if in_4 and not in_5 else new for _, old, new in types
            ],
        }
        cells = {label: quote(np.array(each, "S")) for label, each in columns.items()}
        with writing(self.folder / OUTPUT_NODES), (self.folder / OUTPUT_NODES).open("wb") as file:
            file.write(b"data_output_nodes\n\n")
            Table("output_nodes", cells).write(file)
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


def _our_nodes(folder: Path) -> str:
    """The output nodes that a job of ours left, which have both RELION 3.1's type and a label."""
    nodes = _text(folder / OUTPUT_NODES)
    return nodes if "_rlnPipeLineNodeType #2\n_rlnPipeLineNodeTypeLabel #3" in nodes else ""


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="replace")
    return ""
