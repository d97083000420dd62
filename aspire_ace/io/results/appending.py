"""How to add the rows of one table that we wrote to another, without reading that one."""

import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aspire_ace.io import limits


class Addition(NamedTuple):
    """Write ``header`` at the start of the table's file, and ``rows`` from byte ``start`` on."""

    header: bytes
    start: int
    rows: bytes


def addition(table: Path, more: Path) -> Addition | None:
    """For CSV, NumPy, and STAR files that end with their particles. None if the headers differ."""
    size = table.stat().st_size
    if table.suffix not in (".star", ".csv"):
        return _to_array(table, more, size)
    text, is_star = more.read_bytes(), table.suffix == ".star"
    *_, last = re.finditer(rb"\nloop_\n(_.*\n)+" if is_star else rb"\A.*\n", text)
    with table.open("rb") as file:
        if file.read(last.end()) != text[: last.end()] or (is_star and file.read(1) == b"_"):
            return None
    # A blank line ends a STAR table.
    return Addition(b"", size - is_star, text[last.end() :])


def _to_array(table: Path, more: Path, size: int) -> Addition | None:
    # Our fields may have taken the input's header past the limit on reading.
    longest = 2 * limits.MAX_CS_HEADER
    old, new = (np.load(path, mmap_mode="r", max_header_size=longest) for path in (table, more))
    # Paths that are shorter than the earlier ones fit, and longer ones do not.
    if new.dtype.names != old.dtype.names or not np.can_cast(new.dtype, old.dtype):
        return None
    header, fields = io.BytesIO(), np.lib.format.header_data_from_array_1_0(old)
    np.lib.format.write_array_header_1_0(header, fields | {"shape": (len(old) + len(new),)})
    # NumPy leaves room in a header for the number of rows to grow.
    if header.tell() != size - old.nbytes:
        return None
    return Addition(header.getvalue(), size, new.astype(old.dtype).tobytes())
