"""A small steerable space for the particle alone: masked, band-limited, and fitted to the data.

Coefficients are float32 ``(..., orders, 2, rank)``: angular frequency k, its cosine and sine part,
and a radial function. The sine part of k = 0 is zero. The space lives in Fourier space, where the
CTF and the noise are exact however far a defocus spreads the particle.

An image enters as z = transfer · whitened spectrum. For a template m, the log-likelihood of a scale
c is then c·⟨x, m⟩ − c²·⟨m, G m⟩/2, with x the projection of z and G the image's Gram matrix.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.basis.bessel import BesselTable
from aspire_ace.core.basis.fourier import FourierBand, fourier_band, hat_functions
from aspire_ace.core.covariance.moments import shrink
from aspire_ace.core.noise.model import WhitenedSpectra, radial_samples
from aspire_ace.core.rows import Rows, runs

FOLDS = 8

_UNSEEN = 6e-3  # Of a block's best-passed function: weaker directions are left out.
_LEAST_VARIANCE = 0.01  # Too weak for a covariance to show, but a class average can learn it.


@dataclass(frozen=True)
class Weighted(Rows):
    """Images ready to be compared with templates.

    :param values: z, ``(n, points)``, times √2 as each point stands for its conjugate too.
    :param weights: ``(n, radial samples)``, the mean square of the whitened transfer.
    :param lot: ``(n,)``, a number in [0, 1) that is as good as random.
    """

    values: np.ndarray
    weights: np.ndarray
    lot: np.ndarray

    @property
    def fold(self) -> np.ndarray:
        """``(n,)``, which of :data:`FOLDS` parts of the data each image belongs to."""
        return (FOLDS * self.lot).astype(int) % FOLDS

    def at_most(self, limit: int) -> Weighted:
        """About this many of the images, if there are more. Others' presence hardly sways it."""
        return self if len(self) <= limit else self[FOLDS * self.lot % 1 < limit / len(self)]

    @classmethod
    def of(cls, whitened: WhitenedSpectra, band: FourierBand) -> Weighted:
        """The part of a batch within a band."""
        values = whitened.values[:, : len(band)]
        # A lot read off the image itself is the same in any order, scale and sign of the data.
        # Two points at one radius keep their ratio under any whitening.
        point = np.searchsorted(band.radius, 4.1)
        ratio = np.arctan2(values[:, point].real, values[:, point + 1].real) / np.pi
        return cls(
            values * (whitened.transfer[:, : len(band)] * np.float32(np.sqrt(2))),
            whitened.ring_power[:, : len(radial_samples(band))],
            4 * ratio.astype(float) % 1,
        )


class Subspace:
    """Functions Φ_kj(|f|)·{cos, sin} kφ on the trusted points of a band.

    :param profiles: Φ, ``(orders, rank, points)``.
    :param trusted: ``(points,)``, 1 or 0.
    """

    def __init__(self, band: FourierBand, profiles: np.ndarray, trusted: np.ndarray) -> None:
        self.band, self.profiles, self.trusted = band, profiles.astype(np.float32), trusted
        self.orders, self.rank, points = profiles.shape
        #: ``(orders, 1)``: how many parts each order has.
        self.parts = np.where(np.arange(self.orders), 2, 1).astype(np.float32)[:, None]
        phase = np.outer(np.arange(self.orders), np.arctan2(band.ky, band.kx))
        waves = np.stack([np.cos(phase), np.sin(phase)], axis=1) * np.sqrt(self.parts)[..., None]
        functions = (waves * trusted).astype(np.float32)[:, :, None] * self.profiles[:, None]
        # The spectrum of an even order is real, and that of an odd order imaginary.
        self._functions = [functions[parity::2].reshape(-1, points) for parity in (0, 1)]
        #: ``(radial samples, points)``: takes weights to the trusted points.
        self.to_points = hat_functions(radial_samples(band), band.radius) * trusted
        products = self.profiles[:, :, None] * self.profiles[:, None]
        self._grams = self.to_points @ products.reshape(-1, points).T

    def __reduce__(self) -> tuple:
        return Subspace, (self.band, self.profiles, self.trusted)

    @classmethod
    def of_disk(
        cls, band: FourierBand, radius: float, rings: float, orders: int, high_pass: float
    ) -> Subspace:
        """The Fourier transforms of the harmonics of a disk.

        :param radius: As a share of the box.
        :param rings: Where to end the band, if it reaches further.
        :param high_pass: The lowest ring to trust. Ring 0, the image's offset, never is.
        """
        band = fourier_band(band.box, min(rings, band.rings))
        bessel = BesselTable(2 * np.pi * max(radius * band.rings, 1))
        u = 2 * np.pi * radius * band.radius
        zeros = [z for k in range(min(orders, int(bessel.limit))) if len(z := bessel.zeros(k))]
        profiles = np.zeros((len(zeros), len(zeros[0]), len(band)))
        for order, roots in enumerate(zeros):
            # Lommel's integral.
            peaks = np.sqrt(8 * np.pi) * radius * roots * (-1.0) ** np.arange(len(roots))
            gaps = roots[:, None] ** 2 - u**2
            profiles[order, : len(roots)] = (
                peaks[:, None] * bessel(order, u) * gaps / (gaps**2 + 1e-6)
            )
        trusted = (band.radius >= max(high_pass, 0.5)).astype(np.float32)
        return cls(band, profiles, trusted)

    def within(self, points: np.ndarray) -> Subspace:
        """The same functions, seen only at some of the points."""
        return Subspace(self.band, self.profiles, self.trusted * points)

    def project(self, values: np.ndarray) -> np.ndarray:
        """x ``(..., orders, 2, rank)`` from z ``(..., at least points)``."""
        flat = values.reshape(-1, values.shape[-1])[:, : len(self.band)]
        coefs = np.empty((len(flat), self.orders, 2, self.rank), np.float32)
        for parity, part in enumerate((flat.real, flat.imag)):
            target = coefs[:, parity::2]
            target[:] = (np.ascontiguousarray(part) @ self._functions[parity].T).reshape(
                target.shape
            )
        return coefs.reshape(*values.shape[:-1], *coefs.shape[1:])

    def spectra(self, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The real and imaginary parts, each ``(n, points)``, of the adjoint of `project`."""
        real, imaginary = (
            coefs[:, p::2].reshape(len(coefs), -1) @ self._functions[p] for p in (0, 1)
        )
        return real, imaginary

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """G ``(..., orders, rank, rank)`` from weights ``(..., at least radial samples)``."""
        grams = weights[..., : len(self._grams)] @ self._grams
        return grams.reshape(*weights.shape[:-1], self.orders, self.rank, self.rank)

    def carry(self, coefs: np.ndarray, onto: Subspace, weights: np.ndarray) -> np.ndarray:
        """The nearest coefficients ``(n, ...)`` in a space that is orthonormal under `weights`."""
        orders, points = min(self.orders, onto.orders), min(len(self.band), len(onto.band))
        at_points = (weights[: len(onto.to_points)] @ onto.to_points)[:points]
        ours = self.profiles[:orders, :, :points] * at_points
        carried = np.zeros((len(coefs), onto.orders, 2, onto.rank), np.float32)
        carried[:, :orders] = coefs[:, :orders] @ (
            ours @ onto.profiles[:orders, :, :points].swapaxes(1, 2)
        )
        return carried


@dataclass(frozen=True)
class Principal:
    """The principal components of the signal, in a space where the mean Gram matrix is 1.

    :param mean: ``(orders, 2, rank)``.
    :param variance: ``(orders, rank)``, about the mean and with contrast in it.
    """

    space: Subspace
    mean: np.ndarray
    variance: np.ndarray

    @property
    def energy(self) -> float:
        """The signal's sum of squares over the noise's variance, in a typical image."""
        return float(np.sum(self.variance * self.space.parts) + np.sum(self.mean**2))

    def view_variance(self, contrast_variance: float) -> np.ndarray:
        """``(orders, rank)``: the part of the variance that is left once contrast is taken out."""
        left = self.variance - contrast_variance * np.sum(self.mean**2, axis=1)
        return (np.maximum(left, 0.02 * self.variance) / (1 + contrast_variance)).astype(np.float32)

    def draws(self, count: int, weights: np.ndarray, seed: int) -> np.ndarray:
        """``(count, orders, 2, rank)``: standard normal coefficients, the same for each seed.

        They project fixed noise. So the images that they stand for do not jump when eigenvectors
        swap or change sign, and they change sign with the data.

        :param weights: The mean of those of the images.
        """
        space = self.space
        noise = np.random.default_rng(seed).standard_normal((len(space.band), 64, 2)) @ [1, 1j]
        sign = np.sign(space.spectra(self.mean[None])[0][0] @ space.band.radius.clip(1) ** -2) or 1
        at_points = weights[: len(space.to_points)] @ space.to_points
        return space.project(sign * noise.T[:count] * np.sqrt(at_points))

    @classmethod
    def of(cls, disk: Subspace, images: Weighted, rank: int) -> Principal:
        """The leading `rank` components of each order of a disk's space."""
        n = len(images)
        gram = disk.gram(images.weights.mean(axis=0)).astype(float)
        values, vectors = np.linalg.eigh(gram)
        seen = values > _UNSEEN * np.diagonal(gram, 0, 1, 2).max(axis=1, keepdims=True)
        whitening = vectors * np.where(seen, np.maximum(values, 1e-30) ** -0.5, 0)[:, None]

        x = disk.project(images.values)
        # Each image sees the mean through its own transfer.
        disk_mean = whitening[0] @ whitening[0].T @ x[:, 0, 0].mean(axis=0)
        for run in runs(n, 256):
            x[run, 0, 0] -= disk.gram(images.weights[run])[:, 0] @ disk_mean
        x = x.swapaxes(0, 1).reshape(disk.orders, 2 * n, disk.rank)
        samples = n * disk.parts
        scatter = whitening.swapaxes(1, 2) @ (x.swapaxes(1, 2) @ x) @ whitening / samples[..., None]
        values, vectors = np.linalg.eigh(scatter)
        values, vectors = values[:, ::-1][:, :rank], vectors[:, :, ::-1][:, :, :rank]
        aspects = np.maximum(seen.sum(axis=1), 1) / samples[:, 0]
        variance = np.stack([shrink(*pair) for pair in zip(values, aspects, strict=True)])

        mixing = (whitening @ vectors).swapaxes(1, 2)
        space = Subspace(disk.band, mixing @ disk.profiles, disk.trusted)

        mean = np.zeros((space.orders, 2, space.rank), np.float32)
        mean[0, 0] = space.project(images.values.mean(axis=0))[0, 0]
        # Images with a stronger transfer weigh more than their share in the scatter.
        grams = (space.gram(images.weights[run]) for run in runs(n, 256))
        overweight = sum(np.einsum("nkij,nkij->ki", g, g) for g in grams) / n
        variance = (variance + _LEAST_VARIANCE) / np.maximum(overweight, 1)
        return cls(space, mean, variance.astype(np.float32))
