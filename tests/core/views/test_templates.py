"""The posterior's building blocks against brute force."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from aspire_ace.core.basis.fourier import fourier_band
from aspire_ace.core.noise.model import radial_samples
from aspire_ace.core.posterior.likelihood import NODES, Fitted
from aspire_ace.core.views.subspace import Subspace, Weighted
from aspire_ace.core.views.templates import Alignment, Templates

BAND = fourier_band(32, 10)
SPACE = Subspace.of_disk(BAND, 0.4, 10, 6, 0)
ANGLES = 12


def coefficients(seed, count, size=1.0):
    coefs = np.random.default_rng(seed).standard_normal((count, SPACE.orders, 2, SPACE.rank))
    coefs[:, 0, 1] = 0
    return (size * coefs * SPACE.profiles.any(axis=2)[:, None]).astype(np.float32)


def grams(n):
    return SPACE.gram(np.random.default_rng(5).uniform(0.2, 2, (n, len(radial_samples(BAND)))))


def spectra(coefs):
    real, imaginary = SPACE.spectra(coefs)
    return real + 1j * imaginary


def turned(coefs, angle, hand):
    k = angle * np.arange(SPACE.orders)[:, None]
    cosine, sine = coefs[:, 0], hand * coefs[:, 1]
    return np.stack(
        [cosine * np.cos(k) - sine * np.sin(k), cosine * np.sin(k) + sine * np.cos(k)], 1
    )


def test_the_functions_live_in_the_disk_and_turn_with_the_image():
    whole = Subspace(BAND, SPACE.profiles, np.ones(len(BAND), np.float32))
    coefs = coefficients(0, 1)
    coefs[..., 3:] = 0
    both = np.stack([coefs[0], turned(coefs[0], np.pi / 2, 1)])
    real, imaginary = whole.spectra(both)
    image, quarter = BAND.images(real + 1j * imaginary, 33)
    np.testing.assert_allclose(quarter, np.rot90(image, -1), atol=1e-5)
    outside = np.hypot(*(np.indices((33, 33)) - 16)) > 0.44 * 33
    assert np.sum(image[outside] ** 2) < 2e-3 * np.sum(image**2)


def test_assignment_is_the_sum_over_poses_and_contrasts():
    coefs, x, gram = coefficients(1, 2, 0.3), coefficients(2, 3), grams(3).astype(np.float32)
    shares, c = np.array([0.3, 0.7]), np.linspace(-3, 5, 801)
    templates = Templates(SPACE, coefs, shares, 0.2, ANGLES)
    poses = templates.assign(x[:, None], gram, np.zeros((3, 1)))
    every = [
        (k, 2 * np.pi * a / ANGLES, hand) for k in (0, 1) for a in range(ANGLES) for hand in (1, -1)
    ]
    placed = np.array([turned(coefs[k], angle, hand) for k, angle, hand in every])
    log_prior = np.log([shares[k] / (2 * ANGLES) for k, _, _ in every])[:, None]
    log_prior = log_prior + norm.logpdf(c, 1, 0.2**0.5) + np.log(c[1] - c[0])
    sums = np.zeros_like(coefs)
    for i in range(3):
        a, b = (
            np.sum(placed * x[i], axis=(1, 2, 3)),
            np.sum(placed @ gram[i] * placed, axis=(1, 2, 3)),
        )
        joint = np.outer(a, c) - np.outer(b, c**2) / 2 + log_prior
        posterior = np.exp(joint - logsumexp(joint))
        assert poses.log_evidence[i] == pytest.approx(logsumexp(joint), abs=1e-3)
        assert poses.contrast[i] == pytest.approx(posterior.sum(axis=0) @ c, abs=1e-4)
        weights = posterior.sum(axis=1)
        np.testing.assert_allclose(
            templates.expected(poses)[i], np.tensordot(weights, placed, 1), atol=1e-4
        )
        for weight, (k, angle, hand) in zip(weights, every, strict=True):
            sums[k] += weight * turned(turned(x[i], -angle, 1), 0, hand)
    np.testing.assert_allclose(
        templates.aligned_sums(x[:, None], poses, np.ones(3)), sums, atol=1e-3
    )


def test_refinement_finds_a_planted_shift():
    coefs, planted = coefficients(3, 1, 3), np.array([[0.5, -0.3]])
    weights = np.ones((1, len(radial_samples(BAND))), np.float32)
    values = (spectra(coefs) * BAND.shift_factors(-planted)).astype(np.complex64)
    images, shifts = Weighted(values, weights, np.zeros(1)), np.zeros((1, 2))
    templates = Templates(SPACE, coefs, np.ones(1), 0.2, ANGLES)
    for _ in range(4):
        aligned = Alignment.at(shifts, templates, images, SPACE.gram(weights))
        shifts, determined = aligned.better_shifts(templates, images, spread=3)
    np.testing.assert_allclose(shifts, planted, atol=0.01)
    assert determined[0] > 0.99


def test_the_likelihood_is_the_gaussians_where_the_gram_matrix_is_diagonal():
    rng = np.random.default_rng(4)
    shape = (SPACE.orders, SPACE.rank)
    noise, variance = rng.uniform(0.3, 2, (2, *shape)).astype(np.float32)
    x, mean = coefficients(6, 1, 2), coefficients(7, 1)
    gram = (noise[..., None] * np.eye(SPACE.rank, dtype=np.float32))[None]
    ours = Fitted.of(x, gram, mean, mean.swapaxes(2, 3) @ mean, variance).log_likelihood()[0]

    def literal(c):
        spread = np.sqrt(noise + c**2 * noise**2 * variance)[:, None]
        terms = norm.logpdf(x[0], c * noise[:, None] * mean[0], spread)
        return terms.sum() - terms[0, 1].sum()

    np.testing.assert_allclose(ours, [literal(c) - literal(0) for c in NODES], atol=0.02)
