"""What a fitted prior makes of some picks: their kinds, and the levels of their micrographs.

Each micrograph is judged from its own picks alone, so its results are the same in any company.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from aspire_ace.core.classes.matches import Likelihoods
from aspire_ace.core.posterior.picks import Picks
from aspire_ace.core.posterior.prior import ContrastPrior

# A pick that is neither empty nor a particle has any contrast up to the first number times the
# level. The misfit of a "misfit" scatters the second number times as widely as a particle's.
_OTHER = (3.0, 3.0)

#: Junk that gets no class of its own matches the views in part, at about this share of the level.
#: With such a kind, 32% of β-galactosidase's rejected picks are flagged, and not 17%.
PARTIAL = 0.6

# A rare view of strong particles leaves much of its signal in the residual. So the misfit may
# scatter by (log_peak / the first number)² more, up to the second. Without that, 1.1% of the
# particles of "strong signal" are flagged, and not 0.1%.
_RARE_VIEW = (230, 0.25)

# This share of micrographs is unlike the rest, and has a level of this standard deviation. That
# lets new picks have a level of their own even where all the model's micrographs were alike.
_UNLIKE = (0.02, 0.3)

# The model's share of empty picks counts in each micrograph as much as so many of its own picks.
# With 20, faint micrographs lose more particles: 4.1% of the ribosomes of "mixed junk", not 3.6%.
_PRIOR_PICKS = 100

#: A micrograph's level is at least this share of the mean. Fainter picks are not its particles.
FAINT = 0.5

ITERATIONS = 15


@dataclass(frozen=True)
class Inference:
    """Arrays are ``(n,)``.

    :param value: The measured contrast.
    :param level: The contrast expected of the pick if it is a particle, from the other picks.
    :param level_variance: The doubt about that level.
    :param particle: The probability that it is a particle. Likewise for the other kinds.
    """

    value: np.ndarray
    level: np.ndarray
    level_variance: np.ndarray
    particle: np.ndarray
    empty: np.ndarray
    partial: np.ndarray
    other: np.ndarray
    misfit: np.ndarray


def infer(prior: ContrastPrior, picks: Picks) -> Inference:
    """Alternate between the kinds of the picks and the levels of their micrographs."""
    found = None
    for _ in range(ITERATIONS):
        found = refined(prior, picks, found)
    assert found is not None
    return found


def refined(prior: ContrastPrior, picks: Picks, last: Inference | None) -> Inference:
    """One step of :func:`infer`."""
    kinds, own, candidates = prior.kinds, picks.likelihoods, picks.candidates
    value = own.value.astype(float)
    level = np.full(len(picks), prior.levels.mean)
    level_variance, empty_share = np.full(len(picks), prior.levels.variance), kinds.empty
    if last is not None:
        weights = last.particle / (own.variance + kinds.scatter * last.level**2)
        effect, level_variance = _effects(prior, picks, value - level, weights)
        level = np.maximum(level + effect, FAINT * prior.levels.mean)
        if not kinds.is_faint:
            empties = picks.of_others(last.empty * candidates) + _PRIOR_PICKS * kinds.empty
            empty_share = empties / (picks.of_others(1.0 * candidates) + _PRIOR_PICKS)
    particle, *others = _kinds(prior, own, value, level, level_variance, empty_share)
    return Inference(value, level, level_variance, particle * candidates, *others)


def _kinds(
    prior: ContrastPrior,
    own: Likelihoods,
    value: np.ndarray,
    level: np.ndarray,
    level_variance: np.ndarray,
    empty_share: np.ndarray | float,
) -> np.ndarray:
    """``(5, n)``: the probabilities of the kinds, in the order of ``Inference``."""
    kinds, (other_range, width) = prior.kinds, _OTHER
    # Each kind's likelihood against an empty box is ∫ prior(c)·L(c) dc, and L has this area.
    log_area = own.log_peak + np.log(2 * np.pi * own.variance, dtype=float) / 2
    factors = np.array([[1], [PARTIAL]])
    total = own.variance + factors**2 * (kinds.scatter * level**2 + level_variance)
    as_particle, as_partial = (
        log_area - (np.log(2 * np.pi * total) + (value - factors * level) ** 2 / total) / 2
    )
    as_other = log_area - np.log(other_range * prior.levels.mean)
    # A misfit's z has a Maxwell density, which is 0 where particles are common.
    spread = np.hypot(
        kinds.misfit_spread, min((kinds.log_peak / _RARE_VIEW[0]) ** 2, _RARE_VIEW[1])
    )
    z = np.maximum(own.misfit - kinds.misfit_median, 1e-9) / spread
    as_misfit = as_other + np.log(2 * z**2 / width**3) + z**2 * (1 - width**-2) / 2
    # An empty box leaves less power in its residual than a particle that no class fits. With this,
    # 2% of the near strays are flagged, and not 9%.
    as_empty = kinds.power_odds * (kinds.power_middle - own.residual_power)
    particles = (1 - empty_share) * (1 - kinds.partial)
    shares = (particles, empty_share, kinds.partial, kinds.other, kinds.misfit)
    pairs = zip((as_particle, as_empty, as_partial, as_other, as_misfit), shares, strict=True)
    with np.errstate(divide="ignore"):
        return softmax([logs + np.log(share) for logs, share in pairs], axis=0)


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


def with_power(prior: ContrastPrior, own: Likelihoods) -> np.ndarray:
    """``(n,)``: the c at which c + weight·(intercept + slope·c²) equals value + weight·power.

    A view that no class shows matches too weakly, and leaves the more power in its residual. On
    simulations like real picks, this lowers the error by a third.
    """
    intercept, slope, weight = prior.power
    total = own.value.astype(float) + weight * (own.residual_power - intercept)
    return 2 * total / (1 + np.sqrt(1 + 4 * weight * slope * np.maximum(total, 0)))
