"""What is known of each pick before its contrast is judged."""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.noise.model import NoiseLevels
from aspire_ace.core.rows import Rows
from aspire_ace.core.views.matches import CLEAR_LOG_PEAK, Likelihoods

_BARE = 0.85  # Of the picks of a micrograph.


@dataclass(frozen=True)
class Picks(Rows):
    """Arrays are ``(n,)``.

    :param molecules: That of the pick's class, which is 0 for junk.
    :param offsets: How far it lies off centre, as a share of the particle's radius.
    :param micrographs: Integer codes from 0. Where none are known, all picks count as one.
    :param scales: The stated scale of each pick's transfer, to which its contrast is relative.
    """

    likelihoods: Likelihoods
    noise: NoiseLevels
    molecules: np.ndarray
    offsets: np.ndarray
    micrographs: np.ndarray
    scales: np.ndarray

    @property
    def in_junk_class(self) -> np.ndarray:
        return self.molecules == 0

    @property
    def candidates(self) -> np.ndarray:
        """The mask of the picks that may be particles."""
        return self.noise.inlier & ~self.in_junk_class

    @property
    def shows_nothing(self) -> np.ndarray:
        """The mask of the picks that match no better than an empty box can."""
        return self.likelihoods.log_peak < CLEAR_LOG_PEAK / 4

    @property
    def in_bare_micrograph(self) -> np.ndarray:
        """The mask of the picks whose micrograph shows next to nothing, as a ruined one does."""
        return self.of_others(1.0 * self.shows_nothing) > _BARE * self.of_others(np.ones(len(self)))

    def scale_excess(self, weights: np.ndarray) -> np.ndarray:
        """Each pick's scale over the weighted mean of those of its micrograph, less 1."""
        totals, sums = self.of_micrograph(weights), self.of_micrograph(weights * self.scales)
        return (self.scales * totals - sums) / (sums + 1e-9)

    def of_micrograph(self, values: np.ndarray) -> np.ndarray:
        """For each pick, the sum of some values over all picks of its micrograph."""
        return np.bincount(self.micrographs, values)[self.micrographs]

    def of_others(self, values: np.ndarray) -> np.ndarray:
        """The same without the pick's own value."""
        return self.of_micrograph(values) - values
