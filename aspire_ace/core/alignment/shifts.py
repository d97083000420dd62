"""The shifts that are tried for an image, and their prior. All lengths are in pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.sharing import shared

# The longest shift and the step of the lattice, as shares of the particle's radius.
_REACH, _STEP = 0.75, 1 / 12

# The spread of shifts, as a share of that radius, before anything is known of the picks.
_WIDE_SPREAD = 0.13

# The share of the picks that are taken to lie anywhere within reach.
_STRAYS = 0.05


@dataclass(frozen=True)
class ShiftPrior:
    """Most picks are off centre by a normal offset. A few, the strays, lie anywhere within reach.

    :param radius: Of the particle.
    :param spread: The standard deviation of the offset along an axis.
    """

    radius: float
    spread: float

    @classmethod
    def wide(cls, radius: float) -> ShiftPrior:
        """The prior before anything is known of the picks."""
        return cls(radius, _WIDE_SPREAD * radius)

    @classmethod
    def centred(cls, radius: float) -> ShiftPrior:
        """The prior of picks that a search has centred already."""
        return cls(radius, _STEP * radius / 2)

    @property
    def reach(self) -> float:
        """The longest shift."""
        return _REACH * self.radius

    @property
    def step(self) -> float:
        """Of the lattice."""
        return _STEP * self.radius

    @property
    def lattice(self) -> np.ndarray:
        """``(sites, 2)``, the shifts that a search can try."""
        return hexagonal_lattice(self.step, self.reach)

    def log_masses(self, shifts: np.ndarray) -> np.ndarray:
        """``(...)``: the log probability of a site of the lattice at shifts ``(..., 2)``."""
        of_sites, squares = (np.sum(each**2, axis=-1) for each in (self.lattice, shifts))
        near, far = (
            np.float32(np.log(share / np.exp(-of_sites / (2 * spread**2)).sum()))
            - squares / np.float32(2 * spread**2)
            for share, spread in ((1 - _STRAYS, self.spread), (_STRAYS, self.reach / 2))
        )
        return np.logaddexp(near, far)

    def is_stray(self, shifts: np.ndarray) -> np.ndarray:
        """``(n,)``: whether each of the shifts ``(n, 2)`` is too long for the normal offset."""
        return np.hypot(*shifts.T) > 3 * max(self.spread, self.step / 2)

    def fitted(self, sites: np.ndarray, scores: np.ndarray) -> ShiftPrior:
        """The prior that makes some images likeliest.

        :param sites: ``(n, tried)``, places in the lattice.
        :param scores: ``(n, tried)``, the log-likelihood at each, but for a constant of the image.
        """
        likelihood = np.zeros((len(sites), len(self.lattice)), np.float32)
        np.put_along_axis(likelihood, sites, np.exp(scores - scores.max(axis=1, keepdims=True)), 1)
        spreads = np.geomspace(self.step / 8, self.reach / 2, 48)
        priors = [ShiftPrior(self.radius, float(spread)) for spread in spreads]
        masses = np.exp([prior.log_masses(self.lattice) for prior in priors])
        return priors[np.argmax(np.log(likelihood @ masses.T).sum(axis=0, dtype=float))]


@shared(keep=8)
def hexagonal_lattice(step: float, reach: float) -> np.ndarray:
    """``(sites, 2)`` as (x, y): the sites within reach of the origin, nearest first."""
    count = 2 * int(reach / step) + 1
    i, j = np.mgrid[-count : count + 1, -count : count + 1].reshape(2, -1)
    squares = i * i + i * j + j * j
    order = np.argsort(squares, kind="stable")[: np.sum(squares <= (reach / step) ** 2 + 1e-3)]
    return (step * np.column_stack([i + j / 2, j * np.sqrt(3) / 2]))[order].astype(np.float32)
