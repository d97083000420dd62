"""Where passes run. A pass is one function from a batch to a result; these only map it."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from aspire_ace.engine.options import Options

T = TypeVar("T")


class Threads:
    """Runs tasks on this machine's cores. While one thread reads, the others compute."""

    def __init__(self, workers: int | None = None, progress: bool = False) -> None:
        self.workers = workers or _usable_cores()
        self.progress = progress

    def map(
        self, task: Callable[..., T], items: Iterable, *shared: Any, label: str = "", total: int = 0
    ) -> Iterator[T]:
        """``task(item, *shared)`` for each item, in order, with only a few under way at a time.

        :param label: Of the progress bar, which counts ``total`` items. No label, no bar.
        """
        with self._submitter(task, shared) as submit, self.bar(label, total) as bar:
            pending: deque = deque()
            try:
                for item in items:
                    pending.append(submit(item))
                    if len(pending) > 2 * self.workers:
                        yield pending.popleft().result()
                        bar.update()
                while pending:
                    yield pending.popleft().result()
                    bar.update()
            finally:
                for future in pending:
                    future.cancel()

    def keep(self, task: Callable[..., Any], items: list, label: str = "") -> list:
        """Run a task whose results stay where they are made, to be items of later tasks."""
        return list(self.map(task, items, label=label, total=len(items)))

    def call(self, task: Callable[..., T], kept: list, *shared: Any) -> T:
        """``task(kept, threads, *shared)`` in one place, with threads of its own."""
        with single_threaded_blas():
            return task(kept, self, *shared)

    def bar(self, label: str, total: int) -> tqdm:
        """A progress bar on standard error, where that was asked for."""
        layout = "{desc:<22}{percentage:3.0f}%|{bar:30}| {elapsed}<{remaining}"
        hidden = not (self.progress and label)
        return tqdm(desc=label, total=total, bar_format=layout, disable=hidden)

    @contextmanager
    def _submitter(self, task: Callable, shared: tuple) -> Iterator[Callable]:
        with single_threaded_blas(), ThreadPoolExecutor(self.workers) as pool:
            yield lambda item: pool.submit(task, item, *shared)


class Cluster(Threads):
    """Runs tasks on a Dask cluster. Every task is pure, so Dask repeats those of a lost worker."""

    def __init__(self, client: Any, progress: bool = False) -> None:
        self.client, self.progress = client, progress

    @property
    def workers(self) -> int:  # type: ignore[override]
        # Asked anew each time, as a queue may still be starting workers.
        return max(2, sum(self.client.nthreads().values()))

    def keep(self, task: Callable[..., Any], items: list, label: str = "") -> list:
        return [self.client.submit(_on_worker, task, item, (), pure=False) for item in items]

    def call(self, task: Callable[..., T], kept: list, *shared: Any) -> T:
        arguments = _Parcel((Threads(), *shared))
        return self.client.submit(_call_on_worker, task, kept, arguments, pure=False).result()

    @contextmanager
    def _submitter(self, task: Callable, shared: tuple) -> Iterator[Callable]:
        # A task's result can be made again after a loss. Scattered data could not.
        arguments = self.client.submit(_Parcel.open, _Parcel(shared), pure=False)
        yield lambda item: self.client.submit(_on_worker, task, item, arguments, pure=False)


def executor_for(options: Options) -> Threads:
    """The executor that the options ask for."""
    if options.client is not None:
        return Cluster(options.client, options.progress)
    return Threads(options.workers, options.progress)


def single_threaded_blas() -> AbstractContextManager:
    """Our products are small and many, so threads across them beat threads within them."""
    return _blas().limit(limits=1, user_api="blas")


class _Parcel:
    """Keeps Dask from looking for tasks inside a tuple of arguments."""

    def __init__(self, arguments: tuple) -> None:
        self._arguments = arguments

    def open(self) -> tuple:
        return self._arguments


def _on_worker(task: Callable[..., T], item: Any, shared: tuple) -> T:
    return task(item, *shared)


def _call_on_worker(task: Callable[..., T], kept: list, parcel: _Parcel) -> T:
    from distributed import get_worker

    threads, *shared = parcel.open()
    threads.workers = get_worker().state.nthreads
    return threads.call(task, kept, *shared)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # What a queue system allows, not what the node has.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
