"""The views of a map as templates, and the way back from their sums.

A view's transform is a central slice of the map's. It is sampled on rays, and a Fourier series
along each circle then gives the orders of a steerable space.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation

from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.poses import waves
from aspire_ace.core.map.volume import MapGrid
from aspire_ace.core.rows import runs

_SCRATCH_POINTS = 1 << 13  # The corners of so many points fit in the cache.


def hemisphere(count: int) -> np.ndarray:
    """``(count, 3, 3)``, rotations whose views cover a hemisphere evenly.

    The first two columns of each are its image's x and y in the map, and the third is the direction
    of view. The views from the other hemisphere are the mirror images of these.
    """
    number = np.arange(count)
    bearings, tilts = number * np.pi * (3 - np.sqrt(5)), np.arccos(1 - (number + 0.5) / count)
    return Rotation.from_euler("ZY", np.column_stack([bearings, tilts])).as_matrix()


class Slicer:
    """The slices of a grid at some rotations ``(views, 3, 3)``, in the space of ``pca``.

    :param symmetry: ``(count, 3, 3)``, a group to impose. Each view is then the mean of its copies.
    :ivar rotations: Those given, less the copies that the symmetry makes of them.
    """

    def __init__(
        self,
        grid: MapGrid,
        pca: SteerablePCA,
        rotations: np.ndarray,
        symmetry: np.ndarray | None = None,
    ) -> None:
        symmetry = np.eye(3)[None] if symmetry is None else symmetry
        # Of its copies, a view stays if it is the nearest to a point just off the pole.
        heights = np.abs([2e-3, 1e-3, 1] @ symmetry @ rotations[..., 2].T)
        self.grid, self.space, self._copies = grid, pca.space, len(symmetry)
        self.rotations = rotations[heights[0] == heights.max(axis=0)]
        rotations = (symmetry[:, None] @ self.rotations).reshape(-1, 3, 3)
        distinct = np.unique(self.space.band.radius)
        wanted = np.arange(0, min(distinct[-1], grid.rings), 0.4 / grid.radius)
        chosen = np.unique(np.searchsorted(distinct, wanted + 0.5).clip(max=len(distinct) - 1))
        self._radii, rays = distinct[chosen], self.space.orders * 4 // 3
        # Each sample stands for this many of the band's points.
        self._areas = np.float32(np.pi / rays * self._radii * np.gradient(self._radii))
        self._waves = _half_turn(rays, self.space.parts)
        weights = self.space.at_radii(pca.weights)[chosen] * self._areas
        profiles = self.space.profiles[..., chosen]
        self._weighted = profiles * weights
        gram = rays * self._weighted @ profiles.swapaxes(1, 2)
        ridge = 1e-2 * np.eye(self.space.rank, dtype=np.float32)
        self._fit = np.linalg.solve(gram + ridge, self._weighted).swapaxes(1, 2) * np.float32(1.01)
        self._chosen = chosen

        angles = np.pi * np.arange(rays) / rays
        lines = np.stack([np.cos(angles), np.sin(angles)], 1) @ rotations[..., :2].swapaxes(1, 2)
        distances = (self._radii * grid.span)[:, None, None]
        points = (lines[:, None] * distances).astype(np.float32).reshape(-1, 3)
        # Only half of the transform is held. The other half is its conjugate.
        self._signs = np.where(points[:, 0] < 0, np.float32(-1), np.float32(1))
        self._interpolation = _trilinear(points * self._signs[:, None], grid.size)

    def views(self, spectrum: np.ndarray) -> np.ndarray:
        """``(orders, views, rank)``, the templates."""
        values = self._interpolation @ spectrum.view(np.float32).reshape(-1, 2)
        values[:, 1] *= self._signs
        if self._copies > 1:
            values = values.reshape(self._copies, -1).mean(axis=0)
        series = values.reshape(-1, len(self._waves)) @ self._waves
        orders = series.reshape(len(self.rotations), len(self._radii), -1, 2)
        parts = orders.transpose(2, 3, 0, 1) @ self._fit[:, None]
        return parts[:, 0] + np.complex64(1j) * parts[:, 1]

    def inserted(self, sums: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The grids of the data and of their weights, whose ratio estimates the transform.

        :param sums: ``(orders, views, rank)`` and ``weights``, as in ``PoseSums``.
        """
        orders = np.stack([sums.real, sums.imag], axis=1) @ self._weighted[:, None]
        samples = np.empty((len(self._signs), 3), np.float32)
        flat = orders.transpose(2, 3, 0, 1).reshape(-1, self._waves.shape[1])
        samples[:, :2] = np.tile((flat @ self._waves.T).reshape(-1, 2), (self._copies, 1))
        samples[:, 1] *= self._signs
        at_radii = self.space.at_radii(weights)[:, self._chosen] * self._areas
        samples[:, 2] = np.tile(np.repeat(at_radii.ravel(), len(self._waves) // 2), self._copies)
        grid = (self._interpolation.T @ samples).reshape(*self.grid.frequencies.shape, 3)
        grid[:, :, 0] += np.roll(grid[::-1, ::-1, 0], 1, (0, 1)) * np.array([1, -1, 1], np.float32)
        return np.ascontiguousarray(grid[..., :2]).view(np.complex64)[..., 0], grid[..., 2]


def _half_turn(rays: int, parts: np.ndarray) -> np.ndarray:
    """``(2·rays, 2·orders)``: even orders come from the real part, and odd ones from the other."""
    series = waves(2 * rays, len(parts))[:rays].reshape(rays, 1, -1, 2) * np.sqrt(parts)
    is_own = np.arange(len(parts))[:, None] % 2 == np.arange(2)[:, None, None]
    return (series * is_own).reshape(2 * rays, -1)


def _trilinear(points: np.ndarray, size: int) -> csr_array:
    """From a half transform to its values at points ``(n, 3)`` as (x, y, z), where x ≥ 0."""
    places, weights = (np.empty((len(points), 8), kind) for kind in (np.int32, np.float32))
    for run in runs(len(points), _SCRATCH_POINTS):
        # The points are the last axis until the end, as NumPy is slow along short ones.
        own = np.ascontiguousarray(points[run].T)
        low = np.floor(own)
        x, y, z = (np.stack([each, each + 1]) % size for each in low.astype(np.int32))
        u, v, w = (np.stack([1 - each, each]) for each in own - low)
        corners = (z[:, None, None] * size + y[:, None]) * (size // 2 + 1) + x
        places[run] = corners.reshape(8, -1).T
        weights[run] = (w[:, None, None] * v[:, None] * u).reshape(8, -1).T
    starts = 8 * np.arange(len(points) + 1, dtype=np.int32)
    shape = len(points), size**2 * (size // 2 + 1)
    return csr_array((weights.ravel(), places.ravel(), starts), shape)
