"""A first guess at where each particle lies, from a Gaussian model of its coarse shape.

The model has no classes and no rotations, so trying it at every site costs one matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import RBFInterpolator

from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.shifts import ShiftPrior, hexagonal_lattice
from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.alignment.weighted import WeightedSpectra

_DETAIL = Detail(cycles=3.5, orders=6, rank=3)


@dataclass(frozen=True)
class CoarseShape:
    """Centred particles have independent normal coefficients in a small space.

    :param mean: ``(orders, 1, rank)``.
    :param variance: ``(orders, 1, rank)``, of the signal in each real part. The noise's is 1.
    :param lattice: ``(sites, 2)``, the shifts that are tried.
    """

    space: Subspace
    mean: np.ndarray
    variance: np.ndarray
    lattice: np.ndarray

    @classmethod
    def of(cls, pca: SteerablePCA, prior: ShiftPrior) -> CoarseShape:
        """From the leading components of centred particles."""
        pca = pca.leading(_DETAIL)
        space = pca.space.blurred(_DETAIL, prior.radius / pca.space.band.box)
        return cls(space, pca.mean, pca.variance, prior.lattice)

    def __reduce__(self) -> tuple:
        return CoarseShape, (self.space, self.mean, self.variance, self.lattice)

    def log_likelihood(self, images: WeightedSpectra) -> np.ndarray:
        """``(n, sites)`` but for a constant: x²/2 − (x − mean)²/(2·(1 + variance)), summed."""
        values = np.ascontiguousarray(images.values[:, : len(self.space.band)])
        x = (values.view(np.float32) @ self._moved_functions).reshape(-1, 2 * self.mean.size)
        variance = np.repeat(self.variance.ravel(), 2)
        linear = x @ (np.ascontiguousarray(self.mean).ravel().view(np.float32) / (1 + variance))
        squares = np.square(x, out=x) @ (variance / (1 + variance) / 2)
        return (linear + squares).reshape(len(images), -1) @ self._sparse[1]

    @cached_property
    def _sparse(self) -> tuple[np.ndarray, np.ndarray]:
        """A lattice twice as coarse, and the matrix that interpolates from it to the sites."""
        step, reach = np.linalg.norm(self.lattice[[1, -1]], axis=1)
        sparse = hexagonal_lattice(float(2 * step), float(reach + step))
        spline = RBFInterpolator(sparse, np.eye(len(sparse)), kernel="cubic")
        return sparse, spline(self.lattice).T.astype(np.float32)

    @cached_property
    def _moved_functions(self) -> np.ndarray:
        """``(2·points, sites × functions)``: spectra times this give x at every site."""
        band, space = self.space.band, self.space
        units = np.eye(2 * self.mean.size, dtype=np.float32).view(np.complex64)
        functions = space.spectra(units.reshape(-1, space.orders, space.rank).swapaxes(0, 1))
        functions[:, band.radius < space.high_pass] = 0
        moved = functions * band.shift_factors(self._sparse[0]).conj()[:, None]
        return moved.reshape(-1, len(band)).view(np.float32).T
