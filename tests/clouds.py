"""Molecules that are clouds of Gaussian blobs, whose views and maps are known exactly."""

import numpy as np
from scipy.spatial.transform import Rotation


def cloud(count, radii, seed=0):
    """``(count, 3)`` as (x, y, z) in pixels: centred points that fill an ellipsoid."""
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((count, 3))
    points *= rng.random((count, 1)) ** (1 / 3) / np.linalg.norm(points, axis=1, keepdims=True)
    return (points - points.mean(axis=0)) * radii


def rotations(n, tilt=None, seed=0):
    """``(n, 3, 3)``, uniform or within about 8° of a tilt from z. Columns are an image's axes."""
    rng = np.random.default_rng(seed)
    tilts = np.arccos(rng.uniform(-1, 1, n)) if tilt is None else np.radians(rng.normal(tilt, 8, n))
    first, last = rng.uniform(0, 2 * np.pi, (2, n))
    return Rotation.from_euler("ZYZ", np.column_stack([first, tilts, last])).as_matrix()


def projections(points, turns, box=32, width=1.3):
    """``(n, box, box)``, in which each blob peaks at 1."""
    x, y, _ = np.moveaxis(_profiles(points @ turns, box, width), 2, 0)
    return y.swapaxes(1, 2) @ x


def density(points, box=32, width=1.3):
    """[z, y, x], whose sum along z is the projection with no turn."""
    x, y, z = _profiles(points, box, width).swapaxes(0, 1)
    return np.einsum("pk,pj,pi->kji", z, y, x) / (np.sqrt(2 * np.pi) * width)


def _profiles(centres, box, width):
    return np.exp(-((np.arange(box) - box // 2 - centres[..., None]) ** 2) / (2 * width**2))
