"""A run's table with the shifts that it found as the origins."""

import logging

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.opening.optics import usable_pixel_sizes
from aspire_ace.io.opening.sizes import find_sizes
from aspire_ace.io.selection.finished_run import FinishedRun
from aspire_ace.io.tables.metadata import SHIFT, Metadata

logger = logging.getLogger(__name__)


def centred(run: FinishedRun) -> Metadata:
    """The shifts already include the input's origins, and so replace them."""
    run.require("--centre", SHIFT, "the shifts that it found")
    table = run.table
    shifts = table.pairs(SHIFT)
    if shifts is None or not np.isfinite(shifts).all():
        raise InputError(f"{table.path} has shifts that are not numbers. Run estimate again.")
    if table.suffix == ".cs" and table.has_poses():
        logger.warning(
            "The shifts were written to alignments2D. The 3-D alignments are unchanged, and "
            "cryoSPARC may recentre on those: disconnect them from the extraction to use ours."
        )
    elif table.has_poses():
        logger.warning(
            "The input's refined origins were replaced, and its angles hold only with those. "
            "Refine the angles again, or leave out --centre to recentre on the refined origins."
        )
    used, stated = _pixel_sizes(run)
    # The origins now say the same, and the column would be wrong after re-extraction.
    return table.updated({SHIFT: None}).with_origins(shifts / used[:, None], stated)


def _pixel_sizes(run: FinishedRun) -> tuple[np.ndarray, np.ndarray]:
    """Two ``(n,)`` in Å: the size of the table's pixels as the run took it, and as it states it.

    They differ after ``--pixel-size``. Other programs know only the second.
    """
    stated, boxes = usable_pixel_sizes(run.table), run.table.numbers("_rlnImageSize")
    given = run.summary["options"].get("pixel_size")
    if given is None and stated is not None:
        # Pixel sizes that are nearly equal share one grid, in whose Å the shifts are.
        sizes, codes = find_sizes(np.ones(len(stated), int) if boxes is None else boxes, stated)
        return np.array([size.pixel_size for size in sizes])[codes], stated
    used = np.full(len(run.table), float(given or run.summary["input"]["pixel_size"]))
    if boxes is not None and not np.ptp(boxes) and boxes[0] > 0:
        # The stacks may have been binned since the table was written.
        used *= run.summary["input"]["box"] / boxes
    return used, used if stated is None else stated
