"""``select`` overrules a run by reason, by class and by micrograph, on planted runs."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import starfile
from click.testing import CliRunner
from particle_files import loop, write_npy
from planted_runs import COUNT, picked_project, plant_run

from aspire_ace.cli import main

ROW = np.arange(COUNT)
# Classes 1 and 2 are the main molecule's, 3 is another's and 4 is junk. Each has every reason.
REASON = np.repeat(["misfit", "empty", "contrast", "edge", "invalid", ""], [4, 4, 4, 8, 4, 36])
CLASS = np.where((ROW >= 16) & (ROW < 24), 0, ROW % 4 + 1)
REASON = np.where((REASON == "") & (CLASS == 4), "class", REASON)
OK, DAMAGED = REASON == "", np.isin(REASON, ["edge", "invalid"])
FLAGS = np.select([OK, np.isin(REASON, ["empty", "invalid"])], ["ok", REASON], "outlier")
NAMES = ["day 1/a.1.mrc", "day 1/b.mrc", "day2/b.mrc", "day2/c,d.mrc", "=e f.mrc", "day2/é.mrc"]
# Their shares of good picks are 0, 0, 0.5, 0.7, 0.8 and 0.7.
MICROGRAPH = ROW // 10
STORED = Path(__file__).parents[1] / "promises"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("overruled")
    project, names = picked_project(folder), np.array(NAMES)[MICROGRAPH]
    project.rows["rlnMicrographName"] = [f'"{name}"' for name in names]
    project.star()
    paths = {"location/micrograph_path": np.char.encode(names, "utf-8")}
    write_npy(folder / "in.cs", project.fields() | paths)
    planted = {"flags": FLAGS, "reasons": REASON, "class_numbers": CLASS, "contrast": ROW / 64}
    for kind in ("star", "cs"):
        plant_run(folder / f"in.{kind}", folder / kind, classes=4, **planted)
        (folder / kind / "classes.csv").write_text("class,molecule\n4,0\n1,1\n2,1\n3,2\n")
        summary = json.loads((folder / kind / "summary.json").read_text())
        summary |= {"junk_classes": [4], "files": [*summary["files"], "classes.csv"]}
        (folder / kind / "summary.json").write_text(json.dumps(summary))
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(runs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(runs, tmp_path / "copy"))


def select(*words, run="star", status=0):
    result = CliRunner().invoke(main, ["select", "-o", f"s.{run}", *words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert Path(f"s.{run}").exists() == (status == 0)
    return result


def assert_keeps(expected, *words, run="star"):
    result = select(*words, run, run=run)
    if run == "cs":
        rows = np.load("s.cs")["blob/idx"].tolist()
    else:
        rows = [int(name[:6]) - 1 for name in starfile.read("s.star")["particles"].rlnImageName]
    assert rows == ROW[expected].tolist()
    return result


@pytest.mark.parametrize("run", ["star", "cs"])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--keep-reasons misfit,empty", OK | (ROW < 8)),
        ("--keep-reasons Misfit, edge", OK | (REASON == "misfit") | (REASON == "edge")),
        ("--keep-reasons all", REASON != "invalid"),
        ("--keep-reasons all --keep-reasons invalid", ROW >= 0),
        ("--keep-reasons empty --drop-classes 1", (OK | (REASON == "empty")) & (CLASS != 1)),
        ("--keep-reasons empty --min-contrast 0.1", OK | (ROW == 7)),
        ("--classes 1", OK & (CLASS == 1)),
        ("--classes 3", ~DAMAGED & (CLASS == 3)),
        ("--classes 4", ~DAMAGED & (CLASS == 4)),
        ("--classes 1 --keep-reasons edge", (OK | DAMAGED) & (CLASS <= 1) & (REASON != "invalid")),
        ("--min-good-share 0.7", OK & (MICROGRAPH >= 3)),
        ("--min-good-share 0.01 --keep-reasons all", ROW >= 24),
        ("--drop-micrographs c,d --drop-micrographs é", OK & np.isin(MICROGRAPH, [2, 4])),
    ],
)
def test_what_each_choice_keeps(run, options, expected):
    assert assert_keeps(expected, *options.split(), run=run).stderr == ""


@pytest.mark.parametrize(
    "words",
    [
        ["1, 2 3"],
        ["1–3"],
        ["1 — 3"],
        ["1−2;3"],
        ["1,2,3,"],
        [",1,,2\n3"],
        ["[1, 2, 3]"],
        ["1..3"],
        ["1 to 3"],
        ["１，２，３"],
        ["1,", "2", "3"],
        ["1", "-", "3"],
    ],
    ids=repr,
)
def test_a_list_of_classes_is_read_as_meant(words):
    assert_keeps((OK & (CLASS < 3)) | (~DAMAGED & (CLASS == 3)), "--classes", *words)


def test_a_run_named_by_a_number_is_not_taken_for_a_class():
    Path("star").rename("2")
    assert "Kept 18 of" in select("--drop-classes=1,", "2").stdout


@pytest.mark.parametrize(
    "value",
    [
        "day2/b.mrc,=e f.mrc",
        "day2/b, =e f,",
        "'day2/b' '=e f'",
        "/data/day2/b.mrc;=e f",
        "=e f,/data/day2/b.mrc",
        r"C:\day2\b.mrc,./=e f.mrc",
    ],
)
def test_a_name_may_lack_its_folder_and_extension(value):
    assert_keeps(OK & np.isin(MICROGRAPH, [3, 5]), "--drop-micrographs", value)


def test_the_path_of_a_micrograph_that_exists_is_a_name():
    Path("day2").mkdir()
    Path("day2/b.mrc").write_bytes(bytes(1024))
    assert_keeps(OK & (MICROGRAPH != 2), "--drop-micrographs", "day2/b.mrc")


LISTS = {
    "lines": "day2/c,d.mrc\n=e f.mrc\né\n".encode(),
    "Notepad": "\ufeff# bad ones\r\n\r\n c,d \r\n=e f\r\né".encode(),
    "PowerShell": '"c,d.mrc"\r\n"=e f.mrc"\r\n"é.mrc"\r\n'.encode("utf-16"),
    "one line": '"c,d", "=e f", a.1 é'.encode(),
    "our table": 'micrograph,ok\n"day2/c,d.mrc",7\n\'=e f.mrc,8\nday2/é.mrc,7\n,\n'.encode(),
    "Excel": "micrograph;ok\r\nday2/c,d.mrc;7\r\n'=e f.mrc;8\r\nday2/é.mrc;7\r\n".encode("cp1252"),
    "RELION": (
        loop("optics", {"rlnOpticsGroup": 1})
        + loop("micrographs", {"rlnDefocusU": 1, "rlnMicrographName": ["c,d", '"=e f"', "é.mrc"]})
    ).encode(),
}


@pytest.mark.parametrize("kind", LISTS)
def test_a_file_of_names(kind):
    Path("bad, all.txt").write_bytes(LISTS[kind])
    assert_keeps(OK & (MICROGRAPH == 2), "--drop-micrographs", "bad, all.txt")


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("--drop-micrographs b", 1, "'b' fits 2 micrographs of the run in star, such as 'day 1/b"),
        ("--drop-micrographs é,a", 1, "is named 'a'"),
        ("--drop-micrographs day3/b.mrc", 1, "is named 'day3/b.mrc'"),
        ("--drop-micrographs absent.txt", 1, "no file of that name"),
        ("--drop-micrographs list.txt", 1, "'z'. That name is from the file list.txt"),
        ("--drop-micrographs Extract/a.mrcs", 1, "nor a text file"),
        ("--drop-micrographs=", 1, "is named ''"),
        ("--keep-reasons misfits", 2, "'misfit'"),
        ("--keep-reasons ,", 2, "'misfit'"),
        ("--min-good-share 50", 2, "--min-good-share"),
        ("--classes 1.5", 2, "such as 1-3,7"),
        ("--classes 1:3", 2, "such as 1-3,7"),
        ("--classes 2-", 2, "such as 1-3,7"),
    ],
)
def test_a_wrong_choice_names_its_cause(words, status, cause):
    Path("list.txt").write_text("a.1\nz\n")
    assert cause in select("star", *words.split(), status=status).stderr


@pytest.mark.parametrize("option", ["--drop-micrographs=a", "--min-good-share=0.5"])
def test_picks_without_micrographs(option):
    project = picked_project("bare")
    del project.rows["rlnMicrographName"]
    plant_run(project.star(), "bare/run")
    assert "name no micrographs" in select("bare/run", option, status=1).stderr


def test_a_lost_table_of_classes_is_reported():
    Path("star/classes.csv").unlink()
    expected = (OK & (CLASS == 3)) | (~DAMAGED & (CLASS == 4))
    assert "classes.csv cannot be read" in assert_keeps(expected, "--classes", "3,4").stderr


def test_duplicates_do_not_come_back_in_silence():
    reasons = np.where(ROW == 0, "duplicate", REASON)
    plant_run("in.star", "star", flags=FLAGS, reasons=reasons)
    warning = assert_keeps(REASON != "invalid", "--keep-reasons", "all").stderr
    assert "1 flagged duplicate" in warning


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_run_of_an_earlier_release_works_or_says_what_it_lacks(release):
    shutil.copytree(STORED / f"results-{release}" / "star", "old")
    assert "did not store each pick's reason" in (
        select("old", "--keep-reasons", "misfit", status=1).stderr
    )
    table = starfile.read("old/particles.star")["particles"]
    ok, names = table.aceFlag == "ok", table.rlnMicrographName
    for options, expected in {
        "--keep-reasons all": table.aceFlag != "invalid",
        "--keep-reasons empty": ok | (table.aceFlag == "empty"),
        "--drop-micrographs a,b": ok & (names != "Movies/a,b.mrc"),
        "--min-good-share 1": ok.groupby(names).transform("all"),
    }.items():
        select("old", "--overwrite", *options.split())
        kept = starfile.read("s.star")["particles"]
        assert list(kept.rlnImageName) == list(table.rlnImageName[expected])
