"""What both particle formats can tell, in RELION's labels and units."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, TypeVar

import numpy as np

from aspire_ace.errors import InputError

#: Our column of shifts. It holds x and y together, as a STAR table has room for few of ours.
SHIFT = "_aceShiftAngst"

M = TypeVar("M", bound="Metadata")


@dataclass(frozen=True)
class ImageLocations:
    """Where a particle file says that its images are.

    :param stacks: The distinct paths, as written.
    :param stack: ``(n,)``, each image's place in ``stacks``.
    :param index: ``(n,)``, its place in that stack from 0, or −1 where only a file is named.
    """

    stacks: list[bytes]
    stack: np.ndarray
    index: np.ndarray


class Columns(ABC):
    """The numbers of a particle file or of an ASPIRE source. Arrays have one row a particle."""

    #: What an error calls the table.
    path: Path | str
    #: By the table's own names, and with its own types.
    columns: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @abstractmethod
    def numbers(self, label: str) -> np.ndarray | None:
        """The floats of a RELION label, or None where the table has no such column."""

    def name_of(self, label: str) -> str:
        """What this format calls a RELION label."""
        return label

    def require(self, good: np.ndarray, label: str, values: np.ndarray, remedy: str) -> None:
        """Refuse the first row that is not ``good``."""
        if not good.all():
            row = int(np.argmin(good))
            value = "nan, or has no value" if np.isnan(values[row]) else f"{values[row]:g}"
            raise InputError(
                f"{self.path}, row {row + 1}: {self.name_of(label)} is {value}. {remedy}"
            )

    def finite(self, label: str) -> np.ndarray | None:
        """Like :meth:`numbers`, but NaN and infinity are refused."""
        values = self.numbers(label)
        if values is not None:
            self.require(np.isfinite(values), label, values, "Correct or remove that particle.")
        return values


class Metadata(Columns):
    """The table of a particle file."""

    path: Path
    #: Of a file in this format.
    suffix: str
    #: How to run on one optics group at a time.
    how_to_split: str

    def __init__(self, path: Path) -> None:
        self.path = path
        #: Every file that the table was read from.
        self.files = [path]
        #: Where the stacks were found, by their paths in :meth:`locations`.
        self.found: dict[bytes, Path] = {}
        #: The folders from which those paths led to them.
        self.roots: set[Path] = set()

    def with_columns(self: M, columns: dict[str, np.ndarray]) -> M:
        """A copy with these in place of all its columns."""
        result = copy.copy(self)
        result.columns = columns
        return result

    def take(self: M, rows: np.ndarray) -> M:
        """A copy with only these rows."""
        return self.with_columns({name: column[rows] for name, column in self.columns.items()})

    @abstractmethod
    def has(self, label: str) -> bool:
        """Whether the particle table has the column of a RELION label."""

    @abstractmethod
    def has_poses(self) -> bool:
        """Whether a 3-D job has given the particles their orientations."""

    @abstractmethod
    def uids(self) -> np.ndarray | None:
        """``(n,)`` of uint64, cryoSPARC's numbers of the particles, if the table has them."""

    @abstractmethod
    def pairs(self, label: str) -> np.ndarray | None:
        """``(n, 2)``, the floats of a column of pairs, or None where the file has none."""

    @abstractmethod
    def text(self, label: str) -> np.ndarray | None:
        """The unquoted values of a label of the particle table, or None where it has none."""

    @abstractmethod
    def locations(self) -> ImageLocations: ...

    @abstractmethod
    def image_names(self) -> np.ndarray:
        """``N@path`` with N from 1."""

    @abstractmethod
    def micrograph_names(self) -> np.ndarray | None: ...

    @abstractmethod
    def star_columns(self) -> dict[str, np.ndarray]:
        """The particle table as STAR cells, without a separate optics table's columns."""

    def stated_signs(self) -> np.ndarray | None:
        """``(n,)`` of ±1, where the file says that its images differ in sign."""
        return None

    def is_helical(self) -> bool:
        """Whether the particles were picked along filaments."""
        return False

    def optics_columns(self) -> dict[str, np.ndarray]:
        """The STAR cells of a separate optics table, repeated for each particle."""
        return {}

    @abstractmethod
    def updated(self, columns: Mapping[str, np.ndarray | None]) -> Metadata:
        """A copy with these columns, by RELION label, added or replaced. None removes one."""

    @abstractmethod
    def renamed(
        self, stacks: Mapping[bytes, bytes], micrographs: Mapping[bytes, bytes]
    ) -> Metadata:
        """A copy in which these stacks and micrographs have new paths."""

    @abstractmethod
    def with_origins(self, shifts: np.ndarray, pixel_size: np.ndarray) -> Metadata:
        """A copy with these origins, in the form that this file's program reads.

        :param shifts: ``(n, 2)`` as (x, y) in pixels.
        :param pixel_size: ``(n,)`` in Å.
        """

    def moved_to(self, folder: Path) -> Metadata:
        """The table for a file in that folder, if its paths start from the file's own."""
        return self

    @abstractmethod
    def write(self, file: BinaryIO, keep: np.ndarray | None = None) -> None:
        """Write the whole file, with only the particles that the mask ``keep`` selects."""
