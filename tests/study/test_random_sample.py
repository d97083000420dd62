"""Molecules of Gaussian domains, and the random samples that are made of them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from aspire_ace import study
from aspire_ace.core.basis.fourier import pixel_radii
from aspire_ace.study import imaging
from aspire_ace.study.domains import SHAPES, Domains
from aspire_ace.study.random_sample import JUNK
from aspire_ace.study.views import uniform_angles


def molecule(shape="globe", order=1):
    return Domains.draw(shape, order, 11, np.random.default_rng(0))


def test_exact_views_are_the_projections_of_the_volume():
    projected = study.project(molecule().volume(40), 6)
    exact = molecule().views(projected.angles, 40)
    ours, theirs = (each / each.sum() for each in (exact, projected.images))
    assert np.linalg.norm(ours - theirs) < 0.03 * np.linalg.norm(theirs)
    np.testing.assert_allclose(exact.sum(axis=(1, 2)), molecule().volume(40).sum(), rtol=1e-3)


def test_a_view_has_its_centre_of_mass_at_its_place():
    places = np.array([[3.0, -1.5], [0, 2]])
    views = molecule().views(uniform_angles(2, 0), 48, places)
    centres = np.tensordot(views, np.indices((48, 48))[::-1] - 24, ((1, 2), (1, 2)))
    np.testing.assert_allclose(centres / views.sum(axis=(1, 2))[:, None], places, atol=0.01)


@pytest.mark.parametrize(("shape", "order"), list(zip(SHAPES, (1, 2, 3, 4, 7), strict=True)))
def test_a_molecule_has_its_radius_and_its_axis(shape, order):
    domains = molecule(shape, order)
    assert 9 <= len(domains.widths) <= 24
    assert np.max(np.linalg.norm(domains.centres, axis=1) + domains.widths) == pytest.approx(11)
    for turn, is_same in ((1, True), (0.5, False)):
        turned = Rotation.from_euler("z", 2 * np.pi * turn / order).apply(domains.centres)
        volumes = Domains(turned, domains.widths).volume(32), domains.volume(32)
        assert np.allclose(*volumes, atol=1e-4) == is_same


def test_a_dimer_has_twice_the_mass_and_a_twofold_axis():
    volume = molecule().dimer(12).volume(49)
    assert volume.sum() == pytest.approx(2 * molecule().volume(49).sum(), rel=1e-3)
    np.testing.assert_allclose(volume, volume[:, ::-1, ::-1], atol=1e-4)


@pytest.fixture(scope="module")
def samples():
    return [study.simulate_random(seed, 200) for seed in range(8)]


def test_a_seed_fixes_the_sample_and_the_seeds_cover_every_kind(samples):
    np.testing.assert_array_equal(study.simulate_random(3, 200).images, samples[3].images)
    assert len({each.description for each in samples}) == len(samples)
    kinds = set(np.concatenate([each.kinds for each in samples]))
    assert kinds == {"ok", "rare view", "second molecule", *JUNK}


def test_the_truth_of_a_sample_describes_its_images(samples):
    for sample in samples:
        is_junk, ok = np.isin(sample.kinds, JUNK), sample.kinds == "ok"
        assert 0.01 < is_junk.mean() < 0.56
        assert not sample.contrast[is_junk].any()
        assert sample.contrast[ok].mean() == pytest.approx(1)
        rim = sample.images[:, pixel_radii(40) > 0.42]
        np.testing.assert_allclose(rim.std(axis=1), 1, atol=0.02)
        expected = imaging.observed(sample.clean(), sample.ctf, sample.shifts)
        scales = imaging.template_scale(sample.images, imaging.without_ramp(expected, 0.42)[0])
        assert np.mean(scales[~is_junk] / sample.contrast[~is_junk]) == pytest.approx(1, abs=0.1)
