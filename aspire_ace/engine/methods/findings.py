"""What a method finds, in the one form that results and restored images are made from."""

from dataclasses import dataclass

from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.model import Model
from aspire_ace.core.noise.model import NoiseLevels
from aspire_ace.core.posterior.assessment import Assessment
from aspire_ace.core.views.matches import Alignments


@dataclass(frozen=True)
class Findings:
    """``picks``, ``levels`` and ``alignments`` have a row for each distinct image.

    :param variance: Var(c).
    :param linear: The mean and covariance of the clean images.
    :param fitted_on: How many images those were learnt from.
    :param model: None for the paper's methods, and where the picks show no signal. Likewise
        ``alignments``.
    """

    picks: Assessment
    levels: NoiseLevels
    variance: float
    linear: CleanModel
    fitted_on: int
    warnings: list[str]
    model: Model | None = None
    alignments: Alignments | None = None
