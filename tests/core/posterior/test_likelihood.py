"""L(c), against its literal sum over class, hand, angle and shift, and against planted truths."""

import numpy as np
import pytest
from core.views.blobs import (
    BAND,
    BOX,
    SHARES,
    disk,
    distance,
    every_pose,
    filtered,
    picks,
    templates,
    weighted,
)
from scipy.special import logsumexp

from aspire_ace.core.noise.model import radial_samples
from aspire_ace.core.posterior.likelihood import Evidence, Measurements, measure
from aspire_ace.core.views.class_set import ClassSet
from aspire_ace.core.views.search import CoarseSearch
from aspire_ace.core.views.shifts import ShiftLattice
from aspire_ace.core.views.weighted import FOLDS

CENTRED, SEVEN_SITES = ShiftLattice(1.0, 1.0, 0), ShiftLattice(1.0, 1.0, 0.8)


def true_classes(lattice, search=None):
    coarse = (radial_samples(BAND) < 2.5).astype(np.float32)
    averages, centres = [templates().coefs] * FOLDS, [np.zeros(3, np.complex64)] * FOLDS
    return ClassSet(search, lattice, [templates()] * FOLDS, disk(), averages, centres, coarse, 1.0)


def measured(recorded, strength, lattice=CENTRED):
    return measure(weighted(recorded, np.full(len(recorded), strength)), [true_classes(lattice)])


@pytest.mark.parametrize(("lattice", "tolerance"), [(CENTRED, 0.15), (SEVEN_SITES, 0.3)])
def test_the_gaussian_stands_for_the_literal_likelihood(lattice, tolerance):
    sites, n, angles = lattice.sites, 8, 36
    shifts = sites[np.arange(n) % len(sites)]
    recorded = picks(n, 1.0, contrast=np.linspace(0.8, 1.6, n), shifts=shifts)[1]
    s, e, _ = every_pose(recorded, np.ones(n), sites, angles)
    of_shift = np.exp(-np.sum(sites**2, axis=1) / (2 * 0.8**2))
    prior = np.outer(of_shift / of_shift.sum(), np.tile(SHARES, 2) / 2)[..., None] / angles

    found = measured(recorded, 1.0, lattice)
    for deviations in (-1, 0, 1):
        c = (found.value + deviations * np.sqrt(found.variance))[..., None, None]
        literal = logsumexp(c * s - c**2 * e / 2, b=prior, axis=(1, 2, 3))
        gaussian = found.log_peak[:, 0] - deviations**2 / 2
        np.testing.assert_allclose(gaussian, literal, atol=tolerance)


@pytest.mark.parametrize("strength", [0.7, 3.0])
def test_planted_contrasts_are_found_within_the_stated_errors(strength):
    contrast = np.linspace(0.7, 1.4, 600)
    found = measured(picks(600, strength, contrast=contrast)[1], strength)
    deviations = (found.value[:, 0] - contrast) / np.sqrt(found.variance[:, 0])
    assert abs(deviations.mean()) < 0.15
    assert deviations.std() == pytest.approx(1, abs=0.1)


def test_shifts_classes_and_views_are_the_planted_ones():
    search = CoarseSearch([templates()] * FOLDS, ShiftLattice(1.0, 4.5, 1.5))
    classes, kinds = true_classes(ShiftLattice(0.7, 4.5, 1.5), search), np.arange(60) % 3
    planted = np.random.default_rng(0).uniform(-2.5, 2.5, (60, 2))
    clean, recorded = picks(60, 4.0, kinds=kinds, shifts=planted)
    images = weighted(recorded, np.full(60, 4.0))
    found = measure(images, [classes])
    assert np.mean(found.likeliest == kinds) > 0.95
    assert np.std(found.shifts[:, 0] - planted) < 0.3
    views = classes.expected_views(images, found.sites[:, 0])
    assert distance(BAND.images(views, BOX), clean) < 0.2


def test_noise_is_told_from_a_particle_and_junk_misfits():
    contrast = np.repeat([0, 1, 1], 30)
    recorded = picks(90, 2.0, contrast=contrast)[1]
    recorded[60:] += 2 * np.random.default_rng(1).standard_normal((30, BOX, BOX))
    found = measured(recorded, 2.0)
    assert abs(found.value[:30].mean()) < 0.1
    assert found.log_peak[:30].max() < 5 < 30 < found.log_peak[30:60].min()
    # The junk has five times the variance of the noise.
    assert found.misfit[30:60].mean() == pytest.approx(0, abs=0.15)
    assert found.misfit[60:].mean() == pytest.approx(np.log(5), abs=0.2)


def test_coarse_excess_is_what_the_coarsest_rings_add():
    strength = np.full(12, 5.0)
    spectra = BAND.spectra(filtered(picks(12, 5.0)[0], strength))
    found = measured(BAND.images(spectra * np.where(BAND.radius < 2.4, 1.3, 1), BOX), 5.0)
    assert found.value.min() > 1.1
    np.testing.assert_allclose(found.value - found.coarse_excess, 1, atol=0.03)


def test_sets_are_combined_by_averaging_log_likelihoods():
    value, variance = np.array([[1.0, 2.0]]), np.array([[1.0, 1 / 3]])
    rest = [np.array([[2.0, 4.0]])] * 4
    evidence = Evidence.of(Measurements(value, variance, *rest, *np.zeros((3, 1))))
    # −((c − 1)² + 3·(c − 2)²)/4 peaks at 7/4, with a curvature of 2.
    assert (evidence.value[0], evidence.variance[0]) == pytest.approx((1.75, 0.5))
    assert evidence.misfit[0] == 3
    # The mean of two equally good values 1 apart has a variance of 1/4.
    even = Evidence.of(Measurements(value, np.ones((1, 2)), *rest, *np.zeros((3, 1))))
    assert even.set_variance[0] == pytest.approx(0.25)
