"""STAR files as programs and people write them give the same particles, or a clear error."""

import os
import re

import numpy as np
import pytest
from particle_files import FX, FY, Project, assert_ctf, loop, relion_ctf, write_mrc

from aspire_ace.errors import InputError
from aspire_ace.io import limits
from aspire_ace.io.opening.particles import read_particles
from aspire_ace.io.tables.columns import CHUNK_ROWS

OTHER_BLOCKS = """
data_general
_rlnTomoSubTomosAre2DStacks 0
_note
;
free text
data_not_a_block
;
data_classes
loop_
_a
_b
1 2 3
4
"""
SPELLINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: text[text.index("data_") :].encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "big-endian utf-16": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "indented": lambda text: text.replace("\n", "  \n   "),
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "comment lines": lambda text: text.replace("\n", "\n# it's a 'note\n"),
    "trailing comments": lambda text: text.replace("\n", " # note\n"),
    "no label numbers": lambda text: re.sub(r" #\d+", "", text),
    "lower-case labels": lambda text: re.sub(r"_rln\w+", lambda m: m[0].lower(), text),
    "labels on one line": lambda text: re.sub(r"( #\d+)?\n_", " _", text),
    "quoted numbers": lambda text: text.replace(" 300 ", " '300' "),
    "no final line end": str.rstrip,
    "title": lambda text: "Particles of Monday\n" + text,
    "blocks before": lambda text: OTHER_BLOCKS + text,
    "blocks after": lambda text: text + OTHER_BLOCKS,
}


@pytest.mark.parametrize("respell", SPELLINGS.values(), ids=SPELLINGS)
def test_spelling_changes_nothing(project, respell):
    project.check(read_particles(project.star(respell(project.text()))))


def test_order_of_columns_and_blocks_changes_nothing(project):
    text = loop("particles", dict(reversed(project.rows.items()))) + loop("optics", project.optics)
    project.check(read_particles(project.star(text)))


def test_optics_without_a_loop(project):
    pairs = "".join(f"_{label} {value}\n" for label, value in project.optics.items())
    project.check(read_particles(project.star(f"data_optics\n{pairs}{loop('p', project.rows)}")))


@pytest.mark.parametrize("block", ["", "images", "model_class_1"])
@pytest.mark.parametrize(
    "pixel_size",
    [
        {"rlnDetectorPixelSize": 14, "rlnMagnification": 70000},
        {"rlnDetectorPixelSize": 2, "rlnMagnification": 10000, "rlnImageId": 7},
        {"rlnPixelSize": 2, "wrpSourceName": "a.tif"},
        {"rlnImagePixelSize": 2, "rlnMicrographPixelSize": 0.5},
    ],
    ids=["relion 1", "scipion", "warp", "pyem"],
)
def test_one_block_layouts(project, block, pixel_size):
    microscope = {"rlnVoltage": 300, "rlnSphericalAberration": 2.7, "rlnAmplitudeContrast": 0.1}
    del project.rows["rlnOpticsGroup"]
    particles = read_particles(project.star(loop(block, project.rows | microscope | pixel_size)))
    project.check(particles)
    assert particles.dataset.pixel_size == 2


@pytest.mark.parametrize(
    ("name", "mark", "encoding"),
    [
        ("my stacks/it's #1.mrcs", '"', "utf-8"),
        ("a b.mrcs", "'", "utf-8"),
        ("größe à.mrcs", '"', "latin-1"),
        ("颗粒\u00a0à#.mrcs", "", "utf-8"),
        ("me@lab/a.mrcs", "", "utf-8"),
    ],
)
def test_unusual_names(project, name, mark, encoding):
    write_mrc(project.folder / name, project.images)
    project.stack.unlink()
    project.rows["rlnImageName"] = [f"{mark}{i}@{name}{mark}" for i in range(1, 7)]
    particles = read_particles(project.star(project.text().encode(encoding)))
    project.check(particles)
    assert particles.image_names[2] == f"3@{name}"


def test_a_row_that_starts_like_a_block(project):
    project.rows = {"rlnMicrographMovieName": "data_2024/a.tif"} | project.rows
    project.check(project.read())


def test_each_particle_has_its_own_optics(project):
    project.optics |= {
        "rlnOpticsGroup": [7, 2],
        "rlnVoltage": [200, 300],
        "rlnSphericalAberration": [1.4, 0.01],
        "rlnAmplitudeContrast": [0.07, 0.15],
        "rlnImagePixelSize": [2, 2.02],
    }
    project.rows["rlnOpticsGroup"] = [2, 7, 7, 2, 7, 7]
    row = [1, 0, 0, 1, 0, 0]
    kv, cs, q, pixel = np.array([[200, 300], [1.4, 0.01], [0.07, 0.15], [2, 2.02]])[:, row]
    particles = project.read()
    project.check(particles, relion_ctf(*project.defocus, kv=kv, cs=cs, q=q, pixel=pixel))
    assert particles.dataset.pixel_size == 2
    np.testing.assert_array_equal(particles.relion_metadata()["_rlnVoltage"], kv)


def test_phase_shift_envelope_and_scale(project):
    phase, b, scale = np.linspace([10, -20, 0.5], [120, 150, 1.5], 6).T
    project.rows |= {"rlnPhaseShift": phase, "rlnCtfBfactor": b, "rlnCtfScalefactor": scale}
    assert_ctf(project.read(), relion_ctf(*project.defocus, phase=phase, b=b, scale=scale))


@pytest.mark.parametrize("yes", [1, "True"])
def test_premultiplied_group(project, yes):
    project.optics |= {"rlnOpticsGroup": [1, 2], "rlnCtfDataAreCtfPremultiplied": [0, yes]}
    project.rows["rlnOpticsGroup"] = [1, 1, 1, 2, 2, 2]
    ctf, particles = relion_ctf(*project.defocus), project.read()
    assert_ctf(particles, np.vstack([ctf[:3], ctf[3:] ** 2]))
    np.testing.assert_allclose(particles.ctf.premultiplier(FX, FY)[3:], ctf[3:], atol=2e-4)


def test_phase_flipped_by_the_user_or_the_file(project):
    assert_ctf(project.read(phase_flipped=True), abs(relion_ctf(*project.defocus)))
    project.optics["rlnCtfDataArePhaseFlipped"] = 1
    assert_ctf(project.read(), abs(relion_ctf(*project.defocus)))


def test_missing_amplitude_contrast_is_assumed_aloud(project):
    del project.optics["rlnAmplitudeContrast"]
    particles = project.read()
    project.check(particles)
    assert "rlnAmplitudeContrast" in particles.warnings[0]


def test_angles_of_an_aspire_simulation_are_radians(project):
    expected = relion_ctf(*project.defocus)
    project.rows["aspireAmplitude"] = 1.0
    assert_ctf(project.read(), expected)
    project.rows["rlnDefocusAngle"] = np.radians(project.rows["rlnDefocusAngle"])
    assert_ctf(project.read(), expected)
    assert "radians" in project.read().warnings[0]


@pytest.mark.parametrize(
    "origins",
    [
        {"rlnOriginX": 3, "rlnOriginY": -1},
        {"rlnOriginXAngst": 6, "rlnOriginYAngst": -2},
        {"rlnOriginXAngst": 6, "rlnOriginYAngst": -2, "rlnOriginX": 0, "rlnOriginY": 0},
    ],
)
def test_origins_become_pixels(project, origins):
    assert project.read().dataset.shifts is None
    project.rows |= origins
    np.testing.assert_array_equal(project.read().dataset.shifts, [[3, -1]] * 6)
    # A corrected pixel size does not move the particle in its box.
    np.testing.assert_array_equal(project.read(pixel_size=2.5).dataset.shifts, [[3, -1]] * 6)


def test_stacks_binned_after_the_file_was_written(project):
    project.optics |= {"rlnImageSize": 32, "rlnImagePixelSize": 1}
    project.rows |= {"rlnOriginXAngst": 6, "rlnOriginYAngst": -2}
    with pytest.raises(InputError, match=r"rlnImageSize is 32.*16 px.*--pixel-size"):
        project.read()
    particles = project.read(pixel_size=2)
    project.check(particles)
    np.testing.assert_array_equal(particles.dataset.shifts[0], [3, -1])


def test_micrographs_coordinates_and_defocus(project):
    project.rows |= {"rlnCoordinateX": np.arange(6), "rlnCoordinateY": 9, "myId": "00255"}
    particles = project.read()
    assert particles.micrograph_names.tolist() == ["mic0.mrc", "mic1.mrc", "mic2.mrc"]
    assert particles.dataset.micrographs.tolist() == [2, 1, 0, 2, 1, 0]
    assert particles.dataset.coordinates[4].tolist() == [4, 9]
    assert particles.dataset.defocus[0] == 10200
    assert particles.relion_metadata()["_myId"][0] == "00255"


def test_rows_beyond_one_chunk(tmp_path):
    count = CHUNK_ROWS + 3
    project = Project.make(tmp_path, np.arange(count * 4, dtype="f4").reshape(count, 2, 2))
    project.check(project.read())
    project.rows["rlnDefocusV"] = [*project.rows["rlnDefocusV"][:-1], "oops"]
    with pytest.raises(InputError, match=f"row {count}: rlnDefocusV"):
        project.read()


def third_row(value, otherwise=15000):
    return [otherwise, otherwise, value, otherwise, otherwise, otherwise]


def third_image(name):
    return {"rlnImageName": third_row(name, "1@Extract/a.mrcs")}


@pytest.mark.parametrize(
    ("optics", "rows", "message"),
    [
        ({}, {"rlnDefocusU": None, "rlnDefocusV": None}, "no rlnDefocusU"),
        ({}, {"rlnDefocusAngle": None}, "no rlnDefocusAngle"),
        ({"rlnVoltage": None}, {}, "no rlnVoltage"),
        ({"rlnImagePixelSize": None, "rlnMicrographPixelSize": 1}, {}, "no pixel.*--pixel-size"),
        ({"rlnImagePixelSize": 0}, {}, "rlnImagePixelSize is 0.*--pixel-size"),
        ({}, {"rlnDefocusU": 1.5, "rlnDefocusV": 1.4}, "row 1: rlnDefocusU is 1.5.*µm"),
        ({}, {"rlnDefocusV": third_row(1.4)}, "row 3: rlnDefocusV is 1.4.*µm"),
        ({}, {"rlnDefocusU": 0, "rlnDefocusV": 0}, "defocus of 0"),
        ({"rlnVoltage": 300000}, {}, "rlnVoltage is 300000.*kV"),
        ({"rlnAmplitudeContrast": 10}, {}, "rlnAmplitudeContrast is 10"),
        ({"rlnSphericalAberration": 2.7e7}, {}, "rlnSphericalAberration.*mm"),
        ({"rlnVoltage": "high"}, {}, "optics row 1: rlnVoltage is 'high'"),
        ({}, {"rlnCtfScalefactor": third_row(0, 1)}, "row 3: rlnCtfScalefactor is 0"),
        ({}, {"rlnDefocusU": third_row("1,5")}, "row 3: rlnDefocusU is '1,5'"),
        ({}, {"rlnDefocusU": third_row("nan")}, "row 3: rlnDefocusU is nan"),
        ({}, {"rlnDefocusU": third_row("")}, "line 29 has 5 values for 6 columns"),
        ({}, {"rlnDefocusU": third_row("1 2")}, "line 29 has 7 values for 6 columns"),
        ({}, {"note": third_row('"a')}, "row 3: the quote in _note"),
        ({}, {"rlnOriginXAngst": 1}, "only one of rlnOriginXAngst and rlnOriginYAngst"),
        ({}, {"RLNDEFOCUSU": 1}, "twice"),
        ({}, {"rlnImageName": None}, "no table with rlnImageName.*micrographs"),
        ({}, {"rlnTomoName": "TS_01"}, "tomography"),
        ({"rlnImageDimensionality": 3}, {}, "tomography"),
        ({"rlnCtfDataAreCtfCorrected": 1}, {}, "CTF-corrected"),
        ({}, third_image("0@Extract/a.mrcs"), "row 3.*counted from 1"),
        ({}, third_image("-1@Extract/a.mrcs"), "row 3.*counted from 1"),
        ({}, third_image("7@Extract/a.mrcs"), "row 3.*has 6 images.*number 7"),
        ({}, third_image("Extract/a.mrcs"), "row 3.*has 6 images.*N@"),
        ({}, {"rlnOpticsGroup": third_row(2, 1)}, "row 3: rlnOpticsGroup is 2"),
        ({"rlnOpticsGroup": [1, 1]}, {}, "two optics groups of one number"),
        ({"rlnOpticsGroup": [1, 2]}, {"rlnOpticsGroup": None}, "2 optics groups"),
        (
            {"rlnOpticsGroup": [1, 4], "rlnImagePixelSize": [2, 3]},
            {"rlnOpticsGroup": third_row(4, 1)},
            "2 Å in rlnOpticsGroup 1; 16 px at 3 Å in rlnOpticsGroup 4.\n.*relion_star_handler",
        ),
    ],
)
def test_refusals_name_the_file_and_the_cause(project, optics, rows, message):
    project.optics = {k: v for k, v in (project.optics | optics).items() if v is not None}
    project.rows = {k: v for k, v in (project.rows | rows).items() if v is not None}
    with pytest.raises(InputError, match=r"in\.star.*" + message):
        project.read()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: text.index("000001@")], "empty particle table"),
        (lambda text: "", "is empty"),
        (lambda text: text + text, "several tables of particles"),
        (lambda text: text.replace("000003@", "data_x\n000003@"), "belongs to no table"),
        (lambda text: text + "\0" * 50, "not text"),
        (lambda text: text.encode("utf-16")[:-1], "damaged"),
        (lambda text: text.encode("utf-16-be"), "UTF-16 without a byte-order mark.*as UTF-8"),
    ],
)
def test_broken_files(project, change, message):
    with pytest.raises(InputError, match=message):
        read_particles(project.star(change(project.text())))


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_particles(tmp_path / "none.star")
    with pytest.raises(InputError, match="is a folder"):
        read_particles(tmp_path)
    os.mkfifo(tmp_path / "pipe.star")
    with pytest.raises(InputError, match="not a regular file"):
        read_particles(tmp_path / "pipe.star")


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_PARTICLES", 5, "5 particles"),
        ("MAX_COLUMNS", 5, "5 columns"),
        ("MAX_VALUE", 10, "10 bytes a value"),
    ],
)
def test_limits_are_named(project, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"limit of {message}"):
        project.read()
