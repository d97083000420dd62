"""The paper's estimators and baselines in the paper's setting, where the noise is known."""

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from aspire_ace.core.basis.harmonics import disk_harmonics
from aspire_ace.core.covariance.moments import Moments
from aspire_ace.core.covariance.refinement import Refinement, psd_factor, refine, with_contrast
from aspire_ace.core.covariance.wiener import wiener
from aspire_ace.errors import InputError, require_choice
from aspire_ace.study import imaging
from aspire_ace.study.simulation import Simulated
from aspire_ace.study.views import Views

_RANK_TOLERANCE = 1e-5  # Weaker eigenimages cost time, and change no restored image.


@dataclass(frozen=True)
class CovarianceModel:
    """A mean and covariance in the disk harmonics.

    :param mean: The block k = 0 of μ.
    """

    mean: np.ndarray
    refinement: Refinement


class KnownNoiseCWF:
    """Covariance Wiener filtering of a simulation, whitened by its true noise spectrum.

    The whole band is used and nothing is clipped or flagged, as in the paper's synthetic
    experiments. Each method is one of ``"cwf"`` (the covariance as estimated), ``"gs"`` and
    ``"sdp"`` (refined), and ``"cwf-oracle"`` (the true mean and covariance).

    :param truth: From :func:`true_model`, to save computing it again.
    :ivar models: The :class:`CovarianceModel` of each method.
    """

    def __init__(self, simulated: Simulated, truth: CovarianceModel | None = None) -> None:
        if simulated.specimen:
            raise InputError("The noise is known only in a simulation without a specimen.")
        self._simulated = simulated
        self.harmonics = disk_harmonics(simulated.box)
        blocks = self.harmonics.blocks
        self._radial_coefs = np.empty((len(simulated), 1, blocks[0].size))
        self._radial_transfer = np.empty((len(simulated), blocks[0].size))

        def moments_of(rows: np.ndarray) -> Moments:
            coefs, transfer = self._whitened(rows)
            self._radial_coefs[rows] = blocks[0].of(coefs)
            self._radial_transfer[rows] = transfer[:, blocks[0].radial]
            return Moments.of(blocks, coefs, transfer)

        batches = imaging.batches(len(simulated), simulated.box)
        moments = reduce(operator.add, map(moments_of, batches))
        mean, covariance = moments.mean(), moments.covariance()
        self.models = {}
        for method in ("cwf", "gs", "sdp"):
            refinement = refine(mean, covariance, self.harmonics.pixel_sums, method)
            self.models[method] = CovarianceModel(mean, refinement)
        variance = float(simulated.contrast.var())
        self.models["cwf-oracle"] = truth or true_model(simulated.views, simulated.box, variance)

    def contrast(self, method: str) -> np.ndarray:
        """``(n,)``, the pixel sums of the Wiener estimates, scaled to mean 1."""
        require_choice("method", method, tuple(self.models))
        model = self.models[method]
        factor = psd_factor(model.refinement.covariance[0])
        coefs, transfer = self._radial_coefs, self._radial_transfer
        batches = imaging.batches(len(coefs), self._simulated.box)
        restored = [wiener(coefs[rows], transfer[rows], factor, model.mean) for rows in batches]
        sums = np.concatenate(restored)[:, 0].dot(self.harmonics.pixel_sums)
        return sums / sums.mean()

    def restore(self, method: str, restoration: str | None, rows: np.ndarray) -> np.ndarray:
        """The restored images ``rows``.

        :param restoration: ``"normalize"``, ``"two-stage"``, or None to leave the contrast in.
        """
        require_choice("restoration", restoration, (None, "normalize", "two-stage"))
        contrast = self.contrast(method)[rows].astype(np.float32)
        model = self.models[method]
        coefs, transfer = self._whitened(rows)
        covariance = model.refinement.covariance
        if restoration == "two-stage":
            covariance, transfer = model.refinement.signal_covariance, contrast[:, None] * transfer
        restored = np.zeros_like(coefs)
        for block, matrix in zip(self.harmonics.blocks, covariance, strict=True):
            if block.order and not matrix.any():
                continue
            factor = psd_factor(matrix, _RANK_TOLERANCE)
            mean = None if block.order else model.mean
            estimate = wiener(block.of(coefs), transfer[:, block.radial], factor, mean)
            restored[:, block.coefs] = estimate.reshape(len(rows), -1)
        if restoration == "normalize":
            restored /= contrast[:, None]
        return self.harmonics.synthesize(restored)

    def _whitened(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients with noise of variance 1, and the transfer that goes with them."""
        simulated, frequencies = self._simulated, self.harmonics.frequencies
        images, std = simulated.images[rows], simulated.noise_variance**0.5
        if simulated.noise != "white":
            spectrum = imaging.noise_spectrum(simulated.noise, simulated.box)
            images = imaging.filtered(images, spectrum**-0.5)
        power = imaging.noise_power(simulated.noise, simulated.box, frequencies)
        ctf = simulated.ctf.take(rows).evaluate(frequencies, np.zeros_like(frequencies))
        return self.harmonics.expand(images) / std, ctf / (std * np.sqrt(power))


def true_model(views: Views, box: int, variance: float) -> CovarianceModel:
    """The mean and covariances of clean views at a box, under contrasts of that variance."""
    harmonics = disk_harmonics(box)

    def moments_of(rows: np.ndarray) -> Moments:
        no_ctf = np.ones((len(rows), len(harmonics.frequencies)), np.float32)
        return Moments.of(harmonics.blocks, harmonics.expand(views.at(rows, box)), no_ctf)

    moments = reduce(operator.add, map(moments_of, imaging.batches(len(views), box)))
    mean, signal = moments.mean(), moments.covariance(noise_variance=0)
    refinement = Refinement(variance, with_contrast(mean, signal, variance), signal)
    return CovarianceModel(mean, refinement)


def phase_flipped(simulated: Simulated, rows: np.ndarray) -> np.ndarray:
    """The noisy images ``rows``, multiplied by the signs of their CTFs."""
    signs = np.sign(imaging.ctf_grid(simulated.ctf.take(rows), simulated.box))
    return imaging.filtered(simulated.images[rows], signs)


def clean_image_contrast(simulated: Simulated, rows: np.ndarray) -> np.ndarray:
    """The paper's oracle ⟨y, Ax⟩/‖Ax‖², which knows each clean image x but not its shift."""
    scales = []
    for part in imaging.batches(len(rows), simulated.box):
        templates = imaging.observed(simulated.clean(rows[part]), simulated.ctf.take(rows[part]))
        scales.append(imaging.template_scale(simulated.images[rows[part]], templates))
    return np.concatenate(scales)
