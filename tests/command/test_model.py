"""``model.npz`` and ``--model``, at a terminal and as a RELION job."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import starfile
from planted_runs import invoke


@pytest.fixture(scope="module")
def first_run(planted, tmp_path_factory):
    folder = shutil.copytree(planted[0].folder, tmp_path_factory.mktemp("model") / "project")
    invoke(f"estimate {folder}/in.star -o {folder}/run -q")
    return folder


@pytest.fixture(autouse=True)
def project(first_run, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(first_run, tmp_path / "project"))


def rows(path):
    return starfile.read(path)["particles"]


def test_one_micrograph_as_a_relion_job_gets_the_results_of_the_whole_run():
    blocks, chosen = starfile.read("in.star"), rows("in.star").rlnMicrographName == "a,b"
    starfile.write(blocks | {"particles": blocks["particles"][chosen]}, "one.star")
    invoke("estimate --o External/job002/ --in_parts one.star --model run/model.npz --j 1")
    assert Path("External/job002/RELION_JOB_EXIT_SUCCESS").exists()
    ours, theirs = rows("External/job002/particles.star"), rows("run/particles.star")[chosen]
    np.testing.assert_allclose(ours.aceContrast, theirs.aceContrast, atol=0.01)
    for name in ("aceFlag", "aceClass"):
        assert list(ours[name]) == list(theirs[name])
    assert (
        Path("External/job002/classes.mrcs").stat().st_size
        == Path("run/classes.mrcs").stat().st_size
    )
    invoke("select External/job002 -o chosen.star --classes 1-3")


def test_a_job_in_the_folder_of_a_model_keeps_it():
    before = Path("run/model.npz").read_bytes()
    for options in ("--model run/model.npz", "--method gs"):
        invoke(f"estimate in.star --o run -q {options}")
        assert Path("run/model.npz").read_bytes() == before


def test_a_run_never_replaces_the_model_that_it_applies():
    before = Path("run/model.npz").read_bytes()
    result = invoke("estimate in.star -o run --model run/model.npz --overwrite", status=1)
    assert "is an input of this run" in result.output
    assert Path("run/model.npz").read_bytes() == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--model none.npz", "Cannot read the model none.npz"),
        ("--model in.star", "no model of aspire-ace"),
        ("--model run/model.npz --method gs", "method cannot be set together"),
        ("--model run/model.npz --pixel-size 9", "too coarse"),
    ],
)
def test_a_model_that_cannot_be_used_leaves_no_folder(words, cause):
    assert cause in invoke(f"estimate in.star -o new {words}", status=1).output
    assert not Path("new").exists()


def test_the_papers_methods_write_no_model_and_remove_a_stale_one():
    invoke("estimate in.star -o run --method gs --overwrite -q")
    assert not Path("run/model.npz").exists()
