"""Finding the stacks that a particle file names."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path

from aspire_ace.errors import InputError
from aspire_ace.io.folder import read_summary
from aspire_ace.io.wrong_files import broken_link

#: How RELION and cryoSPARC name a job's folder.
JOB = re.compile(r"job\d+|J\d+")


class StackFinder:
    """Looks under ``datadir``, the particle file's folder and those above, and the working folder.

    Only under ``datadir`` are a path's leading folders dropped. Elsewhere that could take another
    job's stack of the same name for the missing one. The last resort is for a job's folder that
    was moved out of its project: in a folder called ``job009``, ``Extract/job009/a.mrcs`` is looked
    for as ``a.mrcs``.

    :param is_result: Whether the file lists raw particles that we wrote. Then the folders that the
        run's summary records come before the file's own.
    """

    def __init__(self, particle_file: Path, datadir: Path | None, is_result: bool) -> None:
        if datadir is not None and not datadir.is_dir():
            raise InputError(f"{datadir} is not a folder. Give --datadir the stacks' folder.")
        self._file = particle_file
        self._datadir = datadir.resolve() if datadir else None
        self._working_folder = Path.cwd()
        link, target = particle_file.parent.resolve(), particle_file.resolve().parent
        recorded = recorded_roots(particle_file.parent) if is_result else []
        near = folders_around(particle_file)
        self._recorded, self._own_folder = recorded, link
        self._roots = list(dict.fromkeys([*recorded, *near, self._working_folder]))
        self._job_folders = list(dict.fromkeys([*recorded, link, target]))
        self._named_as: dict[Path, str] = {}
        #: The folders under which stacks were found.
        self.roots_used: set[Path] = set()
        #: At most one, of a stack in whose place RELION would have opened another from here.
        self.warnings: list[str] = []

    def find(self, written: bytes) -> Path:
        """The absolute path of a stack."""
        names = spellings(written)
        for name in names:
            for root, tail in self._candidates(name):
                if _is_file(root / tail):
                    return self._accept(name, root, tail)
        name = names[-1] if b"\\" in written else names[0].removeprefix(">")
        for root, tail in self._candidates(name):
            if link := broken_link(root / tail):
                raise InputError(f"{self._file} names the stack {name}, but {link}")
        parts = Path(name).parts
        for folder in self._job_folders:
            if folder.name in parts[:-1] and JOB.fullmatch(folder.name):
                tail = Path(*parts[parts.index(folder.name) + 1 :])
                if _is_file(folder / tail):
                    self.roots_used.add(folder)
                    return folder / tail
        folders = list(dict.fromkeys(str(root) for root, _ in self._candidates(name)))
        where = "at that path" if folders == ["/"] else f"under {', '.join(folders)}"
        raise InputError(
            f"{self._file} names the stack {names[0]}, which was not found {where}.\n"
            "Give --datadir (datadir= in Python) the project folder, or the folder of the stacks."
        )

    def _candidates(self, name: str) -> Iterator[tuple[Path, Path]]:
        path = Path(name)
        tail = path.relative_to(path.anchor)
        if path.is_absolute():
            yield Path(path.anchor), tail
        if self._datadir:
            for dropped in range(len(tail.parts)):
                yield self._datadir, Path(*tail.parts[dropped:])
        if not path.is_absolute():
            # We write such a path for an exported .cs file, and it starts from that file's folder.
            if self._recorded and tail.parts[:1] == ("..",):
                yield self._own_folder, tail
            for root in self._roots:
                yield root, tail
            # If that folder has moved, the path still holds from where it enters the run's root.
            parts = tuple(part for part in tail.parts if part != "..")
            for root, entry in product(self._recorded, range(len(parts))):
                if root.parts[len(root.parts) - entry :] == parts[:entry]:
                    yield root, Path(*parts[entry:])

    def _accept(self, name: str, root: Path, tail: Path) -> Path:
        found = root / tail
        if root == self._datadir:
            # Two stacks whose paths differ only in the part dropped would share one file.
            other = self._named_as.setdefault(found, name)
            ours, theirs = Path(name).parts[::-1], Path(other).parts[::-1]
            if any(a != b for a, b in zip(ours, theirs, strict=False)):
                raise InputError(
                    f"{self._file} names both {other} and {name}, and --datadir leads both to "
                    f"{found}. Give the folder above those in which their paths differ."
                )
        elif not self.warnings and root != self._working_folder:
            here = self._working_folder / name
            if _is_file(here) and not here.samefile(found):
                self.warnings.append(
                    f"{found} was read, but {here} has the same relative path. Choose with "
                    "--datadir."
                )
        if not Path(name).is_absolute() or root == self._datadir:
            self.roots_used.add(root)
        return found


def folders_around(particle_file: Path) -> list[Path]:
    """A file's folder and those above it, one of which is usually its project's."""
    link, target = particle_file.parent.resolve(), particle_file.resolve().parent
    # Where a job's folder is a link to another disk, its project is above the link.
    above = [folder.resolve() for folder in _as_typed(particle_file.parent).parents]
    return list(dict.fromkeys([link, *above, *link.parents, target, *target.parents]))


def spellings(written: bytes) -> list[str]:
    """What a written path may be called on this computer, the most literal first."""
    # RELION marks a stack that is not named .mrcs with a suffix.
    written = re.sub(rb":mrcs?$", b"", written)
    # cryoSPARC marks the paths of an export with >, and converters keep that.
    forms = [written, written.removeprefix(b">")]
    with suppress(UnicodeError):
        forms.append(forms[-1].decode().encode("cp1252"))
    forms += [form.replace(b"\\", b"/") for form in reversed(forms) if b"\\" in form]
    return [os.fsdecode(form) for form in dict.fromkeys(forms)]


def _as_typed(folder: Path) -> Path:
    """The absolute path of a folder with its links kept, also those that the shell went through."""
    for start in (os.environ.get("PWD", ""), Path.cwd()):
        typed = Path(os.path.normpath(Path(start, folder)))
        with suppress(OSError):
            if typed.is_absolute() and typed.samefile(folder):
                return typed
    return folder.resolve()


def _is_file(path: Path) -> bool:
    # Unlike Path.is_file, this is False for a name too long or a folder that cannot be entered.
    return os.path.isfile(path)  # noqa: PTH113


def recorded_roots(folder: Path) -> list[Path]:
    """Where the run that wrote in a folder found its stacks, if one did."""
    with suppress(KeyError, TypeError):
        return [Path(root) for root in read_summary(folder)["input"]["stack_roots"]]
    return []
