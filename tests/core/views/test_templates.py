"""The posterior over poses, against a sum over pixels for every class, hand, angle and shift."""

from functools import cache

import numpy as np
import pytest
from core.views.blobs import (
    SHARES,
    UNUSED,
    candidates,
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
from scipy.stats import multivariate_normal, norm

from aspire_ace.core.alignment.templates import POSE_PRIOR_VARIANCE, Templates, _choose

SHIFTS = np.array([[0, 0], [1.5, 0], [-0.5, 1]])
SHIFT_PRIOR = np.array([0.6, 0.3, 0.1])
STRENGTH = np.full(8, 0.8)
ALL = 2 * (len(SHARES) + UNUSED) - 1  # More than the 18 matches that have any probability.


def poses_of(recorded, strength, matches=ALL, unbiased=True):
    images, tried = weighted(recorded, strength), candidates(len(recorded), SHIFTS, SHIFT_PRIOR)
    x = disk().project_shifted(images.values, tried)
    return x, templates().poses(x, images.weights, tried.log_prior, matches, unbiased)


@cache
def recorded():
    return picks(8, 0.8, contrast=np.linspace(0.8, 1.5, 8), shifts=SHIFTS[np.arange(8) % 3])[1]


@cache
def literal():
    """log(prior × likelihood) over image, shift, handed class, angle and c; c; the templates."""
    angles, c = 4 * disk().orders, np.linspace(-1.5, 3.5, 51)
    s, e, clean = every_pose(recorded(), STRENGTH, SHIFTS, angles)
    prior = SHIFT_PRIOR[:, None] * np.tile(SHARES, 2) / 2 / angles * (c[1] - c[0])
    logs = c * s[..., None] - c**2 * e[..., None] / 2 + np.log(prior)[..., None, None]
    return logs + norm.logpdf(c, 1, POSE_PRIOR_VARIANCE**0.5), c, clean


def test_evidence_and_posterior_are_the_literal_sums():
    (logs, c, _), poses = literal(), poses_of(recorded(), STRENGTH)[1]
    posterior = softmax(logs, axis=(1, 2, 3, 4))
    assert posterior.sum(axis=(3, 4)).max(axis=(1, 2)).mean() < 0.7, "poses should be in doubt"
    close = {"atol": 0.01, "rtol": 0}
    np.testing.assert_allclose(poses.log_evidence, logsumexp(logs, axis=(1, 2, 3, 4)), atol=0.1)
    real = poses.handed % len(templates()) < len(SHARES)
    angular = poses.angular[real].reshape(posterior.shape[:4])
    np.testing.assert_allclose(angular, posterior.sum(4), **close)
    np.testing.assert_allclose(poses.of_slots(), posterior.sum(axis=(2, 3, 4)), **close)
    of_classes = posterior.sum(axis=(1, 3, 4)).reshape(8, 2, -1).sum(axis=1)
    np.testing.assert_allclose(poses.of_classes()[:, :3], of_classes, **close)
    of_contrast = posterior.sum(axis=(1, 2, 3))
    np.testing.assert_allclose(poses.mean(poses.contrast), of_contrast @ c, **close)
    squares = poses.mean(poses.squared_contrast + poses.contrast_variance)
    np.testing.assert_allclose(squares, of_contrast @ c**2, rtol=0.01)


def test_the_expected_template_is_the_literal_mean():
    logs, _, clean = literal()
    posterior = softmax(logs, axis=(1, 2, 3, 4)).sum(axis=4)
    centred = np.tensordot(posterior, clean[0], 2)  # (image, shift, box, box)
    coefs = poses_of(recorded(), STRENGTH)[1].expected(templates().coefs)
    images = images_of(coefs.reshape(len(coefs), 8 * len(SHIFTS), -1))
    assert distance(images.reshape(centred.shape), centred) < 0.02


def test_a_planted_pose_is_found():
    kinds, mirrored, shift = np.arange(6) % 3, np.arange(6) >= 3, np.array([0, 1, 2, 2, 0, 1])
    steps, strength = np.array([0, 5, 12, 23, 31, 44]), np.full(6, 10.0)
    clean = posed(kinds, 2 * np.pi * steps / (4 * disk().orders), mirrored, SHIFTS[shift])
    poses = poses_of(0.7 * filtered(clean, strength), strength, matches=2)[1]
    best = np.arange(6), poses.probability.argmax(axis=1)
    np.testing.assert_array_equal(poses.handed[best], kinds + len(templates()) * mirrored)
    np.testing.assert_array_equal(poses.slot[best], shift)
    np.testing.assert_array_equal(poses.angular[best].argmax(axis=1), steps)
    np.testing.assert_allclose(poses.contrast[best], 0.7, atol=0.01)


def test_a_shift_is_scored_by_its_best_class_and_angle():
    best = logsumexp(literal()[0], axis=4)[..., ::2].max(axis=(2, 3)) + np.log(4 * disk().orders)
    np.testing.assert_allclose(poses_of(recorded(), STRENGTH)[1].slot_scores, best, atol=0.1)


def test_the_residuals_odds_are_those_of_two_normal_densities():
    x = poses_of(recorded(), STRENGTH)[0]
    x[0] = x[0].real
    expected = sum(
        multivariate_normal(cov=block).logpdf(part) - norm.logpdf(part).sum(axis=1)
        for order, block in enumerate(covariance())
        for part in (x[order].real, x[order].imag)[: 2 if order else 1]
    )
    np.testing.assert_allclose(templates().residual_log_odds(x), expected, atol=0.01)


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
    log_prior, weights = (
        candidates(300, SHIFTS, SHIFT_PRIOR).log_prior,
        weighted(faint, strength).weights,
    )

    def share(unbiased):
        """Over several orders of the classes, since the sampling depends on each one's place."""
        shares = []
        for order in map(np.random.default_rng(0).permutation, [len(templates())] * 8):
            coefs = np.ascontiguousarray(templates().coefs[:, order])
            mixed = Templates(disk(), coefs, templates().shares[order], covariance())
            few = mixed.poses(x, weights, log_prior, 6, unbiased)
            shares.append(np.exp(few.log_evidence - whole.log_evidence))
        return np.mean(shares)

    assert share(unbiased=True) == pytest.approx(1, abs=0.1)
    assert share(unbiased=False) < 0.8
