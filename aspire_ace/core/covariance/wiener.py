"""Wiener filters for one block of coefficients, with a CTF of its own for every image.

The covariance comes as a factor F with Σ = F·Fᵀ. Then each image needs one solve of the size of
the rank, and nothing is gained by grouping images with equal CTFs.
"""

import numpy as np

#: Dividing by a contrast stops here, so that an empty pick does not blow up.
CONTRAST_FLOOR = 0.2


def wiener(
    coefs: np.ndarray,
    transfer: np.ndarray,
    factor: np.ndarray,
    mean: np.ndarray | None = None,
    noise_variance: float = 1.0,
) -> np.ndarray:
    """μ + Σh(hΣh + σ²)⁻¹(y − hμ), for diagonal h. Two-stage restoration passes ĉ·h.

    :param coefs: y, ``(n, parts, size)``.
    :param transfer: h, ``(n, size)``.
    :param factor: F, ``(size, rank)``.
    :param mean: μ, ``(size,)``, for the block k = 0.
    :returns: ``(n, parts, size)``.
    """
    h = transfer[:, None]
    offset = 0 if mean is None else mean
    residual = coefs if mean is None else coefs - h * mean
    projected = np.tensordot(h * residual, factor, 1)
    precision = _precision(transfer, factor, noise_variance)
    weights = np.linalg.solve(precision, projected.swapaxes(1, 2))
    return offset + np.tensordot(weights.swapaxes(1, 2), factor.T, 1)


def dense_wiener(
    coefs: np.ndarray,
    transfer: np.ndarray,
    scale: np.ndarray,
    factor: np.ndarray,
    mean: np.ndarray | None = None,
    noise_variance: float = 1.0,
) -> np.ndarray:
    """The same where the CTF is a matrix H, for images that share H but not their contrast c.

    :param transfer: H, ``(size, size)``. The filter has c·H in place of h.
    :param scale: c, ``(n,)``.
    """
    c = scale[:, None, None]
    offset = np.zeros(len(transfer)) if mean is None else mean
    # One decomposition of H·F serves every c.
    left, singular, right = np.linalg.svd(transfer @ factor, full_matrices=False)
    power = (c * singular) ** 2 + noise_variance
    gain = np.divide(c * singular, power, out=np.zeros_like(power), where=power > 0)
    return offset + (gain * ((coefs - c * (transfer @ offset)) @ left)) @ (right @ factor.T)


def pixel_sum_error(transfer: np.ndarray, factor: np.ndarray, ones: np.ndarray) -> np.ndarray:
    """The standard error ``(n,)`` of the pixel sum of :func:`wiener`'s estimate, where σ² is 1.

    :param ones: The pixel sum of each function of the block k = 0.
    """
    sums = factor.T @ ones
    precision = _precision(transfer, factor, 1.0)
    solved = np.linalg.solve(precision, np.broadcast_to(sums[:, None], (*precision.shape[:2], 1)))
    return np.sqrt(np.maximum(solved[..., 0] @ sums, 0))


def _precision(transfer: np.ndarray, factor: np.ndarray, noise_variance: float) -> np.ndarray:
    """Fᵀh²F + σ², ``(n, rank, rank)``."""
    size, rank = factor.shape
    pairs = (factor[:, :, None] * factor[:, None]).reshape(size, rank * rank)
    gram = (transfer * transfer) @ pairs
    # Without noise, a CTF's zero would leave the matrix singular.
    diagonal = gram[:, :: rank + 1]
    diagonal += noise_variance + np.finfo(gram.dtype).tiny + 8 * np.finfo(gram.dtype).eps * diagonal
    return gram.reshape(len(transfer), rank, rank)
