"""Whether the images hold a particle, and how far it reaches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import chdtrc, ndtr, stdtr

from aspire_ace.core.basis.fourier import FourierBand, pixel_radii, power
from aspire_ace.core.noise.model import WhitenedSpectra
from aspire_ace.core.rows import Rows

_SMALLEST_RADIUS, _LARGEST_RADIUS = 0.1, 0.48  # Shares of the box.
_RADIUS_STEP = 0.02
_EDGE_SHARE = 0.2  # Of the mean particle's density. Picks that are merely off centre show less.
_CORNER_SHARE = 1 / 3  # Of that density. A halo that ends in the corners shows less.
#: The inside, the outer part of a disk that fills the box, near the edge, on it, and the corners.
_ZONES = ((0, 0.35), (0.25, 0.5), (0.38, 0.45), (0.47, 0.55), (0.58, 1))
_SURE = 5.0  # Standard errors.
_HINT = 30  # Over the square of the number of picks, a probability: 3% for 32 picks.
_LOW_RINGS = 4  # They hold most of a mean particle.
_BLUR_RINGS = 14  # Particles stand out best against the noise in about this band.


@dataclass(frozen=True)
class Extent:
    """The reach of the particle in the box.

    :param radius: Of a mask that holds the particle, as a share of the box.
    :param has_signal: Whether the picks show a particle.
    :param fills_box: Whether it reaches into the rim of the box.
    :param is_blank: Whether the images hold not even a hint of one.
    :param sign: Of protein in the clean images, where it fills the box. Otherwise it is 0, and the
        mean image shows the sign against its rim.
    """

    radius: float
    has_signal: bool
    fills_box: bool = False
    is_blank: bool = False
    sign: int = 0


@dataclass(frozen=True)
class ShapeSums(Rows):
    """What some inliers show of the particle's reach.

    :param energies: ``(n, radii)``, the mean square of each blurred, phase-flipped image.
    :param rings: ``(n, rings)``, Σ H·y over each ring but the first, whose mean is 0 for noise.
    :param sums: ``(batches, 3, points)``: Σ H·y, Σ H² and Σ H. The ratio of the first two is the
        spectrum of the mean particle.
    """

    energies: np.ndarray
    rings: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, whitened: WhitenedSpectra, band: FourierBand) -> ShapeSums:
        transfer = whitened.transfer
        blur = np.exp(-0.5 * (band.radius / _BLUR_RINGS) ** 2).astype(np.float32)
        # The lowest rings say more of the background's slopes than of the particle.
        blur *= np.minimum(band.radius / 3, 1)
        images = band.images(whitened.values * (np.sign(transfer) * blur))
        weighted = transfer * whitened.values.real
        members = np.rint(band.radius)[:, None] == np.arange(1, min(band.rings, _BLUR_RINGS))
        sums = np.stack([each.sum(axis=0) for each in (weighted, transfer**2, transfer)])
        return cls(_by_radius(images**2), weighted @ members.astype(np.float32), sums[None])


def find_extent(shape: ShapeSums, band: FourierBand) -> Extent:
    """From the sums of a sample. Protein is taken to be white where the box holds no solvent."""
    weighted, weights, transfer = shape.sums.sum(axis=0)
    weights = weights + 1e-3 * weights.max()
    mean = band.images((weighted / weights)[None].astype(np.complex64))
    radius, excess = _reach(shape.energies, _by_radius(mean)[0])
    if sign := _sign_if_filled(mean[0], weights, band, np.sign(transfer[1])):
        return Extent(_LARGEST_RADIUS, has_signal=True, fills_box=True, sign=1 if sign > 0 else -1)
    # A faint particle must not be lost, so a mere hint of one is enough, above all in a few picks.
    chance = min(_chance_of_mean(shape.rings), shape.energies.shape[1] * ndtr(-excess))
    return Extent(radius, excess > _SURE, is_blank=bool(chance > _HINT / len(shape.rings) ** 2))


def clip_radius(radius: float) -> float:
    """The nearest radius, as a share of the box, that a mask can have."""
    return float(np.clip(radius, _SMALLEST_RADIUS, _LARGEST_RADIUS))


def _by_radius(images: np.ndarray) -> np.ndarray:
    size = images.shape[-1]
    rings = np.rint(size * pixel_radii(size)).ravel()
    members = (rings[:, None] == np.arange(size // 2 + 1)).astype(np.float32)
    return images.reshape(len(images), size**2) @ (members / members.sum(axis=0))


def _reach(profiles: np.ndarray, density: np.ndarray) -> tuple[float, float]:
    """The radius, and by how many standard errors the middle is stronger than the rim.

    :param density: ``(radii,)``, of the mean particle.
    """
    radii = np.linspace(0, 0.5, profiles.shape[1])
    smooth = gaussian_filter1d(profiles.astype(float), 0.02 / radii[1], axis=1, mode="nearest")
    # Neighbours raise the rim, so the quieter outer radii give the level of the background.
    outer = np.flatnonzero(radii > 0.33)
    quiet = outer[np.argsort(smooth[:, outer].mean(axis=0))[: len(outer) // 2 + 1]]
    excess = smooth[:, : quiet.min()] - smooth[:, quiet].mean(axis=1, keepdims=True)
    mean, error = excess.mean(axis=0), excess.std(axis=0) / np.sqrt(len(excess))
    energy = mean * radii[: len(mean)]
    inside = np.flatnonzero((energy > 0.1 * energy.max()) & (mean > 4 * error))
    deviations = float(np.max(mean / (error + 1e-30)))
    if not len(inside):
        return _LARGEST_RADIUS, deviations
    # Close neighbours form a ring around the particle, with a gap that both profiles show.
    density = (density - density[quiet].mean())[: len(mean)]
    density *= np.sign(density[np.argmax(np.abs(density))])
    is_past_peak = radii[: len(mean)] > radii[density.argmax()]
    gaps = np.flatnonzero((density <= 0) & (energy <= 0) & is_past_peak)
    if len(gaps) and inside[0] < gaps[0] < inside[-1]:
        inside = gaps[:1]
    radius = _RADIUS_STEP * np.ceil(1.05 * radii[inside[-1]] / _RADIUS_STEP)
    return clip_radius(radius), deviations


def _sign_if_filled(mean: np.ndarray, weights: np.ndarray, band: FourierBand, white: float) -> int:
    """The sign of protein if the mean particle reaches the edge of the box, and else 0.

    :param weights: ``(points,)``, the precision of its spectrum.
    :param white: The sign of a clean image whose pick is white.
    """
    radii = pixel_radii(band.size)
    zones = np.array([(low <= radii) & (radii < high) for low, high in _ZONES], np.float32)
    zones /= zones.sum(axis=(1, 2), keepdims=True)
    inside, shell, near, edge, corners = np.tensordot(zones, mean)
    steps = np.array([near - edge, edge - corners])
    errors = np.sqrt(2 * power(band.spectra(zones[2:4] - zones[3:])) @ (1 / weights))
    # As shares of the particle's density, and positive where they carry on its fall.
    sure_steps = steps * (np.abs(steps) > _SURE * errors) * np.sign(inside - edge)
    to_edge, to_corners = sure_steps / np.ptp(_by_radius(mean[None])[0, 1:])
    falls = to_edge > _EDGE_SHARE / 2 and abs(near - edge) > _EDGE_SHARE * abs(inside - edge)
    if not falls and abs(to_corners) < _CORNER_SHARE:
        return 0
    # The hollow of a white particle that overflows its box looks just like a dark particle.
    steepens = to_corners > max(to_edge, _EDGE_SHARE) and (inside - near) * steps[1] > 0
    return int(white if steepens else np.sign(shell - corners))


def _chance_of_mean(rings: np.ndarray) -> float:
    """How often noise alone has a mean as strong as that of ``ShapeSums.rings``.

    It is the lesser of two tests: on the strongest ring, and on the lowest rings together.
    """
    n, count = rings.shape
    # The chances of a strong mean are far too small for single precision.
    t = rings.mean(axis=0, dtype=float) / (rings.std(axis=0, ddof=1) + 1e-30) * np.sqrt(n)
    chances = np.maximum(2 * stdtr(n - 1, -np.abs(t)), 1e-300)
    lowest = chances[:_LOW_RINGS]
    return float(min(count * chances.min(), chdtrc(2 * len(lowest), -2 * np.log(lowest).sum())))
