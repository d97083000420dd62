"""How many cores a run may use, and keeping BLAS from competing for them."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)  # Finding them is slow.


def usable_cores() -> int:
    """What a queue system or a container allows, which may be far less than the node has."""
    from joblib import cpu_count  # Slow to import, and not needed where the workers are given.

    return cpu_count()


def limit_blas() -> AbstractContextManager:
    """Set BLAS to one thread. With MKL or OpenMP, that may hold for the calling thread alone."""
    return _libraries().limit(limits=1, user_api="blas")


class _SharedLimit:
    """OpenBLAS has one setting a process: the first of several runs sets it, the last resets it."""

    def __init__(self) -> None:
        # Reentrant, as the collector may close an abandoned pass at any moment.
        self._lock, self._users, self._undo = threading.RLock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo.enter_context(_limit_from_own_thread())
            self._users += 1
        try:
            with limit_blas():
                yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()


@contextmanager
def _limit_from_own_thread() -> Iterator[None]:
    # threadpoolctl lets only the thread that set a limit lift it, and that run may end first.
    with ThreadPoolExecutor(1) as keeper:
        limit = ExitStack()
        keeper.submit(lambda: limit.enter_context(limit_blas())).result()
        try:
            yield
        finally:
            with suppress(RuntimeError):  # Python is exiting.
                keeper.submit(limit.close)


#: Our products are small and many, so threads across them beat threads within them.
single_threaded_blas = _SharedLimit()
