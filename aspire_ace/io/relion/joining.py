"""The particle and optics tables of several STAR files as those of one."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.relion.star import Table, unquote
from aspire_ace.io.tables.columns import as_text

_GROUP = "_rlnOpticsGroup"
# What a file means by lacking a column.
_DEFAULTS = {
    **dict.fromkeys(("_rlndefocusangle", "_rlnphaseshift", "_rlnctfbfactor"), b"0"),
    **dict.fromkeys(("_rlnoriginx", "_rlnoriginy", "_rlnoriginxangst", "_rlnoriginyangst"), b"0"),
    **dict.fromkeys(("_rlnctfdataarectfpremultiplied", "_rlnctfdataarephaseflipped"), b"0"),
    **dict.fromkeys(("_rlnbeamtiltx", "_rlnbeamtilty", "_rlnmagmat01", "_rlnmagmat10"), b"0"),
    **dict.fromkeys(("_rlnctfscalefactor", "_rlnmagmat00", "_rlnmagmat11"), b"1"),
}
# Without one of these the CTF of the other files would change, and they have no default.
_NEEDED = (
    "_rlndefocusu",
    "_rlnvoltage",
    "_rlnsphericalaberration",
    "_rlnamplitudecontrast",
    "_rlnimagepixelsize",
    "_rlndetectorpixelsize",
    "_rlnmagnification",
    "_rlnpixelsize",
    "_aspireamplitude",
    "_rlnamplitude",
)


class StarParticles(NamedTuple):
    """:param optics_row: ``(n,)``, each particle's row in ``optics``, which may be empty."""

    path: Path
    rows: Table
    optics: Table
    optics_row: np.ndarray


def join_star(files: Sequence[StarParticles]) -> tuple[StarParticles, list[str]]:
    """The joined tables, and the labels that were left out because some file lacks them.

    Optics groups stay apart and keep their names. Only those that agree in all but their number
    become one, since each file of a collection repeats its group.
    """
    first = files[0]
    for other in files:
        if bool(len(other.optics)) != bool(len(first.optics)):
            raise InputError(
                f"Of {first.path} and {other.path}, only one has an optics table. Convert the "
                "other with relion_convert_star."
            )
    rows, lost = _stacked(files, [file.rows for file in files])
    if not len(first.optics):
        return StarParticles(first.path, rows, first.optics, np.zeros(len(rows), int)), lost
    optics, lost_optics = _stacked(files, [file.optics for file in files])
    values = [unquote(cells).tolist() for cells in optics.without([_GROUP]).columns.values()]
    keys = [tuple(_value(column[row]) for column in values) for row in range(len(optics))]
    firsts: dict[tuple, int] = {}
    kept, group = np.unique([firsts.setdefault(k, row) for row, k in enumerate(keys)], False, True)
    starts = np.cumsum([0, *(len(file.optics) for file in files)])
    optics_row = np.concatenate(
        [group[start + file.optics_row] for start, file in zip(starts, files, strict=False)]
    )
    numbers = as_text(np.arange(1, len(kept) + 1))
    optics = optics.take(kept).updated({_GROUP: numbers})
    rows = rows.updated({_GROUP: numbers[optics_row]})
    lost = [label for label in lost + lost_optics if label.lower() != _GROUP.lower()]
    return StarParticles(first.path, rows, optics, optics_row), lost


def _stacked(files: Sequence[StarParticles], tables: list[Table]) -> tuple[Table, list[str]]:
    folded = [{label.lower(): cells for label, cells in each.columns.items()} for each in tables]
    labels: dict[str, str] = {}
    for label in (label for table in tables for label in table.columns):
        labels.setdefault(label.lower(), label)
    columns, lost = {}, []
    for key, label in labels.items():
        parts = [
            own[key] if key in own else _filling(file, table, label)
            for file, table, own in zip(files, tables, folded, strict=True)
        ]
        if all(part is not None for part in parts):
            columns[label] = np.concatenate([part for part in parts if part is not None])
        else:
            lost.append(label)
    return Table(tables[0].block, columns), lost


def _filling(file: StarParticles, table: Table, label: str) -> np.ndarray | None:
    """The cells that stand for a column which one of a file's tables lacks, if any can."""
    key = label.lower()
    if key == "_rlndefocusv":
        return table.get("_rlnDefocusU")
    # An origin may be given in the other unit, and any value in the other table.
    stem = key.removesuffix("angst")
    spellings = (t.spelling(stem + u) for t in (file.rows, file.optics) for u in ("", "angst"))
    if key in _NEEDED or (key in _DEFAULTS and any(spellings)):
        raise InputError(
            f"{file.path} has no {label[1:]} where another particle file has it. Give them the "
            "same columns, or run on each alone."
        )
    return np.full(len(table), _DEFAULTS[key]) if key in _DEFAULTS else None


def _value(cell: bytes) -> float | bytes:
    """300 and 300.000000 are the same voltage."""
    try:
        number = float(cell)
    except ValueError:
        return cell
    return number if np.isfinite(number) else cell
