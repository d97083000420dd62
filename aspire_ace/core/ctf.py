"""The contrast transfer function, in RELION's convention: positive at low frequency."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike


def electron_wavelength(voltage: np.ndarray) -> np.ndarray:
    """Relativistic wavelength in Å at a voltage in kV."""
    volts = 1e3 * voltage
    return 12.2643247 / np.sqrt(volts * (1 + 0.978466e-6 * volts))


@dataclass(frozen=True)
class Ctf:
    """One CTF an image, as a :class:`~aspire_ace.core.dataset.Transfer`. Arrays are ``(n,)``.

    With k in 1/Å and θ from +x towards +y::

        Δf  = (U + V)/2 + (U − V)/2 · cos 2(θ − angle)
        CTF = scale · exp(−B k²/4) · sin(π λ Δf k² − (π/2) Cs λ³ k⁴ + phase_shift + asin Q)

    :param pixel_size: Å.
    :param defocus_u: U in Å, underfocus positive. Likewise ``defocus_v``.
    :param defocus_angle: Radians. Likewise ``phase_shift``.
    :param voltage: kV.
    :param spherical_aberration: Cs in mm.
    :param amplitude_contrast: Q, a fraction.
    :param b_factor: B in Å².
    :param premultiplied: Whether the image was multiplied by its CTF, and so carries CTF².
    :param phase_flipped: Whether the image was multiplied by the sign of its CTF.
    """

    pixel_size: np.ndarray
    defocus_u: np.ndarray
    defocus_v: np.ndarray
    defocus_angle: np.ndarray
    voltage: np.ndarray
    spherical_aberration: np.ndarray
    amplitude_contrast: np.ndarray
    phase_shift: np.ndarray
    b_factor: np.ndarray
    scale: np.ndarray
    premultiplied: np.ndarray
    phase_flipped: np.ndarray

    @classmethod
    def of(
        cls,
        *,
        pixel_size: ArrayLike,
        defocus_u: ArrayLike,
        voltage: ArrayLike,
        spherical_aberration: ArrayLike,
        amplitude_contrast: ArrayLike,
        defocus_v: ArrayLike | None = None,
        defocus_angle: ArrayLike = 0.0,
        phase_shift: ArrayLike = 0.0,
        b_factor: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        premultiplied: ArrayLike = False,
        phase_flipped: ArrayLike = False,
    ) -> Ctf:
        """CTFs from scalars and arrays, broadcast together. A scalar takes no memory an image."""
        defocus = defocus_u, defocus_u if defocus_v is None else defocus_v, defocus_angle
        optics = voltage, spherical_aberration, amplitude_contrast, phase_shift
        numbers = pixel_size, *defocus, *optics, b_factor, scale
        columns = [np.atleast_1d(np.asarray(value, float)) for value in numbers]
        columns += [np.asarray(value, bool) for value in (premultiplied, phase_flipped)]
        return cls(*np.broadcast_arrays(*columns))

    def __len__(self) -> int:
        return len(self.defocus_u)

    @property
    def defocus(self) -> np.ndarray:
        """Mean defocus in Å, ``(n,)``."""
        return (self.defocus_u + self.defocus_v) / 2

    @property
    def signal_scale(self) -> np.ndarray:
        """``(n,)``, by which ``scale`` multiplies the signal: twice over if premultiplied."""
        return np.where(self.premultiplied, self.scale**2, self.scale)

    def take(self, rows: np.ndarray) -> Ctf:
        return replace(self, **{name: column[rows] for name, column in vars(self).items()})

    def evaluate(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        values = self.microscope(fx, fy)
        values[self.premultiplied] **= 2
        values[self.phase_flipped] = np.abs(values[self.phase_flipped])
        return values

    def premultiplier(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray | None:
        if not self.premultiplied.any():
            return None
        return np.where(self.premultiplied[:, None], self.microscope(fx, fy), np.float32(1))

    def microscope(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        """The formula alone, float32 ``(n, points)``, at frequencies in cycles a pixel."""
        wavelength = electron_wavelength(self.voltage)
        per_defocus = np.pi * wavelength / self.pixel_size**2
        astigmatism = per_defocus * (self.defocus_u - self.defocus_v) / 2
        squared = fx**2 + fy**2
        # The phase is linear in five functions of frequency, so one product gives all images.
        weights = [
            per_defocus * self.defocus,
            astigmatism * np.cos(2 * self.defocus_angle),
            astigmatism * np.sin(2 * self.defocus_angle),
            -np.pi / 2 * 1e7 * self.spherical_aberration * wavelength**3 / self.pixel_size**4,
            self.phase_shift + np.arcsin(self.amplitude_contrast),
        ]
        terms = [squared, fx**2 - fy**2, 2 * fx * fy, squared**2, np.ones_like(squared)]
        values = (np.stack(weights, axis=1) @ np.stack(terms)).astype(np.float32)
        np.sin(values, out=values)
        if self.b_factor.any():
            values *= np.exp(np.outer(-self.b_factor / (4 * self.pixel_size**2), squared))
        values *= self.scale[:, None].astype(np.float32)
        return values
