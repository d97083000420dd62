"""From whitened spectra to coefficients in which each image's transfer is diagonal, and back."""

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand, hat_functions
from aspire_ace.core.basis.harmonics import disk_harmonics
from aspire_ace.core.noise.model import WhitenedSpectra, radial_samples
from aspire_ace.core.rows import runs
from aspire_ace.core.sharing import shared


class Expansion:
    """The disk harmonics of the whole box, within a band.

    The band's transform is unitary, so these coefficients equal those of the uncropped images.
    """

    def __init__(self, band: FourierBand) -> None:
        self.band = band
        self.harmonics = disk_harmonics(band.size, None, band.rings / band.size)
        radii = radial_samples(band)
        self._to_points = hat_functions(radii, band.radius)
        self._to_functions = hat_functions(radii, self.harmonics.frequencies * band.size)

    def __reduce__(self) -> tuple:
        return expansion_of, (self.band,)

    def expand(self, whitened: WhitenedSpectra) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients ``(n, count)``, and the transfer ``(n, radial functions)`` on them."""
        coefs = self.harmonics.expand(self.band.images(self._radialized(whitened)))
        return coefs, np.sqrt(whitened.ring_power @ self._to_functions)

    def expand_radial(self, whitened: WhitenedSpectra) -> tuple[np.ndarray, np.ndarray]:
        """The same for the block k = 0 alone, which is far cheaper: two ``(n, size)``."""
        coefs = np.ascontiguousarray(self._radialized(whitened).real) @ _radial_spectra(self)
        return coefs, np.sqrt(whitened.ring_power @ self._to_functions[:, : coefs.shape[1]])

    def spectra(self, coefs: np.ndarray) -> np.ndarray:
        """``(n, points)`` of the band."""
        return self.band.spectra(self.harmonics.synthesize(coefs))

    def images(self, coefs: np.ndarray, shifts: np.ndarray | None = None) -> np.ndarray:
        """Images ``(n, box, box)`` on the input's grid, each moved by its shift ``(n, 2)``."""
        images = self.harmonics.synthesize(coefs)
        if shifts is None and self.band.size == self.band.box:
            return images
        spectra = self.band.spectra(images)
        if shifts is not None:
            spectra *= self.band.shift_factors(shifts)
        return self.band.images(spectra, self.band.box)

    def _radialized(self, whitened: WhitenedSpectra) -> np.ndarray:
        """Spectra times the transfer over its root mean square on each ring.

        That flips the phases and evens out astigmatism. The noise keeps its power on every ring,
        and the signal's transfer becomes that root mean square, on average.
        """
        rms = np.sqrt(whitened.ring_power @ self._to_points)
        # Near a zero, interpolation may miss the ring's mean square; the point itself bounds it.
        rms = np.maximum(rms, np.maximum(np.abs(whitened.transfer) / 2, np.float32(1e-30)))
        return whitened.values * (whitened.transfer / rms)


@shared(keep=2)
def expansion_of(band: FourierBand) -> Expansion:
    """A shared :class:`Expansion`."""
    return Expansion(band)


@shared(keep=2)
def _radial_spectra(expansion: Expansion) -> np.ndarray:
    """``(points, size)``: the block k = 0, with each point counted for its conjugate too."""
    band, harmonics = expansion.band, expansion.harmonics
    units = np.eye(harmonics.blocks[0].size, harmonics.count, dtype=np.float32)
    twice = np.where(band.radius == 0, 1, 2).astype(np.float32)
    parts = (band.spectra(harmonics.synthesize(units[run])) for run in runs(len(units), 32))
    return np.concatenate([part.real * twice for part in parts]).T
