"""cryoSPARC files in both layouts, with and without a passthrough file."""

import numpy as np
import pytest
from particle_files import relion_ctf, table_of, write_csdat, write_npy

from aspire_ace.errors import InputError
from aspire_ace.io.opening.particles import read_particles

WRITERS = {
    "numpy": write_npy,
    "lz4": write_csdat,
    "stream": lambda path, fields: write_csdat(path, fields, None),
}


def split(fields, prefix, rows):
    """The fields without a prefix, and those with it for the particles ``rows``."""
    table = table_of(fields)
    main = {name: table[name] for name in fields if not name.startswith(prefix)}
    rest = {name: table[name][rows] for name in fields if name not in main or name == "uid"}
    return main, rest


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize("path", [b"Extract/a.mrcs", b">../Extract/a.mrcs"])
def test_layouts_and_exported_paths(project, write, path):
    (project.folder / "J9").mkdir()
    file = write(project.folder / "J9/in.cs", project.fields() | {"blob/path": path})
    particles = read_particles(file)
    project.check(particles)
    assert particles.image_names[1] == f"000002@{path.decode().lstrip('>')}"
    assert particles.dataset.shifts is particles.dataset.micrographs is None


def test_a_header_above_numpys_limit(project):
    more = {f"components_mode_{i}/value": np.float32(i) for i in range(400)}
    file = write_npy(project.folder / "in.cs", project.fields() | more)
    with pytest.raises(ValueError, match="Header info length"):
        np.load(file)
    project.check(read_particles(file))


def test_phase_shift_envelope_and_scale(project):
    more = {"ctf/phase_shift_rad": np.pi / 3, "ctf/bfactor": 80.0, "ctf/scale": 0.7}
    particles = read_particles(write_npy(project.folder / "in.cs", project.fields() | more))
    project.check(particles, relion_ctf(*project.defocus, phase=60, b=80, scale=0.7))
    metadata = particles.relion_metadata()
    assert metadata["_rlnPhaseShift"][0] == 60
    assert metadata["_rlnOpticsGroup"][0] == 1
    assert metadata["_cryosparcUid"][1] == str(2**64 - 2)


@pytest.mark.parametrize("group", ["alignments2D", "alignments3D"])
def test_shifts_are_in_pixels_of_the_alignment(project, group):
    more = {f"{group}/shift": np.tile([1.5, -1], (6, 1)), f"{group}/psize_A": 4.0}
    particles = read_particles(write_npy(project.folder / "in.cs", project.fields() | more))
    np.testing.assert_array_equal(particles.dataset.shifts, [[3, -2]] * 6)


@pytest.mark.parametrize("prefix", ["ctf/", "blob/", "location/"])
@pytest.mark.parametrize("given", [True, False])
def test_passthrough_is_joined_by_uid(project, prefix, given):
    fields = project.fields() | {
        "location/micrograph_path": np.array([b"b", b"a", b"a", b"b", b"b", b"c"]),
        "location/micrograph_shape": np.tile([100, 200], (6, 1)),
        "location/center_x_frac": np.arange(6) / 10,
        "location/center_y_frac": 0.25,
    }
    main, rest = split(fields, prefix, [3, 5, 0, 2, 1, 4])
    # The main file wins, and a passthrough of other particles is passed over.
    main["ctf/cs_mm"], rest["ctf/cs_mm"] = 2.7, 0.0
    write_npy(project.folder / "J1_passthrough_particles.cs", split(fields, prefix, [0, 1])[1])
    passthrough = write_csdat(project.folder / "J1_passthrough_particles_all.cs", rest)
    file = write_npy(project.folder / "J1_particles.cs", main)
    particles = read_particles(file, passthrough=passthrough if given else None)
    project.check(particles)
    assert particles.table.files == [file, passthrough]
    assert particles.dataset.micrographs.tolist() == [1, 0, 0, 1, 1, 2]
    np.testing.assert_allclose(particles.dataset.coordinates[2], [40, 25])


@pytest.mark.parametrize(
    ("rows", "message"),
    [([0, 1, 2, 4, 5], f"lacks 1 particles.*uid {2**64 - 4} in row 4"), ([0] * 6, "repeats a uid")],
)
def test_a_wrong_passthrough(project, rows, message):
    main, rest = split(project.fields(), "ctf/", rows)
    file = write_npy(project.folder / "in.cs", main)
    with pytest.raises(InputError, match=r"no ctf/df1_A.*--passthrough"):
        read_particles(file)
    with pytest.raises(InputError, match=message):
        read_particles(file, passthrough=write_npy(project.folder / "other.cs", rest))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"blob/idx": np.arange(1, 7)}, "row 6.*has 6 images"),
        ({"blob/idx": np.arange(-1, 5)}, "row 1: blob/idx is -1"),
        ({"ctf/df1_A": np.array([9e3, np.nan] * 3)}, "row 2: ctf/df1_A is nan"),
        ({"ctf/df1_A": b"text"}, "no usable ctf/df1_A"),
        ({"blob/psize_A": 0.0}, "blob/psize_A is 0.*--pixel-size"),
        ({"blob/psize_A": [2, 3] * 3, "ctf/exp_group_id": [0, 5] * 3}, "3 Å in ctf/exp_group_id 5"),
    ],
)
def test_refusals_use_cryosparcs_names(project, change, message):
    with pytest.raises(InputError, match=message):
        read_particles(write_npy(project.folder / "in.cs", project.fields() | change))


def test_pickled_objects_are_never_loaded(project, tmp_path):
    witness = tmp_path / "unpickled"

    class Telltale:
        def __reduce__(self):
            return witness.touch, ()

    file = write_npy(project.folder / "in.cs", project.fields() | {"note": Telltale()})
    with pytest.raises(InputError, match="pickled"):
        read_particles(file)
    assert not witness.exists()


@pytest.mark.parametrize(
    ("count", "message"), [(0, "empty"), (10**7, "truncated"), (10**12, "truncated")]
)
def test_row_counts_that_a_header_claims(tmp_path, count, message):
    header = {"descr": [("uid", "<u8")], "fortran_order": False, "shape": (count,)}
    with (tmp_path / "in.cs").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match=message):
        read_particles(tmp_path / "in.cs")


def test_rows_past_the_limit(tmp_path):
    np.lib.format.open_memmap(tmp_path / "in.cs", "w+", [("uid", "u1")], (10**8 + 1,))
    with pytest.raises(InputError, match="limit of 100,000,000"):
        read_particles(tmp_path / "in.cs")


def test_a_compressed_file_that_has_lost_the_end_of_its_paths(project):
    file = write_csdat(project.folder / "in.cs", project.fields())
    file.write_bytes(file.read_bytes()[:-2])
    with pytest.raises(InputError, match="truncated"):
        read_particles(file)


@pytest.mark.parametrize("start", [b"\x93NUMPY\x02\x00", b"\x95CSDAT"])
def test_a_header_past_the_limit(tmp_path, start):
    (tmp_path / "in.cs").write_bytes(start + b"\xff" * 4)
    with pytest.raises(InputError, match="limit of 1,048,576 bytes of header"):
        read_particles(tmp_path / "in.cs")
