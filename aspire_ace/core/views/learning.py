"""From a sample of picks to their views, in the order of docs/method.md."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aspire_ace.core.alignment.learning import MATCHES, Aligned, Mapper
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.search import COARSE
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import FOLDS, WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.classes.averages import ClassLearner, covariance_within, variance_between
from aspire_ace.core.classes.comparison import Comparison, Fits
from aspire_ace.core.classes.groups import group_views, turned_back
from aspire_ace.core.classes.learning import Classification, learn_classes
from aspire_ace.core.classes.pictures import HIDDEN, picture_sums, resolved_rings
from aspire_ace.core.map.learning import Attempt
from aspire_ace.core.map.slicing import Slicer, hemisphere
from aspire_ace.core.map.solving import MapLearner, held_out_maps
from aspire_ace.core.map.verdicts import ClassEvidence
from aspire_ace.core.map.volume import MapGrid
from aspire_ace.core.views.matcher import map_weight
from aspire_ace.core.views.views import FINE, MAP_VIEWS, MAP_WIDTH, WHOLE, Classes, Views

#: A map accounts for the picks if their log evidence under it is this share of that under classes.
GOOD_MAP = 0.85


class _Effort(NamedTuple):
    """The work that a coarse map gets. The best of its starts goes on until it is good."""

    views: int
    starts: int
    steps: int
    stretches: int


_EFFORT = _Effort(views=100, starts=2, steps=40, stretches=2)

# At this number of images times their energy, the views count by half in a restored image.
_HALF_WEIGHT = 12_000


def learn_views(
    images: WeightedSpectra,
    band: FourierBand,
    radius: float,
    high_pass: float,
    count: int | None = None,
    seed: int = 0,
    mapper: Mapper = map,
) -> Views:
    """Learn from a random sample of the images that passed the screening.

    :param band: From ``view_band``.
    :param radius: Of the particle with its offsets, as a share of the box.
    :param high_pass: The lowest ring to use.
    :param count: How many classes, or None to choose that.
    """
    images, rng = images[np.argsort(images.hashes)], np.random.default_rng(seed)
    disk, prior = (
        Subspace.of_disk(band, radius, COARSE, high_pass),
        ShiftPrior.wide(radius * band.box),
    )
    state = learn_classes(images, disk, prior, count, rng, mapper)
    coarse, prior, space = state.templates, state.sample.prior, state.learner.pca.space
    comparison, evidence = _examined(state, images, space, mapper)
    learner, share = _coarse_map(state, images, comparison, evidence, seed, mapper)

    # Each class is centred as the map is, so that one shift lays a pick on both.
    fits = _fitted(comparison, learner, prior)
    moves = fits.shifts * (evidence.molecules(fits) == 1)[:, None]
    state.move_members(moves)
    disk = Subspace.of_disk(band, radius, WHOLE, high_pass)
    whole = SteerablePCA.of(disk, images.moved(state.sample.shifts, band))
    fine = whole.leading(FINE)
    coefs = fine.nearest(space.spectra(coarse.coefs) * space.band.shift_factors(moves))
    state = Classification.starting(state.sample, fine, coefs, evidence.counts)
    for _ in range(2):
        state.sweep(mapper)

    comparison, evidence = _examined(state, images, space, mapper)
    fits = _fitted(comparison, learner, prior)
    molecules = evidence.molecules(fits)
    pairs = [comparison.fit(each[None]) for each in comparison.spectra]
    views, *turns = group_views(pairs, evidence.own, evidence.counts, molecules)
    seen, hidden = picture_sums(images, state.aligned, band, mapper, turns)
    pictures = (seen + hidden).images()
    classes = Classes(
        pictures,
        (seen.counts + 1) / np.sum(seen.counts + 1),
        molecules,
        views,
        evidence.explained(fits),
        resolved_rings(seen, hidden),
    )
    averages, maps, covariance = _held_out(state, images, whole, learner, molecules, turns, mapper)
    values, vectors = np.linalg.eigh(covariance)
    scatter = fine.space.mixed(vectors * np.sqrt(np.maximum(values - 1, 0))[:, None])
    signal = len(images) * whole.energy
    weight = signal / (signal + _HALF_WEIGHT)
    return Views(
        band, high_pass, prior, whole.weights, classes, averages, maps, scatter, weight, share
    )


def _examined(
    state: Classification, images: WeightedSpectra, space: Subspace, mapper: Mapper
) -> tuple[Comparison, ClassEvidence]:
    """The classes as the last sweep left them, in the band of a coarse space."""
    templates, radius = state.templates, state.sample.prior.radius
    seen, hidden = picture_sums(images, state.aligned, space.band, mapper)
    comparison = Comparison(seen, hidden, templates.space.spectra(templates.coefs), space)
    ball, blob, straight = comparison.fit_plain_shapes(
        radius / space.band.box, state.learner.pca.sign
    )
    centres, sizes = templates.space.outlines(templates.coefs, 3)
    return comparison, ClassEvidence(
        seen.counts,
        comparison.real_energy(comparison.spectra),
        ball.energy,
        comparison.real_energy(ball.spectra),
        blob.energy,
        straight.energy * (comparison.share_on_rim(straight) > 0.25),
        np.hypot(*centres.T) / radius,
        sizes,
    )


def _fitted(comparison: Comparison, learner: MapLearner, prior: ShiftPrior) -> Fits:
    return comparison.fit(learner.slicer.space.spectra(learner.coefs), prior.step, 3 * prior.step)


def _coarse_map(
    state: Classification,
    images: WeightedSpectra,
    comparison: Comparison,
    evidence: ClassEvidence,
    seed: int,
    mapper: Mapper,
) -> tuple[MapLearner, float]:
    """A map of the detailed classes, which is then offered every class that it nearly explains."""
    sample, pca, prior = replace(state.sample, images=images), state.learner.pca, state.sample.prior
    grid = MapGrid(prior.radius / pca.space.band.box, pca.space.band.rings)
    slicer = Slicer(grid, pca, hemisphere(_EFFORT.views))
    order = sample.images.shuffled()
    classes = np.concatenate([part.poses.likeliest()[0] for part in state.aligned])[order]
    rows = order[evidence.detailed[classes]]
    of_classes = np.concatenate([part.poses.log_evidence for part in state.aligned])
    target = max(float(of_classes[rows].mean()) / (1 - 1 / HIDDEN), 1.0)

    def start(number: int) -> tuple[float, Attempt]:
        rng = np.random.default_rng([seed, number])
        attempt = Attempt.from_random_poses(sample, rows, slicer, pca.sign, _EFFORT.steps, rng)
        return attempt.log_evidence(rows), attempt

    reached, attempt = max(mapper(start, range(_EFFORT.starts)), key=lambda each: each[0])
    for _ in range(_EFFORT.stretches):
        if reached < GOOD_MAP * target:
            attempt.go_on(rows, _EFFORT.steps)
            reached = attempt.log_evidence(rows)

    fits = _fitted(comparison, attempt.learner, prior)
    molecules = evidence.molecules(fits)
    offered = (
        (molecules == 1)
        | ((molecules > 1) & (evidence.explained(fits) > 0.5) & ~evidence.is_other_size(fits))
        | (molecules == 1).any() ^ True
    )
    attempt.settle(order[offered[classes]], 8, mapper)
    return attempt.learner, attempt.log_evidence(rows) / target


def _held_out(
    state: Classification,
    images: WeightedSpectra,
    whole: SteerablePCA,
    coarse: MapLearner,
    molecules: np.ndarray,
    turns: list[np.ndarray],
    mapper: Mapper,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``averages`` and the ``maps`` of ``Views``, in all their detail."""
    band, templates = whole.space.band, state.templates
    grid = MapGrid(coarse.slicer.grid.radius, band.rings)
    slicer = Slicer(grid, whole, hemisphere(MAP_VIEWS))
    learner = MapLearner(slicer, grid.resized(coarse.spectrum), grid.rings)
    views = Templates(templates.space, learner.coefs, np.full(MAP_VIEWS, 1 / MAP_VIEWS))

    def sums(part: Aligned) -> tuple[PoseSums, PoseSums, Aligned, np.ndarray]:
        moved = images[part.rows].moved(part.shifts, band)
        x = whole.space.project(moved.values)
        part = replace(
            part, images=moved, x=np.ascontiguousarray(x[: len(part.x), :, : part.x.shape[2]])
        )
        part = replace(part, poses=part.templates.poses(part.x, moved, MATCHES))
        on_map = views.poses(part.x, moved, MATCHES)
        belongs = part.poses.of_templates() @ (molecules == 1).astype(np.float32)
        trust = np.minimum(2 * map_weight(part.poses.log_evidence, on_map.log_evidence), 1)
        own, mapped = (each.mean(each.contrast) for each in (part.poses, on_map))
        contrasts = (
            np.stack([own, own + trust * (mapped - own)])
            * part.occupied
            @ part.poses.of_templates()
        )
        return (
            PoseSums.of(part.poses, x, moved.weights, part.occupied),
            PoseSums.of(on_map, x, moved.weights, part.occupied * belongs),
            part,
            contrasts,
        )

    parts = list(mapper(sums, state.aligned))
    covariance = covariance_within([each[2] for each in parts[::2]], mapper)
    folds = np.array([part.images.folds[0] for part in state.aligned])
    of_classes, of_map = (
        [
            PoseSums.total(parts[i][kind] for i in np.flatnonzero(folds == fold))
            for fold in range(FOLDS)
        ]
        for kind in (0, 1)
    )
    classes = ClassLearner(whole, variance_between(of_classes, whole), covariance)
    own, mapped = sum(each[3] for each in parts) + 3
    scales = np.where(molecules == 1, mapped / own, 1).astype(np.float32)[:, None]
    others = (PoseSums.total(of_classes[:fold] + of_classes[fold + 1 :]) for fold in range(FOLDS))
    averages = [
        band.images(whole.space.spectra(turned_back(classes.averages(each) / scales, *turns)))
        for each in others
    ]
    width = MAP_WIDTH * grid.radius
    side = 2 * int(np.ceil(width * grid.rings))
    maps = [grid.density(each, side, width) for each in held_out_maps(learner, of_map, mapper)]
    return np.stack(averages) / np.float32(np.sqrt(2)), np.stack(maps), covariance
