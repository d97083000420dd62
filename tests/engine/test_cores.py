import io
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from aspire_ace.engine.execution.executor import Threads


def test_threads_follow_what_the_process_is_allowed(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5}, raising=False)
    assert Threads().workers == 1
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    # A container's quota of two and a half cores, where cgroups v2 show it.
    quota, exists, real_open = "/sys/fs/cgroup/cpu.max", os.path.exists, open
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    monkeypatch.setattr(
        "builtins.open",
        lambda path, *rest, **more: (
            io.StringIO("250000 100000") if path == quota else real_open(path, *rest, **more)
        ),
    )
    assert Threads().workers == 3


def blas_threads():
    """Of NumPy's own BLAS. Other packages bring copies that are built without threads."""
    return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}


@pytest.fixture
def _two_blas_threads():
    # From threads that end, as a living one would keep the setting to itself.
    with ThreadPoolExecutor(1) as thread:
        limits = thread.submit(threadpool_limits, 2, "blas").result()
    if blas_threads() != {2}:
        pytest.skip("needs a BLAS with one setting for the whole process")
    yield
    with ThreadPoolExecutor(1) as thread:
        thread.submit(limits.restore_original_limits).result()


@pytest.mark.usefixtures("_two_blas_threads")
def test_overlapping_runs_hold_blas_to_one_thread_and_then_let_go():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def overlap(_kept, threads, entered, leave):
        entered.set()
        assert leave.wait(60)
        return blas_threads().union(*threads.map(lambda _: blas_threads(), [0]))

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(Threads().call, overlap, [], first_in, second_in)
        assert first_in.wait(60)
        second = pool.submit(Threads().call, overlap, [], second_in, first_out)
        first.add_done_callback(lambda _: first_out.set())
        assert first.result() == second.result() == {1}
        assert blas_threads() == {2}


def test_a_callers_own_limit_is_lowered_and_put_back():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert list(Threads().map(lambda _: blas_threads() <= {1}, [0])) == [True]
        assert blas_threads() == before
