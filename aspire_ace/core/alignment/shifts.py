"""The shifts that are tried for an image, and their prior. All lengths are in pixels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from aspire_ace.core.rows import Rows
from aspire_ace.core.sharing import shared

# The longest shift and the step of the coarse lattice, as shares of the particle's radius.
_REACH, _STEP = 0.75, 1 / 12

# Until the classes are learnt, the prior's spread is held at this share of the radius. Young
# classes are blurred and make any picks look centred, so a spread that is fitted early collapses to
# zero.
_WIDE_SPREAD = 0.13

# A site is pruned if it is less likely than this, against the image's likeliest site.
_LEAST_ODDS = 0.003


@dataclass(frozen=True)
class ShiftPrior:
    """Most picks are off centre by a normal offset. A few, the strays, lie anywhere within reach.

    :param radius: Of the particle.
    :param spread: The standard deviation of the offset along an axis.
    :param strays: Their share of the picks.
    """

    radius: float
    spread: float
    strays: float

    @classmethod
    def wide(cls, radius: float) -> ShiftPrior:
        """The prior before anything is known of the picks."""
        return cls(radius, _WIDE_SPREAD * radius, 0.05)

    @property
    def reach(self) -> float:
        """The longest shift."""
        return _REACH * self.radius

    @property
    def step(self) -> float:
        """Of the coarse lattice."""
        return _STEP * self.radius

    @property
    def lattice(self) -> np.ndarray:
        """``(sites, 2)``, the coarse lattice."""
        return hexagonal_lattice(self.step, self.reach)

    def widened(self) -> ShiftPrior:
        """A prior by which sites can be ranked without losing the strays."""
        return replace(self.wide(self.radius), strays=0.2)

    def log_masses(self, lattice: np.ndarray) -> np.ndarray:
        """``(sites,)``: the log probability of each site of a lattice ``(sites, 2)``."""
        squares = np.sum(lattice.astype(float) ** 2, axis=1)
        near, far = (softmax(-squares / (2 * each**2)) for each in (self.spread, self.reach / 2))
        with np.errstate(divide="ignore"):  # With no strays, far sites are impossible.
            return np.log((1 - self.strays) * near + self.strays * far).astype(np.float32)

    def is_stray(self, shifts: np.ndarray) -> np.ndarray:
        """``(n,)``: whether each of the shifts ``(n, 2)`` is too long for the normal offset."""
        return np.hypot(*shifts.T) > 3 * max(self.spread, self.step / 2)

    def fitted(self, likelihood: np.ndarray) -> ShiftPrior:
        """The prior that makes some images likeliest, from a grid of spreads and shares.

        :param likelihood: ``(n, sites)`` on the coarse lattice, up to a factor for each image.
        """
        priors = [
            ShiftPrior(self.radius, float(spread), float(strays))
            for spread in self.reach * np.geomspace(0.01, 0.5, 80)
            for strays in np.geomspace(0.01, 0.5, 7)
        ]
        masses = np.exp([prior.log_masses(self.lattice) for prior in priors])
        return priors[np.argmax(np.log(likelihood @ masses.T).sum(axis=0, dtype=float))]


@dataclass(frozen=True)
class Candidates(Rows):
    """The few sites of a lattice at which each image is tried. Some images need fewer than others.

    Arrays of coefficients have one row for each slot that is in use, image after image.

    :param sites: ``(n, slots)``, places in the lattice.
    :param shifts: ``(n, slots, 2)``, the same as (x, y).
    :param log_prior: ``(n, slots)``, and −∞ in a slot that is not in use.
    """

    sites: np.ndarray
    shifts: np.ndarray
    log_prior: np.ndarray

    @classmethod
    def at(cls, shifts: np.ndarray) -> Candidates:
        """One shift for each image, ``(n, 2)``, on a lattice of its own."""
        n = len(shifts)
        return cls(np.arange(n)[:, None], shifts[:, None], np.zeros((n, 1), np.float32))

    @classmethod
    def likeliest(
        cls,
        lattice: np.ndarray,
        log_prior: np.ndarray,
        log_posterior: np.ndarray,
        slots: int,
        prune: bool = False,
    ) -> Candidates:
        """The best sites by a cheaper model's ``log_posterior``, ``(n, sites)``.

        Their prior is raised to stand for the sites that are left out as well. Otherwise a faint
        particle, whose posterior is spread widely, would look less like a particle than it is.

        :param prune: Whether to leave the slots of very unlikely sites unused.
        """
        sites = np.sort(np.argpartition(-log_posterior, slots - 1, axis=1)[:, :slots])
        chosen = np.take_along_axis(log_posterior, sites, axis=1)
        unlikely = chosen < chosen.max(axis=1, keepdims=True) + np.log(_LEAST_ODDS)
        unused = np.where(unlikely & prune, -np.inf, 0)
        covered = logsumexp(chosen + unused, axis=1) - logsumexp(log_posterior, axis=1)
        raised = log_prior[sites] + unused - covered[:, None]
        return cls(sites.astype(np.int16), lattice[sites], raised.astype(np.float32))

    @property
    def used(self) -> np.ndarray:
        """``(n, slots)``, whether each slot is in use."""
        return np.isfinite(self.log_prior)

    def only(self, slots: np.ndarray) -> Candidates:
        """The same with no slots in use but those of a mask ``(n, slots)``."""
        return replace(self, log_prior=np.where(slots, self.log_prior, np.float32(-np.inf)))


def local_mean(shifts: np.ndarray, weights: np.ndarray, step: float) -> np.ndarray:
    """``(n, 2)``: the mean of the shifts near the likeliest one, and so never between two peaks.

    :param shifts: ``(n, slots, 2)``.
    :param weights: ``(n, slots)``, their probabilities.
    :param step: Shifts further than this from the likeliest one are left out.
    """
    peak = shifts[np.arange(len(shifts)), weights.argmax(axis=1)]
    near = weights * (np.linalg.norm(shifts - peak[:, None], axis=2) < 1.05 * step)
    return np.einsum("ns,nsx->nx", near / near.sum(axis=1)[:, None], shifts).astype(np.float32)


@shared(keep=8)
def hexagonal_lattice(step: float, reach: float) -> np.ndarray:
    """``(sites, 2)`` as (x, y): the sites within reach of the origin, nearest first."""
    count = 2 * int(reach / step) + 1
    i, j = np.mgrid[-count : count + 1, -count : count + 1].reshape(2, -1)
    squares = i * i + i * j + j * j
    order = np.argsort(squares, kind="stable")[: np.sum(squares <= (reach / step) ** 2 + 1e-3)]
    return (step * np.column_stack([i + j / 2, j * np.sqrt(3) / 2]))[order].astype(np.float32)
