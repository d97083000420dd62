"""The numbers that say what to expect of a pick before it is seen.

Contrasts are here in the scale of the templates. ``unit`` turns them into those that users see.
"""

from dataclasses import dataclass
from typing import NamedTuple

from aspire_ace.core.contrasts import Ranking


class Kinds(NamedTuple):
    """A pick is a particle at its micrograph's level, is empty, or has any other contrast.

    :param empty: The share of the picks. Likewise ``partial`` and ``other``.
    :param scatter: The variance of a particle's measured contrast beyond its likelihood's own, over
        the square of its level. It holds both the contrast and what the templates miss.
    :param log_peak: The median of the particles' ``Likelihoods.log_peak``.
    :param is_faint: Whether many particles look like empty boxes. The share of empty picks is then
        not fitted, and is the same in every micrograph.
    :param weakest: A pick that matches at under this share of its level may be a partial match,
        which is junk that got no class of its own.
    """

    empty: float
    partial: float
    other: float
    scatter: float
    log_peak: float
    is_faint: bool = False
    weakest: float = 0.0


class Levels(NamedTuple):
    """A micrograph's level is the mean contrast of its particles.

    :param mean: Over all micrographs.
    :param variance: Between them.
    """

    mean: float
    variance: float


class Residuals(NamedTuple):
    """The energy that its view leaves of a usual pick.

    :param misfits: The share of the picks that were misfits.
    :param weight: With which that energy counts in the measurement of a contrast.
    :param further: The median of the picks of further molecules, or 0. Those have few picks to
        learn their views from, and so leave more.
    """

    median: float
    spread: float
    misfits: float = 0.0
    weight: float = 0.0
    further: float = 0.0


class Spread(NamedTuple):
    """How the scatter of particles about their levels divides into contrast and error.

    :param variance: Of the contrast, over the square of the level.
    :param doubt: The standard error of ``variance``.
    :param noise_factor: A measurement's error has the variance noise_factor·s² + view_error·c²,
        where s² is the variance of its likelihood.
    :param view_error: The part that its template misses.
    :param error: That whole variance for a typical pick.
    :param scale_slope: How far a particle's contrast follows its stated scale, from 0 to 1.
    """

    variance: float
    doubt: float
    noise_factor: float
    view_error: float
    error: float
    scale_slope: float = 0.0


@dataclass(frozen=True)
class ContrastPrior:
    """All that is learnt about the contrasts of a data set.

    :param by_micrograph: Whether the picks that it was fitted on had several micrographs.
    :param unit: The mean contrast of their ``ok`` picks.
    """

    kinds: Kinds
    levels: Levels
    residuals: Residuals
    spread: Spread
    by_micrograph: bool
    unit: float = 1.0

    @property
    def ranking(self) -> Ranking:
        """How far single particles can be told apart."""
        variance, doubt = self.spread.variance, 2 * self.spread.doubt
        least, most = max(variance - doubt, 0) ** 0.5, (variance + doubt) ** 0.5
        correlation = least / (variance + self.spread.error) ** 0.5
        return Ranking((least, most), correlation, self.by_micrograph, assumed=not least)
