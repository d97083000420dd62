"""The paper's measures of success."""

import numpy as np
from scipy import fft


def contrast_error(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """``|ĉ − c|/c`` of each image. The paper reports the mean, which is 0.28 for a guess of 1."""
    return np.abs(estimate - truth) / truth


def variance_ratio(variance: float, truth: np.ndarray) -> float:
    """An estimate of Var(c) over the variance of the true contrasts."""
    return float(variance / np.var(truth))


def covariance_error(estimate: list[np.ndarray], truth: list[np.ndarray]) -> float:
    """‖Σ̂ − Σ‖²/‖Σ‖² in the Frobenius norm, from one block for each angular frequency from 0.

    Every block after the first appears twice in the whole matrix, for cosines and for sines.
    """
    copies = np.minimum(np.arange(len(truth)), 1) + 1
    errors = [np.sum((a - b) ** 2) for a, b in zip(estimate, truth, strict=True)]
    return float(copies @ errors / (copies @ [np.sum(block**2) for block in truth]))


def nrmse(images: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """‖image − clean‖/‖clean‖ of each image ``(n, box, box)``, in the disk that fills the box."""
    box = clean.shape[-1]
    disk = np.hypot(*(np.indices((box, box)) - box // 2)) < box / 2
    errors = np.linalg.norm((images - clean)[:, disk], axis=1)
    return errors / np.linalg.norm(clean[:, disk], axis=1)


def fourier_ring_correlation(images: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """The correlation of each pair of images on the rings 0 to ``box // 2 − 1``, ``(n, rings)``."""
    box = clean.shape[-1]
    steps = box * fft.fftfreq(box)
    rings = np.rint(np.hypot(steps, steps[:, None])).astype(int).ravel()
    members = (rings[:, None] == np.arange(box // 2)).astype(np.float32)
    a, b = (fft.fft2(stack).reshape(len(stack), -1) for stack in (images, clean))
    norms = np.sqrt(np.abs(a) ** 2 @ members) * np.sqrt(np.abs(b) ** 2 @ members)
    cross = (a * b.conj()).real @ members
    return np.divide(cross, norms, out=np.zeros_like(cross), where=norms > 0)


def mean_by_defocus(values: np.ndarray, defocus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values of defocus in ascending order, and the mean of ``values`` at each."""
    levels, groups = np.unique(defocus, return_inverse=True)
    return levels, np.bincount(groups, values) / np.bincount(groups)


def mean_by_contrast(values: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middles of the groups 0.5–0.6, …, 1.4–1.5 that hold images, and the mean in each.

    A contrast beyond either end joins the nearest group.
    """
    return mean_by_defocus(values, (np.clip(np.floor(10 * truth), 5, 14) + 0.5) / 10)
