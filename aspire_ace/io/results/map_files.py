"""The files of a first map."""

from __future__ import annotations

from pathlib import Path

import mrcfile
import numpy as np

from aspire_ace.core.first_map import MapData
from aspire_ace.io.folder import VOLUMES


def write_map(folder: Path, found: MapData) -> None:
    """Write the map and its halves."""
    for name, density in zip(VOLUMES, (found.density, *found.halves), strict=True):
        mrcfile.write(folder / name, density.astype(np.float32), voxel_size=found.pixel_size)
