"""Which of a run's stacks a path in another table means, since many stacks share a name."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aspire_ace.io.folder import SUMMARY
from aspire_ace.io.selection.traits import end_alike, path_parts, without_uid
from aspire_ace.io.stacks.paths import spellings
from aspire_ace.io.tables.columns import look_up
from aspire_ace.io.tables.metadata import ImageLocations

_RESTORED = re.compile(r"(\d+_)?(denoised(_\d+)?\.mrcs?)")
_HEADER_BYTES, _SAMPLE_BYTES = 1024, 1 << 14


class Verdict(Enum):
    SAME = auto()  # The path leads to the run's stack, or to a copy of it.
    NAMESAKE = auto()  # It is spelt as the run's, and there are not two files to compare.
    GUESS = auto()  # Only the file's name is the run's.
    IMPOSTOR = auto()  # It is named as the run's, but leads to another file.
    UNKNOWN = auto()


@dataclass(frozen=True)
class Stack:
    """A path as it is written, and where it was found. ``path`` may be a link."""

    written: bytes
    path: Path | None

    @classmethod
    def find(cls, written: bytes, folders: Sequence[Path]) -> Stack:
        """Look under each folder. A run's restored stack is found even if it has been deleted."""
        for folder in folders if b"\0" not in written else ():
            for name in spellings(written):
                path = folder / name
                if os.path.lexists(path) or (is_restored(written) and _is_in_a_run(path)):
                    return cls(written, path)
        return cls(written, None)

    @property
    def target(self) -> Path | None:
        return self.path and Path(os.path.realpath(self.path))

    @property
    def name(self) -> str:
        """The file's name, as it was before cryoSPARC imported it."""
        name = "".join(path_parts(self.written)[-1:])
        restored = _RESTORED.fullmatch(name)
        return restored[2] if restored else without_uid(name)

    def run_folder(self) -> Path | None:
        """The folder of the run that wrote this stack, if a run did."""
        target = self.target
        is_written = target and _RESTORED.fullmatch(target.name) and _is_in_a_run(target)
        return target.parent if target and is_written else None

    def is_link_or_copy(self) -> bool:
        """Whether a restored stack was found, and not simply in the folder of its run."""
        return self.path is not None and (self.path.is_symlink() or self.run_folder() is None)

    def names_its_project(self) -> bool:
        """Whether no other project spells a path so: it is absolute, or has cryoSPARC's uid."""
        return self.written.startswith(b"/") or self.name not in path_parts(self.written)[-1:]

    def linked_at(self) -> float:
        """When the link to the stack was made, or infinity if the path is no link."""
        return self.path.lstat().st_mtime if self.path and self.path.is_symlink() else np.inf


class Match(NamedTuple):
    """For each row of another table: the run's first row with that image, and its stack, or −1."""

    rows: np.ndarray
    stacks: np.ndarray
    verdicts: np.ndarray


class RunImages:
    """A run's raw or restored images, to be found by the names that other tables give them."""

    def __init__(self, images: ImageLocations, folders: Sequence[Path]) -> None:
        self._stacks = [Stack.find(written, folders) for written in images.stacks]
        self._by_name: dict[str, list[int]] = defaultdict(list)
        self._by_target: dict[Path, int] = {}
        # A stack that has several paths goes by the number of the first.
        self._first = np.arange(len(self._stacks))
        for number, stack in enumerate(self._stacks):
            self._by_name[stack.name].append(number)
            if (target := stack.target) is not None:
                self._first[number] = self._by_target.setdefault(target, number)
        #: ``(n,)``, equal for the rows that list the same image.
        self.keys = _keys(self._first[images.stack], images.index)

    def match(self, stacks: Sequence[Stack], theirs: ImageLocations) -> Match:
        """:param stacks: Those of ``theirs``."""
        found, verdicts = zip(*map(self._identify, stacks), strict=True)
        stack = np.array(found)[theirs.stack]
        rows = np.where(stack < 0, -1, look_up(self.keys, _keys(stack, theirs.index)))
        return Match(rows, stack, np.array(verdicts, object)[theirs.stack])

    def _identify(self, theirs: Stack) -> tuple[int, Verdict]:
        """The number of the run's stack that is meant, or −1, and how sure that is."""
        if (target := theirs.target) in self._by_target:
            return self._by_target[target], Verdict.SAME
        named, parts = self._by_name.get(theirs.name, []), path_parts(theirs.written)
        same = [number for number in named if _is_same(self._stacks[number], theirs)]
        alike = [n for n in named if end_alike(path_parts(self._stacks[n].written), parts)]
        exact = [n for n in alike if path_parts(self._stacks[n].written) == parts]
        # Re-extraction gives a stack the old name in a new folder, so there the folder counts.
        is_moved = is_restored(theirs.written) or "imported" in parts[-2:-1]
        numbers = same or exact or alike or (named if is_moved else [])
        if len(set(self._first[numbers])) != 1:
            return -1, Verdict.UNKNOWN
        number = int(self._first[numbers[0]])
        if same:
            return number, Verdict.SAME
        if theirs.run_folder() or _is_same(self._stacks[number], theirs) is False:
            return -1, Verdict.IMPOSTOR
        return number, Verdict.NAMESAKE if alike and not is_moved else Verdict.GUESS


def is_restored(written: bytes) -> bool:
    return bool(_RESTORED.fullmatch("".join(path_parts(written)[-1:])))


def _is_in_a_run(path: Path) -> bool:
    return os.path.isfile(path.parent / SUMMARY)  # noqa: PTH113  Path raises on a long name.


def _keys(stack: np.ndarray, index: np.ndarray) -> np.ndarray:
    return stack.astype(np.int64) << 32 | index.clip(0, 2**32 - 1)


def _is_same(one: Stack, other: Stack) -> bool | None:
    """Whether two files agree in size and in three samples, or None if either cannot be read."""
    with suppress(OSError):
        if one.path and other.path and one.path.is_file() and other.path.is_file():
            size = one.path.stat().st_size
            return size == other.path.stat().st_size and all(
                _sample(one.path, start) == _sample(other.path, start)
                for start in (size // 2, 0, size - _SAMPLE_BYTES)
            )
    return None


def _sample(path: Path, start: int) -> bytes:
    with path.open("rb") as file:
        file.seek(max(start, _HEADER_BYTES))
        return file.read(_SAMPLE_BYTES)
