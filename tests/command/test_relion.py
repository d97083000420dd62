"""RELION's own programs make our input and use our output."""

import shutil
import subprocess
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
import starfile
from click.testing import CliRunner
from particle_files import loop, write_mrc

from aspire_ace.cli import main
from aspire_ace.io.opening.particles import read_particles
from aspire_ace.study.maps import phantom

pytestmark = pytest.mark.skipif(not shutil.which("relion_project"), reason="no RELION on PATH")

BOX, PIXEL_SIZE, COUNT = 32, 5.0, 300
FX, FY = np.meshgrid(np.fft.fftfreq(BOX), np.fft.fftfreq(BOX))
BELOW_NYQUIST = np.hypot(FX, FY) < 0.48


def relion(folder, command):
    done = subprocess.run(command.split(), cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


def aspire_ace(folder, command):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        done = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output


def write_poses(folder, optics=None, **columns):
    """A map, and ``poses.star`` with random views, astigmatic CTFs and the columns given."""
    rng = np.random.default_rng(0)
    write_mrc(folder / "map.mrc", phantom("lumpy", BOX, diameter=0.6).astype("f4"))
    optics = {
        "rlnOpticsGroup": 1,
        "rlnOpticsGroupName": "one",
        "rlnVoltage": 200,
        "rlnSphericalAberration": 1.4,
        "rlnAmplitudeContrast": 0.15,
        "rlnImagePixelSize": PIXEL_SIZE,
        "rlnImageSize": BOX,
        "rlnImageDimensionality": 2,
    } | (optics or {})
    defocus = rng.uniform(8000, 20000, COUNT)
    rows = {
        "rlnOpticsGroup": 1,
        "rlnMicrographName": [f"mic{i % 3}.mrc" for i in range(COUNT)],
        "rlnAngleRot": rng.uniform(-180, 180, COUNT),
        "rlnAngleTilt": np.degrees(np.arccos(rng.uniform(-1, 1, COUNT))),
        "rlnAnglePsi": rng.uniform(-180, 180, COUNT),
        "rlnDefocusU": defocus,
        "rlnDefocusV": 0.8 * defocus,
        "rlnDefocusAngle": rng.uniform(0, 180, COUNT),
    } | columns
    (folder / "poses.star").write_text(loop("optics", optics) + loop("particles", rows))


def project(folder, star, name, flags=""):
    """The images, (n, box, box), that RELION expects of a table. It also writes ``name.star``."""
    relion(
        folder, f"relion_project --i map.mrc --ang {star} --o {name} --angpix {PIXEL_SIZE} {flags}"
    )
    return mrcfile.read(folder / f"{name}.mrcs")


def assert_filtered(images, filters, expected):
    ours = (np.fft.fft2(images) * filters.reshape(images.shape))[:, BELOW_NYQUIST]
    theirs = np.fft.fft2(expected)[:, BELOW_NYQUIST]
    assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(theirs)


def scale_between(images, templates):
    return np.sum(images * templates, axis=(1, 2)) / np.sum(templates**2, axis=(1, 2))


@pytest.mark.parametrize(
    ("flags", "optics", "options"),
    [
        ("--ctf", {}, {}),
        ("--ctf --ctf_phase_flip", {}, {"phase_flipped": True}),
        ("--ctf2", {"rlnCtfDataAreCtfPremultiplied": 1}, {}),
    ],
)
def test_our_ctf_turns_its_clean_projections_into_its_filtered_ones(
    tmp_path, flags, optics, options
):
    rng = np.random.default_rng(1)
    write_poses(
        tmp_path,
        optics,
        rlnPhaseShift=rng.uniform(0, 90, COUNT),
        rlnCtfBfactor=rng.uniform(0, 300, COUNT),
        rlnCtfScalefactor=rng.uniform(0.5, 1.5, COUNT),
    )
    clean = project(tmp_path, "poses.star", "clean")
    filtered = project(tmp_path, "poses.star", "filtered", flags)
    transfer = read_particles(tmp_path / "filtered.star", **options).dataset.transfer
    assert_filtered(clean, transfer.evaluate(FX.ravel(), FY.ravel()), filtered)


def test_moving_an_image_by_its_shift_centres_it(tmp_path):
    write_poses(tmp_path)
    centred = project(tmp_path, "poses.star", "centred")
    x, y = np.random.default_rng(1).uniform(-12, 12, (2, COUNT))
    write_poses(tmp_path, rlnOriginXAngst=x, rlnOriginYAngst=y)
    moved = project(tmp_path, "poses.star", "moved")
    shifts = read_particles(tmp_path / "moved.star").dataset.shifts
    assert_filtered(moved, np.exp(-2j * np.pi * shifts @ [FX.ravel(), FY.ravel()]), centred)


@pytest.fixture(scope="module", params=[False, True], ids=["raw", "premultiplied"])
def finished(request, tmp_path_factory):
    """A project of RELION's projections times known contrasts, after ``denoise --write-scale``."""
    folder, rng = tmp_path_factory.mktemp("relion"), np.random.default_rng(2)
    flags = "--ctf2" if request.param else "--ctf"
    write_poses(
        folder,
        {"rlnCtfDataAreCtfPremultiplied": int(request.param)},
        rlnCtfScalefactor=rng.uniform(0.8, 1.2, COUNT),
    )
    signal = project(folder, "poses.star", "picks", flags)
    contrast = rng.uniform(0.5, 1.5, COUNT)
    noise = rng.standard_normal(signal.shape)
    if request.param:
        ctf = read_particles(folder / "picks.star").ctf.evaluate(FX.ravel(), FY.ravel())
        noise = np.fft.ifft2(np.fft.fft2(noise) * ctf.reshape(noise.shape)).real
    images = contrast[:, None, None] * signal / signal.std() + noise / noise.std()
    write_mrc(folder / "picks.mrcs", images.astype("f4"))
    aspire_ace(folder, "denoise --in_parts picks.star --o Ace --write-scale --min-contrast 0.7")
    return folder, flags, signal, contrast


def test_the_written_scale_gives_its_projections_their_contrasts(finished):
    folder, flags, signal, contrast = finished
    applied = scale_between(project(folder, "Ace/particles.star", "scaled", flags), signal)
    rows = starfile.read(folder / "Ace/particles.star")["particles"]
    ok = rows["aceFlag"] == "ok"
    assert ok.mean() > 0.95
    np.testing.assert_allclose(applied[ok], rows["aceContrast"][ok], rtol=1e-4)
    assert np.std((applied - contrast)[ok]) < 0.35 * np.std(contrast)


@pytest.mark.parametrize("table", ["kept", "denoised"])
def test_it_classifies_our_tables_and_keeps_our_columns(finished, table):
    folder = finished[0]
    options = "--K 2 --iter 1 --particle_diameter 120 --psi_step 45 --offset_range 0"
    options += " --oversampling 0 --zero_mask --dont_check_norm"
    correct = "--ctf" if table == "kept" else ""
    relion(folder, f"relion_refine --i Ace/{table}.star --o ./{table} {options} {correct}")
    given, classified = (
        starfile.read(folder / name)["particles"].set_index("rlnImageName").sort_index()
        for name in (f"Ace/{table}.star", f"{table}_it001_data.star")
    )
    assert classified["rlnClassNumber"].isin([1, 2]).all()
    ours = given.filter(regex="^ace").columns
    assert len(ours) >= 3
    assert classified[ours].equals(given[ours])


def test_ctf_correction_leaves_the_averages_of_restored_images_as_they_are(finished):
    folder = finished[0]
    options = "--K 1 --iter 1 --particle_diameter 120 --psi_step 45 --offset_range 0"
    options += " --oversampling 0 --zero_mask --dont_check_norm --random_seed 1"
    for name, flag in (("off", ""), ("on", "--ctf")):
        relion(folder, f"relion_refine --i Ace/denoised.star --o ./{name} {options} {flag}")
        relion(folder, f"relion_reconstruct --i Ace/denoised.star --o {name}.mrc {flag}")
    for made in ("{}_it001_classes.mrcs", "{}.mrc"):
        off, on = (mrcfile.read(folder / made.format(name)) for name in ("off", "on"))
        assert np.linalg.norm(on - off) < 0.01 * np.linalg.norm(off)


@pytest.mark.parametrize("one_table", [False, True])
def test_it_reads_the_names_that_we_quote(planted, tmp_path, one_table):
    source = replace(planted[0], folder=tmp_path)
    shutil.copytree(planted[0].folder / "Extract", tmp_path / "Extract")
    given = ["größe.mrc", "data_1/a.mrc", '"two words.mrc"'] * 50
    source.rows = source.rows | {"rlnMicrographName": given}
    if one_table:
        old = {"rlnDetectorPixelSize": 2.0, "rlnMagnification": 10000}
        source.star(loop("", source.rows | source.optics | old).replace("# version 30001", ""))
    else:
        source.star()
    aspire_ace(tmp_path, "estimate in.star -o Ace --method gs")
    relion(
        tmp_path,
        "relion_star_handler --i Ace/particles.star --o copy.star --remove_column rlnDefocusAngle",
    )
    names = starfile.read(tmp_path / "copy.star")["particles"]["rlnMicrographName"]
    assert list(names) == [name.strip('"') for name in given]
