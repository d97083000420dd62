"""The few plain lines that open the page, end the command and stand for a result in a notebook."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aspire_ace.choices import REASONS
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.report.micrographs import ruined_micrographs
from aspire_ace.report.templating import render

# A spread below this prints as 0.00, and changes no decision.
_NO_SPREAD = 0.005
# So many reasons have a line of their own, and so many ruined micrographs are named.
_MOST_NAMED = 3

# By the correlation of estimates with the truth, at the least spread that the data allow.
_VERDICTS = (
    (0.8, "Contrast is reliable for single picks."),
    (0.44, "Contrast is reliable for micrographs, and for single picks only at the extremes."),
    (-np.inf, "Contrast is reliable for micrographs, but not for single picks."),
)
# The first pattern that a warning matches gives the part of the page that shows its evidence.
_EVIDENCE = (
    (r"follows defocus", "checks", "contrast by defocus"),
    (r"^No signal", "checks", "the signal and the noise"),
    (r"off centre|fills its box", "model", "the mean image"),
    (r"flagged|copies|duplicate", "flagged", "the dropped picks"),
    (r"grey scale|other sign", "micrographs", "the micrographs"),
    (r"[Cc]lass|molecule|views?\b|too few", "classes", "the classes"),
    (r"(?<!mplitude )[Cc]ontrast", "limits", "the contrasts"),
)


@dataclass(frozen=True)
class Dropped:
    """The picks that are flagged for one reason, which is one word."""

    count: int
    reason: str
    meaning: str


class Summary:
    """What a user should know first. A good pick is one that is flagged ``ok``.

    :param micrographs: From :func:`~aspire_ace.report.micrographs.micrograph_table`.
    :ivar dropped: By reason, the commonest first. The last of them, ``rare``, share one line.
    :ivar contrast: What the good picks have, and how far to trust it. Empty without any.
    :ivar ruined: The names of the worst micrographs, of which ``more_ruined`` go unnamed.
    :ivar warnings: Each with the id of the page's part that shows why, and the words for that part.
    """

    def __init__(
        self, estimate: Contrasts, micrographs: dict[str, np.ndarray] | None = None
    ) -> None:
        total, good = len(estimate.flags), int(np.count_nonzero(estimate.flags == "ok"))
        verb, is_judged = "is" if 1 in (good, total) else "are", estimate.diagnostics.has_signal
        self.good = good
        share = percent(good, total)
        self.headline = f"{good:,} of {counted(total, 'pick')} {verb} good ({share})."
        if good and not is_judged:
            self.headline = f"No particle was seen, so {counted(good, 'pick')} could not be judged."
        self.contrast = _contrast(estimate) if good and is_judged else ""
        self.warnings = [(text, *_evidence(text, good < total)) for text in estimate.warnings]

        self.dropped = _dropped(estimate)
        self.rare = self.dropped[_MOST_NAMED:] if len(self.dropped) > _MOST_NAMED + 1 else []
        count = f"Dropped {counted(total - good, 'pick')}:" if good < total else "None was dropped."
        caveat = f"The method {estimate.method} finds damaged images, but no other junk. "
        self.dropped_heading = count if estimate.method == "posterior" else caveat + count

        ruined = ruined_micrographs(micrographs) if micrographs else []
        self.ruined, self.more_ruined = ruined[:_MOST_NAMED], len(ruined[_MOST_NAMED:])
        self.ruined_heading = (
            f"{counted(len(ruined), 'micrograph')} {'has' if len(ruined) == 1 else 'have'} under "
            "half the usual share of good picks:"
        )


def summary_lines(
    estimate: Contrasts, micrographs: dict[str, np.ndarray] | None = None
) -> list[str]:
    """The summary of a run and then its warnings, as plain text."""
    summary = Summary(estimate, micrographs)
    named = summary.dropped[: len(summary.dropped) - len(summary.rare)]
    rows = [(each.count, f"{each.reason}: {each.meaning}") for each in named]
    if rare := summary.rare:
        reasons = ", ".join(each.reason for each in rare)
        rows.append((sum(each.count for each in rare), f"for other reasons: {reasons}"))
    width = max((len(f"{count:,}") for count, _ in rows), default=0)
    lines = [summary.headline, summary.dropped_heading]
    lines += [f"  {count:>{width},} {text}" for count, text in rows]
    if summary.ruined:
        more = f" and {summary.more_ruined:,} more" if summary.more_ruined else ""
        lines.append(f"{summary.ruined_heading} {', '.join(summary.ruined)}{more}.")
    lines += filter(None, [summary.contrast])
    return lines + [f"Warning: {warning}" for warning in estimate.warnings]


def summary_html(estimate: Contrasts) -> str:
    """The same as a fragment of HTML, which takes its colours from the notebook around it."""
    return render("summary.html", estimate=estimate, summary=Summary(estimate))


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


def _ranges(numbers: Sequence[int]) -> str:
    """Rising numbers as ``select`` reads them, such as ``1-3,7``."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _evidence(text: str, has_dropped: bool) -> tuple[str, str]:
    for pattern, anchor, evidence in _EVIDENCE:
        if re.search(pattern, text) and (has_dropped or anchor != "flagged"):
            return anchor, evidence
    return "run", "the input and the options"


def _contrast(estimate: Contrasts) -> str:
    spread, ranking = estimate.variance**0.5, estimate._ranking
    start = f"The good picks have a contrast of {mean_contrast(estimate):.2f}"
    if spread < _NO_SPREAD:
        return f"{start}. No variation in contrast was found."
    # Estimates with calibrated errors correlate with the truth as √(1 − error²/spread²).
    error = float(np.median(estimate.std[estimate.flags == "ok"]))
    correlation = max(1 - (error / spread) ** 2, 0) ** 0.5
    if ranking:
        correlation = 0 if ranking.assumed else ranking.correlation
    verdict = next(text for least, text in _VERDICTS if correlation > least)
    if estimate.method != "posterior" and correlation > _VERDICTS[-2][0]:
        # The paper's methods overstate the spread of real particles, and so the correlation.
        verdict = (
            f"The method {estimate.method} reads ice and neighbours as contrast, so rank real "
            "picks with the default method."
        )
    return f"{start} ± {spread:.2f}. {verdict}"
