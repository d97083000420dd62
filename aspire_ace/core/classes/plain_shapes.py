"""What most junk looks like: a ball of ice, a straight line, or the edge of the carbon film.

Each function gives spectra ``(count, points)``, white and of any strength, for a particle's radius
as a share of the box. With ``centred`` it gives only a few, which all lie in the centre.
"""

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand

_STEPS = 12  # Sizes and offsets go in steps of the particle's radius over this.


def balls(band: FourierBand, radius: float, centred: bool = False) -> np.ndarray:
    x, y = _places(band, radius)
    shapes = [
        np.sqrt(np.maximum(1 - ((x - offset) ** 2 + y**2) / size**2, 0))
        for size in np.geomspace(2, _STEPS, 5 if centred else 14)
        for offset in range(1 if centred else max(round(_STEPS - size), 2))
    ]
    return band.spectra(np.array(shapes, np.float32))


def blobs(band: FourierBand, radius: float) -> np.ndarray:
    """What a small molecule averages to. It has no sharp edge, and is wider than a speck."""
    x, y = _places(band, radius)
    shapes = [
        np.exp(-((x - offset) ** 2 + y**2) / size**2)
        for size in np.geomspace(2.8, 8, 6)
        for offset in range(3)
    ]
    return band.spectra(np.array(shapes, np.float32))


def lines_and_edges(band: FourierBand, radius: float, centred: bool = False) -> np.ndarray:
    x, _ = _places(band, radius)
    offsets = np.arange(1 if centred else _STEPS - 2)
    edges = [np.clip(x - offset, -1, 1) for offset in np.union1d(-offsets, offsets)]
    widths = [2] if centred else [1, 2, 4]
    lines = [np.exp(-(((x - offset) / width) ** 2)) for width in widths for offset in offsets]
    return band.spectra(np.array(edges + lines, np.float32))


def _places(band: FourierBand, radius: float) -> np.ndarray:
    """x and y of each pixel, in steps, on a grid that is twice as fine as the band needs."""
    return (np.indices((2 * band.size,) * 2)[::-1] - band.size) * _STEPS / (2 * band.size * radius)
