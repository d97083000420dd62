"""Tasks on a Dask cluster that may lack this package, have another version, or lose its workers."""

from __future__ import annotations

import asyncio
import io
import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager
from pkgutil import resolve_name
from time import monotonic
from typing import Any

from aspire_ace import __version__
from aspire_ace.errors import InputError

logger = logging.getLogger(__name__)

POLL_SECONDS = 0.5
RESTART_SECONDS = 30  # Time for Dask to restart the last worker or to free memory, if it will.
ANSWER_SECONDS = 120  # A process that is silent for this long has frozen.

_VERSION = "aspire_ace:__version__"
_INSTALL = f"Install aspire-ace {__version__} for the scheduler and all workers, and restart them."


class Remote:
    """A ``distributed.Client`` whose every failure is an InputError, and never an endless wait."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._checked: set[str] = set()
        self._had_workers = False
        with self._reaching():
            try:
                found = client.run_on_scheduler(resolve_name, _VERSION, **_in_time())
            except (ImportError, AttributeError) as error:
                found = error
            _require_version(f"scheduler at {client.scheduler.address}", found)
        if not self.threads():
            logger.info("Waiting for a worker to join %s", client.scheduler.address)

    def threads(self) -> int:
        """The threads of all workers. Those that have joined since the last call are checked."""
        with self._reaching():
            threads = self._client.nthreads(**_in_time())
            new = sorted(threads.keys() - self._checked)
            settings = {"workers": new, "on_error": "return", **_in_time()}
            versions = self._client.run(resolve_name, _VERSION, **settings) if new else {}
        for address, found in versions.items():
            if not isinstance(found, OSError):  # Or it has just left.
                _require_version(f"worker at {address}", found)
                self._checked.add(address)
        self._had_workers |= bool(threads)
        return sum(threads.values())

    def submit(self, task: Callable, *arguments: Any) -> RemoteTask:
        """Start ``task(*arguments)``. A RemoteTask anywhere in them stands for its result."""
        import cloudpickle

        needed: list = []

        class Packer(cloudpickle.Pickler):
            def persistent_id(self, value: object) -> int | None:
                if not isinstance(value, RemoteTask):
                    return None
                needed.append(value.future)
                return len(needed) - 1

        Packer(pickled := io.BytesIO()).dump((task, arguments))
        with self._reaching():
            future = self._client.submit(
                _RUN_TASK, __version__, pickled.getvalue(), *needed, pure=False
            )
        needed.clear()  # The class would keep these results on the cluster until it is collected.
        return RemoteTask(self, future)

    def result(self, future: Any) -> Any:
        """Wait for a Dask future, and watch the cluster meanwhile."""
        # Dask's own timeout would also cut short the transfer of a large result.
        with self._reaching():
            fetch = asyncio.run_coroutine_threadsafe(
                self._fetch(future), self._client.loop.asyncio_loop
            )
        try:
            sound_at = monotonic()
            while not wait([fetch], POLL_SECONDS).done:
                if (fault := self._standstill()) is None or future.done():
                    sound_at = monotonic()
                elif monotonic() - sound_at > RESTART_SECONDS:
                    raise InputError(
                        f"The Dask cluster at {self._client.scheduler.address} {fault}"
                    )
            if fetch.exception() is not None:
                self.threads()  # A newcomer without the package may be the cause.
            self._had_workers = True  # A quick one may come and go between two looks.
            return fetch.result()
        finally:
            fetch.cancel()

    def _standstill(self) -> str | None:
        """What keeps the cluster from working, with its remedy, or None if nothing does."""
        threads, client = self.threads(), self._client
        if not threads:
            remedy = "Check its logs, and that its workers have enough memory and time."
            # Before the first worker, a queue may take any time.
            return f"has no worker left.\n{remedy}" if self._had_workers else None
        with self._reaching():
            running = client.sync(client.scheduler.ncores_running, **_in_time())
            if sum(running.values()) >= threads:
                return None
            # A paused worker finishes the task that it is on, but may sit on the next for ever.
            if client.sync(client.scheduler.call_stack, **_in_time()):
                return None
        return (
            f"is at a standstill, as {'some' if running else 'all'} of its workers are paused for "
            "lack of memory.\nGive each worker more memory (--memory-limit), or fewer threads."
        )

    async def _fetch(self, future: Any) -> Any:
        try:
            return await future
        except ImportError as error:
            raise InputError(f"A Dask worker cannot run the task: {error}.\n{_INSTALL}") from None
        except Exception as error:
            # Dask's own errors, such as KilledWorker and NoWorkerError, share no parent class.
            is_dasks = type(error).__module__.startswith("distributed")
            if is_dasks or isinstance(error, CancelledError | MemoryError):
                raise _failure(error) from None
            raise

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        """Around a request to the scheduler."""
        try:
            if self._client.status != "running":
                raise ConnectionError("there is no connection to its scheduler")
            yield
        except InputError:
            raise
        except (TimeoutError, asyncio.TimeoutError):
            raise _failure(TimeoutError("its scheduler or a worker does not answer")) from None
        except Exception as error:
            # A client that is closing raises errors of many kinds.
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise _failure(error) from None
            raise


class RemoteTask:
    """A task that was submitted. Its result stays on the cluster while this is referred to."""

    def __init__(self, remote: Remote, future: Any) -> None:
        self._remote, self.future = remote, future

    def result(self) -> Any:
        return self._remote.result(self.future)

    def cancel(self) -> None:
        self.future.release()  # Unlike Dask's cancel, it waits for no scheduler.


def first_line(error: BaseException) -> str:
    """Enough of one of Dask's errors for a message."""
    return str(error).partition("\n")[0][:120] or type(error).__name__


def _in_time() -> dict[str, float]:
    return {"callback_timeout": ANSWER_SECONDS}


def _failure(error: BaseException) -> InputError:
    return InputError(
        f"The Dask cluster failed ({type(error).__name__}: {first_line(error)}).\n"
        "Check its logs, and that it has running workers with enough memory."
    )


def _require_version(process: str, found: object) -> None:
    if isinstance(found, BaseException):
        raise InputError(
            f"The Dask {process} cannot import aspire-ace ({first_line(found)}).\n{_INSTALL}"
        )
    if found != __version__:
        raise InputError(f"The Dask {process} has aspire-ace {found}.\n{_INSTALL}")


class _Unpacker(pickle.Unpickler):
    """Opens a task, and puts in the results that it needs."""

    def __init__(self, pickled: bytes, results: tuple) -> None:
        super().__init__(io.BytesIO(pickled))
        self._results = results

    def persistent_load(self, place: int) -> Any:
        return self._results[place]


def _task_runner() -> Callable:
    """What every task runs in, as a worker may get one before the client knows of that worker.

    Being local, the function travels whole. It opens nothing of ours until the version is right:
    Dask itself would hang, or lose the worker, on a task that it cannot unpickle.
    """

    module = __name__

    def aspire_ace_task(version: str, pickled: bytes, *results: Any) -> Any:
        found = resolve_name(_VERSION)
        if found != version:
            raise ImportError(f"it has aspire-ace {found}")

        task, arguments = resolve_name(f"{module}:_Unpacker")(pickled, results).load()
        return task(*arguments)

    return aspire_ace_task


_RUN_TASK = _task_runner()
