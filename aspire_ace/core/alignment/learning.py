"""The one learning loop: online expectation-maximisation, for classes and for maps.

    picks ─► align ─► sums by pose ─► learner ─► templates ─► align ...

Each step aligns one batch. The learner is given the sums of the last few other batches, so the
templates improve all through a sweep, and no pick is compared with its own noise.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy.special import expit

from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.search import Search, Tried, refined
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.rows import Mapper, tasks_of

#: While learning, only so many matches of an image count. With more, templates sharpen more slowly.
MATCHES = 12

# The log odds that a box is occupied before it is seen. Empty ones add nothing to the sums.
_OCCUPIED = 3.0


@dataclass(frozen=True)
class Sample:
    """The picks that are learnt from.

    :param shifts: ``(n, 2)`` in pixels, that centre them. Learning updates these in place.
    """

    images: WeightedSpectra
    shifts: np.ndarray
    prior: ShiftPrior

    @classmethod
    def unshifted(cls, images: WeightedSpectra, prior: ShiftPrior) -> Sample:
        return cls(images, np.zeros((len(images), 2), np.float32), prior)


@dataclass(frozen=True)
class Aligned:
    """Some picks of a sample, after one step.

    :param images: Moved by ``shifts``, ``(n, 2)``, for which ``x`` and the poses hold.
    :param better_shifts: Those that the poses then give.
    :param occupied: ``(n,)``, the probability that each box is not empty.
    :param tried: The sites of a wide search, if there was one.
    """

    rows: np.ndarray
    templates: Templates
    images: WeightedSpectra
    x: np.ndarray
    poses: Poses
    shifts: np.ndarray
    better_shifts: np.ndarray
    occupied: np.ndarray
    sums: PoseSums
    tried: Tried | None

    def views(self) -> np.ndarray:
        """``(orders, n, rank)``, the posterior mean of c·t for each pick."""
        contrast = self.poses.contrast * self.occupied[:, None]
        return self.poses.expected(self.templates.coefs, contrast)


class Learner(Protocol):
    """A way to turn sums into templates."""

    def templates(self, sums: list[PoseSums]) -> Templates:
        """From the sums of the batches that are remembered, of which there may be none."""


def learn(
    learner: Learner,
    sample: Sample,
    batches: Iterable[tuple[int, np.ndarray]],
    remembered: dict[int, PoseSums],
    memory: int,
    mapper: Mapper = map,
    search: Search | None = None,
) -> list[Aligned]:
    """Take a step for each batch, and return the picks of the last ``memory`` steps.

    :param batches: The number and the rows of each. A batch that comes again has the same number.
    :param remembered: The sums of the last ``memory`` batches by number, updated in place.
    :param search: To search widely for each shift.
    """
    steps: list[list[Aligned]] = []
    for number, rows in batches:
        remembered.pop(number, None)
        templates = learner.templates(list(remembered.values()))
        tasks = (rows[run] for run in tasks_of(len(rows)))
        parts = list(mapper(partial(align, templates, sample, search=search), tasks))
        for part in parts:
            sample.shifts[part.rows] = part.better_shifts
        remembered[number] = PoseSums.total(part.sums for part in parts)
        for oldest in list(remembered)[:-memory]:
            del remembered[oldest]
        steps = [*steps, parts][-memory:]
    return [part for parts in steps for part in parts]


def align(
    templates: Templates, sample: Sample, rows: np.ndarray, search: Search | None = None
) -> Aligned:
    """The expectation step for some picks."""
    space, tried, shifts = templates.space, None, sample.shifts[rows]
    images = sample.images.within(space.band)[rows]
    if search:
        tried = search.try_sites(images, templates)
        shifts = tried.best(sample.prior)
    moved = images.moved(shifts, space.band)
    x = space.project(moved.values)
    poses = templates.poses(x, moved, MATCHES)
    occupied = expit(poses.log_evidence + np.float32(_OCCUPIED))
    sums = PoseSums.of(poses, x, moved.weights, occupied)
    better = refined(moved, shifts, templates, poses, sample.prior)
    return Aligned(rows, templates, moved, x, poses, shifts, better, occupied, sums, tried)
