"""What a fitted prior makes of some picks: their kinds, and the levels of their micrographs.

Each micrograph is judged from its own picks alone, so its results are the same in any company.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from aspire_ace.core.classes.pictures import SURE
from aspire_ace.core.posterior.picks import Picks
from aspire_ace.core.posterior.prior import ContrastPrior
from aspire_ace.core.views.matches import Likelihoods

#: A pick that is neither empty nor a particle has any contrast up to so many times the level.
STRONGEST = 3.0

# At most this share of the picks in the classes of a further molecule is expected to be empty.
_EMPTY_AMONG_FURTHER = 0.1

# This share of micrographs is unlike the rest, and has a level of this standard deviation. That
# lets new picks have a level of their own even where all the model's micrographs were alike.
_UNLIKE = (0.02, 0.3)

# The model's share of empty picks counts in each micrograph as much as so many of its own picks.
_PRIOR_PICKS = 100

#: A micrograph's level is at least this share of the mean. Fainter picks are not its particles.
FAINT = 0.5

_UNCLEAR = 0.32  # Of the usual log_peak.
_MISFIT = 4  # Standard deviations of the unexplained energy.

ITERATIONS = 15


@dataclass(frozen=True)
class Inference:
    """Arrays are ``(n,)``.

    :param level: The contrast expected of the pick if it is a particle, from the other picks.
    :param level_variance: The doubt about that level.
    :param particle: The probability that it is a particle. Likewise for the other kinds.
    """

    level: np.ndarray
    level_variance: np.ndarray
    particle: np.ndarray
    empty: np.ndarray
    partial: np.ndarray
    other: np.ndarray


def infer(prior: ContrastPrior, picks: Picks) -> Inference:
    """Alternate between the kinds of the picks and the levels of their micrographs."""
    found = refined(prior, picks, None)
    for _ in range(ITERATIONS - 1):
        found = refined(prior, picks, found)
    return found


def refined(prior: ContrastPrior, picks: Picks, last: Inference | None) -> Inference:
    """One step of :func:`infer`."""
    kinds, own, candidates = prior.kinds, picks.likelihoods, picks.candidates
    value = own.value.astype(float)
    level = np.full(len(picks), prior.levels.mean)
    level_variance = np.full(len(picks), prior.levels.variance)
    empty_share = np.full(len(picks), kinds.empty)
    if last is not None:
        main = last.particle * (picks.molecules == 1)
        weights = main / (own.variance + kinds.scatter * last.level**2)
        effect, level_variance = _effects(prior, picks, value - level, weights)
        level = np.maximum(level + effect, FAINT * prior.levels.mean)
        if not kinds.is_faint:
            empties = picks.of_others(last.empty * candidates) + _PRIOR_PICKS * kinds.empty
            empty_share = empties / (picks.of_others(1.0 * candidates) + _PRIOR_PICKS)
    # Rarity is no evidence against a particle, and least against one of a faint further molecule.
    among_further = np.maximum(empty_share - 1 / 4, _EMPTY_AMONG_FURTHER)
    most = np.where(picks.molecules > 1, among_further, 1 / 2)
    fits, empty, other = _kinds(prior, own, level, level_variance, np.minimum(empty_share, most))
    is_partial = _is_partial(prior, picks, level, candidates * fits)
    particle, partial = fits * candidates * ~is_partial, (1 - empty) * is_partial
    return Inference(level, level_variance, particle, empty, partial, other * ~is_partial)


def _is_partial(
    prior: ContrastPrior, picks: Picks, level: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """``(n,)``: whether a match is far too weak for its error, or both weak and unclear.

    How clear a particle is depends on its defocus, so that is judged within its micrograph.
    """
    kinds, own = prior.kinds, picks.likelihoods
    deviations = (level - own.value) / np.sqrt(own.variance + kinds.scatter * level**2)
    total = picks.of_others(weights * own.log_peak) + kinds.log_peak
    usual = total / (picks.of_others(weights) + 1)
    is_unclear = (own.log_peak < _UNCLEAR * usual) & (deviations > SURE / 2)
    is_weak = (picks.molecules == 1) & (own.value < kinds.weakest * level)
    # Among faint particles, noise alone makes some matches weak and unclear, or even negative.
    return is_weak & (is_unclear | (deviations > SURE)) & (not kinds.is_faint)


def _kinds(
    prior: ContrastPrior,
    own: Likelihoods,
    level: np.ndarray,
    level_variance: np.ndarray,
    empty_share: np.ndarray,
) -> np.ndarray:
    """``(3, n)``: the probabilities of a particle, of an empty box and of any other contrast."""
    # Each kind's likelihood against an empty box is ∫ prior(c)·L(c) dc, and L has this area.
    log_area = own.log_peak + np.log(2 * np.pi * own.variance, dtype=float) / 2
    total = own.variance + prior.kinds.scatter * level**2 + level_variance
    as_particle = log_area - (np.log(2 * np.pi * total) + (own.value - level) ** 2 / total) / 2
    as_other = log_area + np.log(prior.kinds.other / (STRONGEST * prior.levels.mean))
    with np.errstate(divide="ignore"):
        log_odds = [as_particle + np.log1p(-empty_share), np.log(empty_share), as_other]
        return softmax(log_odds, axis=0)


def _effects(
    prior: ContrastPrior, picks: Picks, departures: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and variance of each pick's micrograph effect, from the other picks.

    :param weights: ``(n,)``, the precisions of the departures.
    """
    precision, sums = np.maximum(picks.of_others(weights), 0), picks.of_others(weights * departures)
    share, spread = _UNLIKE
    before = prior.levels.variance + np.array([[0], [(spread * prior.levels.mean) ** 2]])
    after = before / (1 + before * precision)
    usual, unlike = (sums**2 * after - np.log1p(before * precision)) / 2
    is_unlike = expit(unlike - usual + np.log(share))
    variance = after[0] + is_unlike * (after[1] - after[0])
    between = is_unlike * (1 - is_unlike) * (sums * (after[1] - after[0])) ** 2
    return sums * variance, variance + between


def measured(prior: ContrastPrior, own: Likelihoods) -> np.ndarray:
    """``(n,)``: the c at which c + weight·median·(c/level)² equals value + weight·unexplained.

    A view that no template shows matches too weakly, and leaves the more energy unexplained.
    """
    median, weight = prior.residuals.median, prior.residuals.weight
    total = own.value.astype(float) + weight * own.unexplained
    slope = weight * max(median, 0) / prior.levels.mean**2
    return 2 * total / (1 + np.sqrt(1 + 4 * slope * np.maximum(total, 0)))


def is_misfit(prior: ContrastPrior, own: Likelihoods) -> np.ndarray:
    """``(n,)``: whether a pick surely holds more than a particle's worth that its view leaves."""
    median, spread, *_ = prior.residuals
    explained = 2 * np.maximum(own.log_peak, prior.kinds.log_peak)
    least = max(_MISFIT * spread, 2 * prior.residuals.further)
    # What a view misses of a particle grows with the square of its contrast.
    strength = np.clip(own.value / prior.levels.mean, 1, 1.5) ** 2
    return own.unexplained - median > np.maximum(least * strength, explained)
