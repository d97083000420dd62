"""The largest input that is read. Each limit is well above real use, and is refused at once."""

from pathlib import Path

from aspire_ace.errors import InputError

MAX_PARTICLES = 100_000_000
MAX_BOX = 4096
MAX_COLUMNS = 4096
#: Bytes in one value of a table. Each cell takes the room of its column's longest.
MAX_VALUE = 8192
#: Bytes in the header of a .cs file.
MAX_CS_HEADER = 2**20
#: Bytes in the extended header of an MRC file.
MAX_EXTENDED_HEADER = 2**30
#: Bytes in a saved model, once it is unpacked.
MAX_MODEL = 2**29


def require_within(limit: int, amount: int, unit: str, path: Path | str, remedy: str) -> None:
    """Refuse a file that has more than ``limit`` of ``unit``."""
    if amount > limit:
        raise InputError(f"{path} is past the limit of {limit:,} {unit}. {remedy}")


def require_table_size(path: Path, rows: int, columns: int) -> None:
    """Refuse a table with too many rows or columns."""
    require_within(MAX_PARTICLES, rows, "particles", path, "Split it, and run on each part.")
    require_within(MAX_COLUMNS, columns, "columns", path, "Remove the columns you do not need.")
