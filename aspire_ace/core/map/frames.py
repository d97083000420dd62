"""A map as it is seen from any frame, which is how maps are compared and their axes found.

A frame is an origin and three axes. The map is sampled on circles about the third axis, so that one
Fourier series along the circles tries every turn about that axis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from aspire_ace.core.map.slicing import hemisphere
from aspire_ace.core.map.volume import MapGrid

#: Samples along a circle. Orders of symmetry from half of this on cannot be seen.
TURNS = 48

# Voxels across the particle, the spheres that hold the circles, and the axes that a search tries.
_SIDE, _SPHERES, _AXES = 40, 7, 300


@dataclass(frozen=True)
class Pose:
    """A frame within a map.

    :param axes: ``(3, 3)``, whose columns are its x, y and z. They may be left-handed.
    :param origin: ``(3,)`` as (x, y, z), in radii of the particle.
    """

    axes: np.ndarray
    origin: np.ndarray

    def turned(self, rotation: np.ndarray) -> Pose:
        """After a rotation ``(3, 3)`` that is given in its own coordinates."""
        return Pose(self.axes @ rotation, self.origin)

    def best_nearby(self, score: Callable[[Pose], float]) -> Pose:
        """The local maximum of a smooth score."""

        def moved(step: np.ndarray) -> Pose:
            rotation = Rotation.from_rotvec(step[:3]).as_matrix()
            return Pose(self.axes @ rotation, self.origin + step[3:])

        options = {"eps": 2e-3, "maxfun": 80, "ftol": 1e-3}
        start, bounds = np.zeros(6), [(-0.15, 0.15)] * 6
        found = minimize(lambda step: -score(moved(step)), start, bounds=bounds, options=options)
        return moved(found.x)

    def view_of(self, grid: MapGrid, spectrum: np.ndarray) -> np.ndarray:
        """A map's transform, with this frame as its coordinates."""
        density, middle = grid.density(spectrum, grid.size, grid.span), grid.size // 2
        matrix = self.axes[::-1, ::-1]
        origin = self.origin[::-1] * grid.radius * grid.size / grid.span
        offset = middle + origin - matrix.sum(axis=1) * middle
        return grid.spectrum(ndimage.affine_transform(density, matrix, offset, order=2), grid.span)


class Detail3D:
    """A map whose shells are about equally strong, so that its outline does not outweigh the rest.

    :param gains: ``(shells,)``, from :func:`levelling`.
    :ivar centre: ``(3,)``, of its protein, in radii of the particle.
    """

    def __init__(self, grid: MapGrid, spectrum: np.ndarray, gains: np.ndarray) -> None:
        self._voxels = grid.density(spectrum * grid.at_points(gains), _SIDE, 2 * grid.radius)
        protein = np.maximum(grid.density(spectrum, _SIDE, 2 * grid.radius), 0) ** 2 + 1e-30
        self.centre = 2 * np.array(ndimage.center_of_mass(protein))[::-1] / _SIDE - 1

    def circles(self, axes: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """``(..., circles, TURNS)`` for axes ``(..., 3, 3)``, less the mean of each sphere."""
        places = (axes @ _POINTS + origin[:, None] + 1) * (_SIDE / 2)
        values = ndimage.map_coordinates(self._voxels, np.moveaxis(places, -2, 0)[::-1], order=1)
        values = values.reshape(*axes.shape[:-2], -1, TURNS)
        return _WEIGHTS * (values - _SPHERE_MEANS @ values.mean(axis=-1, keepdims=True))

    def at(self, pose: Pose) -> np.ndarray:
        """``(circles, TURNS)``."""
        return self.circles(pose.axes, pose.origin)

    def about_every_axis(self) -> tuple[np.ndarray, np.ndarray]:
        """Frames ``(axes, 3, 3)`` at the centre, and their series ``(axes, circles, orders)``."""
        frames = hemisphere(_AXES)
        return frames, fft.rfft(self.circles(frames, self.centre))

    def lay_on(self, target: np.ndarray) -> Pose:
        """The frame, of either hand, in which this map best matches circles of another."""
        frames, series = self.about_every_axis()
        best, candidates = -np.inf, fft.rfft(target).conj()
        # Reversing y conjugates a series, and reversing z swaps the circles of each sphere.
        for y, z in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            own = series if z > 0 else series[:, _UPSIDE_DOWN]
            scores = fft.irfft(np.sum((own if y > 0 else own.conj()) * candidates, axis=1))
            if scores.max() > best:
                best, (axis, turn) = scores.max(), np.unravel_index(scores.argmax(), scores.shape)
                pose = Pose(frames[axis] * [1, y, z], self.centre).turned(about_z(turn / TURNS))
        return pose.best_nearby(lambda each: correlation(self.at(each), target))


def levelling(grid: MapGrid, spectrum: np.ndarray, rings: float) -> np.ndarray:
    """``(shells,)``: gains that give each shell of a map the same energy, and end at ``rings``."""
    energy = ndimage.gaussian_filter1d(grid.shell_sums(np.abs(spectrum) ** 2), 1)
    shells = np.arange(len(energy))
    # Under one cycle across the radius, a map shows only its outline.
    passed = np.clip(rings - shells, 0, 1) * np.minimum(shells * grid.radius, 1) ** 2
    return passed / np.sqrt(energy + 1e-4 * energy.max() + 1e-30)


def about_z(turns: float) -> np.ndarray:
    """The rotation ``(3, 3)`` by this share of a full turn."""
    return Rotation.from_rotvec([0, 0, 2 * np.pi * turns]).as_matrix()


def off_axis(circles: np.ndarray) -> np.ndarray:
    """What the cylindrical average about the frame's axis lacks."""
    return circles - circles.mean(axis=-1, keepdims=True)


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))


def _sampling() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    counts = 2 * np.arange(2, _SPHERES + 2)
    spheres = np.repeat(np.arange(_SPHERES), counts)
    polar = np.concatenate([np.pi * (np.arange(count) + 0.5) / count for count in counts])
    radii, bearings = 0.85 * counts[spheres] / counts[-1], 2 * np.pi * np.arange(TURNS) / TURNS
    across, along = (radii * np.sin(polar))[:, None], (radii * np.cos(polar))[:, None]
    points = np.stack([across * np.cos(bearings), across * np.sin(bearings), along + 0 * bearings])
    means = (spheres[:, None] == spheres) * across.T
    means /= means.sum(axis=1, keepdims=True)
    return points.reshape(3, -1), np.sqrt(across), means, np.lexsort((-polar, spheres))


# The points (3, circles × TURNS), the root of the volume that each stands for, the matrix that
# takes the circles' means to those of their spheres, and the circle opposite each.
_POINTS, _WEIGHTS, _SPHERE_MEANS, _UPSIDE_DOWN = _sampling()
