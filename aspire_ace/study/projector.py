"""Projection by ASPIRE's ``Simulation``."""

from __future__ import annotations

import aspire_ace.bridge  # noqa: F401

# isort: split
import finufft
import numpy as np
from aspire.image import Image
from aspire.source import Simulation
from aspire.volume import Volume
from scipy import fft

_PIXELS_PER_BATCH = 2**23


def projections(volume: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """A map seen from ASPIRE's Euler angles ``(n, 3)`` in radians, as ``(n, box, box)``."""
    n, box = len(angles), len(volume)
    simulation = Simulation(
        n=n,
        vols=_QuickVolume(np.asarray(volume, np.float32)),
        angles=angles.astype(np.float32),
        offsets=0,
        amplitudes=1,
    )
    images = np.empty((n, box, box), np.float32)
    # Each batch transforms the whole map once, so a large map wants many views a batch.
    step = max(_PIXELS_PER_BATCH // box**2, 2 * box)
    for start in range(0, n, step):
        images[start : start + step] = simulation.projections[start : start + step].asnumpy()
    return images


class _QuickVolume(Volume):
    """Projects as ASPIRE does, several times as fast.

    It evaluates half of each Fourier slice, to four digits, and only inside the Nyquist circle:
    the corners of a tilted slice lie outside the map's transform and would alias.
    """

    def project(self, rot_matrices: np.ndarray) -> Image:
        box = self.resolution
        fy, fx = np.meshgrid(fft.fftfreq(box), fft.rfftfreq(box), indexing="ij")
        inside = np.hypot(fx, fy) < 0.5
        plane = (2 * np.pi * np.stack([fx[inside], fy[inside]])).astype(np.float32)
        x, y, z = ((rot_matrices[:, axis, :2] @ plane).ravel() for axis in range(3))
        values = finufft.nufft3d2(z, y, x, self.asnumpy()[0].astype(np.complex64), eps=1e-4)
        spectra = np.zeros((len(rot_matrices), *inside.shape), np.complex64)
        spectra[:, inside] = values.reshape(len(rot_matrices), -1) / box
        return Image(fft.fftshift(fft.irfft2(spectra, (box, box)), axes=(1, 2)))
