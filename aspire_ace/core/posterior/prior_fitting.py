"""Fitting the prior to a data set, by expectation-maximisation."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, log_ndtr, ndtr

from aspire_ace.core.classes.pictures import SURE
from aspire_ace.core.posterior.inference import (
    ITERATIONS,
    Inference,
    infer,
    is_misfit,
    measured,
    refined,
)
from aspire_ace.core.posterior.picks import Picks
from aspire_ace.core.posterior.prior import ContrastPrior, Kinds, Levels, Residuals, Spread
from aspire_ace.core.views.matches import CLEAR_LOG_PEAK
from aspire_ace.errors import InputError

# The variance of a measurement's error is known to about this share of itself.
_ERROR_DOUBT = 0.2

# The least share of a kind, so that a single pick of it can still be found.
_RARE = 1e-3

# A kind of pick changes how the others are judged only if it holds this share of them.
_NOTICEABLE = 0.02

# There are partial matches if weak picks are surely this many times as common as expected.
_LOPSIDED = 1.8

# Particles that scattered with a greater variance than this would take in the empty picks too.
_WIDEST = 0.15

# Most partial matches have under the first share of the usual contrast, and all under the second.
_PARTIAL, _STRONGEST_PARTIAL = 2 / 3, 0.8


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
        # Many such particles look more like an empty box than like a particle, so a fit would
        # take them for empty picks.
        faint = first.kinds._replace(is_faint=True, empty=min(first.kinds.empty, _NOTICEABLE))
        return _fitted(replace(first, kinds=faint), picks)
    if weakest := _weakest(prior, picks):
        return _fitted(replace(prior, kinds=prior.kinds._replace(weakest=weakest)), picks)
    return prior


def _weakest(prior: ContrastPrior, picks: Picks) -> float:
    """The contrast, over the level, under which a match may be partial. It is 0 if few are.

    Particles scatter evenly about their level, so the strong tell how many weak ones to expect.
    """
    found = infer(prior, picks)
    ratios, occupied = picks.likelihoods.value / found.level, picks.candidates & (found.empty < 0.5)
    is_main = occupied & (picks.molecules == 1)
    if (count := is_main.sum()) < 1 / _NOTICEABLE:
        return 0.0
    middle, upper = np.quantile(ratios[is_main], ndtr([0, 1]))
    limit = min(_PARTIAL * middle, middle - 2 * (upper - middle))
    seen = np.sum(ratios[is_main] < limit)
    errors = (picks.likelihoods.variance / found.level**2)[is_main]
    variances = errors + max((upper - middle) ** 2 - np.median(errors), 0)
    expected = ndtr((limit - middle) / np.sqrt(variances)).sum()
    # A smaller molecule passes for a partial match too. Its own classes show whether there is one.
    is_faint = picks.likelihoods.log_peak < prior.kinds.log_peak / 2
    smaller = np.sum(occupied & ~is_main & is_faint)
    is_lopsided = seen - SURE * np.sqrt(seen) > _LOPSIDED * expected
    is_mostly_junk = is_lopsided and smaller < 2 * _NOTICEABLE * count
    return float(_STRONGEST_PARTIAL * middle) if is_mostly_junk else 0.0


def _fitted(prior: ContrastPrior, picks: Picks) -> ContrastPrior:
    own, found = picks.likelihoods, None
    for _ in range(2 * ITERATIONS):
        found = refined(prior, picks, found)
        if found.particle.sum() < 1:
            raise no_particles()
        # A class of noise can pass for a further molecule.
        main = found.particle * (picks.molecules == 1) * ~is_misfit(prior, own)
        weights = main / (own.variance + prior.kinds.scatter * found.level**2) + 1e-12
        kinds, levels = _kinds(prior.kinds, picks, found, weights), _levels(picks, weights)
        prior = replace(prior, kinds=kinds, levels=levels)
    found = refined(prior, picks, found)
    prior = replace(prior, residuals=_residuals(prior, picks, found, weights))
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
    low, median, high = map(float, np.quantile(own.unexplained, ndtr([-1, 0, 1])))
    further = picks.likelihoods.unexplained[picks.candidates & (picks.molecules > 1)]
    of_further = float(np.median(further)) if len(further) > _NOTICEABLE * len(own) else 0.0
    return ContrastPrior(
        Kinds(0.05, 0.0, 0.02, 0.2**2, 1.0),
        Levels(level, 0.0),
        Residuals(median, (high - low) / 2, further=of_further),
        Spread(0.0, 0.0, 1.0, 0.0, 0.0),
        bool(picks.micrographs.any()),
    )


def _kinds(last: Kinds, picks: Picks, found: Inference, weights: np.ndarray) -> Kinds:
    own, candidates = picks.likelihoods, picks.candidates
    empty, partial, other = (
        float(kind[candidates].mean()) for kind in (found.empty, found.partial, found.other)
    )
    main = found.particle * (picks.molecules == 1)
    excess = (own.value - found.level) ** 2 - own.variance - found.level_variance
    most_empty = last.empty if last.is_faint else 1 - _RARE
    return last._replace(
        empty=float(np.clip(empty, _RARE, most_empty)) if last.empty else 0.0,
        partial=partial,
        other=float(np.clip(other, _RARE, last.other if last.is_faint else 1)),
        scatter=float(np.clip(np.average(excess / found.level**2, weights=weights), 1e-6, _WIDEST)),
        log_peak=float(np.median(own.log_peak[main >= main.mean()])) + 1e-3,
    )


def _levels(picks: Picks, weights: np.ndarray) -> Levels:
    """The variance between micrographs is what two picks of one micrograph share."""
    mean = max(float(np.average(picks.likelihoods.value, weights=weights)), 0.1)
    weighted = weights * (picks.likelihoods.value - mean)
    pairs = weights @ picks.of_others(weights) + weights.max() ** 2
    return Levels(mean, max(float(weighted @ picks.of_others(weighted) / pairs), 0.0))


def _residuals(
    prior: ContrastPrior, picks: Picks, found: Inference, weights: np.ndarray
) -> Residuals:
    """With the weight that makes the combined measure scatter least, if all energy grows with c².

    On real picks, ice and neighbours make that energy scatter so widely that it hardly counts.
    """
    own, level = picks.likelihoods, prior.levels.mean
    covariance = np.cov(own.value - found.level, own.unexplained, aweights=weights, ddof=0)
    (variance, shared), (_, of_energy) = covariance
    rate = 2 * max(prior.residuals.median, 0) / level
    weight = (rate * variance - shared) / max(of_energy - rate * shared, of_energy / 2, 1e-9)
    # The energy can make up for no more than the templates miss.
    missed = np.average(own.set_variance, weights=weights)
    weight = float(np.clip(weight, 0, np.sqrt(missed / (of_energy + 1e-9))))
    misfits = float(is_misfit(prior, own)[picks.noise.inlier].mean())
    return prior.residuals._replace(misfits=misfits, weight=weight)


def _spread(prior: ContrastPrior, picks: Picks, found: Inference) -> Spread:
    """Only the sum of contrast and error is seen, and the error is known roughly.

    So the variance of contrast is the mean of all values, from 0 up, that this doubt allows.
    """
    own, squared = picks.likelihoods, found.level**2
    usual = np.median(own.variance[picks.candidates])
    weights = found.particle * ~is_misfit(prior, own) / (own.variance + usual)
    departure = measured(prior, own) - found.level
    if prior.kinds.weakest:
        # The strongest particles stand also for the weakest, which were taken for partial matches.
        weights *= 1 + (own.value > (2 - _PARTIAL) * found.level)
    # A refinement may have left most of each particle's contrast in its scale.
    excess = found.level * picks.scale_excess(found.particle)
    slope = np.clip(weights @ (excess * departure) / (weights @ excess**2 + 1), 0, 1)
    left = (departure - slope * excess) ** 2 - found.level_variance
    scatter, noise, of_sets = (
        float(np.average(values / squared, weights=weights))
        for values in (left, own.variance, own.set_variance)
    )
    # The residual's power makes up for a part of what a class average misses.
    gain = 1 + 2 * prior.residuals.weight * max(prior.residuals.median, 0) / prior.levels.mean
    missed = of_sets / gain**2
    error, view_error = noise + missed, missed / (1 + max(scatter - noise, 0))
    # The mean and the standard deviation of a normal distribution that is cut off at 0.
    doubt = np.hypot(_ERROR_DOUBT * error, scatter * np.sqrt(2 / found.particle.sum()))
    z = (scatter - error) / doubt
    hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
    variance, doubt = doubt * (z + hazard), doubt * np.sqrt(1 - hazard * (z + hazard))
    scale = max(scatter - variance, error / 4) / error
    return Spread(*map(float, (variance, doubt, scale, scale * view_error, scale * error, slope)))
