"""When the last micrographs count as clearly worse."""

import numpy as np
import pytest

from aspire_ace.report.trend import decline


def shares(levels, seed=0):
    """Of 200 picks in each micrograph, whose own level varies as well."""
    rng = np.random.default_rng(seed)
    return rng.binomial(200, np.clip(rng.normal(levels, 0.04), 0, 1)) / 200


@pytest.mark.parametrize(("before", "after"), [(5, 3), (40, 4), (30, 100), (3000, 5)])
def test_a_step_down_is_found_where_it_is(before, after):
    count, low, high = decline(shares([0.85] * before + [0.5] * after))
    assert count == after
    assert (low, high) == pytest.approx((0.5, 0.85), abs=0.06)


def test_a_steady_collection_is_never_called_worse():
    nights = (shares([0.8] * 300, seed) for seed in range(10))
    assert not any(decline(night[:count]) for night in nights for count in range(300))


@pytest.mark.parametrize(
    "levels",
    [[0.8] * 30 + [0.1], [0.5] * 20 + [0.9] * 20, [0.8] * 30 + [0.3] * 30 + [0.8] * 3],
    ids=["one ruined", "better", "recovered"],
)
def test_what_is_no_decline(levels):
    assert decline(shares(levels)) is None


def test_micrographs_without_a_value_are_counted_but_not_compared():
    assert decline(np.array([1.0] * 6 + [np.nan, 0.7, np.nan, 0.7, 0.7])) == (4, 0.7, 1.0)
