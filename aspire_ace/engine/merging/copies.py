"""Find copies: picks of one particle that were cut from its micrograph a few pixels apart.

Copies share their noise, so in a class average they would confirm one another. The coordinates
name the pairs that may be copies, and the shared noise decides. The unit of the coordinates is
unknown, so a few pairs are compared first, to learn how many units make a pixel.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import fft, sparse
from scipy.spatial import KDTree

from aspire_ace.core.dataset import Dataset, ImageReader
from aspire_ace.core.rows import runs
from aspire_ace.engine.execution.batches import images_a_run
from aspire_ace.engine.execution.executor import Threads

#: Copies lie within this share of the box along each axis. Two particles cannot lie so close.
_LIMIT = 1 / 8
#: Whitened copies correlate by nearly 1 where they overlap, and two particles by nearly 0.
_SHARED = 0.5
_PROBES = 32  # Pairs that are compared to learn whether there are any copies.
_NEIGHBOURS = 12  # A pick is compared with at most this many of the nearest.
_LARGEST_CLUSTER = 512  # So many picks at one place mean that the coordinates are placeholders.
#: Coordinates that are fractions of an oblong micrograph have another unit along each axis.
_UNIT_MARGIN = 1.5
#: Whitening stops at this share of the mean power, because filtered images hold no noise below it.
_POWER_FLOOR = 0.03
_FINE_STEPS = np.linspace(-0.6, 0.6, 13)  # Pixels about the best whole offset.


def find_copies(dataset: Dataset, executor: Threads) -> tuple[np.ndarray, np.ndarray] | None:
    """The pick that stands for each row, or None if no pick has a copy.

    Segments of a filament overlap on purpose, and are never copies.

    :returns: ``original``, ``(n,)``: the row of the most central pick among the copies of each
        row, whatever the order of the rows. ``offsets``, float32 ``(n, 2)`` as (x, y) in pixels:
        moving an image by +offset lays it on its original.
    """
    if dataset.helical or dataset.micrographs is None or dataset.coordinates is None:
        return None
    rows = np.flatnonzero(np.isfinite(dataset.coordinates).all(axis=1))
    if len(rows) < 2:
        return None
    # Everything below works in this order, so that ties do not depend on the order of the rows.
    keys = (dataset.storage_rank, *dataset.coordinates.T, dataset.micrographs)
    rows = rows[np.lexsort([key[rows] for key in keys if key is not None])]
    places = dataset.coordinates[rows].astype(float)
    # A third axis puts the micrographs further apart than any two picks on one of them.
    width = np.ptp(places, axis=0).sum() + 1
    points = np.column_stack([places, 2 * width * dataset.micrographs[rows]])
    tree = KDTree(points, balanced_tree=False)

    reach = _reach(dataset, rows, _near_pairs(tree, 1, width), places, executor)
    if reach is None:
        return None
    pairs = _near_pairs(tree, _NEIGHBOURS, min(reach, width))
    batches = list(_batches(pairs, len(rows), 8 * images_a_run(dataset.box**2)))
    tasks = ((dataset.images.take(rows[picks]), places[picks], near) for picks, near in batches)
    results = executor.map(_originals, tasks, label="Finding copies", total=len(batches))
    original, offsets = np.arange(len(dataset)), np.zeros((len(dataset), 2), np.float32)
    for (picks, _), (chosen, moves) in zip(batches, results, strict=True):
        original[rows[picks]], offsets[rows[picks]] = rows[picks[chosen]], moves
    return (original, offsets) if (original != np.arange(len(dataset))).any() else None


def _near_pairs(tree: KDTree, neighbours: int, reach: float) -> np.ndarray:
    """``(pairs, 2)``: each point with its nearest neighbours within ``reach``, each pair once."""
    codes = []
    for run in runs(tree.n, 1 << 16):
        # The bound is exclusive and is squared, and equal coordinates must pass it.
        _, found = tree.query(tree.data[run], neighbours + 1, distance_upper_bound=reach + 1e-9)
        own = np.arange(run.start, run.stop)[:, None]
        code = np.minimum(own, found) * tree.n + np.maximum(own, found)
        codes.append(code[(found < tree.n) & (found != own)])
    return np.column_stack(np.divmod(np.unique(np.concatenate(codes)), tree.n))


def _reach(
    dataset: Dataset, rows: np.ndarray, pairs: np.ndarray, places: np.ndarray, executor: Threads
) -> float | None:
    """How far apart copies can lie in the coordinates' unit, or None if a sample shows none.

    The sample has the closest ``pairs``, and ever fewer of those that lie further apart.
    """
    if not len(pairs):
        return None
    distances = np.hypot(*(places[pairs[:, 0]] - places[pairs[:, 1]]).T)
    ranks = np.unique(np.geomspace(1, len(pairs), _PROBES).round().astype(int)) - 1
    sample = np.argsort(distances, kind="stable")[ranks]
    parts = (rows[pairs[sample[run]]] for run in runs(len(sample), images_a_run(dataset.box**2)))
    results = executor.map(_compare_in_twos, (dataset.images.take(part.ravel()) for part in parts))
    offsets, distances = np.concatenate(list(results)), distances[sample]
    copies = _within(offsets, _LIMIT * dataset.box)
    if not copies.any():
        return None
    pixels = np.hypot(*offsets.T)
    apart = pixels >= 0.5
    unit = np.median(distances[apart] / pixels[apart]) if apart.any() else 0
    corner = np.sqrt(2) * _LIMIT * dataset.box
    return float(_UNIT_MARGIN * max(unit * corner, distances[copies].max()))


def _batches(pairs: np.ndarray, n: int, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """About ``size`` picks at a time that ``pairs`` join only to each other, with their pairs."""
    cluster = _clusters(pairs, n)
    sizes = np.bincount(cluster)
    sizes[(sizes < 2) | (sizes > _LARGEST_CLUSTER)] = 0
    batch = np.where(sizes > 0, np.cumsum(sizes) // size, -1)[cluster]
    for picks, links in zip(_by_code(batch), _by_code(batch[pairs[:, 0]]), strict=True):
        yield picks, np.searchsorted(picks, pairs[links])


def _originals(task: tuple[ImageReader, np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """:func:`find_copies` for a few images, given their places and the pairs to compare."""
    reader, places, pairs = task
    spectra = _whitened(reader.read())
    n, limit = len(spectra), _LIMIT * spectra.shape[1]
    original, offsets = np.arange(n), np.zeros((n, 2), np.float32)
    for members in _by_code(_clusters(pairs[_within(_offsets(spectra, pairs), limit)], n)):
        first = True
        while len(members) > 1:
            from_middle = np.hypot(*(places[members] - places[members].mean(axis=0)).T)
            centre = members[from_middle.argmin()]
            members = members[members != centre]
            found = _offsets(spectra, np.column_stack([members, np.full_like(members, centre)]))
            if first and not _within(found, 2 * limit).all():
                break  # A long chain of picks follows a filament.
            close = _within(found, limit)
            original[members[close]], offsets[members[close]] = centre, found[close]
            members, first = members[~close], False
    return original, offsets


def _compare_in_twos(reader: ImageReader) -> np.ndarray:
    """The offsets of the first image from the second, of the third from the fourth, and so on."""
    return _offsets(_whitened(reader.read()), np.arange(len(reader)).reshape(-1, 2))


def _whitened(images: np.ndarray) -> np.ndarray:
    """The ``rfft2`` of images with their spectra made flat and a variance of 1, or 0 if invalid."""
    box = images.shape[-1]
    images = np.where(np.isfinite(images).all(axis=(1, 2), keepdims=True), images, 0)
    images = images - images.mean(axis=(1, 2), keepdims=True, dtype=float)
    # Whitening would amplify the steps at the edges, which copies do not share.
    taper = np.minimum(1, np.minimum(np.arange(box), np.arange(box)[::-1]) / 3 + 1 / 6)
    spectra = fft.rfft2(_standardised(images * taper * taper[:, None]))
    rings = np.rint(box * np.hypot(fft.rfftfreq(box), fft.fftfreq(box)[:, None])).astype(int)
    for spectrum in spectra:
        power = np.bincount(rings.ravel(), np.abs(spectrum.ravel()) ** 2) / np.bincount(rings.flat)
        spectrum /= np.sqrt(power + _POWER_FLOOR * box**2)[rings]
    spectra[:, rings >= box // 2] = 0
    return fft.rfft2(_standardised(fft.irfft2(spectra, (box, box)))) / box**2


def _offsets(spectra: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """``(pairs, 2)``, the (x, y) that lay the first image of each pair on the second.

    They are NaN where the two share no noise at any offset up to a third of the box.
    """
    box = spectra.shape[1]
    fx, fy, lags = fft.rfftfreq(box), fft.fftfreq(box), box * fft.fftfreq(box)
    allowed = np.maximum(np.abs(lags), np.abs(lags)[:, None]) <= box / 3
    offsets = np.empty((len(pairs), 2))
    for run in runs(len(pairs), images_a_run(box**2)):
        cross = spectra[pairs[run, 1]] * spectra[pairs[run, 0]].conj()
        # The sign is ignored, because merged sets may hold a particle both white and dark.
        y, x = _peaks(np.abs(fft.irfft2(cross, (box, box))) * allowed)
        xs, ys = lags[x, None] + _FINE_STEPS, lags[y, None] + _FINE_STEPS
        along_x = np.exp(2j * np.pi * fx[:, None] * xs[:, None]) * np.where(fx, 2, 1)[:, None]
        fine = np.abs((np.exp(2j * np.pi * ys[..., None] * fy) @ cross @ along_x).real)
        steps = np.column_stack(_peaks(fine)[::-1])
        found = np.column_stack([lags[x], lags[y]]) + _FINE_STEPS[steps]
        overlap = np.prod(1 - np.abs(found) / box, axis=1)
        offsets[run] = np.where((fine.max(axis=(1, 2)) > _SHARED * overlap)[:, None], found, np.nan)
    return offsets


def _peaks(maps: np.ndarray) -> tuple[np.ndarray, ...]:
    """The row and the column of each map's maximum."""
    return np.unravel_index(maps.reshape(len(maps), -1).argmax(axis=1), maps.shape[1:])


def _standardised(images: np.ndarray) -> np.ndarray:
    deviation = images.std(axis=(1, 2), keepdims=True)
    return (images / np.where(deviation > 0, deviation, 1)).astype(np.float32)


def _within(offsets: np.ndarray, limit: float) -> np.ndarray:
    """Whether offsets are known and within ``limit`` along each axis, to the nearest pixel."""
    return (np.abs(offsets) < limit + 0.5).all(axis=1)


def _clusters(pairs: np.ndarray, n: int) -> np.ndarray:
    """``(n,)`` codes, equal for the points that a chain of ``pairs`` joins."""
    graph = sparse.coo_matrix((np.ones(len(pairs), bool), tuple(pairs.T)), (n, n))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def _by_code(codes: np.ndarray) -> list[np.ndarray]:
    """The sorted indices that have each code. Negative codes are left out."""
    order = np.argsort(codes, kind="stable")
    order = order[codes[order] >= 0]
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else []
