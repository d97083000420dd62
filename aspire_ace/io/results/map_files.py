"""The files of a first map: its volumes, and the raw picks with their poses."""

import warnings
from pathlib import Path

import mrcfile
import numpy as np
from scipy.spatial.transform import Rotation

from aspire_ace.core.basis.resampling import Grid, resampling_weights
from aspire_ace.core.first_map import MapData
from aspire_ace.io.cryosparc.alignments import with_alignments
from aspire_ace.io.cryosparc.particle_table import CryosparcMetadata
from aspire_ace.io.folder import VOLUMES
from aspire_ace.io.opening.particles import Particles
from aspire_ace.io.results.classification import origins_of
from aspire_ace.io.results.tables import write_particles
from aspire_ace.io.tables.metadata import Metadata

_ANGLES = ("_rlnAngleRot", "_rlnAngleTilt", "_rlnAnglePsi")


def map_names(suffix: str) -> list[str]:
    """What :func:`write_map` writes for a particle file with this suffix."""
    return [*VOLUMES, f"posed{suffix}"] + ["posed.csg"] * (suffix == ".cs")


def write_map(folder: Path, particles: Particles, table: Metadata, found: MapData) -> None:
    """Write the map, its halves and the picks that made them.

    :param table: The particles' table, with any columns that the run adds.
    """
    made_on, grid = Grid(len(found.density), found.pixel_size), map_grid(particles, found.rows)[0]
    for name, density in zip(VOLUMES, (found.density, *found.halves), strict=True):
        resampled = resample_volume(density, made_on, grid)
        mrcfile.write(folder / name, resampled, voxel_size=grid.pixel_size)
    used = np.zeros(len(table), bool)
    used[found.rows] = True
    write_particles(folder / f"posed{table.suffix}", _posed(particles, table, found), used)


def map_grid(particles: Particles, rows: np.ndarray) -> tuple[Grid, float]:
    """The grid of the first optics group among ``rows``, which RELION asks of a reference.

    :return: It, and the pixel size in Å that the table states, which the user may have corrected.
    """
    groups = particles.dataset.optics_groups
    first = rows[0 if groups is None else np.argmin(groups[rows])]
    boxes, pixel_sizes = particles.stored_grids()
    stated = origins_of(particles, np.zeros((len(particles), 2)))[1]
    return Grid(int(boxes[first]), float(pixel_sizes[first])), float(stated[first])


def resample_volume(density: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """A cube on another grid, as float32, with the same centre and the same grey values."""
    density = density.astype(np.float32, copy=False)
    if source.box != target.box or not np.isclose(source.pixel_size, target.pixel_size):
        for _ in range(3):  # Each product moves the axis that it resamples to the end.
            density = np.tensordot(density, resampling_weights(source, target), (0, 1))
    return density


def _posed(particles: Particles, table: Metadata, found: MapData) -> Metadata:
    """The whole table. Its rows that the map did not use get zeros."""

    def column(values: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(table), *values.shape[1:]), values.dtype)
        whole[found.rows] = values
        return whole

    rotations = Rotation.from_matrix(found.rotations)
    origins, pixel_sizes = origins_of(particles, column(found.shifts))
    if isinstance(table, CryosparcMetadata):
        # cryoSPARC has rotation vectors, and numbers the halves from 0.
        poses, split = column(rotations.as_rotvec()), column(found.subsets - 1)
        values = {"pose": poses, "shift": origins, "psize_A": pixel_sizes, "split": split}
        return table.with_columns(with_alignments(table.columns, "alignments3D", values))
    with warnings.catch_warnings():
        # At a tilt of 0 only rot + psi counts, so any split between them is right.
        warnings.filterwarnings("ignore", "Gimbal lock")
        angles = column(rotations.as_euler("ZYZ", degrees=True))
    columns = dict(zip(_ANGLES, angles.T, strict=True))
    columns["_rlnRandomSubset"] = column(found.subsets.astype(int))
    return table.updated(columns).with_origins(origins, pixel_sizes)
