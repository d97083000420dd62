"""The particle files of a collection, as they come, change and go.

The folder is polled, because a network disk sends no events.
"""

import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aspire_ace.command.live.history import History
from aspire_ace.command.live.listing import Listing, StackVersions
from aspire_ace.command.live.request import LiveRequest
from aspire_ace.engine.preparation import MIN_BOX
from aspire_ace.errors import InputError
from aspire_ace.io.opening.joining import join_tables
from aspire_ace.io.opening.particles import Opener
from aspire_ace.io.wrong_files import reading

# In seconds. A file that is being written again is short or absent for a moment, so picks count as
# gone only after the first. Stacks are many, and are looked at only so often.
GRACE, STACK_INTERVAL = 5.0, 10.0
_LONGEST_RETRY = 30.0
# A STAR file whose last line has no end is taken to be unfinished until it is this old.
_UNFINISHED_FOR = 60.0

#: A file's size, and its time in ns.
Stamp = tuple[int, int]


@dataclass
class Fault:
    """Why a file cannot be taken.

    :param is_settled: Whether it has failed twice unchanged, and so is not just being written.
    """

    text: str
    since: float
    retry_at: float
    is_settled: bool


class Inbox:
    """What a folder of particle files, or one file, lists at present.

    :ivar unjudged: The files that may list picks without a verdict, oldest first.
    :ivar has_lost: Whether a row may have gone, since the caller last cleared this.
    """

    def __init__(self, request: LiveRequest, history: History) -> None:
        self.opener = Opener(request.datadir, request.pixel_size, request.phase_flipped)
        self._source, self._versions = request.particles, StackVersions(history.stacks)
        # The format that has been followed so far comes first. With one look, nothing is put off.
        self._suffix, self._once = history.suffix, request.once
        self.listings: dict[Path, Listing] = {}
        self.unjudged: list[Path] = []
        self.faults: dict[Path, Fault] = {}
        self.has_lost = True
        self._stamps: dict[Path, Stamp | None] = {}
        self._losing_since: dict[Path, float] = {}
        self._stacks_due = 0.0

    def scan(self) -> None:
        """Read each file that is new, has changed, or is due for another try."""
        now, found = time.monotonic(), self._snapshot()
        due = {path for path, stamp in found.items() if stamp != self._stamps.get(path)}
        due |= self._stamps.keys() - found.keys()
        due |= {path for path, fault in self.faults.items() if fault.retry_at <= now}
        due |= {path for path, since in self._losing_since.items() if since + GRACE <= now}
        if now >= self._stacks_due:
            self._stacks_due = now + STACK_INTERVAL
            due |= {path for path, each in self.listings.items() if any(each.stale(self._versions))}
        formats = Counter(path.suffix for path in found) if due else Counter()

        def order(path: Path) -> tuple[object, ...]:
            stamp = found.get(path, (0, 0))
            return path.suffix != self._suffix, -formats[path.suffix], stamp[1], path

        for path in sorted(due, key=order):
            self._look_at(path, found.get(path), now)

    def _snapshot(self) -> dict[Path, Stamp]:
        files, stamps = [], {}
        with suppress(OSError):  # A network disk may be away for a while.
            is_folder = self._source.is_dir()
            files = list(filter(_is_table, self._source.iterdir())) if is_folder else [self._source]
        for file in files:
            with suppress(OSError):
                status = file.stat()
                stamps[file] = status.st_size, status.st_mtime_ns
        return stamps

    def _look_at(self, path: Path, stamp: Stamp | None, now: float) -> None:
        old, new = self.listings.get(path), None
        is_unchanged, self._stamps[path] = self._stamps.get(path) == stamp, stamp
        try:
            new = self._read(path, stamp) if stamp else None
            self.faults.pop(path, None)
        except InputError as error:
            # It is tried again and again, ever more seldom.
            since = self.faults[path].since if path in self.faults and is_unchanged else now
            retry_at = now + min((now - since) / 10, _LONGEST_RETRY)
            self.faults[path] = Fault(str(error), since, retry_at, is_unchanged or self._once)
            new = old and old.without_stale(self._versions)
        if old and not (new and np.isin(old.picks["row"], new.picks["row"]).all()):
            if now < self._losing_since.setdefault(path, now) + GRACE:
                return
            self.has_lost = True
        self._losing_since.pop(path, None)
        if new:
            self.listings[path] = new
            self.unjudged += [path] * (path not in self.unjudged)
        else:
            self.listings.pop(path, None)
        if not stamp:
            del self._stamps[path]

    def _read(self, path: Path, stamp: Stamp) -> Listing:
        size, seconds = stamp[0], stamp[1] / 1e9
        if path.suffix == ".star" and size and abs(time.time() - seconds) < _UNFINISHED_FOR:
            with reading(path), path.open("rb") as file:
                file.seek(size - 1)
                if file.read(1) not in b"\r\n":
                    raise InputError(f"{path} ends within a line, so it is still being written.")
        particles = self.opener.read(path)
        if particles.dataset.box < MIN_BOX:
            raise InputError(f"{path} has images of under {MIN_BOX} px. Bin them less.")
        listing = Listing.of(particles, self._versions, seconds)
        kinds = {each.form: each for other, each in self.listings.items() if other != path}
        if kinds and listing.form not in kinds:
            # One file that cannot join the others must not stop them.
            rows = [each.table.take(np.arange(1)) for each in kinds.values()]
            self.opener.open(join_tables([*rows, listing.table])[0])
        return listing


def _is_table(file: Path) -> bool:
    """A passthrough file is read with the file that it completes."""
    is_apart = file.name.startswith(".") or ("passthrough" in file.name and file.suffix == ".cs")
    return file.suffix in (".star", ".cs") and not is_apart
