"""Finding a pick by where it lies on its micrograph, after it was extracted again."""

import numpy as np
from scipy.spatial import KDTree

from aspire_ace.io.selection.traits import Traits

#: Pixels by which programs round a coordinate.
ROUNDING = 1.5
# A pick that has moved must be this many times nearer to its old place than to any other.
_MARGIN = 3
# Points of different groups are this far apart, so that one tree can hold all groups.
_GROUP_SPACING = 1e7


def two_nearest(
    groups: np.ndarray, points: np.ndarray, their_groups: np.ndarray, their_points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of their points, the nearest of ours in its group.

    :return: Its row or −1, its distance, and the distance to the nearest that is not at its place.
    """
    rows, distances = np.full(len(their_groups), -1), np.full((len(their_groups), 2), np.inf)
    ours = np.flatnonzero((groups >= 0) & np.isfinite(points).all(axis=1))
    theirs = np.flatnonzero((their_groups >= 0) & np.isfinite(their_points).all(axis=1))
    if len(ours) and len(theirs):
        located = np.column_stack([groups[ours] * _GROUP_SPACING, points[ours]])
        distinct, first = np.unique(located, axis=0, return_index=True)
        wanted = np.column_stack([their_groups[theirs] * _GROUP_SPACING, their_points[theirs]])
        found = KDTree(distinct).query(wanted, 2, distance_upper_bound=_GROUP_SPACING / 2)
        distances[theirs], rows[theirs] = found[0], np.append(ours[first], -1)[found[1][:, 0]]
    return rows, distances[:, 0], distances[:, 1]


def rows_by_place(
    run: Traits, micrographs: np.ndarray, coordinates: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """The run's row at each place, or −1, and whether it has moved. Both are ``(n,)``.

    :param micrographs: As the run numbers them, with −1 for a row that is not looked for.
    :param reach: How far recentring can have moved a pick, in pixels.
    """
    rows, nearest, second = two_nearest(run.micrographs, run.coordinates, micrographs, coordinates)
    near = nearest <= max(reach, ROUNDING)
    # A recentred pick can land on another pick of its particle, and so seem not to have moved.
    is_recentred = near.any() and np.mean(nearest[near] == 0) < 0.25
    usual = np.median(nearest[near]) if is_recentred else 0
    clear = near & (_MARGIN * np.maximum(nearest, usual) < second)
    moved = nearest > ROUNDING
    # Any set of picks has some near ours by chance. Ours moved have most of them near.
    groups = micrographs + 1
    share = np.bincount(groups, clear) / np.bincount(groups).clip(1)
    # Where most are exactly in place, nothing was recentred, and a near miss is another pick.
    in_place = np.bincount(groups, nearest == 0) > 0.75 * np.bincount(groups, clear)
    clear &= ~moved | ((share > 0.5) & ~in_place)[groups] & (2 * clear.sum() > np.sum(rows >= 0))
    return np.where(clear, rows, -1), moved
