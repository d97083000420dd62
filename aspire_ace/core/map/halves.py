"""Two maps that are refined apart, each from its own half of the picks."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from aspire_ace.core.alignment.learning import Sample, align
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.search import COARSE
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import power
from aspire_ace.core.map.slicing import Slicer, hemisphere
from aspire_ace.core.map.solving import MapLearner
from aspire_ace.core.map.start import halves_of
from aspire_ace.core.map.volume import MapGrid
from aspire_ace.core.rows import Mapper, Rows, tasks_of

#: Poses are weighed by so many orders and functions. The others are too faint to move them.
_POSE_ORDERS, _POSE_RANK = 22, 12

_PCA_IMAGES = 1_024

_WORTH_KEEPING = 0.143  # A shell correlation (Rosenthal and Henderson, 2003).

# A stage's views and orders grow with its cycles across the radius, by these factors.
_VIEWS_PER_SQUARED_CYCLE, _ORDERS_PER_CYCLE = 4, 4


@dataclass(frozen=True)
class PickPoses(Rows):
    """Arrays are ``(n,)`` unless stated.

    :param views: With ``angles`` and ``mirrored``, as from ``Poses.likeliest``.
    :param shifts: ``(n, 2)`` in pixels.
    :param log_evidence: The log odds of the pick under its half's map against noise.
    """

    views: np.ndarray
    angles: np.ndarray
    mirrored: np.ndarray
    shifts: np.ndarray
    halves: np.ndarray
    log_evidence: np.ndarray

    def rotations(self, of_views: np.ndarray) -> np.ndarray:
        """``(n, 3, 3)``, whose first two columns are each pick's x and y in the map."""
        flips = np.where(self.mirrored[:, None, None], [1, -1, -1], 1)
        turns = Rotation.from_rotvec(np.outer(-self.angles, [0, 0, 1])).as_matrix()
        return (of_views[self.views] * flips) @ turns


@dataclass(frozen=True)
class Poser:
    """All that a worker needs to pose picks against the halves.

    :param space: In which the picks are summed. It holds more than that of the templates.
    """

    templates: Templates
    space: Subspace
    prior: ShiftPrior

    def __call__(
        self, images: WeightedSpectra, shifts: np.ndarray
    ) -> tuple[PickPoses, list[PoseSums]]:
        """The poses of some picks, from a guess at their shifts, and the sums of each half."""
        halves = halves_of(images.folds)
        order = np.argsort(halves, kind="stable")
        found = align(self.templates, Sample(images, shifts, self.prior), order)
        poses, moved, halves = found.poses, found.images, halves[order]
        x = self.space.project(moved.values)
        shares = (found.occupied * (halves == half) for half in (0, 1))
        sums = [PoseSums.of(poses, x, moved.weights, each) for each in shares]
        likeliest = PickPoses(*poses.likeliest(), found.better_shifts, halves, poses.log_evidence)
        return likeliest[np.argsort(order)], sums


class Halves:
    """The two maps at one stage of detail.

    :param spectra: Their transforms, on a grid of this radius and any size.
    :param fsc: ``(shells,)``, their correlation so far.
    """

    def __init__(
        self,
        sample: Sample,
        radius: float,
        disk: Subspace,
        symmetry: np.ndarray,
        spectra: list[np.ndarray],
        fsc: np.ndarray,
    ) -> None:
        self.sample, self.grid, self.fsc = sample, MapGrid(radius, disk.band.rings), fsc
        some = sample.images.sample(_PCA_IMAGES)
        self.pca = SteerablePCA.of(disk, sample.images[some], sample.shifts[some])
        views = round(_VIEWS_PER_SQUARED_CYCLE * (radius * self.grid.rings) ** 2)
        self.slicer = Slicer(self.grid, self.pca, hemisphere(views), symmetry)
        self.spectra = [self.grid.resized(each) for each in spectra]

    @staticmethod
    def detail(cycles: float) -> Detail:
        """Of a stage that holds so many cycles across the particle's radius."""
        return Detail(cycles, round(_ORDERS_PER_CYCLE * cycles), 0)

    @property
    def rings(self) -> float:
        """How far the halves hold anything worth keeping."""
        return self.grid.resolved_rings(self.fsc, _WORTH_KEEPING)

    def poser(self) -> Poser:
        """Each half is damped by its correlation with the other, which is its Wiener filter."""
        gains, count = self.grid.at_points(self._real_share()), len(self.slicer.rotations)
        coefs = np.concatenate([self.slicer.views(each * gains) for each in self.spectra], axis=1)
        space = self.pca.space.leading(_POSE_ORDERS, _POSE_RANK)
        templates = Templates(space, coefs, np.full(count, 1 / count))
        return Poser(templates, self.pca.space, self.sample.prior)

    def sweep(self, mapper: Mapper) -> None:
        """Pose the sample, and make the maps anew."""
        images, shifts, poser = self.sample.images, self.sample.shifts, self.poser()
        parts = mapper(lambda run: poser(images[run], shifts[run]), tasks_of(len(images)))
        shifts[:] = self.update(parts, mapper).shifts

    def update(
        self, parts: Iterable[tuple[PickPoses, list[PoseSums]]], mapper: Mapper
    ) -> PickPoses:
        """Make the maps from what a ``Poser`` gave, which is summed as it comes."""
        poses: list[PickPoses] = []
        totals: list[PoseSums] = []
        for own, sums in parts:
            poses.append(own)
            totals = list(map(PoseSums.total, zip(totals, sums, strict=True))) if totals else sums
        self.spectra = list(mapper(partial(self._solved, totals), (0, 1)))
        self.fsc = self.grid.shell_correlation(*self.spectra)
        return PickPoses.join(poses)

    def combined(self) -> np.ndarray:
        """The transform of the mean map, filtered by its expected correlation with the truth."""
        share = self._real_share()
        return np.mean(self.spectra, axis=0) * self.grid.at_points(np.sqrt(2 * share / (1 + share)))

    def views_of(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The map's best view of each clean image, and the share ``(n,)`` that it explains of it.

        :param spectra: ``(n, points)``, of any band. The views are spectra too.
        """
        pca, coefs = self.pca, self.slicer.views(self.combined())
        space, own = pca.leading(COARSE).space, pca.nearest(spectra * np.float32(np.sqrt(2)))
        # So little noise leaves no doubt about the pose.
        weights = np.tile(100 * pca.weights, (len(spectra), 1))
        values = space.observed(pca.space.spectra(own), weights)
        images = WeightedSpectra(values, weights, np.zeros(len(spectra)))
        sample = Sample.unshifted(images, self.sample.prior)
        templates = Templates(space, coefs, np.full(coefs.shape[1], 1 / coefs.shape[1]))
        for _ in range(3):
            found = align(templates, sample, np.arange(len(spectra)))
            sample.shifts[:] = found.better_shifts
        x, fitted = found.x, found.poses.expected(templates.coefs)
        overlap = np.sum((x * fitted.conj()).real, axis=(0, 2))
        energies = power(x).sum(axis=(0, 2)) * power(fitted).sum(axis=(0, 2))
        views = pca.space.spectra(found.poses.expected(coefs))
        laid = views * space.band.shift_factors(-found.shifts)
        return laid / np.float32(np.sqrt(2)), overlap**2 / (energies + 1e-30)

    def _real_share(self) -> np.ndarray:
        shells = np.arange(len(self.fsc))
        return np.maximum(self.fsc, 0) * np.clip(max(self.rings, 3) + 2 - shells, 0, 1)

    def _solved(self, sums: list[PoseSums], half: int) -> np.ndarray:
        learner = MapLearner(self.slicer, self.spectra[half], self.grid.rings)
        for _ in range(2):
            learner.improve(sums[half])
        return learner.spectrum
