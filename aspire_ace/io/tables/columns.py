"""Table columns, which are arrays with a row for each particle. Text is UTF-8 byte strings."""

from collections.abc import Mapping

import numpy as np

#: The most rows that are parsed or written at a time, so that only these are ever held twice.
CHUNK_ROWS = 4096


def as_text(values: np.ndarray) -> np.ndarray:
    """Numbers or ASCII words as byte strings. Floats keep six decimals and six digits at least.

    A row of several numbers becomes one cell, in RELION's form for a vector: ``[x,y]``.
    """
    if values.ndim > 1:
        cells = as_text(values.ravel()).reshape(values.shape)
        return np.array([b"[%b]" % b",".join(row) for row in cells.tolist()])
    if values.dtype.kind != "f":
        return np.array([str(value) for value in values.tolist()], "S")
    return np.array([b"%.6g" % x if 0 < abs(x) < 0.1 else b"%.6f" % x for x in values.tolist()])


def as_strings(values: np.ndarray) -> np.ndarray:
    """Byte strings as ``str``."""
    return np.array([value.decode(errors="replace") for value in values.tolist()], str)


def factorize(column: np.ndarray) -> tuple[list[bytes], np.ndarray]:
    """The distinct byte strings in sorted order, and each row's place among them."""
    values = column.ravel().tolist()
    places = {value: place for place, value in enumerate(sorted(set(values)))}
    return list(places), np.array([places[value] for value in values], np.int32)


def distinct_rows(count: int, *columns: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of rows that agree in all ``(count,)`` columns, and each row's set.

    The sets are numbered from 0, sorted by the columns in turn. None is passed over.
    """
    varying = [column for column in columns if column is not None and (column != column[0]).any()]
    order = np.lexsort(varying[::-1]) if varying else np.arange(count)
    starts = np.arange(count) == 0
    for column in varying:
        starts[1:] |= column[order[1:]] != column[order[:-1]]
    codes = np.empty(count, int)
    codes[order] = np.cumsum(starts) - 1
    return order[starts], codes


def replaced(column: np.ndarray, new: Mapping[bytes, bytes]) -> np.ndarray:
    """Byte strings, with those that are keys of ``new`` replaced."""
    return np.array([new.get(value, value) for value in column.tolist()], "S")


def look_up(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The first place in ``keys`` of each value that is wanted, or −1."""
    known, first = np.unique(keys, return_index=True)
    place = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    return np.where(known[place] == wanted, first[place], -1)
