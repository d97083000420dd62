"""The same passes on a real Dask cluster: two worker processes on loopback."""

import os
import signal
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scenes import plain

from aspire_ace import study
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.io.particles import read_particles

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    folder = str(tmp_path_factory.mktemp("dask"))
    with (
        distributed.LocalCluster(host="127.0.0.1", local_directory=folder, **settings) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return read_particles(study.write_project(plain(), tmp_path_factory.mktemp("project"))).dataset


def watched(images, log, fatal_read):
    """A reader that notes who reads, and kills the process that makes one chosen read."""

    @dataclass
    class Reader:  # Local, so that it travels whole to workers that cannot import the tests.
        images: object

        def __len__(self):
            return len(self.images)

        def take(self, rows):
            return Reader(self.images.take(rows))

        def read(self):
            with Path(log).open("a") as file:
                print(os.getpid(), file=file)
            reads = len(Path(log).read_text().split())
            if reads >= fatal_read and not Path(f"{log}.killed").exists():
                Path(f"{log}.killed").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return self.images.read()

    return Reader(images)


@pytest.mark.parametrize("method", ["gs", "posterior"])
@pytest.mark.parametrize("fatal_read", [np.inf, 5], ids=["whole", "a worker is killed"])
def test_a_cluster_gives_what_one_process_does(client, dataset, method, fatal_read, tmp_path):
    client.wait_for_workers(2)  # An earlier case may have killed one.
    log = tmp_path / "reads"
    remote = replace(dataset, images=watched(dataset.images, str(log), fatal_read))
    ours, theirs = (
        fit(remote, Options(method=method, client=client)),
        fit(dataset, Options(method=method)),
    )
    np.testing.assert_allclose(ours.estimate.contrast, theirs.estimate.contrast, atol=1e-4)
    for (_, images), (_, expected) in zip(ours.restore_all(), theirs.restore_all(), strict=True):
        np.testing.assert_allclose(images, expected, atol=1e-4 * expected.max())
    assert str(os.getpid()) not in log.read_text().split()
    assert Path(f"{log}.killed").exists() == np.isfinite(fatal_read)
