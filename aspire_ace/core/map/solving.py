"""The learner that ties all templates together through one volume."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import fft

from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.basis.fourier import power
from aspire_ace.core.map.slicing import Slicer
from aspire_ace.core.rows import Mapper

# Each step takes this share off any negative density. Taking it all would make a fog of the noise,
# and real maps do dip below the ice around them.
_POSITIVITY = 0.25

# Interpolation blurs each step, so the step is taken this many times over.
_STRIDE = 1.5

# Where the data weigh under this share of those at the finest detail, the map hardly moves.
_DAMPING = 0.15


@dataclass
class MapLearner:
    """Each step moves the map towards the sums, and then cuts it to the particle's ball.

    :param spectrum: The map, on the slicer's grid.
    :param rings: The finest detail that it may have.
    :param sign: +1 where protein is white, −1 where it is dark, and 0 to allow either.
    :ivar coefs: Its views.
    """

    slicer: Slicer
    spectrum: np.ndarray
    rings: float
    sign: int = 0

    def __post_init__(self) -> None:
        self.coefs = self.slicer.views(self.spectrum)

    def templates(self, sums: list[PoseSums]) -> Templates:
        """All views are equally likely, so that a rare one is as welcome as a common one."""
        if sums:
            self.improve(PoseSums.total(sums))
        count = len(self.slicer.rotations)
        return Templates(self.slicer.space, self.coefs, np.full(count, 1 / count))

    def improve(self, sums: PoseSums) -> None:
        """One step of a preconditioned descent on the sums' squared error."""
        slicer, grid = self.slicer, self.slicer.grid
        left = sums.images - slicer.space.gram_times(sums.weights, self.coefs)
        data, weights = slicer.inserted(left, sums.weights)
        beyond = grid.frequencies - np.float32(self.rings)
        damping = _DAMPING * weights[np.abs(beyond + 1) < 1].mean() + np.float32(1e-9)
        stepped = self.spectrum + data * (_STRIDE / (weights + damping))
        volume = fft.irfftn(stepped * np.clip(1 - beyond / 2, 0, 1), overwrite_x=True)
        if self.sign:
            volume -= _POSITIVITY * (np.minimum if self.sign > 0 else np.maximum)(volume, 0)
        self.spectrum = fft.rfftn(volume * grid.ball)
        self.coefs = slicer.views(self.spectrum)


def held_out_maps(learner: MapLearner, folds: list[PoseSums], mapper: Mapper) -> list[np.ndarray]:
    """For each fold, the transform of a map of the other folds, damped where it is mostly noise."""
    for _ in range(2):
        learner.improve(PoseSums.total(folds))

    def without(fold: int) -> np.ndarray:
        own = copy(learner)
        own.improve(PoseSums.total(folds[:fold] + folds[fold + 1 :]))
        return own.spectrum

    spectra, grid = list(mapper(without, range(len(folds)))), learner.slicer.grid
    mean = np.mean(spectra, axis=0)
    # The scatter of maps that each lack a fold gives their noise, as in the jackknife.
    noise = grid.shell_sums(power(np.array(spectra) - mean).sum(axis=0))
    wiener = np.maximum(1 - noise / (grid.shell_sums(power(mean)) + 1e-30), 0)
    return [each * grid.at_points(wiener) for each in spectra]
