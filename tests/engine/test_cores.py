import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from aspire_ace.engine.execution.cores import cpu_quota, usable_cores
from aspire_ace.engine.execution.executor import Threads

V1 = "cgroup cgroup rw,cpu,cpuacct"
V2 = "cgroup2 cgroup2 rw,nsdelegate"


def v1(folder, quota):
    return {f"{folder}cpu.cfs_quota_us": quota, f"{folder}cpu.cfs_period_us": 50_000}


def process_in(tmp_path, groups, root, kind, files):
    """A folder like /proc/self, and the tree of cgroups that it tells of."""
    mount = tmp_path / "mount"
    for name, content in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(f"{content}\n")
    (tmp_path / "cgroup").write_text(f"{groups}\n")
    (tmp_path / "mountinfo").write_text(
        f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 {root} {mount} rw shared:9 - {kind}\n"
    )
    return tmp_path


LAYOUTS = {
    "v2 container": ("0::/", "/", V2, {"cpu.max": "250000 100000"}, 2.5),
    "v2 without a quota": ("0::/", "/", V2, {"cpu.max": "max 100000"}, math.inf),
    "v2 parent": (
        *("0::/job/step", "/", V2),
        {"job/cpu.max": "3000 1000", "job/step/cpu.max": "8000 1000", "other/cpu.max": "1 1"},
        3,
    ),
    "v1 container": ("4:cpu,cpuacct:/docker/a", "/docker/a", V1, v1("", 25_000), 0.5),
    "v1 without a quota": ("4:cpu,cpuacct:/", "/", V1, v1("", -1), math.inf),
    "v1 host": (
        *("4:cpu,cpuacct:/job:1\n3:cpuset:/other\n0::/other", "/", V1),
        v1("", -1) | v1("job:1/", 200_000) | v1("other/", 1000),
        4,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_threads_follow_the_quota(name, tmp_path, monkeypatch):
    *layout, quota = LAYOUTS[name]
    process = process_in(tmp_path, *layout)
    assert cpu_quota(process) == quota
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert usable_cores(process) == {2.5: 3, 0.5: 1, math.inf: 64}.get(quota, quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5}, raising=False)
    assert usable_cores(process) == 1


def test_a_system_without_cgroups_has_no_quota(tmp_path):
    assert cpu_quota(tmp_path) == math.inf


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
