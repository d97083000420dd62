"""The lattice of shifts and its prior, and the search on it."""

import numpy as np
import pytest
from core.views.blobs import disk, drawn, filtered, picks, weighted
from scipy.spatial.distance import cdist, pdist

from aspire_ace.core.views.search import learn_search
from aspire_ace.core.views.shifts import ShiftLattice, draw

WIDE = ShiftLattice(step=0.8, limit=9.0, spread=4.0)


def log_likelihood(spread, error=0.7, n=1000):
    """Of every site, for shifts of this spread that are measured with this error."""
    measured = np.random.default_rng(0).normal(0, np.hypot(spread, error), (n, 2))
    return -cdist(measured, WIDE.sites, "sqeuclidean") / (2 * error**2)


def test_sites_are_a_step_apart_and_cover_the_disk():
    assert pdist(WIDE.sites).min() == pytest.approx(0.8, rel=1e-4)
    assert np.linalg.norm(WIDE.sites, axis=1).max() <= 9
    shifts = np.random.default_rng(0).uniform(-5.5, 5.5, (500, 2))
    distances = cdist(shifts, WIDE.sites)
    np.testing.assert_array_equal(WIDE.nearest(shifts), distances.argmin(axis=1))
    assert distances.min(axis=1).max() <= 0.8 / np.sqrt(3)


def test_a_site_keeps_its_number_at_any_spread():
    narrow = ShiftLattice(0.8, 9.0, 0.5).sites
    np.testing.assert_array_equal(narrow, WIDE.sites[: len(narrow)])
    assert ShiftLattice(0.8, 9.0, 0).sites.tolist() == [[0, 0]]
    assert ShiftLattice(0.8, 9.0, 0).log_prior.tolist() == [0]


def test_the_prior_has_the_spread_that_it_states():
    lattice = ShiftLattice(0.8, 9.0, 1.5)
    prior = np.exp(lattice.log_prior)
    assert prior.sum() == pytest.approx(1)
    assert np.sqrt(prior @ lattice.sites**2) == pytest.approx([1.5, 1.5], rel=0.01)


@pytest.mark.parametrize("spread", [0.8, 1.5, 3.0])
def test_a_planted_spread_is_recovered(spread):
    assert WIDE.fitted(log_likelihood(spread)).spread == pytest.approx(spread, rel=0.1)


def test_no_spread_is_found_in_centred_picks_even_with_a_few_strays():
    scores = log_likelihood(0)
    scores[:3] = -1e4
    scores[:3, -1] = 0
    assert WIDE.fitted(scores).spread < 0.3 * WIDE.step
    assert WIDE.fitted(0 * scores).spread < 0.3 * WIDE.step


def test_draws_follow_the_probabilities_and_ignore_other_rows():
    uniforms, probabilities = np.random.default_rng(0).random(5000), [0.1, 0.6, 1e-30, 0.3]
    logs = np.tile(np.log(probabilities) + 900, (5000, 1))
    chosen = draw(logs, uniforms, 0.37)
    assert np.bincount(chosen) / 5000 == pytest.approx(probabilities, abs=0.02)
    np.testing.assert_array_equal(draw(logs[::-7], uniforms[::-7], 0.37), chosen[::-7])


def test_the_search_finds_planted_shifts():
    rng = np.random.default_rng(0)
    planted = rng.normal(0, 1.8, (300, 2))
    images = weighted(picks(300, 3.0, shifts=planted)[1], np.full(300, 3.0))
    search, found = learn_search(images, disk(), ShiftLattice(1.0, 5.0, 1.5), 8, 4, 4, rng)
    assert search.lattice.spread == pytest.approx(1.8, rel=0.2)
    assert np.std(found - planted) < 0.45 * np.std(planted)


@pytest.mark.parametrize("seed", range(3))
def test_strong_smooth_picks_drift_no_further_than_their_centre_of_mass(seed):
    rng, strength = np.random.default_rng(seed), np.full(150, 30.0)
    clean = drawn(np.exp(2j * np.pi * rng.random((150, 1))) * [0, 0, 1, 3])
    signal = rng.uniform(0.6, 1.4, (150, 1, 1)) * filtered(clean, strength)
    images = weighted(signal + rng.standard_normal(clean.shape), strength)
    search, found = learn_search(images, disk(), ShiftLattice(1.0, 5.0, 1.0), 8, 5, 1, rng)
    # That lies 1 px out, in any direction.
    assert max(search.lattice.spread, np.std(found)) < 1.25 * np.sqrt(1 / 2)
