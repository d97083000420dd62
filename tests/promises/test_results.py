"""The files that each release wrote still open whole, and today's hold all that those did.

They are judged with other readers than ours. write_results.py made them; never edit them.
"""

import csv
import json
import shutil
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from gemmi import cif

from aspire_ace import open_particles
from aspire_ace.cli import main

SINCE_0_2 = pytest.mark.parametrize("stored", ["0.2.0", "0.3.0"], indirect=True)
SINCE_0_3 = pytest.mark.parametrize("stored", ["0.3.0"], indirect=True)
FORMATS = pytest.mark.parametrize("kind", ["star", "cs"])
# Re-extraction would copy this to the raw images, which RELION then refines without their CTF.
WITHDRAWN = {"_rlnCtfDataAreCtfCorrected"}
# What a fit finds. A better method may change the values, but not what they stand for.
FITTED = ("_ace", "ace/", "_rlnCtfScalefactor", "alignments3D/alpha")


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0"])
def stored(request):
    return Path(__file__).parent / f"results-{request.param}"


def run(words):
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output


def star_blocks(path):
    """Each block's columns, as text."""
    return {
        block.name: {
            tag: np.array([cif.as_string(cell) for cell in block.find_loop(tag)])
            for item in block
            for tag in item.loop.tags
        }
        for block in cif.read_file(str(path))
    }


def columns(path):
    """Each column of any of our tables, one row a particle."""
    if path.suffix == ".cs":
        table = np.load(path)
        return {name: table[name] for name in table.dtype.names}
    if path.suffix == ".csv":
        with path.open(newline="", encoding="utf-8") as file:
            return {name: np.array(cells) for name, *cells in zip(*csv.reader(file), strict=True)}
    optics, rows = (star_blocks(path)[name] for name in ("optics", "particles"))
    group = [list(optics["_rlnOpticsGroup"]).index(number) for number in rows["_rlnOpticsGroup"]]
    return {label: values[group] for label, values in optics.items()} | rows


def assert_same(ours, theirs, name):
    """Text and integers exactly, and other numbers to the precision of float32."""
    ours, theirs = (np.asarray(values).astype(str) for values in (ours, theirs))
    if not np.array_equal(ours, theirs):
        assert not name.lower().endswith("uid"), name
        np.testing.assert_allclose(ours.astype(float), theirs.astype(float), 2e-7, err_msg=name)


def raw_images(stored, rows):
    return mrcfile.read(stored / "Extract/particles_0001.mrcs")[rows]


@pytest.mark.parametrize(
    "name", ["star/particles.star", "star/kept.star", "star/denoised.star", "cs/denoised.star"]
)
def test_star_files_open_with_every_value_and_image(project, stored, name):
    src, expected = open_particles(name), columns(stored / name)
    for label, values in expected.items():
        assert_same(src.get_metadata(label), values, label)
    rows = [int(image.partition("@")[0]) - 1 for image in expected["_rlnImageName"]]
    restored = "denoised" in name
    images = (
        mrcfile.read((stored / name).with_suffix(".mrcs"))[rows]
        if restored
        else raw_images(stored, rows)
    )
    np.testing.assert_array_equal(src.images[:].asnumpy(), images)


@pytest.mark.parametrize("name", ["cs/particles.cs", "cs/kept.cs"])
def test_cs_files_open_with_their_results_and_images(project, stored, name):
    src, expected = open_particles(name), columns(stored / name)
    for label, field in {
        "_aceContrast": "ace/contrast",
        "_aceContrastStd": "ace/contrast_std",
        "_rlnDefocusU": "ctf/df1_A",
    }.items():
        np.testing.assert_allclose(src.get_metadata(label), expected[field], atol=1e-6, rtol=1e-6)
    for label, field in {"_aceFlag": "ace/flag", "_cryosparcUid": "uid"}.items():
        assert_same(src.get_metadata(label), expected[field], label)
    np.testing.assert_array_equal(src.images[:].asnumpy(), raw_images(stored, expected["blob/idx"]))


def assert_holds_table(new, old, found=(), gone=WITHDRAWN):
    """Every column is there, and the same unless it was fitted."""
    new, old = columns(new), columns(old)
    assert set(old) - gone <= set(new)
    for name in set(old) - gone:
        assert new[name].dtype.kind == old[name].dtype.kind
        if name.startswith(found):  # Shifts in Å, of which nearly all agree to within a pixel.
            moves = np.abs(new[name].astype(float) - old[name].astype(float))
            assert np.mean(moves < 12) >= 0.99
        elif not name.startswith(FITTED) or "input" in name.lower():
            assert_same(new[name], old[name], name)


@FORMATS
def test_a_moved_folder_is_input_again_and_its_scale_is_not_counted_twice(project, stored, kind):
    # Only summary.json can tell where the stacks are.
    moved = Path(shutil.move(kind, project.parent / "moved"))
    Path("Extract").rename(stacks := Path("elsewhere"))
    (stacks / "Extract").mkdir()
    (stacks / "particles_0001.mrcs").rename(stacks / "Extract/particles_0001.mrcs")
    summary = json.loads((moved / "summary.json").read_text())
    summary["input"]["stack_roots"] = [str(stacks.resolve())]
    (moved / "summary.json").write_text(json.dumps(summary))

    run(f"estimate ../moved/particles.{kind} -o again --write-scale --method gs -q")
    # The paper's methods find no shifts, and remove an earlier run's.
    tables = Path(f"again/particles.{kind}"), stored / kind / f"particles.{kind}"
    assert_holds_table(*tables, gone={"_aceShiftAngst", "ace/shift_A"})
    assert_same_contrasts(Path("again"), stored / kind)


def assert_same_contrasts(new, old):
    new, old = columns(new / "contrast.csv"), columns(old / "contrast.csv")
    np.testing.assert_array_equal(new["image"], old["image"])
    np.testing.assert_array_equal(new["flag"] == "invalid", old["flag"] == "invalid")
    contrasts = [table["contrast"].astype(float) for table in (new, old)]
    assert np.corrcoef(contrasts)[0, 1] > 0.9
    assert contrasts[0][new["flag"] == "ok"].mean() == pytest.approx(1, abs=0.02)


def assert_holds_keys(new, old, place):
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place}.{key} is gone"
            assert_holds_keys(new[key], value, f"{place}.{key}")
    elif old is not None and new is not None:
        assert type(new) is type(old), place


@FORMATS
def test_the_recorded_command_overwrites_the_folder_with_all_that_it_held(project, stored, kind):
    new, old = Path(kind), stored / kind
    (new / "notes.txt").write_text("The user's own.")
    before = json.loads((old / "summary.json").read_text())
    run([*before["command"][1:], "--overwrite"])

    after = json.loads((new / "summary.json").read_text())
    assert_holds_keys(after, before, "summary")
    for key in ("format", "method", "scale_column"):
        assert after[key] == before[key]
    assert after["options"] | before["options"] | {"overwrite": True} == after["options"]
    assert after["input"] | {"box": 20, "pixel_size": 12, "protein": "white"} == after["input"]
    assert set(before["files"]) <= set(after["files"])
    assert {file.name for file in new.iterdir()} == {*after["files"], "notes.txt"}
    assert (new / "report.html").read_text().lower().startswith("<!doctype html")

    for name in ("contrast.csv", "micrographs.csv"):
        header = list(columns(old / name))
        assert list(columns(new / name))[: len(header)] == header
    for name in ("micrograph", "particles", "defocus_um", "invalid"):
        assert_same(*(columns(f / "micrographs.csv")[name] for f in (new, old)), name)
    assert_same_contrasts(new, old)
    assert_holds_table(new / f"particles.{kind}", old / f"particles.{kind}")
    assert_holds_table(new / "denoised.star", old / "denoised.star", found=("_rlnOrigin",))
    assert set(columns(old / f"kept.{kind}")) <= set(columns(new / f"kept.{kind}"))

    with mrcfile.open(new / "denoised.mrcs") as ours, mrcfile.open(old / "denoised.mrcs") as theirs:
        for field in ("nx", "ny", "nz", "mode", "ispg", "cella"):
            assert ours.header[field] == theirs.header[field]
        assert np.linalg.norm(ours.data - theirs.data) < 0.3 * np.linalg.norm(theirs.data)
    if "classes.mrcs" in before["files"]:
        assert_holds_classes(new, old, after["class_sizes"])
    if "classes.csv" in before["files"]:
        header = list(columns(old / "classes.csv"))
        assert list(columns(new / "classes.csv"))[: len(header)] == header
    for group in old.glob("*.csg"):
        assert_holds_group(new / group.name, group)


def assert_holds_classes(new, old, sizes):
    """There is an average for each class, on the grid, sign and grey scale of the stored ones."""
    with mrcfile.open(new / "classes.mrcs") as ours, mrcfile.open(old / "classes.mrcs") as theirs:
        for field in ("nx", "ny", "mode", "ispg"):
            assert ours.header[field] == theirs.header[field]
        assert ours.voxel_size.x == theirs.voxel_size.x
        assert ours.header.nz == len(sizes)
        mean, stored = np.average(ours.data, axis=0, weights=sizes), theirs.data.mean(axis=0)
    assert np.vdot(mean, stored) / np.vdot(stored, stored) == pytest.approx(1, abs=0.3)


def assert_holds_group(new, old):
    """A .csg file lists every group of fields that it did, and counts the rows of its table."""
    ours, theirs = (yaml.safe_load(path.read_text()) for path in (new, old))
    assert_holds_keys(ours, theirs, old.name)
    rows = len(np.load(new.with_suffix(".cs")))
    for name, result in theirs["results"].items():
        assert ours["results"][name] == result | {"num_items": rows}


@SINCE_0_2
@pytest.mark.parametrize("name", ["cs/particles.csg", "cs/kept.csg"])
def test_result_groups_open_as_their_tables(project, stored, name):
    src, expected = open_particles(name), columns((stored / name).with_suffix(".cs"))
    assert_same(src.get_metadata("_cryosparcUid"), expected["uid"], "uid")
    np.testing.assert_array_equal(src.images[:].asnumpy(), raw_images(stored, expected["blob/idx"]))


def test_estimate_removes_the_restored_images_that_it_outdates(project):
    run("estimate picks.cs -o star --method gs --overwrite -q")
    files = json.loads(Path("star/summary.json").read_text())["files"]
    assert {file.name for file in Path("star").iterdir()} == set(files)
    assert not {"denoised.mrcs", "denoised.star", "particles.star"} & set(files)


@FORMATS
def test_select_gives_back_every_value_of_the_rows_that_were_kept(project, stored, kind):
    run(f"select {kind} -o chosen.{kind} --min-contrast 0.8")
    ours, theirs = columns(Path(f"chosen.{kind}")), columns(stored / kind / f"kept.{kind}")
    for name, values in theirs.items():
        np.testing.assert_array_equal(ours[name], values, name)


@FORMATS
def test_a_choice_of_the_restored_images_leads_to_the_raw_ones(project, stored, kind):
    lines = (stored / kind / "denoised.star").read_text().splitlines()
    images = [f"{number:06d}@denoised" for number in (3, 50, 99)]
    chosen = [line for line in lines if "@" not in line or any(i in line for i in images)]
    Path("classes.star").write_text("\n".join(chosen) + "\n")
    run(f"select {kind} -o chosen.{kind} --like classes.star")
    ours, theirs = columns(Path(f"chosen.{kind}")), columns(stored / kind / f"particles.{kind}")
    for name, values in theirs.items():
        np.testing.assert_array_equal(ours[name], values[[2, 49, 98]], name)


@SINCE_0_3
@FORMATS
def test_select_takes_the_stored_classes_and_qualities(project, stored, kind):
    run(f"select {kind} -o chosen.{kind} --classes 1-3,5 --min-quality 0.7")
    listed = columns(stored / kind / "contrast.csv")
    wanted = np.isin(listed["class"], ["1", "2", "3", "5"]) & (listed["flag"] == "ok")
    wanted &= listed["quality"].astype(float) >= 0.7
    assert wanted.sum() > 10
    ours, theirs = columns(Path(f"chosen.{kind}")), columns(stored / kind / f"particles.{kind}")
    for name, values in theirs.items():
        np.testing.assert_array_equal(ours[name], values[wanted], name)


@SINCE_0_3
def test_select_centres_by_the_stored_shifts(project, stored):
    run("select star -o centred.star --centre")
    ours, theirs = columns(Path("centred.star")), columns(stored / "star/particles.star")
    shifts = [json.loads(pair) for pair in theirs["_aceShiftAngst"][theirs["_aceFlag"] == "ok"]]
    origins = np.column_stack([ours["_rlnOriginXAngst"], ours["_rlnOriginYAngst"]])
    np.testing.assert_allclose(origins.astype(float), shifts, atol=1e-5)


@SINCE_0_3
def test_the_model_of_a_stored_run_judges_its_picks_as_that_run_did(project, stored):
    run("estimate picks.star -o again --model star/model.npz -q")
    assert_same_contrasts(Path("again"), stored / "star")
    flags = [
        columns(folder / "contrast.csv")["flag"] for folder in (Path("again"), stored / "star")
    ]
    assert np.sum(flags[0] != flags[1]) <= 1
