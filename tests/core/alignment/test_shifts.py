"""The lattice of shifts and its prior, and the search on it."""

import numpy as np
import pytest
from core.blobs import BOX, MOLECULES, RADIUS, SHARES, coefs_of, disk, drawn, picks, weighted
from scipy.spatial.distance import cdist, pdist
from scipy.special import logsumexp

from aspire_ace.core.alignment.learning import Sample, align
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.search import Search, Tried
from aspire_ace.core.alignment.shifts import ShiftPrior, hexagonal_lattice
from aspire_ace.core.alignment.templates import Templates

WIDE = ShiftPrior.wide(RADIUS * BOX)


def tried(shifts, error=0.7):
    """Every site, for shifts that are measured with this error."""
    measured = shifts + np.random.default_rng(1).normal(0, error, shifts.shape)
    scores = -cdist(measured, WIDE.lattice, "sqeuclidean") / (2 * error**2)
    return Tried(np.indices(scores.shape)[1], scores)


def searched(planted):
    """The shifts that a search with the true molecules finds."""
    n = len(planted)
    centred, images = (
        weighted(picks(n, 3.0, shifts=each)[1], np.full(n, 3.0)) for each in (0 * planted, planted)
    )
    search = Search(SteerablePCA.of(disk(), centred), WIDE)
    sample = Sample(images, np.zeros((n, 2), np.float32), WIDE)
    templates = Templates(disk(), coefs_of(drawn(MOLECULES)), SHARES)
    return align(templates, sample, np.arange(n), search).better_shifts


def test_sites_are_a_step_apart_and_cover_the_disk():
    sites = hexagonal_lattice(0.8, 9.0)
    assert pdist(sites).min() == pytest.approx(0.8, rel=1e-4)
    assert np.linalg.norm(sites, axis=1).max() <= 9
    shifts = np.random.default_rng(0).uniform(-5.5, 5.5, (500, 2))
    assert cdist(shifts, sites).min(axis=1).max() <= 0.8 / np.sqrt(3)


def test_the_prior_has_the_spread_that_it_states_and_a_tail():
    prior, squares = ShiftPrior(WIDE.radius, 1.2), np.sum(WIDE.lattice**2, axis=1)
    logs, near = prior.log_masses(WIDE.lattice), squares < 2.5**2
    assert np.exp(logs).sum() == pytest.approx(1, abs=1e-4)
    assert np.polyfit(squares[near], logs[near], 1)[0] == pytest.approx(-0.5 / 1.2**2, rel=0.05)
    assert ShiftPrior(WIDE.radius, 0.1).log_masses(WIDE.lattice).min() > -15


@pytest.mark.parametrize("spread", [0.8, 1.5, 2.5])
def test_a_planted_spread_is_recovered(spread):
    found = tried(np.random.default_rng(0).normal(0, spread, (1000, 2)))
    assert WIDE.fitted(found.sites, found.scores).spread == pytest.approx(spread, rel=0.1)


def test_strays_among_centred_picks_do_not_raise_the_spread():
    shifts = np.zeros((1000, 2))
    shifts[:150] = 6, 0
    found = tried(shifts)
    fitted = WIDE.fitted(found.sites, found.scores)
    assert fitted.spread < 0.4 * WIDE.step
    assert fitted.is_stray(shifts).sum() == 150


def test_the_price_of_a_search_is_the_sum_over_its_sites():
    found = tried(np.random.default_rng(0).normal(0, 1.5, (50, 2)), error=2)
    posterior = found.scores + WIDE.log_masses(WIDE.lattice)
    best = posterior.argmax(axis=1)
    np.testing.assert_array_equal(found.best(WIDE), WIDE.lattice[best])
    at_best = found.scores[np.arange(50), best]
    np.testing.assert_allclose(at_best + found.log_chance(WIDE), logsumexp(posterior, axis=1))


def test_the_search_finds_planted_shifts_more_finely_than_its_lattice():
    planted = np.random.default_rng(0).normal(0, 1.8, (150, 2))
    assert np.median(np.hypot(*(searched(planted) - planted).T)) < 0.3 * WIDE.step


def test_the_search_finds_a_few_strays_among_centred_picks():
    planted = np.zeros((150, 2))
    planted[:30] = 0.18 * BOX * np.column_stack([np.cos(np.arange(30)), np.sin(np.arange(30))])
    errors = np.hypot(*(searched(planted) - planted).T)
    assert np.median(errors[:30]) < 0.7
    assert np.quantile(errors[:30], 0.9) < 2
    assert np.median(errors[30:]) < 0.5
