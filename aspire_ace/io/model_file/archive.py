"""The arrays of a model file, checked against its layout before any of them is used."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.limits import MAX_MODEL, require_within
from aspire_ace.io.model_file.layout import FORMAT, LAYOUT, NOT_FINITE, RANGES

_REMEDY = "Give the model.npz of a run, or a file from ContrastModel.save."
_UNREADABLE = (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError, RuntimeError)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """All arrays of a model of a known format. Nothing is unpickled."""
    no_model = InputError(f"{path} is no model of aspire-ace. {_REMEDY}")
    try:
        with path.open("rb") as file:
            if file.peek()[:2] != b"PK":
                raise no_model
            archive = np.load(file, allow_pickle=False)
            size = sum(each.file_size for each in archive.zip.infolist())
            require_within(MAX_MODEL, size, "bytes of a model", path, _REMEDY)
            arrays = {name: np.asarray(array) for name, array in archive.items()}
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror or error}.") from None
    except _UNREADABLE as error:
        cause = "it holds pickled objects" if "pickle" in str(error) else "it cannot be unpacked"
        raise damaged(path, cause) from None
    number = arrays.get("format", np.array(0))
    if number.shape or number.dtype.kind not in "iu" or number < 1:
        raise no_model
    if number > FORMAT:
        raise InputError(
            f"The model {path} has format {number}, and this release reads up to format {FORMAT}. "
            "Upgrade aspire-ace, or fit the model again."
        )
    return arrays


def require_layout(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """Check the shapes and values of those arrays that ``LAYOUT`` names."""
    lengths: dict[str, int] = {}
    for name in filter(arrays.__contains__, LAYOUT):
        array, axes = arrays[name], LAYOUT[name]
        if array.dtype.kind not in "biuf":
            raise damaged(path, f"{name} holds no real numbers")
        if array.ndim != len(axes) or any(
            length != (axis if isinstance(axis, int) else lengths.setdefault(axis, length))
            for axis, length in zip(axes, array.shape, strict=True)
        ):
            raise damaged(path, f"{name} has the shape {array.shape}, which does not fit the rest")
        if name not in NOT_FINITE and not np.isfinite(array).all():
            raise damaged(path, f"{name} is not finite")
        least, most = np.array(RANGES.get(name, (-np.inf, np.inf)))
        if np.any((array < least) | (array > most)):
            raise damaged(path, f"{name} is out of range")


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"The model {path} is damaged: {cause}. Copy it again, or fit a new one.")
