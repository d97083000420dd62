"""What a particle table says of each row that can identify it in another table."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.relion.particle_table import RelionMetadata
from aspire_ace.io.tables.columns import distinct_rows, factorize
from aspire_ace.io.tables.metadata import SHIFT, ImageLocations, Metadata

# cryoSPARC imports a file as a link whose name has a uid in front.
_UID = re.compile(r"\A\d{8,}_")
_JOB_FOLDERS = re.compile(r"\A.*\b(job\d+|J\d+/\w+)/")


@dataclass(frozen=True)
class Traits:
    """Arrays have one row a particle. NaN and −1 mean that the table does not say.

    :param originals: Where ``rlnImageOriginalName`` points.
    :param micrographs: ``(n,)``, places in ``micrograph_names``.
    :param coordinates: ``(n, 2)`` in pixels of the micrograph.
    :param defocus: ``(n, 2)`` in Å, the lower value first.
    :param results: ``(n, 2)``, the contrast and its standard error, which RELION passes on.
    """

    table: Metadata
    images: ImageLocations
    originals: ImageLocations | None
    micrograph_names: list[bytes]
    micrographs: np.ndarray
    coordinates: np.ndarray
    defocus: np.ndarray
    results: np.ndarray

    @classmethod
    def of(cls, table: Metadata) -> Traits:
        column = table.micrograph_names()
        names, codes = ([], np.full(len(table), -1)) if column is None else factorize(column)
        originals = None
        if isinstance(table, RelionMetadata) and table.has("_rlnImageOriginalName"):
            with suppress(InputError):
                originals = table.locations("_rlnImageOriginalName")
        defocus = numbers(table, "_rlnDefocusU", "_rlnDefocusV")
        # Programs differ in which axis they call U.
        defocus = np.sort(np.where(np.isnan(defocus), defocus[:, :1], defocus))
        return cls(
            *(table, table.locations(), originals, names, codes),
            coordinates=numbers(table, "_rlnCoordinateX", "_rlnCoordinateY"),
            defocus=np.where(defocus == 0, np.nan, defocus),
            results=numbers(table, "_aceContrast", "_aceContrastStd"),
        )

    def micrographs_in(self, run: Traits) -> np.ndarray:
        """``(n,)``, each row's micrograph as the run numbers them, or −1.

        Programs change the job's folder, put a uid before the name, and change the suffix.
        """
        exact = {name: code for code, name in enumerate(run.micrograph_names)}
        by_name = defaultdict(list)
        for code, name in enumerate(run.micrograph_names):
            parts = _micrograph_parts(name)
            by_name[parts[-1:]].append((code, parts))
        codes = []
        for name in self.micrograph_names:
            parts = _micrograph_parts(name)
            alike = [code for code, other in by_name[parts[-1:]] if end_alike(parts, other)]
            codes.append(exact.get(name, alike[0] if len(alike) == 1 else -1))
        return np.array([*codes, -1])[self.micrographs]


def numbers(table: Metadata, *labels: str) -> np.ndarray:
    """``(n, len(labels))``, with NaN for a column that is missing or does not hold numbers."""
    values = np.full((len(table), len(labels)), np.nan)
    for place, label in enumerate(labels):
        with suppress(InputError):
            if (column := table.numbers(label)) is not None:
                values[:, place] = np.where(np.isfinite(column), column, np.nan)
    return values


def found_shifts(table: Metadata) -> np.ndarray:
    """``(n, 2)``, the shifts that a run wrote, or NaN."""
    with suppress(InputError):
        if (shifts := table.pairs(SHIFT)) is not None:
            return shifts
    return np.full((len(table), 2), np.nan)


def row_codes(*columns: np.ndarray) -> np.ndarray:
    """``(n,)`` from 0, equal for the rows that are equal in all these columns."""
    return distinct_rows(len(columns[0]), *np.nan_to_num(np.column_stack(columns)).T)[1]


def path_parts(written: bytes) -> tuple[str, ...]:
    """The folders and the name of a path, without the marks that programs add to it."""
    name = re.sub(r":mrcs?$", "", os.fsdecode(written)).removeprefix(">").replace("\\", "/")
    # RELION needs a stack to be named .mrcs, so converters change cryoSPARC's .mrc to that.
    name = re.sub(r"\.mrcs$", ".mrc", name)
    return tuple(part for part in PurePosixPath(name).parts if part not in ("/", ".."))


def without_uid(name: str) -> str:
    return _UID.sub("", name)


def end_alike(one: tuple[str, ...], other: tuple[str, ...]) -> bool:
    """Whether one path is the end of the other."""
    return bool(one and other) and all(a == b for a, b in zip(one[::-1], other[::-1], strict=False))


def same_names(ours: ImageLocations, rows: np.ndarray, theirs: ImageLocations) -> np.ndarray:
    """Whether each of their names is spelt as that of our row, but for leading folders."""
    first, codes = distinct_rows(len(rows), ours.stack[rows], theirs.stack)
    pairs = zip(ours.stack[rows[first]], theirs.stack[first], strict=True)
    alike = [end_alike(path_parts(ours.stacks[a]), path_parts(theirs.stacks[b])) for a, b in pairs]
    return np.array(alike)[codes] & (ours.index[rows] == theirs.index)


def _micrograph_parts(name: bytes) -> tuple[str, ...]:
    path = PurePosixPath(_JOB_FOLDERS.sub("", "/".join(path_parts(name))))
    return (*path.parts[:-1], without_uid(path.stem))
