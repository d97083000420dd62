"""The same passes on a real Dask cluster: two worker processes on loopback."""

import os
import signal
from dataclasses import dataclass, replace
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from click.testing import CliRunner
from scenes import simulate

from aspire_ace import ContrastModel, study
from aspire_ace.cli import main
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.io.opening.particles import read_particles
from aspire_ace.io.stacks.writing import StackWriter

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    folder = str(tmp_path_factory.mktemp("dask"))
    with (
        # Or a worker that is down again 15 s after its first death is not restarted.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(host="127.0.0.1", local_directory=folder, **settings) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    return study.write_project(simulate(600), tmp_path_factory.mktemp("project"))


@pytest.fixture(scope="module")
def dataset(star):
    return read_particles(star).dataset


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


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gs", "posterior"])
@pytest.mark.parametrize("fatal_read", [np.inf, 5], ids=["whole", "a worker is killed"])
def test_a_cluster_gives_what_one_process_does(client, dataset, method, fatal_read, tmp_path):
    client.wait_for_workers(2, timeout=120)  # An earlier case may have killed one.
    log = tmp_path / "reads"
    remote = replace(dataset, images=watched(dataset.images, str(log), fatal_read))
    ours, theirs = (
        fit(remote, Options(method=method, client=client)),
        fit(dataset, Options(method=method)),
    )
    np.testing.assert_allclose(ours.estimate.contrast, theirs.estimate.contrast, atol=1e-4)
    for rows, images in ours.restore_each(lambda *part: part):
        expected = theirs.restore(rows)
        np.testing.assert_allclose(images, expected, atol=1e-4 * expected.max())
    assert str(os.getpid()) not in log.read_text().split()
    assert Path(f"{log}.killed").exists() == np.isfinite(fatal_read)


def test_a_cluster_applies_a_saved_model_as_one_process_does(client):
    client.wait_for_workers(2, timeout=120)
    stored = Path(__file__).parents[1] / "promises"
    model, picks = (
        ContrastModel.load(stored / "model-format-1/model.npz"),
        stored / "results-0.2.0/picks.star",
    )
    ours, theirs = model.apply(picks, client=client), model.apply(picks)
    np.testing.assert_allclose(ours.contrast, theirs.contrast, atol=1e-4)


def denoise(star, output, client):
    words = ["denoise", str(star), "-o", str(output), "--method", "gs", "--overwrite"]
    words += ["--scheduler", client.scheduler.address]
    return CliRunner().invoke(main, words, catch_exceptions=False)


def test_workers_write_the_stack_though_one_dies_amid_a_part(
    client, star, dataset, tmp_path, monkeypatch
):
    killed = str(tmp_path / "killed")

    def doom():
        write = StackWriter.write

        def fatal(stack, places, images):
            if places[0] == 0 and not Path(killed).exists():
                write(stack, places[:9], np.full_like(images[:9], 1e6))
                Path(killed).touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return write(stack, places, images)

        StackWriter.write = fatal

    client.wait_for_workers(2, timeout=120)
    client.run(doom)
    monkeypatch.setattr(StackWriter, "write", None)  # The client must write no image.
    result = denoise(star, tmp_path / "out", client)
    assert result.exit_code == 0, result.stderr
    assert Path(killed).exists()
    local = fit(dataset, Options(method="gs"))
    expected = local.polarity * local.restore(np.arange(len(dataset)))
    assert mrcfile.validate(tmp_path / "out/denoised.mrcs")
    with mrcfile.open(tmp_path / "out/denoised.mrcs") as file:
        np.testing.assert_allclose(file.data, expected, atol=1e-4 * expected.max())
        stated = [file.header[name] for name in ("dmin", "dmax", "dmean", "rms")]
        true = [f(file.data.astype(float)) for f in (np.min, np.max, np.mean, np.std)]
    np.testing.assert_allclose(stated, true, rtol=1e-5)


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs Linux's /proc")
@pytest.mark.parametrize("joined_late", [False, True])
def test_workers_that_cannot_see_the_output_folder(
    client, star, tmp_path, monkeypatch, joined_late
):
    client.wait_for_workers(2, timeout=120)
    # This path leads elsewhere for a process with another working folder, as /tmp does on a node.
    monkeypatch.chdir(tmp_path)
    output = Path("/proc/self/cwd/unshared")
    output.mkdir()
    (output / "denoised.mrcs").write_text("earlier")
    if joined_late:
        monkeypatch.setattr("aspire_ace.command.run.require_shared", lambda *_: None)
    result = denoise(star, output, client)
    assert result.exit_code == 1
    assert f"cannot write in {output}" in result.stderr
    assert ("Protein is" in result.stderr) == joined_late  # Whether the fit has run.
    assert {file.name: file.read_text() for file in output.iterdir()} == {
        "denoised.mrcs": "earlier"
    }
