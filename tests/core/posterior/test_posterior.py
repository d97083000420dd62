"""Error bars on planted evidence: they hold, also where the spread cannot be told."""

import numpy as np
import pytest
from core.posterior.evidence import evidence_of
from scenes import rms
from scipy.stats import norm

from aspire_ace.core.posterior.posterior import Posterior

N = 4000
LEVEL = np.random.default_rng(2).normal(1, 0.1, N)


def planted(spread):
    return np.random.default_rng(3).normal(LEVEL, spread)


def coverage(posterior, evidence, contrast):
    mean, std = posterior.moments(evidence, LEVEL)
    return np.mean(np.abs(mean - contrast) < norm.ppf(0.95) * std)


def test_moments_are_those_of_prior_times_likelihood():
    posterior = Posterior(0.2, (0.2, 0.2), 0.1, 0.8, 0.003, power_line=(0.1, 0.9, 0.05))
    evidence = evidence_of(np.array([0.7, 1.4]), 0.15, residual_power=np.array([0.5, 1.6]))
    c = np.linspace(-1, 3, 2001)[:, None]
    density = norm.pdf(c, LEVEL[:2], 0.2) * norm.pdf(evidence.value, c, np.sqrt(0.021))
    density *= norm.pdf(evidence.residual_power, 0.1 + 0.9 * c, np.sqrt(0.05))
    density /= density.sum(axis=0)
    mean = np.sum(c * density, axis=0)
    std = np.sqrt(np.sum((c - mean) ** 2 * density, axis=0))
    np.testing.assert_allclose(posterior.moments(evidence, LEVEL[:2]), [mean, std], rtol=1e-6)


def test_doubt_of_the_spread_adds_the_variance_of_the_estimates_that_it_allows():
    evidence, level = evidence_of(np.array([0.5, 1.0, 1.6]), 0.15), LEVEL[:3]
    sure, unsure = (
        Posterior(0.2, allowed, 0.15, 1.0, 0.0).moments(evidence, level)[1]
        for allowed in ((0.2, 0.2), (0.1, 0.24))
    )
    shares = np.linspace(0.1**2, 0.24**2, 5000)[:, None] / (0.2**2 + 0.15**2)
    estimates = level + shares * (evidence.value - level)
    np.testing.assert_allclose(unsure**2 - sure**2, estimates.var(axis=0), rtol=1e-3)


@pytest.mark.parametrize(("spread", "error"), [(0.3, 0.05), (0.2, 0.15), (0.15, 0.3)])
def test_a_clear_spread_is_found_and_the_intervals_cover(spread, error):
    contrast = planted(spread)
    evidence = evidence_of(contrast, error, unstated=0.05)
    posterior = Posterior.fit(evidence, LEVEL, steady_noise=False)
    assert posterior.spread == pytest.approx(spread, rel=0.1)
    assert posterior.spread_range[0] < spread < posterior.spread_range[1]
    assert coverage(posterior, evidence, contrast) == pytest.approx(0.9, abs=0.025)
    best = (spread**-2 + 1 / (error**2 + 0.05**2)) ** -0.5
    assert rms(posterior.moments(evidence, LEVEL)[0] - contrast) < 1.04 * best


def test_what_the_sets_disagree_by_counts_as_error():
    contrast = planted(0.1)
    evidence = evidence_of(contrast, 0.1, unstated=0.07, set_variance=np.full(N, 0.05**2))
    posterior = Posterior.fit(evidence, LEVEL, steady_noise=False)
    assert posterior.spread == pytest.approx(0.1, rel=0.07)
    assert 0.88 < coverage(posterior, evidence, contrast) < 0.95


@pytest.mark.parametrize("spread", [0.0, 0.04, 0.07])
def test_a_spread_that_cannot_be_told_leaves_the_intervals_wide(spread):
    # The likelihood overstates the error, so that the scatter less the error is below zero.
    contrast = planted(spread)
    evidence = evidence_of(contrast, 0.18, variance=np.full(N, 0.2**2))
    posterior = Posterior.fit(evidence, LEVEL, steady_noise=False)
    assert posterior.spread_range[0] == 0
    assert posterior.spread_range[1] > 0.07
    assert posterior.spread > 0.07
    assert coverage(posterior, evidence, contrast) > 0.88
    scatter = rms(evidence.value - LEVEL)
    assert np.hypot(posterior.spread, posterior.error) == pytest.approx(scatter, rel=0.02)


def test_residual_power_counts_only_in_steady_noise_and_if_it_follows_contrast():
    contrast, noise = planted(0.25), np.random.default_rng(4).normal(0, 0.15, N)

    def error(power, steady_noise):
        evidence = evidence_of(contrast, 0.15, unstated=0.05, residual_power=power)
        posterior = Posterior.fit(evidence, LEVEL, steady_noise)
        assert coverage(posterior, evidence, contrast) == pytest.approx(0.9, abs=0.03)
        return rms(posterior.moments(evidence, LEVEL)[0] - contrast)

    without = error(0 * noise, False)
    assert error(contrast + noise, True) < 0.8 * without
    assert error(contrast + noise, False) == without
    assert error(1 + noise, True) == pytest.approx(without, rel=0.01)
