"""What the page's threshold needs: exact counts at each of its stops, and the command to run."""

from __future__ import annotations

import math
import shlex
from collections.abc import Sequence

import numpy as np

from aspire_ace.core.contrasts import Contrasts

_LIMITS = ("--min-contrast", "--max-contrast")


def threshold_data(
    estimate: Contrasts, edges: np.ndarray, command: Sequence[str]
) -> dict[str, object]:
    """The script's data for a threshold that moves along a histogram.

    The page holds no list of contrasts. It holds, for each stop, how many ``ok`` particles lie
    below it and how many at or below it, so that its size does not grow and its counts are exact.

    :param edges: Of the histogram. The stops cover them.
    :param command: The words of the command that made the page.
    """
    before, after, limits = _split_command(command)
    decimals = max(2, math.ceil(math.log10(50 / (edges[-1] - edges[0]))))
    # At most a few thousand stops, however wild the contrasts.
    stride = math.ceil((edges[-1] - edges[0]) * 10**decimals / 4000)
    first, last = math.floor(edges[0] * 10**decimals + 1e-6), math.ceil(edges[-1] * 10**decimals)
    # Dividing whole numbers gives the very floats that the command will parse from their digits.
    grid = np.arange(first, last + stride, stride) / 10**decimals
    stops = np.union1d(grid, list(limits.values()))
    contrast = np.sort(estimate.contrast[estimate.flags == "ok"].astype(np.float64))
    return {
        "stops": stops.tolist(),
        "step": stride / 10**decimals,
        "decimals": decimals,
        "below": np.searchsorted(contrast, stops, "left").tolist(),
        "atOrBelow": np.searchsorted(contrast, stops, "right").tolist(),
        "ok": len(contrast),
        "total": len(estimate.contrast),
        "limits": [limits.get(option) for option in _LIMITS],
        "before": shlex.join(before),
        "after": shlex.join(after),
    }


def _split_command(command: Sequence[str]) -> tuple[list[str], list[str], dict[str, float]]:
    """The words that go before and after new limits, and the limits that the command had."""
    before, after, limits = [], ["--overwrite"], {}
    words = iter(command)
    for word in words:
        option, equals, value = word.partition("=")
        if word == "--":
            after += [word, *words]
        elif option in _LIMITS:
            limits[option] = float(value if equals else next(words))
        elif word != "--overwrite":
            before.append(word)
    return before, after, {name: limit for name, limit in limits.items() if math.isfinite(limit)}
