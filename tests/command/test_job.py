"""The files by which an External job talks to RELION. test_pipeline.py has RELION read them."""

import shutil
import time
from pathlib import Path

import pytest
import starfile
from click.testing import CliRunner

from aspire_ace.cli import main
from aspire_ace.command import job, writing

FOLDER = Path("External/job002")
WORDS = "--o External/job002/ --in_parts in.star --method gs --j 1"


@pytest.fixture(autouse=True)
def project(planted, tmp_path, monkeypatch):
    shutil.copytree(planted[0].folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    FOLDER.mkdir(parents=True)
    (FOLDER / "run.out").write_text("RELION's own")


def invoke(words):
    return CliRunner().invoke(main, words.split())


def exit_files():
    return [path.name.removeprefix("RELION_JOB_") for path in FOLDER.glob("RELION_JOB_*")]


def nodes():
    return starfile.read(FOLDER / "RELION_OUTPUT_NODES.star")


def test_a_job_and_its_rerun():
    (FOLDER / "RELION_JOB_EXIT_FAILURE").touch()
    absolute = WORDS.replace("External", f"{Path.cwd()}/External")
    result = invoke(f"denoise {absolute} --pipeline_control {FOLDER}/")
    assert (result.exit_code, result.stderr, exit_files()) == (0, "", ["EXIT_SUCCESS"])
    assert "150 particles of 32 px" in result.stdout
    names = [f"External/job002/{name}.star" for name in ("particles", "kept", "denoised")]
    assert nodes().values.tolist() == [[n, 3, "ParticleGroupMetadata.star.relion"] for n in names]
    restored = starfile.read(names[2])["particles"]
    assert restored.rlnImageName[0] == "000001@External/job002/denoised.mrcs"

    Path("default_pipeline.star").write_text("in.star ParticlesData.star.relion\n")  # RELION 4's.
    assert invoke(f"estimate {WORDS}").exit_code == 0
    assert nodes().values.tolist() == [[n, 3, "ParticlesData.star.relion"] for n in names[:2]]
    assert not Path(names[2]).exists()
    assert (FOLDER / "run.out").read_text() == "RELION's own"


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (f"estimate {WORDS} --in_parts none.star", 1, "does not exist"),
        (f"estimate {WORDS} --min_contrast 1", 2, "--min-contrast"),
        (f"estimate {WORDS} --write-scale yes", 2, "no value after a flag"),
        (f"estimate {WORDS} -o other", 2, "one of -o and --o"),
        (f"estimate --o={FOLDER} --j 1", 2, "Input particles"),
        (f"denoize {WORDS}", 2, "denoize"),
        (WORDS, 2, "--o"),
    ],
)
def test_every_refusal_marks_the_job_failed(words, status, cause):
    (FOLDER / "RELION_JOB_EXIT_SUCCESS").touch()
    result = invoke(words)
    assert (result.exit_code, exit_files()) == (status, ["EXIT_FAILURE"])
    assert cause in result.stderr


def test_a_crash_marks_the_job_failed(monkeypatch):
    monkeypatch.setattr("aspire_ace.command.run.fit", lambda *_: 1 / 0)
    assert isinstance(invoke(f"estimate {WORDS}").exception, ZeroDivisionError)
    assert exit_files() == ["EXIT_FAILURE"]


@pytest.mark.parametrize("queued", [True, False])
def test_an_aborted_job_leaves_no_result(monkeypatch, queued):
    def abort_while_writing(*_):
        (FOLDER / "RELION_JOB_ABORT_NOW").touch()
        time.sleep(60)

    monkeypatch.setattr(job, "POLL_SECONDS", 0.01)
    if queued:
        (FOLDER / "RELION_JOB_ABORT_NOW").touch()
    else:
        monkeypatch.setattr(writing, "write_particles", abort_while_writing)
    assert invoke(f"denoise {WORDS}").exit_code == 143
    assert {path.name for path in FOLDER.iterdir()} == {"run.out", "RELION_JOB_EXIT_ABORTED"}
