"""Writing images as an MRC stack."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import mrcfile
import numpy as np


def write_stack(
    path: Path,
    batches: Iterable[tuple[np.ndarray, np.ndarray]],
    *,
    count: int,
    box: int,
    pixel_size: float,
) -> None:
    """Stream ``(rows, images)``, in any order, into a float32 stack of ``count`` images."""
    with mrcfile.new_mmap(path, (count, box, box), mrc_mode=2) as stack:
        stack.set_image_stack()
        stack.voxel_size = pixel_size
        start = stack.header.nbytes
    low, high, total, squares = np.inf, -np.inf, 0.0, 0.0
    # Plain writes, because a full disk under a mapped file is a bus error and no exception.
    with path.open("r+b") as file:
        for rows, batch in batches:
            images = np.ascontiguousarray(batch, np.float32)
            breaks = np.flatnonzero(np.diff(rows) != 1) + 1
            for begin, end in pairwise([0, *breaks.tolist(), len(rows)]):
                file.seek(start + int(rows[begin]) * images[0].nbytes)
                file.write(images[begin:end].data)
            low, high = min(low, images.min()), max(high, images.max())
            total += images.sum(dtype=float)
            squares += np.einsum("ijk,ijk->", images, images, dtype=float)
    mean = total / (count * box**2)
    with mrcfile.mmap(path, "r+") as stack:
        header = stack.header
        header.dmin, header.dmax, header.dmean = low, high, mean
        header.rms = np.sqrt(max(squares / (count * box**2) - mean**2, 0))
