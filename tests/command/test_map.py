"""``map`` around a planted fit and a planted map: which picks it takes, and what it writes."""

import json
import os
import shlex
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import mrcfile
import numpy as np
import pytest
import starfile
from particle_files import write_mrc, write_npy
from planted_runs import invoke
from report.planted import estimate_of, with_classes
from report.planted_map import SPOTS, correlation, picks_of, planted_map, spots_at
from report.planted_run import COUNT, FLAGS, NUMBERS, planted_project
from scipy.spatial.transform import Rotation

from aspire_ace.command import map as command
from aspire_ace.command import map_input, writing
from aspire_ace.errors import InputError

ROWS = np.arange(COUNT)
OK = (np.array(FLAGS) == "ok") & (NUMBERS != 3)
MAP_FILES = ["map.mrc", "half1.mrc", "half2.mrc", "posed.star"]
CONTRAST = np.random.default_rng(0).uniform(0.5, 1.5, COUNT)
needs_relion = pytest.mark.skipif(not shutil.which("relion_project"), reason="no RELION on PATH")


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    project = planted_project(tmp_path)
    project.rows["rlnMyNote"] = [f"note{row}" for row in ROWS]
    project.star()
    return project


@pytest.fixture(autouse=True)
def engine(monkeypatch):
    """Stands in for the mathematics, and records how it was called."""
    engine = SimpleNamespace(fields={}, polarity=1, numbers=NUMBERS)

    def apply(model, dataset, options):
        count, side = len(dataset), dataset.box * dataset.pixel_size
        engine.model, engine.dataset, engine.options = model, dataset, options
        sizes = {"pixel_size": dataset.pixel_size, "frequencies": np.arange(17) / side}
        estimate = estimate_of(CONTRAST[:count], FLAGS[:count], **sizes)
        estimate = with_classes(estimate, engine.numbers[:count], np.ones((4, 16, 16)), junk=[3])
        return SimpleNamespace(
            estimate=replace(estimate, _quantiles=lambda _: np.ones((2, count))),
            dataset=dataset,
            model=model or "learnt",
            polarity=engine.polarity,
            restore=lambda rows, **_: np.ones((len(rows), 16, 16)),
        )

    def make_map(fitted, chosen, *, symmetry, molecule):
        if molecule > 2:
            raise InputError("There is no such molecule.")
        grid, classes = (engine.dataset.box, engine.dataset.pixel_size), np.ones((4, 16, 16))
        fields = {"symmetry": symmetry} | engine.fields
        engine.found = planted_map(np.flatnonzero(chosen), *grid, classes, **fields)
        return engine.found

    monkeypatch.setattr("aspire_ace.command.run.fit", lambda *arguments: apply(None, *arguments))
    monkeypatch.setattr("aspire_ace.command.run.apply", apply)
    monkeypatch.setattr(command, "make_map", make_map)
    monkeypatch.setattr(writing, "write_model", Path.write_text)
    monkeypatch.setattr(map_input, "read_model", Path.read_text)
    return engine


def posed(folder="out"):
    return starfile.read(f"{folder}/posed.star")["particles"]


def rows_of(table):
    return [int(name[:6]) - 1 for name in table.rlnImageName]


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def contents(folder="out"):
    return {f.name: (f.read_bytes(), f.stat().st_mtime_ns) for f in Path(folder).iterdir()}


def without_map(folder="out"):
    """Leave the run as ``estimate`` writes it."""
    stored = summary(folder)
    stored["files"] = [name for name in stored["files"] if name not in MAP_FILES]
    del stored["map"]
    Path(folder, "summary.json").write_text(json.dumps(stored))
    for name in MAP_FILES:
        Path(folder, name).unlink()


def test_raw_picks_give_a_whole_run_with_its_map(project, engine):
    told = invoke("map in.star -o out --seed 4 --drop-classes 2 --min-contrast 0.7").stdout
    table, stored = posed(), summary()
    assert rows_of(table) == list(ROWS[OK & (NUMBERS != 2) & (CONTRAST >= 0.7)])
    assert list(table.rlnMyNote) == [f"note{row}" for row in rows_of(table)]
    assert list(table.rlnRandomSubset) == list(engine.found.subsets)
    assert set(table.aceFlag) == {"ok"}
    assert engine.options.seed == 4
    assert sorted(stored["files"]) == sorted(contents())
    assert {*MAP_FILES, "kept.star", "model.npz"} <= set(contents())
    figures = {"resolution": 12.5, "trusted": True, "symmetry": "C1", "symmetry_found": "C1"}
    assert (figures | {"coverage": 0.97}).items() <= stored["map"].items()
    for name, scale in zip(MAP_FILES, (1, 0.5, 1.5), strict=False):
        with mrcfile.open(f"out/{name}") as file:
            assert (file.is_volume(), file.data.dtype, file.voxel_size.x) == (True, "f4", 2)
            np.testing.assert_array_equal(file.data, np.float32(scale) * engine.found.density)
    for words in ("reaches 12.5 Å, and is trusted", "hand is unknown", "--ref out/map.mrc"):
        assert words in told
    assert Path("out/report.html").read_text().count('id="map-canvas"') == 1

    invoke(shlex.join([*stored["command"][1:], "--overwrite"]))
    assert posed().equals(table)


def test_a_map_joins_a_run_and_changes_none_of_its_results(project, engine):
    invoke("map in.star -o out --phase-flipped")
    without_map()
    before, stored = contents(), summary()
    engine.numbers = np.roll(NUMBERS, 1)  # The stored classes decide, not those of a new pass.
    assert "--ctf_phase_flipped" in invoke("map out -o out --classes 1,3").stdout
    assert rows_of(posed()) == list(ROWS[(OK & (NUMBERS == 1)) | (NUMBERS == 3)])
    assert engine.model == "learnt"
    assert engine.dataset.transfer.phase_flipped.all()
    changed = {name for name, content in contents().items() if before.get(name) != content}
    assert changed == {*MAP_FILES, "report.html", "summary.json"}
    assert set(summary()["files"]) == set(contents())
    assert {key for key, value in summary().items() if stored.get(key) != value} == {"map", "files"}

    assert "already holds map.mrc" in invoke("map out -o out", 1).stderr
    engine.fields = {"resolution": 20.0}
    invoke("map out/particles.star -o out --overwrite --diameter 50")
    assert rows_of(posed()) == list(ROWS[OK])
    assert (engine.model, engine.options.diameter) == (None, 50)
    page = Path("out/report.html").read_text()
    assert [page.count(text) for text in ("reaches 20.0", "reaches 12.5", '"#map"')] == [1, 0, 1]
    invoke("select out -o chosen.star")


def test_a_run_without_a_model_is_fitted_again_with_its_options(project, engine):
    invoke("map in.star -o out --diameter 44 --high-pass inf --pixel-size 2.5")
    Path("out/model.npz").unlink()
    before = contents()
    told = invoke("map out -o apart").stdout
    assert (engine.model, engine.options.diameter, engine.options.high_pass) == (None, 44, np.inf)
    assert contents() == before
    assert set(contents("apart")) == {*MAP_FILES, "report.html", "summary.json"}
    assert mrcfile.open("apart/map.mrc", header_only=True).voxel_size.x == 2.5
    # RELION reads the table's pixel size, so the origins and the reference must go by that.
    np.testing.assert_allclose(
        posed("apart").rlnOriginXAngst, 2 * engine.found.shifts[:, 0], 0, 1e-5
    )
    assert "--ref_angpix 2" in told


def test_a_selection_is_used_whole_with_the_model_of_its_run(project, engine):
    invoke("map in.star -o out")
    invoke("select out -o chosen.star --classes 2,3")
    chosen = list(ROWS[(OK & (NUMBERS == 2)) | (NUMBERS == 3)])
    invoke("map chosen.star -o apart")
    assert (rows_of(posed("apart")), engine.model) == (chosen, "learnt")
    invoke("select --in_parts apart/posed.star -o again.star")
    assert "is a selection" in invoke("map chosen.star -o x --keep-reasons all", 1).stderr

    shutil.rmtree("out")
    invoke("map chosen.star -o apart --overwrite --drop-classes 2")
    assert (rows_of(posed("apart")), engine.model) == (list(ROWS[NUMBERS == 3]), None)


def test_the_folder_of_live_gives_a_map_and_takes_none(project):
    invoke("map in.star -o out")
    Path("out/summary.json").write_text(json.dumps(summary() | {"live": {"fit": 2}}))
    assert "-o out/map" in invoke("map out -o out --overwrite", 1).stderr
    assert "--fit" in invoke("map out -o out/map --classes 1", 1).stderr
    invoke("map out -o out/map --classes 1 --fit 2")
    assert rows_of(posed("out/map")) == list(ROWS[OK & (NUMBERS == 1)])


def test_several_files_count_as_one(project):
    tables = starfile.read("in.star")
    for name, rows in (("a", slice(20)), ("b", slice(20, None))):
        starfile.write(tables | {"particles": tables["particles"][rows]}, f"{name}.star")
    invoke("map a.star b.star -o out")
    assert rows_of(posed()) == list(ROWS[OK])


def test_the_next_command_imposes_the_symmetry_found_with_no_new_fit(project, engine):
    engine.fields = {"symmetry_found": "D2"}
    told = invoke("map in.star -o out --drop-classes 2 --diameter 50").stdout
    (line,) = (line for line in told.splitlines() if line.startswith("  aspire-ace"))
    assert "--sym D2" in invoke(line.removeprefix("  aspire-ace")).stdout
    assert (summary()["map"]["symmetry"], engine.model) == ("D2", "learnt")
    assert rows_of(posed()) == list(ROWS[OK & (NUMBERS != 2)])


def test_an_untrusted_map_gives_its_reasons_and_no_refinement(project, engine):
    engine.fields = {"doubts": ("Too <few> views.",), "resolution": None, "symmetry_found": "C2"}
    told = invoke("map in.star -o out").stdout
    assert "has no resolution, and is not trusted.\n  Too <few> views." in told
    assert "relion_refine" not in told
    assert "--symmetry" not in told
    assert (summary()["map"]["trusted"], summary()["map"]["resolution"]) == (False, None)
    assert "Too &lt;few&gt; views." in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("in.star --symmetry Q3", "Q3"),
        ("in.star --molecule 3", "no such molecule"),
        ("in.star --classes 9", "class 9"),
        ("Extract", "no summary.json"),
        ("none.star", "does not exist"),
    ],
)
def test_a_refusal_leaves_nothing(project, words, cause):
    assert cause in invoke(f"map {words} -o out", 1).stderr
    assert not Path("out").exists()


def test_a_failure_among_the_moves_leaves_the_run_as_it_was(project, monkeypatch):
    invoke("map in.star -o out")
    before, move = contents(), Path.replace

    def full_disk(source, target):
        if source.parts[-2:] == ("new", "posed.star"):
            raise OSError(28, "No space left on device")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", full_disk)
    assert "No space left" in invoke("map out -o out --overwrite --classes 1", 1).stderr
    assert contents() == before


def test_a_job_registers_the_map_and_the_particles_and_runs_again(project):
    invoke("map in.star -o External/job001")
    for _ in range(2):
        invoke("map --o External/job002/ --in_parts External/job001/kept.star --j 1")
    assert Path("External/job002/RELION_JOB_EXIT_SUCCESS").exists()
    assert starfile.read("External/job002/RELION_OUTPUT_NODES.star").values.tolist() == [
        ["External/job002/map.mrc", 6, "DensityMap.mrc"],
        ["External/job002/posed.star", 3, "ParticleGroupMetadata.star.relion"],
    ]


def test_cryosparc_gets_rotation_vectors_and_keeps_every_field(project, engine):
    fields = project.fields() | {"alignments2D/shift": np.ones((COUNT, 2), "f4")}
    write_npy(Path("in.cs"), fields)
    assert "posed.csg" in invoke("map in.cs -o out").stdout
    table, found = np.load("out/posed.cs"), engine.found
    assert set(fields) <= set(table.dtype.names)
    np.testing.assert_array_equal(table["uid"], fields["uid"][OK])
    turns = Rotation.from_rotvec(table["alignments3D/pose"]).as_matrix()
    np.testing.assert_allclose(turns, found.rotations, atol=1e-5)
    np.testing.assert_allclose(table["alignments3D/shift"], found.shifts, atol=1e-5)
    assert list(table["alignments3D/split"]) == list(found.subsets - 1)
    assert {*table["alignments3D/psize_A"]} == {2}
    assert "type: particle.alignments3D" in Path("out/posed.csg").read_text()


def relion_projections(folder="out"):
    words = f"relion_project --i {folder}/map.mrc --ang {folder}/posed.star --o projected"
    subprocess.run(words.split(), check=True, capture_output=True)
    return mrcfile.read("projected.mrcs")


@needs_relion
def test_relion_projects_the_map_onto_the_picks(project, engine):
    rotations = Rotation.random(OK.sum(), random_state=1).as_matrix()
    rotations[0] = Rotation.from_rotvec([0, 0, 1]).as_matrix()  # A tilt of 0.
    engine.fields = {"rotations": rotations}
    invoke("map in.star -o out")
    assert min(map(correlation, relion_projections(), picks_of(engine.found))) > 0.99


def test_groups_of_other_sizes_get_the_first_groups_map_and_origins_in_angstrom(project, engine):
    write_mrc(Path("Extract/b.mrcs"), np.random.default_rng(0).random((COUNT, 48, 48), "f4"))
    is_fine = ROWS % 2 == 1
    project.optics |= {"rlnOpticsGroup": [1, 2], "rlnImagePixelSize": [1.5, 2]}
    project.optics["rlnImageSize"] = [48, 32]
    project.rows["rlnOpticsGroup"] = np.where(is_fine, 1, 2)
    project.rows["rlnImageName"] = [f"{r + 1:06d}@Extract/{'ab'[r % 2]}.mrcs" for r in ROWS]
    invoke(f"map {os.path.relpath(project.star())} -o out")
    assert (engine.dataset.box, engine.dataset.pixel_size) == (32, 2)
    with mrcfile.open("out/map.mrc") as file:
        assert file.voxel_size.x == 1.5
        np.testing.assert_allclose(file.data, spots_at(list(SPOTS), 48, 1.5), atol=0.01)
    origins = posed()[["rlnOriginXAngst", "rlnOriginYAngst"]]
    np.testing.assert_allclose(origins, 2 * engine.found.shifts, atol=1e-5)
