"""Learning the particle's views from a sample: centring, a coarse search, and fine classes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand, fourier_band
from aspire_ace.core.posterior.views import Views
from aspire_ace.core.rows import runs
from aspire_ace.core.views import classes as em
from aspire_ace.core.views.centring import Centring
from aspire_ace.core.views.subspace import FOLDS, Principal, Subspace, Weighted

_CENTRING_IMAGES = 512
_SEARCH_IMAGES = 4096
_SEARCH_CLASSES = 24

# Classes learnt long and from sharp assignments are chaotic: change a few images and they end
# elsewhere, which moves every contrast. So many sets are learnt briefly, as if the signal had at
# most this energy, and averaged. Shifts take more sweeps to settle, and a search all the signal.
_LEARNING_ENERGY = 55
_BRIEF, _LONG = 2, 6  # Sweeps.
_BRIEF_SETS, _LONG_SETS = 12, 3
_BRIEF_POSE_VARIANCE = 0.4  # Soft templates pull contrasts towards 1; a wider prior undoes that.


@dataclass(frozen=True)
class _Detail:
    """How finely a stage sees the particle. None of it grows with the box.

    :param cycles: Of the finest wave, across the particle's radius.
    """

    cycles: float
    orders: int
    rank: int
    angles: int

    def disk(self, band: FourierBand, radius: float, high_pass: float) -> Subspace:
        rings = max(np.ceil(self.cycles / radius), 2 * high_pass)
        return Subspace.of_disk(band, radius, rings, self.orders, high_pass)


_CENTRING = _Detail(cycles=4.8, orders=12, rank=6, angles=0)
_SEARCH = _Detail(cycles=6, orders=14, rank=6, angles=28)
_FINE = _Detail(cycles=10, orders=20, rank=8, angles=48)


def template_band(band: FourierBand, radius: float) -> FourierBand:
    """The part of a band that templates can use, for a particle of about this radius."""
    return fourier_band(band.box, min(band.rings, np.ceil(1.25 * _FINE.cycles / radius)))


def learn_views(
    images: Weighted,
    band: FourierBand,
    radius: float,
    high_pass: float,
    mapper: em.Mapper = map,
    report: Callable[[float], None] = lambda done: None,
) -> Views:
    """Learn the views from a random sample of inliers.

    :param radius: Of the particle with its offsets, as a share of the box.
    :param high_pass: The lowest ring to trust.
    :param report: Told the share of the work that is done, from time to time.
    """
    # Unexplained power on the lowest rings would pass for a particle that may lie anywhere.
    few = images.at_most(_CENTRING_IMAGES)
    centring = Centring.fit(_CENTRING.disk(band, radius, high_pass), few, radius * band.box)
    searching = centring.needs_search
    plan = [_LONG] * _LONG_SETS if searching else [_BRIEF] * _BRIEF_SETS
    if not centring.is_centred:
        plan[0] = _LONG
    sweeps = len(em.SEARCH_SWEEPS) * searching + sum(plan)
    folds_done = count(1)

    def reporting(task: Callable, items: Iterable) -> Iterable:
        report(min(next(folds_done) / (FOLDS * sweeps), 1))
        return mapper(task, items)

    weights = images.weights.mean(axis=0)
    disk = _FINE.disk(band, radius, high_pass)
    if searching:
        images = images.at_most(_SEARCH_IMAGES)
        parts = runs(len(images), em.RUN)
        sites = np.concatenate(list(mapper(lambda r: em.candidates_of(centring, images[r]), parts)))
        centred = _moved(images, centring.lattice[sites[:, 0]], band)
        principal = Principal.of(_SEARCH.disk(band, radius, high_pass), centred, _SEARCH.rank)
        classes = min(_class_count(len(images), principal.energy), _SEARCH_CLASSES)
        coarse = em.Classes.at_random(principal, classes, _SEARCH.angles, centring.spread, weights)
        shifts = em.search(coarse, centring, images, sites, reporting)

        principal = Principal.of(disk, _moved(images, shifts, band), _FINE.rank)
        leader = coarse.carried_to(principal, _FINE.angles, weights)
    else:
        principal, shifts = Principal.of(disk, images, _FINE.rank), np.zeros((len(images), 2))
        leader = _start(
            principal, images, 0.0 if centring.is_centred else centring.spread, 0, searching
        )

    # The leader settles the shifts, and the other sets take them as given.
    sharpness = 1.0 if searching else min(1.0, _LEARNING_ENERGY / principal.energy)
    em.refine(leader, images, shifts, plan[0], sharpness, reporting)
    settled = em.Settled.of(_moved(images, shifts, band), principal.space)

    def follower(seed: int) -> em.Classes:
        return settled.teach(_start(principal, images, 0.0, seed, searching), plan[seed], sharpness)

    sets = [leader]
    for learnt in mapper(follower, range(1, len(plan))):
        sets.append(learnt)
        report(1 - sum(plan[len(sets) :]) / sweeps)

    return Views(
        radius=radius,
        high_pass=high_pass,
        centring=centring if searching else None,
        coarse=[coarse.templates(fold) for fold in range(FOLDS)] if searching else [],
        fine=[[classes.templates(fold) for classes in sets] for fold in range(FOLDS)],
        principal=principal,
        variance=principal.view_variance(leader.variance),
        residual=np.mean([classes.residual for classes in sets], axis=0),
        spread=leader.spread if leader.is_shifted else 0.0,
        lower=_lower_half(principal, weights),
        fitted_on=len(images),
    )


def _start(
    principal: Principal, images: Weighted, spread: float, seed: int, searching: bool
) -> em.Classes:
    weights, classes = images.weights.mean(axis=0), _class_count(len(images), principal.energy)
    start = em.Classes.at_random(principal, classes, _FINE.angles, spread, weights, seed)
    return start if searching else replace(start, pose_variance=_BRIEF_POSE_VARIANCE)


def _moved(images: Weighted, shifts: np.ndarray, band: FourierBand) -> Weighted:
    return (
        replace(images, values=images.values * band.shift_factors(shifts))
        if shifts.any()
        else images
    )


def _class_count(n: int, energy: float) -> int:
    """As many classes as there is signal to learn them from, in steps of eight."""
    return int(np.clip(8 * round(np.sqrt(n * min(energy / 100, 1)) / 11), 8, 64))


def _lower_half(principal: Principal, mean_weights: np.ndarray) -> Subspace:
    """The space within the radius that holds half of the signal."""
    space = principal.space
    variance = principal.variance * space.parts + np.sum(principal.mean**2, axis=1)
    at_points = np.einsum("kr,krp->p", variance, space.profiles**2)
    cumulative = np.cumsum(at_points * (mean_weights[: len(space.to_points)] @ space.to_points))
    middle = space.band.radius[np.searchsorted(cumulative, cumulative[-1] / 2)]
    return space.within(space.band.radius <= middle)
