"""The classes of a result: their averages on the input's grid, and the table ``classes.csv``."""

import numpy as np

from aspire_ace.core.basis.resampling import Grid, resample
from aspire_ace.core.contrasts import Contrasts, Diagnostics


def class_images(found: Diagnostics) -> np.ndarray:
    """Float32 ``(count, box, box)``, the class averages in the box and pixel size of the input."""
    # The lowest frequency is one cycle across the box.
    side, size = 1 / found.frequencies[1], found.classes.shape[-1]
    grid = Grid(round(side / found.pixel_size), found.pixel_size)
    return resample(found.classes, Grid(size, grid.side / size), grid).astype(np.float32)


def class_members(estimate: Contrasts) -> np.ndarray:
    """``(count,)``, how many picks each class holds, whatever their flags."""
    return np.bincount(estimate.class_numbers, minlength=len(estimate.diagnostics.classes) + 1)[1:]


def choosable(estimate: Contrasts) -> np.ndarray:
    """``(n,)``, the mask of the picks that are kept if their class is chosen."""
    no_other_fault = (estimate.flags == "ok") | (estimate.reasons == "class")
    return no_other_fault & (estimate.class_numbers > 0)


def class_table(estimate: Contrasts) -> dict[str, np.ndarray]:
    """The columns of ``classes.csv``, with a row for each class."""
    found = estimate.diagnostics
    return {
        "class": np.arange(1, len(found.classes) + 1),
        "particles": class_members(estimate),
        "resolution": found.class_resolutions,
        "score": found.class_scores,
        "junk": found.class_is_junk.astype(int),
        "molecule": found.class_molecules,
        "view": found.class_views,
    }
