"""Random molecules that are made of Gaussian domains, and so have exact projections."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

#: For each shape, the least and greatest distance of a domain from the z axis, and its greatest
#: distance along that axis. All are shares of the molecule's radius.
SHAPES = {
    "globe": (0.0, 0.85, 0.75),
    "rod": (0.0, 0.4, 1.0),
    "disc": (0.0, 1.0, 0.25),
    "ring": (0.65, 1.0, 0.25),
    "barrel": (0.45, 0.65, 0.8),
}
_DOMAIN_WIDTH = (0.11, 0.2)  # Standard deviations, as shares of the radius.


@dataclass(frozen=True)
class Domains:
    """Gaussians of one peak density. Lengths are in pixels.

    :param centres: ``(domains, 3)`` as (x, y, z), about the centre of mass.
    :param widths: ``(domains,)``, their standard deviations.
    """

    centres: np.ndarray
    widths: np.ndarray

    @classmethod
    def draw(cls, shape: str, order: int, radius: float, rng: np.random.Generator) -> Domains:
        """9 to 24 domains of unequal size, with an axis of this order along z."""
        inner, outer, height = SHAPES[shape]
        count = rng.integers(-(-9 // order), 24 // order + 1)
        across = np.sqrt(rng.uniform(inner**2, outer**2, count))
        bearings = 2 * np.pi * (rng.random(count) + np.arange(order)[:, None] / order)
        along = np.tile(rng.uniform(-height, height, count), (order, 1))
        centres = np.stack([across * np.cos(bearings), across * np.sin(bearings), along], axis=-1)
        centres, widths = centres.reshape(-1, 3), np.tile(rng.uniform(*_DOMAIN_WIDTH, count), order)
        centres -= np.average(centres, axis=0, weights=widths**3)
        reach = np.max(np.linalg.norm(centres, axis=1) + widths)
        return cls(centres * radius / reach, widths * radius / reach)

    def dimer(self, gap: float) -> Domains:
        """Two copies, related by a half turn about z, whose centres are ``gap`` apart."""
        one = self.centres + np.array([gap / 2, 0, 0])
        return Domains(np.concatenate([one, one * [-1, -1, 1]]), np.tile(self.widths, 2))

    def volume(self, box: int) -> np.ndarray:
        """Float32 ``(box, box, box)`` as [z, y, x]."""
        x, y, z = self._profiles(self.centres.T, box)
        return np.einsum("dz,dy,dx->zyx", z, y, x)

    def views(self, angles: np.ndarray, box: int, places: np.ndarray | None = None) -> np.ndarray:
        """Float32 ``(n, box, box)``, seen from ASPIRE's Euler angles ``(n, 3)`` in radians.

        :param places: ``(n, 2)`` as (x, y), where each lies from the centre of its box.
        """
        turned = self.centres @ Rotation.from_euler("ZYZ", angles).as_matrix()[..., :2]
        turned = turned if places is None else turned + places[:, None]
        x, y = self._profiles(turned.transpose(2, 0, 1), box)
        depth = np.sqrt(2 * np.pi * self.widths[:, None] ** 2, dtype=np.float32)
        return (y * depth).swapaxes(1, 2) @ x

    def _profiles(self, positions: np.ndarray, box: int) -> np.ndarray:
        """``(..., domains, box)``: each domain along an axis, from positions ``(..., domains)``."""
        distances = (np.arange(box) - box // 2 - positions[..., None]) / self.widths[:, None]
        return np.exp(-np.minimum(distances**2, 60) / 2).astype(np.float32)
