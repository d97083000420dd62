"""Where passes run. A pass is one function from a batch to a result; these only map it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from aspire_ace.engine.execution.cores import limit_blas, single_threaded_blas, usable_cores
from aspire_ace.engine.execution.progress import Progress
from aspire_ace.engine.execution.remote import Remote
from aspire_ace.engine.options import Options

T = TypeVar("T")


class Threads:
    """Runs tasks on this machine's cores. While one thread reads, the others compute."""

    def __init__(self, workers: int | None = None, progress: bool = False) -> None:
        self.workers = workers or usable_cores()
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

    @contextmanager
    def mapper(self) -> Iterator[Callable[[Callable, Iterable], Iterable]]:
        """Like ``map``, on one pool of this machine's threads, for many short rounds of tasks."""
        pool = ThreadPoolExecutor(self.workers, initializer=limit_blas)
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)

    def bar(self, label: str, total: int) -> Progress:
        """A count of progress, shown where that was asked for."""
        return Progress(label if self.progress else "", total)

    @contextmanager
    def _submitter(self, task: Callable, shared: tuple) -> Iterator[Callable]:
        with (
            single_threaded_blas(),
            ThreadPoolExecutor(self.workers, initializer=limit_blas) as pool,
        ):
            yield lambda item: pool.submit(task, item, *shared)


class Cluster(Threads):
    """Runs tasks on a Dask cluster. Every task is pure, so Dask repeats those of a lost worker."""

    def __init__(self, client: Any, progress: bool = False) -> None:
        self.client, self.progress = client, progress
        self._remote = Remote(client)

    @property
    def workers(self) -> int:  # type: ignore[override]
        # Asked anew each time, as a queue may still be starting workers.
        return max(2, self._remote.threads())

    def keep(self, task: Callable[..., Any], items: list, label: str = "") -> list:
        return [self._remote.submit(task, item) for item in items]

    def call(self, task: Callable[..., T], kept: list, *shared: Any) -> T:
        return self._remote.submit(_call_on_worker, task, kept, shared).result()

    @contextmanager
    def _submitter(self, task: Callable, shared: tuple) -> Iterator[Callable]:
        # A task's result can be made again after a loss. Scattered data could not.
        arguments = self._remote.submit(tuple, shared)
        yield lambda item: self._remote.submit(_on_worker, task, item, arguments)


def executor_for(options: Options) -> Threads:
    """The executor that the options ask for."""
    if options.client is not None:
        return Cluster(options.client, options.progress)
    return Threads(options.workers, options.progress)


def _on_worker(task: Callable[..., T], item: Any, shared: tuple) -> T:
    return task(item, *shared)


def _call_on_worker(task: Callable[..., T], kept: list, shared: tuple) -> T:
    from distributed import get_worker

    return Threads(get_worker().state.nthreads).call(task, kept, *shared)
