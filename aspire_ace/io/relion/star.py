"""The syntax of STAR files: reading them, and writing them back with every value as it was spelt.

The libraries lose values here. starfile turns ``00255`` into 255, rounds to six decimals, and fills
a short row with NaN. gemmi lets a short row borrow from a long one, drops the ``# version``
comments that RELION acts on, and refuses names that RELION leaves bare, such as ``größe.mrc`` and
``data_1/a.mrc``. To read a table and write a selection it takes five times the memory.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from aspire_ace.core.rows import runs
from aspire_ace.errors import InputError
from aspire_ace.io import limits
from aspire_ace.io.tables.columns import CHUNK_ROWS, as_text
from aspire_ace.io.tables.text import read_lines

# A quote ends only before white space, and # starts a comment only at the start of a word.
_WORD = re.compile(rb"""#.*|".*?(?:"(?!\S)|$)|'.*?(?:'(?!\S)|$)|\S+""")
# RELION leaves these bare, but gemmi, and so ASPIRE, reads them only in quotes.
_RESERVED = re.compile(rb"[\x80-\xff]|^(?:[_;$]|data_|loop_|save_|stop_|global_)", re.I)
_NEEDS_QUOTES = re.compile(rb"""\s|#|^(?:$|['"])|%b""" % _RESERVED.pattern, re.I)
_NUMBERED = re.compile(rb"#\d*$")  # A label's number, where no space sets it off as a comment.
#: Stands in a row for a cell that was left blank between tabs.
_BLANK = b"<NA>"
_KEYWORDS = (b"_", b"data_", b"loop_", b"stop_")


@dataclass
class Table:
    """A loop, or a run of label-value pairs as one row. Cells keep their quotes."""

    block: str
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def spelling(self, label: str) -> str | None:
        """The table's own form of a label, since STAR ignores case. None where it has none."""
        if label in self.columns:
            return label
        return next((own for own in self.columns if own.lower() == label.lower()), None)

    def __getitem__(self, label: str) -> np.ndarray:
        return self.columns[self.spelling(label) or label]

    def get(self, label: str) -> np.ndarray | None:
        return self.columns.get(self.spelling(label) or label)

    def updated(self, columns: dict[str, np.ndarray]) -> Table:
        """A copy in which ``columns`` replace those of the same label, or follow the rest."""
        respelt = {self.spelling(label) or label: cells for label, cells in columns.items()}
        return Table(self.block, self.columns | respelt)

    def without(self, labels: Iterable[str]) -> Table:
        """A copy that lacks these columns."""
        dropped = {self.spelling(label) for label in labels}
        return Table(self.block, {k: v for k, v in self.columns.items() if k not in dropped})

    def take(self, rows: np.ndarray) -> Table:
        """A copy with only these rows."""
        return Table(self.block, {label: cells[rows] for label, cells in self.columns.items()})

    def write(self, file: BinaryIO, keep: np.ndarray | None = None) -> None:
        """Write as a loop, with only the rows that the mask ``keep`` selects."""
        labels = (f"{label} #{number}\n" for number, label in enumerate(self.columns, 1))
        file.write(f"loop_\n{''.join(labels)}".encode())
        rows = np.arange(len(self)) if keep is None else np.flatnonzero(keep)
        for part in runs(len(rows), CHUNK_ROWS):
            chunks = [_quote_reserved(cells[rows[part]]) for cells in self.columns.values()]
            # One byte wider than its longest cell, each column ends in a zero: the separator.
            wider = [chunk.astype(f"S{chunk.itemsize + 1}") for chunk in chunks]
            text = np.hstack([chunk.view((np.uint8, (chunk.itemsize,))) for chunk in wider])
            text[text == 0] = ord(" ")
            text[:, -1] = ord("\n")
            file.write(text.tobytes())
        file.write(b"\n")


def read_star(path: Path, wanted: Callable[[str, list[str]], bool]) -> list[Table | bytes]:
    """A file as its tables and the text between them.

    :param wanted: From a block's name and a table's labels, whether to parse that table. The
        others stay text.
    """
    return _Parser(path, wanted).parse()


def heading(block: str) -> bytes:
    """The start of a block in the layout of RELION 3.1."""
    return f"\n# version 30001\n\ndata_{block}\n\n".encode()


def write_blocks(path: Path, *tables: Table) -> None:
    """Write a STAR file in the layout of RELION 3.1."""
    with path.open("wb") as file:
        for table in tables:
            file.write(heading(table.block))
            table.write(file)


def unquote(cells: np.ndarray) -> np.ndarray:
    """The values that STAR cells spell."""
    if not np.isin(cells.astype("S1"), (b'"', b"'")).any():
        return cells
    return np.array([cell[1:-1] if cell[0] in b"\"'" else cell for cell in cells.tolist()], "S")


def quote(values: np.ndarray) -> np.ndarray:
    """Values as STAR cells."""
    return np.array([_quoted(value) for value in values.tolist()], "S")


def distinct_names(names: np.ndarray) -> np.ndarray:
    """The names of optics groups as STAR cells. If some are equal, each ends in its number."""
    if len(np.unique(names)) < len(names):
        names = np.char.add(np.char.add(names, b"_"), as_text(np.arange(1, len(names) + 1)))
    return quote(names)


def _quote_reserved(cells: np.ndarray) -> np.ndarray:
    raw = cells.tobytes()
    if raw.isascii() and not any(mark in raw for mark in b"_;$"):
        return cells
    # Only the first 7 bytes can make an ASCII cell reserved, and most paths share those.
    if raw.isascii() and not any(map(_RESERVED.search, set(cells.astype("S7").tolist()))):
        return cells
    return np.array(
        [_quoted(c) if c[0] not in b"\"'" and _RESERVED.search(c) else c for c in cells.tolist()],
        "S",
    )


def _quoted(value: bytes) -> bytes:
    if not _NEEDS_QUOTES.search(value):
        return value
    # STAR has no escapes: a cell cannot hold a line end, nor its own quote before a space.
    mark = b"'" if re.search(rb'"\s', value) else b'"'
    return mark + re.sub(rb"[\r\n]|(?<=%b)\s" % mark, b"_", value) + mark


class _Parser:
    """Reads a line at a time, as RELION does, so that a row must fill exactly one line."""

    def __init__(self, path: Path, wanted: Callable[[str, list[str]], bool]) -> None:
        self._path = path
        self._wanted = wanted
        self._lines = enumerate(read_lines(path), 1)
        self._parts: list[Table | bytes] = []
        self._block = ""
        # The lines since the last table that was wanted.
        self._text = bytearray()
        self._number, self._line = 0, b""
        self._words: list[bytes] = []

    def parse(self) -> list[Table | bytes]:
        self._advance()
        while self._words and not self._words[0].lower().startswith((b"data_", b"loop_")):
            # RELION skips whatever precedes the first block. Other readers need it a comment.
            self._line = b"# " + self._line
            self._keep_line()
        while self._words:
            first = self._words[0].lower()
            if first.startswith(b"data_") and len(self._words) == 1:
                self._block = self._words[0][5:].decode()
                self._keep_line()
            elif first == b"loop_":
                self._read_loop()
            elif first.startswith(b"_"):
                self._read_pairs()
            elif first == b"stop_":
                self._advance()
            else:
                raise self._error("belongs to no table", "Remove it, or restore its table's labels")
        return [*self._parts, bytes(self._text)]

    def _advance(self) -> None:
        """Move to the next line that has words, keeping comments. At the end there are no words."""
        for number, line in self._lines:
            if words := self._split(line):
                self._number, self._line, self._words = number, line, words
                return
            self._text += line + b"\n"
        self._words = []

    def _keep_line(self) -> None:
        self._text += self._line + b"\n"
        if self._line.startswith(b";"):
            # A text field, which runs to the next line that starts with a semicolon.
            for _, line in self._lines:
                self._text += line + b"\n"
                if line.startswith(b";"):
                    break
        self._advance()

    @staticmethod
    def _split(line: bytes) -> list[bytes]:
        if not (35 in line or 34 in line or 39 in line):  # The bytes of #, " and '.
            return line.split()
        words = _WORD.findall(line)
        return words[:-1] if words and words[-1].startswith(b"#") else words

    def _read_loop(self) -> None:
        start = len(self._text)
        labels = self._words[1:]
        self._keep_line()
        while self._words and all(word.startswith(b"_") for word in self._words):
            labels += self._words
            self._keep_line()
        labels = [_NUMBERED.sub(b"", label) for label in labels]
        if self._wanted(self._block, [label.decode() for label in labels]):
            self._add_table(start, labels, self._rows(len(labels)))
        else:
            while self._words and not _ends_loop(self._words, len(labels)):
                self._keep_line()

    def _rows(self, width: int) -> Iterator[list[bytes]]:
        """The cells of a loop, row after row, in lists of one chunk."""
        cells: list[bytes] = []
        previous = None
        while self._words and not _ends_loop(self._words, width):
            if len(self._words) < width:
                self._words = _with_blanks(self._line, width, previous) or self._words
            previous = self._line
            if len(self._words) != width:
                raise self._error(
                    f"has {len(self._words)} values for {width} columns",
                    "Complete or remove the row, with a pair of quotes around a value with spaces",
                )
            # What lay between rows goes: RELION takes a blank line there for the table's end.
            self._text.clear()
            cells += self._words
            if len(cells) == width * CHUNK_ROWS:
                yield cells
                cells = []
            self._advance()
        if cells:
            yield cells

    def _read_pairs(self) -> None:
        start = len(self._text)
        pairs = []
        while self._words and self._words[0].startswith(b"_"):
            pairs.append(self._words)
            end = len(self._text) + len(self._line) + 1
            self._keep_line()
            if len(pairs[-1]) == 1 and self._words and not _ends_loop(self._words, 1):
                pairs[-1] += self._words
                end = len(self._text) + len(self._line) + 1
                self._keep_line()
        if not self._wanted(self._block, [pair[0].decode() for pair in pairs]):
            return
        for label, *values in pairs:
            if len(values) != 1:
                raise InputError(
                    f"{self._path}: {label.decode()} has {len(values)} values in place of one. "
                    "Give it one, or put loop_ before the labels of a table."
                )
        after = self._text[end:]
        self._add_table(start, [label for label, _ in pairs], [[value for _, value in pairs]])
        self._text += after

    def _add_table(self, start: int, labels: list[bytes], chunks: Iterable[list[bytes]]) -> None:
        """Put a table in place of the text kept from ``start`` on."""
        table = Table(self._block)
        self._parts += [bytes(self._text[:start]), table]
        self._text.clear()
        limits.require_table_size(self._path, 0, len(labels))
        names = [label.decode() for label in labels]
        folded = [name.lower() for name in names]
        if len(set(folded)) < len(names):
            twice = next(name for name in names if folded.count(name.lower()) > 1)
            raise InputError(f"{self._path} has the column {twice} twice. Remove one of them.")
        rows, columns = 0, [[np.empty(0, "S1")] for _ in names]
        for cells in chunks:
            for place, (name, column) in enumerate(zip(names, columns, strict=True)):
                column.append(self._cells(cells[place :: len(names)], name, rows))
            rows += len(cells) // len(names)
            limits.require_table_size(self._path, rows, len(names))
        table.columns = {name: np.concatenate(columns.pop(0)) for name in names}

    def _cells(self, words: list[bytes], label: str, rows_before: int) -> np.ndarray:
        width = max(map(len, words))
        limits.require_within(
            limits.MAX_VALUE, width, "bytes a value", self._path, f"Shorten those of {label}."
        )
        cells = np.array(words, f"S{width}")
        for row in np.flatnonzero(np.isin(cells.astype("S1"), (b'"', b"'"))).tolist():
            if len(words[row]) < 2 or words[row][-1] != words[row][0]:
                raise InputError(
                    f"{self._path}, row {rows_before + row + 1}: the quote in {label} is never "
                    "closed. Close it."
                )
        return cells

    def _error(self, fault: str, remedy: str) -> InputError:
        return InputError(f"{self._path}, line {self._number} {fault}. {remedy}.")


def _with_blanks(line: bytes, width: int, previous: bytes | None) -> list[bytes] | None:
    """The cells of a short row, where single tabs show which of them are blank."""
    # Where rows have spare tabs, as at their ends, a row that lost a value would look the same.
    if (previous or line.strip()).count(b"\t") != width - 1:
        return None
    cells = [_WORD.findall(cell) or [_BLANK] for cell in line.split(b"\t")]
    if len(cells) != width or any(len(cell) > 1 or cell[0].startswith(b"#") for cell in cells):
        return None
    return [word for (word,) in cells]


def _ends_loop(words: list[bytes], width: int) -> bool:
    """Whether a line is syntax. A full row is not, even if its first path starts with data_."""
    return (len(words) != width or width <= 2) and words[0].lower().startswith(_KEYWORDS)
