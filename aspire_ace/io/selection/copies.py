"""Telling apart the rows that list one image, as after symmetry expansion."""

import logging

import numpy as np
from scipy.spatial.transform import Rotation

from aspire_ace.errors import InputError
from aspire_ace.io.selection.places import two_nearest
from aspire_ace.io.selection.traits import numbers, row_codes
from aspire_ace.io.tables.columns import distinct_rows, factorize, look_up
from aspire_ace.io.tables.metadata import Metadata

logger = logging.getLogger(__name__)

_ANGLES = ("_rlnAngleRot", "_rlnAngleTilt", "_rlnAnglePsi")
# Refined angles must be this many times nearer to one copy's than to any other's.
_MARGIN = 3
# RELION rounds angles, which moves a rotation matrix by less than this.
_ROUNDING = 1e-3


def chosen_copies(
    run: Metadata, groups: np.ndarray, chosen: Metadata, rows: np.ndarray, *, may_take_all: bool
) -> np.ndarray:
    """The mask of the run's rows that are meant, where each chosen row is known up to its group.

    :param groups: ``(n,)``, equal for the run's rows that are copies of one another.
    :param rows: For each chosen row, any row of its group, or −1 to pass it over.
    :param may_take_all: Whether a plain list of images means every copy of each.
    """
    codes = np.unique(groups, return_inverse=True)[1]
    has_copies = (rows >= 0) & (np.bincount(codes)[codes[rows]] > 1)
    mask = np.zeros(len(run), bool)
    mask[rows[(rows >= 0) & ~has_copies]] = True
    if not has_copies.any():
        return mask
    theirs = np.flatnonzero(has_copies)
    rows = rows[theirs]
    listed = _listed(codes, rows)
    if (listed == np.bincount(codes)[codes])[rows].all() and not chosen.has_poses():
        return mask | (listed > 0)
    codes, rows = _split_by_angles(run, codes, chosen, theirs, rows)
    differs = np.zeros(len(run), bool)
    for label, column in run.star_columns().items():
        first = np.unique(codes, return_index=True)[1][codes]
        cells = factorize(column)[1]
        if label != "_rlnImageName" and (cells != cells[first]).any():
            values = numbers(run, label)[:, 0], numbers(chosen, label)[theirs, 0]
            split = None if label == "_cryosparcUid" else _split(codes, rows, *values)
            if split is None:
                differs |= np.isin(codes, codes[cells != cells[first]])
            else:
                codes, rows = split
    listed, size = _listed(codes, rows), np.bincount(codes)[codes]
    doubtful = (listed > 0) & (listed < size) & differs
    if doubtful.any():
        count = f"{len(np.unique(codes[doubtful])):,} particles that the run lists several times"
        if not may_take_all or chosen.has_poses() or listed[doubtful].max() > 1:
            raise InputError(
                f"{chosen.path} has some copies of {count}, and neither its angles nor its other "
                "columns tell which. Give a table that kept the copies' angles or uids, or choose "
                "among the restored images."
            )
        logger.warning("%s names %s. Every copy of them is kept.", chosen.path, count)
    # Of rows that are equal in every column, as many are kept as were chosen.
    order = np.argsort(codes, kind="stable")
    rank = np.empty(len(run), int)
    rank[order] = np.arange(len(run)) - np.searchsorted(codes[order], codes[order])
    return mask | doubtful | (rank < listed)


def _listed(codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """``(n,)``, how many chosen rows are in the group of each of the run's."""
    return np.bincount(codes[rows], minlength=codes.max() + 1)[codes]


def _split_by_angles(
    run: Metadata, codes: np.ndarray, chosen: Metadata, theirs: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Finer groups, and a row of each chosen one, if every chosen rotation is near one copy's."""
    ours, wanted = numbers(run, *_ANGLES), numbers(chosen, *_ANGLES)[theirs]
    if np.isnan(ours).any() or np.isnan(wanted).any():
        return codes, rows
    ours, wanted = (
        Rotation.from_euler("ZYZ", angles, degrees=True).as_matrix().reshape(-1, 9)
        for angles in (ours, wanted)
    )
    found, nearest, second = two_nearest(codes, ours, codes[rows], wanted)
    if not (_MARGIN * nearest < second).all():
        return codes, rows
    if refined := np.sum((nearest > _ROUNDING) & np.isfinite(second)):
        logger.warning(
            "%s rows of %s are copies whose angles have changed. Each was taken for the copy with "
            "the nearest angles, which is right only after a local search.",
            *(f"{refined:,}", chosen.path),
        )
    return row_codes(codes, ours), found


def _split(
    codes: np.ndarray, rows: np.ndarray, ours: np.ndarray, theirs: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Finer groups by one column, and a row of each chosen one. None if a value has changed."""
    if np.isnan(theirs).any():
        return None
    values = np.append(ours, theirs).round(5)
    keys = distinct_rows(len(values), np.append(codes, codes[rows]), values)[1]
    found = look_up(keys[: len(ours)], keys[len(ours) :])
    return None if (found < 0).any() else (keys[: len(ours)], found)
