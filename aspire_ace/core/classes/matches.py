"""What the views make of each image: one small record, which is all that the posterior reads.

The likelihood of an image's contrast is a sum over its poses::

    L(c) = Σ over class, hand, rotation and shift of  prior · exp(c·s − c²·e/2)

It is near enough to a Gaussian in c to be kept as a value and a variance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.shifts import Candidates, local_mean
from aspire_ace.core.alignment.templates import POSE_PRIOR_VARIANCE, Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import power
from aspire_ace.core.classes.class_set import ClassSet, Views
from aspire_ace.core.classes.classifier import Trial
from aspire_ace.core.rows import Rows

#: A match is clear if its log_peak is above this, which is four standard errors.
CLEAR_LOG_PEAK = 8.0


@dataclass(frozen=True)
class Likelihoods(Rows):
    """Arrays are ``(n,)``, and are means over the sets of classes.

    :param value: The contrast at which L peaks.
    :param variance: That of L as a Gaussian.
    :param set_variance: That of ``value``, as the differences between the sets show it.
    :param log_peak: log L at its peak, against an empty box.
    :param misfit: The log of the residual's χ² for each degree of freedom.
    :param residual_power: What the classes leave of the image beyond noise, over its usual amount.
    """

    value: np.ndarray
    variance: np.ndarray
    set_variance: np.ndarray
    log_peak: np.ndarray
    misfit: np.ndarray
    residual_power: np.ndarray


@dataclass(frozen=True)
class Alignments(Rows):
    """Where each image lies, and in which class of the first set.

    :param classes: ``(n,)``, its likeliest class.
    :param angles: ``(n,)`` in radians, and ``mirrored``: its likeliest pose in that class.
    :param shifts: ``(n, 2)``, that centre the image, as (x, y) in pixels.
    :param candidates: Its likely shifts, over which its view is averaged to restore it.
    """

    classes: np.ndarray
    angles: np.ndarray
    mirrored: np.ndarray
    shifts: np.ndarray
    candidates: Candidates


@dataclass(frozen=True)
class Matches(Rows):
    likelihoods: Likelihoods
    alignments: Alignments


def match(views: Views, images: WeightedSpectra, candidates: Candidates) -> Matches:
    """Compare each image with the classes that its fold had no part in.

    A bright neighbour can draw the search away from a particle, and onto a junk class. So junk that
    was found far off centre is searched for again near the centre, where a clear particle wins.
    The proteasome then loses 2.9% of its good picks, and not 3.9%.
    """
    search, is_junk = views.search, views.sets[0].is_junk
    found = _match_at(views, images, candidates)
    drawn = is_junk[found.alignments.classes] & search.prior.is_stray(found.alignments.shifts)
    if not drawn.any():
        return found
    near = replace(search, prior=replace(search.prior, strays=0.0)).locate(images[drawn])
    again = _match_at(views, images[drawn], near.candidates)
    wins = ~is_junk[again.alignments.classes] & (again.likelihoods.log_peak > CLEAR_LOG_PEAK)
    rows = np.arange(len(found))
    rows[np.flatnonzero(drawn)[wins]] = len(found) + np.flatnonzero(wins)
    return Matches.join([found, again])[rows]


def _match_at(views: Views, images: WeightedSpectra, candidates: Candidates) -> Matches:
    order, parts = [], []
    for rows, trial, poses in views.posed(images, candidates):
        poses = _among_views_or_junk(views.sets, poses)
        order.append(rows)
        parts.append(Matches(_likelihoods(views, trial, poses), _alignments(views, trial, poses)))
    return Matches.join(parts)[np.argsort(np.concatenate(order))]


def log_likelihood(views: Views, images: WeightedSpectra, empty_share: float) -> np.ndarray:
    """``(n,)``: the log density of each image under the model, less that under noise alone.

    It is how two designs are compared, on images that neither has seen.
    """
    candidates = views.search.locate(images).candidates
    found = np.zeros(len(images))
    for rows, trial, poses in views.posed(images, candidates):
        for own, templates in zip(poses, views.templates, strict=True):
            odds = templates[trial.fold].residual_log_odds(trial.x[:, _best_slots(own)[1]])
            mixture = np.logaddexp(
                np.log(empty_share + 1e-30), np.log1p(-empty_share) + own.log_evidence
            )
            found[rows] += (odds + mixture) / len(poses)
    return found


def support(views: Views, images: WeightedSpectra) -> float:
    """The sum of the log odds of those images that are likelier a class than an empty box."""
    candidates = views.search.locate(images).candidates
    odds = [poses[0].log_evidence for *_, poses in views.posed(images, candidates)]
    return float(np.maximum(np.concatenate(odds), 0).sum())


def _among_views_or_junk(sets: list[ClassSet], poses: list[Poses]) -> list[Poses]:
    """Each set's poses among the junk classes if the image is likelier junk, else among the others.

    All sets decide that together. A contrast that mixed both kinds would mean nothing.
    """
    pairs = list(zip(poses, sets, strict=True))
    junk = np.mean([own.of_classes() @ classes.is_junk for own, classes in pairs], axis=0) > 0.5
    # A set that has no likely match of that kind keeps the matches that it has.
    return [own.reweighted(np.where(each.is_junk == junk[:, None], 1, 1e-4)) for own, each in pairs]


def _likelihoods(views: Views, trial: Trial, poses: list[Poses]) -> Likelihoods:
    columns = [
        (
            *_gaussian(own),
            *_residual(templates[trial.fold], trial, own),
        )
        for own, templates in zip(poses, views.templates, strict=True)
    ]
    values, variances, *others = np.array(columns).swapaxes(0, 1)
    value = np.average(values, axis=0, weights=1 / variances)
    set_variance = np.average((values - value) ** 2, axis=0, weights=1 / variances) / (
        len(poses) - 1
    )
    found = (value, 1 / np.mean(1 / variances, axis=0), set_variance, *np.mean(others, axis=1))
    return Likelihoods(*(each.astype(np.float32) for each in found))


def _alignments(views: Views, trial: Trial, poses: list[Poses]) -> Alignments:
    classes = poses[0].of_classes().argmax(axis=1).astype(np.int16)
    of_slots = np.mean([own.of_slots() for own in poses], axis=0)
    shifts = local_mean(trial.candidates.shifts, of_slots, views.search.prior.step)
    angles, mirrored = poses[0].orientations(classes)
    # Restoring an image is twice as fast without its unlikely shifts, and no worse.
    likely = trial.candidates.only(of_slots > 0.1 * of_slots.max(axis=1, keepdims=True))
    return Alignments(classes, angles.astype(np.float32), mirrored, shifts, likely)


def _gaussian(poses: Poses) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """L's peak, variance and log height: the posterior's, with the poses' prior divided out."""
    v = POSE_PRIOR_VARIANCE
    mean = poses.mean(poses.contrast.astype(float))
    scatter = np.maximum(poses.mean(poses.squared_contrast.astype(float)) - mean**2, 0)
    # A posterior with two peaks can be wider than its prior, and has then no Gaussian likelihood.
    precision = np.maximum(1 / (scatter + poses.mean(poses.contrast_variance)) - 1 / v, 1 / v)
    value = mean + (mean - 1) / (v * precision)
    occam = (np.log1p(v * precision) + (value - 1) ** 2 / (v + 1 / precision)) / 2
    # The peak is never below L(0) = 1.
    return value, 1 / precision, np.maximum(poses.log_evidence + occam, 0)


def _best_slots(poses: Poses) -> tuple[np.ndarray, np.ndarray]:
    """Each image's likeliest slot, and the row of that slot among those in use: two ``(n,)``."""
    best = poses.of_slots().argmax(axis=1)
    return best, (np.cumsum(poses.used) - 1).reshape(poses.used.shape)[np.arange(len(best)), best]


def _residual(templates: Templates, trial: Trial, poses: Poses) -> tuple[np.ndarray, np.ndarray]:
    """The residual's misfit and power, at each image's likeliest shift."""
    space, weights, (best, rows) = templates.space, trial.weights, _best_slots(poses)
    given = poses.slot == best[:, None]
    given = given / poses.mean(given)[:, None]
    mean = poses.without_shifts().expected(templates.coefs, given * poses.contrast)
    gram, parts = space.gram_diagonal(weights), space.parts[..., None]
    squares = power(trial.x[:, rows] - space.gram_times(weights, mean))
    second_moment = poses.of_classes(given * poses.squared_contrast) @ power(templates.coefs)
    pose_variance = second_moment - power(mean)

    within = np.diagonal(templates.covariance, 0, 1, 2)[:, None]
    signal = gram**2 * np.maximum(within - 1, 0)
    expected = gram + signal + 1e-5
    optimal = signal / expected**2  # The score of a variance.
    excess = np.sum(optimal * (squares + gram**2 * pose_variance - parts * gram), axis=(0, 2))
    residual_power = excess / (np.sum(optimal * parts * signal, axis=(0, 2)) + 1e-12)
    freedom = np.sum(parts * (gram > 1e-5), axis=(0, 2))
    chi_squared = np.sum(squares / expected, axis=(0, 2))
    return np.log(np.maximum(chi_squared, 1e-6) / np.maximum(freedom, 1)), residual_power
