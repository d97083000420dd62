"""Writing contrasts as the scale that refinement programs act on, and undoing that on reading."""

import numpy as np

from aspire_ace.core.ctf import Ctf
from aspire_ace.io.tables.metadata import Columns

#: A scale of 0 or less would erase or invert a particle.
SMALLEST_CONTRAST = 0.05
#: cryoSPARC's per-particle scale, which has no RELION label.
REFINED_SCALE = "alignments3D/alpha"


def scale_columns(
    table: Columns, ctf: Ctf, contrast: np.ndarray, flags: np.ndarray
) -> dict[str, np.ndarray]:
    """The new scale column, followed by the columns that record the old scale.

    :param ctf: That of the fit. The contrasts are relative to its scale.
    """
    # The contrast of an image that does not fit the model says nothing of its particle.
    unfit = (flags == "outlier") | (flags == "invalid")
    factor = np.where(unfit, 1.0, np.maximum(contrast, SMALLEST_CONTRAST))
    refined = table.numbers(REFINED_SCALE)
    if refined is not None:
        # It measures the same thing as the contrast, so a product would count that twice.
        first = table.numbers("_aceInputAlpha")
        return {REFINED_SCALE: factor, "_aceInputAlpha": refined if first is None else first}
    # RELION squares the whole CTF of a premultiplied image, scale included.
    scale = ctf.scale * np.where(ctf.premultiplied, np.sqrt(factor), factor)
    return {"_rlnCtfScalefactor": scale, "_aceInputScale": ctf.scale, "_aceOutputScale": scale}


def original_scale(table: Columns, scale: np.ndarray) -> np.ndarray:
    """The CTF scale without a contrast that an earlier run put in.

    A second run then repeats the first. Otherwise it would fit what the first had left unexplained,
    and so undo its shrinkage. A scale that another program has changed since is taken as it is.
    """
    before, after = table.finite("_aceInputScale"), table.finite("_aceOutputScale")
    if before is None or after is None:
        return scale
    return np.where(np.isclose(scale, after, rtol=1e-4, atol=1e-6) & (before > 0), before, scale)
