"""The parts that a set may have been merged from."""

import numpy as np

from aspire_ace.core.dataset import Dataset

LEAST_PART = 4  # Fewer images on another scale are junk, to be flagged.


def find_parts(dataset: Dataset) -> np.ndarray:
    """``(n,)`` codes of the rows that share a stack, a micrograph and an optics group.

    Parts that are too small to judge are pooled: by stack, else by micrograph, else by group.
    """
    parts = np.full(len(dataset), -1)
    common = (dataset.grids, dataset.optics_groups, dataset.stated_signs)
    stacks, micrographs = dataset.stacks, dataset.micrographs
    if micrographs is None and stacks is not None:
        micrographs = dataset.defocus  # In a file without their names, this may still tell them.
    for columns in ((stacks, micrographs), (stacks,), (micrographs,), ()):
        left = np.flatnonzero(parts < 0)
        codes = joint_codes(left, *common, *columns)
        large = np.bincount(codes)[codes] >= LEAST_PART
        parts[left[large]] = parts.max() + 1 + codes[large]
    # The last few rows go with the largest part.
    parts[parts < 0] = np.bincount(parts[parts >= 0], minlength=1).argmax()
    return np.unique(parts, return_inverse=True)[1]


def joint_codes(rows: np.ndarray, *columns: np.ndarray | None) -> np.ndarray:
    """Codes from 0 of the distinct combinations of these columns in ``rows``."""
    codes = np.zeros(len(rows), np.int64)
    for column in columns:
        if column is not None:
            own = np.unique(column[rows], return_inverse=True)[1]
            codes = np.unique(codes * len(rows) + own, return_inverse=True)[1]
    return codes
