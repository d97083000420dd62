"""The reasons to doubt a first map. Where there is none, it is trusted."""

from typing import NamedTuple

import numpy as np

from aspire_ace.core.map.coverage import TOO_FEW_VIEWS
from aspire_ace.core.map.halves import PickPoses
from aspire_ace.core.map.refinement import Refined
from aspire_ace.core.map.start import REPRODUCED
from aspire_ace.core.map.verdicts import OTHER_MASS

# A picker that keeps one place in N can give noise a log evidence of log N. Picks that are not well
# clear of that cannot be told from junk or from a smaller molecule either.
_PICKED_NOISE = 15.0

# A right map explains at least this share of the classes.
_EXPLAINED = 0.6

# If this share of the picks look alike, a round map fits them at any poses. Its halves then agree
# and its coverage is high, as for a rod that is seen from its end.
_ONE_VIEW = 0.95

# A map that has a symmetry less well than this, on a scale up to 1, contradicts it.
_CONTRADICTED = 0.3


class MappedClasses(NamedTuple):
    """The classes, as ``(classes,)`` arrays.

    :param counts: How many of its members went into the map.
    :param explained: The share of its average that the map's best view accounts for.
    :param masses: From ``masses_of``.
    :param views: From ``group_views``.
    """

    counts: np.ndarray
    explained: np.ndarray
    masses: np.ndarray
    views: np.ndarray


def doubts_about(
    refined: Refined, poses: PickPoses, classes: MappedClasses, coverage: float, fills_box: bool
) -> tuple[str, ...]:
    """Each with what to try."""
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
    doubts += _doubts_from(classes)
    if coverage < TOO_FEW_VIEWS:
        doubts.append("Too few views were seen to fix the shape. Tilt the stage.")
    if refined.symmetry_score < _CONTRADICTED:
        doubts.append(
            f"The map did not show the symmetry {refined.symmetry} until it was imposed. Leave "
            "the symmetry out, and compare."
        )
    return tuple(doubts)


def _doubts_from(classes: MappedClasses) -> list[str]:
    doubts, counts = [], classes.counts
    if not counts.any():
        return ["None of the chosen picks has a class to check the map by. Choose good picks too."]
    if (explained := np.average(classes.explained, weights=counts)) < _EXPLAINED:
        doubts.append(
            f"The map explains only {explained:.0%} of the class averages. Drop the "
            "classes that differ from their projections in the report, and try again."
        )
    # Halves agree on a blend of two molecules too, and it explains the classes of both.
    light, heavy = np.quantile(np.repeat(classes.masses, counts), [1 / 4, 3 / 4])
    if heavy > OTHER_MASS * light:
        doubts.append(
            f"Some classes have {heavy / light:.1f} times the mass of others, so the map may blend "
            "two molecules or hold a neighbour. Choose the classes of one size, and try again."
        )
    if np.bincount(classes.views, counts).max() > _ONE_VIEW * counts.sum():
        doubts.append(
            "Nearly all picks look alike. They may show a single view, which many shapes fit. "
            "Tilt the stage."
        )
    return doubts
