"""Which picks show one particle.

The coordinates name the pairs that may. But their unit is often unstated, so the images decide:
boxes that overlap share their noise, which gives the offset between them in pixels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.spatial import KDTree

from aspire_ace.core.dataset import Dataset
from aspire_ace.core.rows import runs

#: Coordinates that are fractions of an oblong micrograph have another unit along each axis.
UNIT_MARGIN = 1.5

_SHARED = 0.5  # Whitened boxes correlate by nearly 1 where they overlap, and others by nearly 0.
_PROBES = 32
#: Whitening stops at this share of the mean power, because filtered images hold no noise below it.
_POWER_FLOOR = 0.03
_FINE_STEPS = np.linspace(-0.6, 0.6, 13)  # Pixels about the best whole offset.
_SCRATCH_PIXELS = 1 << 19


@dataclass(frozen=True)
class Places:
    """The picks whose coordinates are known. Pairs are ``(pairs, 2)`` indices among these.

    :param rows: Theirs, sorted so that no tie depends on the order of the input.
    :param width: More than any distance on one micrograph.
    """

    rows: np.ndarray
    tree: KDTree
    width: float

    @classmethod
    def of(cls, dataset: Dataset, chosen: np.ndarray | bool = True) -> Places | None:
        """None without two such picks, and for filaments, whose segments overlap on purpose."""
        if dataset.helical or dataset.micrographs is None or dataset.coordinates is None:
            return None
        rows = np.flatnonzero(np.isfinite(dataset.coordinates).all(axis=1) & chosen)
        if len(rows) < 2:
            return None
        keys = (dataset.storage_rank, *dataset.coordinates.T, dataset.micrographs)
        rows = rows[np.lexsort([key[rows] for key in keys if key is not None])]
        coordinates = dataset.coordinates[rows].astype(float)
        # A third axis puts the micrographs further apart than any two picks on one of them.
        width = float(np.ptp(coordinates, axis=0).sum() + 1)
        points = np.column_stack([coordinates, 2 * width * dataset.micrographs[rows]])
        return cls(rows, KDTree(points, balanced_tree=False), width)

    @property
    def coordinates(self) -> np.ndarray:
        return self.tree.data[:, :2]

    def distances(self, pairs: np.ndarray) -> np.ndarray:
        return np.hypot(*(self.coordinates[pairs[:, 0]] - self.coordinates[pairs[:, 1]]).T)

    def pairs(self, neighbours: int, reach: float = np.inf) -> np.ndarray:
        """Each pick with its nearest neighbours within ``reach``, each pair once."""
        # The bound is exclusive and is squared, and equal coordinates must pass it.
        tree, codes, bound = self.tree, [], min(reach, self.width) + 1e-9
        for run in runs(tree.n, 1 << 16):
            _, found = tree.query(tree.data[run], neighbours + 1, distance_upper_bound=bound)
            own = np.arange(run.start, run.stop)[:, None]
            code = np.minimum(own, found) * tree.n + np.maximum(own, found)
            codes.append(code[(found < tree.n) & (found != own)])
        return np.column_stack(np.divmod(np.unique(np.concatenate(codes)), tree.n))

    def probes(self) -> np.ndarray:
        """A few pairs: the closest, and ever fewer of those that lie further apart."""
        if not len(pairs := self.pairs(1)):
            return pairs
        ranks = np.unique(np.geomspace(1, len(pairs), _PROBES).round().astype(int)) - 1
        return pairs[np.argsort(self.distances(pairs), kind="stable")[ranks]]


def coordinate_unit(distances: np.ndarray, offsets: np.ndarray) -> float:
    """A pixel in the coordinates' unit, from some pairs' :func:`noise_offsets`. 0 if unknown."""
    pixels = np.hypot(*offsets.T)
    apart = pixels >= 0.5
    return float(np.median(distances[apart] / pixels[apart])) if apart.any() else 0.0


def flat_spectra(images: np.ndarray) -> np.ndarray:
    """The ``rfft2`` of images with their spectra made flat and a variance of 1, or 0 if invalid."""
    box = images.shape[-1]
    images = np.where(np.isfinite(images).all(axis=(1, 2), keepdims=True), images, 0)
    images = images - images.mean(axis=(1, 2), keepdims=True, dtype=float)
    # Whitening would amplify the steps at the edges, which two boxes do not share.
    taper = np.minimum(1, np.minimum(np.arange(box), np.arange(box)[::-1]) / 3 + 1 / 6)
    spectra = fft.rfft2(_standardised(images * taper * taper[:, None]))
    rings = np.rint(box * np.hypot(fft.rfftfreq(box), fft.fftfreq(box)[:, None])).astype(int)
    for spectrum in spectra:
        power = np.bincount(rings.ravel(), np.abs(spectrum.ravel()) ** 2) / np.bincount(rings.flat)
        spectrum /= np.sqrt(power + _POWER_FLOOR * box**2)[rings]
    spectra[:, rings >= box // 2] = 0
    return fft.rfft2(_standardised(fft.irfft2(spectra, (box, box)))) / box**2


def noise_offsets(
    spectra: np.ndarray, pairs: np.ndarray, near: np.ndarray | None = None
) -> np.ndarray:
    """``(pairs, 2)``, the (x, y) that lay the first of each pair of flat spectra on the second.

    They are NaN where the two share no noise within a third of the box from ``near``.

    :param near: ``(pairs, 2)``, by default 0.
    """
    box = spectra.shape[1]
    fx, fy = fft.rfftfreq(box), fft.fftfreq(box)
    near = np.zeros((*pairs.shape, 1)) if near is None else np.rint(near)[..., None]
    offsets = np.empty((len(pairs), 2))
    for run in runs(len(pairs), _SCRATCH_PIXELS // box**2):
        # The correlation wraps around, so each of its pixels stands for the nearest offset.
        steps = (np.arange(box) - near[run] + box // 2) % box - box // 2
        lags, allowed = near[run] + steps, np.abs(steps) <= box / 3
        cross = spectra[pairs[run, 1]] * spectra[pairs[run, 0]].conj()
        # The sign is ignored, because merged sets may hold a particle both white and dark.
        coarse = np.abs(fft.irfft2(cross, (box, box))) * allowed[:, :1] * allowed[:, 1, :, None]
        whole = np.take_along_axis(lags, _peaks(coarse)[..., None], axis=2)
        xs, ys = (whole + _FINE_STEPS).swapaxes(0, 1)
        along_x = np.exp(2j * np.pi * fx[:, None] * xs[:, None]) * np.where(fx, 2, 1)[:, None]
        fine = np.abs((np.exp(2j * np.pi * ys[..., None] * fy) @ cross @ along_x).real)
        found = whole[..., 0] + _FINE_STEPS[_peaks(fine)]
        # Two particles may correlate by chance as much as boxes that hardly overlap do.
        overlap = np.maximum(np.prod(1 - np.abs(found) / box, axis=1), 0.4)
        offsets[run] = np.where((fine.max(axis=(1, 2)) > _SHARED * overlap)[:, None], found, np.nan)
    return offsets


def worse_picks(pairs: np.ndarray, quality: np.ndarray) -> np.ndarray:
    """``(n,)``: whether ``pairs`` join each pick to a better one that is itself kept."""
    ranks = np.argsort(np.argsort(-quality, kind="stable"))
    pairs = np.take_along_axis(pairs, np.argsort(ranks[pairs], axis=1), axis=1)
    is_worse = np.zeros(len(quality), bool)
    for better, worse in pairs[np.argsort(ranks[pairs[:, 0]])].tolist():
        is_worse[worse] |= not is_worse[better]
    return is_worse


def clusters(pairs: np.ndarray, n: int) -> np.ndarray:
    """``(n,)`` codes, equal for the picks that a chain of ``pairs`` joins."""
    graph = sparse.coo_matrix((np.ones(len(pairs), bool), tuple(pairs.T)), (n, n))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def _peaks(maps: np.ndarray) -> np.ndarray:
    """``(n, 2)``, the column and the row of each map's maximum."""
    flat = maps.reshape(len(maps), -1).argmax(axis=1)
    return np.column_stack(np.unravel_index(flat, maps.shape[1:])[::-1])


def _standardised(images: np.ndarray) -> np.ndarray:
    deviation = images.std(axis=(1, 2), keepdims=True)
    return (images / np.where(deviation > 0, deviation, 1)).astype(np.float32)
