"""The page's table of micrographs, their maps and their picks, packed into so many bytes."""

import base64

import numpy as np

from aspire_ace.choices import FLAGS
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.dataset import Dataset
from aspire_ace.report.distribution import colour_range
from aspire_ace.report.templating import embedded_size

#: A particle's mark is one of this many shades of contrast, or after them its flag.
SHADES = 253

# The columns that the page holds, and the decimals that it keeps of each.
_DECIMALS = {"particles": 0, "mean_contrast": 3, "defocus_um": 2, "ok": 0}
# Three bytes in base 64: x, y and the mark.
_BYTES_A_PARTICLE = 4
# The table takes no more than this share of the bytes, and the cells this share of the rest.
_TABLE_SHARE, _CELL_SHARE = 0.6, 0.8


def micrograph_data(
    estimate: Contrasts,
    dataset: Dataset,
    table: dict[str, np.ndarray],
    cells: np.ndarray,
    max_bytes: int,
) -> dict[str, object]:
    """The script's data, in ``max_bytes`` at most.

    Where not all fits, maps go first, then the cells that let a micrograph be dropped, and then
    rows. Those that stay are the ones that some sort brings to the top of the table.

    :param table: The result of :func:`~aspire_ace.report.micrographs.micrograph_table`.
    :param cells: ``(n,)``, from :func:`~aspire_ace.report.choice.choice_data`.
    """
    assert dataset.micrographs is not None
    row_of = (np.cumsum(np.bincount(dataset.micrographs) > 0) - 1)[dataset.micrographs]
    by_priority = _extremes_first(table)
    count = len(by_priority)
    while True:
        rows = np.sort(by_priority[:count])
        data = _table_data(table, rows)
        size = embedded_size(data)
        # Each row also says how many particles its map has.
        size += embedded_size(table["particles"][rows].tolist())
        if size <= _TABLE_SHARE * max_bytes or not count:
            break
        count = int(0.98 * count * _TABLE_SHARE * max_bytes / size)
    room = max_bytes - size
    data["cells"] = _cell_data(table, row_of, cells, by_priority[:count], _CELL_SHARE * room)
    room -= embedded_size(data["cells"])
    data["maps"] = None
    if has_coordinates(dataset):
        data["maps"] = _map_data(estimate, dataset, row_of, by_priority[:count], room)
    return data


def has_coordinates(dataset: Dataset) -> bool:
    """Whether the particles have places to draw. Some programs write zeros for none."""
    if dataset.coordinates is None:
        return False
    places = dataset.coordinates[np.isfinite(dataset.coordinates).all(axis=1)]
    return len(places) > 0 and bool((places != places[0]).any())


def _extremes_first(table: dict[str, np.ndarray]) -> np.ndarray:
    """The rows, by how near they come to either end of any sortable column."""
    count = len(table["micrograph"])
    # A micrograph with no good pick has no mean contrast, and counts as the lowest.
    names = ("particles", "mean_contrast", "defocus_um", "flagged_share")
    columns = [np.nan_to_num(table[name], nan=-np.inf) for name in names if name in table]
    depth = np.empty(count)
    # Those with the fewest good picks are the ones to drop, so they count as much as all the rest.
    depth[np.argsort(-table["flagged_share"], kind="stable")] = np.arange(count) / 7
    for column in columns:
        for signed in (column, -column):
            order = np.argsort(signed, kind="stable")
            depth[order] = np.minimum(depth[order], np.arange(count))
    return np.argsort(depth, kind="stable")


def _table_data(table: dict[str, np.ndarray], rows: np.ndarray) -> dict[str, object]:
    names = table["micrograph"][rows].tolist()
    # What all names share is stored once. The folder is not shown, since it tells none apart.
    start = _shared_start(names)
    names = [name[len(start) :] for name in names]
    end = _shared_start([name[::-1] for name in names])[::-1]
    folder = start[: max(start.rfind("/"), start.rfind("\\")) + 1]
    columns = {}
    for name, decimals in _DECIMALS.items():
        if name in table:
            scaled = np.rint(table[name][rows] * 10**decimals).tolist()
            values = [int(value) if value == value else None for value in scaled]
            columns[name] = {"scale": 10**decimals, "values": values}
    return {
        "total": len(table["micrograph"]),
        "folder": folder,
        "start": start[len(folder) :],
        "names": [name.removesuffix(end) for name in names],
        "end": end,
        "columns": columns,
    }


def _shared_start(names: list[str]) -> str:
    first, last = min(names, default=""), max(names, default="")
    differences = (i for i, letter in enumerate(first) if letter != last[i])
    return first[: next(differences, None)]


def _that_fit(
    row_of: np.ndarray, usable: np.ndarray, by_priority: np.ndarray, most: float
) -> tuple[np.ndarray, np.ndarray]:
    """The ``usable`` picks of as many rows ``by_priority`` as hold ``most`` picks together.

    :return: Those picks in the order of the table's rows, and how many of them each row has.
    """
    counts = np.bincount(row_of[usable], minlength=row_of.max() + 1)
    rows = by_priority[np.cumsum(counts[by_priority]) <= most]
    counts[~np.isin(np.arange(len(counts)), rows)] = 0
    picks = np.flatnonzero(usable & (counts > 0)[row_of])
    return picks[np.argsort(row_of[picks], kind="stable")], counts


def _cell_data(
    table: dict[str, np.ndarray],
    row_of: np.ndarray,
    cells: np.ndarray,
    by_priority: np.ndarray,
    max_bytes: float,
) -> dict[str, object]:
    """The cell of each pick of the rows that fit, which the page subtracts to drop a micrograph."""
    width = 2 if cells.max() < 2**16 else 3
    most = (max_bytes - 2 * len(by_priority)) * 3 / 4 / width
    picks, counts = _that_fit(row_of, np.ones(len(cells), bool), by_priority, most)
    packed = cells[picks].astype("<u4").view(np.uint8).reshape(-1, 4)[:, :width]
    return {
        "isHeld": np.sign(counts[np.sort(by_priority)]).tolist(),
        # A higher --min-good-share would drop a micrograph that the page cannot count.
        "largestShare": float((table["ok"] / table["particles"])[counts == 0].min(initial=1)),
        "width": width,
        "numbers": base64.b64encode(packed.tobytes()).decode(),
    }


def _map_data(
    estimate: Contrasts,
    dataset: Dataset,
    row_of: np.ndarray,
    by_priority: np.ndarray,
    max_bytes: int,
) -> dict[str, object]:
    """The maps of as many of the table's rows ``by_priority`` as fit, in the order of the rows."""
    assert dataset.coordinates is not None
    placed = np.isfinite(dataset.coordinates).all(axis=1)
    particles, counts = _that_fit(row_of, placed, by_priority, max_bytes / _BYTES_A_PARTICLE)

    # One frame for all maps, with equal scales along x and y.
    x, y = (axis[placed] for axis in dataset.coordinates.T)
    corner, extent = np.array([x.min(), y.min()]), np.array([np.ptp(x), np.ptp(y)])
    places = (dataset.coordinates[particles] - corner) * (255 / extent.max())
    low, high = colour_range(estimate)
    marks = np.clip((estimate.contrast[particles] - low) / (high - low), 0, 1) * (SHADES - 1)
    flags = estimate.flags[particles]
    for mark, flag in enumerate(FLAGS[1:], SHADES):
        marks[flags == flag] = mark
    packed = np.rint(np.column_stack([places, marks])).astype(np.uint8)
    return {
        "counts": counts[np.sort(by_priority)].tolist(),
        "extent": np.rint(255 * extent / extent.max()).tolist(),
        "points": base64.b64encode(packed.tobytes()).decode(),
    }
