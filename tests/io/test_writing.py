"""What is written keeps the input, and opens in other programs."""

import csv
import io
import json
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile
import yaml
from aspire.operators import IdentityFilter
from aspire.source import RelionSource
from gemmi import cif
from particle_files import Project, loop, table_of, write_csdat, write_npy

from aspire_ace.core.basis.resampling import Grid
from aspire_ace.errors import InputError
from aspire_ace.io.opening.particles import read_particles, read_table
from aspire_ace.io.opening.scale import scale_columns
from aspire_ace.io.results.denoised_star import restored_origins, write_denoised_star
from aspire_ace.io.results.tables import SELECTABLE, selectable_column, write_csv, write_particles
from aspire_ace.io.stacks.writing import StackWriter, write_stack
from aspire_ace.io.tables.columns import CHUNK_ROWS

CONTRAST = np.array([0.64, 1.44, 1.0, -0.2, 30.0, 0.81])
FLAGS = np.array(["ok", "ok", "ok", "empty", "outlier", "ok"])
# An empty pick keeps a small positive scale, and an outlier the one that it had.
FACTOR = np.array([0.64, 1.44, 1.0, 0.05, 1.0, 0.81])
OURS = {"_aceContrast": CONTRAST, "_aceFlag": FLAGS}
AWKWARD = ["<script>alert(1)</script>", "=1+1", "a,b", 'say "hi" now', "it's", "#1"]


def rewrite(particles, columns, keep=None):
    path = particles.path.with_stem(particles.path.stem + "_out")
    write_particles(path, particles.table.updated(columns), keep)
    return path


def with_scale(particles):
    return rewrite(particles, scale_columns(particles.table, particles.ctf, CONTRAST, FLAGS))


def test_star_keeps_every_block_comment_and_spelling(project):
    project.rows |= {"myId": "00255", "myLong": "0.12345678901234567890", "myText": "'a  b'"}
    before = "# made on Monday\ndata_general\n_myNote 'x y'\n"
    after = loop("extra", {"a": [1, 2], "b": "[1,2]"})
    source = project.star(before + project.text() + after)
    path = rewrite(read_particles(source), OURS)
    columns = list(project.rows.items())
    columns.insert(5, ("aceFlag", FLAGS))
    columns.insert(4, ("aceContrast", [f"{c:.6f}" for c in CONTRAST]))
    project.rows = dict(columns)
    expected = cif.read_string(before + project.text() + after)
    assert cif.read(str(path)).as_string() == expected.as_string()
    assert path.read_text().startswith(before)
    assert path.read_text().count("# version 30001") == 3
    np.testing.assert_array_equal(starfile.read(path)["particles"].aceContrast, CONTRAST)


@pytest.mark.aspire
def test_an_untidy_star_file_comes_back_fit_for_relion_and_aspire(project):
    pairs = "".join(f"_{label} {value}\n" for label, value in project.optics.items())
    rows = loop("particles", project.rows).replace("\n0", "\n\n# note\n0")
    text = f"Title\ndata_optics\n{pairs}{rows}".replace("\n", "\r\n")
    path = rewrite(read_particles(project.star(text.encode("utf-16"))), OURS)
    *_, last_label, body = path.read_bytes().partition(b"_aceFlag #8\n")
    assert last_label
    assert [len(line.split()) for line in body.split(b"\n")[:6]] == [8] * 6
    assert b"\r" not in body
    source = RelionSource(str(path), pixel_size=2)
    np.testing.assert_array_equal(source.images[:].asnumpy(), project.images)
    np.testing.assert_array_equal(source.get_metadata("_aceFlag"), FLAGS)


@pytest.mark.parametrize("name", ["größe.mrc", "data_2024/a.mrc", "_a.mrc", "$HOME/a.mrc"])
def test_names_that_relion_leaves_bare_become_readable_to_others(project, name):
    project.rows["rlnMicrographName"] = name
    path = rewrite(read_particles(project.star(project.text().encode("latin-1"))), OURS)
    assert cif.read(str(path))["particles"].find_values("_rlnMicrographName").str(5) == name
    assert starfile.read(path)["particles"].rlnMicrographName[5] == name


def test_a_second_run_replaces_our_columns(project):
    once = rewrite(project.read(), OURS)
    twice = rewrite(read_particles(once), OURS | {"_aceContrast": 2 * CONTRAST})
    first, second = (starfile.read(path)["particles"] for path in (once, twice))
    assert list(second) == list(first)
    np.testing.assert_array_equal(second.aceContrast, 2 * CONTRAST)
    assert rewrite(read_particles(once), OURS).read_bytes() == once.read_bytes()


@pytest.mark.parametrize("share", [0, 0.001, 0.5])
def test_kept_rows_across_chunks(tmp_path, share):
    count = 2 * CHUNK_ROWS + 1
    project = Project.make(tmp_path, np.zeros((count, 2, 2), "f4"))
    keep = np.random.default_rng(0).random(count) < share
    particles, columns = project.read(), {"_aceContrast": np.arange(count)}
    block = cif.read(str(rewrite(particles, columns, keep)))["particles"]
    names = np.array(project.rows["rlnImageName"])
    assert list(block.find_values("_rlnImageName")) == names[keep].tolist()
    assert list(map(int, block.find_values("_aceContrast"))) == np.flatnonzero(keep).tolist()
    assert particles.image_names[-2:].tolist() == names[-2:].tolist()
    cs = read_particles(write_npy(tmp_path / "in.cs", project.fields()))
    np.testing.assert_array_equal(np.load(rewrite(cs, {}, keep)), np.load(cs.path)[keep])


@pytest.mark.parametrize("write", [write_npy, write_csdat])
def test_cs_keeps_every_field(project, write):
    fields = project.fields() | {"blob/path": b">Extract/a.mrcs", "my/pose": np.eye(6, 3)}
    table = np.load(rewrite(read_particles(write(project.folder / "in.cs", fields)), OURS))
    assert table.dtype.names == (*fields, "ace/contrast", "ace/flag")
    for name in fields:
        np.testing.assert_array_equal(table[name], table_of(fields)[name])
    np.testing.assert_allclose(table["ace/contrast"], CONTRAST, rtol=1e-6)
    assert table["ace/flag"].astype(str).tolist() == FLAGS.tolist()


@pytest.mark.parametrize("scale", [None, np.linspace(0.5, 1.5, 6)])
@pytest.mark.parametrize("premultiplied", [0, 1])
def test_written_scale_multiplies_the_signal_by_the_contrast(project, scale, premultiplied):
    project.optics["rlnCtfDataAreCtfPremultiplied"] = premultiplied
    project.rows |= {} if scale is None else {"rlnCtfScalefactor": scale}
    old = 1 if scale is None else scale
    once = with_scale(project.read())
    for path in (once, with_scale(read_particles(once))):
        new = starfile.read(path)["particles"].rlnCtfScalefactor
        np.testing.assert_allclose((new / old) ** (1 + premultiplied), FACTOR, rtol=1e-4)
        np.testing.assert_allclose(read_particles(path).ctf.scale, old)


def test_a_scale_that_relion_has_refitted_is_taken_as_it_is(project):
    path = with_scale(project.read())
    blocks = starfile.read(path)
    blocks["particles"].loc[1, "rlnCtfScalefactor"] = 0.9
    starfile.write(blocks, path)
    assert read_particles(path).ctf.scale.tolist() == [1, 0.9, 1, 1, 1, 1]


def test_written_scale_in_cs(project):
    fields = project.fields() | {"ctf/scale": np.float32(2)}
    once = with_scale(read_particles(write_npy(project.folder / "in.cs", fields)))
    twice = np.load(with_scale(read_particles(once)))
    np.testing.assert_allclose(twice["ctf/scale"], 2 * FACTOR, rtol=1e-6)

    fields["alignments3D/alpha"] = np.float32(1.25)
    once = with_scale(read_particles(write_npy(project.folder / "in.cs", fields)))
    twice = np.load(with_scale(read_particles(once)))
    np.testing.assert_allclose(twice["alignments3D/alpha"], FACTOR, rtol=1e-6)
    assert (twice["ace/input_alpha"][0], twice["ctf/scale"][0]) == (1.25, 2)


def test_names_stay_text_in_csv(tmp_path):
    values = np.array([-1.5, np.nan, 1, 2, 3, 4])
    write_csv(tmp_path / "t.csv", {"name": np.array(AWKWARD), "value": values})
    with (tmp_path / "t.csv").open(newline="") as file:
        _, *rows = csv.reader(file)
    assert [name for name, _ in rows] == [name.replace("=", "'=") for name in AWKWARD]
    assert [value for _, value in rows[:2]] == ["-1.5", ""]


@pytest.mark.parametrize("count", [1, 7])
def test_stack_written_in_any_order_is_valid(tmp_path, count):
    images = np.random.default_rng(0).normal(0.01, 2, (count, 9, 9))
    batches = [np.array([4, 5, 0]), np.array([6, 2, 3, 1])] if count > 1 else [np.array([0])]
    path = tmp_path / "d.mrcs"
    stack = StackWriter(path, count, Grid(9, 1.5))
    stack.create()
    stack.write(batches[0], 100 + images[batches[0]])  # As by a worker that was then lost.
    stack.finish([stack.write(rows, images[rows]) for rows in [*batches, np.arange(0)]])
    complaints = io.StringIO()
    assert mrcfile.validate(path, complaints), complaints.getvalue()
    with mrcfile.open(path) as file:
        np.testing.assert_array_equal(file.data.reshape(images.shape), images.astype("f4"))
        assert (file.voxel_size.x, file.header.ispg, file.header.mz) == (1.5, 0, 1)
        assert file.header.rms == pytest.approx(images.std())


@pytest.mark.aspire
@pytest.mark.parametrize("layout", ["relion 3.0", "relion 3.1", "cryosparc"])
def test_denoised_star_asks_for_no_ctf_correction(project, tmp_path, layout):
    voltage = [200, 300, 200, 200, 300, 200]
    if layout == "cryosparc":
        more = {"ctf/accel_kv": voltage, "location/micrograph_path": np.array(AWKWARD, "S")}
        more["alignments2D/shift"] = np.tile([3.0, -1], (6, 1))
        particles = read_particles(write_npy(project.folder / "in.cs", project.fields() | more))
    else:
        quoted = [f"'{name}'" if name[0] in "s#" else name for name in AWKWARD]
        project.rows |= {"rlnOriginX": 3, "rlnOriginY": -1, "rlnMicrographName": quoted}
        project.optics |= {"rlnOpticsGroup": [1, 2], "rlnVoltage": [200, 300]}
        project.rows["rlnOpticsGroup"] = [1, 2, 1, 1, 2, 1]
        if layout == "relion 3.0":
            project.rows |= project.optics | {"rlnVoltage": voltage, "rlnOpticsGroup": 1}
            project.optics = {}
        particles = project.read()
    star = tmp_path / "d.star"
    write_stack(tmp_path / "denoised.mrcs", project.images, 2)
    origins = restored_origins(particles, particles.dataset.shifts, centred=False)
    write_denoised_star(star, Path(), particles, particles.table.updated(OURS), origins)

    source = RelionSource(str(star), pixel_size=2)
    np.testing.assert_array_equal(source.images[:].asnumpy(), project.images)
    assert all(isinstance(each, IdentityFilter) for each in source.unique_filters)
    assert source.get_metadata("_rlnVoltage").tolist() == voltage
    assert source.get_metadata("_aceFlag").tolist() == FLAGS.tolist()
    block = cif.read(str(star))["particles"]
    assert [cif.as_string(name) for name in block.find_values("_rlnMicrographName")] == AWKWARD
    assert float(block.find_values("_rlnOriginXAngst")[0]) == 6
    assert block.find_values("_rlnImageOriginalName")[1] == "000002@Extract/a.mrcs"
    assert "Defocus" not in star.read_text()
    assert "CtfCorrected" not in star.read_text()
    with pytest.raises(InputError, match="CTF-corrected"):
        read_particles(star)


def denoised_blocks(project, within=Path()):
    particles, star = project.read(), project.folder / "d.star"
    write_denoised_star(star, within, particles, particles.table.updated(OURS), np.zeros((6, 2)))
    return starfile.read(star)


@pytest.mark.parametrize(
    ("columns", "in_place", "centred"),
    [
        ({}, [6, -2], [0, 0]),
        ({"rlnOriginXAngst": 5, "rlnOriginYAngst": 1}, [5, 1], [0, 0]),
        ({"rlnOriginXAngst": 0, "rlnOriginYAngst": 0, "rlnAnglePsi": 30}, [6, -2], [0, 0]),
        ({"rlnOriginXAngst": 5, "rlnOriginYAngst": 1, "rlnAnglePsi": 30}, [5, 1], [-1, 3]),
    ],
    ids=["none", "origins", "a picker's angles", "poses"],
)
def test_origins_centre_the_restored_images_or_keep_their_poses(
    project, columns, in_place, centred
):
    project.rows |= columns
    particles, shifts = project.read(), np.tile([3.0, -1], (6, 1))
    assert restored_origins(particles, shifts, centred=False).tolist() == [in_place] * 6
    assert restored_origins(particles, shifts, centred=True).tolist() == [centred] * 6


def test_denoised_star_keeps_the_optics_groups(project):
    project.optics |= {"rlnOpticsGroup": [7, 3], "rlnOpticsGroupName": ["krios", "'old glacios'"]}
    project.optics |= {"rlnBeamTiltX": [0.25, -0.5], "rlnCtfDataAreCtfPremultiplied": 1}
    project.optics |= {"rlnCtfDataAreCtfCorrected": 0}
    project.rows["rlnOpticsGroup"] = [7, 3, 3, 7, 7, 3]
    blocks = denoised_blocks(project, Path("my 100% job"))
    optics = blocks["optics"].set_index("rlnOpticsGroup").loc[blocks["particles"].rlnOpticsGroup]
    groups = {7: ["krios", 0.25], 3: ["old glacios", -0.5]}
    expected = [groups[number] for number in project.rows["rlnOpticsGroup"]]
    assert optics[["rlnOpticsGroupName", "rlnBeamTiltX"]].values.tolist() == expected
    assert not any("CtfData" in label for label in optics)
    assert blocks["particles"].rlnImageName[1] == "000002@my 100% job/denoised.mrcs"


@pytest.mark.parametrize(("voltage", "names"), [(300, "a b"), ([200] + [300] * 5, "a_1 a_2 b_3")])
def test_denoised_star_takes_the_names_of_groups_from_a_lone_table(project, voltage, names):
    project.rows |= project.optics | {"rlnVoltage": voltage, "rlnOpticsGroup": [1, 1, 1, 2, 2, 2]}
    project.rows["rlnOpticsGroupName"] = list("aaabbb")
    project.optics = {}
    assert denoised_blocks(project)["optics"].rlnOpticsGroupName.tolist() == names.split()


def test_the_selectable_column_is_renewed_only_where_it_is_ours(project):
    project.rows["rlnParticleSelectZScore"] = 3.5
    theirs = read_table(rewrite(project.read(), OURS))
    assert not selectable_column(theirs, CONTRAST, asked=False)
    columns = OURS | selectable_column(theirs, CONTRAST, asked=True)
    ours = read_table(rewrite(project.read(), columns))
    np.testing.assert_array_equal(ours.numbers(SELECTABLE), CONTRAST)
    assert selectable_column(ours, 2 * CONTRAST, asked=False)[SELECTABLE][0] == 1.28


@pytest.mark.parametrize(
    ("source", "version", "mine"),
    [
        (None, "v4.4.1", "particle.mine"),
        ("results: [", "v4.4.1", "particle.mine"),
        ("results: {mine: {type: particle.blob}}\nversion: v5.0.6", "v5.0.6", "particle.blob"),
    ],
)
def test_csg_describes_each_prefix_of_the_rows_written(project, source, version, mine):
    fields = project.fields() | {"alignments_class_1/alpha": 1.0, "mine/idx": 0}
    particles = read_particles(write_npy(project.folder / "in.cs", fields))
    if source:
        (project.folder / "in.csg").write_text(source)
    path = rewrite(particles, OURS, FLAGS == "ok").with_suffix(".csg")
    group = yaml.safe_load(path.read_text())
    types = {"blob": "particle.blob", "ctf": "particle.ctf", "mine": mine}
    types["alignments_class_1"] = "particle.alignments3D"
    assert group["results"] == {
        prefix: {"metafile": ">in_out.cs", "num_items": 4, "type": kind}
        for prefix, kind in types.items()
    }
    assert (path.name, group["group"]["type"], group["version"]) == (
        "in_out.csg",
        "particle",
        version,
    )


@pytest.mark.parametrize("name", ["kept.cs", "kept.csg"])
def test_results_outside_the_project_find_the_stacks_of_their_run(project, tmp_path, name):
    particles = read_particles(write_npy(project.folder / "in.cs", project.fields()))
    out = tmp_path / "out"
    out.mkdir()
    (out / "summary.json").write_text(json.dumps({"input": {"stack_roots": [str(project.folder)]}}))
    write_particles(out / "kept.cs", particles.table.updated(OURS))
    project.check(read_particles(out / name))
