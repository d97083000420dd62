"""The core's disk harmonics as an ASPIRE basis."""

from __future__ import annotations

from typing import Any

import numpy as np
from aspire.basis import Coef, ComplexCoef, SteerableBasis2D
from aspire.operators import BlkDiagMatrix, DiagMatrix, Filter
from numpy.typing import DTypeLike

from aspire_ace.bridge.transfer import AnyFilters, radial_mean
from aspire_ace.bridge.versions import FilterLayers
from aspire_ace.core.basis.harmonics import Block, disk_harmonics
from aspire_ace.errors import InputError

_SMALLEST_BOX = 4
# ASPIRE's ways to turn a filter into a matrix. Here one formula serves for all.
_FILTER_METHODS = (None, "evaluate_t", "expand", "radial")


class DiskBasis2D(SteerableBasis2D):
    """The Fourier-Bessel functions of ``FBBasis2D``, in its order, expanded by matrix products.

    A radial filter is diagonal in it. Its large tables are built on first use.

    :param size: The side of the images in pixels, or that twice.
    :param dtype: float32 or float64. Either way the functions are computed to about 1e-3.
    :param ell_max: The highest angular frequency. By default, all that the pixels resolve.
    """

    # Diagonal filters come as blocks. For a DiagMatrix, ASPIRE's Cov2D takes a shortcut that is
    # wrong as soon as there are two CTFs.
    matrix_type = BlkDiagMatrix

    def __init__(
        self,
        size: int | tuple[int, int],
        dtype: DTypeLike = np.float32,
        *,
        ell_max: int | None = None,
    ) -> None:
        sides = np.atleast_1d(size)
        if len(sides) > 2 or sides.dtype.kind not in "iu" or np.ptp(sides):
            raise InputError(f"size must be the side of square images in pixels, not {size!r}.")
        if sides[0] < _SMALLEST_BOX:
            raise InputError(f"size must be at least {_SMALLEST_BOX} pixels, not {size!r}.")
        if ell_max is not None and not ell_max >= 0:
            raise InputError(f"ell_max must be 0 or more, not {ell_max!r}.")
        super().__init__((int(sides[0]),) * 2, ell_max, dtype=dtype)

    def _build(self) -> None:
        self._harmonics = disk_harmonics(self.nres, dtype=self.dtype.type)
        self._blocks = blocks = [b for b in self._harmonics.blocks if b.order <= self.ell_max]
        self._frequencies = self._harmonics.frequencies[: blocks[-1].radial.stop]
        self.count = blocks[-1].coefs.stop
        self.ell_max: int = len(blocks) - 1
        # The zeros of each Bessel function, under FBBasis2D's name.
        self.r0 = [np.pi * self.nres * self._frequencies[block.radial] for block in blocks]
        self.k_max = np.array([block.size for block in blocks])
        parts = [(block, sign) for block in blocks for sign in (1, -1)[: block.parts]]
        self.angular_indices = np.concatenate([np.full(b.size, b.order) for b, _ in parts])
        self.radial_indices = np.concatenate([np.arange(b.size) for b, _ in parts])
        self.signs_indices = np.concatenate([np.full(b.size, sign) for b, sign in parts])
        # Where the cosine and the sine of each complex coefficient are.
        self._pos = np.flatnonzero(self.signs_indices == 1)
        self._neg = np.r_[np.zeros(blocks[0].size, int), np.flatnonzero(self.signs_indices == -1)]

    def _evaluate(self, v: np.ndarray) -> np.ndarray:
        missing = self._harmonics.count - self.count
        return self._harmonics.synthesize(np.pad(v, [(0, 0), (0, missing)]) if missing else v)

    def _evaluate_t(self, v: np.ndarray) -> np.ndarray:
        if v.shape[1:] != self.sz:
            raise InputError(f"This basis is for images of {self.sz} pixels, not {v.shape[1:]}.")
        return np.ascontiguousarray(self._harmonics.expand(v)[:, : self.count])

    def calculate_bispectrum(self, coef: Coef | None = None, *args: Any, **kwargs: Any) -> Any:
        """That of one set of coefficients, real or complex. The rest is as in ``FBBasis2D``."""
        coef = kwargs.pop("complex_coef", coef)  # The parent's name for it.
        if not isinstance(coef, ComplexCoef):
            coef = self.to_complex(coef)
        return super().calculate_bispectrum(coef, *args, **kwargs)

    def filter_to_basis_mat(
        self, f: Filter, method: str | None = None, truncate: bool = True, **kwargs: Any
    ) -> BlkDiagMatrix:
        """The filter averaged over angle, as a matrix on coefficients. It is diagonal.

        :param method: Any of ASPIRE's. Neither it nor ``truncate`` changes the result.
        :param kwargs: ``pixel_size`` in Å, which CTFs need from ASPIRE 0.14.1.
        """
        method = kwargs.get("expand_method", method)
        if method not in _FILTER_METHODS:
            raise NotImplementedError(f"The method {method!r} is not supported. Leave it out.")
        layers = FilterLayers(f, (1.0,), ())
        whole = AnyFilters([layers], np.zeros(1, int), kwargs.get("pixel_size"))
        values = radial_mean(whole.evaluate, self._frequencies, self.nres)[0]
        return diagonal_matrix(self, self._blocks, values)

    # ASPIRE's development branch asks for it by this name, with `expand_method` for `method`.
    _filter_to_basis_mat = filter_to_basis_mat


def diagonal_matrix(
    basis: SteerableBasis2D, blocks: list[Block], values: np.ndarray
) -> BlkDiagMatrix | DiagMatrix:
    """A value for each radial function, as the type of matrix that the basis uses."""
    diagonal = np.concatenate([np.tile(values[block.radial], block.parts) for block in blocks])
    matrix = DiagMatrix(diagonal, dtype=basis.dtype)
    if basis.matrix_type is DiagMatrix:
        return matrix
    return matrix.as_blk_diag(basis.blk_diag_cov_shape)
