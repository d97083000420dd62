"""What the page needs to count any choice of picks, and the commands that it shows."""

import math
import os
import shlex
from pathlib import PurePath

import numpy as np

from aspire_ace.choices import DAMAGE
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.io.selection.choice import Verdicts

# A limit may have this many decimals, or fewer where that would put too many numbers in the page.
_DECIMALS = 3
_MOST_NUMBERS = 400_000
# Damaged images may have any contrast, and would each need stops of their own.
_LARGEST_LIMIT = 100


def choice_data(
    estimate: Contrasts, edges: np.ndarray, command: str, limits: tuple[float | None, float | None]
) -> tuple[dict[str, object], np.ndarray]:
    """The script's data, from which it counts exactly what ``select`` would keep.

    A list of all contrasts would be too long. So the page holds *stops*: the possible limits that
    lie next to some contrast. The *place* of a value is the number of stops below it plus the
    number at or below it, and a contrast compares with a limit just as their places do. A *cell*
    holds the picks of one class, reason and place. Each group of cells with one class and reason
    lists its places, as steps from the last one, and how many picks are at each.

    :param edges: Of the histogram, along which the handles move.
    :param command: The :func:`select_command` to which the script adds its options.
    :param limits: The lowest and the highest contrast kept at first, or None.
    :return: The data, and ``(n,)`` the number of each pick's cell.
    """
    verdicts, order = Verdicts.of(estimate), np.argsort(estimate.contrast)
    found, codes = np.unique(verdicts.reasons[~verdicts.ok], return_inverse=True)
    reasons = ["", *found.tolist()]
    group = verdicts.class_numbers.astype(np.int64) * len(reasons)
    group[~verdicts.ok] += codes + 1
    contrast, group = verdicts.contrast[order].astype(np.float64), group[order]
    for decimals in range(_DECIMALS, -1, -1):
        nearest = np.unique(np.rint(contrast.clip(-_LARGEST_LIMIT, _LARGEST_LIMIT) * 10**decimals))
        # Dividing whole numbers gives the very floats that the command will parse from digits.
        grid = np.add.outer(nearest, [-1, 0, 1]) / 10**decimals
        stops = np.union1d(grid, [limit for limit in limits if limit is not None])
        place = np.searchsorted(stops, contrast, "left") + np.searchsorted(stops, contrast, "right")
        keys = group * (2 * len(stops) + 1) + place
        cells, counts = np.unique(keys, return_counts=True)
        if 2 * (len(cells) + len(stops)) <= _MOST_NUMBERS:
            break
    cell_of_pick = np.empty_like(order)
    cell_of_pick[order] = np.searchsorted(cells, keys)
    codes, places = np.divmod(cells, 2 * len(stops) + 1)
    codes, starts = np.unique(codes, return_index=True)
    groups = [
        {
            "class": code // len(reasons),
            "reason": reasons[code % len(reasons)],
            "steps": np.diff(places[start:end], prepend=0).tolist(),
            "counts": counts[start:end].tolist(),
        }
        for code, start, end in zip(codes.tolist(), starts, [*starts[1:], None], strict=True)
    ]
    handle_decimals = min(max(2, math.ceil(math.log10(50 / (edges[-1] - edges[0])))), decimals)
    data = {
        "stops": stops.tolist(),
        "groups": groups,
        "decimals": decimals,
        "handleDecimals": handle_decimals,
        "largestLimit": _LARGEST_LIMIT,
        "damage": DAMAGE,
        "setApart": verdicts.set_apart,
        "isJunk": estimate.diagnostics.class_is_junk.tolist(),
        "total": len(estimate.contrast),
        "limits": list(limits),
        "command": command,
    }
    return data, cell_of_pick


def as_word(path: str | os.PathLike[str]) -> str:
    """A path as a word of a command line, which cannot be taken for an option."""
    word = str(PurePath(path))
    return f"./{word}" if word.startswith("-") else word


def select_command(folder: str | os.PathLike[str], name: str, *options: str) -> str:
    """The shell line that writes a selection of the results in ``folder`` to a file beside them."""
    results, output = as_word(folder), as_word(PurePath(folder, name))
    return shlex.join(["aspire-ace", "select", results, "-o", output, *options])


def like_command(folder: str | os.PathLike[str], suffix: str) -> str:
    """The shell line that takes a choice of restored images back to the raw ones."""
    return select_command(folder, f"chosen_raw{suffix}", "--like", f"CHOSEN{suffix}", "--overwrite")
