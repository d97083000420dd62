"""Set-up that all tests share."""

import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import aspire_ace
from aspire_ace.bridge.quiet import import_aspire_quietly

# Before any test module imports ASPIRE, which would leave logs/ in the working folder.
import_aspire_quietly()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--installed", action="store_true", help="refuse to test the checkout's code")


def pytest_configure(config):
    source = Path(aspire_ace.__file__).resolve().parent
    if config.getoption("installed") and source.parent == config.rootpath.resolve():
        raise pytest.UsageError(f"aspire_ace is imported from {source}, not from an installation.")
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        take_share_of_cores(config.workerinput)


def take_share_of_cores(worker):
    """Give each of pytest's processes its own cores, so that their fits do not compete."""
    cores = sorted(os.sched_getaffinity(0))
    number, count = int(worker["workerid"].removeprefix("gw")), worker["workercount"]
    os.sched_setaffinity(0, cores[number::count] or cores)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Several threads on a process's one core are many times slower than one."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real particles and maps, which is no part of the repository."""
    folder = os.environ.get("ASPIRE_ACE_DATA")
    if not folder:
        pytest.skip("needs the real data: set ASPIRE_ACE_DATA, as docs/install.md describes")
    if not Path(folder).is_dir():
        pytest.fail(f"ASPIRE_ACE_DATA is {folder}, which is not a folder.", pytrace=False)
    return Path(folder).resolve()
