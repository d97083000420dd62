"""Plain sums of each class's aligned members, over the whole box.

Picks that are aligned to a template come to resemble it, even if they are pure noise. So some of
each pick's Fourier points can be hidden while it is aligned, and summed apart. Only what a class
predicts of those points is real.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from aspire_ace.core.alignment.learning import Aligned
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand, hat_functions, power
from aspire_ace.core.noise.model import radial_samples
from aspire_ace.core.rows import Mapper, runs
from aspire_ace.core.sharing import shared

#: One in so many Fourier points of a pick is hidden.
HIDDEN = 5

#: A measurement counts as evidence if it is so many standard errors from what chance gives.
SURE = 3.0

_WEAK_CTF = 0.1  # Of its mean power.

_ANGLES = 224  # Picks are turned by multiples of a full turn over this.


def seen_part(images: WeightedSpectra) -> WeightedSpectra:
    """The images without their hidden points."""
    patterns = np.arange(images.values.shape[1]) % HIDDEN != np.arange(HIDDEN)[:, None]
    is_seen = patterns[(images.hashes * HIDDEN**2).astype(int) % HIDDEN]
    weights = images.weights * np.float32(1 - 1 / HIDDEN)
    return replace(images, values=images.values * is_seen, weights=weights)


@dataclass(frozen=True)
class PictureSums:
    """Each class's sums of ``WeightedSpectra``.

    :param values: ``(classes, points)``.
    :param weights: ``(classes, radial samples)``.
    :param counts: ``(classes,)``.
    """

    band: FourierBand
    values: np.ndarray
    weights: np.ndarray
    counts: np.ndarray

    def __add__(self, other: PictureSums) -> PictureSums:
        """The sums of two parts of the same picks."""
        values, weights = self.values + other.values, self.weights + other.weights
        return PictureSums(self.band, values, weights, self.counts)

    def images(self, denoised: np.ndarray) -> np.ndarray:
        """``(classes, size, size)``: the CTF-corrected means, in the units of ``band.images``.

        :param denoised: Likewise. They stand in where every CTF is weak, as at the lowest rings.
        """
        weights = self.weights @ hat_functions(radial_samples(self.band), self.band.radius)
        floor = _WEAK_CTF * weights.mean(axis=1, keepdims=True) + 1e-12
        conjugates = np.sqrt(np.where(self.band.radius, 2, 0.5), dtype=np.float32)
        sums = self.values / conjugates + floor * self.band.spectra(denoised)
        images = self.band.images(sums / (weights + floor))
        # A turned pick leaves some of the corners bare.
        covered = np.mean(_turned_pixels(self.band.size) >= 0, axis=0, dtype=np.float32)
        return images / np.maximum(covered, 0.5).reshape(self.band.size, -1)


def picture_sums(
    images: WeightedSpectra,
    aligned: list[Aligned],
    band: FourierBand,
    mapper: Mapper,
    turns: list[np.ndarray] | None = None,
) -> tuple[PictureSums, PictureSums]:
    """The sums of the seen points and of the hidden ones, at the poses that a sweep found.

    :param turns: The angle and hand of each class, which are undone too.
    """

    def sums(part: Aligned) -> tuple[np.ndarray, ...]:
        classes, angles, mirrored = part.poses.likeliest()
        if turns:
            angles = angles + np.where(mirrored, -1, 1) * turns[0][classes]
            mirrored = mirrored ^ turns[1][classes]
        members = (classes == np.arange(part.poses.count)[:, None]).astype(np.float32)
        moved = images.within(band)[part.rows].moved(part.shifts, band)
        seen = seen_part(moved).values
        hidden = moved.values - seen
        turned = (_turned_back(each, angles, mirrored, band) for each in (seen, hidden))
        return *(members @ each for each in (*turned, moved.weights)), members.sum(axis=1)

    columns = zip(*mapper(sums, aligned), strict=True)
    *pixels, weights, counts = (reduce(add, each) for each in columns)
    seen, hidden = (band.spectra(each.reshape(-1, band.size, band.size)) for each in pixels)
    return (
        PictureSums(band, seen, weights * np.float32(1 - 1 / HIDDEN), counts),
        PictureSums(band, hidden, weights / HIDDEN, counts),
    )


def resolved_rings(seen: PictureSums, hidden: PictureSums) -> np.ndarray:
    """``(classes,)``: the last ring from which on each class still predicts its hidden points.

    It is NaN for a class that predicts none of them.
    """
    band = seen.band
    rings = np.arange(2, band.rings - 1)
    # Sums over three rings step across a zero that all CTFs share.
    members = (np.abs(band.radius[:, None] - rings - 1) < 1.5).astype(np.float32)
    products = (seen.values * hidden.values.conj()).real @ members
    variance = (power(seen.values) * power(hidden.values)) @ members / 2
    count = np.cumprod(products > SURE * np.sqrt(variance), axis=1).sum(axis=1)
    return np.where(count > 0, rings[count - 1], np.nan)


def _turned_back(
    spectra: np.ndarray, angles: np.ndarray, mirrored: np.ndarray, band: FourierBand
) -> np.ndarray:
    """``(n, size²)``: the pixels of each image with its pose undone."""
    turns = np.rint(angles * _ANGLES / (2 * np.pi)).astype(int) % _ANGLES + _ANGLES * mirrored
    turned, fine = np.empty((len(spectra), band.size**2), np.float32), 2 * band.size
    for run in runs(len(spectra), (1 << 18) // fine**2):
        places = _turned_pixels(band.size)[turns[run]]
        inside = places >= 0
        places += fine**2 * np.arange(len(places), dtype=np.int32)[:, None]
        turned[run] = 2 * band.images(spectra[run], fine).take(places) * inside
    return turned


@shared(keep=2)
def _turned_pixels(size: int) -> np.ndarray:
    """``(2·angles, size²)``: where each pixel of a class lies in a pick that is twice as fine.

    The second half is for mirrored picks. A pixel that falls outside the pick has −1.
    """
    y, x = np.indices((size, size)).reshape(2, -1) - size // 2
    turns = np.exp(2j * np.pi * np.arange(_ANGLES) / _ANGLES).astype(np.complex64)[:, None]
    pixels = (x + 1j * y).astype(np.complex64)
    places = np.concatenate([turns * pixels, turns * pixels.conj()])
    column, row = (np.rint(2 * part).astype(np.int32) + size for part in (places.real, places.imag))
    inside = (np.minimum(column, row) >= 0) & (np.maximum(column, row) < 2 * size)
    return np.where(inside, row * 2 * size + column, -1)
