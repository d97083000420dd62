"""Whitened images in the form in which they are compared with templates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.noise.model import WhitenedSpectra, radial_samples
from aspire_ace.core.rows import Rows

#: The images fall into so many folds. Each is compared only with classes made from the other folds.
FOLDS = 4


@dataclass(frozen=True)
class WeightedSpectra(Rows):
    """The sufficient statistics of y = c·H·x + noise, for any x.

    :param values: ``(n, points)``: H·y, times √2 as each point stands for its conjugate too.
        The origin has none, and counts half.
    :param weights: ``(n, radial samples)``: the mean of H² on each.
    :param hashes: ``(n,)``, uniform on [0, 1) and read off the image itself. So an image keeps its
        fold in any order, scale and sign of the data, and whenever it is read again.
    """

    values: np.ndarray
    weights: np.ndarray
    hashes: np.ndarray

    @classmethod
    def of(cls, whitened: WhitenedSpectra, band: FourierBand) -> WeightedSpectra:
        """The part of a batch within a band."""
        values = whitened.values[:, : len(band)]
        # Two points at one radius keep their ratio under any whitening.
        first, second = values[:, np.searchsorted(band.radius, 4.1) + np.arange(2)].real.T
        conjugates = np.sqrt(np.where(band.radius, 2, 0.5), dtype=np.float32)
        return cls(
            values * (whitened.transfer[:, : len(band)] * conjugates),
            whitened.ring_power[:, : len(radial_samples(band))],
            4 * np.arctan2(first, second, dtype=float) / np.pi % 1,
        )

    @property
    def folds(self) -> np.ndarray:
        """``(n,)``, the fold of each image."""
        return (FOLDS * self.hashes).astype(int) % FOLDS

    def shuffled(self) -> np.ndarray:
        """The rows in a random order that mixes the folds."""
        return np.argsort(FOLDS * self.hashes % 1)

    def sample(self, count: float) -> np.ndarray:
        """About this many random rows, or all. Other images' presence hardly sways the choice."""
        return np.flatnonzero(FOLDS * self.hashes % 1 < count / max(len(self), 1))

    def within(self, band: FourierBand) -> WeightedSpectra:
        """The images without the points beyond a band."""
        return replace(self, values=self.values[:, : len(band)])

    def moved(self, shifts: np.ndarray, band: FourierBand) -> WeightedSpectra:
        """The images moved by ``(n, 2)`` pixels, within a band."""
        return replace(self, values=self.values[:, : len(band)] * band.shift_factors(shifts))
