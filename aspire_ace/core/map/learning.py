"""Learning a map with no reference: from random poses, and from coarse detail to fine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.alignment.learning import Sample, align, learn
from aspire_ace.core.alignment.search import Search
from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.map.slicing import Slicer
from aspire_ace.core.map.solving import MapLearner
from aspire_ace.core.rows import Mapper

# Until it has its shape, a map is made from only the last few batches of so many picks. The noise
# of so few picks shakes it out of wrong shapes.
_BATCH, _MEMORY = 100, 2
_SETTLING_BATCH = 3 * _BATCH

#: A coarse map has so many views, and takes so many steps from its start.
COARSE_VIEWS, STEPS = 100, 40

#: The finest detail of the first step, in cycles across the particle's radius.
FIRST_CYCLES = 2.2


@dataclass(frozen=True)
class Attempt:
    """One map as it is learnt, with its own shifts for the picks."""

    learner: MapLearner
    sample: Sample

    @classmethod
    def from_random_poses(
        cls, sample: Sample, rows: np.ndarray, slicer: Slicer, sign: int, rng: np.random.Generator
    ) -> Attempt:
        """:param rows: The picks to use, in a random order."""
        grid, space, views = slicer.grid, slicer.space, len(slicer.rotations)
        first = min(max(FIRST_CYCLES / grid.radius, 2 * space.high_pass), grid.rings)
        learner = MapLearner(slicer, np.zeros(grid.frequencies.shape, np.complex64), first, sign)
        sample, some = replace(sample, shifts=sample.shifts.copy()), rows[:_BATCH]
        images = sample.images[some].moved(sample.shifts[some], space.band)
        # Each pick draws its pose from its own hash, so that other picks hardly sway the start.
        lots = images.hashes * rng.uniform(20, 200, (2, 1)) % 1
        turns = np.exp(2j * np.pi * np.outer(np.arange(space.orders), lots[0]))
        members = np.eye(views, dtype=np.float32)[:, (views * lots[1]).astype(int) % views]
        x = space.project(images.values) * turns.astype(np.complex64)[..., None]
        sums = PoseSums(members @ x, members @ images.weights, members.sum(axis=1))
        learner.improve(sums)

        def rising() -> Iterator[tuple[int, np.ndarray]]:
            details = np.linspace(first, grid.rings, STEPS)
            for batch, rings in zip(_batches(rows, STEPS, _BATCH), details, strict=True):
                learner.rings = float(rings)
                yield batch

        learn(learner, sample, rising(), {-1: sums}, _MEMORY)
        return cls(learner, sample)

    def go_on(self, rows: np.ndarray, steps: int) -> None:
        """Take more steps with all the detail."""
        learn(self.learner, self.sample, _batches(rows, steps, _BATCH), {}, _MEMORY)

    def settle(self, rows: np.ndarray, mapper: Mapper = map, search: Search | None = None) -> None:
        """Sweep once over the picks and forget none, which averages the noise away."""
        steps = max(round(len(rows) / _SETTLING_BATCH), _MEMORY + 1)
        batches = _batches(rows, steps, _SETTLING_BATCH)
        remembered: dict[int, PoseSums] = {}
        learn(self.learner, self.sample, batches, remembered, steps, mapper, search)
        self.learner.improve(PoseSums.total(remembered.values()))

    def log_evidence(self, rows: np.ndarray) -> float:
        """The mean over a few hundred of these picks."""
        poses = align(self.learner.templates([]), self.sample, rows[-_SETTLING_BATCH:]).poses
        return float(poses.log_evidence.mean())


def _batches(rows: np.ndarray, steps: int, size: int) -> list[tuple[int, np.ndarray]]:
    """The rows in turn, as many times over as it takes."""
    count = max(round(len(rows) / size), _MEMORY + 1)
    parts = np.array_split(np.resize(rows, max(len(rows), count)), count)
    return [(step % count, parts[step % count]) for step in range(steps)]
