"""The lattice of shifts and its prior, and the search on it."""

import numpy as np
import pytest
from aspire_ace.core.classes.search_learning import learn_search
from core.views.blobs import BAND, BOX, RADIUS, drawn, filtered, picks, weighted
from scipy.spatial.distance import cdist, pdist
from scipy.special import logsumexp

from aspire_ace.core.alignment.shifts import Candidates, ShiftPrior, hexagonal_lattice, local_mean

WIDE = ShiftPrior.wide(12.0)


def likelihood(shifts, error=0.7):
    """Of every site, for shifts that are measured with this error."""
    measured = shifts + np.random.default_rng(1).normal(0, error, shifts.shape)
    return np.exp(-cdist(measured, WIDE.lattice, "sqeuclidean") / (2 * error**2)) + 1e-30


def searched(recorded, strength, seed=0):
    images = weighted(recorded, np.full(len(recorded), strength))
    search = learn_search(images, BAND, RADIUS, 0.0, seed)
    return search.prior, search.locate(images).shifts


def test_sites_are_a_step_apart_and_cover_the_disk():
    sites = hexagonal_lattice(0.8, 9.0)
    assert pdist(sites).min() == pytest.approx(0.8, rel=1e-4)
    assert np.linalg.norm(sites, axis=1).max() <= 9
    shifts = np.random.default_rng(0).uniform(-5.5, 5.5, (500, 2))
    assert cdist(shifts, sites).min(axis=1).max() <= 0.8 / np.sqrt(3)


def test_the_prior_has_the_spread_that_it_states_and_a_tail():
    prior = np.exp(ShiftPrior(12, 1.5, 0).log_masses(WIDE.lattice))
    assert prior.sum() == pytest.approx(1)
    assert np.sqrt(prior @ WIDE.lattice**2) == pytest.approx([1.5, 1.5], rel=0.01)
    assert ShiftPrior(12, 0.1, 0.01).log_masses(WIDE.lattice).min() > -15


@pytest.mark.parametrize("spread", [0.8, 1.5, 2.5])
def test_a_planted_spread_is_recovered(spread):
    shifts = np.random.default_rng(0).normal(0, spread, (1000, 2))
    assert WIDE.fitted(likelihood(shifts)).spread == pytest.approx(spread, rel=0.1)


def test_strays_among_centred_picks_raise_the_tail_and_not_the_spread():
    shifts = np.zeros((1000, 2))
    shifts[:150] = 6, 0
    fitted = WIDE.fitted(likelihood(shifts))
    assert fitted.spread < 0.4 * WIDE.step
    assert fitted.strays == pytest.approx(0.15, abs=0.05)


def test_a_few_sites_stand_for_the_whole_lattice():
    log_prior = WIDE.log_masses(WIDE.lattice)
    logs = np.log(likelihood(np.random.default_rng(0).normal(0, 1.5, (50, 2)), error=2))
    few = Candidates.likeliest(WIDE.lattice, log_prior, logs + log_prior, 5, prune=True)
    summed = logsumexp(np.take_along_axis(logs, few.sites, axis=1) + few.log_prior, axis=1)
    np.testing.assert_allclose(summed, logsumexp(logs + log_prior, axis=1), atol=1e-4)


def test_a_mean_shift_never_lies_between_two_peaks():
    shifts, weights = np.array([[[0, 0], [1, 0], [8, 0]]]), np.array([[0.45, 0.15, 0.4]])
    np.testing.assert_allclose(local_mean(shifts, weights, 1.0), [[0.25, 0]])


def test_the_search_finds_planted_shifts():
    planted = np.random.default_rng(0).normal(0, 1.8, (300, 2))
    prior, found = searched(picks(300, 3.0, shifts=planted)[1], 3.0)
    assert prior.spread == pytest.approx(1.8, rel=0.2)
    assert np.std(found - planted) < 0.45 * np.std(planted)


def test_the_search_finds_a_few_strays_among_centred_picks():
    planted = np.zeros((300, 2))
    planted[:30] = 0.18 * BOX * np.column_stack([np.cos(np.arange(30)), np.sin(np.arange(30))])
    errors = np.hypot(*(searched(picks(300, 3.0, shifts=planted)[1], 3.0)[1] - planted).T)
    assert np.median(errors[:30]) < 0.7
    assert np.quantile(errors[:30], 0.9) < 2
    assert np.median(errors[30:]) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_strong_smooth_picks_drift_no_further_than_their_centre_of_mass(seed):
    rng, strength = np.random.default_rng(seed), np.full(150, 30.0)
    clean = drawn(np.exp(2j * np.pi * rng.random((150, 1))) * [0, 0, 1, 3])
    signal = rng.uniform(0.6, 1.4, (150, 1, 1)) * filtered(clean, strength)
    prior, found = searched(signal + rng.standard_normal(clean.shape), 30.0, seed)
    # That lies 1 px out, in any direction.
    assert max(prior.spread, np.std(found)) < 1.25 * np.sqrt(1 / 2)
