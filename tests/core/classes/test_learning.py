"""Class averages, their variances, and learning them with no reference."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core.blobs import (
    BOX,
    MOLECULES,
    RADIUS,
    SHARES,
    aligned,
    coefs_of,
    disk,
    distance,
    drawn,
    filtered,
    picks,
    weighted,
)

from aspire_ace.core.alignment.learning import Sample, align
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Detail
from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.classes.averages import ClassLearner, covariance_within, variance_between
from aspire_ace.core.classes.learning import class_count, learn_classes

N = 400


@cache
def pca():
    return SteerablePCA.of(disk(), weighted(picks(N, 2.0)[1], np.full(N, 2.0)))


def sums_of(coefs, members, seed):
    """Of so many members of each class, in noise of variance 1."""
    noise = np.random.default_rng(seed).standard_normal((*coefs.shape, 2)) @ [1, 1j]
    noise[0] = noise[0].real
    counts = np.full(coefs.shape[1], members, np.float32)
    images = np.complex64(members * coefs + np.sqrt(members) * noise)
    return PoseSums(images, np.outer(counts, pca().weights), counts)


def planted(variance, count=300):
    """A small space, and classes that vary by this much about its mean."""
    small = pca().leading(Detail(0, 6, 4))
    return small, small.mean + np.sqrt(variance) * sums_of(np.zeros((6, count, 4)), 1, 9).images


def test_two_halves_show_the_variance_between_classes_far_below_the_noise():
    small, coefs = planted(0.1)
    found = variance_between([sums_of(coefs, 20, seed) for seed in range(4)], small)
    assert found.mean() == pytest.approx(0.1, rel=0.05)
    assert found[0].mean() == pytest.approx(0.1, rel=0.15)


def test_averages_have_the_least_error_that_their_members_allow():
    small, coefs = planted(0.1)
    learner = ClassLearner(small, np.full_like(small.variance, 0.1))
    errors = (learner.averages(sums_of(coefs, 10, 0)) - coefs).real
    assert np.mean(errors**2) == pytest.approx(1 / (1 / 0.1 + 10), rel=0.06)


def test_the_covariance_within_classes_is_the_planted_one_and_never_below_the_noise():
    small, rng, n = pca().leading(Detail(0, 6, 4)), np.random.default_rng(0), 4000
    truth = np.tile(np.eye(4), (6, 1, 1))
    truth[2, :2, :2], truth[4, 3, 3] = [[3, 1.5], [1.5, 2]], 0.3
    noise = rng.standard_normal((6, n, 8)).view(complex) @ np.linalg.cholesky(truth).swapaxes(1, 2)
    noise[0] = noise[0].real  # Order 0 has no sine part.
    images, part = aligned(drawn(MOLECULES), 2.0)
    images = replace(images[np.zeros(n, int)], weights=np.tile(small.weights, (n, 1)))
    x, templates = np.complex64(small.mean + noise), Templates(small.space, small.mean, np.ones(1))
    part = replace(
        part,
        rows=np.arange(n),
        templates=templates,
        images=images,
        x=x,
        poses=templates.poses(x, images, 1, unbiased=True),
        occupied=np.ones(n, "f4"),
    )
    truth[4, 3, 3] = 1
    np.testing.assert_allclose(covariance_within([part], map), truth, atol=0.12)


def test_empty_picks_count_for_less_than_half_and_leave_the_shapes_alone():
    contrast = 1.0 * (np.arange(N) >= 0.4 * N)
    images = weighted(picks(N, 2.0, contrast=contrast)[1], np.full(N, 2.0))
    sample = Sample(images, np.zeros((N, 2), "f4"), ShiftPrior(RADIUS * BOX, 0.1))
    templates = Templates(disk(), coefs_of(drawn(MOLECULES)), SHARES)
    mixed, pure = (
        align(templates, sample, rows) for rows in (np.arange(N), np.flatnonzero(contrast))
    )
    assert mixed.occupied[contrast == 0].mean() < 0.5
    assert pure.occupied.min() > 0.99
    assert distance(mixed.sums.images, pure.sums.images) < 0.1


def learnt(recorded, strength, seed=0):
    """The state, and the rows of the images in its order."""
    images = weighted(recorded, np.full(len(recorded), strength))
    order, prior = np.argsort(images.hashes), ShiftPrior.wide(RADIUS * BOX)
    return learn_classes(images[order], disk(), prior, 12, np.random.default_rng(seed)), order


def test_planted_molecules_and_shifts_are_learnt():
    rng = np.random.default_rng(1)
    kinds, shifts = rng.choice(3, N, p=SHARES), rng.normal(0, 1.8, (N, 2))
    state, order = learnt(picks(N, 3.0, kinds=kinds, shifts=shifts)[1], 3.0)
    classes = np.concatenate([part.poses.likeliest()[0] for part in state.aligned])
    table = np.histogram2d(classes, kinds[order], [np.arange(13), np.arange(4)])[0]
    assert table.max(axis=1).sum() > 0.9 * N
    assert state.sample.prior.spread == pytest.approx(1.8, rel=0.2)
    assert np.std(state.sample.shifts - shifts[order]) < 0.45 * np.std(shifts)


@pytest.mark.parametrize("seed", range(3))
def test_strong_smooth_picks_drift_no_further_than_their_centre_of_mass(seed):
    rng, strength = np.random.default_rng(seed), np.full(150, 30.0)
    clean = drawn(np.exp(2j * np.pi * rng.random((150, 1))) * [0, 0, 1, 3])
    signal = rng.uniform(0.6, 1.4, (150, 1, 1)) * filtered(clean, strength)
    sample = learnt(signal + rng.standard_normal(clean.shape), 30.0, seed)[0].sample
    # That lies 1 px out, in any direction.
    assert max(sample.prior.spread, np.std(sample.shifts)) < 1.25 * np.sqrt(1 / 2)


def test_classes_grow_in_number_with_the_data_up_to_a_bound():
    few, more, many, most = (class_count(n, 100) for n in (32, 2000, 10**6, 10**9))
    assert 1 < few < more < many == most
