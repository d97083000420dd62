"""The paths of an exported ``.cs`` file, which begin with ``>`` and start from its folder."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from aspire_ace.io.tables.columns import factorize


def moved_paths(
    paths: np.ndarray, found: Mapping[bytes, Path], starts: Sequence[Path], folder: Path
) -> np.ndarray:
    """The paths as a file in ``folder`` must give them. One that leads nowhere stays as it is.

    :param found: Where some of the files are, by their paths without the ``>``.
    :param starts: The folders from which the others may start.
    """
    starts, folder = [start.resolve() for start in starts], folder.resolve()

    def moved(path: bytes) -> bytes:
        if not path.startswith(b">") or b"\0" in path:
            return path
        name = os.fsdecode(path[1:])
        files = (start / name for start in starts)
        file = found.get(path[1:]) or next(filter(os.path.lexists, files), None)
        if file is None or os.path.realpath(folder / name) == os.path.realpath(file):
            return path
        return b">" + os.fsencode(os.path.relpath(file, folder))

    distinct, codes = factorize(paths)
    new = [moved(path) for path in distinct]
    # cryoSPARC leaves room for a closing zero.
    return paths if new == distinct else np.array(new, f"S{max(map(len, new)) + 1}")[codes]
