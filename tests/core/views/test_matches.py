"""The record of each image, against the literal likelihood with an S that is not the identity."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from aspire_ace.core.classes.search import SITES, ShiftSearch
from core.views.blobs import (
    SHARES,
    candidates,
    covariance,
    disk,
    every_pose,
    filtered,
    picks,
    posed,
    templates,
    weighted,
)
from scipy.special import logsumexp

from aspire_ace.core.alignment.coarse_shape import CoarseShape
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.weighted import FOLDS
from aspire_ace.core.basis.fourier import moved
from aspire_ace.core.views.matches import match
from aspire_ace.core.views.views import ClassSet, Views

SHIFTS, SHIFT_PRIOR = np.array([[0, 0], [1.0, 0], [-0.5, 1]]), np.array([0.6, 0.3, 0.1])


def views(junk=(), scales=(1, 1)):
    shares = templates().shares
    molecules = np.where(np.isin(np.arange(len(shares)), junk), 0, 1)
    sets = [
        ClassSet(
            np.stack([s * templates().coefs] * FOLDS),
            covariance(),
            shares,
            *[shares] * 2,
            molecules,
        )
        for s in scales
    ]
    return Views(disk(), ShiftSearch(None, [], ShiftPrior(15, 1, 0.1)), sets, 1.0)


def matched(recorded, strength, **settings):
    images = weighted(recorded, np.full(len(recorded), strength))
    return match(views(**settings), images, candidates(len(recorded), SHIFTS, SHIFT_PRIOR))


@cache
def scene(strength=1.5):
    contrast = np.linspace(0.6, 1.4, 12)
    return picks(12, strength, contrast=contrast, shifts=SHIFTS[np.arange(12) % 3])[1]


def test_value_variance_and_peak_are_those_of_the_literal_likelihood():
    angles, c = 4 * disk().orders, np.linspace(0, 2.5, 126)
    s, e, _ = every_pose(scene(), np.full(12, 1.5), SHIFTS, angles)
    prior = SHIFT_PRIOR[:, None] * np.tile(SHARES, 2) / 2 / angles
    logs = c * s[..., None] - c**2 * e[..., None] / 2 + np.log(prior)[..., None, None]
    literal = logsumexp(logs, axis=(1, 2, 3))
    found, peak = matched(scene(), 1.5).likelihoods, literal.argmax(axis=1)
    curvature = np.diff(literal, 2)[np.arange(12), peak - 1] / (c[1] - c[0]) ** 2
    np.testing.assert_allclose(found.value, c[peak], atol=0.02)
    np.testing.assert_allclose(found.variance, -1 / curvature, rtol=0.1)
    np.testing.assert_allclose(found.log_peak, literal.max(axis=1), atol=0.3)
    np.testing.assert_allclose(found.set_variance, 0, atol=1e-8)


def test_the_sets_disagreement_is_the_variance_of_their_mean():
    one, two = (matched(scene(), 1.5, scales=s).likelihoods for s in [(1, 1), (0.9, 1.1)])
    half_difference = one.value * (1 / 0.9 - 1 / 1.1) / 2
    np.testing.assert_allclose(two.set_variance, half_difference**2, rtol=0.2)


def test_planted_classes_poses_and_shifts_are_reported():
    kinds, mirrored, angles = np.arange(6) % 3, np.arange(6) >= 3, np.linspace(0.3, 6, 6)
    shifts = SHIFTS[[0, 1, 2, 2, 0, 1]]
    recorded = filtered(posed(kinds, angles, mirrored, shifts), np.full(6, 8.0))
    found = matched(recorded, 8.0).alignments
    np.testing.assert_array_equal(found.classes, kinds)
    np.testing.assert_array_equal(found.mirrored, mirrored)
    np.testing.assert_allclose(found.angles, angles, atol=np.pi / (4 * disk().orders))
    np.testing.assert_allclose(found.shifts, shifts, atol=0.05)


def test_a_junk_class_has_no_say_in_the_contrast_of_a_particle():
    recorded = picks(200, 0.7)[1]
    with_junk = matched(recorded, 0.7, junk=[2])
    particles = with_junk.alignments.classes != 2
    assert 100 < particles.sum() < 190

    def without_that_class(classes):
        return replace(classes, shares=np.where(classes.is_junk, 0, classes.shares))

    others = replace(views([2]), sets=[without_that_class(each) for each in views([2]).sets])
    images, tried = weighted(recorded, np.full(200, 0.7)), candidates(200, SHIFTS, SHIFT_PRIOR)
    expected = match(others, images, tried).likelihoods.value
    assert with_junk.likelihoods.value[particles] == pytest.approx(expected[particles], abs=0.01)


def test_junk_beside_a_particle_does_not_take_its_pick():
    corner, strength = np.array([[15.0, 15.0]]), np.full(8, 4.0)
    junk = moved(posed(np.full(8, 2), np.arange(8.0)), -corner)
    has_particle = np.arange(8) < 4
    clean = 2 * junk + has_particle[:, None, None] * posed(np.zeros(8, int), np.arange(8.0))
    noise = np.random.default_rng(0).standard_normal(clean.shape)
    images = weighted(filtered(clean, strength) + noise, strength)
    prior = ShiftPrior(11, 1, 0.1)
    pca = SteerablePCA.of(disk(), weighted(picks(200, 2.0)[1], np.full(200, 2.0)))
    search = ShiftSearch(CoarseShape.of(pca, prior.lattice), [templates()] * FOLDS, prior)

    drawn = candidates(8, np.repeat(corner, SITES.fine, axis=0), np.ones(SITES.fine) / SITES.fine)
    found = match(replace(views([2]), search=search), images, drawn)
    np.testing.assert_array_equal(found.alignments.classes, np.where(has_particle, 0, 2))
    np.testing.assert_allclose(found.alignments.shifts, ~has_particle[:, None] * corner, atol=0.6)
    np.testing.assert_allclose(found.likelihoods.value, np.where(has_particle, 1, 2), atol=0.25)


def test_what_no_class_shows_raises_the_misfit_and_the_residuals_power():
    foreign = filtered(posed(np.zeros(12, int), shifts=(4.0, 3.0)), np.full(12, 1.5))
    plain, spoilt = (matched(each, 1.5).likelihoods for each in (scene(), scene() + 2 * foreign))
    assert spoilt.misfit.min() > plain.misfit.max()
    assert np.all(spoilt.residual_power > plain.residual_power)
