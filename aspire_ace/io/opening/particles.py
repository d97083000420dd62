"""Opening a particle file: its table, its stacks and its forward model, all checked up front."""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import Dataset
from aspire_ace.errors import InputError
from aspire_ace.io.cryosparc.csfile import CSDAT_MAGIC, NUMPY_MAGIC
from aspire_ace.io.cryosparc.particle_table import CryosparcMetadata
from aspire_ace.io.opening.joining import join_tables
from aspire_ace.io.opening.optics import (
    UNKNOWN_ALLOWED,
    MissingCtf,
    read_ctf,
    read_pair,
    read_shifts,
)
from aspire_ace.io.opening.sizes import (
    SizeGroup,
    check_sizes,
    find_sizes,
    on_common_grid,
    require_true_pixel_size,
)
from aspire_ace.io.opening.table_warnings import table_warnings
from aspire_ace.io.relion.particle_table import UNKNOWN, RelionMetadata
from aspire_ace.io.relion.star import unquote
from aspire_ace.io.stacks.paths import StackFinder
from aspire_ace.io.stacks.reading import StackReader, open_stack
from aspire_ace.io.tables.columns import as_strings, distinct_rows, factorize
from aspire_ace.io.tables.metadata import ImageLocations, Metadata
from aspire_ace.io.wrong_files import reading, require_file

logger = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Particles:
    """An opened particle file.

    :param ctf: The same object as ``dataset.transfer``. A ``MissingCtf`` if the file gives none.
    :param sizes: Each box and pixel size that the stacks have, with its rows. Where there are
        several, ``dataset`` and ``ctf`` are on their common grid.
    :param micrograph_names: One for each code of ``dataset.micrographs``, or None.
    :param stack_files: The absolute paths of the stacks.
    :param stack_roots: The folders from which the paths in the file led to them.
    :param warnings: What had to be assumed, each with its remedy.
    """

    path: Path
    table: Metadata
    dataset: Dataset
    ctf: Ctf
    sizes: tuple[SizeGroup, ...]
    micrograph_names: np.ndarray | None
    stack_files: tuple[Path, ...]
    stack_roots: tuple[Path, ...]
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.dataset)

    @property
    def image_names(self) -> np.ndarray:
        """``(n,)`` of ``N@path``. Built on each use, because it is larger than all the rest."""
        return as_strings(self.table.image_names())

    def stored_grids(self) -> tuple[np.ndarray, np.ndarray]:
        """Each particle's own box and pixel size in Å, ``(n,)`` each."""
        boxes, pixel_sizes = np.empty(len(self), np.int64), self.ctf.pixel_size.copy()
        for size in self.sizes:
            boxes[size.rows] = size.box
            pixel_sizes[size.rows] *= size.pixel_size / size.common.pixel_size
        return boxes, pixel_sizes

    def relion_metadata(self) -> dict[str, np.ndarray]:
        """Every column by RELION label, ``(n,)`` each, with the optics table merged in.

        What was assumed of the CTF is added. Names, and columns of other programs, stay text.
        """
        cells = self.table.star_columns() | self.table.optics_columns()
        columns = {label: _typed(label, unquote(values)) for label, values in cells.items()}
        if not isinstance(self.ctf, MissingCtf):
            columns.setdefault("_rlnAmplitudeContrast", self.ctf.amplitude_contrast.copy())
            columns.setdefault("_rlnDefocusV", self.ctf.defocus_v.copy())
            columns.setdefault("_rlnDefocusAngle", np.zeros(len(self)))
        return columns


def read_particles(
    path: PathLike,
    *more: PathLike,
    datadir: PathLike | None = None,
    passthrough: PathLike | None = None,
    pixel_size: float | None = None,
    phase_flipped: bool = False,
    require_ctf: bool = True,
    max_rows: int | None = None,
) -> Particles:
    """Open a RELION ``.star`` or cryoSPARC ``.cs`` or ``.csg`` file. Stacks are checked, not read.

    :param more: Further files of that format. Their rows follow, as if all were in one file.
    :param datadir: A folder in which to look for the stacks first.
    :param passthrough: A ``.cs`` file with more fields of the same particles.
    :param pixel_size: Å, in place of the file's.
    :param phase_flipped: Whether the images were multiplied by the sign of their CTF.
    :param require_ctf: If False, a file with no CTF opens, and is refused only when its transfer
        is evaluated.
    :param max_rows: Keep only this many leading rows, and look only for their stacks.
    :raises InputError: For anything that is missing, damaged or makes no sense.
    """
    if more and passthrough is not None:
        raise InputError(
            "One passthrough file cannot serve several particle files. Leave it out, and keep "
            "each beside its own file, where it is found."
        )
    if max_rows is not None and max_rows < 1:
        raise InputError(f"max_rows must be 1 or more, or None for all rows, not {max_rows}.")
    datadir = None if datadir is None else Path(datadir)
    passthrough = None if passthrough is None else Path(passthrough)
    opener = Opener(datadir, pixel_size, phase_flipped, require_ctf)
    # Each file is checked alone, so that an error names the file and its row.
    particles, *others = (opener.read(Path(each), passthrough, max_rows) for each in (path, *more))
    if others:
        table, warnings = join_tables([each.table for each in (particles, *others)])
        particles = opener.open(table, warnings)
    for warning in particles.warnings:
        logger.warning("%s%s: %s", particles.path, " and the other files" * bool(more), warning)
    return particles


@dataclass(frozen=True)
class Opener:
    """Opens tables with the options of :func:`read_particles`, and logs no warning."""

    datadir: Path | None = None
    pixel_size: float | None = None
    phase_flipped: bool = False
    require_ctf: bool = True

    def read(
        self, path: Path, passthrough: Path | None = None, max_rows: int | None = None
    ) -> Particles:
        with reading(path):
            return self.open(read_table(path, passthrough, max_rows))

    def open(self, table: Metadata, warnings: Sequence[str] = ()) -> Particles:
        """The particles of a table. Its stacks are looked for, unless they have been found."""
        assumed = list(warnings)
        ctf = read_ctf(table, self.pixel_size, self.phase_flipped, assumed, self.require_ctf)
        written = table.locations()
        with reading(table.path):
            if not table.found:
                # A selection can have any name, so it is known by its columns. Restored images
                # have no CTF.
                is_result = not isinstance(ctf, MissingCtf) and table.has("_aceFlag")
                finder = StackFinder(table.path, self.datadir, is_result)
                table.found = {name: finder.find(name) for name in written.stacks}
                table.roots = finder.roots_used
                assumed += finder.warnings
            images = _open_images(table, written)
        return _particles(table, images, ctf, assumed, is_given=self.pixel_size is not None)


def _particles(
    table: Metadata, images: StackReader, ctf: Ctf, warnings: list[str], *, is_given: bool
) -> Particles:
    """:param is_given: Whether the pixel size is the user's."""
    boxes = np.array([stack.box for stack in images.stacks])[images.stack]
    require_true_pixel_size(table, boxes, is_given=is_given)
    warnings += table_warnings(table, ctf)
    micrographs = table.micrograph_names()
    names, codes = (None, None) if micrographs is None else factorize(micrographs)
    groups = table.finite("_rlnOpticsGroup")
    sizes, grids = find_sizes(boxes, ctf.pixel_size)
    dataset = Dataset(
        images=images,
        transfer=ctf,
        box=sizes[0].common.box,
        pixel_size=sizes[0].common.pixel_size,
        shifts=read_shifts(table, ctf, boxes),
        defocus=None if isinstance(ctf, MissingCtf) else ctf.defocus,
        micrographs=codes,
        coordinates=read_pair(table, "_rlnCoordinateX", "_rlnCoordinateY"),
        storage_rank=distinct_rows(len(table), images.stack, images.index)[1],
        stacks=images.stack,
        optics_groups=None if groups is None else groups.astype(np.int32),
        stated_signs=table.stated_signs(),
        helical=table.is_helical(),
        scales=None if isinstance(ctf, MissingCtf) else ctf.signal_scale,
    )
    if len(sizes) > 1:
        warnings.append(check_sizes(table, sizes))
        dataset = on_common_grid(dataset, ctf, sizes, grids)
    return Particles(
        path=table.path,
        table=table,
        dataset=dataset,
        ctf=cast(Ctf, dataset.transfer),
        sizes=sizes,
        micrograph_names=None if names is None else as_strings(np.array(names)),
        stack_files=tuple(Path(stack.path) for stack in images.stacks),
        stack_roots=tuple(sorted(table.roots)),
        warnings=tuple(warnings),
    )


def read_table(
    path: Path,
    passthrough: Path | None = None,
    max_rows: int | None = None,
    *,
    needs_images: bool = True,
) -> Metadata:
    """The table alone, in the format that the file's first bytes show.

    :param needs_images: If False, a ``.cs`` file may give its particles by their uids alone.
    """
    for file in filter(None, (path, passthrough)):
        require_file(file)
    with path.open("rb") as opened:
        magic = opened.read(len(NUMPY_MAGIC))
    if magic in (NUMPY_MAGIC, CSDAT_MAGIC) or path.suffix.lower() in (".cs", ".csg"):
        return CryosparcMetadata(path, passthrough, max_rows, needs_images)
    if passthrough is not None:
        raise InputError(f"{path} is not a .cs file, so it takes no passthrough. Leave that out.")
    return RelionMetadata(path, max_rows)


def _open_images(table: Metadata, written: ImageLocations) -> StackReader:
    found = [str(table.found[name]) for name in written.stacks]
    # A job's alias is a link, so one stack can have several paths. The first stands for all.
    real = list(map(os.path.realpath, found))
    first = dict(sorted(zip(real, found, strict=True), reverse=True))
    # Sorted by real path, so that the order of storage does not depend on a path's spelling.
    distinct, place = np.unique(np.array(real, object), return_inverse=True)
    paths = [first[path] for path in distinct]
    stacks = [open_stack(Path(path)) for path in paths]
    stack = place.astype(np.int32)[written.stack]
    counts = np.array([each.images for each in stacks])[stack]
    bad = np.where(written.index < 0, counts != 1, written.index >= counts)
    if bad.any():
        row = int(np.argmax(bad))
        start = f"{table.path}, row {row + 1}: {paths[stack[row]]} has {counts[row]:,} images"
        if written.index[row] < 0:
            raise InputError(f"{start}, and the row does not say which. Write N@ before the path.")
        raise InputError(
            f"{start}, but the row asks for number {written.index[row] + 1:,} (counting from 1). "
            "Check that it is the stack that this file was made with."
        )
    return StackReader(stacks, stack, np.maximum(written.index, 0))


def _typed(label: str, values: np.ndarray) -> np.ndarray:
    if label.startswith(("_rln", "_ace", "_aspire")) and not label.endswith("Name"):
        for number in (np.int64, np.float64):
            with suppress(ValueError, OverflowError):
                return values.astype(number)
        if label in UNKNOWN_ALLOWED:
            unknown = np.isin(np.char.lower(values), UNKNOWN)
            with suppress(ValueError):
                return np.where(unknown, b"nan", values).astype(float)
    return as_strings(values)
