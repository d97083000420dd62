"""Whether the picks' views fill the map's transform, and which are missing."""

import numpy as np

from aspire_ace.core.map.slicing import hemisphere

#: Side views alone suffice, and have a coverage of 0.81. Under the first number a map is less sharp
#: along one direction. Under the second, a wrong shape can fit the picks as well as the right one.
UNEVEN, TOO_FEW_VIEWS = 0.7, 0.3

_SLAB = np.radians(2.5)  # A view measures the frequencies within this angle of its plane.


def coverage_of(directions: np.ndarray, counts: np.ndarray) -> tuple[float, str]:
    """The sampling compensation factor (Baldwin and Lyumkis, 2020), and what it means.

    :param directions: ``(views, 3)``, unit vectors.
    :param counts: ``(views,)``, the picks that were seen along each.
    """
    frequencies = hemisphere(1000)[..., 2]
    # A frequency that no view measures counts as measured once.
    measured = (np.abs(frequencies @ directions.T) < _SLAB) @ counts + 1
    coverage = float(1 / (measured.mean() * np.mean(1 / measured)))
    if coverage > UNEVEN:
        return coverage, "The views suffice."
    gap = frequencies * (1 / measured)[:, None]
    axis = np.linalg.eigh(gap.T @ gap)[1][:, -1]
    x, y, z = axis * np.copysign(1, axis[2])
    share = counts[np.abs(directions @ axis) < np.sin(np.radians(15))].sum() / counts.sum()
    rot, tilt = np.degrees([np.arctan2(y, x), np.arccos(z)])
    state = "missing" if coverage < TOO_FEW_VIEWS else "scarce"
    return coverage, (
        f"Views are {state} at right angles to the direction rot {rot:.0f}°, tilt {tilt:.0f}°. "
        f"They hold {share:.0%} of the picks, where even views would give 26%, so the map is least "
        "sharp along that direction. Tilting the stage or another grid would help."
    )
