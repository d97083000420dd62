"""Saving a source with its optics groups.

ASPIRE's ``save`` groups particles by a few settings of the microscope alone. It leaves the other
columns of the optics table in the particle table, where RELION does not look for them.
"""

from __future__ import annotations

import logging
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from aspire.source import ImageSource, IndexedSource

from aspire_ace.errors import InputError
from aspire_ace.io.relion.spacing import spaced
from aspire_ace.io.relion.star import Table, distinct_names, read_star, unquote, write_blocks
from aspire_ace.io.tables.columns import as_text, distinct_rows

logger = logging.getLogger(__name__)

_GROUP, _GROUP_NAME = "_rlnOpticsGroup", "_rlnOpticsGroupName"
# The labels that RELION reads only from the optics table, and that ASPIRE does not put there.
_MISPLACED = re.compile(
    r"_rln(OpticsGroupName|CtfDataAreCtf(Premultiplied|Corrected)|BeamTilt[XY]|(Odd|Even)Zernike"
    r"|MagMat\d\d|MtfFileName|MicrographOriginalPixelSize)"
)


class KeepsOpticsGroups(ImageSource):
    """A mixin by which a source's STAR file has the optics table that RELION expects."""

    def save_metadata(self, starfile_filepath: Any, *args: Any, **kwargs: Any) -> Any:
        stacks = super().save_metadata(starfile_filepath, *args, **kwargs)
        groups = self._metadata.get(_GROUP)
        # Restored images inherit this flag from their source, but no longer carry a CTF.
        leave = "_rlnCtfDataAreCtfPremultiplied" if denoiser_of(self) else None
        with suppress(InputError):  # ASPIRE does not quote a value with a space.
            if _regroup(Path(starfile_filepath), groups, leave):
                return stacks
        has_several = groups is not None and len(np.unique(groups)) > 1
        if has_several or any(map(_MISPLACED.fullmatch, self._metadata.keys() - {_GROUP_NAME})):
            logger.warning(
                "%s lacks the optics groups of its source, so RELION will misread it. For RELION, "
                "use the kept.star that aspire-ace estimate writes.",
                starfile_filepath,
            )
        return stacks


def denoiser_of(src: ImageSource) -> object | None:
    """What restores the images of a ``DenoisedSource`` or of a slice of one. None for any other."""
    while isinstance(src, IndexedSource):
        src = src.src
    return getattr(src, "denoiser", None)


def _regroup(path: Path, groups: np.ndarray | None, leave: str | None) -> bool:
    """Rewrite the file. Return False, and leave it, if it has no optics table.

    :param groups: ``(n,)``, each particle's group before it was saved.
    :param leave: A label that is to stay in the particle table.
    """
    parts = read_star(path, lambda block, labels: True)
    tables = {part.block: part for part in parts if isinstance(part, Table)}
    if set(tables) != {"optics", "particles"}:
        return False
    rows, saved = tables["particles"], tables["particles"][_GROUP].astype(int)
    moved = {k: v for k, v in rows.columns.items() if _MISPLACED.fullmatch(k) and k != leave}
    first, group = distinct_rows(len(rows), groups, saved, *moved.values())
    optics = tables["optics"].take(saved - 1).updated(moved).take(first)
    optics.columns[_GROUP] = as_text(np.arange(1, len(first) + 1))
    optics.columns[_GROUP_NAME] = distinct_names(unquote(optics[_GROUP_NAME]))
    rows = rows.without(moved).updated({_GROUP: as_text(group + 1)})
    added = [label for label in rows.columns if label.startswith(("_ace", "_aspire"))]
    write_blocks(path, optics, spaced(rows, added))
    return True
