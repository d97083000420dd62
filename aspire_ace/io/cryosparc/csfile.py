"""The two layouts of a cryoSPARC ``.cs`` file: a NumPy structured array, and compressed columns.

cryosparc-tools does not read the second here, because it loses values: where the end of a file is
missing, it gives wrong paths and no error, and other damage can crash its C reader.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import lz4.block
import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io import limits
from aspire_ace.io.wrong_files import refuse_binary_file, refuse_other_table

NUMPY_MAGIC = b"\x93NUMPY"
CSDAT_MAGIC = b"\x95CSDAT"
_LZ4_BEST_RATIO = 255


def read_cs(path: Path) -> dict[str, np.ndarray]:
    """The fields of a file that has at least one row. Nothing is ever unpickled."""
    with path.open("rb") as file:
        magic = file.read(len(NUMPY_MAGIC))
        if magic not in (NUMPY_MAGIC, CSDAT_MAGIC):
            refuse_binary_file(path)
            refuse_other_table(path)
            raise InputError(f"{path} is not a cryoSPARC .cs file. Export the particles again.")
        try:
            return _read_numpy(path) if magic == NUMPY_MAGIC else _read_csdat(path, file)
        except (InputError, OSError, MemoryError):
            raise
        # NumPy evaluates the header as Python, which can fail in nearly any way.
        except Exception as error:
            reason = str(error).partition("\n")[0][:80]
    if "Python objects" in reason:
        raise InputError(
            f"{path} holds pickled Python objects, which are unsafe to load. Export the particles "
            "from cryoSPARC again."
        )
    raise InputError(f"{path} is damaged or truncated ({reason}). Copy or export it again.")


def write_cs(
    file: BinaryIO, fields: Mapping[str, np.ndarray], keep: np.ndarray | None = None
) -> None:
    """Write in the NumPy layout, which every cryoSPARC reads, the rows that ``keep`` selects."""
    rows = slice(None) if keep is None else keep
    dtype = [(name, values.dtype, values.shape[1:]) for name, values in fields.items()]
    table = np.empty(len(next(iter(fields.values()))[rows]), dtype)
    for name, values in fields.items():
        table[name] = values[rows]
    # numpy.save writes past the file object, and then cannot say that the disk is full.
    header = np.lib.format.header_data_from_array_1_0(table)
    try:
        np.lib.format.write_array_header_1_0(file, header)
    except ValueError:
        np.lib.format.write_array_header_2_0(file, header)
    file.write(table.view(np.uint8).data)


def checked_field(
    path: Path, fields: Mapping[str, np.ndarray], name: str, kinds: str, shape: tuple[int, ...] = ()
) -> np.ndarray:
    """A field that has one of NumPy's ``kinds`` of type, and this shape in each row."""
    column = fields.get(name)
    if column is None or column.dtype.kind not in kinds:
        raise InputError(f"{path} has no usable {name}. Export the particles again.")
    if column.shape[1:] != shape:
        raise InputError(f"{path}: {name} has the wrong shape. Export the file again.")
    return column


def as_field(strings: np.ndarray | list[bytes]) -> np.ndarray:
    """Byte strings with the room that cryoSPARC leaves for a closing zero."""
    return np.array(strings, f"S{np.asarray(strings).itemsize + 1}")


def _read_numpy(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        # NumPy would read a header of any size before it refuses it.
        _header_size(path, file, 2 if np.lib.format.read_magic(file) == (1, 0) else 4)
    # A map checks the rows that the header claims against the file, and takes no objects.
    table = np.load(path, mmap_mode="r", max_header_size=limits.MAX_CS_HEADER)
    if table.dtype.names is None or table.ndim != 1:
        raise InputError(f"{path} is a plain array and not a table. Give a cryoSPARC .cs file.")
    _check_size(path, len(table), [table.dtype[name] for name in table.dtype.names])
    rows = np.frombuffer(table.tobytes(), table.dtype)  # NumPy's own copy goes field by field.
    return {name: rows[name] for name in table.dtype.names}


def _read_csdat(path: Path, file: BinaryIO) -> dict[str, np.ndarray]:
    header = json.loads(_exactly(file, _header_size(path, file, 4)))
    if header["compression"] not in (None, "lz4"):
        raise InputError(
            f"{path} is in the compressed layout of cryosparc-tools before 4.4. Load it there, and "
            "save it in the default format."
        )
    count = header["length"]
    types = {name: np.dtype((code, tuple(*shape))) for name, code, *shape in header["dtype"]}
    _check_size(path, count, list(types.values()))
    fields = {}
    for name, dtype in types.items():
        # A string is stored as its offset in the heap that ends the file.
        stored = np.dtype(("<u8", dtype.shape)) if dtype.hasobject else dtype
        data = _exactly(file, int.from_bytes(_exactly(file, 4), "little"))
        size = count * stored.itemsize
        if name in header["compressed_fields"] and size <= _LZ4_BEST_RATIO * len(data):
            data = lz4.block.decompress(data, uncompressed_size=size)
        fields[name] = np.frombuffer(data, stored.base).reshape(count, *stored.shape)
    heap = file.read()
    return {name: _strings(heap, v) if types[name].hasobject else v for name, v in fields.items()}


def _strings(heap: bytes, offsets: np.ndarray) -> np.ndarray:
    distinct, place = np.unique(offsets.ravel(), return_inverse=True)
    strings = [heap[at : heap.index(0, at, at + limits.MAX_VALUE)] for at in distinct.tolist()]
    return as_field(strings)[place].reshape(offsets.shape)


def _header_size(path: Path, file: BinaryIO, width: int) -> int:
    size = int.from_bytes(_exactly(file, width), "little")
    limits.require_within(limits.MAX_CS_HEADER, size, "bytes of header", path, "Is it damaged?")
    return size


def _check_size(path: Path, count: int, types: list[np.dtype]) -> None:
    if count < 1 or not types:
        raise InputError(f"{path} has an empty particle table. Give one with particles.")
    limits.require_table_size(path, count, len(types))
    widths = [dtype.itemsize for dtype in types]
    limits.require_within(limits.MAX_VALUE, max(widths), "bytes a value", path, "Is it damaged?")
    if not min(widths):
        raise ValueError("a field has no width")


def _exactly(file: BinaryIO, size: int) -> bytes:
    """Read ``size`` bytes, without allocating more than the file holds."""
    if size > os.fstat(file.fileno()).st_size - file.tell():
        raise ValueError("it ends early")
    return file.read(size)
