"""The terminal: the log, errors without tracebacks, and signals that let a run clean up."""

import logging
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr
from pathlib import Path
from types import FrameType
from typing import TextIO

import click

from aspire_ace.errors import InputError


class _SigtermInterrupt(KeyboardInterrupt):
    """Ctrl-C's counterpart for SIGTERM, which a job scheduler sends at its time limit."""


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(_encodable(prefix + record.getMessage(), sys.stderr), file=sys.stderr)
        sys.stderr.flush()


@contextmanager
def session(quiet: bool) -> Iterator[None]:
    """Log to standard error, turn bad input into exit status 1, and obey RELION's abort."""
    job = click.get_current_context().obj
    logger = logging.getLogger("aspire_ace")
    with ExitStack() as stack:
        if job:  # RELION shows all that is on standard error as a fault.
            stack.enter_context(redirect_stderr(sys.stdout))
        handler = _LogHandler()
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.ERROR if quiet else logging.INFO)
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _stop))
        try:
            with job.watch() if job else nullcontext():
                yield
        except InputError as error:
            raise click.ClickException(_printable(str(error))) from None
        except MemoryError:
            raise click.ClickException(
                "Out of memory. Use fewer --workers, or a coarser --resolution."
            ) from None
        except KeyboardInterrupt as stop:
            click.echo("\nStopped before the end.", err=True)
            number = signal.SIGTERM if isinstance(stop, _SigtermInterrupt) else signal.SIGINT
            raise SystemExit(128 + number) from None


def finish(lines: Iterable[str], files: Sequence[Path] = ()) -> None:
    """Print the results on standard output. A RELION job offers its files to the next jobs."""
    if job := click.get_current_context().obj:
        job.succeed(files)
    for line in lines:
        click.echo(_encodable(line, sys.stdout))


def _encodable(text: str, stream: TextIO) -> str:
    """Printable text, without the characters that the stream's encoding lacks."""
    encoding = stream.encoding or "utf-8"
    return _printable(text).encode(encoding, "replace").decode(encoding)


def _printable(text: str) -> str:
    """Text in which a file's name cannot send control codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def _stop(number: int, frame: FrameType | None) -> None:
    raise _SigtermInterrupt
