"""A first look at a few whole images: where the noise is, and which band holds the signal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from aspire_ace.core.basis.fourier import pixel_radii, power
from aspire_ace.core.dataset import Dataset
from aspire_ace.core.noise.background import find_background
from aspire_ace.core.rows import Rows

_MIDDLE = 0.35
_SMALLEST_BAND = 12  # Rings.

# A Wiener filter passes about the signal-to-noise ratio, so past this it returns next to nothing.
_WEAKEST_SIGNAL = 0.03

# Rings with less of the noise than this were filtered away, and say nothing of the gain.
_FILTERED_OUT = 1e-2


@dataclass(frozen=True)
class RingSpectra(Rows):
    """Spectra of single images, each for an image of variance 1. All arrays are ``(n, ...)``.

    :param variance: Of each image; NaN where it is not finite or is constant.
    :param rim: ``(n, rings)``, the ring power of the background.
    :param middle: ``(n, rings)``, the same where the particle is.
    """

    variance: np.ndarray
    rim: np.ndarray
    middle: np.ndarray


@dataclass(frozen=True, eq=False)
class Survey:
    """What the sampled images agree on. Spectra are ``(rings,)`` and run into the corners.

    :param background: The inner and outer radius of the background, as shares of the box.
    :param noise_power: Of the background, in the images' units.
    :param particle_power: Of the middle of the box.
    :param signal_rings: The band beyond which there is no signal to speak of.
    :param gain_rings: The first and last ring on which to measure an image's noise level.
    :param gain_is_noise: Whether those rings are free of signal.
    :param noise_variance: Of a pixel of the background.
    """

    background: tuple[float, float]
    noise_power: np.ndarray
    particle_power: np.ndarray
    signal_rings: float
    gain_rings: tuple[int, int]
    gain_is_noise: bool
    noise_variance: float

    @cached_property
    def unit(self) -> float:
        """The pixel value that counts as 1, so that float32 is safe for input of any scale."""
        return float(np.sqrt(np.median(self.noise_power)))


def is_valid(images: np.ndarray) -> np.ndarray:
    """``(n,)``: whether each image is finite and not constant."""
    low, high = images.min(axis=(1, 2)), images.max(axis=(1, 2))
    return np.isfinite(low) & np.isfinite(high) & (high > low)


def read_background(dataset: Dataset) -> tuple[float, float]:
    """The radii between which these few images show background."""
    images = dataset.images.read()
    return find_background(images[is_valid(images)])


def ring_numbers(side: int) -> np.ndarray:
    """The nearest ring of each entry of ``rfft2``, ``(side, side // 2 + 1)``."""
    ky, kx = np.fft.fftfreq(side, 1 / side), np.fft.rfftfreq(side, 1 / side)
    return np.rint(np.hypot(ky[:, None], kx)).astype(int)


def ring_spectra(dataset: Dataset, background: tuple[float, float]) -> RingSpectra:
    """The spectra of the rim and of the middle of a few images."""
    images, box = dataset.images.read(), dataset.box
    radii = pixel_radii(box)
    inner, outer = background
    # Soft edges keep strong low frequencies from leaking over the weak high ones.
    to_edge = np.minimum(np.arange(box) + 0.5, box - 0.5 - np.arange(box)) / box
    rim = _ramp((radii - inner) / 0.05) * _ramp((outer - radii) / 0.03)
    rim *= np.outer(_ramp(to_edge / 0.04), _ramp(to_edge / 0.04))
    middle = _ramp((min(_MIDDLE + 0.05, inner) - radii) / 0.15)

    rings = ring_numbers(box).ravel()
    counts = np.bincount(rings)
    valid = is_valid(images)
    variance = np.full(len(images), np.nan)
    spectra = np.zeros((2, len(images), len(counts)))
    windows = np.stack([w / np.sqrt(np.sum(w**2)) for w in (rim, middle)]).astype(np.float32)
    for index in np.flatnonzero(valid):
        image = images[index].astype(float)
        image -= np.vdot(rim, image) / rim.sum()
        variance[index] = np.vdot(image, image) / image.size
        unit = (image / np.sqrt(variance[index])).astype(np.float32)
        for spectrum, values in zip(spectra, power(scipy.fft.rfft2(unit * windows)), strict=True):
            spectrum[index] = np.bincount(rings, values.ravel()) / counts
    return RingSpectra(variance, spectra[0], spectra[1])


def summarize(sample: RingSpectra, box: int, background: tuple[float, float]) -> Survey:
    """Pool some valid images, and choose the bands."""
    rim, middle, unit = sample.rim, sample.middle, np.median(sample.variance)
    noise, particle = rim.mean(axis=0), middle.mean(axis=0)
    floor = 1e-6 * particle.max()

    # Smoothing over a few rings steps across the zeros of a lone CTF.
    width = max(3, box // 32) | 1
    excess = uniform_filter1d((middle - rim) / np.maximum(noise, floor), width, axis=1)
    level, error = excess.mean(axis=0), excess.std(axis=0) / np.sqrt(len(excess))
    alive = particle > _FILTERED_OUT * np.median(particle[1 : max(4, box // 8)])
    last_alive = int(np.flatnonzero(alive).max())
    strong = (level > np.maximum(_WEAKEST_SIGNAL, 3.5 * error)) & (particle > 100 * floor)
    last_strong = np.flatnonzero(strong[: box // 2]).max(initial=0)
    signal_rings = min(box / 2, max(_SMALLEST_BAND, 4 * np.ceil((1.1 * last_strong + 1) / 4)))

    first_gain = int(0.6 * min(last_alive, box // 2))
    weights = np.arange(first_gain, last_alive + 1) + 1
    gain_is_noise = np.average(level[first_gain : last_alive + 1], weights=weights) < 0.15
    return Survey(
        background=background,
        noise_power=unit * np.maximum(noise, floor),
        particle_power=unit * particle,
        signal_rings=float(signal_rings),
        gain_rings=(first_gain, last_alive),
        gain_is_noise=bool(gain_is_noise),
        noise_variance=float(unit * noise[ring_numbers(box)].mean()),
    )


def _ramp(t: np.ndarray) -> np.ndarray:
    """0 below 0, 1 above 1, and smooth between."""
    return np.sin(np.pi / 2 * np.clip(t, 0, 1)) ** 2
