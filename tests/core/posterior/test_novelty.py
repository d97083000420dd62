"""What a saved prior does not know, on planted likelihoods."""

from functools import cache

import numpy as np
import pytest
from core.posterior.planted import normal, picks_of

from aspire_ace.core.posterior.assessment import assess
from aspire_ace.core.posterior.novelty import kept, leave_too_much, unknown_picks
from aspire_ace.core.posterior.prior_fitting import fit_prior

N = 2000


def mixture(contrast, left, count, n=500, seed=3):
    """Particles, of which the first have another contrast and leave more energy."""
    is_other = np.arange(n) < count
    truth = np.where(is_other, contrast, 1 + normal(seed, 0.1, n))
    return picks_of(
        truth, 0.12, seed=seed + 1, unexplained=normal(seed + 2, 10, n) + left * is_other
    )


@cache
def prior():
    """Of picks of which 1% are misfits."""
    return fit_prior(mixture(1, 500, N // 100, N, seed=10), noise_is_known=True)


def judged(picks):
    """The assessment of a fit, and that of a saved model."""
    before = assess(prior(), picks)
    return before, kept(before, unknown_picks(prior(), picks, before, N))


@pytest.mark.parametrize(("count", "n"), [(5, 500), (8, 500), (1, 12), (250, 20_000)])
def test_misfits_are_junk_while_they_are_about_as_rare_as_in_the_fit(count, n):
    assert np.all(judged(mixture(1, 500, count, n))[1].reasons[:count] == "misfit")


@pytest.mark.parametrize(
    ("contrast", "left"), [(0.8, 200), (2.6, 2000), (0.35, 0)], ids=["view", "large", "small"]
)
def test_a_common_kind_that_the_fit_lacked_is_kept_and_ranked_as_particles(contrast, left):
    before, after = judged(mixture(contrast, left, 60))
    assert np.mean(before.flags[:60] != "ok") > 0.5
    assert np.mean(after.flags[:60] != "ok") <= 0.05
    assert np.all((after.quality >= 0.5) == (after.flags == "ok"))
    np.testing.assert_array_equal(after.contrast, before.contrast)


@pytest.mark.parametrize(("contrast", "count"), [(0, 250), (0, 500), (0.15, 500)])
def test_any_number_of_empty_picks_and_a_ruined_micrograph_keep_their_flags(contrast, count):
    before, after = judged(mixture(contrast, 0, count))
    assert np.mean(after.flags[:count] == "empty") > 0.5
    np.testing.assert_array_equal(after.reasons, before.reasons)


def test_only_a_majority_that_leaves_too_much_is_another_molecule():
    verdicts = [leave_too_much(prior(), mixture(0.8, 40, count)) for count in (0, 150, 500)]
    assert verdicts == [False, False, True]
