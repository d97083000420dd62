"""Mean and covariance of clean images from sums that merge, in a basis where CTFs are diagonal.

With y = h·x + noise for each coefficient, the least-squares problems of covariance Wiener
filtering (Bhamre, Zhang and Singer, 2016) separate entry by entry::

    μ = Σ h·y / Σ h²        Σ = (Σ z·zᵀ − σ² diag Σ h²) / Σ h²·h²ᵀ,    z = h·(y − h·μ)
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.basis.harmonics import Block

SHRINKERS = ("frobenius_norm", "operator_norm", "soft_threshold")

# A coefficient that the CTFs pass this much less than the best one is not seen at all.
_UNSEEN_POWER = 1e-12


@dataclass(frozen=True)
class Moments:
    """Sums over images, in float64. ``a + b`` is the moments of both sets of images.

    Lists have one entry a block. Cosine and sine parts are averaged, which makes the covariance
    that of all rotations and reflections of the images.
    """

    n: int
    first: np.ndarray  # Σ h·y of the block k = 0.
    cross: np.ndarray  # Σ (h·y)(h²)ᵀ of the block k = 0, to take the mean out later.
    power: list[np.ndarray]  # Σ h².
    second: list[np.ndarray]  # Σ (h·y)(h·y)ᵀ.
    fourth: list[np.ndarray]  # Σ h²·h²ᵀ.

    @classmethod
    def of(cls, blocks: list[Block], coefs: np.ndarray, transfer: np.ndarray) -> Moments:
        """The moments of one batch.

        :param blocks: The leading blocks of the basis, or all of them.
        :param coefs: ``(n, count)``.
        :param transfer: h, ``(n, radial functions)``.
        """
        power, second, fourth = [], [], []
        for block in blocks:
            # Taking the mean out of the block k = 0 cancels digits.
            h = transfer[:, block.radial].astype(coefs.dtype if block.order else float, copy=False)
            z = (block.of(coefs) * h[:, None]).swapaxes(0, 1)
            squared = h * h
            if block.order == 0:
                first, cross = z[0].sum(axis=0), z[0].T @ squared
            power.append(squared.sum(axis=0, dtype=float))
            second.append(np.mean([part.T @ part for part in z], axis=0, dtype=float))
            fourth.append((squared.T @ squared).astype(float))
        return cls(len(coefs), first, cross, power, second, fourth)

    @classmethod
    def zero(cls, blocks: list[Block]) -> Moments:
        """The moments of no images."""
        last = blocks[-1]
        return cls.of(blocks, np.zeros((0, last.coefs.stop)), np.zeros((0, last.radial.stop)))

    def __add__(self, other: Moments) -> Moments:
        power = list(map(np.add, self.power, other.power))
        second = list(map(np.add, self.second, other.second))
        fourth = list(map(np.add, self.fourth, other.fourth))
        first, cross = self.first + other.first, self.cross + other.cross
        return Moments(self.n + other.n, first, cross, power, second, fourth)

    def mean(self) -> np.ndarray:
        """The block k = 0 of the mean. Its other blocks are zero."""
        return self.first * self._inverse_power(0)

    def covariance(
        self,
        noise_variance: float = 1.0,
        shrinker: str | None = "frobenius_norm",
        mean: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        """The covariance of the clean images, contrast included: one matrix a block.

        The blocks are symmetric, and may have negative eigenvalues.

        :param shrinker: One of :data:`SHRINKERS`, or None to subtract the noise and no more.
        :param mean: The block k = 0 of a mean to use in place of :meth:`mean`.
        """
        mean = self.mean() if mean is None else mean
        blocks = []
        for order, (second, fourth) in enumerate(zip(self.second, self.fourth, strict=True)):
            if order == 0:
                cross = self.cross * mean
                second = second - cross - cross.T + fourth * np.outer(mean, mean)
            root = np.sqrt(self._inverse_power(order))
            whitening = np.outer(root, root)
            if shrinker is None or noise_variance == 0:
                signal = second * whitening - noise_variance * np.eye(len(second))
            else:
                values, vectors = np.linalg.eigh(second * whitening / noise_variance)
                aspect = len(second) / (self.n * (2 if order else 1))
                signal = noise_variance * (vectors * shrink(values, aspect, shrinker)) @ vectors.T
            weight = whitening * fourth
            blocks.append(np.divide(signal, weight, out=np.zeros_like(signal), where=weight > 0))
        return blocks

    def _inverse_power(self, order: int) -> np.ndarray:
        power = self.power[order]
        seen = power > _UNSEEN_POWER * self.power[0].max()
        return np.divide(1, power, out=np.zeros_like(power), where=seen)


def shrink(values: np.ndarray, aspect: float, shrinker: str = "frobenius_norm") -> np.ndarray:
    """Eigenvalues of the signal, from those of a sample covariance with noise of variance 1.

    The rules of the spiked model (Donoho, Gavish and Johnstone, 2018), under ASPIRE's names.

    :param aspect: Dimensions over samples.
    """
    edge = (1 + np.sqrt(aspect)) ** 2
    if shrinker == "soft_threshold":
        return np.maximum(values - edge, 0)
    half = (np.maximum(values, edge) - 1 - aspect) / 2
    spike = half + np.sqrt(np.maximum(half**2 - aspect, 0))
    if shrinker == "frobenius_norm":
        spike = (spike**2 - aspect) / (spike + aspect)
    return np.where(values > edge, spike, 0)
