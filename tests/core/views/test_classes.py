"""Learning classes: cross-validation, scales, and the planted molecules."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from aspire_ace.core.classes.class_sums import ClassSums
from aspire_ace.core.classes.classifier import Classifier, learn_classes, trials_of
from aspire_ace.core.classes.resolution import resolved_rings
from aspire_ace.core.classes.search_learning import learn_search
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

from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.shifts import Candidates
from aspire_ace.core.alignment.subspace import Detail
from aspire_ace.core.alignment.weighted import FOLDS
from aspire_ace.core.classes.learning import class_count, learn_views

N, STRENGTH = 400, np.full(400, 2.0)


@cache
def scene():
    clean, recorded = picks(N, 2.0)
    images = weighted(recorded, STRENGTH)
    return clean, recorded, images, SteerablePCA.of(disk(), images)


def fold_numbers(images):
    numbers = np.empty(len(images), int)
    for fold, rows in images.folds().items():
        numbers[rows] = fold
    return numbers


def unmoved(images, pca):
    return trials_of(images, Candidates.at(np.zeros((len(images), 2))), pca.space, map)


def test_an_image_keeps_its_fold_in_any_order_scale_and_sign():
    _, recorded, images, _ = scene()
    changed = fold_numbers(weighted(-3 * recorded[::-1], STRENGTH))
    np.testing.assert_array_equal(changed[::-1], fold_numbers(images))
    sizes = np.bincount(changed, minlength=FOLDS)
    assert sizes == pytest.approx(np.full(FOLDS, N / FOLDS), abs=3 * np.sqrt(N / FOLDS))


def test_a_sample_has_the_size_asked_for_and_spans_the_folds():
    images = scene()[2]
    assert len(images.sample(100)) == pytest.approx(100, abs=25)
    assert len(images[images.sample(100)].folds()) == FOLDS
    assert len(images.sample(N)) == N


def test_a_folds_images_reach_every_template_but_its_own():
    (_, _, images, pca), rng = scene(), np.random.default_rng(0)
    classifier, trials = Classifier(pca, pca.mean + pca.draw(4, rng), rng), unmoved(images, pca)
    learn_classes([classifier], trials, 1, map)
    own, other = classifier.templates(2), classifier.templates(5)
    classifier.sums[2] = classifier.assign(replace(trials[2], x=2 * trials[2].x), own)[1]
    np.testing.assert_array_equal(classifier.templates(2).coefs, own.coefs)
    np.testing.assert_array_equal(classifier.templates(2).shares, own.shares)
    assert distance(classifier.templates(5).coefs, other.coefs) > 0.02


def test_the_covariance_within_classes_is_the_planted_one_and_never_below_the_noise():
    pca, rng = scene()[3].leading(Detail(0, 6, 4)), np.random.default_rng(0)
    planted = np.tile(np.eye(4), (6, 1, 1))
    planted[2, :2, :2] = [[3, 1.5], [1.5, 2]]
    planted[4, 3, 3] = 0.3
    images = replace(scene()[2][:96], hashes=np.zeros(96), weights=np.tile(pca.weights, (96, 1)))
    (trial,), trials = unmoved(images, pca), []
    for _ in range(40):
        noise = rng.standard_normal((6, 96, 8)).view(complex) @ np.linalg.cholesky(
            planted
        ).swapaxes(1, 2)
        noise[0] = noise[0].real  # Order 0 has no sine part.
        trials.append(replace(trial, x=(pca.mean + noise).astype(np.complex64)))
    classifier = Classifier(pca, pca.mean, rng)
    learn_classes([classifier], trials, 1, map)
    planted[4, 3, 3] = 1
    np.testing.assert_allclose(classifier.covariance, planted, atol=0.12)


def test_empty_picks_are_counted_and_leave_the_classes_alone():
    contrast, pca = 1.0 * (np.arange(N) >= 0.4 * N), scene()[3]
    images = weighted(picks(N, 2.0, contrast=contrast)[1], STRENGTH)

    def classified(images):
        planted = pca.nearest(disk().spectra(coefs_of(posed(np.arange(3)))))
        classifier = Classifier(pca, planted, np.random.default_rng(0))
        learn_classes([classifier], unmoved(images, pca), 3, map)
        return classifier

    mixed, pure = classified(images), classified(images[contrast > 0])
    assert mixed.empty_share == pytest.approx(0.4, abs=0.02)
    assert distance(mixed.templates().coefs, pure.templates().coefs) < 0.05


def views_of(views, images, offset=0):
    """The expected views, by the templates of each image's own fold or of one further on."""
    candidates = views.search.locate(images).candidates
    images = replace(images, hashes=(images.hashes + offset / FOLDS) % 1)
    return BAND.images(views.expected(images, candidates), BOX)


@cache
def learnt():
    images = scene()[2]
    search = learn_search(images, BAND, RADIUS, 0.0)
    return learn_views(images, search.locate(images).shifts, search, BAND)


def test_the_planted_molecules_are_learnt():
    clean, _, images, _ = scene()
    assert distance(views_of(learnt(), images), clean) < 0.4 * distance(clean.mean(0), clean)
    assert learnt().search.prior.spread < 0.5


def test_an_images_noise_is_in_the_averages_of_other_folds_and_not_of_its_own():
    clean, recorded, _, _ = scene()
    signal = filtered(clean, STRENGTH)

    def deviations(recorded):
        """By how many the next fold's views lie further along an image's noise than its own."""
        images = weighted(recorded, STRENGTH)
        difference = views_of(learnt(), images, 1) - views_of(learnt(), images)
        along = np.sum(filtered(difference, STRENGTH) * (recorded - signal), axis=(1, 2))
        return along.mean() / along.std() * np.sqrt(N)

    fresh = signal + np.random.default_rng(1).standard_normal(signal.shape)
    assert deviations(recorded) > 5
    assert abs(deviations(fresh)) < 3


def test_class_scales_are_the_planted_ones_whatever_the_view():
    pca, count = scene()[3], 60
    planted = np.random.default_rng(0).uniform(0.8, 1.2, count)
    views = posed(np.arange(count) % 3)
    x = pca.nearest(disk().spectra(coefs_of(planted[:, None, None] * views)))
    sums = ClassSums(200 * x, np.tile(200 * pca.weights, (count, 1)), np.full(count, 200.0), 0)
    within = np.ones_like(pca.variance)
    assert np.all(sums.scales(pca, 1 + pca.variance, np.ones(count, bool)) == 1), "no contrast"
    pca = replace(pca, variance=pca.variance + 0.3**2 * np.sum(np.abs(pca.mean) ** 2))
    scales = sums.scales(pca, within, np.ones(count, bool))
    np.testing.assert_allclose(scales / scales.mean(), planted / planted.mean(), atol=0.03)
    assert sums.scales(pca, within, np.arange(count) > 0)[0] == 1, "junk is left as it is"


def test_a_few_classes_show_their_scales_although_their_shapes_differ_too():
    pca, rng, planted = scene()[3], np.random.default_rng(0), np.linspace(0.8, 1.2, 6)
    x = (planted[:, None] * pca.mean).astype(np.complex64)
    x[0] += 0.3 * rng.standard_normal(x[0].shape)
    sums = ClassSums(2000 * x, np.tile(2000 * pca.weights, (6, 1)), np.full(6, 2000.0), 0)
    pca = replace(pca, variance=pca.variance + 0.3**2 * np.sum(np.abs(pca.mean) ** 2))
    scales = sums.scales(pca, np.ones_like(pca.variance), np.ones(6, bool))
    assert np.polyfit(planted, scales, 1)[0] > 0.5


def test_classes_grow_in_number_with_the_data_between_bounds():
    counts = np.array([[class_count(n, e) for e in (0, 30, 1e9)] for n in (32, 3000, 10**7)])
    assert (counts.min(), counts.max()) == (8, 256)
    assert np.all(np.diff(counts[1]) > 0)
    assert np.all(np.diff(counts[:, 1]) > 0)


def test_a_class_is_resolved_to_the_ring_where_its_halves_part():
    pca, rng = scene()[3], np.random.default_rng(0)
    shared, *own = rng.standard_normal((3, 3, 2 * len(BAND)), np.float32).view(np.complex64)
    agree = BAND.radius < np.array([[0], [4.5], [99]])
    sums = {
        fold: ClassSums(pca.nearest(np.where(agree, shared, each)), np.ones((3, 1)), np.ones(3), 0)
        for fold, each in enumerate(own)
    }
    np.testing.assert_allclose(resolved_rings(sums, pca), [np.nan, 4.5, BAND.rings], atol=1.5)
