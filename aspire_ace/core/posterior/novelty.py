"""Whether some picks hold what a saved model never saw.

A fit gives a new view or molecule classes of its own. A saved model cannot, and would take those
picks for junk. So a kind of junk counts as unknown once it is clearly more common than in the fit.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, pdtrc

from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.classes.pictures import SURE
from aspire_ace.core.posterior.assessment import Assessment
from aspire_ace.core.posterior.inference import FAINT, infer, is_misfit
from aspire_ace.core.posterior.picks import Picks
from aspire_ace.core.posterior.prior import ContrastPrior
from aspire_ace.core.views.matcher import matcher_of
from aspire_ace.core.views.matches import KEPT_PROBABILITY
from aspire_ace.core.views.views import Views

# The search for a pose makes an empty box read about so many standard errors above 0.
_BARE = 0.5

# A box holds something if it reads, or its view leaves, so many standard errors more than usual.
# The second number is the share of empty boxes that read so by chance.
_SOMETHING, _FALSE = 2.0, 0.1

# The picks show another molecule if the views miss this share of their radial profile's energy.
_OTHER_PROFILE = 0.1


def holds_something(picks: Picks) -> np.ndarray:
    """``(n,)``: the picks that may be particles, and are unlikely to be empty."""
    return picks.candidates & (_strength(picks) > _SOMETHING)


def unknown_picks(
    prior: ContrastPrior, picks: Picks, assessed: Assessment, fitted_on: int
) -> np.ndarray:
    """``(n,)``: the picks that the model cannot judge. There are none among those of its fit."""
    own, inlier = picks.likelihoods, picks.noise.inlier
    unknown = np.zeros(len(picks), bool)
    usual_share = prior.residuals.misfits + 1 / fitted_on
    if _is_excess(np.sum(is_misfit(prior, own) & inlier), usual_share * inlier.sum()):
        left = own.unexplained - prior.residuals.median
        # Junk that its class explains well is known, however much it leaves.
        least = np.maximum(_SOMETHING * prior.residuals.spread, own.log_peak * picks.in_junk_class)
        unknown |= inlier & (left > least)

    # A small molecule reads too weak for a particle, and too strong for an empty box. Where a whole
    # micrograph reads so, it is ruined.
    among = picks.candidates & (infer(prior, picks).level > FAINT * prior.levels.mean)
    among &= ~picks.in_bare_micrograph
    is_weak = among & np.isin(assessed.reasons, ("empty", "contrast"))
    expected = (prior.kinds.partial + prior.kinds.other) * among.sum() + _FALSE * is_weak.sum()
    if _is_excess(np.sum(is_weak & holds_something(picks)), expected):
        unknown |= is_weak & (_strength(picks) > _BARE)
    return unknown


def kept(assessed: Assessment, unknown: np.ndarray) -> Assessment:
    """The same with these picks counted as particles. Their contrasts stay as measured."""
    quality = assessed.quality + 0.5 * (unknown & (assessed.reasons != ""))
    return replace(assessed, reasons=np.where(unknown, "", assessed.reasons), quality=quality)


def leave_too_much(prior: ContrastPrior, picks: Picks) -> bool:
    """Whether the views leave clearly more of most of these picks than they did in the fit."""
    own, (median, spread, *_) = picks.likelihoods, prior.residuals
    usual = median + max(median, 0) * ((own.value / prior.levels.mean) ** 2 - 1)
    count = np.sum(own.unexplained > usual + 1.5 * spread)
    return bool(count > (len(own) + SURE * np.sqrt(len(own))) / 2)


def have_another_profile(views: Views, centred: WeightedSpectra) -> bool:
    """Whether the mean radial profile of some particles clearly differs from that of their views.

    Faint views match any molecule of about their size. But no choice of pose can mimic a profile,
    and its noise averages away.
    """
    matcher, centred = matcher_of(views), centred[np.argsort(centred.hashes)]
    posed = matcher.posed(centred)
    parts = zip(posed.poses, matcher.particles, posed.weights[..., None], strict=True)
    means = (poses.expected(each.coefs[:1], share * poses.contrast) for poses, each, share in parts)
    coefs = np.asarray(sum(means))
    expected = matcher.particles[0].space.gram_times(centred.weights, coefs)[0].real
    left = posed.x[0].real - expected
    mean, errors = left.mean(axis=0), left.var(axis=0, ddof=1) / len(left)
    missed = mean @ mean - errors.sum() - SURE * np.sqrt(2 * errors @ errors)
    return bool(missed > _OTHER_PROFILE * np.sum(expected.mean(axis=0) ** 2))


def _strength(picks: Picks) -> np.ndarray:
    """``(n,)``: each pick's contrast, in standard errors."""
    return picks.likelihoods.value / np.sqrt(picks.likelihoods.variance)


def _is_excess(count: float, expected: float) -> bool:
    """Whether enough of these picks are new to keep them all, and chance does not explain that."""
    is_many = count * (1 - KEPT_PROBABILITY) > expected
    return bool(is_many and pdtrc(count - 1, expected) < ndtr(-SURE))
