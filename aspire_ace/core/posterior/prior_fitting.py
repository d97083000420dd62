"""Fitting the prior to a data set, by expectation-maximisation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, log_ndtr, ndtr

from aspire_ace.core.classes.matches import CLEAR_LOG_PEAK
from aspire_ace.core.posterior.inference import ITERATIONS, PARTIAL, Inference, refined, with_power
from aspire_ace.core.posterior.picks import Picks
from aspire_ace.core.posterior.prior import ContrastPrior, Kinds, Levels, PowerLine, Spread
from aspire_ace.errors import InputError

# The sets of classes share their search and their parents, so they differ by only a part of their
# error. Planted contrasts show that the whole variance is about this many times the sets' own.
_SETS_UNDERSTATE = 3

# The variance of a measurement's error is known to about this share of itself.
_ERROR_DOUBT = 0.2

# The least share of a kind, so that a single pick of it can still be found.
_RARE = 1e-3

# At most this share of the picks are partial matches. With no limit, contrasts that are uniform on
# 0.5 to 1.5 were split in two, and a third of the particles were flagged.
_MOST_PARTIAL = 0.1


def fit_prior(picks: Picks, noise_is_known: bool) -> ContrastPrior:
    """From all picks.

    :param noise_is_known: False where the particle fills the box. The noise is then overstated, and
        faint particles would look empty.
    """
    first = _first_guess(picks)
    if not noise_is_known:
        first = replace(first, kinds=first.kinds._replace(empty=0.0))
    prior = _fitted(first, picks)
    if prior.kinds.log_peak < CLEAR_LOG_PEAK:
        # Over 2% of such particles look more like an empty box than like a particle. If they were
        # fitted as empty picks, 20% of TRPV1's picks would be flagged, and not 3%.
        faint = first.kinds._replace(is_faint=True, partial=0.0)
        prior = _fitted(replace(first, kinds=faint), picks)
    elif 2 * prior.kinds.scatter**0.5 > 1 - PARTIAL:
        # Where particles themselves vary this widely, the partial matches are only the faint ones.
        prior = _fitted(replace(first, kinds=first.kinds._replace(partial=0.0)), picks)
    return prior


def _fitted(prior: ContrastPrior, picks: Picks) -> ContrastPrior:
    own, found = picks.likelihoods, None
    for _ in range(2 * ITERATIONS):
        found = refined(prior, picks, found)
        if found.particle.sum() < 1:
            raise no_particles()
        weights = found.particle / (own.variance + prior.kinds.scatter * found.level**2)
        prior = replace(
            prior,
            kinds=_kinds(prior.kinds, picks, found, weights),
            levels=_levels(picks, found, weights),
            power=_power_line(picks, found, weights),
        )
    found = refined(prior, picks, found)
    return replace(prior, spread=_spread(prior, picks, found))


def no_particles() -> InputError:
    return InputError(
        "No particles were found among the picks. Look at them, and check their CTFs and box."
    )


def _first_guess(picks: Picks) -> ContrastPrior:
    if picks.candidates.sum() < 2:
        raise no_particles()
    own = picks.likelihoods[picks.candidates]
    # Empty picks may be the majority, so the first level is that of the clear particles.
    level = max(float(np.average(own.value, weights=expit(own.log_peak - 3.0))), 0.1)
    low, median, high = map(float, np.quantile(own.misfit, ndtr([-1, 0, 1])))
    return ContrastPrior(
        Kinds(0.05, 0.05, 0.02, 0.02, 0.2**2, median, (high - low) / 2 + 1e-6, 0, 0, 1),
        Levels(level, 0.0),
        PowerLine(0.0, 0.0, 0.0),
        Spread(0.0, 0.0, 1.0, 0.0, 0.0),
        bool(picks.micrographs.any()),
    )


def _kinds(last: Kinds, picks: Picks, found: Inference, weights: np.ndarray) -> Kinds:
    own, candidates = picks.likelihoods, picks.candidates
    empty, partial, other, misfit = (
        float(kind[candidates].mean())
        for kind in (found.empty, found.partial, found.other, found.misfit)
    )
    power = float(np.average(own.residual_power, weights=found.particle))
    of_empty = min(
        float(np.average(own.residual_power, weights=found.empty * candidates + 1e-12)), 0
    )
    variance = float(np.average((own.residual_power - power) ** 2, weights=found.particle)) + 1e-9
    excess = (found.value - found.level) ** 2 - own.variance - found.level_variance
    most = last.empty if last.is_faint else 1 - _RARE
    return last._replace(
        empty=float(np.clip(empty, _RARE, most)) if last.empty else 0.0,
        partial=min(partial, _MOST_PARTIAL),
        other=float(np.clip(other, _RARE, last.other if last.is_faint else 1)),
        misfit=max(misfit, _RARE),
        power_middle=(power + of_empty) / 2,
        power_odds=max(power - of_empty, 0) / variance,
        scatter=max(float(np.average(excess / found.level**2, weights=weights)), 1e-6),
        log_peak=float(np.median(own.log_peak[found.particle >= found.particle.mean()])) + 1e-3,
    )


def _levels(picks: Picks, found: Inference, weights: np.ndarray) -> Levels:
    """The variance between micrographs is what two picks of one micrograph share."""
    mean = max(float(np.average(found.value, weights=weights)), 0.1)
    weighted = weights * (found.value - mean)
    pairs = weights @ picks.of_others(weights) + weights.max() ** 2
    return Levels(mean, max(float(weighted @ picks.of_others(weighted) / pairs), 0.0))


def _power_line(picks: Picks, found: Inference, weights: np.ndarray) -> PowerLine:
    """The weight that makes the combined measure scatter least, if all power grows with c².

    On real picks, ice and neighbours make the power scatter so widely that it hardly counts.
    """
    power, level = picks.likelihoods.residual_power, np.average(found.level, weights=weights)
    (variance, shared), (_, power_variance) = np.cov(
        found.value - found.level, power, aweights=weights, ddof=0
    )
    mean = float(np.average(power, weights=weights))
    slope = max(mean, 0) / float(np.average(found.level**2, weights=weights) + variance / 2)
    rate = 2 * slope * level
    weight = (rate * variance - shared) / max(
        power_variance - rate * shared, power_variance / 2, 1e-9
    )
    # The power can make up for no more than the class averages miss. Without this limit, the error
    # on faint simulated picks is 2 to 5% higher.
    missed = _SETS_UNDERSTATE * np.average(picks.likelihoods.set_variance, weights=weights)
    most = np.sqrt(missed / (power_variance + 1e-9))
    return PowerLine(min(mean, 0), slope, float(np.clip(weight, 0, most)))


def _spread(prior: ContrastPrior, picks: Picks, found: Inference) -> Spread:
    """Only the sum of contrast and error is seen, and the error is known roughly.

    So the variance of contrast is the mean of all values, from 0 up, that this doubt allows.
    """
    own, squared = picks.likelihoods, found.level**2
    weights = found.particle / (own.variance + np.median(own.variance[picks.candidates]))
    departure = with_power(prior, own) - found.level
    # A refinement may have left most of each particle's contrast in its scale.
    excess = found.level * picks.scale_excess(found.particle)
    slope = np.clip(weights @ (excess * departure) / (weights @ excess**2 + 1), 0, 1)
    scatter, noise, of_sets = (
        float(np.average(values / squared, weights=weights))
        for values in (
            (departure - slope * excess) ** 2 - found.level_variance,
            own.variance,
            own.set_variance,
        )
    )
    # The residual's power makes up for a part of what a class average misses.
    missed = (
        _SETS_UNDERSTATE
        * of_sets
        / (1 + 2 * prior.power.weight * prior.power.slope * prior.levels.mean) ** 2
    )
    error, view_error = noise + missed, missed / (1 + max(scatter - noise, 0))
    # The mean and the standard deviation of a normal distribution that is cut off at 0.
    doubt = np.hypot(_ERROR_DOUBT * error, scatter * np.sqrt(2 / found.particle.sum()))
    z = (scatter - error) / doubt
    hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
    variance, doubt = doubt * (z + hazard), doubt * np.sqrt(1 - hazard * (z + hazard))
    scale = max(scatter - variance, error / 4) / error
    return Spread(*map(float, (variance, doubt, scale, scale * view_error, scale * error, slope)))
