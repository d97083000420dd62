"""A score for a map that needs neither its frame nor its hand."""

import numpy as np
from scipy import fft

from aspire_ace.study.views import project

_RINGS = np.arange(3, 12)
_TURNS, _DIRECTIONS = 120, 600


def agreement(volume: np.ndarray, references: np.ndarray) -> float:
    """The median correlation of centred projections with the map's best-matching ones.

    It is taken over the Fourier rings 3 to 11, each weighted by its radius. A right map scores 0.85
    or more, and a map of another molecule 0.1 to 0.5.

    :param volume: ``(box, box, box)``.
    :param references: ``(n, box, box)``.
    """
    views, targets = _orders(project(volume, _DIRECTIONS).images), _orders(references).conj()
    best = [fft.ifft(np.einsum("nrt,rt->nt", views, each)).real.max() for each in targets]
    return float(np.median(best))


def _orders(images: np.ndarray) -> np.ndarray:
    """``(n, rings, turns)``: each image's rings, weighted and of norm 1, by angular order."""
    box = images.shape[-1]
    points = np.outer(_RINGS, np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)).ravel() / box
    y, x = np.indices((box, box)).reshape(2, -1, 1) - box // 2
    waves = np.exp(-2j * np.pi * (x * points.real + y * points.imag)).astype(np.complex64)
    rings = (images.reshape(len(images), -1) @ waves).reshape(-1, len(_RINGS), _TURNS)
    rings *= np.sqrt(_RINGS, dtype=np.float32)[:, None]
    return fft.fft(rings / np.linalg.norm(rings, axis=(1, 2), keepdims=True))
