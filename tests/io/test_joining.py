"""Several particle files as one."""

import numpy as np
import pytest
import starfile
from particle_files import Project, assert_ctf, relion_ctf, write_npy

from aspire_ace.errors import InputError
from aspire_ace.io.opening.particles import read_particles
from aspire_ace.io.results.tables import write_particles


def project_in(folder, seed):
    project = Project.make(folder, np.random.default_rng(seed).standard_normal((6, 16, 16), "f4"))
    project.optics["rlnOpticsGroupName"] = "grid"
    return project


def written(particles, folder):
    write_particles(path := folder / f"out{particles.table.suffix}", particles.table)
    return path


def test_equal_optics_groups_become_one_and_others_stay_apart_with_their_names(tmp_path):
    project = project_in(tmp_path, 0)
    files = [project.star(name="a.star")]
    project.optics["rlnVoltage"] = 200
    files.append(project.star(name="b.star"))
    project.optics |= {"rlnVoltage": "300.000", "rlnOpticsGroup": 7}
    project.rows["rlnOpticsGroup"] = 7
    files.append(project.star(name="c.star"))
    project.optics["rlnOpticsGroupName"] = "other"
    files.append(project.star(name="d.star"))
    particles = read_particles(*files)
    voltages = np.repeat([300, 200, 300, 300], 6)
    assert_ctf(particles, relion_ctf(*np.tile(project.defocus, 4), kv=voltages))
    tables = starfile.read(written(particles, tmp_path))
    assert tables["optics"].rlnOpticsGroupName.tolist() == ["grid", "grid", "other"]
    assert tables["optics"].rlnVoltage.tolist() == [300, 200, 300]
    assert tables["particles"].rlnOpticsGroup.tolist() == np.repeat([1, 2, 1, 3], 6).tolist()
    assert tables["particles"].rlnImageName.tolist() == project.rows["rlnImageName"] * 4
    assert particles.table.files == files
    assert not particles.warnings


def test_a_lacking_column_gets_its_default_or_is_left_out_with_a_word(tmp_path):
    project = project_in(tmp_path, 0)
    first = project.star(name="a.star")
    project.rows |= {"rlnPhaseShift": 40, "rlnOriginXAngst": 4, "rlnOriginYAngst": 2, "note": "x"}
    particles = read_particles(first, project.star(name="b.star"))
    assert_ctf(particles, relion_ctf(*np.tile(project.defocus, 2), phase=np.repeat([0, 40], 6)))
    assert particles.dataset.shifts.tolist() == [[0, 0]] * 6 + [[2, 1]] * 6
    assert "Only some of the files have note," in particles.warnings[0]


@pytest.mark.parametrize("suffix", [".star", ".cs"])
def test_projects_that_use_the_same_paths_keep_their_own_images(tmp_path, suffix):
    projects = [project_in(tmp_path / name, seed) for seed, name in enumerate("ba")]
    micrograph = {"location/micrograph_path": b"mic.mrc"}
    files = [
        each.star()
        if suffix == ".star"
        else write_npy(each.folder / "in.cs", each.fields() | micrograph)
        for each in projects
    ]
    images = np.concatenate([each.images for each in projects])
    particles = read_particles(*files)
    np.testing.assert_array_equal(particles.dataset.images.read(), images)
    assert not set(particles.dataset.micrographs[:6]) & set(particles.dataset.micrographs[6:])
    assert "use the same paths" in particles.warnings[0]
    again = read_particles(written(particles, tmp_path / "a"))
    np.testing.assert_array_equal(again.dataset.images.read(), images)


def test_cs_files_keep_their_uids_and_an_unset_scale_is_one(tmp_path):
    project = project_in(tmp_path, 0)
    fields = project.fields()
    first = write_npy(tmp_path / "a.cs", fields | {"ctf/scale": np.float32(0)})
    second = write_npy(tmp_path / "b.cs", fields | {"uid": fields["uid"] - np.uint64(9)})
    particles = read_particles(first, second)
    assert_ctf(particles, relion_ctf(*np.tile(project.defocus, 2)))
    uids = np.load(written(particles, tmp_path))["uid"].tolist()
    assert uids == [2**64 - 1 - row - less for less in (0, 9) for row in range(6)]


def test_files_that_cannot_be_one_are_refused_by_name(tmp_path):
    project = project_in(tmp_path, 0)
    project.rows |= {"rlnOriginX": 1, "rlnOriginY": 1}
    first, cs = project.star(name="a.star"), write_npy(tmp_path / "b.cs", project.fields())
    with pytest.raises(InputError, match=r"b\.cs is a \.cs file, and .*a\.star"):
        read_particles(first, cs)
    with pytest.raises(InputError, match="One passthrough file"):
        read_particles(cs, cs, passthrough=cs)
    project.rows = {
        key.replace("nX", "nXAngst").replace("nY", "nYAngst"): v for key, v in project.rows.items()
    }
    with pytest.raises(InputError, match=r"b\.star has no rlnOriginX where"):
        read_particles(first, project.star(name="b.star"))
    project.rows, project.optics = project.rows | project.optics, {}
    with pytest.raises(InputError, match=r"c\.star, only one has an optics table"):
        read_particles(first, project.star(name="c.star"))
    project.rows["rlnDefocusU"] = [1e4, 1e4, "nan", 1e4, 1e4, 1e4]
    with pytest.raises(InputError, match=r"d\.star, row 3"):
        read_particles(first, project.star(name="d.star"))
