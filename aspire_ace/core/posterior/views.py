"""The model of the particle's views, and the measuring of images against it.

An image is y = c·H·(template + residual) + noise, for one of many templates at some rotation, hand
and shift, and a Gaussian residual for all that the templates miss. The template's part of the
likelihood is linear in the image, and the residual's is a variance that grows with c².
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.posterior.likelihood import Fitted, power_estimate
from aspire_ace.core.posterior.measurements import Measurements
from aspire_ace.core.rows import runs
from aspire_ace.core.views import classes as em
from aspire_ace.core.views.centring import Centring, leading_mode, log_shift_prior
from aspire_ace.core.views.subspace import FOLDS, Principal, Subspace, Weighted
from aspire_ace.core.views.templates import Alignment, Poses, Templates

_SHIFT_STEPS = 2


@dataclass(frozen=True)
class Views:
    """The fitted model. Lists have one entry a fold, made without that fold's images.

    :param radius: Of the mask, as a share of the box.
    :param high_pass: The lowest ring that the templates see.
    :param centring: None where the picks are centred well enough to need no search.
    :param coarse: The templates of that search.
    :param fine: For each fold, one or more independent sets of templates, whose likelihoods are
        averaged. The first also finds the shifts.
    :param variance: ``(orders, rank)``, of the clean images about their mean.
    :param residual: ``(orders, rank)``, the same about their templates.
    :param spread: Of the shifts along an axis, in pixels; 0 for none.
    :param lower: The space of the templates, seen in the lower half of their frequencies.
    :param fitted_on: How many images.
    """

    radius: float
    high_pass: float
    centring: Centring | None
    coarse: list[Templates]
    fine: list[list[Templates]]
    principal: Principal
    variance: np.ndarray
    residual: np.ndarray
    spread: float
    lower: Subspace
    fitted_on: int

    @property
    def class_size(self) -> float:
        """How many images made a class, on average."""
        return self.fitted_on / len(self.fine[0][0].coefs)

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
        leader, *others = self.fine[fold]
        gram = self.principal.space.gram(images.weights)
        aligned, shift_cost = self._align(images, gram, fold)
        x = aligned.x[:, 0]
        unshifted = np.zeros((len(x), 1))
        assigned = [(leader, aligned.poses)]
        assigned += [(other, other.assign(aligned.x, gram, unshifted)) for other in others]
        by_set = [_expectations(templates, poses, x, gram) for templates, poses in assigned]
        expected, squares, confidence, pose_cost = (
            np.mean(values, axis=0) for values in zip(*by_set, strict=True)
        )

        lower_x, lower_gram = self.lower.project(aligned.values), self.lower.gram(images.weights)
        halves = [(lower_x, lower_gram), (x - lower_x, gram - lower_gram)]
        power = np.column_stack([power_estimate(*half, self.principal) for half in halves])
        with_classes = Fitted.of(x, gram, expected, squares, self.residual)
        without = Fitted.without_classes(x, gram, self.principal.mean, self.variance)
        return Measurements(
            with_classes=with_classes.log_likelihood(),
            without_classes=without.log_likelihood(),
            confidence=confidence,
            pose_cost=pose_cost,
            shift_cost=shift_cost.astype(np.float32),
            shifts=aligned.shifts.astype(np.float32),
            correlation=np.column_stack([_dot(part, expected) for part, _ in halves]),
            energy=np.column_stack([_dot(part, squares) for _, part in halves]),
            power=power,
            misfit=with_classes.misfit(aligned.poses.contrast),
        )

    def _align(self, images: Weighted, gram: np.ndarray, fold: int) -> tuple[Alignment, np.ndarray]:
        """The images at their best shifts, and what finding those gained by luck, ``(n,)``."""
        templates = self.fine[fold][0]
        shifts, cost = self._rough_shifts(images, fold)
        aligned = Alignment.at(shifts, templates, images, gram)
        for _ in range(_SHIFT_STEPS if self.spread else 0):
            shifts, determined = aligned.better_shifts(templates, images, self.spread)
            aligned = Alignment.at(shifts, templates, images, gram)
            if self.centring is None:  # Laplace's approximation.
                narrowing = -np.log1p(-np.minimum(determined, 0.9999))
                cost = narrowing - log_shift_prior(shifts, self.spread)
        return aligned, cost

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


def _expectations(
    templates: Templates, poses: Poses, x: np.ndarray, gram: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """E[m] and E[m·mᵀ] of each image under one set of templates, its confidence and pose cost."""
    expected, squares = templates.expected(poses), templates.expected_squares(poses)
    # Averaging over unsure rotations cancels the orders above 0.
    left = _dot((expected @ gram)[:, 1:], expected[:, 1:])
    confidence = left / np.maximum(_dot(gram[:, 1:], squares[:, 1:]), 1e-12)
    known_pose = templates.log_evidence_of(_dot(x, expected), _dot(gram, squares))
    return expected, squares, confidence, np.maximum(known_pose - poses.log_evidence, 0)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("nijk,nijk->n", a, b)
