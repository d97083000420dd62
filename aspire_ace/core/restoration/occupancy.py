"""How much of each part of its view a particle really has, so that no lost subunit is painted in.

The view is multiplied by 1 + Σ a_j·φ_j, for a few smooth bumps φ_j across the particle. The a_j are
normal with a small deviation in a whole particle, and with a large one in a damaged particle.
"""

import numpy as np
from scipy.special import softmax

from aspire_ace.core.alignment.shifts import hexagonal_lattice
from aspire_ace.core.basis.fourier import FourierBand, fourier_band
from aspire_ace.core.rows import runs
from aspire_ace.core.sharing import shared

# The standard deviation of the a_j in a whole and in a damaged particle, which are equally likely.
_DEVIATIONS = np.array([0.05, 0.5], np.float32)

# The spacing and the width of the bumps, as shares of the particle's radius.
_SPACING, _WIDTH = 0.5, 0.3

# So many cycles across that radius fit them. Finer detail adds little to so smooth a field.
_CYCLES = 4.5

_RUN = 64


def apply_occupancy(
    views: np.ndarray, values: np.ndarray, transfer: np.ndarray, band: FourierBand, radius: float
) -> np.ndarray:
    """The spectra of centred views ``(n, points)``, each times its posterior mean occupancy.

    A subunit that a particle lacks is then painted in at least a fifth less strongly.

    :param values: ``(n, points)``, the whitened images in the same frame.
    :param transfer: ``(n, points)``, with the contrast in it.
    :param radius: Of the particle, as a share of the box.
    """
    coarse = fourier_band(band.box, min(band.rings, np.ceil(_CYCLES / radius)))
    low = np.s_[: len(coarse)]
    bumps = _bumps(band.size, radius)
    parts = []
    for run in runs(len(views), _RUN):
        scale, amounts = _fit(views[run, low], values[run, low], transfer[run, low], coarse, radius)
        field = scale[:, None, None] + np.tensordot(amounts, bumps, 1)
        parts.append(band.spectra(band.images(views[run]) * field))
    return np.concatenate(parts)


def _fit(
    views: np.ndarray, values: np.ndarray, transfer: np.ndarray, band: FourierBand, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """The field's constant ``(n,)``, which keeps the contrast as it is, and a ``(n, bumps)``."""
    n, bumps = len(views), _bumps(band.size, radius)
    pieces = band.spectra((band.images(views)[:, None] * bumps).reshape(-1, band.size, band.size))
    seen = transfer * (np.float32(np.sqrt(2)) * (band.radius > 0))
    pieces = (pieces.reshape(n, len(bumps), -1) * seen[:, None]).view(np.float32)
    whole = (views * seen).view(np.float32)[..., None]
    residual = np.ascontiguousarray(values * np.float32(np.sqrt(2))).view(np.float32)[..., None]

    # Only what a change of contrast cannot mimic counts.
    along = pieces @ whole / (whole.swapaxes(1, 2) @ whole + 1e-12)
    pieces -= along * whole.swapaxes(1, 2)
    gram, score = (pieces @ pieces.swapaxes(1, 2)).astype(float), pieces @ (residual - whole)
    precision = gram + np.eye(len(bumps)) / _DEVIATIONS[:, None, None, None] ** 2
    amounts = np.linalg.solve(precision, score[None])
    of_prior = 2 * len(bumps) * np.log(_DEVIATIONS)[:, None]
    log_determinant = np.linalg.slogdet(precision)[1] + of_prior
    kinds = softmax((np.sum(amounts * score, axis=(2, 3)) - log_determinant) / 2, axis=0)
    mean = np.einsum("kn,knb->nb", kinds, amounts[..., 0]).astype(np.float32)
    return 1 - np.sum(mean * along[..., 0], axis=1), mean


@shared(keep=4)
def _bumps(size: int, radius: float) -> np.ndarray:
    """``(bumps, size, size)``, whose squares sum to about 1 across the particle."""
    centres = size * radius * hexagonal_lattice(_SPACING, 1.0)[..., None, None]
    y, x = np.indices((size, size)) - size // 2
    squares = (x - centres[:, 0]) ** 2 + (y - centres[:, 1]) ** 2
    bumps = np.exp(-np.minimum(squares / (2 * (_WIDTH * size * radius) ** 2), 30))
    return (bumps / np.sqrt(np.sum(bumps**2, axis=0).max())).astype(np.float32)
