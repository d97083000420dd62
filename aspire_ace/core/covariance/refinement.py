"""The constraints of Shi and Singer (2022) on the covariance, and two ways to enforce them.

Every projection of a molecule has the same pixel sum, so Σ_x·1 = 0, and with v = Var(c)::

    Σ_cx = (1 + v)·Σ_x + v·μμᵀ

In a steerable basis μ and 1 live in the block k = 0, and only that block needs refining.
"""

from dataclasses import dataclass

import numpy as np

SOLVERS = ("closed-form", "scs")


@dataclass(frozen=True)
class Refinement:
    """The covariances after refinement, one matrix a block, all positive semidefinite.

    :param raw_variance: The estimate of Var(c) before it is clipped at 0.
    :param covariance: Of c·x.
    :param signal_covariance: Of x.
    """

    raw_variance: float
    covariance: list[np.ndarray]
    signal_covariance: list[np.ndarray]

    @property
    def variance(self) -> float:
        return max(self.raw_variance, 0.0)


def refine(
    mean: np.ndarray,
    covariance: list[np.ndarray],
    ones: np.ndarray,
    method: str = "gs",
    solver: str = "closed-form",
) -> Refinement:
    """Estimate Var(c) and make the covariance meet the constraints.

    :param mean: The block k = 0 of μ.
    :param covariance: The estimate of Σ_cx, one matrix a block, k = 0 first.
    :param ones: The pixel sum of each function of the block k = 0.
    :param method: ``"gs"`` or ``"sdp"``. ``"cwf"`` only drops negative eigenvalues.
    :param solver: For the SDP, one of :data:`SOLVERS`.
    """
    raw_variance = contrast_variance(mean, covariance[0], ones)
    v = max(raw_variance, 0.0)
    signal = (covariance[0] - v * np.outer(mean, mean)) / (1 + v)
    if method == "cwf":
        signal, total = nearest_psd(signal), nearest_psd(covariance[0])
    else:
        if method == "gs":
            signal = gram_schmidt(signal, ones)
        else:
            signal = (sdp_by_scs if solver == "scs" else sdp)(signal, ones)
        (total,) = with_contrast(mean, [signal], v)
    others = [nearest_psd(block) for block in covariance[1:]]
    return Refinement(raw_variance, [total, *others], [signal, *(b / (1 + v) for b in others)])


def with_contrast(mean: np.ndarray, signal: list[np.ndarray], variance: float) -> list[np.ndarray]:
    """The blocks of Σ_cx from those of Σ_x, for contrasts of this variance."""
    radial, *others = ((1 + variance) * block for block in signal)
    return [radial + variance * np.outer(mean, mean), *others]


def contrast_variance(mean: np.ndarray, covariance: np.ndarray, ones: np.ndarray) -> float:
    """The least-squares v in Σ_cx·1 = v·μμᵀ1. Noise can make it negative."""
    scale = (mean @ mean) * (mean @ ones)
    return float(mean @ covariance @ ones / scale) if scale else 0.0


def nearest_psd(matrix: np.ndarray) -> np.ndarray:
    """A symmetric matrix without its negative eigenvalues."""
    factor = psd_factor(matrix)
    return factor @ factor.T


def psd_factor(matrix: np.ndarray, tolerance: float = 1e-12) -> np.ndarray:
    """F ``(size, rank)`` with F·Fᵀ the positive part of a symmetric matrix, strongest first.

    :param tolerance: Eigenvalues below this share of the largest count as 0.
    """
    values, vectors = np.linalg.eigh(matrix)
    kept = values > tolerance * np.abs(values).max()
    return (vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1]


def gram_schmidt(covariance: np.ndarray, ones: np.ndarray) -> np.ndarray:
    """Turn the eigenvectors away from ``ones``, strongest first, and clip the eigenvalues at 0.

    No room is left for the last eigenvector, so it is dropped.
    """
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[:0:-1], vectors[:, :0:-1]
    turned = np.linalg.qr(np.column_stack([ones, vectors]))[0][:, 1:]
    return (turned * np.maximum(values, 0)) @ turned.T


def sdp(covariance: np.ndarray, ones: np.ndarray) -> np.ndarray:
    """The nearest positive semidefinite matrix that annuls ``ones``, in the Frobenius norm.

    Such a matrix equals P·S·P for the projector P off ``ones``, so the semidefinite program has a
    closed form: project, then clip.
    """
    projector = np.eye(len(ones)) - np.outer(ones, ones) / (ones @ ones)
    return nearest_psd(projector @ covariance @ projector)


def sdp_by_scs(covariance: np.ndarray, ones: np.ndarray) -> np.ndarray:
    """The same as :func:`sdp`, solved as the paper does: by SCS through cvxpy."""
    import cvxpy

    scale = np.linalg.norm(covariance) or 1.0  # SCS stops at an absolute tolerance.
    unknown = cvxpy.Variable(covariance.shape, PSD=True)
    problem = cvxpy.Problem(
        cvxpy.Minimize(cvxpy.sum_squares(unknown - covariance / scale)),
        [unknown @ (ones / np.linalg.norm(ones)) == 0],
    )
    problem.solve(solver=cvxpy.SCS, eps=1e-8)
    if unknown.value is None:
        raise RuntimeError(f"SCS ended as {problem.status!r}. Use the closed form instead.")
    return scale * nearest_psd(np.asarray(unknown.value))
