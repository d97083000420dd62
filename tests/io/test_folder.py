"""Results change as one set, and inputs never do."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import pytest

from aspire_ace.errors import InputError
from aspire_ace.io.folder import WORK_FOLDER, result_folder

OLD = ["contrast.csv", "denoised_2.mrcs", "summary.json"]
NEW = ["contrast.csv", "kept.star", "summary.json"]

# Kills itself just before its nth operation on files.
DOOMED_RUN = f"""
import itertools, json, os, signal, sys
from pathlib import Path
from aspire_ace.io.folder import result_folder

steps = itertools.count()

def kill(event, arguments):
    changes = event in ("os.rename", "os.mkdir", "os.remove", "os.rmdir")
    if changes and next(steps) == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill)
with result_folder(Path(sys.argv[1]), {NEW}, overwrite=True) as folder:
    for name in folder.names:
        (folder.staging / name).write_text(json.dumps({{"run": "new", "files": {NEW}}}))
    folder.commit()
"""


def write(path, names, run, **options):
    with result_folder(path, names, **options) as folder:
        for name in names:
            (folder.staging / name).write_text(json.dumps({"run": run, "files": names}))
        folder.commit()


def runs(path):
    """The run that wrote each file of a folder."""
    return {file.name: json.loads(file.read_text())["run"] for file in path.glob("[!.]*")}


def test_a_kill_at_any_step_leaves_one_whole_set(tmp_path):
    old, new, outcomes = dict.fromkeys(OLD, "old"), dict.fromkeys(NEW, "new"), set()
    for step in itertools.count():
        path = tmp_path / str(step)
        write(path, OLD, "old")
        status = subprocess.run([sys.executable, "-c", DOOMED_RUN, path, str(step)]).returncode
        left = runs(path)
        assert len(set(left.values())) <= 1
        assert "summary.json" not in left or left in (old, new)
        outcomes.add("new" if left == new else "old" if left == old else "between")
        # Even a run that is refused tidies up.
        with pytest.raises(InputError, match="--overwrite"):
            write(path, NEW, "third")
        assert runs(path) == (new if left == new else old)
        assert not (path / WORK_FOLDER).exists()
        if status == 0:
            break
        assert status == -9
    assert outcomes == {"old", "between", "new"}


@pytest.mark.parametrize("step", range(7))
def test_ctrl_c_among_the_moves_restores_the_earlier_set(tmp_path, monkeypatch, step):
    write(tmp_path, OLD, "old")
    steps, replace = itertools.count(), Path.replace

    def interrupted(source, target):
        if next(steps) == step:
            raise KeyboardInterrupt
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, NEW, "new", overwrite=True)
    assert runs(tmp_path) == dict.fromkeys(OLD, "old")
    assert not (tmp_path / WORK_FOLDER).exists()


def test_overwriting_drops_stale_results_and_nothing_else(tmp_path):
    write(tmp_path, OLD, "old")
    for name in ("particles.cs", "notes.txt"):
        (tmp_path / name).write_text('{"run": "user"}')
    write(tmp_path, NEW, "new", overwrite=True)
    assert runs(tmp_path) == dict.fromkeys(NEW, "new") | {
        "particles.cs": "user",
        "notes.txt": "user",
    }


@pytest.mark.parametrize("name", ["contrast.csv", "denoised_2.mrcs"])
def test_an_input_is_never_replaced_or_dropped(tmp_path, name):
    write(tmp_path / "out", OLD, "old")
    (tmp_path / "link").symlink_to(tmp_path / "out" / name)
    with pytest.raises(InputError, match=f"replace .*{name}, which is an input"):
        write(tmp_path / "out", NEW, "new", inputs=[tmp_path / "link"], overwrite=True)
    assert runs(tmp_path / "out") == dict.fromkeys(OLD, "old")


def test_a_link_among_the_results_is_not_written_through(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/contrast.csv").symlink_to(tmp_path / "outside")
    write(tmp_path / "out", NEW, "new", overwrite=True)
    assert not (tmp_path / "outside").exists()


def test_a_file_that_is_omitted_takes_only_its_stale_self_away(tmp_path):
    names = ["classes.mrcs", "kept.star", "summary.json"]
    write(tmp_path, ["classes.mrcs", "summary.json"], "old")
    (tmp_path / "kept.star").write_text('{"run": "user"}')
    with result_folder(tmp_path, names, overwrite=True) as folder:
        folder.omit("classes.mrcs")
        folder.omit("kept.star")
        (folder.staging / "summary.json").write_text('{"run": "new"}')
        assert folder.commit() == [tmp_path / "summary.json"]
    assert runs(tmp_path) == {"kept.star": "user", "summary.json": "new"}


def test_a_rerun_deletes_no_model(tmp_path):
    with_model = ["model.npz", *NEW]
    for names, run in ((with_model, "first"), (with_model, "first"), (NEW, "second")):
        write(tmp_path, names, run, rerun=True)
    assert runs(tmp_path) == dict.fromkeys(NEW, "second") | {"model.npz": "first"}
    write(tmp_path, with_model, "third", rerun=True)
    write(tmp_path, with_model, "fourth", rerun=True, overwrite=True)
    earlier = {"model_1.npz": "first", "model_2.npz": "third"}
    assert runs(tmp_path) == dict.fromkeys(with_model, "fourth") | earlier


@pytest.mark.parametrize("name", ["model.npz", "kept.star", "summary.json"])
def test_a_rerun_replaces_no_file_of_the_user(tmp_path, name):
    (tmp_path / name).write_text('{"run": "user"}')
    with pytest.raises(InputError, match=f"holds {name}, which no earlier run"):
        write(tmp_path, ["model.npz", *NEW], "new", rerun=True)
    assert runs(tmp_path) == {name: "user"}


def test_two_runs_cannot_share_a_folder(tmp_path):
    with result_folder(tmp_path, NEW) as first:
        with pytest.raises(InputError, match="Another run"):
            write(tmp_path, NEW, "second", overwrite=True)
        assert first.staging.is_dir()


def test_a_failed_run_leaves_no_folder(tmp_path):
    with pytest.raises(InputError, match="GB free"), result_folder(tmp_path / "a/b", NEW) as folder:
        folder.require_space(10**18)
    assert not list(tmp_path.iterdir())


def test_folders_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="not a folder"):
        write(tmp_path / "file/out", NEW, "new")

    # Permissions do not stop the root user, who may be running the tests.
    def denied(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "mkdir", denied)
    with pytest.raises(InputError, match=r"Cannot write.*Permission denied"):
        write(tmp_path, NEW, "new")
