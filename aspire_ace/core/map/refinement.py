"""From a sample of centred particles to two half maps, as fine as their correlation supports."""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.alignment.learning import Sample
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.search import COARSE
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.first_map import FSC_THRESHOLD
from aspire_ace.core.map.frames import Detail3D, levelling
from aspire_ace.core.map.halves import Halves
from aspire_ace.core.map.learning import FIRST_CYCLES
from aspire_ace.core.map.start import Start, find_start
from aspire_ace.core.map.symmetry import SymmetrySearch, operators
from aspire_ace.core.map.volume import MapGrid
from aspire_ace.core.rows import Mapper

#: The detail of each stage, in cycles across the particle's radius.
STAGES = (7.0, 10.0, 13.0)


@dataclass(frozen=True)
class Refined:
    """The halves, ready for a last pass over all picks.

    :param symmetry: The group that was imposed.
    :param symmetry_found: That of the halves before any was imposed.
    :param symmetry_score: How well they then had the group that was imposed, up to 1.
    """

    halves: Halves
    start: Start
    symmetry: str
    symmetry_found: str
    symmetry_score: float


def refine_map(
    images: WeightedSpectra,
    band: FourierBand,
    radius: float,
    high_pass: float,
    known: tuple[np.ndarray, float] | None,
    symmetry: str,
    seed: int,
    mapper: Mapper,
) -> Refined:
    """:param images: Centred, and with protein white.
    :param radius: Of the particle, as a share of the box.
    :param known: An earlier map of them and its width, as ``MapGrid.spectrum`` takes them.
    """
    images = images[np.argsort(images.hashes)]
    sample = Sample.unshifted(images, ShiftPrior.centred(radius * band.box))
    coarse = Subspace.of_disk(band, radius, COARSE, high_pass)
    pca = SteerablePCA.of(coarse, images, mapper=mapper).leading(COARSE)
    grid = MapGrid(radius, pca.space.band.rings)
    earlier = None if known is None else grid.spectrum(*known)
    start = find_start(sample, pca, grid, earlier, seed, mapper)

    def stage(cycles: float, group: str, spectra: list[np.ndarray], fsc: np.ndarray) -> Halves:
        disk = Subspace.of_disk(band, radius, Halves.detail(cycles), high_pass)
        halves = Halves(sample, radius, disk, operators(group), spectra, fsc)
        halves.sweep(mapper)
        return halves

    shared = 1.0 * (np.arange(int(start.rings) + 4) < start.rings)
    halves = stage(STAGES[0], "C1", [start.spectrum * grid.at_points(shared)] * 2, shared)
    halves.sweep(mapper)
    search = _symmetry_search(halves)
    found, score = search.found(start.reproduced), 1.0
    if symmetry != "C1":
        pose, score = search.frame_of(symmetry)
        poses = [pose.turned(each) for each in operators(symmetry)]
        copies = ([p.view_of(halves.grid, each) for p in poses] for each in halves.spectra)
        spectra = [np.mean(each, axis=0) for each in copies]
        halves = stage(STAGES[0], symmetry, spectra, halves.fsc)
        halves.sweep(mapper)
    for cycles in STAGES[1:]:
        if halves.rings < halves.grid.rings - 1.5 or halves.grid.rings >= band.rings:
            break
        halves = stage(cycles, symmetry, halves.spectra, halves.fsc)
    return Refined(halves, start, symmetry, found, score)


def _symmetry_search(halves: Halves) -> SymmetrySearch:
    grid, mean = halves.grid, np.mean(halves.spectra, axis=0)
    cycles = grid.resolved_rings(halves.fsc, FSC_THRESHOLD) * grid.radius
    gains = levelling(grid, mean, np.clip(cycles, FIRST_CYCLES, COARSE.cycles) / grid.radius)
    whole, *both = (Detail3D(grid, each, gains) for each in (mean, *halves.spectra))
    return SymmetrySearch(whole, both)
