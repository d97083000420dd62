"""Whether the images hold a particle, and how far it reaches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from aspire_ace.core.basis.fourier import FourierBand, pixel_radii
from aspire_ace.core.noise.model import WhitenedSpectra

_SMALLEST_RADIUS, _LARGEST_RADIUS = 0.1, 0.48  # Shares of the box.
_RADIUS_STEP = 0.02
_EDGE_SHARE = 0.2  # Of the mean particle's density. Picks that are merely off centre show less.
_BLUR_RINGS = 14  # Particles stand out best against the noise in about this band.


@dataclass(frozen=True)
class Extent:
    """The reach of the particle in the box.

    :param radius: Of a mask that holds the particle, as a share of the box.
    :param has_signal: Whether the middle of the box is any stronger than its rim.
    :param fills_box: Whether its signal is still falling at the edge of the box.
    :param is_blank: Whether there are enough images to say that they hold nothing but noise.
    """

    radius: float
    has_signal: bool
    fills_box: bool = False
    is_blank: bool = False


def energy_profiles(whitened: WhitenedSpectra, band: FourierBand) -> np.ndarray:
    """``(n, radii)``: the mean square of each blurred, phase-flipped image at each radius."""
    blur = np.exp(-0.5 * (band.radius / _BLUR_RINGS) ** 2).astype(np.float32)
    # The lowest rings say more of the background's slopes than of the particle.
    blur *= np.minimum(band.radius / 3, 1)
    images = band.images(whitened.values * (np.sign(whitened.transfer) * blur))
    return _by_radius(images**2)


def mean_profile(sums: np.ndarray, band: FourierBand) -> np.ndarray:
    """``(radii,)``: the density of the mean particle, from :func:`mean_sums`."""
    return _by_radius(
        band.images((sums[:1] / (sums[1] + 1e-3 * sums[1].max())).astype(np.complex64))
    )[0]


def _by_radius(images: np.ndarray) -> np.ndarray:
    size = images.shape[-1]
    rings = np.rint(size * pixel_radii(size)).ravel()
    members = (rings[:, None] == np.arange(size // 2 + 1)).astype(np.float32)
    return images.reshape(len(images), -1) @ (members / members.sum(axis=0))


def find_extent(profiles: np.ndarray, density: np.ndarray) -> Extent:
    """From the :func:`energy_profiles` of inliers, and their :func:`mean_profile`."""
    radii = np.linspace(0, 0.5, profiles.shape[1])
    smooth = gaussian_filter1d(profiles.astype(float), 0.02 / radii[1], axis=1, mode="nearest")
    # Neighbours raise the rim, so the quieter outer radii give the level of the background.
    outer = np.flatnonzero(radii > 0.33)
    quiet = outer[np.argsort(smooth[:, outer].mean(axis=0))[: len(outer) // 2 + 1]]
    excess = smooth[:, : quiet.min()] - smooth[:, quiet].mean(axis=1, keepdims=True)
    mean, error = excess.mean(axis=0), excess.std(axis=0) / np.sqrt(len(excess))
    energy = mean * radii[: len(mean)]
    inside = np.flatnonzero((energy > 0.1 * energy.max()) & (mean > 4 * error))
    if not len(inside):
        return Extent(_LARGEST_RADIUS, has_signal=bool((mean > 5 * error).any()))
    # Close neighbours form a ring around the particle, with a gap that both profiles show.
    density = (density - density[quiet].mean())[: len(mean)]
    density *= np.sign(density[np.argmax(np.abs(density))])
    gaps = np.flatnonzero(
        (density <= 0) & (energy <= 0) & (radii[: len(mean)] > radii[density.argmax()])
    )
    if len(gaps) and inside[0] < gaps[0] < inside[-1]:
        inside = gaps[:1]
    radius = _RADIUS_STEP * np.ceil(1.05 * radii[inside[-1]] / _RADIUS_STEP)
    edge = np.interp(0.44, radii, smooth.mean(axis=0)) - smooth[:, -1].mean()
    reaches_edge = bool(edge > _EDGE_SHARE / 2 * mean.max())
    return Extent(clip_radius(radius), bool((mean > 5 * error).any()), reaches_edge)


def mean_sums(whitened: WhitenedSpectra) -> np.ndarray:
    """``(2, points)``: Σ H·y and Σ H², whose ratio is the spectrum of the mean particle."""
    transfer = whitened.transfer
    return np.stack([(transfer * whitened.values.real).sum(axis=0), (transfer**2).sum(axis=0)])


def mean_fills_box(sums: np.ndarray, band: FourierBand) -> bool:
    """Whether the mean particle is still falling at the edge of the box, from :func:`mean_sums`.

    Neighbours can make the energy fall there too, and uneven ice the mean, but hardly both.
    """
    image = band.images((sums[:1] / (sums[1] + 1e-3 * sums[1].max())).astype(np.complex64))[0]
    radii = pixel_radii(band.size)
    inside, near, edge = (
        image[(low <= radii) & (radii < high)].mean()
        for low, high in ((0, 0.35), (0.38, 0.45), (0.47, 0.55))
    )
    return bool((near - edge) * (inside - edge) > _EDGE_SHARE * (inside - edge) ** 2)


def mean_is_noise(sums: np.ndarray, band: FourierBand) -> bool:
    """Whether no ring of the mean particle stands out from its error, from :func:`mean_sums`."""
    signal, weight = sums @ band.interpolation[1:].T
    return bool(np.all(signal**2 < 5**2 * weight / 2 + 1e-12))


def clip_radius(radius: float) -> float:
    """The nearest radius, as a share of the box, that a mask can have."""
    return float(np.clip(radius, _SMALLEST_RADIUS, _LARGEST_RADIUS))
