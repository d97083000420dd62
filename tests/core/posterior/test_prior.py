"""Kinds of pick and levels of contrast, on planted evidence."""

from dataclasses import replace

import numpy as np
import pytest
from core.posterior.evidence import evidence_of
from scenes import rms

from aspire_ace.core.posterior.prior import fit_priors, subtract_ice_bias

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

N = 2000
MICROGRAPHS = np.arange(N) % 40
ALL, STEADY = np.ones(N, bool), np.zeros(N)


def normal(seed, deviation, count=N):
    return np.random.default_rng(seed).normal(0, deviation, count)


def test_kinds_are_told_apart_and_junk_leaves_the_level_alone():
    contrast = 1 + normal(2, 0.1)
    contrast[:300], contrast[300:340] = 0, 2.4
    priors = fit_priors(evidence_of(contrast, 0.1), ALL, STEADY, None)
    assert np.mean(priors.empty[:300] > 0.5) > 0.98
    assert priors.particle[:340].max() < 0.5
    assert priors.empty[300:].max() < 0.5
    assert np.mean(priors.particle[340:] > 0.5) > 0.995
    np.testing.assert_allclose(priors.level, 1, atol=0.01)


def test_the_share_of_empty_picks_is_found_where_single_ones_are_in_doubt():
    contrast = (1 + normal(2, 0.1)) * (np.arange(N) >= 400)
    priors = fit_priors(evidence_of(contrast, 0.3), ALL, STEADY, None)
    assert priors.empty.mean() == pytest.approx(0.2, abs=0.03)


def test_picks_known_to_be_no_particles_have_no_say():
    contrast, candidates = 1 + normal(2, 0.1), np.arange(N) >= 600
    contrast[~candidates] += 0.3
    priors = fit_priors(evidence_of(contrast, 0.1), candidates, STEADY, MICROGRAPHS)
    assert not priors.particle[~candidates].any()
    np.testing.assert_allclose(priors.level, 1, atol=0.02)


def test_levels_follow_the_micrographs_only_where_those_differ():
    levels, own = 1 + normal(3, 0.15, 40)[MICROGRAPHS], normal(2, 0.1)
    found = fit_priors(evidence_of(levels + own, 0.15), ALL, STEADY, MICROGRAPHS).level
    assert rms(found - levels) < 1.3 * np.hypot(0.1, 0.15) / np.sqrt(N / 40)
    assert fit_priors(evidence_of(1 + own, 0.15), ALL, STEADY, MICROGRAPHS).level.std() < 0.01


def test_a_picks_level_comes_from_the_other_picks():
    pairs = np.arange(N) // 2
    levels = 1 + normal(3, 0.15, N // 2)[pairs]
    evidence = evidence_of(levels, 0.1)
    found, errors = fit_priors(evidence, ALL, STEADY, pairs).level, evidence.value - levels
    assert abs(np.corrcoef(found, errors)[0, 1]) < 0.06
    best = (0.15**-2 + 0.1**-2) ** -0.5  # The least error of a prediction from one other pick.
    assert rms(found - levels) < 1.1 * best


@pytest.mark.parametrize("micrographs", [None, MICROGRAPHS], ids=["pooled", "by micrograph"])
@pytest.mark.parametrize("slope", [0.0, -1.0])
def test_the_slope_on_the_gain_is_the_planted_one(slope, micrographs):
    log_gain = normal(4, 0.08)
    evidence = evidence_of(1 + slope * log_gain + normal(2, 0.05), 0.1)
    level = fit_priors(evidence, ALL, log_gain, micrographs).level
    assert np.polyfit(log_gain, level, 1)[0] == pytest.approx(slope, abs=0.08)


def test_the_slope_is_that_within_micrographs():
    shared, own = normal(3, 0.1, 40)[MICROGRAPHS], normal(4, 0.05)
    evidence = evidence_of(1 + shared - own, 0.1)
    level = fit_priors(evidence, ALL, shared + own, MICROGRAPHS).level
    assert rms(level - (1 + shared - own)) < 0.025


def test_ice_common_to_a_micrograph_is_taken_out_and_nothing_else():
    ice = normal(3, 0.1, 40)[MICROGRAPHS]
    ice -= ice.mean()
    clean = evidence_of(1 + normal(2, 0.1), 0.1, coarse_excess=0.2 + normal(4, 0.1))
    icy = replace(clean, value=clean.value + ice, coarse_excess=clean.coarse_excess + ice)
    assert rms(subtract_ice_bias(icy, ALL, MICROGRAPHS).value - clean.value) < 0.02
    assert rms(subtract_ice_bias(clean, ALL, MICROGRAPHS).value - clean.value) < 0.01
    np.testing.assert_array_equal(subtract_ice_bias(icy, ALL, None).value, icy.value)

    candidates = np.arange(N) >= 100
    icy.coarse_excess[~candidates] = normal(5, 30, 100)
    assert rms(subtract_ice_bias(icy, candidates, MICROGRAPHS).value - clean.value) < 0.02


@pytest.mark.parametrize(
    "micrographs", [np.zeros(N, int), np.arange(N), 3 * MICROGRAPHS], ids=["one", "each", "gaps"]
)
def test_micrographs_that_say_nothing_give_one_level(micrographs):
    evidence = evidence_of(1 + normal(2, 0.1), 0.1, coarse_excess=normal(4, 0.1))
    priors = fit_priors(subtract_ice_bias(evidence, ALL, micrographs), ALL, STEADY, micrographs)
    np.testing.assert_allclose(priors.level, 1, atol=0.03)
