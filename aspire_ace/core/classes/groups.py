"""Which classes show the same view, and how to turn those alike."""

import numpy as np

from aspire_ace.core.classes.comparison import Fits

# Two classes show one view if one explains this share of the other.
_ONE_VIEW = 0.7


def group_views(
    fits: list[Fits], own: np.ndarray, counts: np.ndarray, molecules: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each class's view, from 1 or 0 for junk; and its angle and hand against that view's first.

    The largest class that is left starts the next view, and takes all that it explains.

    :param fits: For each class, how it fits every class.
    :param own: ``(classes,)``, the real energy of each.
    """
    views, angles, mirrored = np.zeros(len(own), int), np.zeros(len(own)), np.zeros(len(own), bool)
    for first in np.lexsort((-counts, molecules)):
        if molecules[first] and not views[first]:
            fit = fits[first]
            joins = (views == 0) & (molecules == molecules[first]) & (fit.energy > _ONE_VIEW * own)
            joins[first] = True
            views[joins] = views.max() + 1
            angles[joins] = fit.angles[joins]
            mirrored[joins] = fit.mirrored[joins]
    return views, angles, mirrored


def turned_back(coefs: np.ndarray, angles: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
    """Coefficients ``(orders, n, rank)`` with a pose, as from ``Poses.likeliest``, undone."""
    turned = coefs * np.exp(-1j * np.outer(np.arange(len(coefs)), angles))[..., None]
    return np.where(mirrored[:, None], turned.conj(), turned).astype(np.complex64)
