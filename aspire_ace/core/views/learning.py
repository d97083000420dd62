"""Learning the views from a sample: whether to search for shifts, and then the sets of classes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand, fourier_band, pixel_radii
from aspire_ace.core.views.class_set import ClassSet, site_log_likelihood
from aspire_ace.core.views.classes import SPLIT, Classifier, ClassSums, total, variance_between
from aspire_ace.core.views.pca import SteerablePCA
from aspire_ace.core.views.search import SMALL_SPREAD, CoarseSearch, learn_search, needs_search
from aspire_ace.core.views.shifts import ShiftLattice, draw
from aspire_ace.core.views.subspace import Subspace
from aspire_ace.core.views.weighted import FOLDS, WeightedSpectra

#: Independent sets of classes. Their mean has less error than one, and their difference shows it.
#: Four take twice as long, and lower a contrast's error by 2%.
SETS = 2

# Detail is counted in cycles across the particle's radius, so that no cost grows with the box.
_CYCLES, _ORDERS = 12, 40  # Of the class averages.
_POSE_ORDERS, _POSE_RANK = 24, 10  # The part by which poses are weighed. More finds none better.
_SEARCH_CYCLES, _SEARCH_ORDERS = 7, 16  # Less costs real picks 0.02 of their ring correlation.

_MARGIN = 1.05  # The mask over the radius found, for the particle's faint edge.
_LONGEST_SHIFT, _SEARCH_STEP = 0.42, 1 / 12  # Of the particle's radius.
_STEPS_A_WAVE = 2.7  # Of the fine lattice, in the finest wave of the band.
_CENTRED = 0.36  # Of a step: the spread at which nine tenths of the prior are on the origin.

_TRIAL_IMAGES, _SEARCH_IMAGES, _PCA_IMAGES = 400, 3000, 3000  # These bound the time.
_TRIAL = {"classes": 8, "rounds": 5, "sweeps": 1}  # Only tells whether a search is needed.
_SEARCH_CLASSES, _SEARCH_ROUNDS, _SEARCH_SWEEPS = 24, 4, 4
_SWEEPS = 6  # The evidence has levelled off by then.
_ENOUGH_ENERGY = 250  # Poses are then sure, and more signal calls for no more classes.
_COARSE_SHARE = 1 / 3  # Of the templates' signal, which a micrograph's level does without.

# The n × energy at which views count by half. Near it, an even mix of views and the linear filter
# restores simulations best.
_HALF_WEIGHT = 12_000


@dataclass(frozen=True)
class _Geometry:
    """What all sets share: the spaces of the search and of the averages, and the fine lattice."""

    search_disk: Subspace
    disk: Subspace
    lattice: ShiftLattice


def view_band(band: FourierBand, radius: float) -> FourierBand:
    """The part of a band that class averages span, for a radius given as a share of the box."""
    return fourier_band(band.box, min(band.rings, np.ceil(_CYCLES / radius)))


def class_count(n: int, energy: float) -> int:
    """As many classes as there is signal to learn them from.

    More restore simulations better, but take up the contrast of faint real picks.

    :param energy: Of the differences between views, over the variance of the noise.
    """
    return int(np.clip(8 * round(np.sqrt(n) * min(energy, _ENOUGH_ENERGY) ** 0.75 / 208), 8, 256))


def learn_views(
    images: WeightedSpectra,
    band: FourierBand,
    radius: float,
    high_pass: float,
    mapper: Callable[[Callable, Iterable], Iterable] = map,
    report: Callable[[float], None] = lambda share: None,
) -> list[ClassSet]:
    """Learn the sets of classes from a random sample of inliers.

    :param band: Of :func:`view_band`.
    :param radius: Of the particle with its offsets, as a share of the box.
    :param high_pass: The lowest ring to use.
    :param mapper: Like ``map``, and perhaps parallel.
    :param report: Told of each further share of the work that is done.
    """
    pixels, rings = radius * band.box, max(np.ceil(_SEARCH_CYCLES / radius), 2 * high_pass)
    geometry = _Geometry(
        Subspace.of_disk(band, radius, rings, _SEARCH_ORDERS, high_pass),
        Subspace.of_disk(band, min(_MARGIN * radius, 0.5), band.rings, _ORDERS, high_pass),
        ShiftLattice(band.box / band.rings / _STEPS_A_WAVE, _LONGEST_SHIFT * pixels, 0),
    )
    coarse = ShiftLattice(_SEARCH_STEP * pixels, _LONGEST_SHIFT * pixels, _SEARCH_STEP * pixels)
    few, rng = images[images.sample(_TRIAL_IMAGES)], np.random.default_rng(SETS)
    # The components of the unmoved images serve every set unless the trial calls for a search.
    jobs = (
        lambda: learn_search(few, geometry.search_disk, coarse, **_TRIAL, rng=rng)[0].lattice,
        lambda: SteerablePCA.of(geometry.disk, images[images.sample(_PCA_IMAGES)]),
    )
    tried, unmoved = mapper(lambda job: job(), jobs)

    def learn(seed: int) -> ClassSet:
        return _learn_set(images, geometry, tried, unmoved, np.random.default_rng(seed), report)

    return list(mapper(learn, range(SETS)))


def _learn_set(
    images: WeightedSpectra,
    geometry: _Geometry,
    coarse: ShiftLattice,
    whole: SteerablePCA,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> ClassSet:
    search, shifts = _search(images, geometry.search_disk, coarse, rng)
    # The trial's own spread is too noisy to start from: a small change of the data would sway it.
    spread = search.lattice.spread if search else SMALL_SPREAD * coarse.step
    # Wide enough at first for the nearest sites to be drawn.
    lattice = replace(geometry.lattice, spread=max(spread, 0.6 * geometry.lattice.step))
    searched = 0.6 * (search is not None)  # Its share of the work.
    report(searched / SETS)

    band, rows = geometry.disk.band, images.sample(_PCA_IMAGES)
    if search:
        whole = SteerablePCA.of(geometry.disk, images[rows].moved(shifts[rows], band))
    classifier = _start(whole.leading(_POSE_ORDERS, _POSE_RANK), len(images), search, rng)
    folds = {fold: rows for fold, rows in enumerate(images.rows_by_fold()) if len(rows)}
    centred = {fold: images[rows].moved(shifts[rows], band) for fold, rows in folds.items()}
    x = {fold: classifier.pca.space.project(part.values) for fold, part in centred.items()}
    sums = {}
    for sweep in range(_SWEEPS):
        is_last, site_scores, phase = sweep == _SWEEPS - 1, [], rng.random()
        for fold, rows in folds.items():
            templates, part = classifier.templates(fold), centred[fold]
            poses = classifier.assign(fold, templates, x[fold], part.weights)
            if is_last:
                sums[fold] = ClassSums.of(poses, whole.space.project(part.values), part.weights)
            elif lattice.spread and sweep:  # The first templates say little of shifts.
                part = images[rows]
                site_scores.append(site_log_likelihood(templates, poses, part, lattice)[:, 0])
                drawn = draw(site_scores[-1] + lattice.log_prior, part.uniforms, phase)
                centred[fold] = part.moved(lattice.sites[drawn], band)
                x[fold] = templates.space.project(centred[fold].values)
        classifier.end_sweep()
        if 0 < sweep < _SWEEPS - 2:
            classifier.split(rng)
        # Until shifts have been drawn, a faint image's view favours the shift that it was found at.
        if site_scores and (sweep > 1 or whole.energy > 2 * _ENOUGH_ENERGY):
            lattice = lattice.fitted(np.concatenate(site_scores))
        if lattice.spread and lattice.spread < _CENTRED * lattice.step:
            lattice = replace(lattice, spread=0.0)
            centred = {fold: images[rows] for fold, rows in folds.items()}
            x = {fold: classifier.pca.space.project(part.values) for fold, part in centred.items()}
        report((1 - searched) / (SETS * _SWEEPS))
    return _class_set(search, lattice, classifier, whole, sums, len(images))


def _class_set(
    search: CoarseSearch | None,
    lattice: ShiftLattice,
    classifier: Classifier,
    whole: SteerablePCA,
    sums: dict[int, ClassSums],
    n: int,
) -> ClassSet:
    """The classes of each fold on one scale, from their sums over n images in the whole space."""
    # The classes leave about a fifth of the signal's variance, which adds to the noise of a mean.
    between, within = np.maximum(variance_between(sums, whole), 1e-4), 1 + 0.2 * whole.variance
    signal = n * min(whole.energy, _ENOUGH_ENERGY)
    weight = signal / (signal + _HALF_WEIGHT)
    pose_templates, averages = [], []
    for fold in range(FOLDS):
        templates = classifier.templates(fold)
        scales = total(classifier.sums, fold).scales(classifier.pca, classifier.residual)
        pose_templates.append(templates.rescaled(scales, classifier.pca.mean, weight))
        averages.append(total(sums, fold).averages(whole, between, within) / scales)
    # Without a search, the shifts' narrow prior has centred the classes already.
    centres = [_centres_of_mass(whole.space, each) * bool(search) for each in averages]
    coarse_band = pose_templates[0].coarsest(_COARSE_SHARE, whole.weights)
    return ClassSet(
        search, lattice, pose_templates, whole.space, averages, centres, coarse_band, weight
    )


def _centres_of_mass(space: Subspace, averages: np.ndarray) -> np.ndarray:
    """``(classes,)`` as x + iy in pixels. In all projections they are one point of the map."""
    images = space.band.images(space.spectra(averages))
    density = np.maximum(images * np.sign(images[:, pixel_radii(space.band.size) < 0.2].sum()), 0)
    y, x = np.indices(images.shape[1:]) - space.band.size // 2
    moments = np.tensordot(density, x + 1j * y) / (density.sum(axis=(1, 2)) + 1e-30)
    return (moments * space.band.box / space.band.size).astype(np.complex64)


def _search(
    images: WeightedSpectra, disk: Subspace, lattice: ShiftLattice, rng: np.random.Generator
) -> tuple[CoarseSearch | None, np.ndarray]:
    """The coarse search, if the lattice's spread calls for one, and every image's shift."""
    shifts = np.zeros((len(images), 2), np.float32)
    if not needs_search(lattice):
        return None, shifts
    rows = images.sample(_SEARCH_IMAGES)
    classes = int(np.clip(len(rows) // 50, 8, _SEARCH_CLASSES))
    wide = replace(lattice, spread=1.5 * lattice.spread)
    search, shifts[rows] = learn_search(
        images[rows], disk, wide, classes, _SEARCH_ROUNDS, _SEARCH_SWEEPS, rng
    )
    if not needs_search(search.lattice):  # Faint picks misled the trial.
        return None, 0 * shifts
    for fold, in_fold in enumerate(images.rows_by_fold()):
        if len(others := np.setdiff1d(in_fold, rows)):
            drawn = draw(
                search.log_posterior(images[others], fold), images.uniforms[others], rng.random()
            )
            shifts[others] = search.lattice.sites[drawn]
    return search, shifts


def _start(
    pca: SteerablePCA, n: int, search: CoarseSearch | None, rng: np.random.Generator
) -> Classifier:
    """Classes that start from those of the search, or else from the Gaussian of the data."""
    count = class_count(n, pca.energy)
    draws = np.sqrt(pca.variance) * pca.standard_normal(count, rng)
    if search is None:
        return Classifier(pca, pca.mean + 0.7 * draws, 1.0)
    # Each fold meets these only until three folds have sums, in the first of several sweeps.
    coarse = search.templates[0]
    parents = np.searchsorted(np.cumsum(coarse.shares), (np.arange(count) + 0.5) / count)
    start = pca.nearest(coarse.space.spectra(coarse.coefs[:, parents]))
    return Classifier(pca, start + SPLIT * draws, 0.3)
