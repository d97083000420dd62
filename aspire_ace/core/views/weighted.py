"""Whitened images in the form in which they are compared with templates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.noise.model import WhitenedSpectra, radial_samples
from aspire_ace.core.rows import Rows

#: Cross-validation: an image meets only templates that were made from the other folds.
FOLDS = 8


@dataclass(frozen=True)
class WeightedSpectra(Rows):
    """The sufficient statistics of y = c·H·x + noise, for any x.

    :param values: ``(n, points)``: H·y, times √2 as each point stands for its conjugate too.
        The origin has none, and counts half.
    :param weights: ``(n, radial samples)``: the mean of H² on each.
    :param hashes: ``(n,)``, uniform on [0, 1) and read off the image itself. So an image keeps its
        fold in any order, scale and sign of the data, and whenever it is read again.
    :param uniforms: ``(n,)``, a second such number, by which its shift is drawn.
    """

    values: np.ndarray
    weights: np.ndarray
    hashes: np.ndarray
    uniforms: np.ndarray

    @classmethod
    def of(cls, whitened: WhitenedSpectra, band: FourierBand) -> WeightedSpectra:
        """The part of a batch within a band."""
        values = whitened.values[:, : len(band)]
        # Two points at one radius keep their ratio under any whitening. This radius has four.
        points = values[:, np.searchsorted(band.radius, 4.1) + np.arange(4)].real.astype(float)
        first, second = np.arctan2(points[:, 0::2], points[:, 1::2]).T / np.pi
        conjugates = np.sqrt(np.where(band.radius, 2, 0.5), dtype=np.float32)
        return cls(
            values * (whitened.transfer[:, : len(band)] * conjugates),
            whitened.ring_power[:, : len(radial_samples(band))],
            4 * first % 1,
            second % 1,
        )

    @property
    def fold(self) -> np.ndarray:
        """``(n,)``, from 0 to ``FOLDS − 1``."""
        return (FOLDS * self.hashes).astype(int) % FOLDS

    def rows_by_fold(self) -> list[np.ndarray]:
        fold = self.fold
        return [np.flatnonzero(fold == number) for number in range(FOLDS)]

    def sample(self, count: int) -> np.ndarray:
        """About this many random rows, or all. Other images' presence hardly sways the choice."""
        return np.flatnonzero(FOLDS * self.hashes % 1 < count / len(self))

    def moved(self, shifts: np.ndarray, band: FourierBand) -> WeightedSpectra:
        """The images moved by ``(n, 2)`` pixels."""
        if not shifts.any():
            return self
        return replace(self, values=self.values * band.shift_factors(shifts))
