"""Restoring images in one of ASPIRE's bases, under its model of white noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from aspire.basis import Coef, SteerableBasis2D
from aspire.operators import BlkDiagMatrix

from aspire_ace.bridge.expansion import BasisExpansion, as_coef
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.covariance.wiener import CONTRAST_FLOOR
from aspire_ace.errors import InputError


@dataclass(frozen=True)
class CleanStatistics:
    """The clean images' mean and covariances in a basis, as the core lays them out.

    :param covariance: Of c·x.
    :param signal_covariance: Of x.
    """

    mean: np.ndarray
    covariance: list[np.ndarray]
    signal_covariance: list[np.ndarray]


def restore_in_basis(
    expansion: BasisExpansion,
    statistics: CleanStatistics,
    noise_variance: float,
    estimate: Contrasts,
    rows: np.ndarray,
    restoration: str,
) -> np.ndarray:
    """The images ``rows`` without CTF, noise and contrast, ``(len(rows), box, box)``."""
    basis, divides = expansion.basis, restoration == "normalize"
    contrast = np.maximum(estimate.contrast[rows], CONTRAST_FLOOR)
    valid = estimate.flags[rows] != "invalid"
    # An invalid image says nothing, so its best estimate is the mean.
    coefs = np.tile(as_coef(basis, statistics.mean).asnumpy(), (len(rows), 1))
    if valid.any():
        coefs[valid] = expansion.wiener(
            expansion.coefs(rows[valid]),
            rows[valid],
            statistics.mean,
            statistics.covariance if divides else statistics.signal_covariance,
            noise_variance,
            None if divides else contrast[valid],
        )
        if divides:
            coefs /= contrast[:, None]
    return basis.evaluate(Coef(basis, coefs)).asnumpy()


def require_statistics(basis: SteerableBasis2D, mean: object, covariance: object) -> None:
    """Refuse a mean or a covariance that is neither None nor of this basis."""
    name, remedy = type(basis).__name__, "Assign the basis that it was estimated in, too."
    if mean is not None and not (
        isinstance(mean, Coef)
        and type(mean.basis) is type(basis)
        and mean.shape == (1, basis.count)
    ):
        raise InputError(f"mean_est must be one Coef of the denoiser's {name}. {remedy}")
    if covariance is not None and not (
        isinstance(covariance, BlkDiagMatrix)
        and np.array_equal(covariance.partition, basis.blk_diag_cov_shape)
    ):
        raise InputError(f"covar_est must be a BlkDiagMatrix of the denoiser's {name}. {remedy}")
