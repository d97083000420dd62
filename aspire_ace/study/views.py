"""Clean projections of a map from uniformly random directions."""

from __future__ import annotations

from dataclasses import dataclass

import finufft
import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from aspire_ace.study.maps import resample

_PIXELS_PER_BATCH = 2**23


@dataclass(frozen=True, eq=False)
class Views:
    """Clean projections, which any number of simulations can share.

    :param images: float32 ``(n, box, box)``.
    :param angles: ``(n, 3)``, ASPIRE's Euler angles in radians.
    """

    images: np.ndarray
    angles: np.ndarray

    def __len__(self) -> int:
        return len(self.images)

    def __getitem__(self, rows: slice) -> Views:
        return Views(self.images[rows], self.angles[rows])

    def at(self, rows: np.ndarray | slice, box: int) -> np.ndarray:
        """The images ``rows``, resampled to ``box`` pixels."""
        return resample(self.images[rows], box)


def project(volume: np.ndarray, n: int, seed: int = 0) -> Views:
    """``n`` views of a map ``(box, box, box)``. More views with one seed begin with the same."""
    return project_at(volume, uniform_angles(n, seed))


def uniform_angles(n: int, seed: int) -> np.ndarray:
    """``(n, 3)``, ASPIRE's Euler angles of uniformly random rotations, in radians."""
    uniform = np.random.default_rng(seed).random((n, 3))
    angles = 2 * np.pi * uniform
    angles[:, 1] = np.arccos(2 * uniform[:, 1] - 1)
    return angles


def project_at(volume: np.ndarray, angles: np.ndarray) -> Views:
    """The views of a map at ASPIRE's Euler angles ``(n, 3)``, in radians.

    They are ASPIRE's projections, several times as fast. Half of each Fourier slice is evaluated,
    to four digits, and only inside the Nyquist circle: the corners of a tilted slice lie outside
    the map's transform and would alias.
    """
    box, density = len(volume), np.ascontiguousarray(volume, np.complex64)
    rotations = Rotation.from_euler("ZYZ", angles.astype(np.float32)).as_matrix().astype(np.float32)
    fy, fx = np.meshgrid(fft.fftfreq(box), fft.rfftfreq(box), indexing="ij")
    inside = np.hypot(fx, fy) < 0.5
    plane = (2 * np.pi * np.stack([fx[inside], fy[inside]])).astype(np.float32)
    images = np.empty((len(angles), box, box), np.float32)
    # Each batch transforms the whole map once, so a large map wants many views a batch.
    step = max(_PIXELS_PER_BATCH // box**2, 2 * box)
    for start in range(0, len(angles), step):
        rows = slice(start, start + step)
        x, y, z = ((rotations[rows, axis, :2] @ plane).ravel() for axis in range(3))
        spectra = np.zeros((len(images[rows]), *inside.shape), np.complex64)
        values = finufft.nufft3d2(z, y, x, density, eps=1e-4)
        spectra[:, inside] = values.reshape(len(spectra), -1) / box
        images[rows] = fft.fftshift(fft.irfft2(spectra, (box, box)), axes=(1, 2))
    return Views(images, angles)
