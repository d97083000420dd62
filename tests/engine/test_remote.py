"""Clusters that cannot do the work. Each is real, on loopback, and started by its test."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

from aspire_ace import InputError, __version__
from aspire_ace.command.cluster import connect
from aspire_ace.engine.execution import remote
from aspire_ace.engine.execution.executor import Cluster

distributed = pytest.importorskip("distributed")

# A process of Dask's to which the package is missing, or is an empty one of another version.
FOREIGN = """
import asyncio, sys, types, distributed

version, *scheduler = sys.argv[1:]
sys.modules["aspire_ace"] = types.SimpleNamespace(__version__=version) if version else None

async def serve():
    settings = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    kind = distributed.Worker if scheduler else distributed.Scheduler
    async with kind(*scheduler, **settings) as server:
        print(server.address, flush=True)
        await server.finished()

asyncio.run(serve())
"""


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(remote, "POLL_SECONDS", 0.02)
    monkeypatch.setattr(remote, "RESTART_SECONDS", 0.1)


@pytest.fixture
def start_foreign(tmp_path):
    """Starts a scheduler, or a worker of a given one, and returns its process and address."""
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen(
                [sys.executable, "-c", FOREIGN, *arguments],
                stdout=subprocess.PIPE,
                text=True,
                env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process, process.stdout.readline().strip()

        yield start


@pytest.fixture
def client(tmp_path):
    """Of a cluster in this process, with one worker."""
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def scale(client, workers):
    async def settle():
        await client.cluster

    client.cluster.scale(workers)
    client.cluster.sync(settle)


def test_a_scheduler_without_the_package_is_named(start_foreign):
    _, address = start_foreign("")
    with (
        distributed.Client(address, set_as_default=False) as client,
        pytest.raises(InputError, match=f"scheduler at {address} cannot import aspire-ace"),
    ):
        Cluster(client)


def test_a_scheduler_with_another_version_is_named(client, monkeypatch):
    monkeypatch.setattr(remote, "__version__", "99")
    with pytest.raises(InputError, match=f"scheduler at tcp:.* has aspire-ace {__version__}"):
        Cluster(client)


@pytest.mark.parametrize(
    ("version", "fault"), [("", "cannot import aspire-ace"), ("0.0.7", "has aspire-ace 0.0.7")]
)
def test_a_foreign_worker_is_named_whenever_it_joins(client, start_foreign, version, fault):
    executor = Cluster(client)
    assert list(executor.map(pow, [2, 3], 2)) == [4, 9]
    scale(client, 0)
    _, address = start_foreign(version, client.scheduler.address)
    message = f"worker at {address} {fault}"

    # This reaches the newcomer before any check has. It must refuse, and live.
    (unchecked,) = executor.keep(abs, [-1])
    assert isinstance(unchecked.future.exception(timeout=60), ImportError)
    with pytest.raises(InputError, match=message):
        unchecked.result()
    with pytest.raises(InputError, match=message):
        list(executor.map(pow, [2, 3], 2))
    with pytest.raises(InputError, match=message):
        Cluster(client)


def test_a_worker_that_lacks_a_dependency(client):
    with pytest.raises(InputError, match="worker cannot run the task: No module named 'absent'"):
        list(Cluster(client).map(__import__, ["absent"]))


def test_a_tasks_own_error_is_not_blamed_on_the_cluster(client, tmp_path):
    with pytest.raises(FileNotFoundError):
        list(Cluster(client).map(os.stat, [tmp_path / "absent"]))


def test_the_first_worker_is_waited_for_and_the_last_is_missed(client):
    scale(client, 0)
    executor = Cluster(client)
    queue = threading.Timer(4 * remote.RESTART_SECONDS, scale, [client, 1])
    queue.start()
    kept = executor.keep(abs, [-2, -3])
    assert list(executor.map(pow, kept, 2)) == [4, 9]
    queue.join()
    scale(client, 0)
    with pytest.raises(InputError, match="has no worker left"):
        list(executor.map(pow, kept, 2))


def test_a_worker_that_came_and_went_between_two_looks_is_missed(client, monkeypatch):
    scale(client, 0)
    cluster = remote.Remote(client)
    scale(client, 1)
    with monkeypatch.context() as patch:
        patch.setattr(remote, "POLL_SECONDS", 60)
        assert cluster.submit(abs, -2).result() == 2
    scale(client, 0)
    # If the run waited for a worker, this one would answer it.
    rescue = threading.Timer(30, scale, [client, 1])
    rescue.start()
    try:
        with pytest.raises(InputError, match="has no worker left"):
            cluster.submit(abs, -3).result()
    finally:
        rescue.cancel()


def use_memory(client, share, workers=slice(None)):
    """Have workers measure that share of their limit, on which Dask pauses or resumes them."""
    for worker in list(client.cluster.workers.values())[workers]:
        used = int(share * worker.memory_manager.memory_limit)
        worker.monitor.get_process_memory = lambda used=used: used
        while (worker.address in client.sync(client.scheduler.ncores_running)) == (share > 0.8):
            time.sleep(0.01)


def test_workers_that_are_all_paused_for_memory_are_named(client):
    executor = Cluster(client)
    use_memory(client, 0.9)
    with pytest.raises(InputError, match="all of its workers are paused for lack of memory"):
        list(executor.map(pow, [2, 3], 2))
    use_memory(client, 0.1)
    assert list(executor.map(pow, [2, 3], 2)) == [4, 9]


def test_a_paused_worker_may_finish_its_task_but_not_sit_on_the_next(client):
    scale(client, 2)
    cluster, first = remote.Remote(client), next(iter(client.cluster.workers.values()))
    # As where the worker holds what these tasks need.
    slow, stuck = (
        client.submit(time.sleep, 1, workers=first.address, priority=priority, pure=False)
        for priority in (1, 0)
    )
    while not first.state.executing:
        time.sleep(0.01)
    use_memory(client, 0.9, slice(1))
    assert cluster.result(slow) is None
    with pytest.raises(InputError, match="some of its workers are paused"):
        cluster.result(stuck)


def test_a_scheduler_that_gives_up_waiting_for_workers(client):
    if not hasattr(distributed.scheduler, "NoWorkerError"):
        pytest.skip("this Dask waits for ever")
    scale(client, 0)
    client.cluster.scheduler.no_workers_timeout = 0.01
    with pytest.raises(InputError, match=r"failed \(NoWorkerError.*\n.*has running workers"):
        list(Cluster(client).map(pow, [2, 3], 2))


def test_a_worker_that_runs_out_of_memory(client):
    with pytest.raises(InputError, match=r"MemoryError.*\n.*enough memory"):
        list(Cluster(client).map(bytearray, [2**62]))


def test_a_scheduler_that_is_frozen(start_foreign, monkeypatch):
    process, address = start_foreign(__version__)
    with connect(address) as client:
        (waiting,) = Cluster(client).keep(abs, [-1])
        monkeypatch.setattr(remote, "ANSWER_SECONDS", 0.2)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(InputError, match="does not answer"):
            waiting.result()
        process.send_signal(signal.SIGCONT)


def test_a_scheduler_that_is_killed(start_foreign, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [caplog.handler])
    # A request that is under way tries to connect again for this long.
    monkeypatch.setattr("aspire_ace.command.cluster.CONNECT_SECONDS", 3)
    process, address = start_foreign(__version__)
    with connect(address) as client:
        (waiting,) = Cluster(client).keep(abs, [-1])
        threading.Timer(0.1, process.kill).start()
        with pytest.raises(InputError, match="The Dask cluster failed"):
            waiting.result()
    assert "Traceback" not in caplog.text
