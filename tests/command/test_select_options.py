"""``select`` by class and quality, with shifts, and as a job, on planted runs."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import starfile
from particle_files import write_mrc, write_npy
from planted_runs import COUNT, invoke, picked_project, plant_run

from aspire_ace.io.opening.particles import read_particles

ROW = np.arange(COUNT)
# Class 4 is junk. Rows 0 and 1 are empty, and rows 2 and 3 have a fault of their own.
CLASS = np.where(ROW < 2, 0, ROW % 4 + 1)
REASON = np.select([ROW < 2, ROW < 4, CLASS == 4], ["empty", "contrast", "class"], "")
OK, QUALITY, CONTRAST = REASON == "", ROW / 64, 0.5 + ROW / 64
SHIFTS = np.random.default_rng(0).uniform(-3, 3, (COUNT, 2))
PLANTED = {
    "flags": np.select([OK, ROW < 2], ["ok", "empty"], "outlier"),
    "contrast": CONTRAST,
    "class_numbers": CLASS,
    "reasons": REASON,
    "quality": QUALITY,
    "shifts": SHIFTS,
    "classes": 5,
}
STORED = Path(__file__).parents[1] / "promises"
KINDS = pytest.mark.parametrize("kind", ["star", "cs"])


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return picked_project(tmp_path)


def plant(project, kind="star", fields=None, folder="run", **more):
    project.star()
    write_npy(Path("in.cs"), project.fields() | (fields or {}))
    plant_run(f"in.{kind}", folder, **PLANTED | more)
    summary = Path(folder, "summary.json")
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"junk_classes": [4]}))


def rows(path):
    return list(starfile.read(path, always_dict=True).values())[-1]


def selected(path):
    if str(path).endswith(".cs"):
        return np.load(path)["blob/idx"].tolist()
    return [int(name[:6]) - 1 for name in rows(path).rlnImageName]


@KINDS
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", OK),
        ("--classes 1-2", OK & (CLASS <= 2)),
        ("--classes 3,4,5", (CLASS >= 3) & (ROW >= 3)),
        ("--classes 1 --classes 3", OK & (CLASS % 2 == 1)),
        ("--drop-classes 1,3", OK & (CLASS == 2)),
        ("--classes 2-4 --drop-classes 3", (CLASS % 2 == 0) & (ROW >= 3)),
        ("--min-quality 0.25", OK & (ROW >= 16)),
        ("--classes 4 --min-quality 0.25 --max-contrast 1", np.isin(ROW, [19, 23, 27, 31])),
    ],
)
def test_classes_and_quality(project, kind, options, expected):
    plant(project, kind)
    result = invoke(f"select run -o s.{kind} {options}")
    assert selected(f"s.{kind}") == ROW[expected].tolist()
    assert f"Kept {expected.sum()} of {COUNT}" in result.stdout


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ("--classes 6", 1, "class 6, but the classes of the run in run are numbered from 1 to 5"),
        ("--classes 0-2", 1, "class 0"),
        ("--drop-classes 1-999999999", 1, "class 999999999"),
        ("--classes 3-1", 2, "such as 1-3,7"),
        ("--classes ,", 2, "such as 1-3,7"),
        ("--drop-classes top", 2, "such as 1-3,7"),
        ("--min-quality 50", 2, "--min-quality"),
        ("--like in.star --in_parts in.star", 2, "one of"),
    ],
)
def test_wrong_options(project, options, status, cause):
    plant(project)
    assert cause in invoke(f"select run -o s.star {options}", status).stderr
    assert not Path("s.star").exists()


def test_a_run_of_the_papers_methods_has_no_classes_and_no_shifts(project):
    plant(project, method="gs", classes=0)
    assert "has no classes" in invoke("select run -o s.star --drop-classes 1", 1).stderr
    assert "has no shifts" in invoke("select run -o s.star --centre", 1).stderr


@pytest.mark.parametrize(("release", "kind"), [("0.1.0", "cs"), ("0.2.0", "star")])
@pytest.mark.parametrize(
    "option", ["--classes 1", "--drop-classes 1", "--min-quality 0", "--centre"]
)
def test_a_run_of_an_earlier_release_says_what_it_lacks(
    tmp_path, monkeypatch, release, kind, option
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(STORED / f"results-{release}" / kind, "run")
    assert "earlier release" in invoke(f"select run -o s.{kind} {option}", 1).stderr


@pytest.mark.parametrize("refined", [False, True])
@pytest.mark.parametrize("layout", ["3.0", "3.1", "3.1 with both"])
def test_centre_replaces_the_origins_of_a_star_file(project, layout, refined):
    in_pixels = ["rlnOriginX", "rlnOriginY"] * (layout != "3.1")
    in_angstrom = ["rlnOriginXAngst", "rlnOriginYAngst"] * (layout != "3.0")
    if layout == "3.0":
        project.rows, project.optics = project.rows | project.optics, {}
    if refined or layout == "3.1 with both":
        project.rows |= dict.fromkeys(in_pixels + in_angstrom, 1.5)
    project.rows |= {"rlnAngleRot": 10.0 * refined, "rlnAngleTilt": 0.0, "rlnAnglePsi": 70.0}
    plant(project)
    assert ("refined origins" in invoke("select run -o s.star --centre").stderr) == refined
    table = rows("s.star")
    assert set(table.filter(like="Origin")) == {*in_pixels, *in_angstrom}
    for labels, expected in ((in_pixels, SHIFTS), (in_angstrom, 2 * SHIFTS)):
        if labels:
            np.testing.assert_allclose(table[labels], expected[OK], atol=1e-5)
    assert (table.rlnAnglePsi == 70).all()


@pytest.mark.parametrize("earlier", [None, "alignments2D", "alignments3D"])
def test_centre_fills_the_2d_alignments_of_a_cs_file(project, earlier):
    given = {"shift": np.ones((COUNT, 2), "f4"), "psize_A": np.float32(6), "pose": np.float32(1)}
    plant(project, "cs", {f"{earlier}/{name}": v for name, v in given.items() if earlier})
    assert ("3-D" in invoke("select run -o s.cs --centre").stderr) == (earlier == "alignments3D")
    table = np.load("s.cs")
    shifts = table["alignments2D/shift"] * table["alignments2D/psize_A"][:, None]
    np.testing.assert_allclose(shifts, 2 * SHIFTS[OK], atol=1e-5)
    assert (table["alignments2D/pose"] == (earlier == "alignments2D")).all()
    assert "particle.alignments2D" in Path("s.csg").read_text()
    if earlier == "alignments3D":
        assert (table["alignments3D/shift"] == 1).all()


@pytest.mark.parametrize("case", ["mixed sizes", "nearly one size", "corrected", "binned since"])
def test_centre_gives_back_origins_that_the_run_left_alone(project, case):
    """Whatever grid the run worked on, its shifts must come back in the file's own Å."""
    origins = {"rlnOriginXAngst": SHIFTS[:, 0], "rlnOriginYAngst": SHIFTS[:, 1]}
    project.rows |= origins | {"rlnOpticsGroup": 1 + ROW % 2}
    project.optics |= {"rlnOpticsGroup": [1, 2], "rlnOpticsGroupName": ["a", "b"]}
    if case == "mixed sizes":
        write_mrc(Path("Extract/b.mrcs"), np.zeros((COUNT, 24, 24), "f4"))
        project.rows["rlnImageName"] = [f"{i + 1}@Extract/{'ab'[i % 2]}.mrcs" for i in ROW]
        project.optics |= {"rlnImageSize": [8, 24], "rlnImagePixelSize": [2, 0.7]}
    elif case == "nearly one size":
        project.optics["rlnImagePixelSize"] = [2, 2.03]
    elif case == "binned since":
        project.optics |= {"rlnImageSize": 16, "rlnImagePixelSize": 1}
    pixel_size = 2.2 if case in ("corrected", "binned since") else None
    shifts = read_particles(project.star(), pixel_size=pixel_size).dataset.shifts
    plant(project, shifts=shifts, pixel_size=pixel_size)
    invoke("select run -o s.star --centre")
    np.testing.assert_allclose(rows("s.star")[list(origins)], SHIFTS[OK], atol=1e-5)


@pytest.mark.parametrize("given", ["its table", "restored", "raw", "the folder too"])
def test_as_an_external_job(project, given):
    plant(project, folder="External/job010")
    plant(project, folder="External/job005", contrast=CONTRAST + 0.001)
    name = "denoised" if given == "restored" else "particles"
    blocks = starfile.read(f"External/job010/{name}.star")
    table = blocks["particles"].replace("@denoised", "@External/job010/denoised", regex=True)
    Path("Select/job012").mkdir(parents=True)
    starfile.write(blocks | {"particles": table[:30]}, "Select/job012/particles.star")
    source = "External/job010" if given == "its table" else "Select/job012"
    words = "select External/job010" if given == "the folder too" else "select"
    words += f" --o External/job013/ --in_parts {source}/particles.star --j 1"
    for dropped in (1, 2):  # A scheme runs the job again.
        assert invoke(f"{words} --drop-classes {dropped}").stderr == ""
        expected = OK & (dropped != CLASS) & ((COUNT if given == "its table" else 30) > ROW)
        nodes = rows("External/job013/RELION_OUTPUT_NODES.star")
        assert selected(*nodes.rlnPipeLineNodeName) == ROW[expected].tolist()
        assert Path("External/job013/RELION_JOB_EXIT_SUCCESS").exists()
    invoke(f"{words} --classes 9", 1)
    assert [p.name for p in Path().rglob("RELION_JOB_*")] == ["RELION_JOB_EXIT_FAILURE"]


def test_a_job_asks_for_the_run_that_it_cannot_find(project):
    plant(project, folder="External/job010")
    assert "Name the run's folder" in invoke("select --o Job --in_parts in.star", 1).stderr
    assert "Input particles" in invoke("select --o Job", 2).stderr


@KINDS
def test_an_empty_selection_replaces_nothing(project, kind):
    plant(project, kind)
    invoke(f"select run -o s.{kind}")
    message = invoke(f"select run -o s.{kind} --min-contrast 9 --overwrite", 1).stderr
    assert "No particle is kept" in message
    assert "from 0.562 to 1.41" in message
    assert selected(f"s.{kind}") == ROW[OK].tolist()
    assert "No particle is kept" in invoke(f"select run -o new.{kind} --min-contrast 9").stderr


@pytest.mark.parametrize("fault", ["rows", "a value", "swapped", "flags", "restored"])
def test_a_table_that_is_not_the_runs_is_refused(project, fault):
    plant(project)
    plant(project, folder="other", contrast=CONTRAST + 0.01)
    path = Path("run/particles.star")
    text = path.read_text().rstrip()
    if fault == "rows":
        path.write_text("".join(text.splitlines(True)[:-5]))
    elif fault == "a value":
        path.write_text(text[:-2])
    elif fault == "flags":
        path.write_text(text.replace(" empty ", " ok ") + "\n")
    else:
        shutil.copy(f"other/{'particles' if fault == 'swapped' else 'denoised'}.star", "run")
    assert "changed" in invoke("select run -o s.star --like in.star", 1).stderr


def test_the_restored_table_does_not_pass_for_the_raw_one(project):
    plant(project)
    shutil.copy("run/denoised.star", "run/particles.star")
    assert "in place of the raw ones" in invoke("select run -o s.star", 1).stderr


def test_paths_may_be_mended_and_the_csv_sorted_or_deleted(project):
    plant(project)
    table, listed = Path("run/particles.star"), Path("run/contrast.csv")
    table.write_text(table.read_text().replace("@Extract", "@Moved"))
    header, *lines = listed.read_text().splitlines(True)
    listed.write_text(header + "".join(lines[::-1]))
    invoke("select run -o s.star --classes 1")
    listed.unlink()
    invoke("select run -o t.star --classes 1")
    assert selected("s.star") == selected("t.star") == ROW[OK & (CLASS == 1)].tolist()


@pytest.mark.parametrize("stored", ["now", "by an earlier release"])
def test_the_paths_of_an_export_hold_from_where_it_is_written(project, stored):
    Path("Extract/m.mrc").touch()
    paths = {"blob/path": b">Extract/a.mrcs", "location/micrograph_path": b">Extract/m.mrc"}
    plant(project, "cs", paths)
    if stored != "now":
        table = np.load("run/particles.cs")
        write_npy(Path("run/particles.cs"), {n: table[n] for n in table.dtype.names} | paths)
    invoke("select run -o deep/down/s.cs")
    invoke("select run -o s.cs")
    for file in ("deep/down/s.cs", "s.cs", "run/particles.cs")[: 2 + (stored == "now")]:
        for field, target in paths.items():
            (path,) = set(np.load(file)[field])
            assert path.startswith(b">")
            assert (Path(file).parent / path[1:].decode()).samefile(target[1:].decode())
    Path("run").rename("deep/down/run")
    assert read_particles("deep/down/run/particles.cs").stack_files[0].samefile(project.stack)
