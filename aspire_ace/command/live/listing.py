"""The picks that one particle file lists, each known by its image and by what is said of it."""

from __future__ import annotations

import os
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import blake2b
from pathlib import Path

import numpy as np

from aspire_ace.core.rows import runs
from aspire_ace.io.opening.particles import Particles
from aspire_ace.io.tables.columns import CHUNK_ROWS
from aspire_ace.io.tables.metadata import Metadata

#: ``image`` stands for a place in a stack, and ``row`` for that with the stack's content and the
#: table's cells. A verdict holds while its ``row`` is listed. ``time`` is that of its files.
PICK = [("image", "u8"), ("row", "u8"), ("time", "f8")]

_HEADER_BYTES, _END_BYTES = 1024, 4096


class StackVersions:
    """A number for the content of each stack, which stays while the stack only grows.

    :param known: By path: the size, the time in ns, a checksum of the end, and the version.
    """

    def __init__(self, known: dict[str, list[int]]) -> None:
        self._known = known

    def __call__(self, path: str) -> int | None:
        """None if the stack is gone."""
        with suppress(OSError):
            status, earlier = Path(path).stat(), self._known.get(path)
            size, time = status.st_size, status.st_mtime_ns
            if earlier is None or earlier[:2] != [size, time]:
                version = time + size
                if earlier and size > earlier[0] and _checksum(path, earlier[0]) == earlier[2]:
                    version = earlier[3]
                self._known[path] = [size, time, _checksum(path, size), version]
            return self._known[path][3]
        return None

    def time(self, path: str) -> float:
        return self._known[path][1] / 1e9 if path in self._known else 0.0


@dataclass(frozen=True, eq=False)
class Listing:
    """A particle file as it was last read.

    :param picks: ``(n,)`` of :data:`PICK`.
    :param versions: Of its stacks, by their real paths.
    :param stacks: ``(n,)``, each pick's place in ``versions``.
    :param optics: Words for each of its optics groups.
    :param form: Equal for files that can surely be joined.
    """

    table: Metadata
    picks: np.ndarray
    versions: dict[str, int | None]
    stacks: np.ndarray
    optics: frozenset[str]
    form: tuple[object, ...]

    @classmethod
    def of(cls, particles: Particles, version_of: StackVersions, time: float) -> Listing:
        table, stacks = particles.table, particles.dataset.stacks
        assert stacks is not None
        paths = [os.path.realpath(file) for file in particles.stack_files]
        versions = {path: version_of(path) for path in paths}
        picks = np.empty(len(table), PICK)
        places = np.maximum(table.locations().index, 0).astype("u8")
        picks["image"] = np.array([_digest(os.fsencode(p)) for p in paths], "u8")[stacks] + places
        picks["time"] = np.maximum([version_of.time(path) for path in paths], time)[stacks]
        cells = table.star_columns() | table.optics_columns()
        content = np.array(list(map(str, versions.values())), "S")[stacks]
        columns = [picks["image"].astype("S"), content, *(cells[k] for k in sorted(cells))]
        for part in runs(len(table), CHUNK_ROWS):
            rows = zip(*(column[part].tolist() for column in columns), strict=True)
            picks["row"][part] = np.array([_digest(b" ".join(row)) for row in rows], "u8")
        optics = _optics(particles, cells)
        return cls(table, picks, versions, stacks, optics, (table.suffix, optics, *cells))

    def stale(self, version_of: StackVersions) -> list[bool]:
        """For each stack, whether it has been removed or written again."""
        return [version_of(path) != version for path, version in self.versions.items()]

    def without_stale(self, version_of: StackVersions) -> Listing | None:
        """The picks whose images are as they were, if there are any."""
        rows = np.flatnonzero(~np.array(self.stale(version_of))[self.stacks])
        return self.take(rows) if len(rows) else None

    def take(self, rows: np.ndarray) -> Listing:
        """The picks ``rows``, which rise."""
        if len(rows) == len(self.picks):
            return self
        table, picks, stacks = self.table.take(rows), self.picks[rows], self.stacks[rows]
        return replace(self, table=table, picks=picks, stacks=stacks)


def _optics(particles: Particles, cells: dict[str, np.ndarray]) -> frozenset[str]:
    boxes, pixel_sizes = particles.stored_grids()
    numbers = cells.get("_rlnOpticsGroup", np.full(len(boxes), b"1"))
    names = cells.get("_rlnOpticsGroupName", numbers)
    groups = np.unique(np.rec.fromarrays([names, boxes, pixel_sizes, particles.ctf.voltage]))
    return frozenset(
        f"{name.decode()} ({box} px at {pixel_size:.3g} Å, {voltage:g} kV)"
        for name, box, pixel_size, voltage in groups.tolist()
    )


def _digest(data: bytes) -> int:
    return int.from_bytes(blake2b(data, digest_size=8).digest(), "little")


def _checksum(path: str, size: int) -> int:
    """Of the bytes before ``size``. The header is left out, as it changes when images are added."""
    with Path(path).open("rb") as file:
        start = file.seek(max(size - _END_BYTES, _HEADER_BYTES))
        return zlib.crc32(file.read(max(size - start, 0)))
