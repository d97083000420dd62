"""The meaning of a RELION particle STAR file, from version 1 to 5."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.relion.spacing import spaced
from aspire_ace.io.relion.star import Table, quote, read_star, unquote
from aspire_ace.io.tables.columns import as_text, factorize, look_up, replaced
from aspire_ace.io.tables.metadata import ImageLocations, Metadata
from aspire_ace.io.wrong_files import refuse_binary_file, refuse_other_table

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
    """The particle table of a STAR file, joined to its optics table.

    :ivar parts: The whole file as ``read_star`` gives it, with None for the particle table.
    :ivar optics: It is empty if the file has none.
    :ivar optics_row: ``(n,)``, each particle's row in that.
    """

    suffix = ".star"
    how_to_split = (
        "Run on each alone: relion_star_handler --i IN.star --o OUT.star "
        "--select rlnOpticsGroup --minval N --maxval N"
    )

    def __init__(self, path: Path, max_rows: int | None = None) -> None:
        super().__init__(path)
        refuse_binary_file(path)  # A stack may be too large to read as text.
        try:
            parts = read_star(path, _is_wanted)
            tables = [part for part in parts if isinstance(part, Table)]
            particles = _particle_table(path, tables)
        except InputError:
            refuse_other_table(path)
            raise
        self.parts = [None if part is particles else part for part in parts]
        self.columns = {label: cells[:max_rows] for label, cells in particles.columns.items()}
        self.optics, self.optics_row = self._join_optics([t for t in tables if t is not particles])
        dimensions = self.numbers("_rlnImageDimensionality")
        if any(map(self.has, _TOMOGRAPHY_LABELS)) or np.any(dimensions == 3):
            raise InputError(
                f"{path} holds tomography data, which is not supported. Give a STAR file of "
                "single-particle images."
            )

    @property
    def rows(self) -> Table:
        return Table("particles", self.columns)

    def name_of(self, label: str) -> str:
        return label[1:]

    def has(self, label: str) -> bool:
        return self.rows.spelling(label) is not None

    def has_poses(self) -> bool:
        # 2-D classification leaves these two angles at 0.
        columns = (self.rows.get(label) for label in ("_rlnAngleRot", "_rlnAngleTilt"))
        return any(c is not None and (np.char.strip(c, b"-+0.") != b"").any() for c in columns)

    def uids(self) -> np.ndarray | None:
        column = self.text("_cryosparcUid")
        with suppress(ValueError, OverflowError):
            return None if column is None else column.astype(np.uint64)
        return None

    def numbers(self, label: str) -> np.ndarray | None:
        own, shared = self.rows.get(label), self.optics.get(label)
        if shared is not None and (own is None or label in OPTICS_LABELS):
            return self._parse(shared, label, "optics row")[self.optics_row]
        return None if own is None else self._parse(own, label)

    def pairs(self, label: str) -> np.ndarray | None:
        column = self.text(label)
        if column is None:
            return None
        x, _, y = np.char.partition(np.char.strip(column, b"[]"), b",").T
        return np.stack([self._parse(half, label) for half in (x, y)], axis=1)

    def text(self, label: str) -> np.ndarray | None:
        column = self.rows.get(label)
        return None if column is None else unquote(column)

    def image_names(self) -> np.ndarray:
        return unquote(self.rows["_rlnImageName"])

    def micrograph_names(self) -> np.ndarray | None:
        return self.text("_rlnMicrographName")

    def rows_unlike_optics(self, label: str) -> np.ndarray:
        """The mask of the particles whose own value differs from their optics group's."""
        own, shared = self.rows.get(label), self.optics.get(label)
        if own is not None and shared is not None:
            with suppress(InputError):
                theirs = self._parse(shared, label, "optics row")[self.optics_row]
                return abs(self._parse(own, label) - theirs) > 1e-4 * abs(theirs) + 1e-6
        return np.zeros(len(self), bool)

    def optics_fault(self) -> str | None:
        """Why the optics table that the particles refer to gives nothing, if it does not."""
        if len(self.optics):
            return None
        tables = (part for part in self.parts if isinstance(part, Table))
        if any(table.block.lower() == "optics" for table in tables):
            return "Its optics table is empty: copy the rows from the file that it was made from."
        if self.has("_rlnOpticsGroup"):
            return "Its optics table is missing or empty: copy data_optics from the original file."
        return None

    def is_helical(self) -> bool:
        return any(map(self.has, HELICAL_LABELS))

    def locations(self, label: str = "_rlnImageName") -> ImageLocations:
        names = unquote(self.rows[label])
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
        return dict(self.columns)

    def optics_columns(self) -> dict[str, np.ndarray]:
        return {
            label: column[self.optics_row]
            for label, column in self.optics.columns.items()
            if label in OPTICS_LABELS or not self.has(label)
        }

    def updated(self, columns: Mapping[str, np.ndarray | None]) -> RelionMetadata:
        cells = {label: as_text(v) for label, v in columns.items() if v is not None}
        table = self.rows.updated(cells).without(columns.keys() - cells.keys())
        return self.with_columns(spaced(table, table.columns.keys() - self.columns.keys()).columns)

    def take(self, rows: np.ndarray) -> RelionMetadata:
        result = super().take(rows)
        result.optics_row = self.optics_row[rows]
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
        return self.with_columns(self.rows.updated(cells).columns)

    def with_origins(self, shifts: np.ndarray, pixel_size: np.ndarray) -> RelionMetadata:
        # RELION 3.0 has origins in pixels and no optics table. A form that is there must not
        # keep its old values.
        forms = {"": shifts, "Angst": shifts * pixel_size[:, None]}
        needed = "Angst" if len(self.optics) else ""
        columns = {}
        for unit, origins in forms.items():
            if unit == needed or self.has(f"_rlnOriginX{unit}"):
                columns[f"_rlnOriginX{unit}"], columns[f"_rlnOriginY{unit}"] = origins.T
        return self.updated(columns)

    def write(self, file: BinaryIO, keep: np.ndarray | None = None) -> None:
        for place, part in enumerate(self.parts):
            if part is None:
                self.rows.write(file, keep)
            elif isinstance(part, Table):
                part.write(file)
            else:
                # Each table is written with the blank line that ends it.
                file.write(part.lstrip() if place else part)

    def _join_optics(self, tables: list[Table]) -> tuple[Table, np.ndarray]:
        """The optics table, empty if there is none, and each particle's row in it."""
        label = "_rlnOpticsGroup"
        found = [table for table in tables if table.block.lower() == "optics" and len(table)]
        if len(found) > 1:
            raise InputError(f"{self.path} has several optics tables. Keep one.")
        optics = found[0] if found else Table("optics")
        own, listed = self.rows.get(label), optics.get(label)
        if own is None or listed is None:
            if len(optics) > 1:
                raise InputError(
                    f"{self.path} has {len(optics)} optics groups, but rlnOpticsGroup is not in "
                    "both of its tables. Add it, to say which group each particle is in."
                )
            return optics, np.zeros(len(self), np.int32)
        groups, known = self._parse(own, label), self._parse(listed, label, "optics row")
        if len(np.unique(known)) < len(known):
            raise InputError(f"{self.path} has two optics groups of one number. Renumber one.")
        rows = look_up(known, groups)
        self.require(rows >= 0, label, groups, "Add that group to the optics table.")
        return optics, rows

    def _parse(self, column: np.ndarray, label: str, row_name: str = "row") -> np.ndarray:
        cells = unquote(column)
        with suppress(ValueError):
            return cells.astype(float)
        words = dict.fromkeys(UNKNOWN, np.nan)
        if label.startswith("_rlnCtfDataAre"):
            words |= _BOOLEANS
        values = np.empty(len(cells))
        for row, cell in enumerate(cells.tolist()):
            try:
                values[row] = float(words.get(cell.strip().lower(), cell))
            except ValueError:
                raise InputError(
                    f"{self.path}, {row_name} {row + 1}: {label[1:]} is {cell.decode()!r}, which "
                    "is not a number. Correct it (decimals take a point), or remove the row."
                ) from None
        return values


def _is_wanted(block: str, labels: list[str]) -> bool:
    named = any(label.lower() == "_rlnimagename" for label in labels)
    return named or (block.lower() == "optics" and bool(labels))


def _particle_table(path: Path, tables: list[Table]) -> Table:
    found = [table for table in tables if table.spelling("_rlnImageName")]
    if not found:
        raise InputError(
            f"{path} has no table with rlnImageName, so it lists no particle images (it "
            "may list micrographs, coordinates or tomograms). Give the particles.star of an "
            "Extract or later job."
        )
    if len(found) > 1:
        blocks = ", ".join(f"data_{table.block}" for table in found[:5])
        found = [table for table in found if table.block.lower() == "particles"]
        if len(found) != 1:
            raise InputError(
                f"{path} has several tables of particles ({blocks}). Keep one, or join "
                "files with relion_star_handler --combine."
            )
    if not len(found[0]):
        raise InputError(f"{path} has an empty particle table. Give one with particles.")
    return found[0]
