"""The grey scale of single images, and which groups of them are on another one than the rest.

The scale is read from the noise, which a change of contrast leaves alone. Groups are gathered into
populations of about one scale, and each population gets one factor, so that the smaller differences
within it stay part of the contrast.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from aspire_ace.core.basis.fourier import fourier_band, pixel_radii
from aspire_ace.core.dataset import Dataset, Transfer
from aspire_ace.core.noise.background import background_mask
from aspire_ace.core.noise.spectra import damped_inverse, unmultiplied_transfer
from aspire_ace.core.noise.survey import is_valid
from aspire_ace.core.rows import Rows
from aspire_ace.core.sharing import shared

#: The log of the least factor that is another scale: 1.5, less room for the error of measuring it.
OTHER_SCALE = np.log(1.42)
#: The groups of one population lie within this log factor of its middle.
SAME_SCALE = np.log(1.2)

_PROFILE_RINGS = 12  # Finer detail of a radial profile is lost when picks are off centre.
_CONSTANT = 1e-4  # Rounding to float16 leaves a level less scatter than this, and noise far more.
_NOISY_RIM = 0.7  # A rim with less of the middle's roughness is no measure of the noise.


@dataclass(frozen=True)
class GreyLevels(Rows):
    """What single images show of their scale and sign. Arrays are ``(n, ...)``; NaN if invalid.

    :param offset: The mean of the background.
    :param log_level: The log of its standard deviation.
    :param log_roughness: The log of its rms step from pixel to pixel, which ice hardly raises.
    :param noisy_rim: Whether the background is about as rough as the middle, and so is noise.
    :param profile: ``(n, rings)``, the ring means of the centred and phase-flipped spectrum.
    :param transfer: ``(n, rings)``, the ring means of the transfer's modulus.
    """

    offset: np.ndarray
    log_level: np.ndarray
    log_roughness: np.ndarray
    noisy_rim: np.ndarray
    profile: np.ndarray
    transfer: np.ndarray

    @classmethod
    def of(cls, dataset: Dataset, background: tuple[float, float]) -> GreyLevels:
        """Measure a few images, any of which may be invalid."""
        images, transfer, shifts = dataset.images.read(), dataset.transfer, dataset.shifts
        n, box, _ = images.shape
        rim, rim_pairs, middle_pairs = _regions(box, background)
        valid = is_valid(images)
        flat = (images if valid.all() else np.where(valid[:, None, None], images, 0)).reshape(n, -1)
        offset = (flat @ rim).astype(float)
        flat = flat - offset[:, None].astype(flat.dtype)
        # In units of the peak, float32 is safe for input of any scale.
        peak = np.where(valid, np.maximum(flat.max(axis=1), -flat.min(axis=1)), 1)
        flat /= peak[:, None]
        images = _unmultiplied(flat.astype(np.float32, copy=False).reshape(n, box, box), transfer)

        flat = images.reshape(n, -1)
        level = np.sqrt(np.maximum(np.square(flat) @ rim - (flat @ rim) ** 2, 0))
        steps = np.square(np.diff(flat))
        roughness, middle = np.sqrt(steps @ rim_pairs), np.sqrt(steps @ middle_pairs)

        band = fourier_band(box, min(box / 2, _PROFILE_RINGS))
        spectra, filters = band.spectra(images), unmultiplied_transfer(transfer, *band.frequencies)
        if shifts is not None:
            spectra *= band.shift_factors(shifts)
        members = np.rint(band.radius)[:, None] == np.arange(1, int(band.rings))
        means = (members / members.sum(axis=0)).astype(np.float32)
        unit = np.where(valid, peak.astype(float), np.nan)
        return cls(
            offset,
            np.log(unit * np.maximum(level, 1e-12)),
            np.log(unit * np.maximum(roughness, 1e-12)),
            roughness > _NOISY_RIM * middle,
            unit[:, None] * ((spectra.real * np.sign(filters)) @ means),
            np.abs(filters) @ means,
        )


def find_populations(levels: GreyLevels, groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """``(groups,)``: 0 for those on the scale of most images, and from 1 for each other scale.

    :param levels: Of valid images.
    :param groups: ``(n,)`` codes.
    :param sizes: ``(groups,)``, the images that each holds, measured or not.
    """
    level = group_medians(levels.log_level, groups, len(sizes))
    roughness = group_medians(levels.log_roughness, groups, len(sizes))
    populations = np.zeros(len(sizes), int)
    known = np.flatnonzero(np.isfinite(level))
    modes = _modes(level[known], sizes[known])
    ascending = np.argsort(modes)
    between = (modes[ascending][1:] + modes[ascending][:-1]) / 2
    populations[known] = ascending[np.searchsorted(between, level[known])]

    usual = populations[groups] == 0
    usual_level = np.median(levels.log_level[usual])
    rise = group_medians(levels.log_level, populations[groups], len(modes)) - usual_level
    rise = rise[populations]
    # Ice and carbon raise the level of a background, but a scale raises its roughness as much.
    rougher = roughness - np.median(levels.log_roughness[usual])
    is_other = (np.abs(rise) >= OTHER_SCALE) & (np.abs(rougher - rise) < np.abs(rougher))
    return np.unique(np.append(0, populations * is_other), return_inverse=True)[1][1:]


def outer_levels(dataset: Dataset) -> np.ndarray:
    """``(n, radii)``: each image's deviation beyond each radius from a quarter to half its box."""
    box, sums = dataset.box, []
    rings = np.ceil(box * pixel_radii(box) - 1e-6).astype(int).ravel()
    for row in range(len(dataset)):  # One at a time, as they may be large.
        values = dataset.images.take(np.array([row])).read().ravel().astype(float)
        sums.append([np.bincount(rings, (values - values.mean()) ** power) for power in range(3)])
    beyond = np.cumsum(np.array(sums)[..., ::-1], axis=2)[..., ::-1]
    count, total, squares = beyond[..., box // 4 + 1 : box // 2 + 2].swapaxes(0, 1)
    return np.sqrt(np.maximum(squares / count - (total / count) ** 2, 1e-300))


def normalised_ratio(ours: np.ndarray, theirs: np.ndarray, estimate: float) -> float:
    """The factor between two sets' :func:`outer_levels` ``(n, radii)``, or else ``estimate``.

    Extraction gives every image one level beyond some radius. Where both sets show that, the factor
    is free of the noise's own scatter.
    """
    logs = np.log(ours), np.log(theirs)
    middles = [np.median(log, axis=0) for log in logs]
    scatter = np.add(*(np.median(np.abs(log - np.median(log, axis=0)), axis=0) for log in logs))
    radius = np.argmin(scatter)
    ratio = float(np.exp(middles[0][radius] - middles[1][radius]))
    return ratio if scatter[radius] < _CONSTANT and abs(ratio / estimate - 1) < 0.05 else estimate


def group_medians(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """``(count,)``: the median of ``(n,)`` values in each group, or NaN for one that has none."""
    sizes = np.bincount(groups, minlength=count)
    ordered = np.append(values[np.lexsort((values, groups))], np.nan)
    starts = np.cumsum(sizes) - sizes
    middle = (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2
    return np.where(sizes > 0, middle, np.nan)


@shared(keep=2)
def _regions(box: int, background: tuple[float, float]) -> list[np.ndarray]:
    """Weights that average a flat image over its rim, and its steps over the rim and the middle."""
    rim, middle = background_mask(box, background).ravel() > 0, pixel_radii(box).ravel() < 0.25
    in_one_row = np.arange(1, box**2) % box > 0
    masks = rim, rim[1:] & rim[:-1] & in_one_row, middle[1:]
    return [(mask / mask.sum()).astype(np.float32) for mask in masks]


def _modes(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The middles of the clusters of ``values``, the heaviest first."""
    order = np.argsort(values)
    values, weights = values[order], weights[order]
    modes = []
    while len(values):
        below = np.append(0, np.cumsum(weights))
        ends = np.searchsorted(values, values + 1.5 * SAME_SCALE, side="right")
        start = int(np.argmax(below[ends] - below[:-1]))
        half = (below[start] + below[ends[start]]) / 2
        modes.append(values[np.searchsorted(below, half) - 1])
        apart = np.abs(values - modes[-1]) > SAME_SCALE
        values, weights = values[apart], weights[apart]
    return np.array(modes)


def _unmultiplied(images: np.ndarray, transfer: Transfer) -> np.ndarray:
    """Images without a premultiplied CTF, which scaled their noise by the defocus."""
    box = images.shape[-1]
    fx, fy = np.meshgrid(np.fft.rfftfreq(box), np.fft.fftfreq(box))
    premultiplier = transfer.premultiplier(fx.ravel(), fy.ravel())
    if premultiplier is None:
        return images
    spectra = scipy.fft.rfft2(images) * damped_inverse(premultiplier).reshape(-1, *fx.shape)
    return scipy.fft.irfft2(spectra, (box, box))
