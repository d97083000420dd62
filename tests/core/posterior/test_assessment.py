"""Contrasts, error bars, reasons and the unit, on planted likelihoods."""

from dataclasses import replace

import numpy as np
import pytest
from core.posterior.planted import normal, picks_of
from scenes import rms
from scipy.stats import norm

from aspire_ace import InputError
from aspire_ace.core.posterior.assessment import assess, contrast_variance, with_unit
from aspire_ace.core.posterior.prior import Spread
from aspire_ace.core.posterior.prior_fitting import fit_prior

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

N = 2000
TRUTH = 1 + normal(2, 0.15)


def prior_of(picks):
    return with_unit(fit_prior(picks, noise_is_known=True), picks)


def assessed(picks):
    return assess(prior_of(picks), picks)


def covers(found, truth):
    return np.abs(found.contrast - truth) < 1.645 * found.std


def test_the_posterior_is_the_literal_product_of_prior_and_likelihood():
    picks = picks_of(TRUTH, 0.12)
    prior = replace(prior_of(picks), spread=Spread(0.15**2, 0, 1, 0, 0.12**2), unit=1)
    c, level = np.linspace(0, 2, 2001)[:, None], picks.likelihoods.value.mean()
    density = norm.pdf(c, level, 0.15 * level) * norm.pdf(picks.likelihoods.value, c, 0.12)
    mean = np.sum(c * density, axis=0) / density.sum(axis=0)
    std = np.sqrt(np.sum((c - mean) ** 2 * density, axis=0) / density.sum(axis=0))
    found = assess(prior, picks)
    np.testing.assert_allclose(found.contrast, mean, atol=0.003)
    np.testing.assert_allclose(found.std, std, atol=0.001)


@pytest.mark.parametrize("error", [0.03, 0.1, 0.15])
def test_the_spread_is_found_and_the_intervals_hold(error):
    found = assessed(picks_of(TRUTH, error))
    assert contrast_variance(found) == pytest.approx(0.15**2, rel=0.12)
    assert covers(found, TRUTH).mean() == pytest.approx(0.9, abs=0.025)


def test_a_spread_that_the_error_hides_is_called_assumed():
    hidden, plain = (prior_of(picks_of(c, 0.15)).ranking for c in (np.ones(N), TRUTH))
    assert (hidden.assumed, hidden.spread[0], plain.assumed) == (True, 0, False)
    assert plain.spread[0] < 0.15 < plain.spread[1]


def test_what_the_classes_miss_grows_with_the_contrast():
    truth = np.random.default_rng(0).uniform(0.5, 1.5, N)
    revealed = (0.06 * truth) ** 2  # The classes and the map differ by as much as they miss.
    picks = picks_of(truth * (1 + normal(3, 0.06)), 0.02, set_variance=revealed)
    holds = covers(assessed(picks), truth / truth.mean())
    for third in np.array_split(np.argsort(truth), 3):
        assert holds[third].mean() == pytest.approx(0.9, abs=0.04)


def test_the_residuals_power_makes_up_for_a_missed_view_but_ice_does_not_count():
    missed, sets = normal(3, 0.15), np.full(N, 0.075**2)

    def error(power):
        picks = picks_of(TRUTH - missed, 0.05, unexplained=50 * power, set_variance=sets)
        return rms(assessed(picks).contrast - TRUTH)

    without = error(np.zeros(N))
    assert error(TRUTH**2 + 4 * missed + normal(4, 0.2)) < 0.8 * without
    assert error(1 + normal(4, 3)) < 1.02 * without


@pytest.mark.parametrize("empty", [0, 0.2, 0.6])
def test_the_ok_picks_average_one_whatever_the_share_of_empty_ones(empty):
    found = assessed(picks_of(0.7 * TRUTH * (np.arange(N) >= empty * N), 0.08))
    assert found.contrast[found.flags == "ok"].mean() == pytest.approx(1)
    assert rms((found.contrast - TRUTH)[-500:]) < 0.1


def test_each_kind_of_junk_has_its_reason_and_ranks_below_the_particles():
    truth, left = TRUTH.copy(), np.resize([0.0, -10, 10], N)
    truth[0], truth[1], left[2] = 0, 2.8, 500
    found = assessed(picks_of(truth, 0.1, unexplained=left, junk=np.arange(N) == 3))
    assert found.reasons[:5].tolist() == ["empty", "contrast", "misfit", "class", ""]
    assert found.flags[:5].tolist() == ["empty", "outlier", "outlier", "outlier", "ok"]
    assert np.mean(found.flags[4:] != "ok") < 0.002
    assert 0 <= found.quality[:4].max() < found.quality[found.flags == "ok"].min() <= 1


def with_partial_matches():
    """A twelfth of the picks match at 0.6, among particles that vary by 0.06."""
    is_partial = np.arange(N) % 12 == 0
    return picks_of(np.where(is_partial, 0.6, 1) * (1 + normal(2, 0.06)), 0.07), is_partial


def test_partial_matches_are_flagged_and_do_not_widen_the_spread():
    picks, is_partial = with_partial_matches()
    found = assessed(picks)
    assert np.mean(found.flags[is_partial] != "ok") > 0.9
    assert np.mean(found.flags[~is_partial] != "ok") < 0.01
    assert contrast_variance(found) ** 0.5 == pytest.approx(0.06, abs=0.01)


def test_a_whole_micrograph_of_thick_ice_is_no_partial_match():
    truth = 0.6 * (1 + normal(3, 0.06, 200))
    found = assess(prior_of(with_partial_matches()[0]), picks_of(truth, 0.07))
    assert np.mean(found.flags != "ok") < 0.05
    assert found.contrast[found.flags == "ok"].mean() == pytest.approx(0.6, abs=0.03)


def test_a_wide_range_of_contrasts_is_not_split_into_particles_and_junk():
    found = assessed(picks_of(np.random.default_rng(0).uniform(0.5, 1.5, N), 0.03))
    assert np.mean(found.flags != "ok") < 0.005


def test_a_pick_far_off_centre_ranks_lower_but_stays_ok():
    picks = picks_of(TRUTH, 0.1)
    prior = prior_of(picks)
    centred, moved = assess(prior, picks), assess(prior, replace(picks, offsets=np.full(N, 0.6)))
    assert np.all(moved.quality < centred.quality)
    np.testing.assert_array_equal(moved.flags, centred.flags)


def test_contrasts_are_relative_to_a_stated_scale_that_hides_no_empty_pick():
    truth = TRUTH * (np.arange(N) >= 100)
    found = assessed(replace(picks_of(truth, 0.12), scales=np.maximum(truth, 0.05)))
    assert np.all(found.flags[:100] == "empty")
    assert rms(found.contrast[100:] - 1) < 0.03


def test_junk_alone_is_refused():
    with pytest.raises(InputError, match="No particles were found"):
        prior_of(picks_of(TRUTH, 0.1, junk=True))


def test_a_weak_match_that_holds_more_is_kept_as_a_rare_view():
    truth, left = 1 + normal(2, 0.06), np.resize([0.0, -10, 10], N)
    truth[:40], left[:20], left[20:40] = 0.45, 60, 0
    found = assessed(picks_of(truth, 0.07, unexplained=left))
    assert np.all(found.flags[:20] == "ok")
    assert np.mean(found.flags[20:40] != "ok") >= 0.9


def test_another_molecule_is_kept_at_any_contrast():
    truth = 1 + normal(2, 0.06)
    truth[:20], truth[20:40] = 0.5, 2.5
    found = assessed(replace(picks_of(truth, 0.07), molecules=1 + (np.arange(N) < 40)))
    assert np.all(found.flags[:40] == "ok")
