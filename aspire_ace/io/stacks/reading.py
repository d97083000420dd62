"""Reading images from MRC stacks.

mrcfile supplies the header's layout but does not open the files. It maps a stack whole, which fails
where ``ulimit -v`` is below the stack's size, and it allocates any extended header that a file
claims. It also takes over twice as long for float16, and for scattered images.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from aspire_ace.errors import InputError
from aspire_ace.io import limits
from aspire_ace.io.wrong_files import refuse_other_stack

_PIXEL_TYPES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_BYTES_TO_JUDGE_SIGN = 2**18
# Looking a float16 up by its bits takes half as long as NumPy's cast.
with np.errstate(invalid="ignore"):
    _HALF_FLOATS = np.arange(2**16, dtype=np.uint16).view(np.float16).astype(np.float32)


class Stack(NamedTuple):
    """An MRC file whose header has been checked against its size."""

    path: str
    offset: int
    dtype: str
    box: int
    images: int


def open_stack(path: Path) -> Stack:
    """Check a stack's header. Its stamps, voxel size and space group, often wrong, go unused."""
    with path.open("rb") as file:
        raw, size = file.read(HEADER_DTYPE.itemsize), os.fstat(file.fileno()).st_size
        # A real MRC file is left alone, even if its width spells another format's first bytes.
        if raw[208:211] != b"MAP":
            refuse_other_stack(path, raw)
        if len(raw) < HEADER_DTYPE.itemsize:
            raise InputError(f"{path} is too short to be an MRC file. Copy it again.")
        # The width, height and mode are small numbers only in the right byte order.
        order = min("<>", key=lambda order: np.frombuffer(raw, f"{order}u4")[[0, 1, 3]].max())
        header = np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order))[0]
        nx, ny, nz, mode, extended = (int(header[k]) for k in ("nx", "ny", "nz", "mode", "nsymbt"))
        _check_header(path, nx, ny, nz, mode, extended)
        dtype, offset = np.dtype(order + _PIXEL_TYPES[mode]), len(raw) + extended
        needed = offset + nz * ny * nx * dtype.itemsize
        if size < needed:
            raise InputError(
                f"{path} is truncated: its header describes {nz:,} images in {needed:,} bytes, but "
                f"it has {size:,}. Copy or extract it again."
            )
        if mode == 0:
            file.seek(offset)
            if _is_unsigned(file, needed - offset, float(header["dmax"])):
                dtype = np.dtype(np.uint8)
    return Stack(str(path), offset, dtype.str, nx, nz)


def _check_header(path: Path, nx: int, ny: int, nz: int, mode: int, extended: int) -> None:
    if min(nx, ny) < 1 or min(nz, extended) < 0 or not 0 <= mode < 1000:
        raise InputError(f"{path} is not an MRC file, or its header is damaged. Extract it again.")
    if mode not in _PIXEL_TYPES:
        raise InputError(
            f"{path} has MRC mode {mode}. Convert it to one of {', '.join(map(str, _PIXEL_TYPES))}."
        )
    if nx != ny:
        raise InputError(f"{path} holds images of {nx} × {ny} px. Extract them in square boxes.")
    limits.require_within(limits.MAX_BOX, nx, "px a box", path, "Downsample the particles.")
    limits.require_within(
        limits.MAX_EXTENDED_HEADER, extended, "bytes of extended header", path, "Is it damaged?"
    )


def _is_unsigned(file: BinaryIO, size: int, header_maximum: float) -> bool:
    """Mode 0 is signed by the standard, but unsigned in older RELION and IMOD."""
    sample = np.frombuffer(file.read(min(size, _BYTES_TO_JUDGE_SIGN)), np.uint8)
    if not sample.size or sample.max() < 128 or sample.min() >= 128:
        return header_maximum > 127
    # The wrong sign wraps half the histogram to the far end of the range, which adds variance.
    return bool(sample.var() < sample.view(np.int8).var())


@dataclass(frozen=True, eq=False)
class StackReader:
    """An :class:`~aspire_ace.core.dataset.ImageReader` over stacks. One read takes one box.

    It holds nothing open. So threads share no state, and no descriptors build up.

    :param stack: ``(n,)``, each image's place in ``stacks``.
    :param index: ``(n,)``, its place in that stack, from 0.
    """

    stacks: Sequence[Stack]
    stack: np.ndarray
    index: np.ndarray

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: np.ndarray) -> StackReader:
        used, stack = np.unique(self.stack[rows], return_inverse=True)
        # With no rows, one stack is kept to tell the box.
        stacks = [self.stacks[place] for place in used] or self.stacks[:1]
        return StackReader(stacks, stack.astype(np.int32), self.index[rows])

    def read(self) -> np.ndarray:
        box = self.stacks[0].box
        try:
            images = np.empty((len(self), box, box), np.float32)
        except MemoryError:
            raise InputError(
                f"There is too little memory to read {self.stacks[0].path}. Raise the limit on "
                "memory (ulimit -v, or the cluster job's), or use fewer --workers."
            ) from None
        order = np.argsort(self.stack, kind="stable")
        starts = np.flatnonzero(np.diff(self.stack[order], prepend=-1))
        for start, stop in pairwise([*starts, len(order)]):
            rows = order[start:stop]
            stack = self.stacks[self.stack[rows[0]]]
            try:
                _copy(stack, self.index[rows], images, rows)
            except (OSError, EOFError) as error:
                raise InputError(
                    f"{stack.path} can no longer be read ({error}). It must stay in place during "
                    "the run, and have that path on every worker of a cluster."
                ) from None
        return images


def _copy(stack: Stack, index: np.ndarray, images: np.ndarray, rows: np.ndarray) -> None:
    """Copy the stack's images ``index`` to ``images[rows]``, a run of neighbours at a time."""
    dtype = np.dtype(stack.dtype)
    breaks = np.flatnonzero((np.diff(index) != 1) | (np.diff(rows) != 1)) + 1
    with Path(stack.path).open("rb") as file:
        for begin, end in pairwise([0, *breaks.tolist(), len(rows)]):
            target = images[rows[begin] : rows[end - 1] + 1]
            stored = target if dtype == np.float32 else np.empty(target.shape, dtype)
            file.seek(stack.offset + int(index[begin]) * stored[0].nbytes)
            if file.readinto(stored.view(np.uint8).data) < stored.nbytes:
                raise EOFError("it has become shorter")
            if dtype == np.float16:
                _HALF_FLOATS.take(stored.view(np.uint16), out=target, mode="wrap")
            elif stored is not target:
                target[:] = stored
