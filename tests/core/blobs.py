"""Flat molecules of Gaussian blobs, which can be turned, mirrored and moved exactly."""

from functools import cache

import numpy as np

from aspire_ace.core.alignment.learning import Sample, align
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import fourier_band
from aspire_ace.core.classes.pictures import seen_part
from aspire_ace.core.noise.model import WhitenedSpectra, radial_samples

BOX, RADIUS = 32, 0.34
BAND = fourier_band(BOX, 10)

#: The centres of the blobs as x + iy in pixels. No molecule has a symmetry, and all weigh the same.
MOLECULES = np.array([[4, 4j, -4 - 1j, -1], [5, 2, -4, -3 + 4j], [-5j, 4j, 3 + 3j, -3 + 1j]])
SHARES = np.array([0.5, 0.3, 0.2])
UNUSED = 10
CTF = np.arccos(0.1)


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


def transfer(radius, strength, lead=0.0):
    """``(n, radii)``: like a CTF it changes sign, at a ring that differs between images.

    With a ``lead`` of ``CTF`` it also passes the lowest rings weakly.
    """
    phase = np.linspace(0.9, 1.3, len(strength))[:, None] * np.pi / 2 * radius**2 / 7**2
    return (np.asarray(strength)[:, None] * np.cos(phase - lead)).astype(np.float32)


def filtered(images, strength, lead=0.0):
    """Images ``(n, ..., box, box)`` as they are recorded, by NumPy's transform."""
    steps = np.fft.fftfreq(BOX, 1 / BOX)
    radius = np.hypot(steps, steps[:, None]).ravel()
    gains = transfer(radius, strength, lead) * (radius < BAND.rings)
    gains = gains.reshape(len(gains), *[1] * (images.ndim - 3), BOX, BOX)
    return np.fft.ifft2(np.fft.fft2(images) * gains).real


def weighted(recorded, strength, lead=0.0):
    gains, on_rings = (
        transfer(radii, strength, lead) for radii in (BAND.radius, radial_samples(BAND))
    )
    return WeightedSpectra.of(WhitenedSpectra(BAND.spectra(recorded), gains, on_rings**2), BAND)


@cache
def disk(high_pass=0.0):
    return Subspace.of_disk(BAND, RADIUS, Detail(BAND.rings * RADIUS, 12, 12), high_pass)


def coefs_of(images):
    """``(orders, n, rank)`` in the disk, by least squares."""
    space = disk()
    gram = space.gram(np.ones(len(radial_samples(BAND)))).astype(float)
    x = space.project(BAND.spectra(images) * np.sqrt(np.where(BAND.radius, 2, 0.5), dtype="f4"))
    return np.ascontiguousarray(x @ np.linalg.pinv(gram, 1e-4), np.complex64)


def images_of(coefs):
    return BAND.images(disk().spectra(coefs), BOX) / np.sqrt(2)


@cache
def covariance():
    """An S that is far from the identity, and is not diagonal."""
    rank = disk().rank
    factors = np.random.default_rng(0).normal(0, 0.5, (disk().orders, rank, 2))
    return (np.eye(rank) + factors @ factors.swapaxes(1, 2)).astype(np.float32)


@cache
def templates():
    """The three molecules, and classes of no probability that leave room for every match."""
    coefs = np.pad(coefs_of(drawn(MOLECULES)), ((0, 0), (0, UNUSED), (0, 0)))
    return Templates(disk(), coefs, np.append(SHARES, np.zeros(UNUSED)), covariance())


def picks(n, strength, *, kinds=None, contrast=1.0, shifts=(0.0, 0.0), seed=0):
    """Clean images in random poses, and their recordings in white noise of variance 1."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(len(SHARES), n, p=SHARES) if kinds is None else kinds
    clean = posed(kinds, rng.uniform(0, 2 * np.pi, n), rng.random(n) < 0.5, shifts)
    signal = np.reshape(contrast, (-1, 1, 1)) * filtered(clean, np.full(n, strength))
    return clean, signal + rng.standard_normal(clean.shape)


def every_pose(recorded, strength, angles):
    """s = ⟨y, H·f⟩ and e = ⟨H·t, H·f⟩ as sums over pixels, with f = S⁻¹·t; and the clean t.

    The axes are image, handed class and angle; t lacks the first.
    """
    mirrored, kind, angle = np.indices((2, len(SHARES), angles)).reshape(3, -1)
    coefs = coefs_of(drawn(MOLECULES))
    phases = np.exp(2j * np.pi * np.outer(np.arange(len(coefs)), angle) / angles)[..., None]

    def placed(own):
        turned = np.where(mirrored[:, None], own[:, kind].conj(), own[:, kind]) * phases
        return images_of(turned).reshape(-1, angles, BOX, BOX)

    t, f = placed(coefs), placed(np.linalg.solve(covariance(), coefs.swapaxes(1, 2)).swapaxes(1, 2))
    s = np.tensordot(filtered(recorded, strength), f, ([1, 2], [2, 3]))
    seen_t, seen_f = (filtered(each[None, :, :1], strength) for each in (t, f))
    return s, np.sum(seen_t * seen_f, axis=(-2, -1)), t


def aligned(clean, strength, templates=None, seed=0):
    """Centred images through a CTF and in noise, aligned without their hidden points."""
    strength = np.full(len(clean), strength)
    noise = np.random.default_rng(seed).standard_normal(clean.shape)
    images = weighted(filtered(clean, strength, CTF) + noise, strength, CTF)
    coefs = coefs_of(drawn(MOLECULES) if templates is None else templates)
    count = coefs.shape[1]
    sample = Sample(
        seen_part(images), np.zeros((len(clean), 2), "f4"), ShiftPrior(RADIUS * BOX, 0.1)
    )
    classes = Templates(disk(), coefs, np.full(count, 1 / count))
    return images, align(classes, sample, np.arange(len(clean)))


def distance(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)
