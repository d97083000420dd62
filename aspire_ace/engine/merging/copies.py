"""Find copies: picks of one particle that were cut from its micrograph a few pixels apart.

Copies share their noise, so in a class average they would confirm one another. The coordinates
name the pairs that may be copies, and the shared noise decides. The unit of the coordinates is
unknown, so a few pairs are compared first, to learn how many units make a pixel.
"""

from collections.abc import Iterator

import numpy as np

from aspire_ace.core.dataset import Dataset, ImageReader
from aspire_ace.core.duplicates import (
    UNIT_MARGIN,
    Places,
    clusters,
    coordinate_unit,
    flat_spectra,
    noise_offsets,
)
from aspire_ace.core.rows import runs
from aspire_ace.engine.execution.batches import images_a_run
from aspire_ace.engine.execution.executor import Threads

#: Copies lie within this share of the box along each axis. Two particles cannot lie so close.
_LIMIT = 1 / 8
_NEIGHBOURS = 12  # A pick is compared with at most this many of the nearest.
_LARGEST_CLUSTER = 512  # So many picks at one place mean that the coordinates are placeholders.


def find_copies(dataset: Dataset, executor: Threads) -> tuple[np.ndarray, np.ndarray] | None:
    """The pick that stands for each row, or None if no pick has a copy.

    :returns: ``original``, ``(n,)``: the row of the most central pick among the copies of each
        row, whatever the order of the rows. ``offsets``, float32 ``(n, 2)`` as (x, y) in pixels:
        moving an image by +offset lays it on its original.
    """
    places = Places.of(dataset)
    if places is None or (reach := _reach(dataset, places, executor)) is None:
        return None
    rows, pairs = places.rows, places.pairs(_NEIGHBOURS, reach)
    batches = list(_batches(pairs, len(rows), 8 * images_a_run(dataset.box**2)))
    tasks = (
        (dataset.images.take(rows[picks]), places.coordinates[picks], near)
        for picks, near in batches
    )
    results = executor.map(_originals, tasks, label="Finding copies", total=len(batches))
    original, offsets = np.arange(len(dataset)), np.zeros((len(dataset), 2), np.float32)
    for (picks, _), (chosen, moves) in zip(batches, results, strict=True):
        original[rows[picks]], offsets[rows[picks]] = rows[picks[chosen]], moves
    return (original, offsets) if (original != np.arange(len(dataset))).any() else None


def _reach(dataset: Dataset, places: Places, executor: Threads) -> float | None:
    """How far apart copies can lie in the coordinates' unit, or None if a sample shows none."""
    probes = places.probes()
    offsets, distances = compare(dataset, places.rows[probes], executor), places.distances(probes)
    copies = _within(offsets, _LIMIT * dataset.box)
    if not copies.any():
        return None
    corner = np.sqrt(2) * _LIMIT * dataset.box * coordinate_unit(distances, offsets)
    return float(UNIT_MARGIN * max(corner, distances[copies].max()))


def compare(
    dataset: Dataset, pairs: np.ndarray, executor: Threads, near: np.ndarray | None = None
) -> np.ndarray:
    """The ``noise_offsets`` of ``(pairs, 2)`` rows."""
    near = np.zeros(pairs.shape) if near is None else near
    parts = runs(len(pairs), images_a_run(dataset.box**2))
    tasks = ((dataset.images.take(pairs[run].ravel()), near[run]) for run in parts)
    return np.concatenate([np.empty((0, 2)), *executor.map(_compare_in_twos, tasks)])


def _compare_in_twos(task: tuple[ImageReader, np.ndarray]) -> np.ndarray:
    reader, near = task
    return noise_offsets(flat_spectra(reader.read()), np.arange(len(reader)).reshape(-1, 2), near)


def _batches(pairs: np.ndarray, n: int, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """About ``size`` picks at a time that ``pairs`` join only to each other, with their pairs."""
    cluster = clusters(pairs, n)
    sizes = np.bincount(cluster)
    sizes[(sizes < 2) | (sizes > _LARGEST_CLUSTER)] = 0
    batch = np.where(sizes > 0, np.cumsum(sizes) // size, -1)[cluster]
    for picks, links in zip(_by_code(batch), _by_code(batch[pairs[:, 0]]), strict=True):
        yield picks, np.searchsorted(picks, pairs[links])


def _originals(task: tuple[ImageReader, np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """:func:`find_copies` for a few images, given their places and the pairs to compare."""
    reader, places, pairs = task
    spectra = flat_spectra(reader.read())
    n, limit = len(spectra), _LIMIT * spectra.shape[1]
    original, offsets = np.arange(n), np.zeros((n, 2), np.float32)
    for members in _by_code(clusters(pairs[_within(noise_offsets(spectra, pairs), limit)], n)):
        first = True
        while len(members) > 1:
            from_middle = np.hypot(*(places[members] - places[members].mean(axis=0)).T)
            centre = members[from_middle.argmin()]
            members = members[members != centre]
            found = noise_offsets(
                spectra, np.column_stack([members, np.full_like(members, centre)])
            )
            if first and not _within(found, 2 * limit).all():
                break  # A long chain of picks follows a filament.
            close = _within(found, limit)
            original[members[close]], offsets[members[close]] = centre, found[close]
            members, first = members[~close], False
    return original, offsets


def _within(offsets: np.ndarray, limit: float) -> np.ndarray:
    """Whether offsets are known and within ``limit`` along each axis, to the nearest pixel."""
    return (np.abs(offsets) < limit + 0.5).all(axis=1)


def _by_code(codes: np.ndarray) -> list[np.ndarray]:
    """The sorted indices that have each code. Negative codes are left out."""
    order = np.argsort(codes, kind="stable")
    order = order[codes[order] >= 0]
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else []
