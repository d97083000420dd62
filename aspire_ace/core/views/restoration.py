"""The paper's second Wiener filter, about each image's own view m in place of one mean.

    x̂ = m + Σ_r·(cH)ᵀ·(cH·Σ_r·(cH)ᵀ + I)⁻¹·(y − cH·m)

Σ_r is the covariance of x − m, which the paper's moments give from the residuals.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.noise.model import WhitenedSpectra
from aspire_ace.core.rows import runs
from aspire_ace.core.views.class_set import ClassSet
from aspire_ace.core.views.occupancy import apply_occupancy
from aspire_ace.core.views.weighted import WeightedSpectra

_RUN = 512  # Images at a time, which are shared among the folds.


@dataclass(frozen=True)
class ExpectedViews:
    """Each image's posterior mean template, averaged over the sets of classes.

    :param band: Of the whitened images.
    :param radius: Of the particle, as a share of the box.
    :param weight: On the views, from 1 down to 0, which leaves the linear filter.
    """

    sets: list[ClassSet]
    band: FourierBand
    radius: float
    weight: float

    def of(self, whitened: WhitenedSpectra, sites: np.ndarray) -> np.ndarray:
        """Spectra ``(n, points)`` as they lie in the images, for sites ``(n, sets, shifts)``."""
        images = WeightedSpectra.of(whitened, self.sets[0].space.band)
        views = np.zeros(whitened.values.shape, np.complex64)
        for run in runs(len(images), _RUN):
            for column, classes in enumerate(self.sets):
                own = sites[run, column, : len(classes.lattice.sites)]
                view = classes.expected_views(images[run], own)
                views[run, : view.shape[1]] += view
        return views * np.float32(self.weight / len(self.sets))


@dataclass(frozen=True)
class ViewFilter:
    """The views, with the mean and covariance of what they miss."""

    views: ExpectedViews
    residual: CleanModel

    def restore(
        self, whitened: WhitenedSpectra, contrast: np.ndarray, sites: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        """The spectra ``(n, points)`` of the clean images, moved by the shifts that centre them."""
        band, factors = self.views.band, self.views.band.shift_factors(shifts)
        centred = replace(whitened, values=whitened.values * factors)
        transfer = whitened.transfer * contrast.astype(np.float32)[:, None]
        views = self.views.of(whitened, sites) * factors
        views = apply_occupancy(views, centred.values, transfer, band, self.views.radius)
        coefs = self.residual.restore(less_views(centred, views, contrast), contrast, "linear")
        return views + self.residual.expansion.spectra(coefs)


def less_views(images: WhitenedSpectra, views: np.ndarray, contrast: np.ndarray) -> WhitenedSpectra:
    """y − cH·m. Where ring 0 was dropped, it stays so."""
    values = images.values - contrast.astype(np.float32)[:, None] * images.transfer * views
    values[:, 0] *= images.values[:, 0] != 0
    return replace(images, values=values)
