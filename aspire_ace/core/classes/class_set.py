"""The finished classes, and the poses that they give an image that they may never have seen."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.shifts import Candidates
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.classes.classifier import Trial
from aspire_ace.core.classes.search import ShiftSearch
from aspire_ace.core.rows import runs

_MATCHES = 24  # So many of an image's matches are weighed at every angle.
_RUN = 128  # So many images are compared with the classes at a time.


@dataclass(frozen=True)
class ClassSet:
    """One classification of the picks. Arrays are ``(classes,)`` unless stated.

    :param averages: ``(folds, orders, classes, rank)``, each fold's made without its images.
    :param covariance: S, in the leading orders and functions, by which poses are weighed.
    :param shares: The prior probability of each class.
    :param rings: The ring to which the averages of two halves of its members agree, or NaN.
    :param scores: As in ``ClassVerdicts``. So are ``molecules``.
    """

    averages: np.ndarray
    covariance: np.ndarray
    shares: np.ndarray
    rings: np.ndarray
    scores: np.ndarray
    molecules: np.ndarray

    @property
    def is_junk(self) -> np.ndarray:
        return self.molecules == 0


@dataclass(frozen=True)
class Views:
    """All that is learnt about how the molecule looks. Users see the first set of classes.

    :param space: Of the averages.
    :param weight: That the classes deserve in a restored image, from 0 to 1.
    """

    space: Subspace
    search: ShiftSearch
    sets: list[ClassSet]
    weight: float

    def __reduce__(self) -> tuple:
        return Views, (self.space, self.search, self.sets, self.weight)

    @cached_property
    def templates(self) -> list[list[Templates]]:
        """For each set, and then for each fold."""
        orders, rank, _ = self.sets[0].covariance.shape
        space = self.space.leading(orders, rank)
        return [
            [
                Templates(space, fold[:orders, :, :rank].copy(), each.shares, each.covariance)
                for fold in each.averages
            ]
            for each in self.sets
        ]

    def images(self, side: int) -> np.ndarray:
        """``(classes, side, side)``: the first set's class averages, across the whole box."""
        spectra = self.space.spectra(self.sets[0].averages.mean(axis=0)) / np.float32(np.sqrt(2))
        return self.space.band.images(spectra, side)

    def posed(
        self, images: WeightedSpectra, candidates: Candidates
    ) -> Iterator[tuple[np.ndarray, Trial, list[Poses]]]:
        """For runs of images of one fold: their rows, their trial, and their poses in each set."""
        space = self.templates[0][0].space
        for fold, in_fold in images.folds().items():
            for run in runs(len(in_fold), _RUN):
                rows = in_fold[run]
                trial = Trial.of(images[rows], candidates[rows], space, fold)
                x, log_prior = trial.x, trial.candidates.log_prior
                poses = [
                    each[fold].poses(x, trial.weights, log_prior, _MATCHES, unbiased=True)
                    for each in self.templates
                ]
                yield rows, trial, poses

    def expected(self, images: WeightedSpectra, candidates: Candidates) -> np.ndarray:
        """``(n, points)``: the spectrum of each image's posterior mean class, as it lies there."""
        band = self.space.band
        views = np.zeros((len(images), len(band)), np.complex64)
        for rows, trial, poses in self.posed(images, candidates):
            pairs = zip(poses, self.sets, strict=True)
            coefs = np.sum([own.expected(each.averages[trial.fold]) for own, each in pairs], axis=0)
            used = trial.candidates.used
            spectra = self.space.spectra(coefs) * band.shift_factors(-trial.candidates.shifts[used])
            views[rows] = np.add.reduceat(spectra, np.cumsum(used.sum(axis=1)) - used.sum(axis=1))
        return views / np.float32(np.sqrt(2) * len(self.sets))
