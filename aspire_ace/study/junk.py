"""What a picker finds that is not a centred particle: ice, carbon, lines, aggregates and noise."""

import numpy as np
from scipy import fft, ndimage

from aspire_ace.core.ctf import Ctf
from aspire_ace.study import imaging

#: Ice and carbon are this many times as dense as a particle at its densest.
_DENSITY = (0.7, 2.0)
_ICE_RADIUS = (0.12, 0.3)  # Boxes.
_CARBON_EDGE = 0.15  # The edge passes within this many boxes of the centre.
_CARBON_GRAIN = 0.25  # The deviation of the carbon's density over its mean.
_LINE_WIDTH = _SPECK_WIDTH = (0.02, 0.05)  # Standard deviations, in boxes.
_AGGREGATE_REACH = 0.35  # The members lie within this many boxes of the centre.
_TEMPLATES = 48
_TEMPLATE_RESOLUTION = 30.0  # Å.


def junk_images(kind: str, clean: np.ndarray, ctf: Ctf, rng: np.random.Generator) -> np.ndarray:
    """One image of junk for each CTF, through that CTF and with no noise, ``(n, box, box)``.

    :param kind: ``"ice"``, ``"carbon"``, ``"line"``, ``"speck"`` or ``"aggregate"``.
    :param clean: Projections of the molecule, ``(any, box, box)``, which set the junk's density.
    """
    draw = _KINDS[kind]
    box, peak = clean.shape[-1], float(np.median(clean.max(axis=(1, 2))))
    images = np.empty((len(ctf), box, box), np.float32)
    for rows in imaging.batches(len(ctf), 2 * box):
        canvases = np.array([draw(clean, peak, rng) for _ in rows], np.float32)
        images[rows] = _middle(imaging.observed(canvases, ctf.take(rows)))
    return images


def off_centre(clean: np.ndarray, ctf: Ctf, shifts: np.ndarray) -> np.ndarray:
    """As :func:`imaging.observed`, but what leaves the box does not come back on the other side."""
    box = clean.shape[-1]
    images = np.empty_like(clean)
    for rows in imaging.batches(len(clean), 2 * box):
        canvases = np.zeros((len(rows), 2 * box, 2 * box), np.float32)
        _middle(canvases)[:] = clean[rows]
        images[rows] = _middle(imaging.observed(canvases, ctf.take(rows), shifts[rows]))
    return images


def picked_noise(clean: np.ndarray, ctf: Ctf, rng: np.random.Generator) -> np.ndarray:
    """Boxes of white noise of variance 1, each cut where it best matches a low-passed template.

    Each is the best of a field of four boxes, over all positions and 48 of the views ``clean``.
    """
    box = clean.shape[-1]
    side = 2 * box
    templates = np.zeros((_TEMPLATES, side, side), np.float32)
    _middle(templates)[:] = clean[rng.integers(len(clean), size=_TEMPLATES)]
    frequency = np.hypot(*imaging.frequencies(side)) / ctf.pixel_size[0]
    spectra = fft.rfft2(templates) * (frequency < 1 / _TEMPLATE_RESOLUTION)
    images = np.empty((len(ctf), box, box), np.float32)
    for row in range(len(ctf)):
        seen = spectra * imaging.ctf_grid(ctf.take(np.array([row])), side)
        seen /= np.linalg.norm(seen, axis=(1, 2), keepdims=True)
        field = rng.standard_normal((side, side), np.float32)
        matches = fft.irfft2(fft.rfft2(field) * seen.conj(), (side, side))
        _, y, x = np.unravel_index(matches.argmax(), matches.shape)
        images[row] = _middle(np.roll(field, (-y, -x), (0, 1)))
    return images


def _middle(canvases: np.ndarray) -> np.ndarray:
    """The box at the centre of each canvas, which is two boxes wide so that nothing wraps."""
    box = canvases.shape[-1] // 2
    middle = slice(box - box // 2, 2 * box - box // 2)
    return canvases[..., middle, middle]


def _grid(box: int) -> np.ndarray:
    """y and x over a canvas, in boxes from its centre."""
    return (np.indices((2 * box, 2 * box)) - box) / box


def _ice(clean: np.ndarray, peak: float, rng: np.random.Generator) -> np.ndarray:
    box = clean.shape[-1]
    distance = np.hypot(*(_grid(box) - rng.normal(0, 1 / box, (2, 1, 1))))
    thickness = np.sqrt(np.maximum(1 - (distance / rng.uniform(*_ICE_RADIUS)) ** 2, 0))
    return peak * rng.uniform(*_DENSITY) * thickness


def _carbon(clean: np.ndarray, peak: float, rng: np.random.Generator) -> np.ndarray:
    y, x = _grid(clean.shape[-1])
    bearing = rng.uniform(0, 2 * np.pi)
    covered = x * np.cos(bearing) + y * np.sin(bearing) > rng.uniform(-1, 1) * _CARBON_EDGE
    grain = ndimage.gaussian_filter(rng.normal(size=x.shape), 1)
    return peak * rng.uniform(*_DENSITY) * covered * (1 + _CARBON_GRAIN * grain / grain.std())


def _line(clean: np.ndarray, peak: float, rng: np.random.Generator) -> np.ndarray:
    y, x = _grid(clean.shape[-1])
    bearing = rng.uniform(0, np.pi)
    across = x * np.cos(bearing) + y * np.sin(bearing) - rng.normal(0, _CARBON_EDGE / 3)
    density = peak * rng.uniform(*_DENSITY) / 2
    return density * np.exp(-((across / rng.uniform(*_LINE_WIDTH)) ** 2) / 2)


def _speck(clean: np.ndarray, peak: float, rng: np.random.Generator) -> np.ndarray:
    box = clean.shape[-1]
    distance = np.hypot(*(_grid(box) - rng.normal(0, 1 / box, (2, 1, 1))))
    density = peak * rng.uniform(*_DENSITY)
    return density * np.exp(-((distance / rng.uniform(*_SPECK_WIDTH)) ** 2) / 2)


def _aggregate(clean: np.ndarray, peak: float, rng: np.random.Generator) -> np.ndarray:
    box = clean.shape[-1]
    canvas = np.zeros((2 * box, 2 * box), np.float32)
    for member in clean[rng.integers(len(clean), size=rng.integers(3, 6))]:
        place = _AGGREGATE_REACH * box * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        y, x = round(place.imag) + box - box // 2, round(place.real) + box - box // 2
        canvas[y : y + box, x : x + box] += member
    return canvas


_KINDS = {"ice": _ice, "carbon": _carbon, "line": _line, "speck": _speck, "aggregate": _aggregate}
