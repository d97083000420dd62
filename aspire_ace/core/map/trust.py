"""The reasons to doubt a first map. Where there is none, it is trusted."""

import numpy as np

from aspire_ace.core.map.coverage import TOO_FEW_VIEWS
from aspire_ace.core.map.halves import PickPoses
from aspire_ace.core.map.refinement import Refined
from aspire_ace.core.map.start import REPRODUCED

# A picker that keeps one place in N can give noise a log evidence of log N. Picks that are not well
# clear of that cannot be told from junk or from a smaller molecule either.
_PICKED_NOISE = 15.0

# A right map explains at least this share of the classes.
_EXPLAINED = 0.6

# A map that has a symmetry less well than this, on a scale up to 1, contradicts it.
_CONTRADICTED = 0.3


def doubts_about(
    refined: Refined, poses: PickPoses, explained: float, coverage: float, fills_box: bool
) -> tuple[str, ...]:
    """Each with what to try.

    :param explained: The share of the class averages that the map's views account for.
    """
    doubts = []
    if fills_box:
        doubts.append("The particle fills its box. Extract it in a box half as wide again.")
    if np.median(poses.log_evidence) < _PICKED_NOISE:
        doubts.append(
            "Single picks match the map little better than noise can, if a picker chose it. "
            "The particles are too faint, or absent. Try thinner ice or more defocus."
        )
    if refined.start.reproduced < REPRODUCED:
        doubts.append(
            "Two halves of the picks, each started at random, did not find the same detail. "
            "Give more picks, or drop blurred classes."
        )
    if explained < _EXPLAINED:
        doubts.append(
            f"The map explains only {explained:.0%} of the class averages. Drop the "
            "classes that differ from their projections in the report, and try again."
        )
    if coverage < TOO_FEW_VIEWS:
        doubts.append("Too few views were seen to fix the shape. Tilt the stage.")
    if refined.symmetry_score < _CONTRADICTED:
        doubts.append(
            f"The map did not show the symmetry {refined.symmetry} until it was imposed. Leave "
            "the symmetry out, and compare."
        )
    return tuple(doubts)
