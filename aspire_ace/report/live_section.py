"""The part of the report that follows a collection."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from aspire_ace.report.charts import Axis
from aspire_ace.report.summary import percent
from aspire_ace.report.templating import render
from aspire_ace.report.trend import Trend

_MOST_DOTS = 2000  # In a chart. Beyond that, each stands for several micrographs.
_MOST_FILES, _LONGEST_REASON = 30, 600
_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720)


def live_section(
    history: Mapping[str, Any], trend: Trend | None = None, drawn: int = 0, status: str = ""
) -> str:
    """The section, with the script that reloads the page.

    :param history: The fields of the collection's ``History``.
    :param drawn: How many picks the rest of the page shows.
    :param status: Why there is no ``trend``.
    """
    return render(
        "live.html",
        trend=trend,
        drawn=drawn,
        growth=trend and _growth_chart(trend),
        shares=trend and _dot_chart(100 * trend.shares, Axis(0, 104)),
        contrasts=trend and _dot_chart(trend.table["mean_contrast"]),
        percent=percent,
        history=history,
        status=status,
        now=_clock(time.time(), "%H:%M:%S on %d %B"),
        left_out=[text[:_LONGEST_REASON] for text in history["left_out"].values()][:_MOST_FILES],
        events=[each | {"clock": _clock(each["time"])} for each in reversed(history["events"])],
    )


def _growth_chart(trend: Trend) -> dict[str, object]:
    """The good picks so far, against the clock."""
    order = np.argsort(trend.times, kind="stable")
    times, good = trend.times[order], np.cumsum(trend.table["ok"][order])
    x = Axis(min(times[0], times[-1] - 120), times[-1])
    y = Axis(0, 1.05 * max(good[-1], 1))
    minutes = (x.stop - x.start) / 60 / 4
    whole_days = 1440 * math.ceil(minutes / 1440)
    step = 60 * next((each for each in _MINUTES if each >= minutes), whole_days)
    # Ticks fall on round times of the local clock.
    first = x.start + (-x.start - time.localtime(x.start).tm_gmtoff) % step
    form = "%H:%M" if step < 86400 else "%d %b"
    shown = slice((len(times) - 1) % (every := math.ceil(len(times) / _MOST_DOTS)), None, every)
    points = zip(x.place(times[shown]), 100 - y.place(good[shown]), strict=True)
    return {
        "path": "M0 100" + "".join(f"H{left:.1f}V{top:.1f}" for left, top in points),
        "x_ticks": [(_clock(t, form), x.place(t)) for t in np.arange(first, x.stop, step).tolist()],
        "y_ticks": y.ticks(4, "{:,.0f}".format, least_step=1),
    }


def _dot_chart(values: np.ndarray, y: Axis | None = None) -> dict[str, object]:
    """A dot for each micrograph that has a value."""
    places: np.ndarray = np.flatnonzero(np.isfinite(values))
    known = values[places]
    y = y or Axis(known.min(initial=0.9) - 0.05, known.max(initial=1.1) + 0.05)
    if len(places) > _MOST_DOTS:
        groups = np.arange(len(places)) * _MOST_DOTS // len(places)
        sizes = np.bincount(groups)
        places, known = np.bincount(groups, places) / sizes, np.bincount(groups, known) / sizes
    x = Axis(0.5, len(values) + 0.5)
    points = zip(x.place(places + 1), 100 - y.place(known), strict=True)
    return {
        "path": "".join(f"M{left:.1f} {top:.1f}h0" for left, top in points),
        "width": 7 if len(places) < 100 else 3,
        "x_ticks": x.ticks(5, "{:,.0f}".format, least_step=1),
        "y_ticks": y.ticks(5),
    }


def _clock(seconds: float, form: str = "%H:%M") -> str:
    return time.strftime(form, time.localtime(seconds))
