"""A source seen in one of ASPIRE's steerable bases: its coefficients, CTFs and Wiener filters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from aspire.basis import Coef, FLEBasis2D, SteerableBasis2D
from aspire.image import Image
from aspire.operators import BlkDiagMatrix, DiagMatrix, Filter
from aspire.source import ImageSource
from aspire.source.image import _ImageAccessor

from aspire_ace.bridge import versions
from aspire_ace.bridge.basis import DiskBasis2D, diagonal_matrix
from aspire_ace.bridge.forward import transfer_of
from aspire_ace.bridge.private_names import private
from aspire_ace.bridge.transfer import TransferProduct, radial_mean
from aspire_ace.core.basis.fourier import pixel_radii
from aspire_ace.core.basis.harmonics import lay_out
from aspire_ace.core.covariance.moments import Moments
from aspire_ace.core.covariance.refinement import psd_factor
from aspire_ace.core.covariance.wiener import dense_wiener, wiener
from aspire_ace.core.dataset import Dataset
from aspire_ace.errors import InputError

# Smaller eigenvalues are the rounding of a float32 covariance.
_RANK_TOLERANCE = 1e-7


class BasisExpansion:
    """A source's true forward model in a basis, with each CTF averaged over angle.

    Means are the block k = 0 alone, and covariances have one matrix for each k, as in the core.

    :param dataset: From :func:`~aspire_ace.bridge.forward.dataset_of` on ``src``.
    :ivar frequencies: Of the radial functions in cycles a pixel, where the CTF is diagonal in the
        basis. Otherwise None.
    """

    def __init__(self, src: ImageSource, dataset: Dataset, basis: SteerableBasis2D) -> None:
        self._src, self._dataset, self.basis = src, dataset, basis
        self._transfer = transfer_of(dataset)
        self.blocks = lay_out(np.bincount(basis.angular_indices[basis.signs_indices == 1]).tolist())
        self.frequencies = _frequencies_of(basis)

    @cached_property
    def ones(self) -> np.ndarray:
        """The pixel sum of each function of the block k = 0."""
        flat = Image(np.ones(self.basis.sz, self.basis.dtype))
        return self.basis.evaluate_t(flat).asnumpy()[0, self.blocks[0].coefs].astype(float)

    @property
    def ctf_idx(self) -> np.ndarray:
        """Each image's place in :attr:`ctf_basis`: ASPIRE's filter index, if that fixes its CTF."""
        return self._groups[1]

    @cached_property
    def ctf_basis(self) -> Sequence[BlkDiagMatrix | DiagMatrix]:
        """The distinct CTFs as matrices, each built when it is first asked for."""
        return _LazyList(len(self._groups[0]), self._ctf_matrix)

    def row_of_ctf(self, ctf_idx: np.ndarray) -> np.ndarray:
        """For each place in :attr:`ctf_basis`, an image that has that CTF."""
        return self._groups[0][ctf_idx]

    def batches(self, batch_size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows of each batch and their coefficients."""
        for start in range(0, len(self._dataset), batch_size):
            rows = np.arange(start, min(start + batch_size, len(self._dataset)))
            yield rows, self.coefs(rows)

    def coefs(self, rows: np.ndarray) -> np.ndarray:
        """``(len(rows), count)``."""
        return self.basis.evaluate_t(self.images(rows)).asnumpy()

    def images(self, rows: np.ndarray) -> Image:
        """The images ``rows``, with the background reset to 0 where whitening distorted it."""
        images = self._dataset.images.take(rows).read()
        if self._transfer.distorts_background:
            corners = pixel_radii(self._dataset.box) > 0.5
            images = images - images[:, corners].mean(axis=1)[:, None, None]
        return Image(images, dtype=self.basis.dtype)

    def as_source(self) -> Any:
        """:meth:`images` with as much of a source as ASPIRE's estimators read."""
        n, basis = len(self._dataset), self.basis
        return SimpleNamespace(
            n=n, L=basis.nres, dtype=basis.dtype, images=_ImageAccessor(self.images, n)
        )

    def moments(self, batch_size: int) -> Moments:
        """Of all images, where the CTF is diagonal."""
        parts = (Moments.of(self.blocks, c, self._diagonal(r)) for r, c in self.batches(batch_size))
        return sum(parts, next(parts))

    def wiener(
        self,
        coefs: np.ndarray,
        rows: np.ndarray,
        mean: np.ndarray,
        covariance: list[np.ndarray],
        noise_variance: float,
        scale: np.ndarray | None = None,
    ) -> np.ndarray:
        """The Wiener estimates ``(n, count)`` from coefficients with the CTFs of the images `rows`.

        :param covariance: The leading blocks, or all. The others are estimated as 0.
        :param scale: ``(n,)``, a contrast that multiplies each CTF.
        """
        scale = np.ones(len(rows)) if scale is None else scale
        diagonal = None if self.frequencies is None else self._diagonal(rows) * scale[:, None]
        estimates = np.zeros_like(coefs)
        for block, matrix in zip(self.blocks, covariance, strict=False):
            y, factor = block.of(coefs), psd_factor(matrix.astype(float), _RANK_TOLERANCE)
            offset = None if block.order else mean
            if diagonal is not None:
                x = wiener(y, diagonal[:, block.radial], factor, offset, noise_variance)
            else:
                x, places = np.empty_like(y), self.ctf_idx[rows]
                for place in np.unique(places):
                    same, h = places == place, self.ctf_basis[place][2 * block.order]
                    x[same] = dense_wiener(y[same], h, scale[same], factor, offset, noise_variance)
            estimates[:, block.coefs] = x.reshape(len(coefs), -1)
        return estimates

    def _diagonal(self, rows: np.ndarray) -> np.ndarray:
        assert self.frequencies is not None
        return radial_mean(self._transfer.take(rows).evaluate, self.frequencies, self._dataset.box)

    @cached_property
    def _groups(self) -> tuple[np.ndarray, np.ndarray]:
        rows, places = self._transfer.groups()
        filters, indices = versions.filters_of(self._src)
        members = np.zeros(len(filters), int)
        members[indices] = np.arange(len(indices))
        return (members, indices) if (places[members[indices]] == places).all() else (rows, places)

    def _ctf_matrix(self, place: int) -> BlkDiagMatrix | DiagMatrix:
        row = self._groups[0][place : place + 1]
        if self.frequencies is not None:
            return diagonal_matrix(self.basis, self.blocks, self._diagonal(row)[0])
        if not self._transfer.factors:
            # A basis would find the identity by quadrature, and only nearly.
            return BlkDiagMatrix.eye(self.basis.blk_diag_cov_shape, dtype=self.basis.dtype)
        keyword = versions.filter_keywords(self._dataset.pixel_size)
        return self.basis.filter_to_basis_mat(_AsFilter(self._transfer.take(row)), **keyword)


def require_basis(basis: object, src: ImageSource) -> None:
    """Refuse what is no steerable basis for the images of a source."""
    if not isinstance(basis, SteerableBasis2D):
        raise InputError(
            f"basis must be None or an ASPIRE SteerableBasis2D, not {type(basis).__name__}."
        )
    if basis.nres != src.L:
        raise InputError(
            f"The basis is for {basis.nres} px, but the images have {src.L}. Make it with src.L."
        )


def as_coef(basis: SteerableBasis2D, leading: np.ndarray) -> Coef:
    """``leading``, padded with zeros to one set of coefficients."""
    return Coef(basis, np.pad(leading, (0, basis.count - len(leading))).astype(basis.dtype))


def as_block_matrix(basis: SteerableBasis2D, leading: list[np.ndarray]) -> BlkDiagMatrix:
    """A covariance from the leading entries of its leading blocks, one for each k."""
    matrix = BlkDiagMatrix.zeros(basis.blk_diag_cov_shape, dtype=basis.dtype)
    for place in range(min(len(matrix), 2 * len(leading) - 1)):
        block = leading[(place + 1) // 2][: len(matrix[place]), : len(matrix[place])]
        matrix[place][: len(block), : len(block)] = block
    return matrix


def blocks_of(matrix: BlkDiagMatrix) -> list[np.ndarray]:
    """One block for each k, of a covariance whose cosine and sine blocks are equal."""
    return [np.asarray(matrix[place], float) for place in range(0, len(matrix), 2)]


def _frequencies_of(basis: SteerableBasis2D) -> np.ndarray | None:
    if isinstance(basis, DiskBasis2D):
        return basis._frequencies
    if isinstance(basis, FLEBasis2D):  # Its own filter matrices misstate a CTF.
        zeros = basis.bessel_zeros[private(basis, "_fle_to_fb_indices")]
        return zeros[basis.signs_indices == 1] / (np.pi * basis.nres)
    return None


class _AsFilter(Filter):
    """The transfer of one image as an ASPIRE filter."""

    def __init__(self, transfer: TransferProduct) -> None:
        super().__init__(dim=2)
        self._transfer = transfer

    def _evaluate(self, omega: np.ndarray, **kwargs: Any) -> np.ndarray:
        return self._transfer.evaluate(*omega.astype(float) / (2 * np.pi))[0]


class _LazyList(Sequence):
    def __init__(self, length: int, make: Callable[[int], Any]) -> None:
        self._make = make
        self._items: list[Any] = [None] * length

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, place: Any) -> Any:
        place = range(len(self))[place]
        if isinstance(place, range):
            return [self[each] for each in place]
        if self._items[place] is None:
            self._items[place] = self._make(place)
        return self._items[place]
