"""What the page's threshold needs: exact counts at each of its stops, and the command to run."""

from __future__ import annotations

import math
import os
import shlex
from pathlib import PurePath

import numpy as np

from aspire_ace.core.contrasts import Contrasts


def threshold_data(
    estimate: Contrasts, edges: np.ndarray, command: str, limits: tuple[float | None, float | None]
) -> dict[str, object]:
    """The script's data for a threshold that moves along a histogram.

    The page holds no list of contrasts. It holds, for each stop, how many ``ok`` particles lie
    below it and how many at or below it, so that its size does not grow and its counts are exact.

    :param edges: Of the histogram. The stops cover them.
    :param command: The :func:`select_command` to which the script adds its limits.
    :param limits: The lowest and the highest contrast kept at first, or None.
    """
    decimals = max(2, math.ceil(math.log10(50 / (edges[-1] - edges[0]))))
    # At most a few thousand stops, however wild the contrasts.
    stride = math.ceil((edges[-1] - edges[0]) * 10**decimals / 4000)
    first, last = math.floor(edges[0] * 10**decimals + 1e-6), math.ceil(edges[-1] * 10**decimals)
    # Dividing whole numbers gives the very floats that the command will parse from their digits.
    grid = np.arange(first, last + stride, stride) / 10**decimals
    stops = np.union1d(grid, [limit for limit in limits if limit is not None])
    contrast = np.sort(estimate.contrast[estimate.flags == "ok"].astype(np.float64))
    return {
        "stops": stops.tolist(),
        "step": stride / 10**decimals,
        "decimals": decimals,
        "below": np.searchsorted(contrast, stops, "left").tolist(),
        "atOrBelow": np.searchsorted(contrast, stops, "right").tolist(),
        "ok": len(contrast),
        "total": len(estimate.contrast),
        "limits": list(limits),
        "command": command,
    }


def select_command(folder: str | os.PathLike[str], suffix: str, *options: str) -> str:
    """The shell line that writes a selection of the results in ``folder``, beside them."""
    paths = (str(PurePath(folder)), str(PurePath(folder, f"selected{suffix}")))
    results, output = (f"./{path}" if path.startswith("-") else path for path in paths)
    return shlex.join(["aspire-ace", "select", results, "-o", output, *options])
