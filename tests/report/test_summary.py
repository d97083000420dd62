from dataclasses import replace

import numpy as np
import pytest
from report.planted import blob, dataset_of, estimate_of, with_classes

from aspire_ace.choices import REASONS
from aspire_ace.core.contrasts import Ranking
from aspire_ace.report.micrographs import micrograph_table
from aspire_ace.report.summary import Summary, percent, summary_lines


def test_lines_give_the_good_picks_what_was_dropped_and_what_to_trust():
    flags = ["ok"] * 1900 + ["empty"] * 99 + ["invalid"]
    numbers = np.repeat([1, 2, 3, 5, 0], [700, 600, 300, 300, 100])
    estimate = estimate_of(np.full(2000, 0.8), flags, std=0.1, variance=0.04, warnings=("Do so.",))
    assert summary_lines(with_classes(estimate, numbers, [blob(16)] * 5, junk=[2, 3, 5])) == [
        "700 of 2,000 picks are good (35.0%).",
        "Dropped 1,300 picks:",
        "  1,200 class: the pick belongs to a junk class (classes 2-3,5)",
        "     99 empty: the box holds no particle, or one far smaller or fainter than the others",
        "      1 invalid: the image is NaN, infinite or constant",
        "The good picks have a contrast of 0.80 ± 0.20. Contrast is reliable for single picks.",
        "Warning: Do so.",
    ]


def test_rare_reasons_share_a_line_and_the_counts_add_up():
    reasons = np.repeat(["", *REASONS], [100, *range(len(REASONS), 0, -1)])
    estimate = estimate_of(np.ones(len(reasons)), np.where(reasons == "", "ok", "outlier"))
    lines = summary_lines(replace(estimate, reasons=reasons))
    assert len(lines) == 7
    assert sum(int(line.split()[0]) for line in lines[2:6]) == len(reasons) - 100
    assert lines[5].endswith(f"for other reasons: {', '.join(list(REASONS)[3:])}")


def test_one_pick_and_no_good_pick():
    assert summary_lines(estimate_of([1.0]))[:2] == [
        "1 of 1 pick is good (100%).",
        "None was dropped.",
    ]
    assert summary_lines(estimate_of([0.0, 0.1], ["empty"] * 2)) == [
        "0 of 2 picks are good (0%).",
        "Dropped 2 picks:",
        "  2 empty: the box holds no particle, or one far smaller or fainter than the others",
    ]


RELIABLE, ROUGH, NOISY = (
    "reliable for single picks.",
    "only at the extremes.",
    "not for single picks.",
)


def verdict_with(ranking=None, method="posterior", **options):
    estimate = estimate_of(np.ones(5), **options)
    return Summary(replace(estimate, _ranking=ranking, method=method)).contrast


@pytest.mark.parametrize(
    ("std", "variance", "verdict"),
    [(0.05, 0.04, RELIABLE), (0.15, 0.04, ROUGH), (0.3, 0.04, NOISY), (1, 0, "No variation")],
)
def test_verdict_follows_the_error_against_the_spread(std, variance, verdict):
    assert verdict in verdict_with(std=std, variance=variance)


def test_the_papers_methods_promise_no_ranking_and_no_sorting():
    assert "gs reads ice and neighbours as contrast" in verdict_with(method="gs")
    assert "no other junk" in summary_lines(replace(estimate_of([1.0]), method="gs"))[1]


@pytest.mark.parametrize(
    ("correlation", "verdict"),
    [(0.81, RELIABLE), (0.79, ROUGH), (0.45, ROUGH), (0.43, NOISY), (0, NOISY)],
)
def test_the_defaults_verdict_follows_the_least_spread_that_the_data_allow(correlation, verdict):
    assert verdict_with(Ranking((0.15, 0.2), correlation, True)).endswith(verdict)


def test_an_assumed_spread_promises_no_ranking():
    assert verdict_with(Ranking((0.1, 0.1), 0.9, True, assumed=True)).endswith(NOISY)


@pytest.mark.parametrize(
    ("warning", "anchor"),
    [
        ("Contrast follows defocus (r = +0.40). Check the amplitude contrast.", "checks"),
        ("The picks are off centre by about 20 Å.", "model"),
        ("40% of the picks are flagged.", "flagged"),
        ("A second molecule is 90 Å across.", "classes"),
        ("60 images are on another grey scale than the rest.", "micrographs"),
        ("The file has no amplitude contrast.", "run"),
    ],
)
def test_a_warning_leads_to_its_evidence(warning, anchor):
    estimate = estimate_of([1.0, 0.0], ["ok", "empty"], warnings=(warning,))
    assert Summary(estimate).warnings[0][1] == anchor


def test_a_share_never_rounds_to_none_or_all():
    shares = [percent(part, 10**6) for part in (0, 1, 123_456, 999_999, 10**6)]
    assert shares == ["0%", "<0.1%", "12.3%", ">99.9%", "100%"]


def test_notebook_summary_keeps_text_as_text():
    html = estimate_of(np.ones(40), warnings=("See <b>a.star</b>.",))._repr_html_()
    assert "40 of 40 picks are good" in html
    assert "See &lt;b&gt;a.star&lt;/b&gt;." in html


def lines_on_micrographs(good, picks):
    codes = np.repeat(np.arange(len(picks)), picks)
    ok = np.concatenate([np.arange(count) < some for some, count in zip(good, picks, strict=True)])
    estimate = estimate_of(np.ones(len(ok)), np.where(ok, "ok", "empty"))
    dataset = dataset_of(np.zeros((len(ok), 4, 4)), micrographs=codes)
    table = micrograph_table(estimate, dataset, [f"m{code}" for code in range(len(picks))])
    plain = summary_lines(estimate)
    return [line for line in summary_lines(estimate, table) if line not in plain]


def test_ruined_micrographs_are_named_and_unlucky_ones_are_not():
    assert lines_on_micrographs([90, 20, 0, 0, 50, 85], [100, 100, 36, 2, 100, 100]) == [
        "2 micrographs have under half the usual share of good picks: m2, m1."
    ]
    assert lines_on_micrographs(np.random.default_rng(0).binomial(5, 0.7, 500), [5] * 500) == []
    assert lines_on_micrographs([0, 0], [50, 50]) == []
    assert lines_on_micrographs([0] * 8 + [50] * 8, [50] * 16)[0].endswith(
        ": m0, m1, m2 and 5 more."
    )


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
