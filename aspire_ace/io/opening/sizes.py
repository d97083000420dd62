"""Particles that differ in box or pixel size, read on one grid and taken back to their own."""

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.basis.resampling import CommonGridReader, Grid, common_grid, resample
from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import Dataset
from aspire_ace.errors import InputError
from aspire_ace.io.opening.optics import stated_pixel_sizes
from aspire_ace.io.tables.metadata import Metadata

#: Pixel sizes that differ by less than this share one grid; each keeps its own CTF.
PIXEL_SIZE_TOLERANCE = 0.02
_LEAST_COMMON_BOX = 16  # The least that can be fitted.


@dataclass(frozen=True, eq=False)
class SizeGroup:
    """The particles that are stored with one box and pixel size.

    :param pixel_size: Å.
    :param rows: Theirs in the particle file, ascending.
    :param common: The grid on which all particles are read, fitted and restored.
    """

    box: int
    pixel_size: float
    rows: np.ndarray
    common: Grid

    @property
    def grid(self) -> Grid:
        return Grid(self.box, self.pixel_size)

    def to_own_grid(self, rows: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of some rows and their images on the common grid, those that have this size.

        :return: Their places in :attr:`rows`, and their images ``(count, box, box)``, which are 0
            beyond the common grid's field. There may be none.
        """
        places = np.searchsorted(self.rows, rows).clip(max=len(self.rows) - 1)
        ours = self.rows[places] == rows
        return places[ours], resample(images[ours], self.common, self.grid)


def find_sizes(
    boxes: np.ndarray, pixel_sizes: np.ndarray
) -> tuple[tuple[SizeGroup, ...], np.ndarray]:
    """The sizes, by box and then by pixel size, and each row's place among them, ``(n,)``."""
    codes = np.empty(len(boxes), np.int32)
    found: list[tuple[Grid, np.ndarray]] = []
    for box in np.unique(boxes).tolist():
        left = np.flatnonzero(boxes == box)
        while len(left):
            own = pixel_sizes[left]
            alike = own <= own.min() * (1 + PIXEL_SIZE_TOLERANCE)
            codes[left[alike]] = len(found)
            found.append((Grid(box, float(np.median(own[alike]))), left[alike]))
            left = left[~alike]
    common = common_grid([grid for grid, _ in found])
    return tuple(SizeGroup(*grid, rows, common) for grid, rows in found), codes


def on_common_grid(
    dataset: Dataset, ctf: Ctf, sizes: tuple[SizeGroup, ...], codes: np.ndarray
) -> Dataset:
    """A data set whose CTFs and shifts are in each stack's own pixels, on the grid of all."""
    grids, common = [size.grid for size in sizes], sizes[0].common
    zoom = np.array([common.pixel_size / grid.pixel_size for grid in grids])[codes]
    return replace(
        dataset,
        images=CommonGridReader(dataset.images, codes, grids, common),
        transfer=replace(ctf, pixel_size=ctf.pixel_size * zoom),
        shifts=None if dataset.shifts is None else dataset.shifts / zoom[:, None],
        grids=codes,
    )


def check_sizes(table: Metadata, sizes: tuple[SizeGroup, ...]) -> str:
    """Refuse sizes that have too little in common. Otherwise return the warning about them."""
    common = sizes[0].common
    groups, described = table.numbers("_rlnOpticsGroup"), []
    for size in sizes[:6]:
        where = f"from row {size.rows[0] + 1:,}"
        if groups is not None:
            numbers = ", ".join(f"{group:g}" for group in np.unique(groups[size.rows])[:6])
            where = f"in {table.name_of('_rlnOpticsGroup')} {numbers}"
        described.append(f"{size.box} px at {size.pixel_size:.4g} Å {where}")
    listed = "; ".join(described)
    shared = f"{common.box} px at {common.pixel_size:.4g} Å"
    if common.box < min(_LEAST_COMMON_BOX, *(size.box for size in sizes)):
        raise InputError(
            f"{table.path} mixes sizes that have only {shared} in common: {listed}.\n"
            f"Check the pixel sizes. {table.how_to_split}"
        )
    return (
        f"The particles have {len(sizes)} sizes ({listed}). All are used as {shared}, the smallest "
        "field with the coarsest pixels. For the full detail of each, run on it alone."
    )


def require_true_pixel_size(table: Metadata, boxes: np.ndarray, *, is_given: bool) -> None:
    """Refuse a pixel size, the table's or the user's, that cannot be right for ``(n,)`` boxes."""
    if not is_given and (stated := table.finite("_rlnImageSize")) is not None:
        remedy = (
            f"The stacks have {boxes[np.argmin(stated == boxes)]} px, so its pixel size may not be "
            "theirs. If they are the right stacks, give their pixel size with --pixel-size "
            "(pixel_size= in Python)."
        )
        table.require(stated == boxes, "_rlnImageSize", stated, remedy)
    sizes = stated_pixel_sizes(table) if is_given and np.ptp(boxes) else None
    if sizes is not None and sizes.max() > sizes.min() * (1 + PIXEL_SIZE_TOLERANCE):
        raise InputError(
            f"{table.path} mixes boxes and pixel sizes, so one --pixel-size (pixel_size= in "
            "Python) cannot be right for all. Leave it out, and correct the sizes in the file."
        )
