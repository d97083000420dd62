"""Density maps to simulate from: built-in phantoms, and any MRC file."""

from collections.abc import Callable
from pathlib import Path

import mrcfile
import numpy as np
from scipy import ndimage, signal

from aspire_ace.errors import InputError, require_choice

# A phantom is built as a protein is: domains, of short rods, of atoms. That gives it detail at
# every scale. Lengths are in units of its radius.
_DOMAINS, _RODS_PER_DOMAIN, _ATOMS_PER_ROD = 300, 6, 40
_DOMAIN_SIZE, _ROD_LENGTH, _ROD_WIDTH = 0.05, 0.16, 0.012


def _lumpy(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    body = (x / 0.8) ** 2 + ((y + 0.25) / 0.6) ** 2 + (z / 0.7) ** 2 < 1
    head = ((x - 0.1) / 0.75) ** 2 + ((y - 0.55) / 0.3) ** 2 + ((z + 0.1) / 0.45) ** 2 < 1
    stalk = (x + 0.45) ** 2 + (y - 0.2) ** 2 + (z - 0.6) ** 2 < 0.25**2
    return body | head | stalk


_OUTLINES: dict[str, Callable[..., np.ndarray]] = {
    "lumpy": _lumpy,
    "rod": lambda x, y, z: (np.hypot(x, y) < 0.25) & (np.abs(z) < 0.9),
    "ring": lambda x, y, z: np.hypot(np.hypot(x, y) - 0.7, z) < 0.2,
    "shell": lambda x, y, z: np.abs(np.sqrt(x**2 + y**2 + z**2) - 0.84) < 0.06,
}
SHAPES = tuple(_OUTLINES)


def phantom(shape: str = "lumpy", box: int = 64, *, diameter: float = 0.7) -> np.ndarray:
    """A built-in map, float32 ``(box, box, box)``: the same molecule at every box.

    :param shape: ``"lumpy"`` (two subunits and a stalk, like a ribosome), ``"rod"``, ``"ring"``
        or ``"shell"``. None has any symmetry in its detail.
    :param diameter: As a share of the box.
    """
    require_choice("shape", shape, SHAPES)
    rng = np.random.default_rng(SHAPES.index(shape))
    candidates = rng.uniform(-1, 1, (100 * _DOMAINS, 3))
    domains = candidates[_OUTLINES[shape](*candidates.T)][:_DOMAINS]
    rods = np.repeat(domains, _RODS_PER_DOMAIN, axis=0)
    rods += rng.normal(0, _DOMAIN_SIZE, rods.shape)
    axes = rng.normal(size=rods.shape)
    axes *= _ROD_LENGTH / np.linalg.norm(axes, axis=1, keepdims=True)
    atoms = rods + np.linspace(-0.5, 0.5, _ATOMS_PER_ROD)[:, None, None] * axes
    atoms = rng.normal(atoms, _ROD_WIDTH).reshape(-1, 3)

    voxels = (atoms - atoms.mean(axis=0)) * diameter * box / 2 + box // 2
    density, _ = np.histogramdd(voxels, bins=box, range=[(-0.5, box - 0.5)] * 3)
    density = ndimage.gaussian_filter(density.astype(np.float32), 0.6)
    return density / density.max()


def cubic_map(volume: str | np.ndarray, box: int) -> np.ndarray:
    """A map as it was given, or the phantom of that name in ``box`` pixels."""
    if isinstance(volume, str):
        return phantom(volume, box)
    if np.ndim(volume) != 3 or len(set(np.shape(volume))) != 1:
        raise InputError(f"volume must be a cubic array, not of shape {np.shape(volume)}.")
    return np.asarray(volume)


def load_map(path: str | Path, box: int | None = None) -> np.ndarray:
    """The cubic map in an MRC file as float32, resampled to ``(box, box, box)`` if given.

    It is scaled to a peak of about 1. In the small units of some maps, ASPIRE's covariance
    estimator underflows.
    """
    try:
        volume = np.array(mrcfile.read(path), np.float32)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the map {path}: {error}. Give an MRC file.") from error
    if volume.ndim == 4 and len(volume) == 1:  # As ASPIRE's Volume.save writes one map.
        volume = volume[0]
    if volume.ndim != 3 or len(set(volume.shape)) != 1:
        raise InputError(f"{path} has shape {volume.shape}. Give a cubic 3-D map.")
    if not np.isfinite(volume).all() or not np.ptp(volume):
        raise InputError(f"{path} is constant or holds NaN. Give a map of a molecule.")
    volume /= np.abs(volume).max()
    return volume if box is None else resample(volume, box, axes=(0, 1, 2))


def resample(array: np.ndarray, box: int, axes: tuple[int, ...] = (-2, -1)) -> np.ndarray:
    """The same field of view on ``box`` samples, Fourier-cropped or padded about its centre."""
    for axis in axes:
        if array.shape[axis] != box:
            array = signal.resample(np.fft.ifftshift(array, axis), box, axis=axis)
            array = np.fft.fftshift(array, axis)
    return array.astype(np.float32, copy=False)
