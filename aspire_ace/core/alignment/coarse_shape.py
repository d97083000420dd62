"""A first guess at where each particle lies, from a Gaussian model of its coarse shape.

The model has no classes and no rotations, so trying it at every site costs one matrix product.
"""

import numpy as np
from scipy.interpolate import RBFInterpolator

from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.shifts import ShiftPrior, hexagonal_lattice
from aspire_ace.core.alignment.subspace import Detail
from aspire_ace.core.alignment.weighted import WeightedSpectra

_DETAIL = Detail(cycles=3.5, orders=6, rank=3)


class CoarseShape:
    """Centred particles have independent normal coefficients x in a small space.

    :param pca: The components of centred particles, of which the leading ones are used.
    :param prior: Its lattice holds the sites that are tried.
    """

    def __init__(self, pca: SteerablePCA, prior: ShiftPrior) -> None:
        pca = pca.leading(_DETAIL)
        space = pca.space.blurred(_DETAIL, prior.radius / pca.space.band.box)
        self._band = band = space.band
        # Both are of each real part of x. The variance is the signal's, and the noise's is 1.
        self._mean = np.ascontiguousarray(pca.mean).ravel().view(np.float32)
        self._variance = np.repeat(pca.variance.ravel(), 2)

        # The likelihood is found on a lattice twice as coarse, and interpolated to the sites.
        step, reach = np.linalg.norm(prior.lattice[[1, -1]], axis=1)
        sparse = hexagonal_lattice(float(2 * step), float(reach + step))
        spline = RBFInterpolator(sparse, np.eye(len(sparse)), kernel="cubic")
        self._to_sites = spline(prior.lattice).T.astype(np.float32)

        units = np.eye(len(self._mean), dtype=np.float32).view(np.complex64)
        functions = space.spectra(units.reshape(-1, space.orders, space.rank).swapaxes(0, 1))
        functions[:, band.radius < space.high_pass] = 0
        moved = functions * band.shift_factors(sparse).conj()[:, None]
        #: ``(2·points, sparse sites × functions)``: spectra times this give x at each of those.
        self._moved_functions = moved.reshape(-1, len(band)).view(np.float32).T

    def log_likelihood(self, images: WeightedSpectra) -> np.ndarray:
        """``(n, sites)`` but for a constant: x²/2 − (x − mean)²/(2·(1 + variance)), summed."""
        values = np.ascontiguousarray(images.values[:, : len(self._band)])
        x = (values.view(np.float32) @ self._moved_functions).reshape(-1, len(self._mean))
        linear = x @ (self._mean / (1 + self._variance))
        squares = np.square(x, out=x) @ (self._variance / (1 + self._variance) / 2)
        return (linear + squares).reshape(len(images), -1) @ self._to_sites
