"""Lines of a text file, as Linux, macOS or Windows saved it."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from charset_normalizer import from_path

from aspire_ace.errors import InputError

# A table is no prose, so it is not sampled for plausible words: the first encoding that fits wins.
_SETTINGS: dict[str, Any] = {
    "cp_isolation": ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"],
    "steps": 1,
    "chunk_size": 1,
    "threshold": float("inf"),
}


def read_lines(path: Path) -> Iterator[bytes]:
    """Each line as UTF-8, without its end."""
    text = str(from_path(path, **_SETTINGS).best()).encode()
    if b"\0" in text:
        raise InputError(
            f"{path} is not text, or is damaged, or is UTF-16 without a byte-order mark. Copy it "
            "again, or save it as UTF-8."
        )
    return (line for part in io.BytesIO(text) for line in part.splitlines())
