"""What kinds of pick there are, and the contrast to expect of a particle before it is seen.

A pick is a particle, empty (c = 0), or something else (c flat: a fragment, an overlap, a speck of
ice). A particle's contrast scatters about a level that its micrograph and its noise gain foretell.
All of that is fitted by expectation-maximisation, with the scatter taken as Gaussian.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, softmax

from aspire_ace.core.posterior.likelihood import Evidence
from aspire_ace.core.rows import Rows

_OTHER_RANGE = 3.0  # Of the contrasts of other picks.
_OTHER_MISFIT = 3.0  # How many times wider their misfits scatter than those of particles.
_PRIOR_PARTICLES = 100  # Added to the count. A few faint picks cannot tell the kinds apart.
_ITERATIONS = 30
_RARE = 1e-3  # The least share of a kind, so that one pick of it can still be found.


@dataclass(frozen=True)
class Priors(Rows):
    """Three ``(n,)`` arrays.

    :param level: The contrast expected of each pick if it is a particle, from the other picks.
    :param particle: The posterior probability that it is one. Likewise ``empty``.
    """

    level: np.ndarray
    particle: np.ndarray
    empty: np.ndarray


def fit_priors(
    evidence: Evidence, candidates: np.ndarray, log_gain: np.ndarray, micrographs: np.ndarray | None
) -> Priors:
    """From all picks.

    :param candidates: ``(n,)``, False for picks that are known to be no particles.
    :param log_gain: ``(n,)``, of the noise. Normalising an image scales signal and noise alike.
    """
    value, variance = evidence.value, evidence.variance
    # Each kind's likelihood against noise alone is ∫ prior(c)·L(c) dc, and L has this area.
    log_area = evidence.log_peak + np.log(2 * np.pi * variance) / 2
    # Empty picks may be the majority, so the first level is that of the clear particles.
    start = float(np.average(value, weights=candidates * expit(log_area - 3) + 1e-12))
    log_other = log_area - np.log(_OTHER_RANGE * max(start, 1))
    log_other = log_other + _log_misfit_ratio(evidence.misfit, candidates)
    level, shares = np.full(len(value), start), np.array([0.9, 0.05, 0.05])
    scatter = np.mean(variance[candidates]) + (0.2 * start) ** 2
    for _ in range(_ITERATIONS):
        total = np.maximum(scatter + variance - np.median(variance[candidates]), variance / 2)
        as_particle = log_area - (np.log(2 * np.pi * total) + (value - level) ** 2 / total) / 2
        logs = np.stack([as_particle, 0 * value, log_other])
        kinds = softmax(logs + np.log(shares)[:, None], axis=0)
        counts = kinds[:, candidates].sum(axis=1) + np.array([_PRIOR_PARTICLES, 0, 0])
        shares = np.maximum(counts / counts.sum(), _RARE)
        particle = kinds[0] * candidates + 1e-12
        level = _levels(value, particle / total, log_gain, micrographs)
        scatter = np.average((value - level) ** 2, weights=particle)
    return Priors(level, kinds[0] * candidates, kinds[1])


def _log_misfit_ratio(misfit: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """``(n,)``: how much likelier a large misfit is in another pick. A small one says nothing."""
    excess = np.maximum(misfit - misfit[candidates].mean(), 0) / (misfit[candidates].std() + 1e-6)
    return np.maximum(excess**2 * (1 - _OTHER_MISFIT**-2) / 2 - np.log(_OTHER_MISFIT), 0)


def subtract_ice_bias(
    evidence: Evidence, candidates: np.ndarray, micrographs: np.ndarray | None
) -> Evidence:
    """The same, less what the coarsest detail adds to all picks of a micrograph alike.

    Ice, neighbours and errors of the CTF bias that detail. One pick cannot do without its signal,
    but a micrograph's level can.
    """
    if micrographs is None:
        return evidence
    weights = candidates / evidence.variance + 1e-12
    excess = evidence.coarse_excess - np.average(evidence.coarse_excess, weights=weights)
    weights /= np.average(weights * excess**2, weights=candidates) + 1e-12
    bias = _micrograph_effects(excess, weights, micrographs)
    return replace(evidence, value=evidence.value - bias)


def _levels(
    values: np.ndarray, weights: np.ndarray, log_gain: np.ndarray, micrographs: np.ndarray | None
) -> np.ndarray:
    """``(n,)``: a regression on the gain, plus the effect of the micrograph.

    :param weights: ``(n,)``, the precisions of the values.
    """
    gain = log_gain - np.average(log_gain, weights=weights)
    mean = np.average(values, weights=weights)
    # The slope within micrographs is the one that tells particles apart. The ridge keeps it near 0
    # where the gains are too alike to show it.
    own = gain - _group_means(gain, weights, micrographs)
    trend = mean + gain * (weights @ (own * (values - mean))) / (weights @ own**2 + 1)
    if micrographs is None:
        return trend
    return trend + _micrograph_effects(values - trend, weights, micrographs)


def _group_means(values: np.ndarray, weights: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    if groups is None:
        return np.zeros(len(values))
    return np.bincount(groups, weights * values)[groups] / np.bincount(groups, weights)[groups]


def _micrograph_effects(
    values: np.ndarray, weights: np.ndarray, micrographs: np.ndarray
) -> np.ndarray:
    """``(n,)``: the best linear prediction of each micrograph's effect from its other picks."""
    others = np.bincount(micrographs, weights)[micrographs] - weights
    sums = np.bincount(micrographs, weights * values)[micrographs] - weights * values
    # What two picks of one micrograph share is the variance between micrographs.
    between = (weights * values) @ sums / (weights @ others + weights.max() ** 2)
    return sums / (others + 1 / between) if between > 0 else np.zeros(len(values))
