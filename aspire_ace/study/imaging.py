"""The steps that take clean projections to extracted particles, a batch at a time."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import Transfer
from aspire_ace.study.conditions import Specimen
from aspire_ace.study.views import Views

NOISES = ("white", "coloured")
_PIXELS_PER_BATCH = 2**20


def batches(n: int, box: int) -> Iterator[np.ndarray]:
    """The rows 0 to n, in runs that are quick to transform."""
    step = max(1, _PIXELS_PER_BATCH // box**2)
    return (np.arange(start, min(start + step, n)) for start in range(0, n, step))


def frequencies(box: int) -> tuple[np.ndarray, np.ndarray]:
    """``fx`` and ``fy`` in cycles a pixel, each in the shape of ``rfft2``'s result."""
    fx, fy = np.meshgrid(fft.rfftfreq(box), fft.fftfreq(box))
    return fx, fy


def ctf_grid(ctf: Transfer, box: int) -> np.ndarray:
    """Each CTF in the shape of ``rfft2``'s result."""
    fx, fy = frequencies(box)
    return ctf.evaluate(fx.ravel(), fy.ravel()).reshape(-1, *fx.shape)


def filtered(images: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The images with their ``rfft2`` multiplied by ``gain``."""
    return fft.irfft2(fft.rfft2(images) * gain, images.shape[-2:])


def shift_gain(shifts: np.ndarray, box: int) -> np.ndarray:
    """The filters that move images by −shift, for shifts ``(n, 2)`` as (x, y) in pixels."""
    along_x = np.exp(2j * np.pi * shifts[:, :1] * fft.rfftfreq(box)).astype(np.complex64)
    along_y = np.exp(2j * np.pi * shifts[:, 1:] * fft.fftfreq(box)).astype(np.complex64)
    return along_x[:, None, :] * along_y[:, :, None]


def observed(clean: np.ndarray, ctf: Transfer, shifts: np.ndarray | None = None) -> np.ndarray:
    """Clean images ``(n, box, box)`` through their CTFs, and moved by −shift."""
    box = clean.shape[-1]
    gain = ctf_grid(ctf, box)
    if shifts is not None and shifts.any():
        gain = gain * shift_gain(shifts, box)
    return filtered(clean, gain)


def noise_power(noise: str, box: int, frequency: np.ndarray) -> np.ndarray:
    """The power of noise of variance 1, at frequencies in cycles a pixel.

    The paper's coloured noise has power 1/√(k² + 1), with k in steps of two Fourier rings of its
    box of 256. Counting in rings keeps that shape across a particle's frequencies at any box.
    """
    if noise == "white":
        return np.ones(frequency.shape, np.float32)
    k = box * fft.fftfreq(box) / 2
    mean = np.mean(1 / np.sqrt(k**2 + k[:, None] ** 2 + 1))
    return (1 / np.sqrt((box * frequency / 2) ** 2 + 1) / mean).astype(np.float32)


def noise_spectrum(noise: str, box: int) -> np.ndarray:
    """:func:`noise_power` in the shape of ``rfft2``'s result."""
    return noise_power(noise, box, np.hypot(*frequencies(box)))


def add_noise(images: np.ndarray, noise: str, variance: float, rng: np.random.Generator) -> None:
    """Add Gaussian noise, white or coloured, in place."""
    n, box, _ = images.shape
    colour = np.sqrt(noise_spectrum(noise, box))
    for rows in batches(n, box):
        white = variance**0.5 * rng.standard_normal((len(rows), box, box), np.float32)
        images[rows] += white if noise == "white" else filtered(white, colour)


def ice_spectrum(box: int, pixel_size: float) -> np.ndarray:
    """The power of the structural background before the CTF, which is 1 at 30 Å.

    Its shape follows the spectrum of real picks: a gentle fall, and blotches of 50 Å and more.
    """

    def power(k: np.ndarray | float) -> np.ndarray | float:
        return 1 / (1 + (25 * k) ** 2) + 1500 / (1 + (75 * k) ** 2) ** 3.5

    k = np.hypot(*frequencies(box)) / pixel_size
    return np.asarray(power(k) / power(1 / 30), np.float32)


def surroundings(
    specimen: Specimen,
    views: Views,
    box: int,
    *,
    ctf: Ctf,
    shifts: np.ndarray,
    ice_variance: np.ndarray,
    neighbour_contrast: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Ice and neighbours through the CTF, ``(n, box, box)``.

    They are laid on a larger canvas and cut out, so that they do not wrap around the box.
    """
    n, side = len(ctf), fft.next_fast_len(3 * box // 2, real=True)
    canvas = np.zeros((n, side, side), np.float32)
    for row, count in enumerate(rng.poisson(specimen.neighbours, n)):
        # Evenly spread bearings keep the neighbours from lying on one another.
        bearings = 2 * np.pi * (rng.random() + np.arange(count) / max(count, 1))
        distances = box * (specimen.neighbour_distance + rng.uniform(0, 0.25, count))
        places = np.stack([np.cos(bearings), np.sin(bearings)], axis=1) * distances[:, None]
        corners = np.rint(places - shifts[row] + (side - box) // 2).astype(int)
        others = views.at(rng.integers(len(views), size=count), box)
        for other, (x, y) in zip(others, corners, strict=True):
            window = canvas[row, max(y, 0) : max(y + box, 0), max(x, 0) : max(x + box, 0)]
            part = other[max(-y, 0) :, max(-x, 0) :][: window.shape[0], : window.shape[1]]
            window += neighbour_contrast[row] * part
    if specimen.ice:
        white = rng.standard_normal((n, side, side), np.float32)
        ice = filtered(white, np.sqrt(ice_spectrum(side, ctf.pixel_size[0])))
        canvas += np.sqrt(ice_variance)[:, None, None] * ice
    middle = slice((side - box) // 2, (side - box) // 2 + box)
    return observed(canvas, ctf)[:, middle, middle]


def add_streaks(
    images: np.ndarray, overhang: np.ndarray, noise_std: float, rng: np.random.Generator
) -> None:
    """Repeat the micrograph's last pixels wherever a box overhangs its edge, in place.

    RELION repeats them before it bins. At a binning of 4 a streak is then averaged along one axis
    only, and has four times the variance of the noise around it.
    """
    box = images.shape[-1]
    for row, axis in np.argwhere(overhang):
        width = overhang[row, axis]
        lines = (images[row].T if axis == 0 else images[row])[:: 1 if width < 0 else -1]
        lines[: abs(width)] = lines[abs(width)] + rng.normal(0, np.sqrt(3) * noise_std, box)


def without_ramp(images: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Each image less the plane that fits it beyond ``radius`` boxes, and its deviation there."""
    box = images.shape[-1]
    y, x = np.indices((box, box)).reshape(2, -1) - box // 2
    outside = np.hypot(x, y) > radius * box
    planes = np.stack([np.ones_like(x), x, y]).astype(np.float32)
    flat = images.reshape(len(images), -1)
    flat = flat - flat[:, outside] @ np.linalg.pinv(planes[:, outside]) @ planes
    return flat.reshape(images.shape), flat[:, outside].std(axis=1)


def template_scale(
    images: np.ndarray, templates: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """The least-squares scale of each template in its image, with weights on their ``rfft2``."""
    weighted = templates if weights is None else filtered(templates, weights)
    return (images * weighted).sum(axis=(1, 2)) / (templates * weighted).sum(axis=(1, 2))
