"""How many cores a run may use, and keeping BLAS from competing for them."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path, PurePosixPath

from threadpoolctl import ThreadpoolController


def usable_cores(process: Path = Path("/proc/self")) -> int:
    """What a queue system or a container allows, which may be far less than the node has."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota(process)))


def cpu_quota(process: Path) -> float:
    """The tightest quota, in cores, of a process's cgroups and their parents, or infinity.

    Dask and joblib look in fixed places, and so miss a quota that a parent group sets.
    """
    quota = math.inf
    with suppress(OSError, ValueError):  # Not Linux.
        for group in _cpu_groups(process):
            for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # v2 and v1.
                with suppress(OSError, ValueError):  # No quota is no file, "max" or -1.
                    text = " ".join((group / name).read_text() for name in names)
                    allowed, period = map(int, text.split())
                    if allowed > 0 and period > 0:
                        quota = min(quota, allowed / period)
    return quota


def _cpu_groups(process: Path) -> Iterator[Path]:
    """The folders of the cgroups that can limit a process's CPU time. See cgroups(7)."""
    groups = {}
    for line in (process / "cgroup").read_text(errors="replace").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (process / "mountinfo").read_text(errors="replace").splitlines():
        fields = line.split(" ")
        (root, mount), (kind, _, options) = fields[3:5], fields[-3:]
        if kind in groups and (kind == "cgroup2" or "cpu" in options.split(",")):
            # A container mounts only its own part of the tree.
            parts = groups[kind].parts[len(PurePosixPath(root).parts) :]
            yield from (Path(mount, *parts[:depth]) for depth in range(len(parts) + 1))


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


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


#: Our products are small and many, so threads across them beat threads within them.
single_threaded_blas = _SharedLimit()
