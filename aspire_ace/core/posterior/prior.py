"""The distribution of contrast, learnt from all images, and each image's posterior under it.

A pick is a particle, empty, or something else (a fragment, an overlap, a speck of ice). A
particle's contrast is its expected contrast times a factor from one distribution, common to all.
All this lives on a grid that is even in log c, where that product and a relative error are shifts.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.special import softmax

from aspire_ace.core.posterior.likelihood import FAINTEST, NODE_OFFSET, NODES
from aspire_ace.core.rows import Rows, runs

GRID = np.geomspace(NODES[0], NODES[-1], 128)
_STEP = np.log(GRID[1] / GRID[0])
_RUN = 4096  # Images on the grid at a time, which bounds the memory.

# Picks that are neither particle nor empty: fragments are weaker, and overlaps and ice much
# stronger. The gap between them leaves the particles' own spread to be found.
_FRAGMENT, _OVERLAP = 0.85, 1.5
_CLEAR_OF_FRAGMENTS = 0.65  # Particles must be stronger than this for fragments to be looked for.
_OTHERS = np.stack([GRID * ((GRID > FAINTEST) & (GRID < _FRAGMENT)), 1.0 * (GRID > _OVERLAP)])
_OTHERS /= _OTHERS.sum(axis=1, keepdims=True)

# The gain in log-likelihood that it takes to believe in empty picks, and in other ones.
_EMPTY_EVIDENCE, _OTHER_EVIDENCE = 4.0, 2.0
_RARE = 1e-4  # The share of a kind of pick that the data do not show, so that one can still appear.


@dataclass(frozen=True)
class Evidence(Rows):
    """All that the posterior needs of each image.

    :param log_likelihood: ``(n, nodes)``, against noise alone.
    :param radial: ``(n, nodes)``, a further one that the templates' faults do not touch.
    :param expected: ``(n,)``, the contrast expected before the image's own signal is seen.
    :param bias: ``(n,)``, the factor by which the likelihood overstates it.
    """

    log_likelihood: np.ndarray
    radial: np.ndarray
    expected: np.ndarray
    bias: np.ndarray

    @classmethod
    def of(cls, log_likelihood: np.ndarray) -> Evidence:
        """With nothing else known of the images."""
        ones = np.ones(len(log_likelihood))
        return cls(log_likelihood, np.broadcast_to(0, log_likelihood.shape), ones, ones)

    def peaks(self) -> np.ndarray:
        """``(n,)``, the likeliest contrasts."""
        parts = runs(len(self), _RUN)
        return np.concatenate(
            [GRID[(self.log_likelihood[r] @ _interpolation()).argmax(1)] for r in parts]
        )

    def likelihood(self, relative_error: float) -> np.ndarray:
        """``(n, 1 + grid)``, to a factor: of an empty pick, and of each factor on the grid.

        :param relative_error: What the model's faults add to the noise's error, as a share of c.
        """
        on_grid, empty = _exponentiate(self.log_likelihood)
        smooth = on_grid @ _blur(relative_error)
        if self.radial.any():
            # In float64, as the two may disagree by more than a float32 can hold.
            radial, radial_empty = _exponentiate(self.radial)
            smooth, empty = smooth.astype(float) * radial, empty.astype(float) * radial_empty
            top = np.maximum(smooth.max(axis=1, keepdims=True), empty)
            smooth, empty = smooth / top, empty / top
        position = (np.log(self.expected * self.bias) / _STEP).astype(np.float32)[:, None]
        whole = np.floor(position)
        columns = np.clip(whole.astype(np.intp) + np.arange(len(GRID) + 1), 0, len(GRID) - 1)
        around = np.take_along_axis(smooth, columns, axis=1)
        shifted = around[:, :-1] + (position - whole) * np.diff(around, axis=1)
        return np.column_stack([empty, shifted])


@dataclass(frozen=True)
class Summary(Rows):
    """The posterior of each image, as ``(n,)`` arrays. See :meth:`Prior.posterior`."""

    mean: np.ndarray
    std: np.ndarray
    particle: np.ndarray
    empty: np.ndarray


@dataclass(frozen=True)
class Prior:
    """What kinds of pick there are, and how the contrasts of particles vary.

    :param particles: ``(grid,)``, the probability of each factor for a particle.
    :param shares: Of particles, empty picks, and weak and strong other picks.
    :param relative_error: As in :meth:`Evidence.likelihood`.
    """

    particles: np.ndarray
    shares: np.ndarray
    relative_error: float

    @classmethod
    def fit(cls, evidence: Evidence, relative_error: float) -> Prior:
        """By maximum likelihood, with only those kinds of pick that the data call for."""
        likelihood = evidence.likelihood(relative_error).astype(float)
        kinds = np.array([True, False, False, False])
        score, shape, shares = _fit_shape(likelihood, kinds)
        for added, needed in (([1], _EMPTY_EVIDENCE), ([2, 3], _OTHER_EVIDENCE)):
            # Where many picks are as faint as fragments, that is how particles vary.
            if 2 in added and _particles(shape)[GRID < _CLEAR_OF_FRAGMENTS].sum() > 0.05:
                break
            trial = kinds.copy()
            trial[added] = True
            better, new_shape, new_shares = _fit_shape(likelihood, trial)
            # A picker that takes empty places takes fragments too.
            if better > score + needed or kinds[1]:
                kinds, score, shape, shares = trial, better, new_shape, new_shares

        # The family has fixed where the particles end. Within that, let the data shape them freely.
        particles = _particles(shape)
        for _ in range(10):
            pull = (1 / (likelihood @ _masses(particles, shares))) @ likelihood[:, 1:]
            particles = particles * gaussian_filter1d(pull / len(likelihood), 2, mode="nearest")
            particles /= particles.sum()
        return cls(particles, np.maximum(shares, _RARE), relative_error)

    def variance(self, expected: np.ndarray) -> float:
        """Var(c) over the square of its mean, for particles with these expected contrasts."""
        second = (self.particles @ GRID**2) * np.mean(expected**2)
        return max(float(second / (self.particles @ GRID * expected.mean()) ** 2 - 1), 0.0)

    def posterior(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Masses ``(n, 1 + grid)`` of the factor, and the chances ``(n,)`` of particle and empty.

        Where a pick is more likely a particle than not, the other kinds are left out: the strength
        of a speck of ice is no contrast to average a particle's with. Only where no fragments lie
        between them do faint particles shade into empty picks.
        """
        likelihood = evidence.likelihood(self.relative_error)
        joint = likelihood * _masses(self.particles, self.shares)
        total = joint.sum(axis=1)
        as_particle = likelihood * np.append(0, self.shares[0] * self.particles)
        particle = as_particle.sum(axis=1) / total
        if self.shares[2] <= _RARE:
            as_particle[:, 0] = joint[:, 0]
        masses = np.where(particle[:, None] > 0.5, as_particle, joint)
        return masses / masses.sum(axis=1, keepdims=True), particle, joint[:, 0] / total

    def summary(self, evidence: Evidence) -> Summary:
        return Summary.join(self._summary(evidence[run]) for run in runs(len(evidence), _RUN))

    def quantiles(self, evidence: Evidence, probabilities: np.ndarray) -> np.ndarray:
        """``(count, n)`` for ``(count,)`` probabilities."""
        parts = runs(len(evidence), _RUN)
        return np.hstack([self._quantiles(evidence[run], probabilities) for run in parts])

    def _summary(self, evidence: Evidence) -> Summary:
        masses, particle, empty = self.posterior(evidence)
        mean = masses[:, 1:] @ GRID
        # Each mass fills its cell of the grid.
        second = masses[:, 1:] @ GRID**2 * (1 + _STEP**2 / 12)
        std = np.sqrt(np.maximum(second - mean**2, 0))
        return Summary(evidence.expected * mean, evidence.expected * std, particle, empty)

    def _quantiles(self, evidence: Evidence, probabilities: np.ndarray) -> np.ndarray:
        masses = self.posterior(evidence)[0]
        cumulative, each = np.cumsum(masses, axis=1), np.arange(len(masses))
        rows = []
        for probability in probabilities:
            cell = np.minimum(np.sum(cumulative < probability, axis=1), len(GRID))
            above = (cumulative[each, cell] - probability) / np.maximum(masses[each, cell], 1e-300)
            rows.append(
                np.where(cell, GRID[cell - 1] * np.exp(_STEP * (0.5 - above.clip(0, 1))), 0)
            )
        return evidence.expected * np.array(rows)


def _particles(shape: np.ndarray) -> np.ndarray:
    """``(..., grid)``: one hump with light tails, normal to flat-topped and even to log-normal.

    :param shape: ``(..., 4)``: log of the middle, log of the width, 1/exponent, Box-Cox power.
    """
    middle, width, softness, bend = np.moveaxis(shape[..., None], -2, 0)
    scaled = GRID / np.exp(middle)
    distance = np.abs(scaled**bend - 1) / (bend * np.exp(width))
    return softmax(bend * np.log(scaled) - np.minimum(distance ** (1 / softness), 500), axis=-1)


def _masses(particles: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """``(..., 1 + grid)``, over all kinds of pick."""
    on_grid = shares[..., :1] * particles + shares[..., 2:] @ _OTHERS
    return np.concatenate([shares[..., 1:2], on_grid], axis=-1)


def _fit_shape(likelihood: np.ndarray, kinds: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The best log-likelihood with these kinds of pick, and its shape and shares."""
    extra = int(kinds.sum()) - 1
    nudge = 1e-7
    nudges = np.eye(5 + extra, 4 + extra, -1) * nudge

    def shares_of(parameters: np.ndarray) -> np.ndarray:
        log_odds = np.full((len(parameters), len(kinds)), -np.inf)
        log_odds[:, kinds] = np.column_stack([np.zeros(len(parameters)), parameters[:, 4:]])
        return softmax(log_odds, axis=1)

    def each_under(masses: np.ndarray) -> np.ndarray:
        # A trace of everything keeps one wild image from deciding the fit.
        return likelihood @ (masses + _RARE / len(GRID))

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        nudged = parameters + nudges
        shares = shares_of(nudged)
        masses = _masses(_particles(nudged[:, :4]), shares)
        each = each_under(masses[0])
        # One more pick of each kind. Fragments and faint particles are hard to tell apart, and
        # without it their share can fall to 0 by chance, which widens the particles' spread.
        added = np.log(shares[:, kinds]).sum(axis=1)
        gains = (masses[1:] - masses[0]) @ ((1 / each) @ likelihood) + added[1:] - added[0]
        return -(np.log(each).sum() + added[0]) / len(each), -gains / (nudge * len(each))

    start = [0, np.log(0.2), 0.4, 0.8, *[-3.0] * extra]
    bounds = [(-0.7, 0.7), (np.log(_STEP), 0), (0.1, 0.5), (0.01, 1), *[(-9, -0.5)] * extra]
    best = minimize(loss, start, jac=True, bounds=bounds, tol=1e-10).x
    shape, shares = best[:4], shares_of(best[None])[0]
    return float(np.log(each_under(_masses(_particles(shape), shares))).sum()), shape, shares


def _exponentiate(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The likelihood ``(n, grid)`` and that of an empty pick ``(n, 1)``, with a largest of 1."""
    values = log_likelihood @ _interpolation()
    top = np.maximum(values.max(axis=1, keepdims=True), 0)
    return np.exp(np.maximum(values - top, -60)), np.exp(np.maximum(-top, -60))


@cache
def _interpolation() -> np.ndarray:
    """``(nodes, grid)``."""
    spline = CubicSpline(np.log(NODES + NODE_OFFSET), np.eye(len(NODES)))
    return spline(np.log(GRID + NODE_OFFSET)).T.astype(np.float32)


def _blur(relative_error: float) -> np.ndarray:
    return gaussian_filter1d(
        np.eye(len(GRID), dtype=np.float32), relative_error / _STEP, truncate=8
    )
