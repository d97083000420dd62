"""Learning the sets of classes from images whose shifts were searched for."""

from __future__ import annotations

import numpy as np

from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.shifts import Candidates
from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.alignment.weighted import FOLDS, WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand, fourier_band
from aspire_ace.core.classes.class_set import ClassSet, Views
from aspire_ace.core.classes.class_sums import ClassSums, variance_between, without_fold
from aspire_ace.core.classes.classifier import (
    SPLIT,
    Classifier,
    Mapper,
    Trial,
    learn_classes,
    trials_of,
)
from aspire_ace.core.classes.common_lines import compare_classes
from aspire_ace.core.classes.molecules import judge_classes, not_judged
from aspire_ace.core.classes.resolution import resolved_rings
from aspire_ace.core.classes.search import ShiftSearch

#: So many sets of classes are learnt, from one search and different random starts.
SETS = 2

# The detail of the class averages, and the part of it by which poses are weighed. A rank of 16,
# against 10, adds 0.02 to the correlation of β-galactosidase's contrasts with their reference.
_AVERAGES, _POSES = Detail(cycles=12, orders=40, rank=40), Detail(cycles=12, orders=24, rank=16)

# The sweeps over all images, in stretches between which classes are split.
_SWEEPS = (2, 1, 1, 1)

# Beyond this ``SteerablePCA.energy`` the poses are sure, and more signal calls for no more classes.
_ENOUGH_ENERGY = 250

# At this number of images times their energy, the views count by half in a restored image.
_HALF_WEIGHT = 12_000

_PCA_IMAGES = 3000  # The components of more images are hardly better.


def view_band(band: FourierBand, radius: float) -> FourierBand:
    """The part of a band that class averages span, for a radius given as a share of the box."""
    return fourier_band(band.box, min(band.rings, np.ceil(_AVERAGES.cycles / radius)))


def class_count(n: int, energy: float) -> int:
    """As many classes as there is signal to learn them from.

    More classes restore simulations better, but take up the contrast of faint real picks.

    :param energy: Of the differences between views, over the variance of the noise.
    """
    return int(np.clip(8 * round(np.sqrt(n) * min(energy, _ENOUGH_ENERGY) ** 0.75 / 208), 8, 256))


def learn_views(
    images: WeightedSpectra,
    shifts: np.ndarray,
    search: ShiftSearch,
    band: FourierBand,
    seed: int = 0,
    mapper: Mapper = map,
) -> Views:
    """Learn the sets of classes from a random sample of the images that passed the screening.

    :param shifts: ``(n, 2)``, as the search found them.
    :param band: From :func:`view_band`.
    """
    rngs = [np.random.default_rng([seed, number + 1]) for number in range(SETS)]
    radius, high_pass = search.prior.radius / band.box, search.shape.space.high_pass
    order = images.fold_order()
    images, shifts = images[order], shifts[order]
    rows = images.sample(_PCA_IMAGES)
    disk = Subspace.of_disk(band, radius, _AVERAGES, high_pass)
    whole = SteerablePCA.of(disk, images[rows].moved(shifts[rows], band))
    pca, count = whole.leading(_POSES), class_count(len(images), whole.energy)
    classifiers = [_split_from(search, pca, count, rng) for rng in rngs]

    trials = trials_of(images, Candidates.at(shifts), pca.space, mapper)
    poses = learn_classes(classifiers, trials, _SWEEPS[0], mapper)
    for sweeps in _SWEEPS[1:]:
        for classifier in classifiers:
            classifier.split()
        poses = learn_classes(classifiers, trials, sweeps, mapper)

    jobs = zip(trials, *poses, strict=True)
    parts = mapper(lambda job: _whole_sums(whole.space, classifiers, *job), jobs)
    sums = list(zip(*parts, strict=True))
    signal = len(images) * min(whole.energy, _ENOUGH_ENERGY)
    weight = signal / (signal + _HALF_WEIGHT)
    sets = list(
        mapper(
            lambda i: _class_set(classifiers[i], sums[i], trials, whole, radius, weight),
            range(SETS),
        )
    )
    return Views(whole.space, search, sets, weight)


def _split_from(
    search: ShiftSearch, pca: SteerablePCA, count: int, rng: np.random.Generator
) -> Classifier:
    """Classes that start as perturbed copies of the search's, more of them from a larger one."""
    blurred = search.templates[0]
    parents = np.searchsorted(np.cumsum(blurred.shares), (np.arange(count) + 0.5) / count)
    start = pca.nearest(blurred.space.spectra(blurred.coefs[:, parents]))
    return Classifier(pca, start + SPLIT * pca.draw(count, rng), rng)


def _whole_sums(
    space: Subspace, classifiers: list[Classifier], trial: Trial, *poses: Poses
) -> list[ClassSums]:
    """The trial's sums for each set, in all the detail of the class averages."""
    x = space.project_shifted(trial.images.values, trial.candidates)
    pairs = zip(classifiers, poses, strict=True)
    return [ClassSums.of(own, each.occupied(own), x, trial.weights) for each, own in pairs]


def _class_set(
    classifier: Classifier,
    parts: tuple[ClassSums, ...],
    trials: list[Trial],
    whole: SteerablePCA,
    radius: float,
    weight: float,
) -> ClassSet:
    """The class averages of each fold, judged and on one scale, from the sums of each trial."""
    pca, shares = classifier.pca, classifier.templates().shares
    folds = np.array([trial.fold for trial in trials])
    sums = {
        int(fold): ClassSums.total(parts[i] for i in np.flatnonzero(folds == fold))
        for fold in np.unique(folds)
    }
    between = np.maximum(variance_between(sums, whole), 0)
    within = np.ones_like(between)
    within[: pca.space.orders, :, : pca.space.rank] = classifier.within
    total = without_fold(sums, None)
    of_all = total.averages(whole, between, within)
    pairs = compare_classes(whole.space, of_all, total.counts, radius)
    offsets = np.hypot(*whole.space.centres(of_all, 2).T) / (radius * whole.space.band.box)
    verdicts = (
        judge_classes(pairs, total.counts, offsets) if weight > 0.5 else not_judged(len(shares))
    )

    def averages(fold: int) -> np.ndarray:
        others = without_fold(sums, fold)
        part = others.leading(pca.space.orders, pca.space.rank)
        scales = part.scales(pca, classifier.within, verdicts.molecules == 1)
        return others.averages(whole, between, within) / scales[:, None]

    return ClassSet(
        np.stack([averages(fold) for fold in range(FOLDS)]).astype(np.complex64),
        classifier.covariance,
        shares,
        resolved_rings(sums, whole),
        *verdicts,
    )
