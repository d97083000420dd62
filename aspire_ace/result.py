"""What an estimate of contrast returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from aspire_ace.core.contrasts import Contrasts, Diagnostics

if TYPE_CHECKING:
    from aspire.source import ImageSource

__all__ = ["ContrastEstimate", "Diagnostics"]


@dataclass(frozen=True, eq=False, repr=False)
class ContrastEstimate(Contrasts):
    """The contrast of each image, in the order of the source.

    :param contrast: ``(n,)``, the scale of the signal in each image. Its mean is 1 over the images
        not flagged ``invalid`` or ``outlier``.
    :param std: ``(n,)``, the standard error of each.
    :param variance: Var(c) of the particles, which is never negative.
    :param flags: ``(n,)`` of ``"ok"``, ``"empty"`` (no particle), ``"outlier"`` (does not fit the
        model) and ``"invalid"`` (not finite, or constant; its contrast is 1).
    :param method: The estimator.
    :param warnings: Reasons for doubt, each a sentence or two with its remedy.
    :param diagnostics: What the fit learnt about the data set as a whole.
    """

    def attach(self, src: ImageSource) -> ImageSource:
        """A copy of ``src`` with this result in its metadata, so that ``save`` writes it."""
        from aspire_ace.bridge.derived import attach

        return attach(src, self)

    def normalize(self, src: ImageSource) -> ImageSource:
        """A lazy source of the images of ``src``, each divided by its contrast."""
        from aspire_ace.bridge.derived import normalize

        return normalize(src, self)

    def __repr__(self) -> str:
        return (
            f"<ContrastEstimate of {len(self.contrast)} images by {self.method!r}, "
            f"spread {self.variance**0.5:.3f}>"
        )

    def _repr_html_(self) -> str:
        from aspire_ace.report.summary import summary_html

        return summary_html(self)
