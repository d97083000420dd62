"""The paper's second Wiener filter, about each image's own view m in place of one mean.

    x̂ = m + Σ_r·(cH)ᵀ·(cH·Σ_r·(cH)ᵀ + I)⁻¹·(y − cH·m)

Σ_r is the covariance of x − m, which the paper's moments give from the residuals.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.alignment.shifts import Candidates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import power
from aspire_ace.core.classes.class_set import Views
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.noise.model import WhitenedSpectra
from aspire_ace.core.restoration.occupancy import apply_occupancy


@dataclass(frozen=True)
class ExpectedViews:
    """Each image's posterior mean class, as it would look at a contrast of 1.

    :param radius: Of the particle, as a share of the box.
    :param unit: The contrast, against the class averages, that counts as 1.
    """

    views: Views
    radius: float
    unit: float

    def of(self, whitened: WhitenedSpectra, candidates: Candidates) -> np.ndarray:
        """Spectra ``(n, points)`` as they lie in the images."""
        band = self.views.space.band
        expected = self.views.expected(WeightedSpectra.of(whitened, band), candidates)
        views = np.zeros(whitened.values.shape, np.complex64)
        # Weak classes give way to the linear filter, which restores what they leave.
        views[:, : len(band)] = expected * np.float32(self.views.weight * self.unit)
        return views


@dataclass(frozen=True)
class ViewFilter:
    """The views, with the mean and covariance of what they miss."""

    views: ExpectedViews
    residual: CleanModel

    def restore(
        self,
        whitened: WhitenedSpectra,
        contrast: np.ndarray,
        candidates: Candidates,
        shifts: np.ndarray,
    ) -> np.ndarray:
        """The spectra ``(n, points)`` of the clean images, moved by the shifts that centre them."""
        band = self.residual.expansion.band
        factors = band.shift_factors(shifts)
        centred = replace(whitened, values=whitened.values * factors)
        transfer = whitened.transfer * contrast.astype(np.float32)[:, None]
        views = self.views.of(whitened, candidates) * factors
        views = apply_occupancy(views, centred.values, transfer, band, self.views.radius)
        coefs = self.residual.restore(less_views(centred, views, contrast), contrast, "linear")
        return views + self.residual.expansion.spectra(coefs)

    def restore_junk(self, whitened: WhitenedSpectra) -> np.ndarray:
        """Spectra ``(n, points)`` by a Wiener filter that knows no shape, and so paints none in.

        Its prior is only the power of the class averages on each ring.
        """
        space, classes = self.views.views.space, self.views.views.sets[0]
        of_points = classes.shares @ power(space.spectra(classes.averages[0])) / 2
        rings = space.band.interpolation
        prior = np.zeros(whitened.values.shape[1], np.float32)
        prior[: len(of_points)] = (rings @ of_points / (rings.sum(axis=1) + 1e-6)) @ rings
        return whitened.values * whitened.transfer * prior / (whitened.transfer**2 * prior + 1)


def less_views(images: WhitenedSpectra, views: np.ndarray, contrast: np.ndarray) -> WhitenedSpectra:
    """y − cH·m. Where ring 0 was dropped, it stays so."""
    values = images.values - contrast.astype(np.float32)[:, None] * images.transfer * views
    values[:, 0] *= images.values[:, 0] != 0
    return replace(images, values=values)
