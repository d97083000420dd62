"""The noise of each image, and whitening.

The noise power of image i on ring f is::

    gain_i² · (pooled(f) + through_ctf(f) · (CTF_i²(f) − mean CTF²(f))) · group_i(f)

The gain is measured at high frequency. Ice and neighbours pass through the CTF, which gives the
second term. The last factor is the smooth departure of the image's micrograph or defocus group from
the pool. Each part is shrunk by how well the data determine it, so small groups get the pool.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from aspire_ace.core.basis.fourier import FourierBand, hat_functions, power
from aspire_ace.core.dataset import Dataset, Transfer
from aspire_ace.core.noise.background import background_mask, background_power
from aspire_ace.core.noise.screening import PIXEL_MARGINS, upper_limits
from aspire_ace.core.noise.spectra import ScreenedSpectra, Spectra, unmultiplied_transfer
from aspire_ace.core.noise.survey import Survey
from aspire_ace.core.rows import Rows

_RADIAL_STEPS = 4  # Samples of the radial transfer a ring.
_DIRECTIONS = 6  # Over which an astigmatic transfer is averaged.
_BEND = 0.07  # How much the log of a noise spectrum is expected to bend from ring to ring.

# After the pixels' own scores: gain up, gain down, rim power, and power in three bands.
_MARGINS = np.array([*PIXEL_MARGINS, *np.log([1.5, 1.5, 3, 5, 5, 5])])

# The reason that goes with each of those scores. Where several are too high, the first is given.
_FAULTS = ("edge", "hot-pixel", "stripes", "noise", "noise", *["background"] * 4)

# A group's noise is taken as measured if it lies this many standard errors from the pool's.
_UNLIKE_THE_POOL = 5

# Even images without noise get this share of their power as noise, which the basis's error is.
_LEAST_NOISE = 1e-4


@dataclass(frozen=True)
class NoiseStatistics(Rows):
    """The few numbers of each image that the noise model is fitted on.

    :param groups: ``(n,)``, as in ``Dataset.noise_groups``.
    :param background: ``(n, rings)``, the spectrum of the background.
    :param scores: ``(n, scores)`` of junk.
    :param transfer_power: ``(n, rings)``, the mean square of the transfer.
    """

    valid: np.ndarray
    groups: np.ndarray
    offset: np.ndarray
    log_gain: np.ndarray
    background: np.ndarray
    scores: np.ndarray
    transfer_power: np.ndarray

    @classmethod
    def of(
        cls, spectra: ScreenedSpectra, dataset: Dataset, survey: Survey, band: FourierBand
    ) -> NoiseStatistics:
        gain = spectra.log_gain.mean(axis=1)
        background = background_power(band.images(spectra.values), band, survey.background)
        # Ice and carbon are strong at low frequencies, in the rim or anywhere.
        low = slice(*_score_rings(band.ring_count)[0])
        rim = np.mean(background[:, low] / survey.noise_power[low], axis=1)
        rings = np.arange(len(survey.particle_power))
        whitened = power(spectra.values) / np.interp(band.radius, rings, survey.particle_power)
        edges = np.searchsorted(band.radius, _score_rings(band.ring_count)[1:])
        whole = [whitened[:, start:stop].mean(axis=1) for start, stop in edges]
        relative = np.column_stack([rim, *whole]) * survey.unit**2
        relative /= np.exp(2.0 * gain.astype(float))[:, None]
        scores = np.column_stack([spectra.pixel_scores, gain, -gain, np.log(relative.clip(0.3))])
        return cls(
            spectra.valid,
            dataset.noise_groups,
            spectra.offset,
            spectra.log_gain,
            background,
            scores,
            _ring_power(dataset.transfer, np.arange(band.ring_count) / band.box),
        )

    def scores_given(self, mean_transfer_power: np.ndarray) -> np.ndarray:
        """The scores, less what each image's own CTF explains of its power.

        A phase plate or a high defocus passes far more of the lowest frequencies.
        """
        bands = (slice(*each) for each in _score_rings(len(mean_transfer_power)))
        ratios = self.transfer_power / (mean_transfer_power + 1e-30)
        excess = np.column_stack([np.log(ratios[:, rings].mean(axis=1).clip(1)) for rings in bands])
        return self.scores - np.pad(excess, ((0, 0), (self.scores.shape[1] - excess.shape[1], 0)))


@dataclass(frozen=True)
class NoiseLevels(Rows):
    """How the noise of single images departs from the pool.

    :param valid: ``(n,)``, whether the image is finite and not constant.
    :param inlier: ``(n,)``, whether it is valid and shows no sign of junk.
    :param fault: ``(n,)``, the first score that is too high, where one is.
    :param gain: ``(n,)``, the amplitude of its noise against that of the others.
    :param group_factors: ``(n, octaves)``, of power.
    """

    valid: np.ndarray
    inlier: np.ndarray
    fault: np.ndarray
    gain: np.ndarray
    group_factors: np.ndarray

    @property
    def reasons(self) -> np.ndarray:
        """``(n,)``, one word for why an image failed the screening, or the empty string."""
        faults = np.where(self.valid, np.array(_FAULTS)[self.fault], "invalid")
        return np.where(self.inlier, "", faults)

    @property
    def divisor(self) -> np.ndarray:
        """``(n,)``: what whitening divides the contrast by, to bring outliers into range."""
        return np.where(self.inlier, np.float32(1), self.gain)


@dataclass(frozen=True)
class WhitenedSpectra(Rows):
    """Images in noise of variance 1: ``values = transfer · contrast · clean + noise``.

    :param values: ``(n, points)``.
    :param transfer: ``(n, points)``, whitening included.
    :param ring_power: ``(n, radial samples)``: the mean of transfer² on :func:`radial_samples`.
    """

    values: np.ndarray
    transfer: np.ndarray
    ring_power: np.ndarray


def radial_samples(band: FourierBand) -> np.ndarray:
    """The radii, in rings, of :attr:`WhitenedSpectra.ring_power`."""
    return np.arange(_RADIAL_STEPS * (band.ring_count - 1) + 1) / _RADIAL_STEPS


@dataclass(frozen=True)
class NoiseModel:
    """The noise of a data set, in the units of :class:`Spectra`. See the module's formula.

    :param limits: On :attr:`NoiseStatistics.scores`.
    :param common_offset: The background level of all images, or None where each has its own.
    :param gain_reliability: The share of the measured variance of log gain that is real.
    :param group_size: ``(octaves,)``, the size at which a group counts as much as the pool.
    :param group_variance: ``(octaves,)``, of one image's relative power about its group's.
    """

    band: FourierBand
    limits: np.ndarray
    common_offset: float | None
    mean_log_gain: float
    gain_reliability: float
    pooled: np.ndarray
    through_ctf: np.ndarray
    mean_transfer_power: np.ndarray
    group_size: np.ndarray
    group_variance: np.ndarray

    @classmethod
    def fit(
        cls,
        statistics: NoiseStatistics,
        survey: Survey,
        band: FourierBand,
        white: float | None = None,
    ) -> NoiseModel:
        """Fit to a sample with at least two valid images.

        :param white: The variance of white noise to assume, in the units of the images.
        """
        statistics = statistics[statistics.valid]
        scores = statistics.scores_given(np.median(statistics.transfer_power, axis=0))
        limits = upper_limits(scores, _MARGINS)
        statistics = statistics[np.flatnonzero((scores <= limits).all(axis=1))]
        n, rings = statistics.background.shape
        floor = _LEAST_NOISE * survey.particle_power[1:rings].mean() / survey.unit**2

        log_gain = statistics.log_gain.mean(axis=1, dtype=float)
        error = np.var(statistics.log_gain[:, 0] - statistics.log_gain[:, 1], dtype=float) / 4
        # Without a margin of its own error, chance would give every data set some gain.
        reliability = max(0.0, 1 - (1 + 4 / np.sqrt(n)) * error / max(log_gain.var(), 1e-12))
        reliability *= survey.gain_is_noise and white is None
        gain = np.exp(reliability * (log_gain - log_gain.mean()))

        background = statistics.background / gain[:, None] ** 2
        pooled = _pool(background, floor)
        # Offsets that scatter no more than noise would are noise, and hold some of the signal.
        at_zero = _power_at_zero(float(np.var(statistics.offset / gain)), pooled, band, survey)
        is_common = pooled[1] / 4 < at_zero < 4 * pooled[1]
        common_offset = float(np.mean(statistics.offset, dtype=float)) if is_common else None
        pooled[0] = np.clip(at_zero, pooled[1], 4 * pooled[1])

        mean_transfer_power = statistics.transfer_power.mean(axis=0)
        departure = statistics.transfer_power - mean_transfer_power
        through_ctf = _slopes(background, departure)
        expected = _expected(pooled, through_ctf, departure)
        ratios = _octave_ratios(background / expected)
        group_size, group_variance = _group_size(ratios, statistics.groups), ratios.var(axis=0)
        if white is not None:
            pooled = np.full(rings, max(white / survey.unit**2, floor))
            through_ctf, group_size = 0 * through_ctf, np.inf * group_size
            group_variance = np.full_like(group_variance, np.inf)
        return cls(
            band,
            limits,
            common_offset,
            float(log_gain.mean()),
            float(reliability),
            pooled,
            through_ctf,
            mean_transfer_power,
            group_size,
            group_variance,
        )

    @property
    def drops_ring_zero(self) -> bool:
        """Whether each image has an offset of its own, whose error swamps ring 0."""
        return self.common_offset is None

    def for_templates(self) -> NoiseModel:
        """The same with no limit on the power in the middle of an image.

        A large molecule has as much there as ice does, and only templates can tell the two apart.
        """
        return replace(self, limits=np.append(self.limits[:-3], [np.inf] * 3))

    def with_offsets(self, offsets: np.ndarray, survey: Survey) -> NoiseModel:
        """The same for new images, of which some have these background levels ``(n,)``.

        They keep the model's level unless they clearly have another, or each has its own.
        """
        if self.common_offset is None:
            return self
        mask = background_mask(self.band.box, survey.background)
        window = power(self.band.spectra(mask[None] / mask.sum()))[0]
        spectrum = self.pooled @ self.band.interpolation
        expected = np.sqrt(2 * window @ spectrum - window[0] * spectrum[0])
        middle = float(np.median(offsets))
        scatter = np.median(np.abs(offsets - middle)) / ndtri(0.75)
        if len(offsets) > 20 and not expected / 3 < scatter < 3 * expected:
            return replace(self, common_offset=None)
        error = expected * (1 + _UNLIKE_THE_POOL / np.sqrt(len(offsets)))
        is_alike = abs(middle - self.common_offset) < error
        return self if is_alike else replace(self, common_offset=middle)

    def levels(self, statistics: NoiseStatistics) -> NoiseLevels:
        """The noise of each image of a batch. The batch must hold its groups whole."""
        too_high = ~(statistics.scores_given(self.mean_transfer_power) <= self.limits)
        inlier, fault = statistics.valid & ~too_high.any(axis=1), too_high.argmax(axis=1)
        log_gain = statistics.log_gain.mean(axis=1, dtype=float) - self.mean_log_gain
        # An outlier's gain is far above the error of measuring it.
        gain = np.exp(np.where(inlier, self.gain_reliability, statistics.valid) * log_gain)
        expected = gain[:, None] ** 2 * self._expected(statistics.transfer_power)

        ratios = _octave_ratios(statistics.background[inlier] / expected[inlier])
        codes, groups = np.unique(statistics.groups, return_inverse=True)
        sums = np.zeros((len(codes), ratios.shape[1]))
        np.add.at(sums, groups[inlier], ratios - 1)
        sizes = np.bincount(groups[inlier], minlength=len(codes))[:, None]
        # A new micrograph can be unlike all that the model was fitted on.
        unlike = sums**2 / np.maximum(sizes, 1) > _UNLIKE_THE_POOL**2 * self.group_variance
        factors = np.maximum(1 + sums / (sizes + np.where(unlike, 0, self.group_size)), 0.3)
        return NoiseLevels(
            statistics.valid,
            inlier,
            fault.astype(np.int8),
            gain.astype(np.float32),
            factors.astype(np.float32)[groups],
        )

    def whiten(
        self, spectra: Spectra, transfer: Transfer, levels: NoiseLevels, shifts: np.ndarray | None
    ) -> WhitenedSpectra:
        """Whiten a batch, and move each image by its shift ``(n, 2)``."""
        band, radii = self.band, radial_samples(self.band)
        ring_power = _ring_power(transfer, radii / band.box)
        noise = self._expected(ring_power[:, ::_RADIAL_STEPS]).astype(np.float32)
        noise *= levels.group_factors @ _octaves(band.ring_count)
        whitening = 1 / np.sqrt(noise @ band.interpolation)

        strength = (levels.divisor / levels.gain)[:, None]
        filters = unmultiplied_transfer(transfer, *band.frequencies) * whitening * strength
        ring_power *= strength**2 / (noise @ hat_functions(np.arange(band.ring_count), radii))

        whitening /= levels.gain[:, None]
        values = spectra.values * whitening
        if self.common_offset is None:
            values[:, 0] = 0
        else:
            own = np.where(levels.inlier, spectra.offset - self.common_offset, 0)
            values[:, 0] += band.box * own * whitening[:, 0]
        if shifts is not None and shifts.any():
            values *= band.shift_factors(shifts)
        return WhitenedSpectra(values, filters, ring_power)

    def _expected(self, transfer_power: np.ndarray) -> np.ndarray:
        return _expected(self.pooled, self.through_ctf, transfer_power - self.mean_transfer_power)


def _score_rings(count: int) -> list[tuple[int, int]]:
    """The first ring and the one past the last, of the rim's power and of three of the whole's."""
    middle = min(6, count - 2)
    return [(1, max(4, count // 2)), (1, 3), (3, middle), (middle, 12)]


def _ring_power(transfer: Transfer, frequencies: np.ndarray) -> np.ndarray:
    """``(n, frequencies)``: the mean square of the transfer, once premultiplication is undone."""
    angles = np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    fx, fy = (np.outer(wave(angles), frequencies).ravel() for wave in (np.cos, np.sin))
    values = unmultiplied_transfer(transfer, fx, fy)
    return np.mean(values.reshape(-1, _DIRECTIONS, len(frequencies)) ** 2, axis=1)


def _pool(background: np.ndarray, floor: float) -> np.ndarray:
    """The mean of ``(n, rings)``, smoothed where it is in doubt, as on the lowest rings."""
    # Ring 0 is a copy, and the last ring is only there to interpolate towards.
    background = background[:, 1:-1]
    errors = np.cov(background.T) / len(background)
    mean = np.maximum(background.mean(axis=0), np.maximum(2 * np.sqrt(np.diag(errors)), floor))
    errors /= np.outer(mean, mean)
    bend = np.diff(np.eye(len(mean)), 2, axis=0)
    bend_covariance = bend @ errors @ bend.T + _BEND**2 * np.eye(len(bend))
    smooth = mean * np.exp(-errors @ bend.T @ np.linalg.solve(bend_covariance, bend @ np.log(mean)))
    return np.pad(smooth, 1, mode="edge")


def _power_at_zero(
    offset_variance: float, pooled: np.ndarray, band: FourierBand, survey: Survey
) -> float:
    """The noise power on ring 0 that, with the other rings, explains the offsets' variance."""
    mask = background_mask(band.box, survey.background)
    window = power(band.spectra(mask[None] / mask.sum()))[0]
    return float((offset_variance - 2 * window[1:] @ (pooled @ band.interpolation)[1:]) / window[0])


def _slopes(background: np.ndarray, departure: np.ndarray) -> np.ndarray:
    """``(rings,)``: the regression of background on CTF², where it is clearly positive."""
    spread = np.maximum(np.sum(departure**2, axis=0), 1e-20)
    slope = np.sum(departure * (background - background.mean(axis=0)), axis=0) / spread
    threshold = 9 * background.var(axis=0) / spread
    slope[0] = 0
    return np.where(slope > 0, np.maximum(slope**2 - threshold, 0) / np.maximum(slope, 1e-20), 0)


def _expected(pooled: np.ndarray, through_ctf: np.ndarray, departure: np.ndarray) -> np.ndarray:
    return np.maximum(pooled + through_ctf * departure, 0.3 * pooled)


def _octaves(rings: int) -> np.ndarray:
    """``(octaves, rings)``: smooth bands that sum to 1."""
    knots = np.geomspace(2, rings - 1, max(2, round(np.log2(rings))))
    return hat_functions(knots, np.arange(rings))


def _octave_ratios(ratios: np.ndarray) -> np.ndarray:
    """Means ``(n, octaves)`` of ratios ``(n, rings)``, with each ring weighed by its length."""
    weights = _octaves(ratios.shape[1]) * np.append(np.arange(ratios.shape[1] - 1), 0)
    return ratios @ (weights / weights.sum(axis=1, keepdims=True)).T


def _group_size(ratios: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """``(octaves,)``: variance within groups over that between them, by analysis of variance."""
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    n, count = len(groups), len(sizes)
    if not 1 < count < n:
        return np.full(ratios.shape[1], np.inf)
    means = np.stack([np.bincount(groups, column) / sizes for column in ratios.T], axis=1)
    within = np.sum((ratios - means[groups]) ** 2, axis=0) / (n - count) + 1e-12
    among = sizes @ (means - ratios.mean(axis=0)) ** 2 / (count - 1)
    between = (among - within) * (count - 1) / (n - sizes @ sizes / n)
    return within / np.maximum(between, 1e-12 * within)
