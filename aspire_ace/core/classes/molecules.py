"""Which classes are views of a molecule, and which are junk.

A molecule is a group of classes that share common lines. A class belongs to it if its mean gain
with the group is not far below the gain within the group. What belongs to no molecule is junk.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from aspire_ace.core.classes.common_lines import Pairs

# Unrelated averages reach a gain of about 1 by chance. A group whose own gain is below the first
# number may be chance. A class above the second belongs to a group, unless that is twice as high.
_CHANCE, _SURE = 1.15, 1.5

# A class belongs to a group if it reaches this share of the group's gain. Junk reaches about 0.5.
_SHARE = 0.7

# A class also belongs if its mean disagreement with a member is below this. Without that, over half
# of the picks of a smooth blob were lost, since its views differ too little to show any gain.
_ONE_VIEW = 0.25

# A group is junk if its density lies further off centre than this, as a share of the radius. The
# bright spots that neighbours leave at the edge of the mask share lines as well as any molecule.
# Without this, the proteasome's junk passes for a second molecule in two sets of classes in four.
_OFF_CENTRE = 0.3

# A group is small if it has under this share of the picks. If small groups were judged like large
# ones, β-galactosidase's junk classes would pass for a second molecule.
_MINOR = 0.2


class ClassVerdicts(NamedTuple):
    """Two ``(classes,)``.

    :param scores: 1 − exp(−gain) of each class with its molecule, or with the first if it is junk.
        They are all NaN where the classes share no line more closely than chance would.
    :param molecules: 0 for junk, 1 for the molecule with the most picks, and 2 or more for others.
    """

    scores: np.ndarray
    molecules: np.ndarray


def not_judged(count: int) -> ClassVerdicts:
    """Where classes are too weak to be judged, all are kept."""
    return ClassVerdicts(np.full(count, np.nan), np.ones(count, int))


def judge_classes(pairs: Pairs, sizes: np.ndarray, offsets: np.ndarray) -> ClassVerdicts:
    """Sort the classes into molecules and junk.

    :param sizes: ``(classes,)``, their members.
    :param offsets: ``(classes,)``, how far the density of each lies off centre, in particle radii.
    """
    groups: list[np.ndarray] = []
    left = np.ones(len(sizes), bool)
    while left.sum() >= 3:
        group, gain = _best_group(pairs, sizes, left)
        # A few junk classes can agree by chance, so a small later group must stand out further.
        is_minor = groups and sizes[group].sum() < _MINOR * sizes.sum()
        if group.sum() < 3 or gain < (_SURE if is_minor else _CHANCE):
            break
        is_centred = np.average(offsets[group], weights=sizes[group] + 1e-9) < _OFF_CENTRE
        # Copies of one picture, such as balls of one size, are no second molecule.
        if is_centred and (not groups or pairs.unlike[group][:, group].max() > _ONE_VIEW):
            groups.append(group)
        left &= ~group
    if not groups:
        return not_judged(len(sizes))
    groups.sort(key=lambda group: -sizes[group].sum())
    gains, molecules = _gains(pairs, sizes, groups[0]), np.zeros(len(sizes), int)
    for number, group in enumerate(groups, 1):
        gains[group], molecules[group] = _gains(pairs, sizes, group)[group], number
    return ClassVerdicts(np.clip(1 - np.exp(-gains), 0, 1), molecules)


def _best_group(pairs: Pairs, sizes: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, float]:
    """The mask of a group that grew from the best-connected class, and the gain within it."""
    above_chance = np.maximum(pairs.gain - _CHANCE, 0) * (sizes * among)
    seed = np.argmax(np.where(among, above_chance.sum(axis=1), -1))
    group = among & (pairs.gain[seed] > _SHARE * np.quantile(pairs.gain[seed, among], 0.8))
    group[seed], gain = True, 0.0
    for _ in range(10):
        if group.sum() < 3:
            break
        gains = _gains(pairs, sizes, group)
        weights = sizes * (pairs.unlike**2 @ (sizes * group)) * group
        gain = float(weights @ gains / (weights.sum() + 1e-30))
        group = among & (gains > np.clip(_SURE, gain / 2, _SHARE * gain))
    return group | (among & (pairs.unlike[:, group] < _ONE_VIEW).any(axis=1)), gain


def _gains(pairs: Pairs, sizes: np.ndarray, group: np.ndarray) -> np.ndarray:
    """``(classes,)``: each one's mean gain with a group.

    Pairs of different views count most. Otherwise the many classes of one common view would set a
    standard that no rare view can meet.
    """
    weights = pairs.unlike**2 * (sizes * group)
    return np.sum(weights * pairs.gain, axis=1) / (weights.sum(axis=1) + 1e-30)
