"""``first_map``: ASPIRE's own projection and reconstruction agree with what it returns."""

from dataclasses import replace

import numpy as np
import pytest
from aspire.operators import RadialCTFFilter
from aspire.source import ArrayImageSource, Simulation
from aspire.volume import Volume
from particle_files import Project
from report.planted import estimate_of
from report.planted_map import correlation, picks_of, planted_map
from scenes import simulate

from aspire_ace import InputError, first_map, open_particles
from aspire_ace.bridge import versions
from aspire_ace.bridge.forward import dataset_of
from aspire_ace.bridge.posed import posed_source, sign_for_aspire, volume_of

pytestmark = pytest.mark.aspire

ROWS = [0, 2, 3, 5, 6, 7]


def forward(source, volume):
    return source.vol_forward(volume, 0, source.n).asnumpy()


@pytest.mark.parametrize("box", [32, 33])
@pytest.mark.parametrize("sign", [1, -1])
def test_aspire_projects_the_volume_onto_the_picks(box, sign):
    found, contrast = planted_map(ROWS, box), np.linspace(0.5, 1.5, 8)
    images = np.zeros((8, box, box), "f4")
    images[ROWS] = sign * contrast[ROWS, None, None] * picks_of(found)
    src = ArrayImageSource(images, symmetry_group="C4", **versions.image_keywords(2.0))
    source = posed_source(src, estimate_of(contrast), found, sign)
    predicted = forward(source, volume_of(found.density, 2.0, src))
    np.testing.assert_array_equal(source.images[:].asnumpy(), images[ROWS])
    assert correlation(predicted, images[ROWS]) > 0.999
    assert len(source.symmetry_group.matrices) == 1
    assert len(src.symmetry_group.matrices) == 4


def test_the_poses_replace_those_of_a_file_or_a_simulation_and_move_no_image(tmp_path):
    found = planted_map(ROWS)
    project = Project.make(tmp_path, np.random.default_rng(0).random((8, 32, 32), "f4"))
    project.rows |= {"rlnOriginXAngst": 5, "rlnOriginYAngst": -3, "rlnAngleTilt": 40}
    volume = Volume(found.density, **versions.image_keywords(2.0))
    for src in (open_particles(project.star()), Simulation(n=8, vols=volume)):
        source = posed_source(src, estimate_of(np.ones(8)), found, 1)
        np.testing.assert_allclose(source.rotations, found.rotations, atol=1e-5)
        np.testing.assert_allclose(versions.simulated_shifts(source.offsets), found.shifts, 1e-5)
        np.testing.assert_allclose(source.images[:].asnumpy(), src.images[ROWS].asnumpy(), 0, 1e-6)


@pytest.mark.parametrize("is_flipped", [False, True])
def test_the_sign_follows_aspires_filters_where_they_are_wrong(is_flipped):
    volume = Volume(planted_map(ROWS).density, **versions.image_keywords(2.0))
    pixel_size = {} if versions.filter_keywords(2.0) else {"pixel_size": 2.0}
    ctf = RadialCTFFilter(defocus=3000, **pixel_size)
    src = Simulation(n=4, vols=volume, unique_filters=[ctf], offsets=0)
    src = src.phase_flip() if is_flipped else src
    agreement = correlation(forward(src, volume), src.images[:].asnumpy())
    assert sign_for_aspire(src, dataset_of(src).transfer) * agreement > 0.5


def test_a_map_of_raw_picks_predicts_them():
    simulated = simulate(500, 1.0)
    found = first_map(simulated.src, class_count=8, drop_classes=8)
    assert found.volume.shape == (1, 32, 32, 32)
    assert found.source.n == len(found.rows) > 400
    assert 8 not in found.estimate.class_numbers[found.rows]
    # At this signal-to-noise ratio the true projections correlate with the picks by 0.71.
    assert correlation(forward(found.source, found.volume), found.source.images[:].asnumpy()) > 0.6
    assert found.volume.asnumpy()[0, 12:20, 12:20, 12:20].mean() > 0
    assert "not trusted" in repr(replace(found, trusted=False))


def test_a_misspelt_symmetry_or_choice_is_refused_before_the_picks_are_read():
    with pytest.raises(InputError, match="Q3"):
        first_map("none.star", symmetry="Q3")
    with pytest.raises(TypeError, match="clases"):
        first_map("none.star", clases=[1])
