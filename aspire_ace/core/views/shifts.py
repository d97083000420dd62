"""The shifts that are tried, and their prior: a Gaussian on a hexagonal lattice."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.sharing import shared

_TAIL = 3.3  # Standard deviations. Sites further out hold 0.4% of the prior.


@dataclass(frozen=True)
class ShiftLattice:
    """All lengths are in pixels. Sites are numbered outwards from the origin.

    :param step: Between neighbouring sites.
    :param limit: The longest shift.
    :param spread: The prior's standard deviation along an axis. At 0 there is only the origin.
    """

    step: float
    limit: float
    spread: float

    @property
    def reach(self) -> float:
        return min(self.limit, _TAIL * self.spread + self.step) if self.spread else 0.0

    @cached_property
    def sites(self) -> np.ndarray:
        """``(sites, 2)`` as (x, y)."""
        return self.step * _hexagonal(int((self.reach / self.step) ** 2 + 1e-6))

    @cached_property
    def log_prior(self) -> np.ndarray:
        """``(sites,)``."""
        return self._log_priors(np.array([self.spread or 1.0]))[:, 0]

    def factors(self, band: FourierBand) -> np.ndarray:
        """``(sites, points)``, that move spectra to each site."""
        return _factors(band, self.step, self.limit)[: len(self.sites)]

    def nearest(self, shifts: np.ndarray) -> np.ndarray:
        """The site ``(n,)`` for each of ``(n, 2)`` shifts."""
        sites = self.sites
        return np.argmax(2 * shifts @ sites.T - np.sum(sites**2, axis=1), axis=1)

    def fitted(self, log_likelihood: np.ndarray) -> ShiftLattice:
        """The lattice with the likeliest spread, given ``(n, sites)``."""
        spreads = self.step * np.geomspace(0.1, 12, 60)
        likelihood = np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=1)[:, None], -40))
        # The floor keeps a pick that nothing fits from widening the spread for all.
        each = likelihood @ np.exp(self._log_priors(spreads).clip(-40)) + 1e-3 / likelihood.shape[1]
        evidence = np.log(each).sum(axis=0, dtype=float)
        # Of those within two standard errors, the narrowest.
        return replace(self, spread=float(spreads[np.argmax(evidence > evidence.max() - 2)]))

    def _log_priors(self, spreads: np.ndarray) -> np.ndarray:
        exponents = -np.sum(self.sites**2, axis=1)[:, None] / (2 * spreads**2)
        return (exponents - np.log(np.exp(exponents).sum(axis=0))).astype(np.float32)


def draw(log_probabilities: np.ndarray, uniforms: np.ndarray, phase: float) -> np.ndarray:
    """One column ``(n,)`` of each row at random, by inverting the cumulative distribution.

    Each image's random number is its own plus a common ``phase``, so no image sways another's.
    """
    relative = log_probabilities - log_probabilities.max(axis=1, keepdims=True)
    cumulative = np.cumsum(np.exp(np.maximum(relative, -40)), axis=1)
    uniform = (uniforms + phase) % 1
    return np.argmax(cumulative >= uniform[:, None] * cumulative[:, -1:], axis=1)


@shared(keep=4)
def _factors(band: FourierBand, step: float, limit: float) -> np.ndarray:
    return band.shift_factors(ShiftLattice(step, limit, np.inf).sites)


@shared(keep=64)
def _hexagonal(squared_reach: int) -> np.ndarray:
    count = 2 * int(squared_reach**0.5) + 1
    i, j = np.mgrid[-count : count + 1, -count : count + 1].reshape(2, -1)
    squared = i * i + i * j + j * j
    order = np.argsort(squared, kind="stable")[: np.count_nonzero(squared <= squared_reach)]
    return np.column_stack([i + j / 2, j * np.sqrt(3) / 2])[order].astype(np.float32)
