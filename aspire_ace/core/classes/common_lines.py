"""How well two class averages agree along their best line through the origin of Fourier space.

The transforms of any two views of one molecule agree along a whole such line. Two rays u and v
disagree by d = ‖u − v‖²/(‖u‖² + ‖v‖²). Round or similar averages agree on every line, which shows
nothing. So the best line is compared with the mean over all lines, at the best rotation and hand::

    gain = log(mean d / least d)
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.basis.fourier import power
from aspire_ace.core.rows import runs


class _Sampling(NamedTuple):
    """Where the transforms are compared. Lengths are shares of the particle's radius.

    :param cycles: The first and last radius on a ray, in cycles across the particle's radius.
    :param shift: A ray is also tried moved this far either way, as no class is exactly centred.
    """

    rays: int
    radii: int
    cycles: tuple[float, float]
    shift: float


_SAMPLING = _Sampling(rays=96, radii=12, cycles=(0.6, 5.6), shift=0.06)
_RUN = 16  # The products with so many classes fit in the cache.


class Pairs(NamedTuple):
    """Two symmetric ``(classes, classes)``, with zeros on their diagonals.

    :param unlike: The mean d, which is near 0 for two averages of one view.
    """

    gain: np.ndarray
    unlike: np.ndarray


def compare_classes(
    space: Subspace, averages: np.ndarray, sizes: np.ndarray, radius: float
) -> Pairs:
    """Compare every two of the class averages ``(orders, classes, rank)``.

    :param sizes: ``(classes,)``, their members.
    :param radius: Of the particle, as a share of the box.
    """
    first, last = _SAMPLING.cycles
    last = min(last, radius * (space.band.radius[-1] - 0.5))
    cycles = np.linspace(max(first, radius * (space.high_pass + 1)), last, _SAMPLING.radii)
    rays = space.rays(averages, _SAMPLING.rays, cycles / radius)
    # Each radius counts alike. Otherwise the lowest, on which all blobs agree, would decide.
    rays /= np.sqrt(np.average(power(rays).mean(axis=1), axis=0, weights=sizes) + 1e-30)
    moves = np.exp(2j * np.pi * _SAMPLING.shift * np.outer([-1, 0, 1], cycles)).astype(np.complex64)
    least, unlike = np.zeros((2, len(rays), len(rays)))
    spectra = np.fft.fft(rays, axis=1)
    for one in range(1, len(rays)):
        least[one, :one] = _least_disagreement(rays[one], rays[:one], moves)
        unlike[one, :one] = _mean_disagreement(spectra[one], spectra[:one])
    least, unlike = (np.maximum(each + each.T, 0) for each in (least, unlike))
    return Pairs(np.log((unlike + 1e-6) / (least + 1e-6)), unlike)


def _least_disagreement(own: np.ndarray, others: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """``(others,)`` for rays ``(rays, radii)`` and ``(others, rays, radii)``."""
    # The opposite of a ray is its conjugate, so half of one class's rays are enough.
    own = own[: len(own) // 2]
    moved, own_power = (own * moves[:, None]).view(np.float32), power(own).sum(axis=1) + 1e-30
    least = np.empty(len(others))
    for run in runs(len(others), _RUN):
        flat = others[run].reshape(-1, own.shape[1])
        products = (moved @ flat.view(np.float32).T).max(axis=0)
        products /= own_power[:, None] + power(flat).sum(axis=1)
        least[run] = 1 - 2 * products.max(axis=0).reshape(-1, others.shape[1]).max(axis=1)
    return least


def _mean_disagreement(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """``(others,)``, from the transforms of those rays along the angle."""
    mirrored = np.roll(own[::-1], 1, axis=0)
    products = np.einsum("okr,hkr->ohk", others, np.stack([own, mirrored]).conj())
    best = np.fft.ifft(products).real.max(axis=(1, 2)) * len(own)
    return 1 - 2 * best / (power(others).sum(axis=(1, 2)) + power(own).sum() + 1e-30)
