"""A steerable space for the particle alone: masked to a disk, and band-limited.

Coefficients are complex64 ``(orders, n, rank)``: angular frequency k, image, radial function. The
real part goes with cos kφ and the imaginary part with sin kφ. So turning an image by θ multiplies
them by exp(ikθ), and mirroring it conjugates them. The functions are held in Fourier space, where
the CTF and the noise are exact however far a defocus spreads the particle.

With x the projection of an image's weighted spectrum, and G the Gram matrix of the functions under
its weights, a template t at a contrast c has the log-likelihood c·⟨x, t⟩ − c²·⟨t, G t⟩/2.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from aspire_ace.core.basis.bessel import BesselTable
from aspire_ace.core.basis.fourier import FourierBand, fourier_band, hat_functions, pixel_radii
from aspire_ace.core.noise.model import radial_samples
from aspire_ace.core.rows import runs

_SCRATCH_POINTS = 1 << 17  # Shifted copies of the spectra are made in runs that fit in the cache.


class Detail(NamedTuple):
    """How much of a particle a space holds. It is counted so that no cost grows with the box.

    :param cycles: The highest frequency, in cycles across the particle's radius.
    :param orders: Angular orders, from 0.
    :param rank: Radial functions of each order.
    """

    cycles: float
    orders: int
    rank: int


class Subspace:
    """Functions Φ_kj(|f|)·{cos, sin} kφ on the points of a band.

    :param profiles: Φ, ``(orders, rank, radii)`` at the band's distinct radii.
    :param high_pass: The lowest ring of an image that is seen.
    :ivar parts: ``(orders, 1)``, the real numbers in a coefficient: 1 for k = 0, and else 2.
    """

    def __init__(self, band: FourierBand, profiles: np.ndarray, high_pass: float) -> None:
        self.band, self.profiles, self.high_pass = band, profiles.astype(np.float32), high_pass
        self.orders, self.rank, _ = profiles.shape
        self.parts = np.where(np.arange(self.orders), 2, 1).astype(np.float32)[:, None]
        radii, self._radius_of, counts = np.unique(
            band.radius, return_inverse=True, return_counts=True
        )
        seen = radii >= high_pass
        self._first_seen = int(counts[~seen].sum())
        self._to_radii = hat_functions(radial_samples(band), radii) * seen
        self._quadrature = self._to_radii * np.where(radii, counts, 0.5).astype(np.float32)
        self._diagonal = self._quadrature @ (self.profiles**2).reshape(-1, len(radii)).T

    def __reduce__(self) -> tuple:
        return Subspace, (self.band, self.profiles, self.high_pass)

    @classmethod
    def of_disk(
        cls, band: FourierBand, radius: float, detail: Detail, high_pass: float
    ) -> Subspace:
        """The Fourier transforms of the harmonics of a disk, with every radial function.

        :param radius: As a share of the box.
        """
        band, orders = _band_for(detail, radius, high_pass, band), detail.orders
        bessel = BesselTable(2 * np.pi * max(radius * band.rings, 1))
        u = 2 * np.pi * radius * np.unique(band.radius)
        zeros = [z for k in range(min(orders, int(bessel.limit))) if len(z := bessel.zeros(k))]
        profiles = np.zeros((len(zeros), len(zeros[0]), len(u)))
        for order, roots in enumerate(zeros):
            # Lommel's integral.
            peaks = np.sqrt(8 * np.pi) * radius * roots * (-1.0) ** np.arange(len(roots))
            gaps = roots[:, None] ** 2 - u**2
            numerators = peaks[:, None] * bessel(order, u) * gaps
            profiles[order, : len(roots)] = numerators / (gaps**2 + 1e-6)
        return cls(band, profiles, high_pass)

    def mixed(self, mixing: np.ndarray) -> Subspace:
        """The space of the combinations in the columns of ``(orders, rank, new rank)``."""
        profiles = mixing.swapaxes(1, 2) @ self.profiles[: len(mixing)]
        return Subspace(self.band, profiles, self.high_pass)

    def project(self, values: np.ndarray) -> np.ndarray:
        """x ``(orders, n, rank)`` of weighted spectra ``(n, points)``, of any band."""
        points = slice(self._first_seen, min(values.shape[1], len(self.band)))
        seen = values[:, points]
        coefs = np.empty((self.orders, len(values), self.rank), np.complex64)
        # The spectrum of an even order is real, and that of an odd order imaginary.
        for parity, functions in enumerate(self._functions):
            part = np.ascontiguousarray(seen.imag if parity else seen.real)
            flat = (part @ functions[points]).view(np.complex64)
            target = coefs[parity::2]
            target[:] = flat.reshape(len(values), len(target), self.rank).swapaxes(0, 1)
        return coefs

    def project_shifted(
        self, values: np.ndarray, factors: np.ndarray, sites: np.ndarray
    ) -> np.ndarray:
        """x ``(orders, n × sites, rank)`` of the spectra, each moved to its ``(n, sites)``.

        :param factors: ``(all sites, points)``, from ``band.shift_factors``.
        """
        points, (n, count) = len(self.band), sites.shape
        coefs = np.empty((self.orders, n * count, self.rank), np.complex64)
        for run in runs(n, _SCRATCH_POINTS // (points * count)):
            moved = factors[sites[run]]
            moved *= values[run, None, :points]
            coefs[:, count * run.start : count * run.stop] = self.project(moved.reshape(-1, points))
        return coefs

    def leading(self, orders: int, rank: int) -> Subspace:
        """The space of the first orders and functions."""
        return Subspace(self.band, self.profiles[:orders, :rank], self.high_pass)

    def blurred(self, detail: Detail, radius: float) -> Subspace:
        """The first orders and functions, cut off at the detail's highest frequency.

        :param radius: Of the particle, as a share of the box.
        """
        band = _band_for(detail, radius, self.high_pass, self.band)
        radii = len(np.unique(band.radius))
        return Subspace(band, self.profiles[: detail.orders, : detail.rank, :radii], self.high_pass)

    def spectra(self, coefs: np.ndarray) -> np.ndarray:
        """``(n, points)``: √2 times the spectra of the images that have these coefficients."""
        n = coefs.shape[1]
        spectra = np.empty((n, len(self.band)), np.complex64)
        for parity, functions in enumerate(self._functions):
            flat = np.ascontiguousarray(coefs[parity::2].swapaxes(0, 1), np.complex64)
            part = flat.view(np.float32).reshape(n, functions.shape[1]) @ functions.T
            (spectra.imag if parity else spectra.real)[:] = part
        return spectra

    def observed(self, spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``WeightedSpectra.values`` of noise-free images, from the results of :meth:`spectra`."""
        values = spectra[:, : len(self.band)] * self.at_points(weights)
        values[:, 0] /= 2  # The origin has no conjugate, and counts half.
        return values

    def outlines(self, coefs: np.ndarray, exponent: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The centres ``(n, 2)`` as (x, y) and the radii of gyration ``(n,)``, in pixels.

        They are those of the images' protein to a power.
        """
        images, size = self.band.images(self.spectra(coefs)), self.band.size
        sign = np.sign(images[:, pixel_radii(size) < 0.2].sum())
        protein = np.maximum(images * sign, 0) ** exponent
        y, x = (np.indices((size, size)) - size // 2) * self.band.box / size
        moments = np.tensordot(protein, np.stack([x, y, x**2 + y**2], axis=-1))
        moments /= protein.sum(axis=(1, 2))[:, None] + 1e-30
        centres = moments[:, :2]
        return centres, np.sqrt(np.maximum(moments[:, 2] - np.sum(centres**2, axis=1), 0))

    def at_radii(self, weights: np.ndarray) -> np.ndarray:
        """Weights ``(..., at least radial samples)`` on the distinct radii, or 0 if not seen."""
        return self._own(weights) @ self._to_radii

    def at_points(self, weights: np.ndarray) -> np.ndarray:
        """The same on the points."""
        return self.at_radii(weights)[..., self._radius_of]

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """G ``(orders, rank, rank)`` for the weights of one image."""
        weighted = self.profiles * (self._own(weights) @ self._quadrature)
        return weighted @ self.profiles.swapaxes(1, 2)

    def gram_diagonal(self, weights: np.ndarray) -> np.ndarray:
        """The diagonal of each G, ``(orders, n, rank)``."""
        diagonal = self._own(weights) @ self._diagonal
        return diagonal.reshape(len(weights), self.orders, self.rank).swapaxes(0, 1)

    def gram_times(self, weights: np.ndarray, coefs: np.ndarray) -> np.ndarray:
        """G·t for each image, where t ``(leading orders, n or 1, rank)`` has these coefficients."""
        profiles, at_radii = self.profiles[: len(coefs)], self._own(weights) @ self._quadrature
        real, imaginary = (
            (np.ascontiguousarray(part) @ profiles * at_radii) @ profiles.swapaxes(1, 2)
            for part in (coefs.real, coefs.imag)
        )
        return real + np.complex64(1j) * imaginary

    def scatter_from(self, other: Subspace, weights: np.ndarray) -> np.ndarray:
        """``(orders, rank, rank)``: the covariance of x, if ``other``'s functions vary by 1."""
        orders = min(self.orders, other.orders)
        radii = min(each.profiles.shape[2] for each in (self, other))
        weighted = self.profiles * (self._own(weights) @ self._quadrature)
        x = np.zeros((self.orders, self.rank, other.rank), np.float32)
        ours, theirs = weighted[:orders, :, :radii], other.profiles[:orders, :, :radii]
        x[:orders] = ours @ theirs.swapaxes(1, 2)
        return x @ x.swapaxes(1, 2)

    def cross_power(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """``(radial samples, n)``: an image's weights times this give ⟨a, G b⟩ of each pair."""
        left, right = (np.ascontiguousarray(coefs.swapaxes(0, 1))[..., None] for coefs in (a, b))
        pairs = left.view(np.float32) @ right.view(np.float32).swapaxes(2, 3)
        return self._products @ pairs.reshape(len(pairs), -1).T

    def _own(self, weights: np.ndarray) -> np.ndarray:
        return weights[..., : len(self._quadrature)]

    @cached_property
    def _products(self) -> np.ndarray:
        """``(radial samples, orders × rank × rank)``: an image's weights times this give its G."""
        products = self.profiles[:, :, None] * self.profiles[:, None]
        return self._quadrature @ products.reshape(-1, products.shape[-1]).T

    @cached_property
    def _functions(self) -> list[np.ndarray]:
        """``(points, functions)`` of the even orders and of the odd."""
        phase = np.outer(np.arctan2(self.band.ky, self.band.kx), np.arange(self.orders))
        waves = (np.exp(1j * phase) * np.sqrt(self.parts.T)).astype(np.complex64)
        radial = np.ascontiguousarray(self.profiles.transpose(2, 0, 1))[self._radius_of]
        halves = (radial[:, parity::2] * waves[:, parity::2, None] for parity in (0, 1))
        return [half.view(np.float32).reshape(len(self.band), -1) for half in halves]


def _band_for(detail: Detail, radius: float, high_pass: float, whole: FourierBand) -> FourierBand:
    rings = max(np.ceil(detail.cycles / radius), 2 * high_pass)
    return fourier_band(whole.box, min(rings, whole.rings))
