"""The few plain lines that open the page, end the command and stand for a result in a notebook."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.contrasts import Contrasts, Ranking
from aspire_ace.report.templating import render

FLAG_MEANINGS = {
    "empty": "no particle",
    "outlier": "does not fit the model: ice, carbon, streaks or hot pixels",
    "invalid": "NaN, infinite or constant",
}

# A spread below this prints as 0%, and changes no decision.
_NO_SPREAD = 0.005

# By the correlation of estimates with the truth, at the least spread that the data allow.
_VERDICTS = (
    (0.8, "good enough to rank single particles"),
    (0.44, "enough for a rough ranking, so cut only the tails"),
    (-np.inf, "too coarse to rank single particles"),
)


@dataclass(frozen=True)
class Finding:
    """One fact about a result: a figure with its label, and the sentence that explains it."""

    label: str
    figure: str
    sentence: str


def summary_lines(estimate: Contrasts) -> list[str]:
    """The findings and then the warnings, as plain text."""
    lines = [finding.sentence for finding in findings(estimate)]
    return lines + [f"Warning: {warning}" for warning in estimate.warnings]


def summary_html(estimate: Contrasts) -> str:
    """The same as a fragment of HTML, which takes its colours from the notebook around it."""
    return render("summary.html", estimate=estimate, findings=findings(estimate))


def findings(estimate: Contrasts) -> list[Finding]:
    """How many particles there are, how their contrast varies, its error, and the flags."""
    total = len(estimate.contrast)
    errors = estimate.std[estimate.flags == "ok"]
    spread = estimate.variance**0.5
    return [
        Finding(
            "Particles", f"{total:,}", f"{total:,} particles, of which {len(errors):,} are ok."
        ),
        _spread(spread, estimate._ranking),
        _error(errors, spread, estimate.method, estimate._ranking),
        _flagged(estimate.flags),
    ]


def percent(part: int, whole: int) -> str:
    """A share that reads 0% only for none and 100% only for all."""
    share = 100 * part / whole
    if part in (0, whole):
        return f"{share:.0f}%"
    if share < 0.1:
        return "<0.1%"
    return ">99.9%" if share > 99.9 else f"{share:.1f}%"


def _spread(spread: float, ranking: Ranking | None) -> Finding:
    label = "Spread of contrast"
    if spread < _NO_SPREAD:
        return Finding(label, "none", "No variation in contrast was found.")
    sentence = f"Contrast varies by ±{spread:.2f} about its mean of 1 (one standard deviation)."
    if ranking and ranking.spread[0] < ranking.spread[1] / 2:
        least, most = ranking.spread
        where = " within a micrograph" * ranking.by_micrograph
        sentence += (
            f" The data cannot tell how much particles differ{where}: it may be anything from "
            f"{least:.2f} to {most:.2f}, and the intervals are wide to match."
        )
    return Finding(label, f"±{spread:.2f}", sentence)


def _error(errors: np.ndarray, spread: float, method: str, ranking: Ranking | None) -> Finding:
    label = "Error of one particle"
    if not len(errors):
        return Finding(label, "unknown", "No particle is ok, so there is no contrast to trust.")
    error = float(np.median(errors))
    figure = f"±{error:.2f}" if error >= 0.01 else f"±{error:.3f}"
    known = f"One particle's contrast is known to {figure}"
    if spread < _NO_SPREAD:
        return Finding(label, figure, f"{known}; with no spread, there is nothing to rank.")
    ratio = error / spread
    # Estimates with calibrated errors correlate with the truth as √(1 − ratio²).
    correlation = ranking.correlation if ranking else np.sqrt(max(1 - ratio**2, 0))
    verdict = next(words for bound, words in _VERDICTS if correlation > bound)
    if ranking and ranking.by_micrograph:
        return Finding(label, figure, f"{known}. Within a micrograph that is {verdict}.")
    if method != "posterior" and correlation > _VERDICTS[-2][0]:
        # The paper's methods overstate the spread of real particles, which understates the ratio.
        verdict = f"but {method} reads ice and neighbours as contrast, so prefer the default method"
        return Finding(label, figure, f"{known}, {ratio:.0%} of the spread, {verdict}.")
    against = f"{ratio:.0%} of the spread" if ratio < 0.995 else "no better than the spread"
    return Finding(label, figure, f"{known}, {against}: {verdict}.")


def _flagged(flags: np.ndarray) -> Finding:
    counts = {flag: np.count_nonzero(flags == flag) for flag in FLAG_MEANINGS}
    total = int(sum(counts.values()))
    if not total:
        return Finding("Flagged", "0", "None was flagged.")
    share = percent(total, len(flags))
    reasons = ", ".join(f"{n:,} {flag} ({FLAG_MEANINGS[flag]})" for flag, n in counts.items() if n)
    return Finding("Flagged", share, f"{total:,} flagged ({share}): {reasons}.")
