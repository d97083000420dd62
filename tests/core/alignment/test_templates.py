"""The posterior over poses, against a sum over pixels for every class, hand and angle."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core.blobs import (
    BAND,
    SHARES,
    UNUSED,
    covariance,
    disk,
    distance,
    every_pose,
    filtered,
    images_of,
    picks,
    posed,
    templates,
    weighted,
)
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from aspire_ace.core.alignment.templates import POSE_PRIOR_VARIANCE, Templates, _choose
from aspire_ace.core.alignment.weighted import FOLDS
from aspire_ace.core.basis.fourier import moved

STRENGTH, ANGLES = np.full(8, 0.7), 4 * disk().orders
ALL = 2 * (len(SHARES) + UNUSED) - 1  # More than the 6 matches that have any probability.


def poses_of(recorded, strength, matches=ALL, unbiased=True):
    images = weighted(recorded, strength)
    x = disk().project(images.values)
    return x, templates().poses(x, images, matches, unbiased)


@cache
def recorded():
    return picks(8, 0.7, contrast=np.linspace(0.8, 1.5, 8))[1]


def literal(recorded):
    """log(prior × likelihood) over image, handed class, angle and c; c; and the templates."""
    c = np.linspace(-1.5, 3.5, 51)
    s, e, clean = every_pose(recorded, STRENGTH, ANGLES)
    prior = np.tile(SHARES, 2) / 2 / ANGLES * (c[1] - c[0])
    logs = c * s[..., None] - c**2 * e[..., None] / 2 + np.log(prior)[:, None, None]
    return logs + norm.logpdf(c, 1, POSE_PRIOR_VARIANCE**0.5), c, clean


def test_evidence_and_posterior_are_the_literal_sums():
    (logs, c, _), poses = literal(recorded()), poses_of(recorded(), STRENGTH)[1]
    posterior = softmax(logs, axis=(1, 2, 3))
    assert posterior.sum(axis=(2, 3)).max(axis=1).mean() < 0.7, "poses should be in doubt"
    close = {"atol": 0.01, "rtol": 0}
    np.testing.assert_allclose(poses.log_evidence, logsumexp(logs, axis=(1, 2, 3)), atol=0.1)
    real = poses.handed % len(templates()) < len(SHARES)
    angular = poses.angular[real].reshape(posterior.shape[:3])
    np.testing.assert_allclose(angular, posterior.sum(3), **close)
    of_classes = posterior.sum(axis=(2, 3)).reshape(8, 2, -1).sum(axis=1)
    np.testing.assert_allclose(poses.of_templates()[:, :3], of_classes, **close)
    of_contrast = posterior.sum(axis=(1, 2))
    np.testing.assert_allclose(poses.mean(poses.contrast), of_contrast @ c, **close)
    squares = poses.mean(poses.squared_contrast + poses.contrast_variance)
    np.testing.assert_allclose(squares, of_contrast @ c**2, rtol=0.01)


def test_the_expected_template_is_the_literal_mean():
    logs, _, clean = literal(recorded())
    mean = np.tensordot(softmax(logs, axis=(1, 2, 3)).sum(axis=3), clean, 2)
    coefs = poses_of(recorded(), STRENGTH)[1].expected(templates().coefs)
    assert distance(images_of(coefs), mean) < 0.02


def test_a_planted_pose_is_found():
    kinds, mirrored, strength = np.arange(6) % 3, np.arange(6) >= 3, np.full(6, 10.0)
    angles = 2 * np.pi * np.array([0, 5, 12, 23, 31, 44]) / ANGLES
    poses = poses_of(0.7 * filtered(posed(kinds, angles, mirrored), strength), strength, 2)[1]
    np.testing.assert_allclose(poses.likeliest(), [kinds, angles, mirrored], atol=1e-5)
    np.testing.assert_allclose(poses.mean(poses.contrast), 0.7, atol=0.01)


def test_a_shift_is_scored_by_its_best_class_and_angle():
    shifts, images = np.array([[0, 0], [1.5, 0], [-0.5, 1]]), weighted(recorded(), STRENGTH)
    sites = np.tile(np.arange(3), (8, 1))
    x = disk().project_shifted(images.values, BAND.shift_factors(shifts), sites)
    for scores, shift in zip(templates().site_scores(x, images).T, shifts, strict=True):
        logs = logsumexp(literal(moved(recorded(), shift[None]))[0], axis=3)
        np.testing.assert_allclose(
            scores, logs[..., ::2].max(axis=(1, 2)) + np.log(ANGLES), atol=0.1
        )


def test_each_image_meets_only_the_templates_of_its_own_fold():
    folds, coefs = np.array([2, 2, 0, 3, 1, 1, 0, 3]) % FOLDS, templates().coefs
    images = replace(weighted(recorded(), STRENGTH), hashes=(folds + 0.5) / FOLDS)
    x, sets = disk().project(images.values), [(0.7 + fold / 4) * coefs for fold in range(FOLDS)]
    joined = Templates(disk(), np.concatenate(sets, axis=1), templates().shares, covariance())
    poses = joined.poses(x, images, ALL)
    for fold, own in enumerate(sets):
        alone = Templates(disk(), own, templates().shares, covariance()).poses(x, images, ALL)
        rows = folds == fold
        np.testing.assert_allclose(poses.log_evidence[rows], alone.log_evidence[rows], atol=1e-3)
        assert distance(poses.expected(joined.coefs)[:, rows], alone.expected(own)[:, rows]) < 1e-3


@pytest.mark.parametrize("matches", [1, 5, ALL])
def test_aligned_sums_are_the_adjoint_of_expected(matches):
    x, poses = poses_of(recorded(), STRENGTH, matches)
    rng = np.random.default_rng(0)
    coefs = rng.standard_normal((len(x), len(templates()), 2 * x.shape[-1]), np.float32).view(
        np.complex64
    )
    weights = rng.random((8, matches))
    forward = np.vdot(poses.expected(coefs, weights), x).real
    assert np.vdot(coefs, poses.aligned_sums(x, weights)).real == pytest.approx(forward, rel=1e-4)


def test_priority_sampling_keeps_the_total_that_the_best_few_lose():
    scores = np.random.default_rng(0).normal(0, 1.5, (2000, 200)).astype(np.float32)

    def total(unbiased):
        chosen, log_weights = _choose(scores, 24, unbiased)
        assert np.all(np.diff(chosen) > 0)
        large = softmax(scores, axis=1) > 0.1
        assert np.take_along_axis(large, chosen, 1).sum() == large.sum() > 0
        kept = np.take_along_axis(scores, chosen, 1) + log_weights
        return np.mean(np.exp(logsumexp(kept, axis=1) - logsumexp(scores, axis=1)))

    assert total(unbiased=True) == pytest.approx(1, abs=0.02)
    assert total(unbiased=False) < 0.7


def test_the_best_few_change_smoothly_where_two_matches_swap():
    scores = np.float32([[3, 2, 1.0001, 1, 0], [3, 2, 1, 1.0001, 0]])
    chosen, log_weights = _choose(scores, 3, unbiased=False)
    assert chosen.tolist() == [[0, 1, 2], [0, 1, 3]]
    np.testing.assert_allclose(np.exp(log_weights), [[1, 1, 0]] * 2, atol=0.02)


def test_few_matches_give_a_faint_images_evidence_only_if_unbiased():
    strength, faint = np.full(300, 0.3), picks(300, 0.3)[1]
    x, whole = poses_of(faint, strength)
    images = weighted(faint, strength)

    def share(unbiased):
        """Over several orders of the classes, since the sampling depends on each one's place."""
        shares = []
        for order in map(np.random.default_rng(0).permutation, [len(templates())] * 8):
            coefs = np.ascontiguousarray(templates().coefs[:, order])
            mixed = Templates(disk(), coefs, templates().shares[order], covariance())
            few = mixed.poses(x, images, 3, unbiased)
            shares.append(np.exp(few.log_evidence - whole.log_evidence))
        return np.mean(shares)

    assert share(unbiased=True) == pytest.approx(1, abs=0.1)
    assert share(unbiased=False) < 0.8
