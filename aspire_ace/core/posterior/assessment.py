"""Each pick's contrast with its error bar, and whether it is a good particle."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from aspire_ace.core.posterior.inference import FAINT, Inference, infer, is_misfit, measured
from aspire_ace.core.posterior.picks import Picks
from aspire_ace.core.posterior.prior import ContrastPrior
from aspire_ace.core.posterior.prior_fitting import no_particles
from aspire_ace.core.rows import Rows
from aspire_ace.core.views.matches import CLEAR_LOG_PEAK, KEPT_PROBABILITY


@dataclass(frozen=True)
class Assessment(Rows):
    """Four ``(n,)``, as in ``ContrastEstimate``."""

    contrast: np.ndarray
    std: np.ndarray
    reasons: np.ndarray
    quality: np.ndarray

    @property
    def flags(self) -> np.ndarray:
        own_flag = np.isin(self.reasons, ("empty", "invalid"))
        flags = np.where(own_flag, self.reasons, np.where(self.reasons == "", "ok", "outlier"))
        return flags.astype("U7")


def assess(prior: ContrastPrior, picks: Picks) -> Assessment:
    """A particle gets its posterior. Any other pick gets its contrast as it was measured."""
    found, own, valid = infer(prior, picks), picks.likelihoods, picks.noise.valid
    reasons = _reasons(prior, picks, found)
    mean, variance = _as_particle(prior, picks, found)
    # An empty pick can match a class of empty picks fully, which says nothing of any particle.
    is_bare = (reasons == "empty") & picks.in_junk_class
    value, occupied = np.maximum(own.value, 0), (1 - found.empty) * ~is_bare
    doubt = np.minimum(own.variance + own.set_variance, 1) + occupied * (1 - occupied) * value**2
    mean, variance = np.where(reasons == "", (mean, variance), (occupied * value, doubt))

    factor = picks.noise.divisor / (prior.unit * picks.scales)
    unknown = np.sqrt(prior.spread.variance + prior.levels.variance)
    contrast = np.where(valid, factor * mean, 1.0)
    std = np.where(valid, factor * np.sqrt(variance), unknown)
    return Assessment(contrast, std, reasons, _quality(prior, picks, found, reasons))


def with_unit(prior: ContrastPrior, picks: Picks) -> ContrastPrior:
    """The prior under which the ``ok`` ones of these picks have a mean contrast of 1."""
    assessed = assess(replace(prior, unit=1.0), picks)
    ok = assessed.reasons == ""
    if ok.sum() < 2:
        raise no_particles()
    return replace(prior, unit=float(assessed.contrast[ok].mean()))


def contrast_variance(assessed: Assessment) -> float:
    """Var(c) of the ``ok`` picks: that of their estimates, plus what those leave in doubt."""
    good = assessed[assessed.reasons == ""]
    return float(good.contrast.var() + np.mean(good.std**2)) if len(good) else 0.0


def _reasons(prior: ContrastPrior, picks: Picks, found: Inference) -> np.ndarray:
    """For each pick the first reason that holds, or the empty string for a particle."""
    own, (median, spread, *_) = picks.likelihoods, prior.residuals
    is_main, ratio = picks.molecules == 1, own.value / found.level
    # A pick that matches weakly is junk only if it holds nothing else, such as a rare view.
    holds_no_more = own.unexplained - median < 2 * spread
    is_weak = is_main & holds_no_more & (found.partial + found.empty > 1 - KEPT_PROBABILITY)
    # A pick that shows nothing is empty, unless it may be a faint molecule among other particles.
    shows_nothing = picks.shows_nothing
    is_bare = picks.in_bare_micrograph & (not prior.kinds.is_faint)
    is_empty = found.empty + found.other * (shows_nothing & (ratio < FAINT)) > 1 - KEPT_PROBABILITY
    is_empty |= (shows_nothing & picks.in_junk_class) | (is_bare & (own.log_peak < CLEAR_LOG_PEAK))
    tests = {
        "class": picks.in_junk_class & ~is_empty,
        "empty": (is_empty & (holds_no_more | picks.in_junk_class)) | (is_weak & (ratio < FAINT)),
        "misfit": is_misfit(prior, own) & (is_main | (own.unexplained > 4 * own.log_peak)),
        "contrast": is_weak | (is_main & (found.other > 1 - KEPT_PROBABILITY) & (ratio > 2)),
    }
    reasons = np.select(list(tests.values()), list(tests), "")
    return np.where(picks.noise.inlier, reasons, picks.noise.reasons)


def _as_particle(
    prior: ContrastPrior, picks: Picks, found: Inference
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and variance: the product of the normal prior and the measurement."""
    spread = prior.spread
    expected = found.level * (1 + spread.scale_slope * picks.scale_excess(found.particle))
    before = spread.variance * found.level**2 + found.level_variance
    departure = measured(prior, picks.likelihoods) - expected
    noise, mean = spread.noise_factor * picks.likelihoods.variance, expected
    for _ in range(2):  # What the class average misses grows with the contrast that is sought.
        error = noise + spread.view_error * mean**2
        mean = expected + departure * before / (before + error)
    # The last term is the doubt about how much of a departure is contrast.
    share_doubt = spread.doubt * found.level**2 / (before + error)
    return np.maximum(mean, 0), before * error / (before + error) + (share_doubt * departure) ** 2


def _quality(
    prior: ContrastPrior, picks: Picks, found: Inference, reasons: np.ndarray
) -> np.ndarray:
    """From 0.5 to 1 for the picks that show a particle, even by an edge, and below for the others.

    A pick ranks higher if it matches more strongly, leaves a smaller residual, and lies nearer to
    the centre, where its picker saw a particle.
    """
    own, residuals = picks.likelihoods, prior.residuals
    excess = 0.15 * (own.unexplained - residuals.median) / (residuals.spread + 1e-6)
    log_odds = np.log((1 + own.log_peak) / (1 + prior.kinds.log_peak))
    log_odds -= excess + 2 * picks.offsets
    is_by_edge = (reasons == "edge") & ~picks.in_junk_class & (own.value > FAINT * found.level)
    shows = (reasons == "") | is_by_edge
    return (shows + expit(log_odds.astype(float))) / 2 * picks.noise.valid
