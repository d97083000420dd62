"""Flat molecules of Gaussian blobs, which can be turned, mirrored and moved exactly."""

from functools import cache

import numpy as np

from aspire_ace.core.basis.fourier import fourier_band
from aspire_ace.core.noise.model import WhitenedSpectra, radial_samples
from aspire_ace.core.views.subspace import Subspace
from aspire_ace.core.views.templates import Templates
from aspire_ace.core.views.weighted import WeightedSpectra

BOX, RADIUS = 32, 0.34
BAND = fourier_band(BOX, 10)

#: The centres of the blobs as x + iy in pixels. No molecule has a symmetry, and all weigh the same.
MOLECULES = np.array([[4, 4j, -4 - 1j, -1], [5, 2, -4, -3 + 4j], [-5j, 4j, 3 + 3j, -3 + 1j]])
SHARES = np.array([0.5, 0.3, 0.2])


def drawn(centres):
    """Images ``(..., box, box)`` of blobs at ``(..., blobs)``."""
    y, x = np.indices((BOX, BOX)) - BOX // 2
    squares = np.abs(x + 1j * y - np.asarray(centres)[..., None, None]) ** 2
    return np.exp(-squares / (2 * 1.7**2)).sum(axis=-3)


def posed(kinds, angles=0.0, mirrored=False, shifts=(0.0, 0.0)):
    """Molecules mirrored in y, turned from +x towards +y, and put where +shift centres them."""
    centres = MOLECULES[kinds]
    centres = np.where(np.asarray(mirrored)[..., None], centres.conj(), centres)
    offsets = np.asarray(shifts) @ [1, 1j]
    return drawn(centres * np.exp(1j * np.asarray(angles))[..., None] - offsets[..., None])


def transfer(radius, strength):
    """``(n, radii)``: like a CTF it changes sign, at a ring that differs between images."""
    phase = np.linspace(0.9, 1.3, len(strength))[:, None] * np.pi / 2 * radius**2 / 7**2
    return (np.asarray(strength)[:, None] * np.cos(phase)).astype(np.float32)


def filtered(images, strength):
    """Images ``(n, ..., box, box)`` as they are recorded, by NumPy's transform."""
    steps = np.fft.fftfreq(BOX, 1 / BOX)
    radius = np.hypot(steps, steps[:, None]).ravel()
    gains = transfer(radius, strength) * (radius < BAND.rings)
    gains = gains.reshape(len(gains), *[1] * (images.ndim - 3), BOX, BOX)
    return np.fft.ifft2(np.fft.fft2(images) * gains).real


def weighted(recorded, strength):
    ring_power = transfer(radial_samples(BAND), strength) ** 2
    whitened = WhitenedSpectra(BAND.spectra(recorded), transfer(BAND.radius, strength), ring_power)
    return WeightedSpectra.of(whitened, BAND)


@cache
def disk(high_pass=0.0):
    return Subspace.of_disk(BAND, RADIUS, BAND.rings, 12, high_pass)


def coefs_of(images):
    """``(orders, n, rank)`` in the disk, by least squares."""
    space = disk()
    gram = space.gram(np.ones(len(radial_samples(BAND)))).astype(float)
    x = space.project(BAND.spectra(images) * np.sqrt(np.where(BAND.radius, 2, 0.5), dtype="f4"))
    return np.ascontiguousarray(x @ np.linalg.pinv(gram, 1e-4), np.complex64)


def images_of(coefs):
    return BAND.images(disk().spectra(coefs), BOX) / np.sqrt(2)


@cache
def templates():
    space = disk()
    noise_alone = np.tile(np.eye(space.rank, dtype=np.float32), (space.orders, 1, 1))
    return Templates(space, coefs_of(drawn(MOLECULES)), SHARES, noise_alone)


def picks(n, strength, *, kinds=None, contrast=1.0, shifts=(0.0, 0.0), seed=0):
    """Clean images in random poses, and their recordings in white noise of variance 1."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(len(SHARES), n, p=SHARES) if kinds is None else kinds
    clean = posed(kinds, rng.uniform(0, 2 * np.pi, n), rng.random(n) < 0.5, shifts)
    signal = np.reshape(contrast, (-1, 1, 1)) * filtered(clean, np.full(n, strength))
    return clean, signal + rng.standard_normal(clean.shape)


def every_pose(recorded, strength, shifts, angles):
    """s and e as sums over pixels, and the clean templates.

    The axes are image, shift, handed class and angle; the templates lack the first.
    """
    shift, mirrored, kind, angle = np.indices((len(shifts), 2, len(SHARES), angles))
    clean = posed(kind, 2 * np.pi * angle / angles, mirrored, shifts[shift])
    clean = clean.reshape(len(shifts), -1, angles, BOX, BOX)
    once = filtered(recorded, strength)
    s = np.tensordot(once, clean, ([1, 2], [3, 4]))
    e = np.sum(filtered(clean[None, :1, :, :1], strength) ** 2, axis=(-2, -1))
    return s, e, clean


def distance(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)
