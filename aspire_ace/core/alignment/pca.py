"""Steerable principal components: the few radial functions of each order that hold the signal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.covariance.moments import shrink
from aspire_ace.core.rows import Mapper, tasks_of

# A function is left out if the CTFs pass less than this share of it, against the best of its order.
_UNSEEN = 2e-3


@dataclass(frozen=True)
class SteerablePCA:
    """A space in which the mean Gram matrix is 1, with the strongest functions first.

    :param mean: ``(orders, 1, rank)``, which is zero past k = 0.
    :param variance: ``(orders, 1, rank)``, of the signal in each real part, contrast included.
    :param weights: ``(radial samples,)``, the mean of the images'.
    """

    space: Subspace
    mean: np.ndarray
    variance: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(
        cls,
        disk: Subspace,
        images: WeightedSpectra,
        shifts: np.ndarray | None = None,
        mapper: Mapper = map,
    ) -> SteerablePCA:
        """From images that are centred, or that these shifts ``(n, 2)`` centre."""

        def projected(rows: slice) -> np.ndarray:
            if shifts is None:
                return disk.project(images.values[rows])
            return disk.project(images[rows].moved(shifts[rows], disk.band).values)

        parts = list(mapper(projected, tasks_of(len(images))))
        weights, radial = images.weights.mean(axis=0), np.concatenate([x[0].real for x in parts])
        whitening, average = _whitening(disk, weights), radial.mean(axis=0, dtype=float)
        # Each image sees the mean through its own CTF.
        disk_mean = (whitening[0] @ whitening[0].T @ average).astype(np.complex64)
        radial -= disk.gram_times(images.weights, disk_mean[None, None])[0].real
        scatter = np.sum(list(mapper(outer_products, parts)), axis=0)
        scatter[0] = radial.T @ radial
        samples = len(images) * disk.parts
        mixing, values = _components(whitening, scatter / samples[..., None])
        aspects = np.maximum(whitening.any(axis=1).sum(axis=1), 1) / samples[:, 0]
        variance = np.stack([shrink(*pair) for pair in zip(values, aspects, strict=True)])
        return cls._sorted(disk, mixing, average, variance, weights)

    @classmethod
    def of_templates(
        cls, disk: Subspace, weights: np.ndarray, spectra: np.ndarray, scatter: np.ndarray
    ) -> SteerablePCA:
        """From equally likely templates ``(count, points)``, as from ``Subspace.spectra``.

        :param scatter: ``(orders, rank, rank)``, the covariance of x about them, beyond the noise.
        """
        x = disk.project(disk.observed(spectra, weights))
        average = x[0].real.mean(axis=0, dtype=float)
        x[0] -= average.astype(np.float32)
        scatter = scatter + outer_products(x) / (len(spectra) * disk.parts[..., None])
        mixing, variance = _components(_whitening(disk, weights), scatter)
        return cls._sorted(disk, mixing, average, np.maximum(variance, 0), weights)

    @classmethod
    def _sorted(
        cls,
        disk: Subspace,
        mixing: np.ndarray,
        average: np.ndarray,
        variance: np.ndarray,
        weights: np.ndarray,
    ) -> SteerablePCA:
        """The mean needs few functions if those that hold it come first."""
        mean = np.zeros((disk.orders, 1, disk.rank), np.complex64)
        radial = average @ mixing[0]
        order = np.argsort(-variance[0] - radial**2, kind="stable")
        mixing[0], mean[0, 0], variance[0] = mixing[0][:, order], radial[order], variance[0, order]
        return cls(disk.mixed(mixing), mean, variance[:, None].astype(np.float32), weights)

    @property
    def energy(self) -> float:
        """The sum of squares of a typical image's signal past k = 0, over the noise's variance."""
        return float(2 * self.variance[1:].sum())

    def rings_holding(self, share: float) -> float:
        """The radius within which lies this share of the ``energy``."""
        space = self.space
        radii, counts = np.unique(space.band.radius, return_counts=True)
        of_radii = np.sum(self.variance[1:] @ space.profiles[1:] ** 2, axis=(0, 1))
        within = np.cumsum(of_radii * counts * space.at_radii(self.weights))
        return float(radii[np.searchsorted(within, share * within[-1])])

    @property
    def sign(self) -> int:
        """+1 if the mean image is white, and −1 if it is dark."""
        mass = self.space.spectra(self.mean)[0].real @ self.space.band.radius.clip(1) ** -2
        return -1 if mass < 0 else 1

    def leading(self, detail: Detail) -> SteerablePCA:
        """The same with no more than these orders and functions."""
        kept = np.s_[: detail.orders, :, : detail.rank]
        space = self.space.leading(detail.orders, detail.rank)
        return SteerablePCA(space, self.mean[kept], self.variance[kept], self.weights)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """``(orders, count, rank)``: normal coefficients of mean 0, with the signal's variance.

        They are projections of random spectra. So the images that they stand for do not jump when
        eigenvectors swap or change sign, and they change sign with the data.
        """
        space = self.space
        noise = rng.standard_normal((count, 2 * len(space.band)), np.float32).view(np.complex64)
        standard = space.project(noise * np.sqrt(space.at_points(self.weights)))
        return standard * np.sqrt(self.variance) * self.sign

    def nearest(self, spectra: np.ndarray) -> np.ndarray:
        """The coefficients of the results of any space's ``spectra``, as near as this one comes."""
        points = len(self.space.band)
        spectra = np.pad(spectra[:, :points], ((0, 0), (0, max(points - spectra.shape[1], 0))))
        return self.space.project(self.space.observed(spectra, self.weights))


def outer_products(x: np.ndarray) -> np.ndarray:
    """``(orders, rank, rank)``: the sum of the outer products of ``(orders, n, rank)``."""
    parts = np.concatenate([x.real, x.imag], axis=1)
    return parts.swapaxes(1, 2) @ parts


def _whitening(disk: Subspace, weights: np.ndarray) -> np.ndarray:
    """``(orders, rank, rank)``, whose columns mix the disk's functions so that G is 1, or are 0."""
    gram = disk.gram(weights).astype(float)
    values, vectors = np.linalg.eigh(gram)
    seen = values > _UNSEEN * np.diagonal(gram, 0, 1, 2).max(axis=1, keepdims=True)
    return vectors * np.where(seen, np.maximum(values, 1e-30) ** -0.5, 0)[:, None]


def _components(whitening: np.ndarray, scatter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mixing that makes a scatter matrix diagonal too, and that diagonal, largest first."""
    values, vectors = np.linalg.eigh(whitening.swapaxes(1, 2) @ scatter @ whitening)
    return (whitening @ vectors)[:, :, ::-1], values[:, ::-1]
