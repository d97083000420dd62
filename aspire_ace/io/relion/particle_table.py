"""The meaning of a RELION particle STAR file, from version 1 to 5."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.relion.joining import StarParticles, join_star
from aspire_ace.io.relion.spacing import spaced
from aspire_ace.io.relion.star import Table, heading, quote, read_star, unquote
from aspire_ace.io.tables.columns import as_text, factorize, look_up, replaced
from aspire_ace.io.tables.metadata import ImageLocations, Metadata
from aspire_ace.io.wrong_files import wrong_binary_error, wrong_table_error

#: What RELION's refinement takes from the optics table even where the particle table repeats it.
OPTICS_LABELS = (
    "_rlnVoltage",
    "_rlnSphericalAberration",
    "_rlnAmplitudeContrast",
    "_rlnImagePixelSize",
    "_rlnImageSize",
    "_rlnImageDimensionality",
    "_rlnCtfDataAreCtfPremultiplied",
)
_TOMOGRAPHY_LABELS = ("_rlnTomoName", "_rlnTomoParticleName", "_rlnCtfImage")
HELICAL_LABELS = ("_rlnHelicalTubeID", "_rlnHelicalTrackLength", "_rlnHelicalTrackLengthAngst")
#: How STAR, pandas and R spell a value that is not known, in lower case.
UNKNOWN = (b"", b"?", b".", b"<na>", b"na", b"n/a", b"none", b"null")
_BOOLEANS = {b"true": 1.0, b"yes": 1.0, b"false": 0.0, b"no": 0.0}


class RelionMetadata(Metadata):
    """The particle table of a STAR file, joined to its optics table."""

    suffix = ".star"
    how_to_split = (
        "Run on each alone: relion_star_handler --i IN.star --o OUT.star "
        "--select rlnOpticsGroup --minval N --maxval N"
    )

    def __init__(self, path: Path, max_rows: int | None = None) -> None:
        super().__init__(path)
        if error := wrong_binary_error(path):  # A stack may be too large to read as text.
            raise error
        try:
            self._parts = read_star(path, _is_wanted)
        except InputError as fault:
            raise wrong_table_error(path) or fault from None
        tables = [part for part in self._parts if isinstance(part, Table)]
        self._table = self._particle_table(tables)
        self._table.columns = {k: v[:max_rows] for k, v in self._table.columns.items()}
        self._place = next(i for i, part in enumerate(self._parts) if part is self._table)
        self._optics, self._optics_row = self._join_optics(tables)
        dimensions = self.numbers("_rlnImageDimensionality")
        if any(map(self._table.spelling, _TOMOGRAPHY_LABELS)) or np.any(dimensions == 3):
            raise InputError(
                f"{path} holds tomography data, which is not supported. Give a STAR file of "
                "single-particle images."
            )

    def __len__(self) -> int:
        return len(self._table)

    def name_of(self, label: str) -> str:
        return label[1:]

    def has(self, label: str) -> bool:
        return self._table.spelling(label) is not None

    def has_poses(self) -> bool:
        # 2-D classification leaves these two angles at 0.
        columns = (self._table.get(label) for label in ("_rlnAngleRot", "_rlnAngleTilt"))
        return any(c is not None and (np.char.strip(c, b"-+0.") != b"").any() for c in columns)

    def uids(self) -> np.ndarray | None:
        column = self.text("_cryosparcUid")
        with suppress(ValueError, OverflowError):
            return None if column is None else column.astype(np.uint64)
        return None

    def numbers(self, label: str) -> np.ndarray | None:
        own, shared = self._table.get(label), self._optics.get(label)
        if shared is not None and (own is None or label in OPTICS_LABELS):
            return self._parse(shared, label, "optics row")[self._optics_row]
        return None if own is None else self._parse(own, label, "row")

    def pairs(self, label: str) -> np.ndarray | None:
        column = self.text(label)
        if column is None:
            return None
        x, _, y = np.char.partition(np.char.strip(column, b"[]"), b",").T
        return np.stack([self._parse(half, label, "row") for half in (x, y)], axis=1)

    def text(self, label: str) -> np.ndarray | None:
        column = self._table.get(label)
        return None if column is None else unquote(column)

    def image_names(self) -> np.ndarray:
        return unquote(self._table["_rlnImageName"])

    def micrograph_names(self) -> np.ndarray | None:
        return self.text("_rlnMicrographName")

    def labels(self) -> list[str]:
        """Those of the particle table and of the optics table, as they are spelt."""
        return [*self._table.columns, *self._optics.columns]

    def rows_unlike_optics(self, label: str) -> np.ndarray:
        """The mask of the particles whose own value differs from their optics group's."""
        own, shared = self._table.get(label), self._optics.get(label)
        if own is not None and shared is not None:
            with suppress(InputError):
                theirs = self._parse(shared, label, "optics row")[self._optics_row]
                return abs(self._parse(own, label, "row") - theirs) > 1e-4 * abs(theirs) + 1e-6
        return np.zeros(len(self), bool)

    def optics_fault(self) -> str | None:
        """Why the optics table that the particles refer to gives nothing, if it does not."""
        if len(self._optics):
            return None
        tables = (part for part in self._parts if isinstance(part, Table))
        if any(table.block.lower() == "optics" for table in tables):
            return "Its optics table is empty: copy the rows from the file that it was made from."
        if self._table.spelling("_rlnOpticsGroup"):
            return "Its optics table is missing or empty: copy data_optics from the original file."
        return None

    def is_helical(self) -> bool:
        return any(map(self._table.spelling, HELICAL_LABELS))

    def locations(self) -> ImageLocations:
        return self._locations(self.image_names())

    def original_locations(self) -> ImageLocations | None:
        names = self.text("_rlnImageOriginalName")
        return None if names is None else self._locations(names)

    def _locations(self, names: np.ndarray) -> ImageLocations:
        number, at, path = np.char.partition(names, b"@").T
        # An @ after a slash is part of a folder's name.
        bare = (at == b"") | (np.char.find(number, b"/") >= 0)
        digits = np.char.isdigit(number) & (np.char.str_len(number) < 19)
        index = np.where(digits & ~bare, number, b"0").astype(np.int64) - 1
        if (bad := ~bare & ((index < 0) | (path == b""))).any():
            row = int(np.argmax(bad))
            raise InputError(
                f"{self.path}, row {row + 1}: rlnImageName is {names[row].decode()!r}. Write it "
                "as N@stack.mrcs, with N counted from 1."
            )
        return ImageLocations(*factorize(np.where(bare, names, path)), index)

    def star_columns(self) -> dict[str, np.ndarray]:
        return dict(self._table.columns)

    def optics_columns(self) -> dict[str, np.ndarray]:
        return {
            label: column[self._optics_row]
            for label, column in self._optics.columns.items()
            if label in OPTICS_LABELS or not self._table.spelling(label)
        }

    def updated(self, columns: Mapping[str, np.ndarray | None]) -> RelionMetadata:
        result = copy.copy(self)
        cells = {label: as_text(v) for label, v in columns.items() if v is not None}
        table = self._table.updated(cells).without(columns.keys() - cells.keys())
        result._table = spaced(table, table.columns.keys() - self._table.columns.keys())
        return result

    def take(self, rows: np.ndarray) -> RelionMetadata:
        result = copy.copy(self)
        result._table, result._optics_row = self._table.take(rows), self._optics_row[rows]
        return result

    def renamed(
        self, stacks: Mapping[bytes, bytes], micrographs: Mapping[bytes, bytes]
    ) -> RelionMetadata:
        written, names = self.locations(), self.image_names().tolist()
        paths = (written.stacks[stack] for stack in written.stack)
        images = [
            name.removesuffix(path) + stacks.get(path, path)
            for name, path in zip(names, paths, strict=True)
        ]
        cells = {"_rlnImageName": quote(np.array(images))}
        if (own := self.micrograph_names()) is not None:
            cells["_rlnMicrographName"] = quote(replaced(own, micrographs))
        result = copy.copy(self)
        result._table = self._table.updated(cells)
        return result

    @classmethod
    def joined(cls, tables: Sequence[RelionMetadata]) -> tuple[RelionMetadata, list[str]]:
        files = [StarParticles(t.path, t._table, t._optics, t._optics_row) for t in tables]
        result = copy.copy(tables[0])
        (_, result._table, result._optics, result._optics_row), lost = join_star(files)
        # The particles come last, so that rows can be added. Other blocks describe one file only.
        result._parts = [b"\ndata_\n\n", result._table]
        if len(result._optics):
            result._parts[:1] = heading("optics"), result._optics, heading("particles")
        result._place = len(result._parts) - 1
        return result, lost

    def with_origins(self, shifts: np.ndarray, pixel_size: np.ndarray) -> RelionMetadata:
        # RELION 3.0 has origins in pixels and no optics table. A form that is there must not
        # keep its old values.
        forms = {"": shifts, "Angst": shifts * pixel_size[:, None]}
        needed = "Angst" if len(self._optics) else ""
        return self.updated(
            {
                f"_rlnOrigin{axis}{unit}": values
                for unit, origins in forms.items()
                if unit == needed or self.has(f"_rlnOriginX{unit}")
                for axis, values in zip("XY", origins.T, strict=True)
            }
        )

    def write(self, file: BinaryIO, keep: np.ndarray | None = None) -> None:
        for place, part in enumerate(self._parts):
            if place == self._place:
                self._table.write(file, keep)
            elif isinstance(part, Table):
                part.write(file)
            else:
                # Each table is written with the blank line that ends it.
                file.write(part.lstrip() if place else part)

    def _particle_table(self, tables: list[Table]) -> Table:
        found = [table for table in tables if table.spelling("_rlnImageName")]
        if not found:
            raise wrong_table_error(self.path) or InputError(
                f"{self.path} has no table with rlnImageName, so it lists no particle images (it "
                "may list micrographs, coordinates or tomograms). Give the particles.star of an "
                "Extract or later job."
            )
        if len(found) > 1:
            blocks = ", ".join(f"data_{table.block}" for table in found[:5])
            found = [table for table in found if table.block.lower() == "particles"]
            if len(found) != 1:
                raise InputError(
                    f"{self.path} has several tables of particles ({blocks}). Keep one, or join "
                    "files with relion_star_handler --combine."
                )
        if not len(found[0]):
            raise InputError(f"{self.path} has an empty particle table. Give one with particles.")
        return found[0]

    def _join_optics(self, tables: list[Table]) -> tuple[Table, np.ndarray]:
        """The optics table, empty if there is none, and each particle's row in it."""
        label = "_rlnOpticsGroup"
        found = [table for table in tables if table.block.lower() == "optics" and len(table)]
        found = [table for table in found if table is not self._table]
        if len(found) > 1:
            raise InputError(f"{self.path} has several optics tables. Keep one.")
        optics = found[0] if found else Table("optics")
        own, listed = self._table.get(label), optics.get(label)
        if own is None or listed is None:
            if len(optics) > 1:
                raise InputError(
                    f"{self.path} has {len(optics)} optics groups, but rlnOpticsGroup is not in "
                    "both of its tables. Add it, to say which group each particle is in."
                )
            return optics, np.zeros(len(self), np.int32)
        groups, known = self._parse(own, label, "row"), self._parse(listed, label, "optics row")
        if len(np.unique(known)) < len(known):
            raise InputError(f"{self.path} has two optics groups of one number. Renumber one.")
        rows = look_up(known, groups)
        self.require(rows >= 0, label, groups, "Add that group to the optics table.")
        return optics, rows

    def _parse(self, column: np.ndarray, label: str, row_name: str) -> np.ndarray:
        cells = unquote(column)
        with suppress(ValueError):
            return cells.astype(float)
        rows = enumerate(cells.tolist(), 1)
        return np.array([self._number(cell, label, row_name, row) for row, cell in rows])

    def _number(self, cell: bytes, label: str, row_name: str, row: int) -> float:
        if label.startswith("_rlnCtfDataAre") and cell.lower() in _BOOLEANS:
            return _BOOLEANS[cell.lower()]
        if cell.strip().lower() in UNKNOWN:
            return np.nan
        try:
            return float(cell)
        except ValueError:
            raise InputError(
                f"{self.path}, {row_name} {row}: {label[1:]} is {cell.decode()!r}, which is not a "
                "number. Correct it (decimals take a point), or remove the row."
            ) from None


def _is_wanted(block: str, labels: list[str]) -> bool:
    named = any(label.lower() == "_rlnimagename" for label in labels)
    return named or (block.lower() == "optics" and bool(labels))
