"""Restoring the optics groups of a STAR file that ASPIRE has saved.

ASPIRE groups particles by a few settings of the microscope alone. It leaves the other columns of
the optics table in the particle table, where RELION does not look for them.
"""

from __future__ import annotations

import re
from collections.abc import Container
from pathlib import Path

import numpy as np

from aspire_ace.io.relion.spacing import spaced
from aspire_ace.io.relion.star import Table, quote, read_star, unquote, write_blocks
from aspire_ace.io.tables.columns import as_text, factorize

GROUP, GROUP_NAME = "_rlnOpticsGroup", "_rlnOpticsGroupName"
#: The labels that RELION reads only from the optics table, and that ASPIRE does not put there.
MISPLACED = re.compile(
    r"_rln(OpticsGroupName|CtfDataAreCtf(Premultiplied|Corrected)|BeamTilt[XY]|(Odd|Even)Zernike"
    r"|MagMat\d\d|MtfFileName|MicrographOriginalPixelSize)"
)


def regroup(path: Path, groups: np.ndarray | None, leave: Container[str] = ()) -> bool:
    """Rewrite the file. Return False, and leave it, if it has no optics table.

    :param groups: ``(n,)``, each particle's group before it was saved.
    :param leave: Labels that are to stay in the particle table.
    """
    parts = read_star(path, lambda block, labels: True)
    tables = {part.block: part for part in parts if isinstance(part, Table)}
    if set(tables) != {"optics", "particles"}:
        return False
    optics, rows = tables["optics"], tables["particles"]
    moved = [label for label in rows.columns if MISPLACED.fullmatch(label) and label not in leave]
    saved = rows.columns[GROUP].astype(int)
    keys = [saved, *(factorize(rows.columns[label])[1] for label in moved)]
    if groups is not None:
        keys.insert(0, np.unique(groups, return_inverse=True)[1])
    _, first, group = np.unique(np.column_stack(keys), True, True, axis=0)
    cells = {label: column[saved[first] - 1] for label, column in optics.columns.items()}
    cells |= {label: rows.columns[label][first] for label in moved}
    cells[GROUP] = as_text(np.arange(1, len(first) + 1))
    cells[GROUP_NAME] = distinct_names(unquote(cells[GROUP_NAME]))
    rows = rows.without(moved).updated({GROUP: as_text(group.ravel() + 1)})
    added = [label for label in rows.columns if label.startswith(("_ace", "_aspire"))]
    write_blocks(path, Table("optics", cells), spaced(rows, added))
    return True


def distinct_names(names: np.ndarray) -> np.ndarray:
    """The names of groups as STAR cells. If some are equal, each ends in its group's number."""
    if len(np.unique(names)) < len(names):
        names = np.char.add(np.char.add(names, b"_"), as_text(np.arange(1, len(names) + 1)))
    return quote(names)
