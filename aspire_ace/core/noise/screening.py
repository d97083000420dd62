"""Signs that an image is no particle in noise, and the limits that the data set puts on them.

Each sign is a number that is large for one kind of junk. An image is an outlier where a sign lies
far above those of the other images, both in their own spread and by a margin that matters.
"""

import numpy as np
from scipy.special import ndtri

_DEVIATIONS = 6.0

#: The least that each of :func:`pixel_scores` must exceed its median by.
PIXEL_MARGINS = (0.7, np.log(1.8), np.log(2.5))


def pixel_scores(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scores ``(n, 3)`` of edge streaks, hot pixels and stripes, and each image's peak ``(n,)``.

    :param images: ``(n, box, box)``, with a background of about 0. Any of them may be invalid.
    """
    n, box, _ = images.shape
    flat = images.reshape(n, -1)
    each = np.arange(n)[:, None]
    with np.errstate(all="ignore"):
        extremes = np.column_stack([flat.argmin(axis=1), flat.argmax(axis=1)])
        peaks = flat[each, extremes]
        # A dense particle is high all round its peak. A hot pixel stands alone.
        around = [flat[each, (extremes + step) % box**2] for step in (-1, 1, -box, box)]
        prominence = np.abs(peaks - np.mean(around, axis=0)).max(axis=1)
        roughness = np.sqrt(np.mean(np.diff(images[:, :: max(1, box // 16)]) ** 2, axis=(1, 2)))

        # Past a micrograph's edge, extraction repeats the last line of pixels. Within the outer
        # sixteenth of the box, that leaves the particle whole and does not bias its contrast.
        lines = np.r_[0:3, -3:0] + np.repeat([box // 16, -(box // 16)], 3)
        edges = np.diff(np.stack([images[:, lines], images[:, :, lines].swapaxes(1, 2)], axis=1))
        edges = edges.reshape(n, 4, 3, box - 1)
        alike = np.sum((edges[:, :, 1:] + edges[:, :, :-1]) ** 2, axis=-1)
        unlike = np.sum((edges[:, :, 1:] - edges[:, :, :-1]) ** 2, axis=-1)
        slack = 1e-2 * box * roughness[:, None, None] ** 2  # Flat edges are no streaks.
        streak = np.log((alike + slack) / (unlike + slack)).max(axis=(1, 2))

        ones = np.ones(box, np.float32)
        profiles = np.diff(np.stack([images @ ones, ones @ images], axis=1), 2)
        stripes = np.mean(profiles**2, axis=-1).max(axis=1) / roughness**2
        scores = np.column_stack([streak, np.log(prominence / roughness), np.log(stripes)])
    return np.nan_to_num(scores, posinf=1e3, neginf=-1e3), np.abs(peaks).max(axis=1)


def upper_limits(scores: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """The limit ``(scores,)`` on each column of ``(n, scores)``. A quarter of the rows may be junk.

    :param margins: The least distance of each limit from the median.
    """
    low, median, high = np.quantile(scores, [0.1, 0.5, 0.7], axis=0)
    spread = np.maximum((high - median) / ndtri(0.7), (median - low) / ndtri(0.9))
    return median + np.maximum(_DEVIATIONS * spread, margins)
