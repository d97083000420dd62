"""The contrast to expect of a particle before its own signal is seen.

Three things foretell it: the gain that normalising the image applied to signal and noise alike, the
other particles of its micrograph, and the nearest of those. How much each foretells is fitted to
estimates that are linear in the image, which the background's power cannot bias. Micrographs and
neighbours get no weight unless the data support it, and no particle foretells itself.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from aspire_ace.core.rows import runs

_NEIGHBOURS = (6, 24)  # The two neighbourhoods tried, in particles.
_SIGNIFICANT = 3.0  # Standard errors.


def expected_contrast(
    estimates: np.ndarray,
    weights: np.ndarray,
    gain: np.ndarray,
    micrographs: np.ndarray | None,
    coordinates: np.ndarray | None,
) -> np.ndarray:
    """``(n,)``, of mean about 1.

    :param estimates: ``(n,)`` of the contrast, each with an error of its own.
    :param weights: ``(n,)``, at most 1, and 0 for an image that is no particle.
    :param gain: ``(n,)``, the amplitude of the noise.
    """
    weights = weights + 1e-12
    residual = estimates / np.average(estimates, weights=weights) - 1
    # Normalising scales signal and noise alike, so the slope is taken to be 1, give or take 1.
    log_gain, slope, doubt = _regression(np.log(gain), residual, weights)
    expected = (1 + (slope - 1) / (1 + doubt)) * log_gain
    if micrographs is not None:
        between = _micrograph_means(residual - expected, weights, micrographs)
        expected = expected + between
        if coordinates is not None:
            for near in _neighbour_means(residual - expected, weights, micrographs, coordinates):
                near, slope, doubt = _regression(near, residual - expected, weights)
                # Neighbours are clearly alike or they say nothing: they are never opposites.
                if slope > _SIGNIFICANT * np.sqrt(doubt):
                    expected = expected + (slope - _SIGNIFICANT**2 * doubt / slope) * near
    return np.clip(1 + expected, 0.3, 3)


def background_bias(
    estimates: np.ndarray, linear: np.ndarray, weights: np.ndarray, micrographs: np.ndarray | None
) -> np.ndarray:
    """``(n,)``: the factor by which a micrograph's background inflates estimates that use power.

    :param linear: ``(n,)``, estimates of the same contrasts that are linear in the image.
    """
    if micrographs is None:
        return np.ones(len(linear))
    weights = weights + 1e-12
    ours, theirs = (values / np.average(values, weights=weights) for values in (estimates, linear))
    return np.clip(1 + _micrograph_means(ours - theirs, weights, micrographs), 0.5, 2)


def _regression(
    predictor: np.ndarray, target: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """The predictor less its mean, the target's slope on it, and that slope's variance."""
    predictor = predictor - np.average(predictor, weights=weights)
    spread = weights @ predictor**2
    if spread < 1e-10 * weights.sum():
        return predictor, 0.0, np.inf
    slope = weights @ (predictor * target) / spread
    doubt = np.sum((weights * predictor * (target - slope * predictor)) ** 2) / spread**2
    return predictor, slope, doubt


def _micrograph_means(
    values: np.ndarray, weights: np.ndarray, micrographs: np.ndarray
) -> np.ndarray:
    """``(n,)``: the best linear prediction of each micrograph's effect from its other particles."""
    sizes = np.bincount(micrographs, weights)
    sums = np.bincount(micrographs, weights * values)
    others = sizes[micrographs] - weights
    other_sums = sums[micrographs] - weights * values
    pairs = weights @ others
    if pairs < 1:
        return np.zeros(len(values))
    # What two particles of one micrograph share is the variance between micrographs.
    between = (weights * values) @ other_sums / pairs
    within = np.sum((weights * values) ** 2) / weights.sum() - between
    if between <= 0:
        return np.zeros(len(values))
    return other_sums / (others + max(within, 1e-6) / between)


def _neighbour_means(
    values: np.ndarray, weights: np.ndarray, micrographs: np.ndarray, coordinates: np.ndarray
) -> np.ndarray:
    """``(neighbourhoods, n)``: means over the nearest other particles of the same micrograph."""
    reach = 2 * np.ptp(coordinates, axis=0).max() + 1
    # Stacking the micrographs far apart lets one tree serve them all.
    places = np.column_stack([coordinates, 2 * reach * micrographs])
    tree = cKDTree(places, balanced_tree=False)
    padded_weights, padded = np.append(weights, 0), np.append(weights * values, 0)
    means = np.empty((len(_NEIGHBOURS), len(values)))
    for run in runs(len(values), 10_000):
        distances, nearest = tree.query(
            places[run], max(_NEIGHBOURS) + 1, distance_upper_bound=reach
        )
        # A pick at the same place is the particle itself.
        nearest[distances == 0] = len(values)
        for row, count in enumerate(reversed(_NEIGHBOURS)):
            some = nearest[:, : count + 1]
            means[row, run] = padded[some].sum(axis=1) / (padded_weights[some].sum(axis=1) + 1)
    return means
