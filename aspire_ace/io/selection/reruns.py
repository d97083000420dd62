"""Whether an image's number in a folder's restored stack has ever meant another pick."""

from pathlib import Path

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.folder import read_summary
from aspire_ace.io.opening.particles import read_table
from aspire_ace.io.selection.traits import Traits, same_names

#: The key of ``summary.json`` that holds the answer.
RENUMBERED = "renumbered"


def is_renumbered(folder: Path, staging: Path) -> bool:
    """Compare the run that is staged with the one that it is about to replace."""
    if read_summary(folder).get(RENUMBERED) is True:
        return True
    paths = [each / "denoised.star" for each in (folder, staging)]
    if not paths[0].is_file():
        return False
    try:
        earlier, new = (Traits.of(read_table(path)) for path in paths)
    except InputError:
        return True  # As when this run restores nothing, and so deletes the earlier order.
    if earlier.originals is None or new.originals is None:
        return True
    # A table that has only grown, as during collection, keeps its numbers.
    count = min(len(earlier.table), len(new.table))
    rows = np.arange(len(earlier.table)).clip(max=count - 1)
    return not (
        same_names(new.originals, rows, earlier.originals)[:count].all()
        and np.array_equal(earlier.images.stack[:count], new.images.stack[:count])
        and np.allclose(earlier.coordinates[:count], new.coordinates[:count], equal_nan=True)
    )
