"""The files by which an External job talks to RELION. test_pipeline.py has RELION read them."""

import os
import shutil
import time
from pathlib import Path

import pytest
import starfile
from click.testing import CliRunner
from planted_runs import plant_run

from aspire_ace.cli import main
from aspire_ace.command import job
from aspire_ace.io.results import tables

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


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.name != job.FAILURE}


SELECT = f"select run --o {FOLDER}"
COMMANDS = pytest.mark.parametrize("words", [f"estimate {WORDS}", f"denoise {WORDS}", SELECT])


@COMMANDS
@pytest.mark.parametrize("after_ours", [False, True])
def test_a_users_own_file_is_replaced_only_with_overwrite(words, after_ours):
    plant_run("in.star", "run")
    if after_ours:
        assert invoke(words).exit_code == 0
        (FOLDER / job.SUCCESS).unlink()
        for file in FOLDER.iterdir():
            os.utime(file, (1e9, 1e9))
    shutil.copy("run/particles.star", FOLDER)
    before, result = contents(FOLDER), invoke(words)
    assert (result.exit_code, contents(FOLDER)) == (1, before)
    assert "holds particles.star, which no earlier run" in result.stderr
    assert invoke(f"{words} --overwrite").exit_code == 0


def test_select_spares_another_runs_table():
    plant_run("in.star", "run")
    invoke(f"estimate {WORDS}")
    before = (FOLDER / "particles.star").read_bytes()
    assert (invoke(SELECT).exit_code, (FOLDER / "particles.star").read_bytes()) == (1, before)


def test_select_makes_no_folder_with_the_name_of_a_file():
    assert "-o" in invoke("select run --o good.star").stderr
    assert not Path("good.star").exists()


@COMMANDS
@pytest.mark.parametrize(("option", "exit_file"), [("fn_exe", job.SUCCESS), ("do_norm", "note")])
def test_another_job_of_relion_keeps_even_its_exit_file(words, option, exit_file):
    (FOLDER / "job.star").write_text(f"{option} value")
    (FOLDER / exit_file).touch()
    before, result = sorted(FOLDER.iterdir()), invoke(words)
    assert (result.exit_code, sorted(FOLDER.iterdir())) == (1, before)
    assert "another job" in result.stderr


@pytest.mark.parametrize("words", [f"estimate {WORDS}", SELECT])
def test_a_job_reruns_in_a_project_that_was_copied_without_dates(words):
    plant_run("in.star", "run")
    (FOLDER / "job.star").write_text("fn_exe aspire-ace")
    invoke(words)
    os.utime(FOLDER / "particles.star", (time.time() + 60,) * 2)
    assert invoke(words).exit_code == 0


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
        monkeypatch.setattr(tables, "write_particles", abort_while_writing)
    assert invoke(f"denoise {WORDS}").exit_code == 143
    assert {path.name for path in FOLDER.iterdir()} == {"run.out", "RELION_JOB_EXIT_ABORTED"}
