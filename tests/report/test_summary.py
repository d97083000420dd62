from dataclasses import replace

import numpy as np
import pytest
from report.planted import dataset_of, estimate_of

from aspire_ace.core.contrasts import Ranking
from aspire_ace.report.micrographs import micrograph_table
from aspire_ace.report.summary import percent, summary_lines


def test_lines_give_counts_spread_error_flags_and_warnings():
    flags = ["ok"] * 1700 + ["empty"] * 299 + ["invalid"]
    estimate = estimate_of(np.ones(2000), flags, std=0.05, variance=0.04, warnings=("Do this.",))
    assert summary_lines(estimate) == [
        "2,000 particles, of which 1,700 are ok.",
        "Contrast varies by ±0.20 about its mean of 1 (one standard deviation).",
        "One particle's contrast is known to ±0.05, 25% of the spread: "
        "good enough to rank single particles.",
        "300 flagged (15.0%): 299 empty (no particle), 1 invalid (NaN, infinite or constant).",
        "Warning: Do this.",
    ]


@pytest.mark.parametrize(
    ("std", "variance", "flag", "words"),
    [
        (0.15, 0.04, "ok", "75% of the spread: enough for a rough ranking"),
        (0.3, 0.04, "ok", "no better than the spread: too coarse"),
        (0.002, 0.0, "ok", "±0.002; with no spread, there is nothing to rank"),
        (0.1, 0.04, "empty", "No particle is ok"),
    ],
)
def test_verdict_follows_the_error_against_the_spread(std, variance, flag, words):
    estimate = estimate_of(np.ones(5), [flag] * 5, std=std, variance=variance)
    assert words in summary_lines(estimate)[2]


def test_the_papers_methods_promise_no_ranking():
    line = summary_lines(replace(estimate_of(np.ones(5)), method="gs"))[2]
    assert "25% of the spread, but gs reads ice and neighbours as contrast" in line


def lines_with(ranking):
    """Of errors that, taken at their word, would rank single particles."""
    return summary_lines(replace(estimate_of(np.ones(5)), _ranking=ranking))


@pytest.mark.parametrize(
    ("correlation", "verdict"),
    [
        (0.81, "good enough to rank single particles"),
        (0.79, "enough for a rough ranking, so cut only the tails"),
        (0.45, "enough for a rough ranking, so cut only the tails"),
        (0.43, "too coarse to rank single particles"),
        (0.0, "too coarse to rank single particles"),
    ],
)
def test_the_defaults_verdict_follows_the_least_spread_that_the_data_allow(correlation, verdict):
    within, overall = (
        lines_with(Ranking((0.15, 0.2), correlation, named))[2] for named in (True, False)
    )
    known = "One particle's contrast is known to ±0.05"
    assert within == f"{known}. Within a micrograph that is {verdict}."
    assert overall == f"{known}, 25% of the spread: {verdict}."


@pytest.mark.parametrize(("named", "where"), [(True, " within a micrograph"), (False, "")])
def test_a_spread_that_the_data_cannot_tell_is_given_as_a_range(named, where):
    plain = "Contrast varies by ±0.20 about its mean of 1 (one standard deviation)."
    assert lines_with(Ranking((0.07, 0.12), 0.5, named))[1] == plain
    assert lines_with(Ranking((0.05, 0.12), 0.3, named))[1] == (
        f"{plain} The data cannot tell how much particles differ{where}: it may be anything from "
        "0.05 to 0.12, and the intervals are wide to match."
    )


def test_a_share_never_rounds_to_none_or_all():
    shares = [percent(part, 10**6) for part in (0, 1, 123_456, 999_999, 10**6)]
    assert shares == ["0%", "<0.1%", "12.3%", ">99.9%", "100%"]


def test_notebook_summary_keeps_text_as_text():
    html = estimate_of(np.ones(40), warnings=("See <b>a.star</b>.",))._repr_html_()
    assert "40 particles" in html
    assert "See &lt;b&gt;a.star&lt;/b&gt;." in html


def test_micrograph_table_by_hand():
    flags = ["ok", "empty", "ok", "outlier", "ok", "invalid"]
    estimate = estimate_of([0.8, 0.1, 1.1, 9.0, 1.3, 1.0], flags)
    dataset = dataset_of(
        np.zeros((6, 16, 16)),
        micrographs=np.array([2, 2, 0, 3, 0, 2]),
        defocus=np.array([1e4, 2e4, 5e3, 3e4, 7e3, 3e4]),
    )
    table = micrograph_table(estimate, dataset, ["a", "no particles", "c", "d"])
    assert table.pop("micrograph").tolist() == ["a", "c", "d"]
    expected = {
        "particles": [2, 3, 1],
        "mean_contrast": [1.2, 0.8, np.nan],
        "defocus_um": [0.6, 2, 3],
        "flagged_share": [0, 2 / 3, 1],
        "ok": [2, 1, 0],
        "empty": [0, 1, 0],
        "outlier": [0, 0, 1],
        "invalid": [0, 1, 0],
    }
    assert list(table) == list(expected)
    np.testing.assert_allclose(list(table.values()), list(expected.values()))


def test_micrograph_table_with_metadata_missing():
    estimate, images = estimate_of([1.0, 1.0]), np.zeros((2, 16, 16))
    assert micrograph_table(estimate, dataset_of(images), None) is None
    table = micrograph_table(estimate, dataset_of(images, micrographs=np.array([1, 0])), None)
    assert table["micrograph"].tolist() == ["1", "2"]
    assert "defocus_um" not in table
