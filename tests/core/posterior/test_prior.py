"""The learnt prior and the expected contrast, on planted truths with normal errors."""

from dataclasses import replace

import numpy as np
import pytest
from aspire_ace.core.posterior.ice import background_bias, expected_contrast

from aspire_ace.core.posterior.likelihood import NODES
from aspire_ace.core.posterior.prior import Evidence, Prior

N = 4000
ONES = np.ones(N)


def evidence_of(truth, error, expected=ONES):
    seen = truth + np.random.default_rng(1).normal(0, error, N)
    values = (seen[:, None] ** 2 - (seen[:, None] - NODES) ** 2) / (2 * error**2)
    return seen, Evidence(values.astype(np.float32), 0 * values, expected, ONES)


def test_a_normal_prior_gives_the_textbook_posterior():
    truth = np.random.default_rng(0).normal(1, 0.15, N)
    seen, evidence = evidence_of(truth, 0.15)
    prior = Prior.fit(evidence, relative_error=0.01)
    summary = prior.summary(evidence)
    assert prior.variance(ONES) == pytest.approx(0.15**2, rel=0.12)
    assert np.std(summary.mean - (1 + seen) / 2) < 0.01
    assert np.median(summary.std) == pytest.approx(0.15 / 2**0.5, rel=0.07)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.uniform(0.5, 1.5, N),
        lambda rng: rng.lognormal(-0.03, 0.25, N),
        lambda rng: rng.choice([0.75, 1.25], N),
    ],
    ids=["uniform", "log-normal", "two ices"],
)
def test_other_distributions_are_learnt(draw):
    truth = draw(np.random.default_rng(0))
    _, evidence = evidence_of(truth, 0.12)
    prior = Prior.fit(evidence, relative_error=0.01)
    lower, upper = prior.quantiles(evidence, np.array([0.05, 0.95]))
    assert prior.variance(ONES) == pytest.approx(truth.var(), rel=0.12)
    assert np.mean((lower < truth) & (truth < upper)) > 0.87
    assert np.mean(prior.summary(evidence).particle < 0.5) < 0.01


def test_a_wide_spread_in_much_noise_is_not_split_into_particles_and_fragments():
    truth = np.random.default_rng(0).choice([0.55, 0.75, 1.1, 1.3], N, p=[0.15, 0.15, 0.4, 0.3])
    _, evidence = evidence_of(truth, 0.2)
    prior = Prior.fit(evidence, relative_error=0.01)
    assert prior.shares[0] > 0.99
    assert prior.variance(ONES) == pytest.approx(truth.var(), rel=0.15)


def test_junk_is_told_from_particles_and_left_out_of_their_variance():
    truth = np.random.default_rng(0).normal(1, 0.08, N)
    truth[:400], truth[400:600], truth[600:650] = 0, np.linspace(0.35, 0.85, 200), 2
    _, evidence = evidence_of(truth, 0.08)
    prior = Prior.fit(evidence, relative_error=0.01)
    summary = prior.summary(evidence)
    np.testing.assert_allclose(prior.shares, [0.8375, 0.1, 0.05, 0.0125], atol=0.02)
    assert prior.variance(ONES) == pytest.approx(0.08**2, rel=0.25)
    assert np.mean(summary.empty[:400] > 0.5) > 0.97
    assert np.mean(summary.particle[(truth < 0.55) | (truth > 1.5)] < 0.5) > 0.95


def test_a_doubtful_particle_among_junk_keeps_a_particles_contrast():
    truth = np.random.default_rng(0).normal(1, 0.07, N)
    truth[:120], truth[120:240] = 0, np.linspace(0.35, 0.85, 120)
    _, evidence = evidence_of(truth, 0.25)
    prior = Prior.fit(evidence, relative_error=0.01)
    summary = prior.summary(evidence)
    assert prior.shares[2] > 0.01
    assert summary.mean[summary.particle > 0.5].min() > 0.85


def test_two_likelihoods_count_as_their_product():
    truth = np.random.default_rng(0).normal(1, 0.15, N)
    seen, evidence = evidence_of(truth, 0.15)
    again = truth + np.random.default_rng(2).normal(0, 0.15, N)
    radial = (again[:, None] ** 2 - (again[:, None] - NODES) ** 2) / (2 * 0.15**2)
    evidence = replace(evidence, radial=radial.astype(np.float32))
    summary = Prior.fit(evidence, relative_error=0.01).summary(evidence)
    assert np.std(summary.mean - (1 + seen + again) / 3) < 0.01
    assert np.median(summary.std) == pytest.approx(0.15 / 3**0.5, rel=0.07)


def test_the_expected_contrast_moves_the_prior():
    expected = np.random.default_rng(0).uniform(0.7, 1.3, N)
    _, evidence = evidence_of(expected, 0.2, expected)
    prior = Prior.fit(evidence, relative_error=0.01)
    assert np.std(prior.summary(evidence).mean - expected) < 0.02
    assert prior.variance(expected) == pytest.approx(expected.var(), rel=0.12)


@pytest.fixture
def layout():
    rng = np.random.default_rng(2)
    return rng.lognormal(0, 0.05, N), np.arange(N) % 20, rng.uniform(0, 4000, (N, 2))


@pytest.mark.parametrize("cause", ["gain", "micrograph", "place"])
def test_each_cause_of_contrast_is_found(cause, layout):
    gain, micrographs, coordinates = layout
    effects = {
        "gain": 2 * np.log(gain),
        "micrograph": np.linspace(-0.17, 0.17, 20)[micrographs],
        "place": 0.14 * np.sin(coordinates[:, 0] / 700 + micrographs),
    }
    seen, _ = evidence_of(1 + effects[cause], 0.15)
    assert np.std(expected_contrast(seen, ONES, *layout) - effects[cause]) < 0.045


def test_a_gain_too_even_to_test_still_scales_the_contrast():
    log_gain = np.random.default_rng(2).normal(0, 0.001, N)
    seen, _ = evidence_of(np.exp(log_gain), 0.25)
    expected = expected_contrast(seen, ONES, np.exp(log_gain), None, None)
    assert np.polyfit(log_gain, expected, 1)[0] == pytest.approx(1, abs=0.5)


def test_nothing_is_expected_of_pure_noise(layout):
    assert np.std(expected_contrast(evidence_of(ONES, 0.2)[0], ONES, *layout)) < 0.01


def test_a_micrographs_bias_is_the_gap_between_the_two_estimates(layout):
    _, micrographs, _ = layout
    planted = np.linspace(0.9, 1.1, 20)[micrographs]
    linear, _ = evidence_of(ONES, 0.15)
    assert np.std(background_bias(planted, linear, ONES, micrographs) - planted) < 0.015
