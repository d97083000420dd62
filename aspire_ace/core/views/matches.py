"""What the views make of each image: one small record, which is all that the posterior reads.

The likelihood of an image's contrast is a sum over its poses::

    L(c) = Σ over template, hand and rotation of  prior · exp(c·s − c²·e/2)

It is near enough to a Gaussian in c to be kept as a value and a variance.
"""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.alignment.learning import MATCHES
from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.templates import POSE_PRIOR_VARIANCE
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import power
from aspire_ace.core.rows import Rows
from aspire_ace.core.views.matcher import Posed, matcher_of
from aspire_ace.core.views.views import Views

#: A match is clear if its log_peak is above this, which is four standard errors.
CLEAR_LOG_PEAK = 8.0

#: A pick is kept unless it is less likely than this to be a particle, since dropping a particle is
#: taken to be twice as bad as keeping junk.
KEPT_PROBABILITY = 1 / 3

# A junk class takes a pick if it has these log odds against the classes and the map together.
_JUNK_LOG_ODDS = 1.5

# A particle is whole if it has this contrast against its view.
_WHOLE = 0.8


@dataclass(frozen=True)
class Likelihoods(Rows):
    """Arrays are ``(n,)``. They are against its class for an image that is in a junk class.

    :param value: The contrast at which L peaks.
    :param variance: That of L as a Gaussian.
    :param set_variance: That of ``value``, as the difference of the classes and the map shows it.
    :param log_peak: log L at its peak, against an empty box.
    :param unexplained: The energy that the view leaves of the image, beyond that of the noise.
    """

    value: np.ndarray
    variance: np.ndarray
    set_variance: np.ndarray
    log_peak: np.ndarray
    unexplained: np.ndarray


@dataclass(frozen=True)
class Alignments(Rows):
    """Where each image lies, and in which class.

    :param classes: ``(n,)``, with ``angles`` and ``mirrored``, as from ``Poses.likeliest``.
    :param shifts: ``(n, 2)``, that centre the image, as (x, y) in pixels.
    """

    classes: np.ndarray
    angles: np.ndarray
    mirrored: np.ndarray
    shifts: np.ndarray


@dataclass(frozen=True)
class Matches(Rows):
    likelihoods: Likelihoods
    alignments: Alignments


def match(views: Views, images: WeightedSpectra) -> Matches:
    """Compare each image with the classes and the map that its fold had no part in."""
    matcher, order = matcher_of(views), np.argsort(images.hashes)
    images, is_junk = images[order], views.classes.molecules == 0
    shifts, log_chance = matcher.locate(images)
    centred = images.moved(shifts, views.band)
    posed = matcher.posed(centred)
    found = _against(posed, centred, np.flatnonzero(~is_junk), shifts)
    if matcher.junk:
        poses = matcher.junk.poses(posed.x, centred, MATCHES, unbiased=True)
        junk = Posed(posed.x, [matcher.junk], [poses], np.ones((1, len(images)), np.float32))
        as_particle = np.logaddexp.reduce([each.log_evidence for each in posed.poses])
        wins = poses.log_evidence - as_particle > _JUNK_LOG_ODDS
        if wins.any():
            wins[wins] = ~_holds_both(posed[wins], junk[wins], centred[wins])
        if wins.any():
            found[wins] = _against(junk[wins], centred[wins], np.flatnonzero(is_junk), shifts[wins])
    # The peak is never below L(0) = 1.
    found.likelihoods.log_peak[:] = np.maximum(found.likelihoods.log_peak + log_chance, 0)
    return found[np.argsort(order)]


def _against(
    posed: Posed, centred: WeightedSpectra, numbers: np.ndarray, shifts: np.ndarray
) -> Matches:
    """:param numbers: The class that each template of the first set stands for."""
    values, variances, log_peaks = np.stack([_gaussian(each) for each in posed.poses], axis=1)
    precisions = posed.weights / variances
    value = np.average(values, axis=0, weights=precisions)
    set_variance = np.average((values - value) ** 2, axis=0, weights=precisions)
    variance, unexplained = 1 / precisions.sum(axis=0), _unexplained(posed, centred)
    columns = value, variance, set_variance, log_peaks.max(axis=0), unexplained
    classes, angles, mirrored = posed.poses[0].likeliest()
    return Matches(
        Likelihoods(*(each.astype(np.float32) for each in columns)),
        Alignments(numbers[classes].astype(np.int16), angles, mirrored, shifts),
    )


def _holds_both(particle: Posed, junk: Posed, centred: WeightedSpectra) -> np.ndarray:
    """``(n,)``: whether a whole particle is left once the junk is fitted too, as beside a speck."""
    space, both = junk.templates[0].space, (particle, junk)
    views = np.stack([each.poses[-1].expected(each.templates[-1].coefs) for each in both])
    seen = np.stack([space.gram_times(centred.weights, each) for each in views])
    (own, shared), (_, other) = np.einsum("aknr,bknr->abn", views.conj(), seen).real
    on_particle, on_junk = np.einsum("aknr,knr->an", views.conj(), particle.x).real
    overlap = shared / (other + 1e-6)
    correlation, energy = on_particle - overlap * on_junk, own - overlap * shared
    return (correlation > _WHOLE * energy) & (energy > 2 * CLEAR_LOG_PEAK)


def _gaussian(poses: Poses) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """L's peak, variance and log height: the posterior's, with the poses' prior divided out."""
    v = POSE_PRIOR_VARIANCE
    mean = poses.mean(poses.contrast.astype(float))
    scatter = np.maximum(poses.mean(poses.squared_contrast.astype(float)) - mean**2, 0)
    # A posterior with two peaks can be wider than its prior, and has then no Gaussian likelihood.
    precision = np.maximum(1 / (scatter + poses.mean(poses.contrast_variance)) - 1 / v, 1 / v)
    value = mean + (mean - 1) / (v * precision)
    occam = (np.log1p(v * precision) + (value - 1) ** 2 / (v + 1 / precision)) / 2
    return value, 1 / precision, poses.log_evidence + occam


def _unexplained(posed: Posed, centred: WeightedSpectra) -> np.ndarray:
    """``(n,)``: the residual's energy beyond noise, measured where residuals have any."""
    sets, weights = posed.templates, centred.weights
    space, covariance = sets[0].space, sets[0].covariance
    assert covariance is not None
    mean, second_moment = np.zeros_like(posed.x), np.zeros(posed.x.shape, np.float32)
    for templates, poses, share in zip(sets, posed.poses, posed.weights[..., None], strict=True):
        mean = mean + poses.expected(templates.coefs, share * poses.contrast)
        squares = power(templates.coefs[:, : len(templates)])
        second_moment = second_moment + poses.of_templates(share * poses.squared_contrast) @ squares
    gram, parts = space.gram_diagonal(weights), space.parts[..., None]
    squares = power(posed.x - space.gram_times(weights, mean))
    pose_variance = second_moment - power(mean)

    within = np.diagonal(covariance, 0, 1, 2)[:, None].astype(np.float32)
    signal = gram**2 * np.maximum(within - 1, 0)
    expected = gram + signal + 1e-5
    optimal = signal / expected**2  # The score of a variance.
    excess = np.sum(optimal * (squares + gram**2 * pose_variance - parts * gram), axis=(0, 2))
    usual = np.sum(parts * signal / (gram + 1e-5), axis=(0, 2))
    return usual * excess / (np.sum(optimal * parts * signal, axis=(0, 2)) + 1e-12)
