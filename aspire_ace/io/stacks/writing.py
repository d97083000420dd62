"""Writing an MRC stack in parts, from any thread or machine that sees the file."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from mrcfile.constants import MAP_ID
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import machine_stamp_from_byte_order

from aspire_ace.core.basis.resampling import Grid

_HEADER = HEADER_DTYPE.newbyteorder("<")
_PIXEL = np.dtype("<f4")


class PixelSums(NamedTuple):
    """What the header needs to know of a part's pixels."""

    low: float = np.inf
    high: float = -np.inf
    total: float = 0.0
    squares: float = 0.0


@dataclass(frozen=True)
class StackWriter:
    """A float32 stack of ``count`` images: :meth:`create`, :meth:`write` each, :meth:`finish`.

    Nothing reads or maps the file, and its length never changes. On a network file system, a
    machine that had a page of it in its cache would write that back over another's images. And a
    full disk under a map is a bus error, not an exception.

    :param sync: Whether a part is on the disk when ``write`` returns, so that it outlives its
        machine.
    """

    path: Path
    count: int
    grid: Grid
    sync: bool = False

    def create(self) -> None:
        with self.path.open("wb") as file:
            file.truncate(self._offset(self.count))

    def write(self, places: np.ndarray, images: np.ndarray) -> PixelSums:
        """Put ``(k, box, box)`` images at ``(k,)`` places, from 0. Doing so twice does no harm."""
        if not len(places):
            return PixelSums()
        images = np.ascontiguousarray(images, _PIXEL)
        breaks = np.flatnonzero(np.diff(places) != 1) + 1
        with self._open() as file:
            for begin, end in pairwise([0, *breaks.tolist(), len(places)]):
                file.seek(self._offset(int(places[begin])))
                file.write(images[begin:end].data)
            if self.sync:
                file.flush()
                os.fsync(file.fileno())
        squares = np.einsum("ijk,ijk->", images, images, dtype=float)
        return PixelSums(images.min(), images.max(), images.sum(dtype=float), squares)

    def finish(self, parts: Iterable[PixelSums]) -> None:
        """Write the header, from the sums of parts that hold each image once."""
        low, high, total, squares = np.array(list(parts), float).T
        box, pixel_size = self.grid
        pixels = self.count * box**2
        mean = total.sum() / pixels
        fields = {
            **dict.fromkeys(("nx", "ny", "mx", "my"), box),
            **{"nz": self.count, "mz": 1, "mode": 2, "mapc": 1, "mapr": 2, "maps": 3},
            "cella": (box * pixel_size, box * pixel_size, pixel_size),
            "cellb": (90, 90, 90),
            **{"dmin": low.min(), "dmax": high.max(), "dmean": mean},
            "rms": np.sqrt(max(squares.sum() / pixels - mean**2, 0)),
            **{"nversion": 20141, "map": MAP_ID, "machst": machine_stamp_from_byte_order("<")},
        }
        header = np.zeros((), _HEADER)
        for name, value in fields.items():
            header[name] = value
        with self._open() as file:
            file.write(header.tobytes())

    def _offset(self, place: int) -> int:
        return _HEADER.itemsize + place * self.grid.box**2 * _PIXEL.itemsize

    def _open(self) -> BinaryIO:
        # No mode of open() writes in place without also reading, emptying or creating the file.
        return os.fdopen(os.open(self.path, os.O_WRONLY | getattr(os, "O_BINARY", 0)), "wb")


def write_stack(path: Path, images: np.ndarray, pixel_size: float) -> None:
    """Write ``(count, box, box)`` images at once."""
    stack = StackWriter(path, len(images), Grid(images.shape[-1], pixel_size))
    stack.create()
    stack.finish([stack.write(np.arange(len(images)), images)])


def names_in_stack(path: Path, count: int) -> list[bytes]:
    """``N@path`` for each image of a stack, as a STAR file names it."""
    stack = os.fsencode(path.as_posix())
    return [b"%06d@%b" % (number, stack) for number in range(1, count + 1)]
