"""Learning classes: cross-validation, scales, and the planted molecules."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core.views.blobs import (
    BAND,
    BOX,
    RADIUS,
    coefs_of,
    disk,
    distance,
    filtered,
    picks,
    posed,
    weighted,
)

from aspire_ace.core.views.class_set import SITES
from aspire_ace.core.views.classes import Classifier, ClassSums
from aspire_ace.core.views.learning import class_count, learn_views
from aspire_ace.core.views.pca import SteerablePCA
from aspire_ace.core.views.weighted import FOLDS

N, STRENGTH = 400, np.full(400, 2.0)


@cache
def scene():
    clean, recorded = picks(N, 2.0)
    images = weighted(recorded, STRENGTH)
    return clean, recorded, images, SteerablePCA.of(disk(), images)


def test_an_image_keeps_its_fold_in_any_order_scale_and_sign():
    _, recorded, images, _ = scene()
    np.testing.assert_array_equal(weighted(-3 * recorded[::-1], STRENGTH).fold[::-1], images.fold)
    sizes = np.bincount(images.fold, minlength=FOLDS)
    assert sizes == pytest.approx(np.full(FOLDS, N / FOLDS), abs=3 * np.sqrt(N / FOLDS))


def test_a_sample_has_the_size_asked_for_and_spans_the_folds():
    images = scene()[2]
    assert len(images.sample(100)) == pytest.approx(100, abs=25)
    assert len(set(images.fold[images.sample(100)])) == FOLDS
    assert len(images.sample(N)) == N


def test_a_folds_images_reach_every_template_but_its_own():
    _, _, images, pca = scene()
    start = pca.mean + np.sqrt(pca.variance) * pca.standard_normal(4, np.random.default_rng(0))
    x, folds = pca.space.project(images.values), images.rows_by_fold()
    classifier = Classifier(pca, start, 1.0)
    for fold, rows in enumerate(folds):
        classifier.assign(fold, classifier.templates(fold), x[:, rows], images.weights[rows])
    own, other = classifier.templates(2), classifier.templates(5)
    classifier.assign(2, own, 2 * x[:, folds[2]], images.weights[folds[2]])
    np.testing.assert_array_equal(classifier.templates(2).coefs, own.coefs)
    np.testing.assert_array_equal(classifier.templates(2).shares, own.shares)
    assert distance(classifier.templates(5).coefs, other.coefs) > 0.02


def test_the_covariance_within_classes_is_the_planted_one_and_never_below_the_noise():
    pca, rng = scene()[3].leading(6, 4), np.random.default_rng(0)
    planted = np.tile(np.eye(4), (6, 1, 1))
    planted[2, :2, :2] = [[3, 1.5], [1.5, 2]]
    planted[4, 3, 3] = 0.3
    classifier = Classifier(pca, pca.mean, 0.0)
    for _ in range(40):
        noise = rng.standard_normal((6, 96, 8)).view(complex) @ np.linalg.cholesky(
            planted
        ).swapaxes(1, 2)
        noise[0] = noise[0].real  # Order 0 has no sine part.
        x = (pca.mean + noise).astype(np.complex64)
        classifier.assign(0, classifier.templates(0), x, np.tile(pca.weights, (96, 1)))
    classifier.end_sweep()
    planted[4, 3, 3] = 1
    np.testing.assert_allclose(classifier.covariance, planted, atol=0.12)


def views_of(classes, images, offset=0):
    """The expected views, by the templates of each image's own fold or of one further on."""
    images = replace(images, hashes=(images.hashes + offset / FOLDS) % 1)
    sites = np.zeros((len(images), min(SITES, len(classes.lattice.sites))), int)
    for fold, rows in enumerate(images.rows_by_fold()):
        sites[rows] = classes.likely_sites(images[rows], fold)
    return BAND.images(classes.expected_views(images, sites), BOX)


@cache
def learnt():
    return learn_views(scene()[2], BAND, RADIUS, 0.0)


def test_the_planted_molecules_are_learnt():
    clean, _, images, _ = scene()
    for classes in learnt():
        assert distance(views_of(classes, images), clean) < 0.4 * distance(clean.mean(0), clean)
        assert classes.lattice.spread < 0.5


def test_an_images_noise_is_in_the_averages_of_other_folds_and_not_of_its_own():
    clean, recorded, _, _ = scene()
    signal = filtered(clean, STRENGTH)

    def deviations(recorded):
        """By how many the next fold's views lie further along an image's noise than its own."""
        images = weighted(recorded, STRENGTH)
        difference = sum(views_of(each, images, 1) - views_of(each, images) for each in learnt())
        along = np.sum(filtered(difference, STRENGTH) * (recorded - signal), axis=(1, 2))
        return along.mean() / along.std() * np.sqrt(N)

    fresh = signal + np.random.default_rng(1).standard_normal(signal.shape)
    assert deviations(recorded) > 5
    assert abs(deviations(fresh)) < 3


def test_class_scales_are_the_planted_ones_whatever_the_view():
    pca, count = scene()[3], 60
    planted = np.random.default_rng(0).uniform(0.92, 1.14, count)  # Within the bounds on a scale.
    views = posed(np.arange(count) % 3)
    x = pca.nearest(disk().spectra(coefs_of(planted[:, None, None] * views)))
    sums = ClassSums(200 * x, np.tile(200 * pca.weights, (count, 1)), np.full(count, 200.0))
    within = np.ones_like(pca.variance)
    scales = sums.scales(pca, within)[:, 0]
    np.testing.assert_allclose(scales / scales.mean(), planted / planted.mean(), atol=0.03)
    assert scales.mean() == pytest.approx(planted.mean(), rel=0.05)


def test_a_class_of_empty_picks_is_shut_out_but_not_an_unusual_view():
    pca = scene()[3]
    x = pca.nearest(disk().spectra(coefs_of(posed(np.arange(6) % 3))))
    x[1:] *= 3
    x[1:, 0] = 0  # Round, with little power.
    x[0, 1] *= 0.2  # Unlike the mean.
    x[:, 2] = 0
    classifier = Classifier(pca, x, 0.0)
    sums = ClassSums(200 * x, np.tile(200 * pca.weights, (6, 1)), np.full(6, 200.0))
    classifier.sums = dict.fromkeys(range(FOLDS), sums)
    np.testing.assert_allclose(
        classifier.templates().shares, [0.2, 0.2, 0, 0.2, 0.2, 0.2], atol=1e-4
    )


def test_classes_grow_in_number_with_the_data_between_bounds():
    counts = np.array([[class_count(n, e) for e in (0, 30, 1e9)] for n in (32, 3000, 10**7)])
    assert (counts.min(), counts.max()) == (8, 256)
    assert np.all(np.diff(counts[1]) > 0)
    assert np.all(np.diff(counts[:, 1]) > 0)
