"""The Wiener filter of :mod:`.wiener`, for a basis in which a CTF is a matrix."""

import numpy as np


def dense_wiener(
    coefs: np.ndarray,
    transfer: np.ndarray,
    scale: np.ndarray,
    factor: np.ndarray,
    mean: np.ndarray | None = None,
    noise_variance: float = 1.0,
) -> np.ndarray:
    """μ + ΣAᵀ(AΣAᵀ + σ²)⁻¹(y − Aμ) with A = c·H, for images that share H but not c.

    :param coefs: y, ``(n, parts, size)``.
    :param transfer: H, ``(size, size)``.
    :param scale: c, ``(n,)``.
    :param factor: F with Σ = F·Fᵀ, ``(size, rank)``.
    :param mean: μ, ``(size,)``, for the block k = 0.
    :returns: ``(n, parts, size)``.
    """
    c = scale[:, None, None]
    offset = np.zeros(len(transfer)) if mean is None else mean
    # One decomposition of H·F serves every c.
    left, singular, right = np.linalg.svd(transfer @ factor, full_matrices=False)
    power = (c * singular) ** 2 + noise_variance
    gain = np.divide(c * singular, power, out=np.zeros_like(power), where=power > 0)
    return offset + (gain * ((coefs - c * (transfer @ offset)) @ left)) @ (right @ factor.T)
