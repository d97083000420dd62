"""The few plain lines that open the page, end the command and stand for a result in a notebook."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aspire_ace.choices import REASONS
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.report.micrographs import ruined_rows
from aspire_ace.report.templating import render

# A spread below this prints as 0.00, and changes no decision.
_NO_SPREAD = 0.005
_MOST_NAMED = 5  # Of the ruined micrographs.

# By the correlation of estimates with the truth, at the least spread that the data allow.
_VERDICTS = (
    (0.8, "Reliable", "You can rank single picks by contrast."),
    (0.44, "Rough", "Use limits only to cut off the lowest and the highest contrasts."),
    (-np.inf, "Too noisy", "Compare micrographs by contrast, but not single picks."),
)


@dataclass(frozen=True)
class Finding:
    """One fact about a result: a figure with its label, and the sentences that explain it."""

    label: str
    figure: str
    text: str


@dataclass(frozen=True)
class Dropped:
    """The picks that are flagged for one reason, which is one word."""

    count: int
    reason: str
    meaning: str


@dataclass(frozen=True)
class Ruined:
    """The micrographs that have few good picks.

    :param worst: The first few, each with its name and the words that count its good picks.
    :param more: How many are not named.
    """

    heading: str
    worst: list[tuple[str, str]]
    more: int


@dataclass(frozen=True)
class Summary:
    """What a user should know first. A good pick is one that is flagged ``ok``.

    :param dropped: By reason, the commonest first.
    :param findings: On the contrast of the good picks. There are none without any.
    """

    good: int
    headline: str
    dropped: list[Dropped]
    dropped_heading: str
    findings: list[Finding]
    ruined: Ruined | None


def summarise(estimate: Contrasts, micrographs: dict[str, np.ndarray] | None = None) -> Summary:
    """:param micrographs: From :func:`~aspire_ace.report.micrographs.micrograph_table`."""
    total, good = len(estimate.flags), int(np.count_nonzero(estimate.flags == "ok"))
    headline = (
        f"{good:,} of {counted(total, 'pick')} {'is' if 1 in (good, total) else 'are'} good "
        f"({percent(good, total)})."
    )
    is_judged = estimate.diagnostics.has_signal
    if good and not is_judged:
        headline = f"No particle was seen, so {counted(good, 'pick')} could not be judged."
    heading = f"Dropped {counted(total - good, 'pick')}:" if good < total else "None was dropped."
    if estimate.method != "posterior":
        heading = f"The method {estimate.method} finds damaged images, but no other junk. {heading}"
    findings = [_contrast(estimate), _ranking(estimate)] if good and is_judged else []
    ruined = None if micrographs is None else _ruined(micrographs)
    return Summary(good, headline, _dropped(estimate), heading, findings, ruined)


def summary_lines(
    estimate: Contrasts, micrographs: dict[str, np.ndarray] | None = None
) -> list[str]:
    """The summary of a run and then its warnings, as plain text."""
    summary = summarise(estimate, micrographs)
    if not summary.good:
        advice = "look at the dropped picks in report.html to see what is wrong"
    elif not estimate.diagnostics.has_signal:
        advice = "look at the picks in report.html to see what is wrong"
    else:
        shown = "class averages" if len(estimate.diagnostics.classes) else "picks"
        advice = f"check the {shown} in report.html, and give the kept picks to your next job"
    width = max((len(f"{each.count:,}") for each in summary.dropped), default=0)
    ruined = []
    if found := summary.ruined:
        ruined = [found.heading, *(f"  {name}: {good}" for name, good in found.worst)]
        ruined += [f"  and {found.more:,} more, in micrographs.csv"] * (found.more > 0)
    return [
        summary.headline,
        f"Next, {'read the warnings below. Then ' if estimate.warnings else ''}{advice}.",
        summary.dropped_heading,
        *(f"  {each.count:>{width},} {each.reason}: {each.meaning}" for each in summary.dropped),
        *ruined,
        *(finding.text for finding in summary.findings),
        *(f"Warning: {warning}" for warning in estimate.warnings),
    ]


def summary_html(estimate: Contrasts) -> str:
    """The same as a fragment of HTML, which takes its colours from the notebook around it."""
    return render("summary.html", estimate=estimate, summary=summarise(estimate))


def reason_counts(estimate: Contrasts) -> dict[str, int]:
    """How many picks are flagged for each reason, with 0 for a reason that none has."""
    reasons, counts = np.unique(estimate.reasons[estimate.flags != "ok"], return_counts=True)
    return dict.fromkeys(REASONS, 0) | dict(zip(reasons.tolist(), counts.tolist(), strict=True))


def junk_classes(estimate: Contrasts) -> list[int]:
    """Their numbers, from 1."""
    return (np.flatnonzero(estimate.diagnostics.class_is_junk) + 1).tolist()


def mean_contrast(estimate: Contrasts) -> float | None:
    """Of the good picks. It is 1 for the picks that the default method learnt from."""
    contrast = estimate.contrast[estimate.flags == "ok"]
    return float(contrast.mean(dtype=float)) if len(contrast) else None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(part: int, whole: int) -> str:
    """A share that reads 0% only for none and 100% only for all."""
    share = 100 * part / whole
    if part in (0, whole):
        return f"{share:.0f}%"
    if share < 0.1:
        return "<0.1%"
    return ">99.9%" if share > 99.9 else f"{share:.1f}%"


def _dropped(estimate: Contrasts) -> list[Dropped]:
    meanings = dict(REASONS)
    if junk := junk_classes(estimate):
        meanings["class"] += f" ({'class' if len(junk) == 1 else 'classes'} {_ranges(junk)})"
    dropped = [
        Dropped(count, reason, meanings.get(reason, "the pick does not fit the model"))
        for reason, count in reason_counts(estimate).items()
        if count
    ]
    return sorted(dropped, key=lambda each: -each.count)


def _ruined(table: dict[str, np.ndarray]) -> Ruined | None:
    if not len(rows := ruined_rows(table)):
        return None
    heading = (
        f"{counted(len(rows), 'micrograph')} {'looks' if len(rows) == 1 else 'look'} ruined, with "
        "under half the usual share of good picks:"
    )
    worst = [
        (str(table["micrograph"][row]), f"{table['ok'][row]:,} of {table['particles'][row]:,} good")
        for row in rows[:_MOST_NAMED]
    ]
    return Ruined(heading, worst, len(rows) - len(worst))


def _ranges(numbers: Sequence[int]) -> str:
    """Rising numbers as ``select`` reads them, such as ``1-3,7``."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _contrast(estimate: Contrasts) -> Finding:
    label, spread, ranking = "Contrast of the good picks", estimate.variance**0.5, estimate._ranking
    mean = f"{mean_contrast(estimate):.2f}"
    text = f"The good picks have a mean contrast of {mean}."
    if spread < _NO_SPREAD:
        return Finding(label, mean, f"{text} No variation in contrast was found.")
    where = " within a micrograph" if ranking and ranking.by_micrograph else ""
    text += f" Their contrast varies by about ±{spread:.2f} (one standard deviation)."
    if ranking and ranking.assumed:
        text += f" The variation{where} could not be measured, so it is assumed."
    elif ranking and ranking.spread[0] < ranking.spread[1] / 2:
        least, most = ranking.spread
        text += f" The variation{where} is uncertain: it may be anything from {least:.2f} to "
        text += f"{most:.2f}."
    return Finding(label, f"{mean} ± {spread:.2f}", text)


def _ranking(estimate: Contrasts) -> Finding:
    label, spread, ranking = "Ranking picks by contrast", estimate.variance**0.5, estimate._ranking
    error = float(np.median(estimate.std[estimate.flags == "ok"]))
    text = f"One pick's contrast has an error of about ±{error:.{2 if error >= 0.01 else 3}f}."
    if spread < _NO_SPREAD:
        return Finding(label, "No use", f"{text} With no variation, there is nothing to rank.")
    if ranking and ranking.assumed:
        text += " That rests on the assumed variation."
        return Finding(label, "Unknown", f"{text} {_VERDICTS[-1][2]}")
    # Estimates with calibrated errors correlate with the truth as √(1 − error²/spread²).
    correlation = ranking.correlation if ranking else max(1 - (error / spread) ** 2, 0) ** 0.5
    _, verdict, advice = next(each for each in _VERDICTS if correlation > each[0])
    if estimate.method != "posterior" and correlation > _VERDICTS[-2][0]:
        # The paper's methods overstate the spread of real particles, and so the correlation.
        text += f" But the method {estimate.method} reads ice and neighbours as contrast."
        return Finding(label, "Doubtful", f"{text} Rank real picks with the default method.")
    # The chance that two normal variables with this correlation order a pair alike.
    right = min(0.5 + math.asin(min(max(correlation, 0), 1)) / math.pi, 0.99)
    where = " on one micrograph" if ranking and ranking.by_micrograph else ""
    text += (
        f" Of two picks{where}, the stronger should read higher about {right:.0%} of the time, "
        "where guessing gives 50%."
    )
    return Finding(label, verdict, f"{text} {advice}")
