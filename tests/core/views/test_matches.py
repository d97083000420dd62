"""The record of each image under planted views."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core.blobs import (
    BAND,
    BOX,
    MOLECULES,
    RADIUS,
    SHARES,
    disk,
    distance,
    drawn,
    every_pose,
    filtered,
    picks,
    posed,
    templates,
    weighted,
)
from scipy.special import logsumexp

from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.weighted import FOLDS
from aspire_ace.core.views.matcher import matcher_of
from aspire_ace.core.views.matches import _gaussian, match
from aspire_ace.core.views.views import Classes, Views

STRENGTH = 2.0


@cache
def views(junk=(), scales=(1,)):
    """The three molecules as classes with no map, at one scale for each fold."""
    images, numbers = BAND.images(BAND.spectra(drawn(MOLECULES))), np.arange(3)
    molecules = np.where(np.isin(numbers, junk), 0, 1)
    classes = Classes(images, SHARES, molecules, numbers + 1, np.ones(3), np.ones(3))
    weights = weighted(drawn(MOLECULES), np.full(3, STRENGTH)).weights.mean(axis=0)
    averages = np.stack([scale * images for scale in scales])
    scatter = disk().mixed(np.zeros((disk().orders, disk().rank, 1)))
    prior, maps = ShiftPrior(RADIUS * BOX, 1.0), np.empty((0, 0, 0, 0))
    return Views(BAND, 0.0, prior, weights, classes, averages, maps, scatter, 1.0, 0.0)


def images_of(recorded):
    return weighted(recorded, np.full(len(recorded), STRENGTH))


def test_value_variance_and_peak_are_those_of_the_literal_likelihood():
    recorded, strength = picks(12, 1.5, contrast=np.linspace(0.6, 1.4, 12))[1], np.full(12, 1.5)
    angles, c = 4 * disk().orders, np.linspace(0, 2.5, 126)
    s, e, _ = every_pose(recorded, strength, angles)
    log_prior = np.log(np.tile(SHARES, 2) / 2 / angles)[:, None, None]
    literal = logsumexp(c * s[..., None] - c**2 * e[..., None] / 2 + log_prior, axis=(1, 2))
    peak, images = literal.argmax(axis=1), weighted(recorded, strength)
    curvature = np.diff(literal, 2)[np.arange(12), peak - 1] / (c[1] - c[0]) ** 2
    value, variance, log_peak = _gaussian(
        templates().poses(disk().project(images.values), images, 24, unbiased=True)
    )
    np.testing.assert_allclose(value, c[peak], atol=0.02)
    np.testing.assert_allclose(variance, -1 / curvature, rtol=0.1)
    np.testing.assert_allclose(log_peak, literal.max(axis=1), atol=0.3)


def test_planted_classes_poses_and_shifts_are_reported():
    kinds, mirrored, angles = np.arange(6) % 3, np.arange(6) >= 3, np.linspace(0.3, 6, 6)
    shifts, strength = (
        np.array([[0, 0], [1, 0], [-0.5, 1], [-0.5, 1], [0, 0], [1, 0]]),
        np.full(6, 8.0),
    )
    images = weighted(filtered(posed(kinds, angles, mirrored, shifts), strength), strength)
    found = match(views(), images).alignments
    np.testing.assert_array_equal(found.classes, kinds)
    np.testing.assert_array_equal(found.mirrored, mirrored)
    np.testing.assert_allclose(found.angles, angles, atol=0.1)
    np.testing.assert_allclose(found.shifts, shifts, atol=0.3)


def test_contrasts_are_the_planted_ones_within_their_errors():
    contrast = np.linspace(0.7, 1.3, 200)
    found = match(views(), images_of(picks(200, STRENGTH, contrast=contrast)[1])).likelihoods
    assert np.mean(found.value - contrast) == pytest.approx(0, abs=0.02)
    assert np.std((found.value - contrast) / np.sqrt(found.variance)) == pytest.approx(1, abs=0.15)


def test_a_search_makes_no_clear_match_of_noise():
    found = match(views(), images_of(picks(200, STRENGTH, contrast=0.0)[1])).likelihoods
    assert np.median(found.log_peak) < 0.5
    assert found.log_peak.max() < 8


def test_each_image_is_measured_against_the_averages_of_its_fold():
    scales, images = tuple(np.linspace(0.8, 1.25, FOLDS)), images_of(picks(80, STRENGTH)[1])
    plain, scaled = (
        match(each, images).likelihoods.value for each in (views(), views(scales=scales))
    )
    np.testing.assert_allclose(scaled * np.array(scales)[images.folds], plain, atol=0.04)


def test_a_junk_class_takes_its_own_picks_and_few_others():
    kinds = np.arange(150) % 3
    classes = match(
        views(junk=(2,)), images_of(picks(150, STRENGTH, kinds=kinds)[1])
    ).alignments.classes
    assert np.mean(classes[kinds == 2] == 2) > 0.8
    assert np.mean(classes[kinds != 2] == 2) < 0.02


def test_the_unexplained_energy_is_zero_for_a_view_and_rises_with_what_no_view_shows():
    own = replace(
        views(), scatter=disk().mixed(0.3 * np.tile(np.eye(disk().rank), (disk().orders, 1, 1)))
    )
    recorded = picks(60, STRENGTH)[1]
    foreign = filtered(2 * drawn(8 * np.exp(1j * np.arange(60))[:, None]), np.full(60, STRENGTH))
    plain, spoilt = (
        match(own, images_of(each)).likelihoods.unexplained
        for each in (recorded, recorded + foreign)
    )
    assert abs(plain.mean()) < plain.std()
    assert np.median(spoilt) > plain.max()


def test_the_expected_view_is_near_the_clean_image():
    clean, recorded = picks(60, STRENGTH)
    expected = BAND.images(matcher_of(views()).expected(images_of(recorded)), BOX)
    assert distance(expected, clean) < 0.4 * distance(clean.mean(axis=0), clean)
