"""The Gaussian model of the clean images, and the paper's estimates and restorations under it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.basis.harmonics import DiskHarmonics
from aspire_ace.core.covariance.expansion import Expansion
from aspire_ace.core.covariance.moments import Moments
from aspire_ace.core.covariance.refinement import psd_factor
from aspire_ace.core.covariance.wiener import CONTRAST_FLOOR, pixel_sum_error, wiener
from aspire_ace.core.noise.model import WhitenedSpectra

_FLOAT32_RANK = 1e-6  # Directions weaker than this share of a block's strongest are rounding.


@dataclass(frozen=True)
class CleanModel:
    """Mean and covariances in the coefficients of an :class:`Expansion`, for noise of variance 1.

    :param mean: The block k = 0.
    :param factors: For each block, F ``(size, rank)`` with F·Fᵀ the covariance of c·x.
    :param signal_factors: The same for x.
    :param pedestal: The block k = 0 of what the mean lacks where ring 0 was dropped.
    """

    expansion: Expansion
    mean: np.ndarray
    factors: list[np.ndarray]
    signal_factors: list[np.ndarray]
    pedestal: np.ndarray

    @classmethod
    def of(
        cls,
        expansion: Expansion,
        moments: Moments,
        covariance: list[np.ndarray],
        signal_covariance: list[np.ndarray],
        lacks_ring_zero: bool,
    ) -> CleanModel:
        def factors(blocks: list[np.ndarray]) -> list[np.ndarray]:
            return [psd_factor(block, _FLOAT32_RANK) for block in blocks]

        mean = moments.mean()
        pedestal = _pedestal(expansion.harmonics, moments) if lacks_ring_zero else 0 * mean
        return cls(expansion, mean, factors(covariance), factors(signal_covariance), pedestal)

    def pixel_sums(self, whitened: WhitenedSpectra) -> tuple[np.ndarray, np.ndarray]:
        """The pixel sum of each image's Wiener estimate, and its standard error: two ``(n,)``."""
        coefs, transfer = (a.astype(float) for a in self.expansion.expand_radial(whitened))
        ones = self.expansion.harmonics.pixel_sums
        estimate = wiener(coefs[:, None], transfer, self.factors[0], self.mean)[:, 0]
        return estimate @ ones, pixel_sum_error(transfer, self.factors[0], ones)

    def restore(
        self, whitened: WhitenedSpectra, contrast: np.ndarray, restoration: str
    ) -> np.ndarray:
        """Coefficients ``(n, count)`` of the clean images, with the contrast ``(n,)`` taken out.

        ``"normalize"`` divides the Wiener estimate of c·x by the contrast. Any other puts the
        contrast into the transfer and estimates x, so an empty pick comes out as the mean.
        """
        coefs, transfer = self.expansion.expand(whitened)
        scale = contrast.astype(np.float32)[:, None]
        if restoration == "normalize":
            factors = self.factors
        else:
            factors, transfer = self.signal_factors, transfer * np.maximum(scale, 0)
        restored = np.zeros_like(coefs)
        for block, factor in zip(self.expansion.harmonics.blocks, factors, strict=True):
            if block.order == 0 or factor.size:
                mean = None if block.order else self.mean.astype(np.float32)
                h = transfer[:, block.radial]
                estimate = wiener(block.of(coefs), h, factor.astype(np.float32), mean)
                restored[:, block.coefs] = estimate.reshape(len(coefs), -1)
        if restoration == "normalize":
            restored /= np.maximum(scale, CONTRAST_FLOOR)
        restored[:, : len(self.pedestal)] += self.pedestal
        return restored

    def mean_image(self) -> np.ndarray:
        """``(size, size)`` on the working grid."""
        harmonics = self.expansion.harmonics
        coefs = np.pad(self.mean + self.pedestal, (0, harmonics.count - len(self.mean)))
        return harmonics.synthesize(coefs[None])[0]

    def eigenimages(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The leading eigenimages of x on the working grid, and their shares of its variance.

        Of each cosine and sine pair, which differ by a rotation, only the cosine is given.
        """
        harmonics = self.expansion.harmonics
        pairs = zip(harmonics.blocks, self.signal_factors, strict=True)
        modes = [(block, column) for block, factor in pairs for column in factor.T]
        variances = np.array([block.parts * column @ column for block, column in modes])
        leading = np.argsort(-variances)[:count]
        coefs = np.zeros((len(leading), harmonics.count))
        for row, index in zip(coefs, leading, strict=True):
            block, column = modes[index]
            row[block.coefs][: block.size] = column / np.linalg.norm(column)
        return harmonics.synthesize(coefs), variances[leading] / max(variances.sum(), 1e-30)


def _pedestal(harmonics: DiskHarmonics, moments: Moments) -> np.ndarray:
    """The lost constant, as CTF correction bent it, of the size that flattens the mean's rim."""
    power = moments.power[0]
    shape = harmonics.pixel_sums * np.sqrt(power[0] / np.maximum(power, power[0] + 1e-30))
    rim = harmonics.radial_functions(0, harmonics.radius * np.linspace(0.8, 1, 16))
    on_rim = shape @ rim
    return -shape * (moments.mean() @ rim @ on_rim) / (on_rim @ on_rim + 1e-30)
