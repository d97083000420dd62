"""The disk harmonics J_k(λ_kq r/R)·{cos, sin} kθ: a steerable basis in which a CTF is diagonal.

The expansion is two rounds of matrix products. Within a thin annulus every radial function is a
polynomial of low degree, so the first round sums each annulus against (polynomial × angular wave),
and the second combines those sums for each k. The grid's mirror symmetries fold the image into one
quadrant first, which saves three quarters of the work.
"""

import threading
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from aspire_ace.core.basis.bessel import BesselTable, highest_order
from aspire_ace.core.sharing import shared

_NODES = 8  # Across one period of the finest wave these interpolate it to about 1e-3.
_SCRATCH_FLOATS = 1 << 21  # Images go through in runs whose partial sums stay in the cache.

# Signs of the mirror images (x, y), (−x, y), (x, −y), (−x, −y) in each of four classes of waves:
# cosine of even k, cosine of odd k, sine of even k, sine of odd k.
_FOLDS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]])


@dataclass(frozen=True)
class Block:
    """Where one angular frequency lives in the flat arrays of a basis.

    :param order: The angular frequency k.
    :param coefs: Its coefficients: all cosines, then (for k > 0) all sines.
    :param radial: Its radial functions, as in :attr:`DiskHarmonics.frequencies`.
    """

    order: int
    coefs: slice
    radial: slice

    @property
    def size(self) -> int:
        return self.radial.stop - self.radial.start

    @property
    def parts(self) -> int:
        return 2 if self.order else 1

    def of(self, coefs: np.ndarray) -> np.ndarray:
        """This block of coefficients ``(n, count)``, as ``(n, parts, size)``."""
        return coefs[:, self.coefs].reshape(len(coefs), self.parts, self.size)


def lay_out(sizes: list[int]) -> list[Block]:
    """The blocks of a basis with ``sizes[k]`` radial functions, in the order that ASPIRE uses."""
    blocks, coef, radial = [], 0, 0
    for order, size in enumerate(sizes):
        width = 2 * size if order else size
        blocks.append(Block(order, slice(coef, coef + width), slice(radial, radial + size)))
        coef, radial = coef + width, radial + size
    return blocks


@dataclass(frozen=True)
class _Tables:
    mirrors: np.ndarray  # (4, pixels): flat indices of the quadrant and of its mirror images.
    annuli: list[slice]  # Into the pixels, which are sorted by radius.
    angular: list[list[np.ndarray]]  # [class][annulus]: (nodes, orders, pixels).
    radial: list[np.ndarray]  # [k]: (size, nodes), for the outermost nodes, where J_k lives.


class DiskHarmonics:
    """A real basis, orthonormal on the pixel grid to about 1%, for the disk around ``box // 2``.

    θ runs from +x, the last image axis, towards +y. The large tables are built on first use.

    :param box: Side of the images in pixels.
    :param radius: R in pixels; ``box / 2`` by default.
    :param band: The highest frequency in cycles a pixel.
    :ivar blocks: One :class:`Block` for each k from 0.
    :ivar count: The number of coefficients.
    :ivar frequencies: ``(radial functions,)``: λ_kq/(2πR) in cycles a pixel, block after block. A
        radial filter multiplies each coefficient by its value there.
    :ivar pixel_sums: The sum of each function of the block k = 0: the paper's vector 1.
    """

    def __init__(
        self, box: int, radius: float | None = None, band: float = 0.5, dtype: type = np.float32
    ) -> None:
        self.box, self.band = box, band
        self.dtype: np.dtype = np.dtype(dtype)
        self.radius = box / 2 if radius is None else radius
        self._bessel = BesselTable(2 * np.pi * self.radius * band)
        zeros = [self._bessel.zeros(k) for k in range(int(self._bessel.limit))]
        self._zeros = [block for block in zeros if len(block)]
        self.blocks = lay_out([len(block) for block in self._zeros])
        self.count = self.blocks[-1].coefs.stop
        self.frequencies = np.concatenate(self._zeros) / (2 * np.pi * self.radius)
        signs = (-1.0) ** np.arange(self.blocks[0].size)
        self.pixel_sums = 2 * np.sqrt(np.pi) * self.radius * signs / self._zeros[0]
        self._built: _Tables | None = None
        self._building = threading.Lock()

    def __reduce__(self) -> tuple:
        # Rebuilding, once a process, is cheaper than sending the tables.
        return disk_harmonics, (self.box, self.radius, self.band, self.dtype.type)

    def expand(self, images: np.ndarray) -> np.ndarray:
        """Inner products of images ``(n, box, box)`` with the basis, ``(n, count)``."""
        tables = self._tables()
        coefs = np.zeros((self.count, len(images)), self.dtype)
        for run in self._runs(len(images)):
            flat = np.ascontiguousarray(images[run].reshape(-1, self.box**2).T, self.dtype)
            folded = np.tensordot(_FOLDS.astype(self.dtype), flat[tables.mirrors], 1)
            for kind, angular in enumerate(tables.angular):
                sums = self._scratch(tables, flat.shape[1])
                for index, (pixels, waves) in enumerate(zip(tables.annuli, angular, strict=True)):
                    target = sums[index * _NODES : (index + 1) * _NODES, : waves.shape[1]]
                    np.matmul(waves, folded[kind, pixels], out=target)
                for order, rows in self._rows_of(kind):
                    radial = tables.radial[order]
                    coefs[rows, run] = radial @ sums[-radial.shape[1] :, order // 2]
        return coefs.T

    def synthesize(self, coefs: np.ndarray) -> np.ndarray:
        """Images ``(n, box, box)`` from coefficients ``(n, count)``: the adjoint of `expand`."""
        tables = self._tables()
        images = np.empty((len(coefs), self.box**2), self.dtype)
        for run in self._runs(len(coefs)):
            columns = np.ascontiguousarray(coefs[run].T, self.dtype)
            n = columns.shape[1]
            folded = np.empty((*tables.mirrors.shape, n), self.dtype)
            for kind, angular in enumerate(tables.angular):
                sums = self._scratch(tables, n)
                for order, rows in self._rows_of(kind):
                    radial = tables.radial[order]
                    sums[-radial.shape[1] :, order // 2] = radial.T @ columns[rows]
                for index, (pixels, waves) in enumerate(zip(tables.annuli, angular, strict=True)):
                    source = sums[index * _NODES : (index + 1) * _NODES, : waves.shape[1]]
                    flat_waves = waves.reshape(-1, waves.shape[2])
                    np.matmul(flat_waves.T, source.reshape(-1, n), out=folded[kind, pixels])
            flat = np.zeros((self.box**2, n), self.dtype)
            unfolded = np.tensordot(_FOLDS.T.astype(self.dtype), folded, 1)
            for pixels, values in zip(tables.mirrors, unfolded, strict=True):
                flat[pixels] += values
            images[run] = flat.T
        return images.reshape(-1, self.box, self.box)

    def radial_functions(self, order: int, r: np.ndarray) -> np.ndarray:
        """The normalised radial functions of one block at radii ``r ≤ R``, ``(size, len(r))``."""
        zeros = self._zeros[order]
        area = np.pi * self.radius**2 / self.blocks[order].parts
        norms = np.sqrt(area) * np.abs(self._bessel(order + 1, zeros))
        return self._bessel(order, np.outer(zeros, r / self.radius)) / norms[:, None]

    def _runs(self, n: int) -> list[slice]:
        length = max(32, _SCRATCH_FLOATS // (4 * self.box**2))
        return [slice(start, start + length) for start in range(0, n, length)]

    def _scratch(self, tables: _Tables, n: int) -> np.ndarray:
        return np.zeros((len(tables.annuli) * _NODES, (len(self.blocks) + 1) // 2, n), self.dtype)

    def _rows_of(self, kind: int) -> list[tuple[int, slice]]:
        """The orders in one class of waves, each with its coefficients."""
        sine, parity = divmod(kind, 2)
        blocks = [block for block in self.blocks[parity::2] if sine < block.parts]
        starts = [block.coefs.start + sine * block.size for block in blocks]
        return [(b.order, slice(s, s + b.size)) for b, s in zip(blocks, starts, strict=True)]

    def _tables(self) -> _Tables:
        with self._building:
            if self._built is None:
                self._built = self._build()
            return self._built

    def _build(self) -> _Tables:
        y, x = np.indices((int(np.ceil(self.radius)),) * 2).reshape(2, -1)
        r = np.hypot(x, y)
        inside = np.argsort(r, kind="stable")[: np.count_nonzero(r < self.radius)]
        x, y, r = x[inside], y[inside], r[inside]
        centre = self.box // 2
        mirrors = [(centre + b * y) * self.box + centre + a * x for b in (1, -1) for a in (1, -1)]
        share = 0.5 ** ((x == 0) * 1 + (y == 0))  # A pixel on an axis is its own mirror image.

        edges = np.linspace(0, self.radius, int(np.ceil(self.radius * self.band)) + 1)
        width = edges[1]
        bounds = np.searchsorted(r, edges)
        annuli = [slice(*pair) for pair in pairwise(bounds)]
        nodes = chebyshev.chebpts1(_NODES)
        to_lagrange = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
        tops = [highest_order(2 * np.pi * self.band * outer) for outer in edges[1:]]

        angular: list[list[np.ndarray]] = [[] for _ in _FOLDS]
        for pixels, inner, top in zip(annuli, edges[:-1], tops, strict=True):
            lagrange = chebyshev.chebvander(2 * (r[pixels] - inner) / width - 1, _NODES - 1)
            weights = ((lagrange @ to_lagrange).T * share[pixels]).astype(self.dtype)
            orders = np.arange(min(top + 1, len(self.blocks)))
            phase = np.outer(orders, np.arctan2(y[pixels], x[pixels]))
            for kind, tables in enumerate(angular):
                waves = (np.sin if kind // 2 else np.cos)(phase[kind % 2 :: 2])
                tables.append(np.multiply(weights[:, None], waves.astype(self.dtype), order="C"))

        radii = (edges[:-1, None] + width * (nodes + 1) / 2).ravel()
        radial = [
            self.radial_functions(k, radii[_NODES * np.searchsorted(tops, k) :]).astype(self.dtype)
            for k in range(len(self.blocks))
        ]
        return _Tables(np.stack(mirrors), annuli, angular, radial)


@shared(keep=4)
def disk_harmonics(
    box: int, radius: float | None = None, band: float = 0.5, dtype: type = np.float32
) -> DiskHarmonics:
    """A shared :class:`DiskHarmonics`."""
    return DiskHarmonics(box, radius, band, dtype)
