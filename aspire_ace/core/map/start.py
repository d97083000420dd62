"""The coarse start of a first map, and the test of whether two halves find it on their own."""

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.alignment.learning import Sample
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.first_map import FSC_THRESHOLD
from aspire_ace.core.map.frames import Detail3D, Pose, correlation, levelling, off_axis
from aspire_ace.core.map.learning import COARSE_VIEWS, FIRST_CYCLES, STEPS, Attempt
from aspire_ace.core.map.slicing import Slicer, hemisphere
from aspire_ace.core.map.solving import MapLearner
from aspire_ace.core.map.volume import MapGrid
from aspire_ace.core.rows import Mapper

#: Two maps are the same if they correlate this well in what a cylindrical average lacks.
REPRODUCED = 0.7

_SIGNAL = 0.9  # Of the energy by which views differ.
_ROUNDS = 3  # Each half gets another start in each round, until the halves agree.


@dataclass(frozen=True)
class Start:
    """A coarse map that is protein white.

    :param reproduced: The correlation of two maps that were learnt from random poses and from
        separate halves of the picks, once each is laid on this one.
    :param rings: How far those two agree. The halves may share so much of this map.
    """

    spectrum: np.ndarray
    reproduced: float
    rings: float


def find_start(
    sample: Sample,
    pca: SteerablePCA,
    grid: MapGrid,
    known: np.ndarray | None,
    seed: int,
    mapper: Mapper,
) -> Start:
    """:param known: The transform of a map that was learnt before, which competes with new ones."""
    slicer, order = Slicer(grid, pca, hemisphere(COARSE_VIEWS)), sample.images.shuffled()
    rows = [order[halves_of(sample.images.folds[order]) == half] for half in (0, 1)]
    halves: list[Attempt] = []
    best = [] if known is None else [known]
    # Beyond this, the picks hold too little to tell two maps apart.
    rings = max(pca.rings_holding(_SIGNAL), FIRST_CYCLES / grid.radius)

    def improved(half: int) -> Attempt:
        rng = np.random.default_rng([seed, half, number])
        new = Attempt.from_random_poses(sample, rows[half], slicer, 1, rng)
        attempts = [halves[half], new] if halves else [new]
        for attempt in attempts:
            attempt.go_on(rows[half], STEPS // 2)
            attempt.settle(rows[half])
        return max(attempts, key=lambda each: each.log_evidence(rows[half]))

    def from_all(spectrum: np.ndarray) -> tuple[float, np.ndarray]:
        own = replace(sample, shifts=sample.shifts.copy())
        attempt = Attempt(MapLearner(slicer, spectrum, grid.rings, 1), own)
        attempt.settle(order[: 2 * len(order) // 5 + 500])
        return attempt.log_evidence(order), attempt.learner.spectrum

    for number in range(_ROUNDS):  # noqa: B007  `improved` reads it.
        halves = list(mapper(improved, (0, 1)))
        spectra = [attempt.learner.spectrum for attempt in halves]
        best = [max(mapper(from_all, best + spectra), key=lambda each: each[0])[1]]
        start = _compared(grid, rings, best[0], spectra, mapper)
        if start.reproduced > REPRODUCED:
            break
    return start


def halves_of(folds: np.ndarray) -> np.ndarray:
    """0 or 1 for each pick. It is also the set that two sets of ``Templates`` give it."""
    return folds % 2


def _compared(
    grid: MapGrid, rings: float, best: np.ndarray, halves: list[np.ndarray], mapper: Mapper
) -> Start:
    gains = levelling(grid, best, rings)
    whole = Detail3D(grid, best, gains)
    frames, series = whole.about_every_axis()
    # Halves also agree on a featureless rod or ring, so its own axis is the one to leave out.
    frame = Pose(frames[np.argmax(np.sum(np.abs(series[..., 0]) ** 2, axis=1))], whole.centre)

    def laid(spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        detail = Detail3D(grid, spectrum, gains)
        pose = detail.lay_on(whole.at(frame))
        return off_axis(detail.at(pose)), pose.view_of(grid, spectrum)

    details, spectra = zip(*mapper(laid, halves), strict=True)
    agreed = grid.resolved_rings(grid.shell_correlation(*spectra), FSC_THRESHOLD)
    return Start(best, correlation(*details), max(agreed, FIRST_CYCLES / grid.radius))
