"""The model of the particle's views, from fitting it to measuring one image's contrast with it.

An image is y = c·H·(template + residual) + noise, for one of many templates at some rotation, hand
and shift, and a Gaussian residual for all that the templates miss. The template's part of the
likelihood is linear in the image, and the residual's is a variance that grows with c².
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from aspire_ace.core import classes as em
from aspire_ace.core.centring import Centring, leading_mode, log_shift_prior
from aspire_ace.core.fourier import FourierBand, fourier_band
from aspire_ace.core.likelihood import Fitted, power_estimate
from aspire_ace.core.measurements import Measurements
from aspire_ace.core.rows import runs
from aspire_ace.core.subspace import FOLDS, Principal, Subspace, Weighted
from aspire_ace.core.templates import Alignment, Templates

_CENTRING_IMAGES = 512
_SEARCH_IMAGES = 4096
_SHIFT_STEPS = 2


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


@dataclass(frozen=True)
class Views:
    """The fitted model. Lists have one entry a fold, made without that fold's images.

    :param radius: Of the mask, as a share of the box.
    :param centring: None where the picks are centred well enough to need no search.
    :param variance: ``(orders, rank)``, of the clean images about their mean.
    :param residual: ``(orders, rank)``, the same about their templates.
    :param spread: Of the shifts along an axis, in pixels; 0 for none.
    :param lower: The space of the templates, seen in the lower half of their frequencies.
    """

    radius: float
    centring: Centring | None
    coarse: list[Templates]
    fine: list[Templates]
    principal: Principal
    variance: np.ndarray
    residual: np.ndarray
    spread: float
    lower: Subspace
    fitted_on: int

    @property
    def class_count(self) -> int:
        return len(self.fine[0].coefs)

    @classmethod
    def fit(
        cls,
        images: Weighted,
        band: FourierBand,
        radius: float,
        high_pass: float,
        mapper: em.Mapper = map,
        report: Callable[[float], None] = lambda done: None,
    ) -> Views:
        """Learn the views from a random sample of sound images.

        :param radius: Of the particle with its offsets, as a share of the box.
        :param high_pass: The lowest ring to trust.
        :param report: Told the share of the work that is done, from time to time.
        """
        few = images[:: -(-len(images) // _CENTRING_IMAGES)]
        # The lowest rings mislead about contrast, but they do show where the particle is.
        centring = Centring.fit(_CENTRING.disk(band, radius, 1), few, radius * band.box)
        sweeps = em.REFINING_SWEEPS + len(em.SEARCH_SWEEPS) * centring.needs_search
        folds_done = count(1)

        def reporting(task: Callable, items: Iterable) -> Iterable:
            report(min(next(folds_done) / (FOLDS * sweeps), 1))
            return mapper(task, items)

        shifts = np.zeros((len(images), 2))
        coarse = None
        if centring.needs_search:
            images = images[:: -(-len(images) // _SEARCH_IMAGES)]
            parts = runs(len(images), em.RUN)
            sites = np.concatenate(
                list(mapper(lambda r: em.candidates_of(centring, images[r]), parts))
            )
            centred = _moved(images, centring.lattice[sites[:, 0]], band)
            principal = Principal.of(_SEARCH.disk(band, radius, high_pass), centred, _SEARCH.rank)
            classes = min(_class_count(len(images), principal.energy), 24)
            coarse = em.Classes.at_random(principal, classes, _SEARCH.angles, centring.spread)
            shifts = em.search(coarse, centring, images, sites, reporting)

        disk = _FINE.disk(band, radius, high_pass)
        principal = Principal.of(disk, _moved(images, shifts, band), _FINE.rank)
        mean_weights = images.weights.mean(axis=0)
        if coarse is None:
            classes = _class_count(len(images), principal.energy)
            fine = em.Classes.at_random(principal, classes, _FINE.angles, centring.spread)
        else:
            fine = coarse.carried_to(principal, _FINE.angles, mean_weights)
        em.refine(fine, images, shifts, em.REFINING_SWEEPS, reporting)
        return cls(
            radius,
            centring if coarse else None,
            [coarse.templates(fold) for fold in range(FOLDS)] if coarse else [],
            [fine.templates(fold) for fold in range(FOLDS)],
            principal,
            principal.variance / np.float32(1 + fine.variance),
            fine.residual,
            fine.spread if fine.is_shifted else 0.0,
            _lower_half(principal, mean_weights),
            len(images),
        )

    def measure(self, images: Weighted) -> Measurements:
        """Measure each image against the templates that its fold had no part in."""
        order = np.argsort(images.fold, kind="stable")
        folds = np.split(order, np.searchsorted(images.fold[order], np.arange(1, FOLDS)))
        parts = [
            self._measure(images[rows[run]], fold)
            for fold, rows in enumerate(folds)
            for run in runs(len(rows), em.RUN)
        ]
        return Measurements.join(parts)[np.argsort(order)]

    def _measure(self, images: Weighted, fold: int) -> Measurements:
        templates, principal = self.fine[fold], self.principal
        gram = principal.space.gram(images.weights)
        shifts, shift_cost = self._rough_shifts(images, fold)
        aligned = Alignment.at(shifts, templates, images, gram)
        for _ in range(_SHIFT_STEPS if self.spread else 0):
            shifts, determined = aligned.better_shifts(templates, images, self.spread)
            aligned = Alignment.at(shifts, templates, images, gram)
            if self.centring is None:  # Laplace's approximation.
                narrowing = -np.log1p(-np.minimum(determined, 0.9999))
                shift_cost = narrowing - log_shift_prior(shifts, self.spread)
        x, poses = aligned.x[:, 0], aligned.poses
        expected, squares = templates.expected(poses), templates.expected_squares(poses)

        lower_x, lower_gram = self.lower.project(aligned.values), self.lower.gram(images.weights)
        halves = [(lower_x, lower_gram), (x - lower_x, gram - lower_gram)]
        correlation = np.column_stack(
            [np.einsum("nkpr,nkpr->n", part, expected) for part, _ in halves]
        )
        energy = np.column_stack([np.einsum("nkij,nkij->n", part, squares) for _, part in halves])
        power, power_weight = np.stack(
            [power_estimate(*half, principal) for half in halves], axis=-1
        )

        with_classes = Fitted.of(x, gram, expected, squares, self.residual)
        without = Fitted.without_classes(x, gram, principal.mean, self.variance)
        sharpness = np.einsum("nkpr,nkpr->n", (expected @ gram)[:, 1:], expected[:, 1:])
        turning = np.einsum("nkij,nkij->n", gram[:, 1:], squares[:, 1:])
        known_pose = templates.log_evidence_of(correlation.sum(axis=1), energy.sum(axis=1))
        return Measurements(
            with_classes.log_likelihood(),
            without.log_likelihood(),
            sharpness / np.maximum(turning, 1e-12),
            np.maximum(known_pose - poses.log_evidence, 0),
            shift_cost.astype(np.float32),
            aligned.shifts.astype(np.float32),
            poses.of_classes,
            correlation,
            energy,
            power,
            power_weight,
            with_classes.misfit(poses.contrast),
        )

    def _rough_shifts(self, images: Weighted, fold: int) -> tuple[np.ndarray, np.ndarray]:
        """Shifts ``(n, 2)`` from the coarse search, and their cost ``(n,)``."""
        shifts, cost = np.zeros((len(images), 2)), np.zeros(len(images))
        if self.centring is None:
            return shifts, cost
        centring, templates = self.centring, self.coarse[fold]
        for run in runs(len(images), 4 * em.RUN // em.CANDIDATES):
            part = images[run]
            sites = em.candidates_of(centring, part)
            x = em.project_candidates(templates.space, centring.lattice, part, sites)
            tried = centring.lattice[sites]
            log_prior = centring.log_prior(tried, self.spread)
            posterior = templates.assign(x, templates.space.gram(part.weights), log_prior).of_shifts
            shifts[run] = leading_mode(posterior, tried, centring.step)
            best = np.arange(len(part)), posterior.argmax(axis=1)
            cost[run] = np.log(posterior[best]) - log_prior[best]
        return shifts, cost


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
