"""Where each particle may lie in its box, judged before there are any classes.

The centred particle is taken as a Gaussian with no preferred rotation, and its offset as a second
Gaussian on a lattice. Both are learnt together by expectation-maximisation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aspire_ace.core.rows import runs
from aspire_ace.core.views.subspace import Principal, Subspace, Weighted

_STEP = 0.075  # Of the lattice, as a share of the particle's radius. Likewise the reach.
_REACH = 0.48
_ITERATIONS = 20
_SETTLED = 4  # Iterations with the same spread.
_RANK = 6
_SCRATCH_FLOATS = 1 << 18


@dataclass(frozen=True)
class Centring:
    """The fitted model.

    :param lattice: ``(sites, 2)``, shifts as (x, y) in pixels, the first of which is zero.
    :param step: Between sites, in pixels.
    :param spread: The standard deviation of the offsets along an axis, in pixels.
    :param mean: ``(rank,)``, the block k = 0.
    :param filters: ``(orders, rank, rank)``: |x·filters|²/2 is the log-likelihood less the mean's.
    """

    space: Subspace
    lattice: np.ndarray
    step: float
    spread: float
    mean: np.ndarray
    filters: np.ndarray

    @property
    def is_centred(self) -> bool:
        """Whether the offsets are no more than a lopsided particle shows when it is centred."""
        return self.spread < 0.6 * self.step

    @property
    def needs_search(self) -> bool:
        """Whether offsets reach too far for a local refinement to find them from zero."""
        return self.spread > self.step

    @classmethod
    def fit(cls, disk: Subspace, images: Weighted, radius: float) -> Centring:
        """Fit to a few hundred images.

        :param radius: Of the particle, in pixels.
        """
        space = Principal.of(disk, images, _RANK).space
        step = _STEP * radius
        lattice = _hexagonal(step, _REACH * radius)
        n, sites = len(images), len(lattice)
        x, strength = _shifted(space, space.band.shift_factors(lattice), images)
        radial = x[0, :, :, 0].copy()

        spreads = step * np.geomspace(0.2, 4, 40)
        priors = np.exp(log_shift_prior(lattice[:, None], spreads))
        priors /= priors.sum(axis=0)
        posterior = np.tile(priors[:, 0], (n, 1))
        chosen: list[int] = []
        for _ in range(_ITERATIONS):
            mean = np.einsum("ns,nsr->r", posterior * strength[:, None], radial) / (
                strength @ strength
            )
            # Most sites have no weight, and leaving them out makes this step cheap.
            image, site = np.nonzero(posterior > 1e-3)
            likely = x[:, image, site]
            likely[0, :, 0] -= np.outer(strength[image], mean)
            likely *= np.sqrt(posterior[image, site], dtype=np.float32)[:, None, None]
            likely = likely.reshape(space.orders, -1, space.rank)
            values, vectors = np.linalg.eigh(
                likely.swapaxes(1, 2) @ likely / (n * space.parts[..., None])
            )
            gains = np.sqrt(1 - 1 / np.maximum(values, 1))
            model = cls(space, lattice, step, 0, mean.astype(np.float32), vectors * gains[:, None])

            scores = model._log_likelihood(x, strength)
            likelihood = np.exp(scores - scores.max(axis=1, keepdims=True))
            # A pick that nothing fits must not widen the spread for all.
            evidence = np.log(likelihood @ priors + 1e-3 / sites).sum(axis=0)
            # The narrowest spread that the data do not reject.
            best = int(np.argmax(evidence > evidence.max() - 3))
            chosen.append(best)
            posterior = likelihood * priors[:, best] + 1e-30
            posterior /= posterior.sum(axis=1, keepdims=True)
            if chosen[-_SETTLED:] == [best] * _SETTLED:
                break
        reached = np.hypot(*lattice.T) < max(3.2 * spreads[best], 2.1 * step)
        return cls(space, lattice[reached], step, float(spreads[best]), model.mean, model.filters)

    def posterior(self, images: Weighted) -> np.ndarray:
        """``(n, sites)``: the probability that each shift centres each image."""
        scores = self._log_likelihood(*_shifted(self.space, self._factors, images))
        scores += log_shift_prior(self.lattice, self.spread)
        weights = np.exp(scores - scores.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def log_prior(self, shifts: np.ndarray, spread: float) -> np.ndarray:
        """The log probability of sites ``(..., 2)`` of the lattice, for offsets of this spread."""
        spread = max(spread, self.step / 2)
        cell = np.sqrt(3) / 2 * self.step**2 / (2 * np.pi * spread**2)
        return log_shift_prior(shifts, spread) + np.log(cell)

    @cached_property
    def _factors(self) -> np.ndarray:
        return self.space.band.shift_factors(self.lattice)

    def _log_likelihood(self, x: np.ndarray, strength: np.ndarray) -> np.ndarray:
        _, n, sites, _, rank = x.shape
        radial = x[0, :, :, 0]
        departure = (radial - strength[:, None, None] * self.mean) @ self.filters[0]
        squares = np.zeros((n * sites * 2, rank), np.float32)
        for coefs, filters in zip(x[1:], self.filters[1:], strict=True):
            filtered = coefs.reshape(-1, rank) @ filters
            squares += np.square(filtered, out=filtered)
        total = squares.reshape(n, sites, -1) @ np.ones(2 * rank, np.float32)
        total += np.einsum("nsr,nsr->ns", departure, departure)
        return total / 2 + strength[:, None] * (radial @ self.mean)


def log_shift_prior(shifts: np.ndarray, spread: float | np.ndarray) -> np.ndarray:
    """The log density, but for a constant, of shifts ``(..., 2)``."""
    return -np.sum(shifts**2, axis=-1) / (2 * spread**2)


def leading_mode(posterior: np.ndarray, shifts: np.ndarray, step: float) -> np.ndarray:
    """``(n, 2)``: the centre of the heaviest cluster of each image's shifts ``(n, candidates, 2)``.

    A mean would fall between two peaks, and a maximum would jump at the least change of the data.
    """
    gaps = shifts[:, :, None] - shifts[:, None]
    nearby = np.einsum("nab,nb->na", np.exp(log_shift_prior(gaps, step)), posterior)
    weights = posterior * nearby**4
    return np.einsum("na,nax->nx", weights / weights.sum(axis=1, keepdims=True), shifts)


def _shifted(
    space: Subspace, factors: np.ndarray, images: Weighted
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients ``(orders, n, sites, 2, rank)`` at unit noise, and the strength ``(n,)``."""
    power = np.einsum("nkii->n", space.gram(images.weights))
    strength = np.sqrt(
        power / np.count_nonzero(space.profiles.any(axis=2)) + 1e-12, dtype=np.float32
    )
    values = images.values[:, : len(space.band)] / strength[:, None]
    x = np.empty((space.orders, len(images), len(factors), 2, space.rank), np.float32)
    for run in runs(len(images), _SCRATCH_FLOATS // factors.size):
        x[:, run] = np.moveaxis(space.project(values[run, None] * factors), 2, 0)
    return x, strength


def _hexagonal(step: float, reach: float) -> np.ndarray:
    """``(sites, 2)``, nearest to the origin first."""
    count = int(2 * reach / step)
    i, j = np.mgrid[-count : count + 1, -count : count + 1].reshape(2, -1)
    squared = i * i + i * j + j * j
    order = np.argsort(squared, kind="stable")[: np.count_nonzero(squared <= (reach / step) ** 2)]
    return step * np.column_stack([i + j / 2, j * np.sqrt(3) / 2])[order]
