"""Opening part of a file or one without a CTF, and what a data set knows of its rows."""

import numpy as np
import pytest
from particle_files import FX, FY, PIXEL_SIZE, write_mrc, write_npy

from aspire_ace.errors import InputError
from aspire_ace.io.opening.optics import MissingCtf
from aspire_ace.io.opening.particles import read_particles


@pytest.mark.parametrize("fault", ["no defocus", "no voltage", "corrected", "zeros", "cs"])
def test_without_a_ctf_the_error_can_wait_until_one_is_needed(project, fault):
    fields = {k: v for k, v in project.fields().items() if not k.startswith("ctf/")}
    if fault == "no defocus":
        del project.rows["rlnDefocusU"]
    elif fault == "no voltage":
        del project.optics["rlnVoltage"]
    elif fault == "corrected":
        project.optics["rlnCtfDataAreCtfCorrected"] = 1
    else:
        project.rows |= {"rlnDefocusU": 0, "rlnDefocusV": 0}
    path = write_npy(project.folder / "in.cs", fields) if fault == "cs" else project.star()
    with pytest.raises(InputError) as at_once:
        read_particles(path)
    particles = read_particles(path, require_ctf=False)
    assert isinstance(particles.ctf, MissingCtf)
    assert particles.dataset.pixel_size == PIXEL_SIZE
    np.testing.assert_array_equal(particles.dataset.images.read(), project.images)
    with pytest.raises(InputError) as later:
        particles.dataset.take(np.arange(2)).transfer.evaluate(FX, FY)
    assert str(later.value) == str(at_once.value)


def test_max_rows_needs_only_the_stacks_of_the_leading_rows(project):
    project.rows["rlnImageName"][4] = "1@missing.mrcs"
    fields = project.fields() | {"blob/path": [b"Extract/a.mrcs"] * 4 + [b"missing.mrcs"] * 2}
    for path in (project.star(), write_npy(project.folder / "in.cs", fields)):
        particles = read_particles(path, max_rows=4)
        np.testing.assert_array_equal(particles.dataset.images.read(), project.images[:4])
        assert len(particles.table) == len(particles.ctf) == 4
        with pytest.raises(InputError, match=r"missing\.mrcs"):
            read_particles(path, max_rows=100)
        with pytest.raises(InputError, match="max_rows"):
            read_particles(path, max_rows=0)


def test_rows_know_their_stack_their_group_and_their_twins(project):
    write_mrc(project.folder / "Extract/b.mrcs", project.images)
    names = ["2@Extract/b", "2@Extract/a", "1@Extract/a", "002@./Extract/b", "2@Extract/a"]
    project.rows["rlnImageName"] = [f"{name}.mrcs" for name in [*names, "5@Extract/a"]]
    project.optics["rlnOpticsGroup"] = [3, 7]
    project.rows["rlnOpticsGroup"] = [7, 3, 3, 7, 3, 3]
    dataset = project.read().dataset
    assert dataset.storage_rank.tolist() == [3, 1, 0, 3, 1, 2]
    assert dataset.stacks.tolist() == [1, 0, 0, 1, 0, 0]
    assert dataset.optics_groups.tolist() == [7, 3, 3, 7, 3, 3]


def test_helical_segments_are_known_by_their_columns(project):
    assert not project.read().dataset.helical
    project.rows["rlnHelicalTubeID"] = 1
    assert project.read().dataset.take(np.arange(2)).helical
    fields = project.fields() | {"filament/filament_uid": np.uint64(5)}
    assert read_particles(write_npy(project.folder / "in.cs", fields)).dataset.helical
