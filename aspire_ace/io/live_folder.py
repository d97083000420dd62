"""A folder of results that changes often, and is whole at every moment.

Each result is a link into ``current``, which is itself a link to one of two hidden copies. The
other copy is brought up to date, and one rename of ``current`` then changes every file at once.
That copy lacks only the last two updates, so adding rows takes no longer as the tables grow.
"""

import os
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from aspire_ace.errors import InputError
from aspire_ace.io.folder import SUMMARY, flush, listed_results
from aspire_ace.io.results.appending import Addition, addition

HIDDEN = ".aspire-ace-live"


class LiveFolder:
    """Publishes the files of a staging folder on the same disk, which it empties."""

    def __init__(self, path: Path) -> None:
        self.path, self._hidden = path, path / HIDDEN
        #: Holds the results, and any other file that was staged with them.
        self.current = self._hidden / "current"
        # How many leading bytes of each table the two copies share. None if they are unrelated.
        self._shared: dict[str, int] | None = None

    def is_ours(self, name: str) -> bool:
        """Whether a result is absent, or is the link that :meth:`replace` made."""
        file = self.path / name
        return not os.path.lexists(file) or (file.is_symlink() and file.readlink() == _link(name))

    def replace(self, staging: Path, names: Sequence[str]) -> None:
        """Publish a whole new set, of which users see ``names``."""
        spare, self._shared = self._emptied_spare(), None
        staging.rename(spare)
        staging.mkdir()
        earlier = {file.name for file in self.path.iterdir() if self.is_ours(file.name)}
        earlier.update(listed_results(self.path))
        # Only another command's run, which the user asked to overwrite, has files that are no link.
        for name in sorted({*earlier, *names}, key=lambda name: name != SUMMARY):
            if not self.is_ours(name):
                (self.path / name).unlink()
        for name in names:
            if not (self.path / name).is_symlink():
                (self.path / name).symlink_to(_link(name))
        self._switch_to(spare, list(spare.iterdir()))
        for name in earlier - set(names):
            (self.path / name).unlink(missing_ok=True)

    def extend(self, staging: Path, tables: Collection[str]) -> bool:
        """Add the rows of the staged ``tables`` to ours, and replace the other staged files.

        :return: False, with nothing changed, if a staged table has other columns or optics groups.
        """
        found = {name: addition(self.current / name, staging / name) for name in tables}
        additions = {name: each for name, each in found.items() if each}
        if len(additions) < len(tables):
            return False
        spare, shared, self._shared = self._spare(), self._shared, None
        ends = {name: each.start for name, each in additions.items()}
        if shared is None:
            shutil.copytree(self.current, self._emptied_spare())
        changed = [spare / file.name for file in staging.iterdir()]
        for file in changed:
            if file.name in additions:
                _catch_up(file, self.current, (shared or ends)[file.name], additions[file.name])
                (staging / file.name).unlink()
            else:
                (staging / file.name).replace(file)
        self._switch_to(spare, changed if shared else list(spare.iterdir()))
        self._shared = ends
        return True

    def amend(self, staging: Path) -> None:
        """Replace files that need not change together, and that each later update stages anew."""
        for file in list(staging.iterdir()):
            flush(file)
            file.replace(self.current / file.name)

    def _spare(self) -> Path:
        is_first = self.current.is_symlink() and self.current.readlink().name == "1"
        return self._hidden / ("2" if is_first else "1")

    def _emptied_spare(self) -> Path:
        if (spare := self._spare()).exists():
            shutil.rmtree(spare)
        return spare

    def _switch_to(self, spare: Path, changed: Sequence[Path]) -> None:
        for file in changed:
            flush(file)
        link = self._hidden / "next"
        link.unlink(missing_ok=True)
        link.symlink_to(spare.name, target_is_directory=True)
        link.replace(self.current)


@contextmanager
def live_folder(path: Path) -> Iterator[LiveFolder]:
    """Keep any other ``live`` out of a folder, also one on another computer."""
    folder = LiveFolder(path)
    lock = FileLock(path / HIDDEN / "lock", timeout=0)
    try:
        (path / HIDDEN).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another aspire-ace live is writing in {path}. Stop it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write in {path}: {error.strerror}. Choose another.") from None
    try:
        _require_links(path / HIDDEN)
        yield folder
    finally:
        with suppress(OSError):
            shutil.rmtree(folder._spare() if folder.current.exists() else path / HIDDEN)
        lock.release()


def _require_links(hidden: Path) -> None:
    link, current = hidden / "next", hidden / "current"
    try:
        # A copy that followed the links has a folder here.
        if current.is_dir() and not current.is_symlink():
            shutil.rmtree(hidden / "1", ignore_errors=True)
            current.rename(hidden / "1")
            current.symlink_to("1", target_is_directory=True)
        link.unlink(missing_ok=True)
        link.symlink_to("1")
        link.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot make a symbolic link in {hidden.parent}: {error.strerror}. live needs them "
            "for its results, so choose a folder on another disk with -o."
        ) from None


def _link(name: str) -> Path:
    return Path(HIDDEN, "current", name)


def _catch_up(file: Path, current: Path, shared: int, new: Addition) -> None:
    with file.open("r+b") as behind, (current / file.name).open("rb") as ahead:
        behind.seek(shared)
        ahead.seek(shared)
        behind.write(ahead.read(new.start - shared) + new.rows)
        behind.seek(0)
        behind.write(new.header)
