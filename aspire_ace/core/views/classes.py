"""Reference-free classes, learnt by incremental expectation-maximisation.

The images are split into folds. Each fold is assigned to templates made from the other folds alone,
and its sums replace its old ones at once. So no image is ever compared with its own noise, and the
templates improve several times a sweep.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import expit

from aspire_ace.core.rows import runs
from aspire_ace.core.views.centring import Centring, leading_mode
from aspire_ace.core.views.subspace import FOLDS, Principal, Subspace, Weighted
from aspire_ace.core.views.templates import Alignment, Poses, Templates

#: Applies a function to items, in order and perhaps in parallel.
Mapper = Callable[[Callable, Iterable], Iterable]

CANDIDATES = 24  # Shifts of an image that the coarse search tries against the classes.
SEARCH_SWEEPS = (24,) * 3 + (12,) * 8 + (6,) * 4  # The candidates kept in each sweep.
RUN = 96  # Images, or images times candidates, worked on at once.

# Poses are weighed under a wide prior on contrast. A narrow one would sort images by contrast.
POSE_VARIANCE = 0.25

_EVEN_SHARE = 0.5  # This much of the classes' prior is even, so that no class dies.
_FIRST_FOLDS = 3  # That see the random start, before there are sums to make templates from.
_NO_SHIFT = 0.05  # Pixels.


@dataclass(frozen=True)
class _Sums:
    """What some images add to the classes, and to the priors on contrast and shift."""

    images: np.ndarray  # (classes, orders, 2, rank)
    weights: np.ndarray  # (classes, radial samples)
    counts: np.ndarray  # (classes,)
    totals: np.ndarray  # Images, and over particles: 1, c, c², shift², and its determined share.

    def __add__(self, other: _Sums) -> _Sums:
        return _Sums(*map(np.add, vars(self).values(), vars(other).values()))


@dataclass
class Classes:
    """The state of the classification, and once it ends the result.

    :param start: ``(classes, orders, 2, rank)``, the templates until there are sums.
    :param spread: The standard deviation of shifts along an axis, in pixels.
    :param variance: Of the contrasts, with the templates' errors in it.
    :param sharpness: As in :class:`Templates`. Likewise ``pose_variance``, its ``variance``.
    :param empty_odds: That a pick holds no particle.
    """

    principal: Principal
    start: np.ndarray
    angles: int
    spread: float
    variance: float = 0.1
    empty_odds: float = 0.02
    sharpness: float = 1.0
    pose_variance: float = POSE_VARIANCE
    _sums: dict[int, _Sums] = field(default_factory=dict)
    _residual: np.ndarray | None = None

    @classmethod
    def at_random(
        cls,
        principal: Principal,
        count: int,
        angles: int,
        spread: float,
        weights: np.ndarray,
        seed: int = 0,
    ) -> Classes:
        """Start from draws of the data's Gaussian, which no single image can sway.

        :param weights: The mean of those of the images.
        """
        draws = principal.draws(count, weights, seed)
        start = principal.mean + 0.7 * np.sqrt(principal.variance)[:, None] * draws
        return cls(principal, start.astype(np.float32), angles, spread)

    def carried_to(self, principal: Principal, angles: int, weights: np.ndarray) -> Classes:
        """The same classes in a finer space.

        :param weights: The mean of those of the images.
        """
        start = self.principal.space.carry(self.templates().coefs, principal.space, weights)
        return Classes(principal, start, angles, self.spread, self.variance, self.empty_odds)

    @property
    def is_shifted(self) -> bool:
        return self.spread > _NO_SHIFT

    def templates(self, held_out: int | None = None) -> Templates:
        """The templates from all folds but one: class means, shrunk towards the data's mean."""
        principal, space = self.principal, self.principal.space
        others = [sums for fold, sums in self._sums.items() if fold != held_out]
        if len(others) < _FIRST_FOLDS:
            shares = np.full(len(self.start), 1 / len(self.start))
            return Templates(
                space, self.start, shares, self.pose_variance, self.angles, self.sharpness
            )
        sums = sum(others[1:], others[0])
        # A class mean is noisy both by the noise and by how its members differ.
        prior = (1 + self.residual) / principal.variance
        normal = space.gram(sums.weights) + prior[..., None] * np.eye(space.rank, dtype=np.float32)
        target = sums.images + prior[:, None] * principal.mean
        coefs = np.linalg.solve(normal, target.swapaxes(2, 3)).swapaxes(2, 3).astype(np.float32)
        counts = sums.counts + 1e-3
        shares = (1 - _EVEN_SHARE) * counts / counts.sum() + _EVEN_SHARE / len(counts)
        return Templates(space, coefs, shares, self.pose_variance, self.angles, self.sharpness)

    @property
    def residual(self) -> np.ndarray:
        """``(orders, rank)``: the variance of the clean images about their templates."""
        return self.principal.variance if self._residual is None else self._residual

    def sweep(self, folds: np.ndarray, run: int, visit: Callable, mapper: Mapper) -> None:
        """Visit every image once. ``visit(templates, rows)`` returns their sums."""
        for fold in range(FOLDS):
            rows = np.flatnonzero(folds == fold)
            parts = [rows[part] for part in runs(len(rows), run)]
            sums = list(mapper(partial(visit, self.templates(fold)), parts))
            if sums:
                self._sums[fold] = sum(sums[1:], sums[0])
        self._update_priors()

    def learn(
        self, folds: np.ndarray, sweeps: int, sharpness: float, visit: Callable, mapper: Mapper
    ) -> None:
        """Sweep several times, with templates of this sharpness until the end."""
        self.sharpness = sharpness
        for _ in range(sweeps):
            self.sweep(folds, RUN, visit, mapper)
        self.sharpness = 1.0

    def sums(
        self,
        templates: Templates,
        x: np.ndarray,
        weights: np.ndarray,
        poses: Poses,
        squared_shifts: np.ndarray,
        determined: np.ndarray,
    ) -> _Sums:
        """The sums of a batch, in which empty picks count for little."""
        particle = expit(poses.log_evidence - np.log(self.empty_odds))
        members = poses.of_classes * particle[:, None].astype(np.float32)
        squared = poses.contrast**2 + poses.contrast_variance
        terms = np.stack([np.ones(len(x)), poses.contrast, squared, squared_shifts, determined])
        return _Sums(
            templates.aligned_sums(x, poses, particle),
            members.T @ weights,
            members.sum(axis=0),
            np.append(len(x), terms @ particle),
        )

    def _update_priors(self) -> None:
        sums = list(self._sums.values())
        total = sum(sums[1:], sums[0])
        n, particles, first, second, squared_shifts, determined = total.totals + 1e-9
        self.empty_odds = float(np.clip(n / particles - 1, 0.002, 0.25))
        self.variance = float(np.clip(second * particles / first**2 - 1, 0, 0.3))
        if self.is_shifted:
            self.spread = float(np.sqrt(squared_shifts / 2 / determined))
        principal = self.principal
        departures = np.sum((self.templates().coefs - principal.mean) ** 2, axis=2)
        explained = np.tensordot(total.counts / particles, departures, 1) / principal.space.parts
        # The mean's own variance stays in: a class's scale along it is its members' luck.
        variance = principal.variance / (1 + self.variance)
        self._residual = np.maximum(variance - explained, 0.02 * variance).astype(np.float32)


def candidates_of(centring: Centring, images: Weighted) -> np.ndarray:
    """``(n, candidates)``: the likeliest sites of the lattice for each image, likeliest first."""
    return np.argsort(-centring.posterior(images), axis=1)[:, :CANDIDATES]


def project_candidates(
    space: Subspace, lattice: np.ndarray, images: Weighted, sites: np.ndarray
) -> np.ndarray:
    """x ``(n, candidates, orders, 2, rank)`` of the images moved to each of their sites."""
    factors = space.band.shift_factors(lattice)
    parts = [
        space.project(factors[sites[run]] * images.values[run, None, : len(space.band)])
        for run in runs(len(images), 16)
    ]
    return np.concatenate(parts)


def search(
    classes: Classes, centring: Centring, images: Weighted, sites: np.ndarray, mapper: Mapper
) -> np.ndarray:
    """Learn classes, summing over each image's candidate shifts. Returns shifts ``(n, 2)``."""
    space, lattice = classes.principal.space, centring.lattice
    parts = runs(len(images), RUN)
    x = np.concatenate(
        list(mapper(lambda r: project_candidates(space, lattice, images[r], sites[r]), parts))
    )
    shifts = lattice[sites]
    posterior = np.zeros(sites.shape)

    def visit(templates: Templates, rows: np.ndarray) -> _Sums:
        own, weights = x[rows], images.weights[rows]
        log_prior = centring.log_prior(shifts[rows], classes.spread)
        poses = templates.assign(own, space.gram(weights), log_prior)
        posterior[rows] = poses.of_shifts
        squared = np.sum(posterior[rows] * np.sum(shifts[rows] ** 2, axis=2), axis=1)
        return classes.sums(templates, own, weights, poses, squared, np.ones(len(rows)))

    for count in SEARCH_SWEEPS:
        if count < x.shape[1]:
            best = np.arange(len(x))[:, None], np.argsort(-posterior, axis=1)[:, :count]
            x, shifts, posterior = x[best], shifts[best], posterior[best]
        classes.sweep(images.fold, 4 * RUN // count, visit, mapper)
    return leading_mode(posterior, shifts, centring.step)


def refine(
    classes: Classes,
    images: Weighted,
    shifts: np.ndarray,
    sweeps: int,
    sharpness: float,
    mapper: Mapper,
) -> None:
    """Learn classes with one shift an image, which moves a step towards its best at each visit.

    :param shifts: ``(n, 2)``, changed in place.
    :param sharpness: As in :class:`Templates`, while learning.
    """

    def visit(templates: Templates, rows: np.ndarray) -> _Sums:
        own = images[rows]
        aligned = Alignment.at(shifts[rows], templates, own, templates.space.gram(own.weights))
        squared = determined = np.zeros(len(rows))
        # The random start says nothing of shifts.
        if classes.is_shifted and templates.coefs is not classes.start:
            shifts[rows], determined = aligned.better_shifts(templates, own, classes.spread)
            squared = np.sum(shifts[rows] ** 2, axis=1)
        return classes.sums(templates, aligned.x, own.weights, aligned.poses, squared, determined)

    classes.learn(images.fold, sweeps, sharpness, visit, mapper)


@dataclass(frozen=True)
class Settled:
    """Images whose shifts are settled, projected once for all the classes that learn from them.

    :param x: ``(n, 1, orders, 2, rank)``.
    :param gram: ``(n, orders, rank, rank)``.
    """

    x: np.ndarray
    gram: np.ndarray
    weights: np.ndarray
    fold: np.ndarray

    @classmethod
    def of(cls, centred: Weighted, space: Subspace) -> Settled:
        x = space.project(centred.values[:, None])
        return cls(x, space.gram(centred.weights), centred.weights, centred.fold)

    def teach(self, classes: Classes, sweeps: int, sharpness: float) -> Classes:
        """As :func:`refine` without shifts, and on one thread: sets run side by side instead."""

        def visit(templates: Templates, rows: np.ndarray) -> _Sums:
            x, zeros = self.x[rows], np.zeros(len(rows))
            poses = templates.assign(x, self.gram[rows], zeros[:, None])
            return classes.sums(templates, x, self.weights[rows], poses, zeros, zeros)

        classes.learn(self.fold, sweeps, sharpness, visit, map)
        return classes
