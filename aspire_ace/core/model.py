"""All that the default method learns from picks, and needs in order to judge others."""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.basis.resampling import Grid
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.noise.extent import Extent
from aspire_ace.core.noise.model import NoiseModel
from aspire_ace.core.noise.survey import Survey
from aspire_ace.core.posterior.prior import ContrastPrior
from aspire_ace.core.restoration.view_filter import ViewFilter
from aspire_ace.core.views.views import Views


@dataclass(frozen=True, eq=False)
class Model:
    """It holds nothing of any single pick.

    :param grid: Of the picks that it was fitted on.
    :param high_pass: The lowest ring that the user asked for, or 0.
    :param class_numbers: ``(classes,)``, the number by which users know each class, from 1.
    :param linear: The mean and covariance of the clean images.
    :param residual: The same of what the views leave of them. None if nothing will be restored.
    :param fitted_on: How many images the views were learnt from.
    """

    grid: Grid
    survey: Survey
    noise: NoiseModel
    extent: Extent
    high_pass: float
    views: Views
    class_numbers: np.ndarray
    prior: ContrastPrior
    linear: CleanModel
    residual: CleanModel | None
    fitted_on: int

    @property
    def view_filter(self) -> ViewFilter:
        """What restores an image about its own view."""
        assert self.residual is not None
        return ViewFilter(self.views, self.prior.unit, self.residual)


def number_classes(sizes: np.ndarray, molecules: np.ndarray) -> np.ndarray:
    """``(classes,)``, from 1: one molecule after another with the largest first, and junk last."""
    return np.argsort(np.lexsort((-sizes, molecules, molecules == 0))) + 1
