"""Point groups, and finding the one that a map has.

Every group has a main axis. A dihedral or cubic group is that axis and one two-fold axis at a known
tilt from it. An axis counts only for detail that a cylindrical average about it lacks, as any rod
or ring looks symmetric.
"""

import re
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from aspire_ace.core.map.frames import TURNS, Detail3D, Pose, about_z, correlation, off_axis
from aspire_ace.errors import InputError

# A map has an axis if its turned halves agree this well, against how well they agree unturned. Many
# shapes nearly have a two-fold axis, and few a higher one. A prime order of 5 or more needs only a
# hint, as no other shape mimics it. Side views place such an axis poorly until it is imposed.
_TWO_FOLD, _HIGHER_AXIS, _HINT = 0.87, 0.6, 0.4

# A dihedral group's second axis is tested once the first is imposed, and must then be this exact.
_DIHEDRAL = 0.95

_HIGHEST_ORDER = TURNS // 2 - 1


class _Group(NamedTuple):
    """The order of its main axis, z, and the tilt in degrees from z to x of its two-fold axis.

    :param to_relion: A rotation vector in degrees, that takes those axes to where RELION has them.
    """

    order: int
    tilt: float | None
    to_relion: tuple[float, float, float] = (0, 0, 0)


_CUBIC = {
    "T": _Group(3, np.degrees(np.arctan(np.sqrt(2))), (0, 0, 90)),
    "O": _Group(4, 45),
    "I": _Group(5, np.degrees(np.arctan(2)) / 2, (0, -np.degrees(np.arctan(2)) / 2, 0)),
}


def point_group(text: str) -> str:
    """The name of the group that a user typed, such as ``"D2"`` for ``"d2"``."""
    name = str(text).strip().upper()
    found = re.fullmatch(r"([CD])0*([1-9][0-9]?)|[TOI]|I2", name)
    if not found or name == "D1" or int(found[2] or 0) > _HIGHEST_ORDER:
        raise InputError(
            f"{text!r} is no symmetry that can be imposed. Give C1 to C{_HIGHEST_ORDER}, D2 to "
            f"D{_HIGHEST_ORDER}, T, O or I (RELION's I2), or leave it out."
        )
    return found[1] + found[2] if found[1] else name[0]


def operators(name: str) -> np.ndarray:
    """``(count, 3, 3)``, the rotations of a group with its axes where RELION has them."""
    group = _group(name)
    generators = [about_z(1 / group.order), *([_two_fold(group.tilt)] if group.tilt else [])]
    found = [np.eye(3)]
    for known in found:  # The list grows until the group is closed.
        products = (each @ known for each in generators)
        found += [new for new in products if not np.isclose(found, new).all((1, 2)).any()]
    frame = _to_relion(group)
    return frame @ np.array(found) @ frame.T


class SymmetrySearch:
    """The axes of a map, tested on its two halves so that noise neither mimics nor hides them."""

    def __init__(self, whole: Detail3D, halves: list[Detail3D]) -> None:
        self._whole, self._halves = whole, halves
        self._frames, series = whole.about_every_axis()
        self._power = np.sum(np.abs(series) ** 2, axis=1)

    def found(self, reproduced: float = 1.0) -> str:
        """The largest group that the map has.

        :param reproduced: As in ``Start``. The halves share their start, and a start that is a
            little oval gives both a two-fold axis. So it must be as exact as that axis.
        """
        hinted: list[int] = []
        for order in range(_HIGHEST_ORDER, 1, -1):
            # Only the likeliest few orders are worth a closer look.
            share = np.max(self._power[:, order::order].sum(1) / self._power[:, 1:].sum(1))
            if (order * share - 1) / (order - 1) < _HINT / 4:
                continue
            pose, score = self._main_axis(order)
            is_prime = all(order % each for each in range(2, order))
            least = _TWO_FOLD if order == 2 else _HINT if is_prime and order > 3 else _HIGHER_AXIS
            # A blurred axis of another order explains this one away.
            if score > least and not any(each % order for each in hinted):
                for name, group in _CUBIC.items():
                    if group.order == order and self._second_axis(pose, group)[1] > _TWO_FOLD:
                        return name
                pose, score = self._second_axis(pose, _group(f"D{order}"))
                # A flat ring is its own mirror image, and then a turn over proves nothing.
                is_flat = self._agreement(pose, np.diag([1, 1, -1.0]), order) > _TWO_FOLD
                is_dihedral = score > _DIHEDRAL and not is_flat
                name = f"{'D' if is_dihedral else 'C'}{order}"
                return "C1" if name == "C2" and reproduced < _TWO_FOLD else name
            hinted += [order] * (score > _HINT)
        return "C1"

    def frame_of(self, name: str) -> tuple[Pose, float]:
        """The frame in which the map best has a group as RELION has it, and how well, up to 1."""
        group = _group(name)
        pose, score = self._main_axis(group.order)
        if group.tilt:
            pose, second = self._second_axis(pose, group)
            score = min(score, second)
        return pose.turned(_to_relion(group).T), score

    def _main_axis(self, order: int) -> tuple[Pose, float]:
        def symmetric_share(pose: Pose) -> float:
            power = np.sum(np.abs(fft.rfft(self._whole.at(pose))) ** 2, axis=0)
            power[0] /= 2  # The other orders stand for their negatives too.
            return float(power[::order].sum() / power.sum())

        best = np.argmax(self._power[:, order::order].sum(axis=1) + self._power[:, 0] / 2)
        pose = Pose(self._frames[best], self._whole.centre).best_nearby(symmetric_share)
        turns = [about_z(step / order) for step in range(1, order // 2 + 1)]
        return pose, min(self._agreement(pose, turn) for turn in turns)

    def _second_axis(self, pose: Pose, group: _Group) -> tuple[Pose, float]:
        assert group.tilt
        flip, turn = _two_fold(group.tilt), about_z(1 / group.order)

        def score(each: Pose) -> float:
            return correlation(*(off_axis(self._whole.at(p)) for p in (each, each.turned(flip))))

        def score_of_both(each: Pose) -> float:
            turned = self._whole.at(each.turned(turn))
            return score(each) + correlation(self._whole.at(each), turned)

        pose = max((pose.turned(about_z(step / 32 / group.order)) for step in range(32)), key=score)
        pose = pose.best_nearby(score_of_both)
        if group.tilt != 90:
            return pose, self._agreement(pose, flip)
        # The cylindrical average must look the same upside down too.
        profiles = (self._whole.at(each).mean(axis=1) for each in (pose, pose.turned(flip)))
        return pose, min(self._agreement(pose, flip, group.order), correlation(*profiles))

    def _agreement(self, pose: Pose, rotation: np.ndarray, order: int = 1) -> float:
        """It is 0 where the halves have no detail in common that could show the rotation.

        :param order: Of a main axis to impose first.
        """
        k = np.arange(TURNS // 2 + 1)
        kept = (k > 0) & (k % order == 0)
        (a, b), (c, d) = (
            [fft.irfft(fft.rfft(half.at(each)) * kept) for half in self._halves]
            for each in (pose, pose.turned(rotation))
        )
        unturned = correlation(a, b)
        return (correlation(a, d) + correlation(b, c)) / 2 / unturned if unturned > 0.5 else 0.0


def _group(name: str) -> _Group:
    return _CUBIC.get(name) or _Group(int(name[1:]), 90 if name[0] == "D" else None)


def _two_fold(tilt: float) -> np.ndarray:
    axis = [np.sin(np.radians(tilt)), 0, np.cos(np.radians(tilt))]
    return 2 * np.outer(axis, axis) - np.eye(3)


def _to_relion(group: _Group) -> np.ndarray:
    return Rotation.from_rotvec(group.to_relion, degrees=True).as_matrix()
