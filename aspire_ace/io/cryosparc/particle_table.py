"""The meaning of a cryoSPARC particle file, with its passthrough file."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from difflib import SequenceMatcher
from pathlib import Path
from typing import BinaryIO

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.cryosparc.alignments import alignment_shifts, chosen_alignments, with_alignments
from aspire_ace.io.cryosparc.csfile import as_field, checked_field, read_cs, write_cs
from aspire_ace.io.cryosparc.csgfile import read_result_group
from aspire_ace.io.relion.star import quote
from aspire_ace.io.tables.columns import as_text, factorize, look_up, replaced
from aspire_ace.io.tables.metadata import SHIFT, ImageLocations, Metadata

logger = logging.getLogger(__name__)

HOW_TO_ADD_FIELDS = (
    "If it holds particles, give the job's passthrough file with --passthrough (passthrough= in "
    "Python), or export them from cryoSPARC."
)

_FIELDS = {
    "_rlnOpticsGroup": "ctf/exp_group_id",
    "_rlnImagePixelSize": "blob/psize_A",
    "_rlnVoltage": "ctf/accel_kv",
    "_rlnSphericalAberration": "ctf/cs_mm",
    "_rlnAmplitudeContrast": "ctf/amp_contrast",
    "_rlnDefocusU": "ctf/df1_A",
    "_rlnDefocusV": "ctf/df2_A",
    "_rlnDefocusAngle": "ctf/df_angle_rad",
    "_rlnPhaseShift": "ctf/phase_shift_rad",
    "_rlnCtfBfactor": "ctf/bfactor",
    "_rlnCtfScalefactor": "ctf/scale",
    "_aceContrast": "ace/contrast",
    "_aceContrastStd": "ace/contrast_std",
    "_aceFlag": "ace/flag",
    "_aceClass": "ace/class",
    "_aceReason": "ace/reason",
    "_aceQuality": "ace/quality",
    SHIFT: "ace/shift_A",
    "_aceInputScale": "ace/input_scale",
    "_aceOutputScale": "ace/output_scale",
    "_aceInputAlpha": "ace/input_alpha",
}
_WORDS = {"_aceFlag": "S8", "_aceReason": "S16"}
_ORIGINS = ("_rlnOriginXAngst", "_rlnOriginYAngst")
_COORDINATES = ("_rlnCoordinateX", "_rlnCoordinateY")
# The labels whose values are no plain copy of their field.
_COMPUTED = {
    "_rlnCoordinateX": "location/center_x_frac",
    "_rlnCoordinateY": "location/center_y_frac",
    "_rlnImageSize": "blob/shape",
    "_rlnImageName": "blob/idx",
}
_POSE = re.compile(r"alignments(3D|3D_multi|_class_\d+)/pose")
_ESSENTIAL = ("blob/path", "ctf/df1_A")
_OTHER_KINDS = {"micrograph_blob": "micrographs", "movie_blob": "movies", "map": "volumes"}
_USEFUL = (*_ESSENTIAL, "location/micrograph_path")


class CryosparcMetadata(Metadata):
    """The fields of a ``.cs`` file, and after them those that only its passthrough file has.

    For a ``.csg`` file, each result comes from the ``.cs`` file that it names.

    :param needs_images: If False, a table that has only uids will do, and each image is ``1@?``.
    """

    suffix = ".cs"
    how_to_split = "Split the particles by exposure group in cryoSPARC, and run on each part."

    def __init__(
        self,
        path: Path,
        passthrough: Path | None = None,
        max_rows: int | None = None,
        needs_images: bool = True,
    ) -> None:
        super().__init__(path)
        group = read_result_group(path) if path.suffix.lower() == ".csg" else {path: set()}
        first, *others = group
        self.columns = {name: column[:max_rows] for name, column in read_cs(first).items()}
        if first != path:
            self.files.append(first)
        for other in others:
            self._join(other, preferred=group[other])
        if passthrough is not None:
            self._join(passthrough)
        elif first == path:
            self._find_passthrough()
        self._require_particles(needs_images)

    def name_of(self, label: str) -> str:
        if label in _ORIGINS:
            return f"{next(iter(chosen_alignments(self.columns)), 'alignments2D')}/shift"
        return (_FIELDS | _COMPUTED).get(label, label)

    def has(self, label: str) -> bool:
        return self.name_of(label) in self.columns

    def has_poses(self) -> bool:
        return any(values.any() for name, values in self.columns.items() if _POSE.fullmatch(name))

    def uids(self) -> np.ndarray | None:
        return self._whole("uid").astype(np.uint64) if self.has("uid") else None

    def numbers(self, label: str) -> np.ndarray | None:
        name = self.name_of(label)
        if name not in self.columns:
            return None
        if label in _ORIGINS:
            return alignment_shifts(self.path, self.columns)[:, _ORIGINS.index(label)]
        if label in _COORDINATES:
            if "location/micrograph_shape" not in self.columns:
                return None
            rows_and_columns = self._floats("location/micrograph_shape", (2,))
            return self._floats(name) * rows_and_columns[:, 1 - _COORDINATES.index(label)]
        if label == "_rlnImageSize":
            return self._floats(name, (2,))[:, 0]
        values = self._floats(name)
        if name == "ctf/scale" and not values.any():
            return None  # cryoSPARC fills a field that no job has set with zeros.
        return np.degrees(values) if name.endswith("_rad") else values

    def pairs(self, label: str) -> np.ndarray | None:
        return self._floats(self.name_of(label), (2,)) if self.has(label) else None

    def text(self, label: str) -> np.ndarray | None:
        return self._text(self.name_of(label)) if self.has(label) else None

    def stated_signs(self) -> np.ndarray | None:
        if "blob/sign" not in self.columns:
            return None
        signs = np.where(self._floats("blob/sign") < 0, -1, 1).astype(np.int8)
        return signs if np.ptp(signs) else None

    def is_helical(self) -> bool:
        return any(name.startswith("filament/") for name in self.columns)

    def locations(self) -> ImageLocations:
        stacks, stack = factorize(self._paths())
        index = self._floats("blob/idx")
        whole = (index >= 0) & (index < 2**53) & (index == np.floor(index))
        self.require(whole, "_rlnImageName", index, "It must count from 0: export the file again.")
        return ImageLocations(stacks, stack, index.astype(np.int64))

    def image_names(self) -> np.ndarray:
        names = zip(self.locations().index.tolist(), self._paths().tolist(), strict=True)
        return np.array([b"%06d@%b" % (index + 1, path) for index, path in names])

    def micrograph_names(self) -> np.ndarray | None:
        if "location/micrograph_path" in self.columns:
            return _without_mark(self._text("location/micrograph_path"))
        if "location/micrograph_uid" in self.columns:
            return as_text(self._whole("location/micrograph_uid"))
        return None

    def star_columns(self) -> dict[str, np.ndarray]:
        columns = {"_rlnImageName": quote(self.image_names())}
        if (micrographs := self.micrograph_names()) is not None:
            columns["_rlnMicrographName"] = quote(micrographs)
        for label in (*_COORDINATES, *_ORIGINS, *_FIELDS):
            if label in _WORDS:
                if (words := self.text(label)) is not None:
                    columns[label] = quote(words)
            elif (values := (self.pairs if label == SHIFT else self.numbers)(label)) is not None:
                if label == "_rlnOpticsGroup":
                    values = values.astype(np.int64) + 1
                elif label == "_aceClass":
                    values = values.astype(np.int64)
                columns[label] = as_text(values)
        if "uid" in self.columns:
            columns["_cryosparcUid"] = as_text(self._whole("uid"))
        return columns

    def updated(self, columns: Mapping[str, np.ndarray | None]) -> CryosparcMetadata:
        fields = dict(self.columns)
        for label, values in columns.items():
            if values is None:
                fields.pop(self.name_of(label), None)
            else:
                dtype = _WORDS.get(label, "f4" if values.dtype.kind == "f" else "u4")
                fields[self.name_of(label)] = values.astype(dtype)
        return self.with_columns(fields)

    def renamed(
        self, stacks: Mapping[bytes, bytes], micrographs: Mapping[bytes, bytes]
    ) -> CryosparcMetadata:
        fields = dict(self.columns)
        for name, new in (("blob/path", stacks), ("location/micrograph_path", micrographs)):
            if name in fields:
                marked = {b">" + old: path for old, path in new.items()}
                fields[name] = as_field(replaced(self._text(name), {**new, **marked}))
        return self.with_columns(fields)

    def with_origins(self, shifts: np.ndarray, pixel_size: np.ndarray) -> CryosparcMetadata:
        values = {"shift": shifts, "psize_A": pixel_size}
        return self.with_columns(with_alignments(self.columns, "alignments2D", values))

    def moved_to(self, folder: Path) -> CryosparcMetadata:
        """An export's paths begin with ``>`` and start from its folder. One that is lost stays."""
        starts = [file.parent.resolve() for file in self.files]
        folder, fields = folder.resolve(), dict(self.columns)

        def moved(path: bytes) -> bytes:
            if not path.startswith(b">") or b"\0" in path:
                return path
            name = os.fsdecode(path[1:])
            files = (start / name for start in starts)
            file = self.found.get(path[1:]) or next(filter(os.path.lexists, files), None)
            if file is None or os.path.realpath(folder / name) == os.path.realpath(file):
                return path
            return b">" + os.fsencode(os.path.relpath(file, folder))

        for name, column in self.columns.items():
            if name.endswith("path") and column.dtype.kind == "S" and column.ndim == 1:
                paths, codes = factorize(column)
                if (new := list(map(moved, paths))) != paths:
                    fields[name] = as_field(new)[codes]
        return self.with_columns(fields)

    def write(self, file: BinaryIO, keep: np.ndarray | None = None) -> None:
        write_cs(file, self.columns, keep)

    def _require_particles(self, needs_images: bool) -> None:
        for name in ("blob/path", "blob/idx"):
            if name not in self.columns:
                prefixes = {field.partition("/")[0] for field in self.columns}
                if kinds := [kind for prefix, kind in _OTHER_KINDS.items() if prefix in prefixes]:
                    raise InputError(
                        f"{self.path} lists {kinds[0]} and no particle images. Give the particles "
                        "of an extraction or a later job."
                    )
                if needs_images or "uid" not in self.columns:
                    raise InputError(f"{self.path} has no {name}. {HOW_TO_ADD_FIELDS}")
                self.columns["blob/path"] = np.full(len(self), b"?")
                self.columns["blob/idx"] = np.zeros(len(self), "u4")

    def _whole(self, name: str) -> np.ndarray:
        return checked_field(self.path, self.columns, name, "iu")

    def _floats(self, name: str, shape: tuple[int, ...] = ()) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # NaN is refused later, with its row.
            return checked_field(self.path, self.columns, name, "fiu", shape).astype(float)

    def _text(self, name: str) -> np.ndarray:
        column = checked_field(self.path, self.columns, name, "SU")
        return np.char.encode(column) if column.dtype.kind == "U" else column

    def _paths(self) -> np.ndarray:
        return _without_mark(self._text("blob/path"))

    def _find_passthrough(self) -> None:
        """Join the passthrough file beside this one, if one has more on these particles."""
        missing = {name for name in _USEFUL if name not in self.columns}
        if not missing:
            return
        siblings = sorted(set(self.path.parent.glob("*passthrough*.cs")) - {self.path})
        siblings.sort(key=lambda other: -SequenceMatcher(a=other.name, b=self.path.name).ratio())
        for sibling in siblings:
            # A job has other passthrough files: of micrographs, and of the particles it rejected.
            with suppress(InputError, OSError):
                self._join(sibling, needed=missing.intersection(_ESSENTIAL) or missing)
                logger.info("Joined %s", sibling)
                return

    def _join(
        self, passthrough: Path, needed: Iterable[str] = (), preferred: Container[str] = ()
    ) -> None:
        """Add the fields that only another file has, and those with the prefixes ``preferred``."""
        other = read_cs(passthrough)
        if lacking := {"uid", *needed} - other.keys():
            raise InputError(
                f"{passthrough} has no {min(lacking)}. Give the job's passthrough file."
            )
        # NumPy would compare signed with unsigned integers as floats.
        ours = self._whole("uid").astype(np.uint64)
        theirs = checked_field(passthrough, other, "uid", "iu").astype(np.uint64)
        if len(np.unique(theirs)) < len(theirs):
            raise InputError(f"{passthrough} repeats a uid. Export the particles again.")
        rows = look_up(theirs, ours)
        absent = np.flatnonzero(rows < 0)
        if absent.size:
            raise InputError(
                f"{passthrough} lacks {absent.size:,} particles of {self.path}, first uid "
                f"{ours[absent[0]]} in row {absent[0] + 1}. Give the passthrough file of that job."
            )
        for name, column in other.items():
            if name not in self.columns or name.partition("/")[0] in preferred:
                self.columns[name] = column[rows]
        self.files.append(passthrough)


def _without_mark(paths: np.ndarray) -> np.ndarray:
    """Paths without the ``>`` that an export puts before them."""
    return np.array([path.removeprefix(b">") for path in paths.tolist()], "S")
