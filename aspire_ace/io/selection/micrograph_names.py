"""Finding the micrographs that a user names, on the command line or in a file."""

import csv
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path, PurePosixPath

from aspire_ace.errors import InputError
from aspire_ace.io.relion.star import Table, read_star, unquote
from aspire_ace.io.tables.columns import as_strings
from aspire_ace.io.tables.text import read_lines
from aspire_ace.io.wrong_files import reading

_LABEL = "_rlnMicrographName"
# A name in a list is either in quotes or runs to the next separator.
_ITEM = re.compile(r"""\s*(?:"([^"]+)"|'([^']+)'|([^,;\t]*[^,;\s]))""")


def named_micrographs(
    values: Collection[str | os.PathLike[str]], names: Sequence[str], run: str
) -> list[int]:
    """The places in ``names`` of what each value names: one micrograph, a list, or a file of them.

    :param run: What an error calls the run.
    """
    index = _Index(names, run)
    places: list[int] = []
    for value in map(str, values):
        # A micrograph's path may be an existing file too, and its name may hold a comma.
        if index.matches(value) or not os.path.isfile(value):  # noqa: PTH113  Too long is no error.
            places += index.listed(value, "There is no file of that name either.")
        else:
            for line in _lines(Path(value)):
                places += index.listed(line, f"That name is from the file {value}.")
    return places


class _Index:
    """A run's micrographs, by their file names with and without the extension."""

    def __init__(self, names: Sequence[str], run: str) -> None:
        self._names, self._run = names, run
        self._exact = {name: place for place, name in enumerate(names)}
        self._folders = defaultdict(list)
        for place, path in enumerate(map(_path, names)):
            for key in {path.name, path.stem}:
                self._folders[key].append((place, path.parts[-2::-1]))

    def matches(self, name: str) -> list[int]:
        """Either path may lack leading folders, since one may be absolute and the other not."""
        if name in self._exact:
            return [self._exact[name]]
        path = _path(name)
        given = path.parts[-2::-1]
        return [
            place
            for place, folders in self._folders.get(path.name, ())
            if all(a == b for a, b in zip(folders, given, strict=False))
            # A list of paths would otherwise pass for one long path to its last micrograph.
            and not re.search(r"[,;\s]", "".join(given[len(folders) :]))
        ]

    def listed(self, text: str, remark: str) -> Iterator[int]:
        items = ["".join(groups) for groups in _ITEM.findall(text)]
        for item in items if items and not self.matches(text) else [text]:
            # A space parts two names only where it is not inside one.
            is_list = not self.matches(item) and any(map(self.matches, item.split()))
            for name in item.split() if is_list else [item]:
                yield self._only(name, remark)

    def _only(self, name: str, remark: str) -> int:
        places = self.matches(name)
        if len(places) > 1:
            raise InputError(
                f"{name!r} fits {len(places):,} micrographs of {self._run}, such as "
                f"{self._names[places[0]]!r} and {self._names[places[1]]!r}. Give its whole path."
            )
        if not places:
            like = next((each for each in self._names if _path(name).stem in each), self._names[0])
            raise InputError(
                f"No micrograph of {self._run} is named {name!r}. {remark} Its micrographs have "
                f"names like {like!r}, whose folder and extension may be left out."
            )
        return places[0]


def _path(name: str) -> PurePosixPath:
    return PurePosixPath(name.replace("\\", "/"))


def _lines(path: Path) -> list[str]:
    """The micrograph column of a STAR table or of micrographs.csv, or the lines of a plain list."""
    with reading(path):
        try:
            lines = [line.decode().strip() for line in read_lines(path)]
        except InputError:
            raise InputError(
                f"{path} is neither a micrograph of the run nor a text file. Save the names as "
                "plain text, one on each line."
            ) from None
        if any(line.startswith(_LABEL) for line in lines):
            parts = read_star(path, lambda _, labels: _LABEL in labels)
            columns = (part.columns[_LABEL] for part in parts if isinstance(part, Table))
            cells = (as_strings(unquote(column)) for column in columns)
            return list({name: None for each in cells for name in each.tolist()})
    lines = [line for line in lines if line and not line.startswith("#")]
    if lines and (header := re.match(r'"?micrograph"?([,;\t]|$)', lines[0])):
        # micrographs.csv puts an apostrophe before a name that a spreadsheet would run.
        rows = csv.reader(lines[1:], delimiter=header[1] or ",")
        return [re.sub(r"\A'(?=\s*[=+@-])", "", row[0]) for row in rows if row[0]]
    return lines
