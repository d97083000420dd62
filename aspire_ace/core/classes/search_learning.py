"""Learning the search for shifts: rounds of finding the shifts, and of classifying at them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from aspire_ace.core.alignment.coarse_shape import CoarseShape
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.shifts import Candidates, ShiftPrior, local_mean
from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.alignment.weighted import FOLDS, WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.classes.class_sums import without_fold
from aspire_ace.core.classes.classifier import (
    TASK_IMAGES,
    Classifier,
    Mapper,
    Trial,
    learn_classes,
    trials_of,
)
from aspire_ace.core.classes.search import ShiftSearch
from aspire_ace.core.rows import runs

# The detail of the coarse shape and of the blurred classes.
_SHAPE, _BLURRED = Detail(cycles=4, orders=8, rank=4), Detail(cycles=7, orders=16, rank=7)


class _Effort(NamedTuple):
    """What bounds the time of the learning.

    :param signal: It takes as many images as hold this much ``SteerablePCA.energy`` in all, but
        no fewer and no more than ``images``.
    :param sites: An image is tried at the first number of sites, and then at the best of those.
    """

    signal: float
    images: tuple[int, int]
    classes: int
    rounds: int
    sweeps: int
    sites: tuple[int, int]


_EFFORT = _Effort(200_000, images=(500, 3000), classes=24, rounds=4, sweeps=4, sites=(32, 10))

# S may exceed the noise only by this factor. The scores of two shifts lack a term in I − S⁻¹, which
# would draw real picks towards their neighbours. So with a larger S strong images drift off centre,
# and 12% of KcsA's particles at an SNR of 2 end up in junk classes.
_LARGEST_COVARIANCE = 2.0

# Picks are taken as centred if they have less ``SteerablePCA.energy`` than this. Offsets would add
# to it, and a search would align such picks to their noise. That raised the error of their
# contrasts by 9%.
_LEAST_ENERGY = 6.0


def learn_search(
    images: WeightedSpectra,
    band: FourierBand,
    radius: float,
    high_pass: float,
    seed: int = 0,
    mapper: Mapper = map,
) -> ShiftSearch:
    """Learn from a random sample of the images that passed the screening.

    :param radius: Of the particle with its offsets, as a share of the box.
    :param high_pass: The lowest ring to use.
    """
    fewest, most = _EFFORT.images
    prior = ShiftPrior.wide(radius * band.box)
    shape_disk, disk = (Subspace.of_disk(band, radius, d, high_pass) for d in (_SHAPE, _BLURRED))
    images = images[images.sample(most)]
    images = replace(images, values=images.values[:, : len(disk.band)])
    pca = SteerablePCA.of(disk, images).leading(_BLURRED)
    if is_featureless := pca.energy < _LEAST_ENERGY:
        prior = replace(prior, spread=prior.step / 4)
    shape = CoarseShape.of(SteerablePCA.of(shape_disk, images).leading(_SHAPE), prior.lattice)
    images = images[images.sample(max(fewest, _EFFORT.signal / (pca.energy + 1)))]
    images, rng = images[images.fold_order()], np.random.default_rng([seed, 0])

    start = pca.mean + 0.7 * pca.draw(int(np.clip(len(images) // 50, 8, _EFFORT.classes)), rng)
    # The order 1 is mostly a shift, and the classes should start centred. With this, 33% of
    # β-galactosidase's rejected picks are flagged, and not 29%.
    start[1:2] = 0
    rounds_left, is_mature = _EFFORT.rounds - 1, False
    while True:
        classifier = Classifier(pca, start, rng, _LARGEST_COVARIANCE)
        done = _classify(classifier, images, shape, prior, mapper, split=rounds_left > 0)
        likelihood = np.concatenate([_likelihood(classifier, prior, *each) for each in done])
        fitted = prior if is_featureless else prior.fitted(likelihood)
        if not rounds_left:
            return ShiftSearch(shape, list(mapper(classifier.templates, range(FOLDS))), fitted)

        # A class is centred where its members were picked, unless those are too far off to say.
        averages, is_centred = classifier.templates().coefs, fitted.spread < 0.75 * prior.step
        by_mass = is_mature and not is_centred
        moves = -(pca.space.centres(averages) if by_mass else _mean_offsets(classifier, done))
        shifts = np.concatenate([_shifts(*each, moves, prior) for each in done])
        # The components of badly centred picks are wasted on their shifts, so they are made anew.
        centred, spectra = images.moved(shifts, disk.band), pca.space.spectra(averages)
        shape = CoarseShape.of(SteerablePCA.of(shape_disk, centred).leading(_SHAPE), prior.lattice)
        pca = SteerablePCA.of(disk, centred).leading(_BLURRED)
        start = pca.nearest(spectra * disk.band.shift_factors(moves))
        if is_mature and is_centred:  # One more round, at fewer sites, is then enough.
            prior, rounds_left = fitted, 1
        rounds_left, is_mature = rounds_left - 1, True


def _classify(
    classifier: Classifier,
    images: WeightedSpectra,
    shape: CoarseShape,
    prior: ShiftPrior,
    mapper: Mapper,
    split: bool,
) -> list[tuple[Trial, Poses]]:
    """One round's sweeps. Only the first tries all the candidates that the shape proposes."""
    many, few = _EFFORT.sites
    many = round(few + (many - few) * min(prior.spread / prior.widened().spread, 1) ** 2)

    def propose(run: slice) -> Candidates:
        ranking = shape.ranking(images[run], ShiftPrior.wide(prior.radius))
        return Candidates.likeliest(prior.lattice, prior.log_masses(prior.lattice), ranking, many)

    candidates = Candidates.join(mapper(propose, runs(len(images), TASK_IMAGES)))
    trials = trials_of(images, candidates, classifier.pca.space, mapper)
    (poses,) = learn_classes([classifier], trials, 1, mapper)
    trials = [trial.pruned(own, few) for trial, own in zip(trials, poses, strict=True)]
    learn_classes([classifier], trials, _EFFORT.sweeps - 2, mapper)
    if split:
        classifier.split()
    (poses,) = learn_classes([classifier], trials, 1, mapper)
    return list(zip(trials, poses, strict=True))


def _mean_offsets(classifier: Classifier, done: list[tuple[Trial, Poses]]) -> np.ndarray:
    """``(classes, 2)``: the mean shift of each class's members, once they are turned onto it."""
    parts = []
    for trial, poses in done:
        shifts = _as_coefs(trial.candidates.shifts[trial.candidates.used])
        parts.append(poses.aligned_sums(shifts, classifier.occupied(poses)[:, None]))
    sums = np.sum(parts, axis=0)
    return _as_shifts(sums) / (without_fold(classifier.sums, None).counts[:, None] + 3)


def _shifts(trial: Trial, poses: Poses, moves: np.ndarray, prior: ShiftPrior) -> np.ndarray:
    """``(n, 2)``, that lay the images on the classes after those were moved by ``moves``."""
    found = local_mean(trial.candidates.shifts, poses.of_slots(), 2 * prior.step)
    return found + _as_shifts(poses.without_shifts().expected(_as_coefs(moves)))


def _as_coefs(shifts: np.ndarray) -> np.ndarray:
    """``(2, n, 1)``. A shift turns and mirrors with its image, as a coefficient of order 1 does."""
    return np.stack([0 * shifts, shifts]).astype(np.float32).view(np.complex64)


def _as_shifts(coefs: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(coefs[1]).view(np.float32)


def _likelihood(
    classifier: Classifier, prior: ShiftPrior, trial: Trial, poses: Poses
) -> np.ndarray:
    """``(n, sites)`` on the coarse lattice. An empty box is equally likely at every site."""
    occupied, sites = classifier.occupied(poses)[:, None], trial.candidates.sites
    likelihood = np.repeat(1 - occupied + 1e-6, len(prior.lattice), axis=1)
    masses = np.exp(prior.log_masses(prior.lattice))[sites]
    likelihood[np.arange(len(sites))[:, None], sites] += (
        occupied * softmax(poses.slot_scores, axis=1) / masses
    )
    return likelihood
