"""RELION's own programs join, re-extract and pass on what ``select`` writes."""

import shutil
import subprocess
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile
from particle_files import loop, write_mrc
from planted_runs import COUNT, invoke, picked_project, plant_run

from aspire_ace.core.ctf import Ctf

pytestmark = pytest.mark.skipif(not shutil.which("relion_preprocess"), reason="no RELION on PATH")

# The micrographs have pixels of 2 Å, and the boxes are binned to 4 Å.
SIDE, SPACING, EXTRACT = 800, 80, "--extract --extract_size 64 --scale 32 --norm --bg_radius 14"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def relion(command, *more):
    done = subprocess.run([*command.split(), *more], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


def rows(path):
    return starfile.read(path)["particles"]


def join(*files):
    relion("relion_star_handler --combine --o joined.star --i", " ".join(files))
    return rows("joined.star")


@pytest.mark.parametrize("extra", [{}, {"rlnClassNumber": 1}], ids=["alike", "with a class"])
@pytest.mark.parametrize("ours", ["run/particles.star", "plain.star", "centred.star"])
def test_our_tables_join_with_an_untouched_one(ours, extra):
    project = picked_project(".")
    project.rows |= {"rlnCtfBfactor": 0, "rlnCtfScalefactor": 1, "rlnPhaseShift": 0}
    project.star(name="untouched.star")
    project.rows |= extra
    plant_run(project.star(), "run")
    invoke("select run -o plain.star")
    invoke("select run -o centred.star --centre")
    for files in ((ours, "untouched.star"), ("untouched.star", ours)):
        assert list(join(*files).rlnDefocusU) == 2 * list(project.rows["rlnDefocusU"])


def test_the_restored_images_join_with_a_table_that_lacks_our_columns():
    plant_run(picked_project(".").star(), "run")
    blocks = starfile.read("run/denoised.star")
    starfile.write(blocks | {"particles": blocks["particles"].filter(like="rln")}, "other.star")
    assert len(join("run/denoised.star", "other.star")) == 2 * COUNT


def test_a_selection_from_an_earlier_release_joins_too():
    project = picked_project(".")
    plant_run(project.star(), "run")
    blocks = starfile.read("run/particles.star")
    table = blocks["particles"][[*project.rows, "aceContrast", "aceContrastStd", "aceFlag"]]
    starfile.write(blocks | {"particles": table}, "run/particles.star")
    invoke("select run -o s.star")
    assert len(join("s.star", "in.star")) == 2 * COUNT


def pick_badly():
    """Micrographs of three-lobed particles on a grid, and picks up to 12 Å off."""
    rng = np.random.default_rng(0)
    optics = {"rlnOpticsGroup": 1, "rlnOpticsGroupName": "one", "rlnMicrographPixelSize": 2.0}
    optics |= {"rlnVoltage": 300, "rlnSphericalAberration": 2.7, "rlnAmplitudeContrast": 0.1}
    names, defocus = ["Movies/a.mrc", "Movies/b.mrc"], [9000.0, 14000.0]
    axis = np.arange(SIDE)
    fx, fy = np.meshgrid(np.fft.rfftfreq(SIDE), np.fft.fftfreq(SIDE))
    for name, each in zip(names, defocus, strict=True):
        grid = np.arange(SPACING, SIDE - SPACING + 1, SPACING)
        centres = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2)
        turns = rng.uniform(0, 2 * np.pi, (len(centres), 1)) + 2 * np.pi * np.arange(3) / 3
        lobes = (centres[:, None] + 6 * np.stack([np.cos(turns), np.sin(turns)], -1)).reshape(-1, 2)
        x, y = np.exp(-((axis - lobes.T[..., None]) ** 2) / 32)
        ctf = Ctf.of(
            pixel_size=2,
            defocus_u=each,
            voltage=300,
            spherical_aberration=2.7,
            amplitude_contrast=0.1,
        ).evaluate(fx.ravel(), fy.ravel())
        signal = np.fft.irfft2(np.fft.rfft2(y.T @ x) * ctf.reshape(fx.shape))
        write_mrc(Path(name), np.float32(signal / signal.std() + rng.normal(0, 2, signal.shape)))
        picks = centres + rng.integers(-6, 7, centres.shape)
        columns = {"rlnCoordinateX": picks[:, 0], "rlnCoordinateY": picks[:, 1]}
        Path(name.replace(".mrc", "_pick.star")).write_text(loop("", columns))
    micrographs = {"rlnMicrographName": names, "rlnOpticsGroup": 1, "rlnDefocusAngle": 0}
    micrographs |= {"rlnDefocusU": defocus, "rlnDefocusV": defocus}
    Path("mics.star").write_text(loop("optics", optics) + loop("micrographs", micrographs))


def extract(job, picks):
    Path(job).mkdir(parents=True)
    relion(
        f"relion_preprocess --i mics.star {picks} {EXTRACT} "
        f"--part_dir {job}/ --part_star {job}/p.star"
    )
    return rows(f"{job}/p.star")


def offsets(table):
    """``(n,)`` in Å, from each pick to the nearest particle."""
    coordinates = table[["rlnCoordinateX", "rlnCoordinateY"]].to_numpy()
    return 2 * np.hypot(*((coordinates + SPACING / 2) % SPACING - SPACING / 2).T)


def test_re_extraction_moves_the_picks_onto_their_particles_and_like_still_knows_them():
    pick_badly()
    before = extract("Extract/job001", "--coord_dir ./ --coord_suffix _pick.star")
    invoke("estimate Extract/job001/p.star -o run --workers 1 -q")
    # Whether a view of a planar model passes for a molecule is not the point here.
    classes = len(mrcfile.read("run/classes.mrcs").reshape(-1, 32, 32))
    invoke(f"select run -o centred.star --centre --classes 1-{classes}")
    after = extract("Extract/job002", "--reextract_data_star centred.star --recenter")
    assert len(after) > 0.9 * len(before)
    assert np.median(offsets(before)) > 9
    assert np.median(offsets(after)) <= 2
    assert np.mean(offsets(after) < 4.5) > 0.9

    # With our columns, and without them, as after a join with other particles.
    expected = rows("centred.star").rlnImageName[::3]
    for table in (after, after.filter(like="rln")):
        Path("chosen.star").write_text(loop("particles", dict(table[::3])))
        invoke(f"select run -o s.star --like chosen.star --classes 1-{classes} --overwrite")
        assert list(rows("s.star").rlnImageName) == list(expected)


def test_re_extracted_restored_images_get_the_ctf_of_their_micrograph():
    pick_badly()
    before = extract("Extract/job001", "--coord_dir ./ --coord_suffix _pick.star")
    plant_run("Extract/job001/p.star", "run")
    after = extract("Extract/job002", "--reextract_data_star run/denoised.star")
    assert rows("run/denoised.star").rlnPhaseShift.min() > 80
    ctf = ["rlnDefocusU", "rlnDefocusV", "rlnPhaseShift", "rlnCtfBfactor", "rlnCtfScalefactor"]
    assert after[ctf].equals(before[ctf])
    optics = starfile.read("Extract/job002/p.star")["optics"]
    assert (optics.rlnAmplitudeContrast[0], optics.rlnSphericalAberration[0]) == (0.1, 2.7)
