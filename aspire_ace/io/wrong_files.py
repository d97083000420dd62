"""Errors for a file that is missing, unreadable or of the wrong kind, with what to give instead."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from aspire_ace.errors import InputError

_HEAD_BYTES = 4096  # Enough of a file's start to tell its kind.
_GIVE = "Give the .star or .cs file that lists the particles with their CTFs."
_EXPORT = "Export the particles from there as a RELION STAR file, and give that."

_ARCHIVES = {
    b"\x1f\x8b": "compressed with gzip",
    b"BZh": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"PK\x03\x04": "a zip archive",
}
_IMAGES = {
    b"\x89HDF": "an HDF5 file",
    b"II*\0": "a TIFF or EER file",
    b"MM\0*": "a TIFF file",
    b"II+\0": "a TIFF or EER file",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
}
# What a file with no table of particles is, by the first pattern found in its start.
_TABLES = (
    (rb"\ASQLite format", "an SQLite database, as Scipion and cisTEM keep", _EXPORT),
    (rb"\A\x80[\x02-\x05]", "a Python pickle, as cryoDRGN writes", _GIVE),
    (rb"^\s*_cisTEM", "a cisTEM STAR file", _EXPORT),
    (rb"\A# XMIPP_STAR", "an Xmipp metadata file", _EXPORT),
    (rb"\A#LS[TX]", "an EMAN list of images", _EXPORT),
    (rb"^C\s+PSI\s+THETA", "a Frealign parameter file", _EXPORT),
    (
        rb"^data_(optimiser|model|sampling)_general",
        "the optimiser, model or sampling file of a RELION job",
        "Give the _data.star beside it.",
    ),
    (rb"\A(\s*[^\s#_][^\r\n]*\.mrcs?\s*$)", "a list of stacks, which holds no CTFs", _GIVE),
    (rb"\A[^\s#]*,[^\r\n]*,", "a table of comma-separated values", _GIVE),
)


def require_file(path: Path) -> None:
    """Refuse a particle file that is missing, empty, or no file."""
    if path.is_dir():
        inside = sorted(p.name for p in path.iterdir() if p.suffix in (".star", ".cs", ".csg"))
        likely = [name for name in inside if "particles" in name or "_data" in name] or inside
        example = f", such as {path / likely[-1]}" if likely else ""
        raise InputError(f"{path} is a folder. Give a .star or .cs particle file{example}.")
    if not path.is_file():
        if link := broken_link(path):
            raise InputError(f"{path} cannot be read: {link}")
        fault = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {fault}. Give the path of a .star or .cs particle file.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy or export it again.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn an ``OSError`` into an ``InputError`` that names its file, or else ``path``."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read: {error.strerror}. Check its path and "
            "permissions."
        ) from None


def broken_link(path: Path) -> str | None:
    """A message that names the broken link in a path, or None if it has none."""
    for step in (path, *path.parents):
        # Unlike Path's methods, these do not raise on a name that is too long.
        if os.path.islink(step) and not os.path.exists(step):  # noqa: PTH110, PTH114
            return f"{step} is a broken link to {step.readlink()}. Mount that disk, or mend it."
    return None


def refuse_binary_file(path: Path) -> None:
    """Refuse an archive or images, given as a table."""
    head = _head(path)
    if kind := _image_format(path, head) or ("an MRC stack or map" if _is_mrc(head) else None):
        raise InputError(f"{path} is {kind}, which holds images but no CTFs. {_GIVE}")


def refuse_other_table(path: Path) -> None:
    """Refuse a file that lists no particles, if its kind is recognised."""
    head = _head(path)
    for pattern, kind, remedy in _TABLES:
        if b"_rlnimagename" not in head.lower() and re.search(pattern, head, re.MULTILINE):
            raise InputError(f"{path} is {kind}. {remedy}") from None


def refuse_other_stack(path: Path, head: bytes) -> None:
    """Refuse a file that is no MRC stack, if its kind is recognised."""
    is_imagic = path.suffix.lower() in (".img", ".hed") and path.with_suffix(".hed").exists()
    if kind := _image_format(path, head) or ("an IMAGIC stack" if is_imagic else None):
        raise InputError(
            f"{path} is {kind}, and only MRC is read. Convert it to an .mrcs stack, and name that "
            "in the particle file."
        )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _image_format(path: Path, head: bytes) -> str | None:
    """The kind of images other than MRC, or None. An archive could hold any, and is refused."""
    for magic, kind in _ARCHIVES.items():
        if head.startswith(magic):
            raise InputError(f"{path} is {kind}. Unpack it.")
    kinds = (kind for magic, kind in _IMAGES.items() if head.startswith(magic))
    return "a SPIDER stack" if _is_spider(head) else next(kinds, None)


def _is_spider(head: bytes) -> bool:
    """Its header is floats: slices, rows, columns, and records times their length in bytes."""
    if len(head) < 92:
        return False
    for order in "<>":
        words = np.frombuffer(head, f"{order}f4", 23)[[0, 1, 11, 12, 22, 21]].tolist()
        if all(abs(word) >= 1 and word.is_integer() for word in words):
            *_, records, length, size = words
            return bool(records * length == size)
    return False


def _is_mrc(head: bytes) -> bool:
    """Three sizes and a mode, which are small numbers in one byte order, as text never is."""
    if len(head) < 1024:
        return False
    headers = (np.frombuffer(head, f"{order}u4", 4).tolist() for order in "<>")
    return any(
        0 < nx < 2**16 and 0 < ny < 2**16 and mode in (0, 1, 2, 3, 4, 6, 12, 101)
        for nx, ny, _, mode in headers
    )
