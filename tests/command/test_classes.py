"""The class files of a run, from a planted result. test_views.py has RELION check a real fit."""

import json
import shutil
import subprocess
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile
from particle_files import loop, write_npy
from report.planted_run import COUNT, MIRRORED, NUMBERS, planted_project, write_run

from aspire_ace.command.job import ExternalJob


@pytest.fixture(autouse=True)
def in_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tables_of_classes(tmp_path):
    project = planted_project(tmp_path)
    project.rows |= {"rlnClassNumber": 9, "rlnAngleTilt": 70.0}
    write_run(project.star(), "my run")
    assert Path("my run/classes.csv").read_text().splitlines() == [
        "class,particles,resolution,score,junk,molecule,view",
        "1,15,10,0.75,0,1,1",
        "2,16,11,0.75,0,1,1",
        "3,16,12,0.25,1,0,0",
        "4,0,,0.75,0,1,1",
    ]
    summary = json.loads(Path("my run/summary.json").read_text())
    assert (summary["junk_classes"], summary["mean_contrast"]) == ([3], 1)
    assert {k: n for k, n in summary["reasons"].items() if n} == {
        "class": 16,
        "empty": 1,
        "outlier": 1,
    }
    picks = starfile.read("my run/classes_data.star")["particles"]
    assert list(picks.rlnImageName) == project.rows["rlnImageName"][2:]
    assert list(picks.rlnClassNumber) == list(NUMBERS + 4 * MIRRORED)[2:]
    assert not picks.rlnAngleTilt.any()
    assert set(starfile.read("my run/particles.star")["particles"].rlnClassNumber) == {9}

    optimiser = starfile.read("my run/classes_optimiser.star")
    model = starfile.read(optimiser["rlnModelStarFile"])
    classes, groups = model["model_classes"], model["model_groups"]
    assert len(classes) == model["model_general"]["rlnNrClasses"] == 8
    assert classes.rlnReferenceImage[5] == "000002@my run/classes_mirrored.mrcs"
    shares = [np.mean(picks.rlnClassNumber == k) for k in range(1, 9)]
    assert list(classes.rlnClassDistribution) == pytest.approx(shares, abs=1e-6)
    assert list(classes.rlnEstimatedResolution) == [10, 11, 12, 999] * 2
    by_group = picks.groupby("rlnGroupNumber").rlnMicrographName
    assert list(by_group.nunique()) == [1, 1, 1]
    assert list(by_group.size()) == list(groups.rlnGroupNrParticles)


@pytest.mark.skipif(not shutil.which("relion_stack_create"), reason="no RELION on PATH")
@pytest.mark.parametrize("case", ["even box", "odd box", "corrected pixel size", "RELION 3.0"])
def test_relion_turns_every_pick_onto_its_class(tmp_path, case):
    project = planted_project(tmp_path, 33 if case == "odd box" else 32)
    text = None
    if case == "RELION 3.0":
        old = {"rlnDetectorPixelSize": 2.0, "rlnMagnification": 1e4}
        rows = project.rows | project.optics | old | {"rlnOriginX": 1.0, "rlnOriginY": 1.0}
        rows = {k: v for k, v in rows.items() if k not in ("rlnImagePixelSize", "rlnOpticsGroup")}
        text = loop("", rows).replace("# version 30001", "")
    write_run(project.star(text), "out", pixel_size=3.0 if "corrected" in case else None)
    command = "relion_stack_create --i out/classes_data.star --o turned --apply_transformation"
    subprocess.run(command.split(), check=True, capture_output=True, timeout=60)
    references = starfile.read("out/classes_model.star")["model_classes"].rlnReferenceImage
    numbers = starfile.read("turned.star")["particles"].rlnClassNumber
    assert set(numbers) == {1, 2, 3, 5, 6, 7}
    for image, number in zip(mrcfile.read("turned.mrcs"), numbers, strict=True):
        place, stack = references[number - 1].split("@")
        reference = mrcfile.read(stack)[int(place) - 1]
        # RELION interpolates linearly, which blurs.
        assert np.linalg.norm(image - reference) < 0.05 * np.linalg.norm(reference)


def test_results_outside_the_project_are_named_by_their_whole_path(tmp_path):
    write_run(planted_project(tmp_path / "project").star(), "out")
    classes = starfile.read("out/classes_model.star")["model_classes"]
    assert classes.rlnReferenceImage[0] == f"000001@{tmp_path}/out/classes.mrcs"


@pytest.mark.parametrize("case", ["cryoSPARC", "no pick in a class"])
def test_relions_files_are_left_out_where_it_could_not_open_them(tmp_path, case):
    project = planted_project(tmp_path)
    if case == "cryoSPARC":
        fields = project.fields() | {"location/micrograph_path": b"a.mrc"}
        write_run(write_npy(tmp_path / "in.cs", fields), "out")
    else:
        write_run(project.star(), "out", ["empty"] * COUNT, 0 * NUMBERS)
    listed = json.loads(Path("out/summary.json").read_text())["files"]
    assert {file.name for file in Path("out").iterdir()} == set(listed)
    assert [name for name in listed if "classes" in name] == ["classes.mrcs", "classes.csv"]


@pytest.mark.parametrize(
    ("particles", "optimiser"),
    [
        ("ParticlesData.star.relion", "ProcessData.star.relion.optimiser"),
        ("ParticleGroupMetadata.star.relion", "OptimiserData.star.relion"),
    ],
    ids=["RELION 4", "RELION 5"],
)
def test_the_job_offers_the_classes_to_subset_selection(tmp_path, particles, optimiser):
    Path("default_pipeline.star").write_text(f"in.star {particles}\n")
    files = write_run(planted_project(tmp_path).star(), "job", external_job=True)
    ExternalJob(Path("job")).succeed([file for file in files if file.suffix == ".star"])
    assert starfile.read("job/RELION_OUTPUT_NODES.star").values.tolist()[2:] == [
        ["job/classes_data.star", 3, particles],
        ["job/classes_model.star", 8, optimiser],
        ["job/classes_optimiser.star", 9, optimiser],
    ]
