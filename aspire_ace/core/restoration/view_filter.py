"""The paper's second Wiener filter, about each image's own view m in place of one mean.

    x̂ = m + Σ_r·(cH)ᵀ·(cH·Σ_r·(cH)ᵀ + I)⁻¹·(y − cH·m)

Σ_r is the covariance of x − m, which the paper's moments give from the residuals.
"""

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import power
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.noise.model import WhitenedSpectra
from aspire_ace.core.restoration.occupancy import apply_occupancy
from aspire_ace.core.views.matcher import matcher_of
from aspire_ace.core.views.views import Views


def expected_views(
    views: Views, unit: float, whitened: WhitenedSpectra, shifts: np.ndarray
) -> np.ndarray:
    """Spectra ``(n, points)``: each image's posterior mean view, centred and at a contrast of 1.

    :param unit: The contrast, against the templates, that counts as 1.
    """
    centred = WeightedSpectra.of(whitened, views.band).moved(shifts, views.band)
    order, spectra = np.argsort(centred.hashes), np.zeros(whitened.values.shape, np.complex64)
    spectra[order, : len(views.band)] = matcher_of(views).expected(centred[order])
    # Weak templates give way to the linear filter, which restores what they leave.
    return spectra * np.float32(views.weight * unit)


@dataclass(frozen=True)
class ViewFilter:
    """The views and their unit, with the mean and covariance of what they miss."""

    views: Views
    unit: float
    residual: CleanModel

    def restore(
        self, whitened: WhitenedSpectra, contrast: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        """The spectra ``(n, points)`` of the clean images, moved by the shifts that centre them."""
        band = self.residual.expansion.band
        centred = replace(whitened, values=whitened.values * band.shift_factors(shifts))
        transfer = whitened.transfer * contrast.astype(np.float32)[:, None]
        views = expected_views(self.views, self.unit, whitened, shifts)
        views = apply_occupancy(views, centred.values, transfer, band, self.views.radius)
        coefs = self.residual.restore(less_views(centred, views, contrast), contrast, "linear")
        return views + self.residual.expansion.spectra(coefs)

    def restore_junk(self, whitened: WhitenedSpectra) -> np.ndarray:
        """Spectra ``(n, points)`` by a Wiener filter that knows no shape, and so paints none in.

        Its prior is only the power of the class averages on each ring.
        """
        band, rings = self.views.band, self.views.band.interpolation
        of_points = self.views.classes.shares @ power(band.spectra(self.views.averages[0]))
        prior = np.zeros(whitened.values.shape[1], np.float32)
        prior[: len(of_points)] = (rings @ of_points / (rings.sum(axis=1) + 1e-6)) @ rings
        return whitened.values * whitened.transfer * prior / (whitened.transfer**2 * prior + 1)


def less_views(images: WhitenedSpectra, views: np.ndarray, contrast: np.ndarray) -> WhitenedSpectra:
    """y − cH·m. Where ring 0 was dropped, it stays so."""
    values = images.values - contrast.astype(np.float32)[:, None] * images.transfer * views
    values[:, 0] *= images.values[:, 0] != 0
    return replace(images, values=values)
