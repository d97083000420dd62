"""Images on another grid of pixels, with the same centre and the same grey values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aspire_ace.core.dataset import ImageReader
from aspire_ace.core.rows import runs
from aspire_ace.core.sharing import shared

_READ_FLOATS = 1 << 22  # Stored images can be far larger than the caller expects.


class Grid(NamedTuple):
    """A square of ``box`` pixels of ``pixel_size`` Å, whose centre is the pixel ``box // 2``."""

    box: int
    pixel_size: float

    @property
    def side(self) -> float:
        """In Å."""
        return self.box * self.pixel_size


@dataclass(frozen=True, eq=False)
class CommonGridReader:
    """An ``ImageReader`` that brings images to one grid.

    :param stored: Reads any images that are on one grid.
    :param codes: ``(n,)``, each image's place in ``grids``.
    """

    stored: ImageReader
    codes: np.ndarray
    grids: Sequence[Grid]
    common: Grid

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: np.ndarray) -> CommonGridReader:
        return CommonGridReader(self.stored.take(rows), self.codes[rows], self.grids, self.common)

    def read(self) -> np.ndarray:
        images = np.empty((len(self), self.common.box, self.common.box), np.float32)
        for code in np.unique(self.codes):
            rows, grid = np.flatnonzero(self.codes == code), self.grids[code]
            for run in runs(len(rows), _READ_FLOATS // grid.box**2):
                images[rows[run]] = resample(self.stored.take(rows[run]).read(), grid, self.common)
        return images


def common_grid(grids: list[Grid]) -> Grid:
    """The coarsest pixels and the smallest field: what every one of the grids has measured.

    Finer pixels would leave rings of some images without noise, and a wider field their rims.
    """
    pixel_size = max(grid.pixel_size for grid in grids)
    return Grid(round(min(grid.side for grid in grids) / pixel_size), pixel_size)


def resample(images: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """Float32 ``(n, target.box, target.box)`` from images on the grid ``source``.

    Detail that the target cannot hold is removed, so that white noise stays white. Beyond the
    source's field the result is 0.
    """
    if source == target:
        return images
    weights = resampling_weights(source, target)
    covered = weights.any(axis=1)
    # Without its first pixel's value a constant image stays constant, to the last bit.
    level = images[:, :1, :1]
    with np.errstate(all="ignore"):  # Images that are not finite stay so.
        resampled = weights @ (images - level).astype(np.float32, copy=False) @ weights.T
        resampled += level * np.outer(covered, covered)
    return resampled


@shared(keep=16)
def resampling_weights(source: Grid, target: Grid) -> np.ndarray:
    """``(target.box, source.box)``: the Fourier series of a line of pixels, at the new places."""
    zoom = target.pixel_size / source.pixel_size
    old = np.arange(source.box) - source.box // 2
    new = zoom * (np.arange(target.box) - target.box // 2)
    k = np.arange(-(source.box // 2), source.box // 2 + 1)
    passed = np.clip(source.box / (2 * max(zoom, 1)) + 0.5 - np.abs(k), 0, 1)
    onto, back = (np.exp(2j * np.pi * np.outer(x, k) / source.box) for x in (new, -old))
    weights = ((onto * passed) @ back.T).real / source.box
    reach = 0.999 * max(zoom, 1)  # Less than a pixel of either grid.
    weights[(new <= old[0] - reach) | (new >= old[-1] + reach)] = 0
    return weights.astype(np.float32)
