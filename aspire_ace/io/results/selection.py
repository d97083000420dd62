"""Choosing rows of a run's particle file by their flags and values, as those are written."""

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.tables.metadata import Metadata


def written_contrast(table: Metadata) -> np.ndarray:
    """``(n,)``, rounded as in the file, so that a limit keeps the same rows in every program."""
    contrast = table.numbers("_aceContrast")
    if contrast is None:
        raise _lacks(table, "_aceContrast")
    return contrast


def flagged_ok(table: Metadata) -> np.ndarray:
    """``(n,)``, the mask of the particles that a file of ours flags ``ok``."""
    flags = table.text("_aceFlag")
    if flags is None:
        raise _lacks(table, "_aceFlag")
    return flags == b"ok"


def kept_rows(
    contrast: np.ndarray, ok: np.ndarray, low: float | None, high: float | None
) -> np.ndarray:
    """The mask of the ``ok`` particles with ``low ≤ contrast ≤ high``. None is no limit."""
    contrast = contrast.astype(float, copy=False)  # Or NumPy would round the limits to float32.
    above = contrast >= (-np.inf if low is None else low)
    return ok & above & (contrast <= (np.inf if high is None else high))


def _lacks(table: Metadata, label: str) -> InputError:
    return InputError(
        f"{table.path} has no {table.name_of(label)}, so it has been changed since the run. "
        "Run estimate or denoise again."
    )
