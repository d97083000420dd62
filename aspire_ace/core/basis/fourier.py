"""The part of Fourier space that the work is done in."""

from functools import cached_property

import numpy as np
import scipy.fft

from aspire_ace.core.sharing import shared

_FEW_COLUMNS = 56  # Up to here, a matrix product beats an FFT whose output is mostly thrown away.


class FourierBand:
    """The Fourier points of a box within a radius, one of each conjugate pair, nearest first.

    Spectra are complex64 ``(n, points)``. The transform is unitary and its origin is the pixel
    ``box // 2``, so a spectrum means the same on a grid of any size that holds the band.

    :param box: Side of the input images in pixels.
    :param rings: The radius, in cycles across the box; at most ``box / 2``.
    :ivar size: Side of the working grid, the smallest convenient one that holds the band.
    :ivar kx: ``(points,)`` in cycles across the box. Likewise ``ky`` and ``radius``.
    """

    def __init__(self, box: int, rings: float) -> None:
        self.box, self.rings = box, rings
        self.size = min(box, 2 * scipy.fft.next_fast_len(int(np.ceil(rings)), real=True))
        reach = int(np.ceil(rings)) - 1
        ky, kx = np.mgrid[-reach : reach + 1, : reach + 1].reshape(2, -1)
        radius = np.hypot(kx, ky)
        kept = np.flatnonzero((radius < rings) & ((kx > 0) | (ky >= 0)))
        kept = kept[np.argsort(radius[kept], kind="stable")]
        self.kx, self.ky, self.radius = kx[kept], ky[kept], radius[kept]
        self.columns = reach + 1
        self.ring_count = reach + 2

    def __reduce__(self) -> tuple:
        return fourier_band, (self.box, self.rings)

    def __len__(self) -> int:
        return len(self.kx)

    @property
    def frequencies(self) -> tuple[np.ndarray, np.ndarray]:
        """fx and fy of the points in cycles an input pixel."""
        return self.kx / self.box, self.ky / self.box

    @cached_property
    def interpolation(self) -> np.ndarray:
        """``(rings, points)``: takes values on the whole-numbered rings to the points."""
        return hat_functions(np.arange(self.ring_count), self.radius)

    def transform(self, images: np.ndarray) -> np.ndarray:
        """The columns of ``rfft2`` that reach into the band, ``(n, side, columns)``."""
        half = transform_rows(images, images.shape[-1], self.columns)
        return scipy.fft.fft(half, axis=1, norm="forward", overwrite_x=True)

    def gather(self, transformed: np.ndarray) -> np.ndarray:
        """Spectra from the result of :meth:`transform`."""
        n, side, _ = transformed.shape
        flat = transformed.reshape(n, side * self.columns)
        return flat.take(self._places(side, self.ky), axis=1) * _centring(self, side)

    def spectra(self, images: np.ndarray) -> np.ndarray:
        """Spectra of images ``(n, side, side)``, on the input's grid or the working one."""
        return self.gather(self.transform(images))

    def images(self, spectra: np.ndarray, side: int | None = None) -> np.ndarray:
        """Float32 images ``(n, side, side)`` of spectra; on the working grid by default."""
        side = side or self.size
        values = spectra * _centring(self, side).conj()
        half = np.zeros((len(spectra), side * self.columns), np.complex64)
        half[:, self._places(side, self.ky)] = values
        axis = self.kx == 0
        half[:, self._places(side, -self.ky)[axis]] = values[:, axis].conj()
        half = half.reshape(-1, side, self.columns)
        half = scipy.fft.ifft(half, axis=1, overwrite_x=True)
        if self.columns > _FEW_COLUMNS:
            return scipy.fft.irfft(half, side, norm="forward")
        half[..., 0] /= 2  # The other columns stand for their mirror images too.
        rows = half.view(np.float32).reshape(-1, 2 * self.columns)
        return (rows @ (2 * _waves(side, side, self.columns).T)).reshape(-1, side, side)

    def shift_factors(self, shifts: np.ndarray) -> np.ndarray:
        """``(..., points)``: moves images by ``shifts``, ``(..., 2)`` as (x, y) in input pixels."""
        waves = -2 * np.pi / self.box * np.stack([self.kx, self.ky]).repeat(2, axis=1)
        phase = shifts.astype(np.float32) @ waves.astype(np.float32)
        # A sine is a cosine a quarter turn later, so one pass in place makes both parts.
        phase -= np.tile(np.array([0, np.pi / 2], np.float32), len(self))
        return np.cos(phase, out=phase).view(np.complex64)

    def _places(self, side: int, ky: np.ndarray) -> np.ndarray:
        return ky % side * self.columns + self.kx


@shared(keep=8)
def fourier_band(box: int, rings: float) -> FourierBand:
    """A shared :class:`FourierBand`."""
    return FourierBand(box, rings)


@shared(keep=16)
def _centring(band: FourierBand, side: int) -> np.ndarray:
    """``(points,)``: moves the origin from the corner to the pixel ``side // 2``."""
    return np.exp(2j * np.pi * (band.kx + band.ky) * (side // 2) / side).astype(np.complex64)


def transform_rows(images: np.ndarray, period: int, columns: int) -> np.ndarray:
    """The first columns of ``rfft(images, period)``, for float32 images ``(..., side, side)``."""
    if columns > _FEW_COLUMNS:
        return scipy.fft.rfft(images, period)[..., :columns]
    side = images.shape[-1]
    rows = images.astype(np.float32, copy=False).reshape(-1, side) @ _waves(side, period, columns)
    return rows.view(np.complex64).reshape(*images.shape[:-1], columns)


@shared(keep=8)
def _waves(side: int, period: int, columns: int) -> np.ndarray:
    """``(side, 2·columns)``: the real and imaginary parts of the discrete Fourier transform."""
    waves = np.exp(-2j * np.pi * np.outer(np.arange(side), np.arange(columns)) / period)
    return waves.astype(np.complex64).view(np.float32)


def moved(images: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Whole images ``(n, side, side)``, each moved by its (x, y) in pixels. They wrap around."""
    side = images.shape[-1]
    x, y = shifts.T[..., None, None]
    phase = x * scipy.fft.rfftfreq(side) + y * scipy.fft.fftfreq(side)[:, None]
    return scipy.fft.irfft2(scipy.fft.rfft2(images) * np.exp(-2j * np.pi * phase), (side, side))


def hat_functions(knots: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Float32 ``(knots, len(x))``: values at the knots, times this, interpolate linearly to x."""
    position = np.interp(x, knots, np.arange(len(knots))).astype(np.float32)
    return np.maximum(1 - np.abs(position - np.arange(len(knots), dtype=np.float32)[:, None]), 0)


def pixel_radii(side: int) -> np.ndarray:
    """``(side, side)``: each pixel's distance from the centre, as a share of the side."""
    return np.hypot(*(np.indices((side, side)) - side // 2)) / side


def power(spectra: np.ndarray) -> np.ndarray:
    """|spectra|², without the square root that ``abs`` would take."""
    return spectra.real**2 + spectra.imag**2
