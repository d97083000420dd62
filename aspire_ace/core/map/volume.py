"""A map as a small grid of its Fourier transform."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from aspire_ace.core.basis.resampling import Grid, resampling_weights

# The grid spans this many times the particle's diameter, so that linear interpolation is accurate.
_OVERSAMPLING = 1.6


@dataclass(frozen=True)
class MapGrid:
    """The points on which a map's transform is held, as from ``rfftn`` of [z, y, x].

    The map's centre is the corner of its array. Values are in the units of ``Subspace.spectra``.

    :param radius: Of a ball that holds the particle, as a share of the box.
    :param rings: The finest detail that the grid must hold.
    """

    radius: float
    rings: float

    @property
    def span(self) -> float:
        """The side of the grid in real space, in boxes. It is also the points in a ring's width."""
        return 2 * self.radius * _OVERSAMPLING

    @cached_property
    def size(self) -> int:
        """Voxels along a side."""
        return 2 * fft.next_fast_len(int(self.rings * self.span) + 2, real=True)

    @cached_property
    def frequencies(self) -> np.ndarray:
        """The distance of each point from the origin, in rings."""
        return self._distances[..., : self.size // 2 + 1] / np.float32(self.span)

    @cached_property
    def ball(self) -> np.ndarray:
        """The particle's mask in real space, with a soft edge."""
        beyond = self._distances - np.float32(self.radius / self._voxels.pixel_size)
        return np.clip(1 - beyond / 2, 0, 1)

    def shell_sums(self, values: np.ndarray) -> np.ndarray:
        """``(shells,)``: the sums of real values over the points that are nearest to each ring."""
        return np.bincount(np.rint(self.frequencies).astype(np.intp).ravel(), values.ravel())

    def shell_correlation(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """``(shells,)``: the Fourier shell correlation of two transforms."""
        pairs = (first, second), (first, first), (second, second)
        shared, *own = (self.shell_sums((a * b.conj()).real.astype(float)) for a, b in pairs)
        return shared / (np.sqrt(own[0] * own[1]) + 1e-300)

    def resolved_rings(self, correlation: np.ndarray, threshold: float) -> float:
        """Where a shell correlation first falls to a threshold, or the grid ends. It may be 0."""
        values = np.append(correlation[1 : int(self.rings)], -np.inf)
        # One low shell is a zero that the CTFs share, if the next two recover.
        values[:-3] = np.maximum(values[:-3], np.minimum(values[1:-2], values[2:-1]))
        if not (last := int(np.argmax(values < threshold))):
            return 0.0
        return last + float((values[last - 1] - threshold) / (values[last - 1] - values[last]))

    def at_points(self, of_shells: np.ndarray) -> np.ndarray:
        """Values ``(shells,)``, interpolated to the points."""
        return np.interp(self.frequencies, np.arange(len(of_shells)), of_shells).astype(np.float32)

    def resized(self, spectrum: np.ndarray) -> np.ndarray:
        """The transform of another grid of the same radius, on this one."""
        half = min(len(spectrum), self.size) // 2
        shared = np.ix_(*[np.arange(1 - half, half)] * 2, np.arange(half))
        resized = np.zeros(self.frequencies.shape, np.complex64)
        resized[shared] = spectrum[shared]
        return resized

    def density(self, spectrum: np.ndarray, side: int, width: float = 1.0) -> np.ndarray:
        """``(side, side, side)`` across so many boxes, and centred at ``side // 2``.

        Its integral along an axis, in boxes, is a view as ``band.images(spectra, 1)`` would be.
        """
        weights = resampling_weights(self._voxels, Grid(side, width / side)) * self._taper
        return _along_axes(weights, fft.fftshift(fft.irfftn(spectrum))) / self._unit

    def spectrum(self, density: np.ndarray, width: float = 1.0) -> np.ndarray:
        """The inverse of :meth:`density`."""
        weights = resampling_weights(Grid(len(density), width / len(density)), self._voxels)
        own = _along_axes(weights / self._taper[:, None], density.astype(np.float32))
        return fft.rfftn(fft.ifftshift(own * self._unit))

    @property
    def _voxels(self) -> Grid:
        return Grid(self.size, self.span / self.size)

    @property
    def _unit(self) -> np.float32:
        return np.float32(np.sqrt(2) * self._voxels.pixel_size**3)

    @cached_property
    def _distances(self) -> np.ndarray:
        squares = fft.fftfreq(self.size, 1 / self.size).astype(np.float32) ** 2
        return np.sqrt(squares[:, None, None] + squares[:, None] + squares)

    @property
    def _taper(self) -> np.ndarray:
        """What linear interpolation of the transform multiplies the map by, along an axis."""
        return np.sinc(np.arange(self.size) / self.size - 0.5).astype(np.float32) ** 2


def _along_axes(weights: np.ndarray, volume: np.ndarray) -> np.ndarray:
    for _ in range(3):
        volume = np.tensordot(volume, weights, (0, 1))
    return volume
