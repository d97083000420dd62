"""What an estimate of contrast returns."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Sequence  # noqa: F401  Inherited fields need Callable.
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np  # noqa: F401  They need np too.

import aspire_ace
from aspire_ace.core.contrasts import Contrasts, Diagnostics, Ranking  # noqa: F401

__all__ = ["ContrastEstimate", "Diagnostics"]


@dataclass(frozen=True, eq=False, repr=False)
class ContrastEstimate(Contrasts):
    """The contrast of each image, in the order of the source.

    :param contrast: ``(n,)``, the scale of the signal in each image. Its mean is 1 over the ``ok``
        images that the model was fitted on.
    :param std: ``(n,)``, the standard error of each.
    :param variance: Var(c) of the particles, which is never negative.
    :param flags: ``(n,)`` of ``"ok"``, ``"empty"`` (no particle), ``"outlier"`` (does not fit the
        model) and ``"invalid"`` (not finite, or constant; its contrast is 1).
    :param method: The estimator.
    :param warnings: Reasons for doubt, each a sentence or two with its remedy.
    :param diagnostics: What the fit learnt about the data set as a whole.
    :param shifts: ``(n, 2)`` as (x, y) in pixels, where x is the last axis. Moving an image by
        +shift centres its particle, as with RELION's origins. They include the metadata's shifts,
        which are all that the paper's methods know.
    :param class_numbers: ``(n,)``, each image's class, counted from 1 in ``diagnostics.classes``.
        0 is no class.
    :param reasons: ``(n,)``, one word for why an image is not ``ok``, such as ``"class"`` or
        ``"edge"``. It is the empty string for an ``ok`` image.
    :param quality: ``(n,)``, from 0 for an image that is surely junk to 1 for one that is surely a
        particle. It is a ranking, and no probability.
    """

    def attach(
        self, src: aspire_ace.ImageSource, amplitudes: bool = False
    ) -> aspire_ace.ImageSource:
        """A copy of ``src`` with this result in its metadata, so that ``save`` writes it.

        :param amplitudes: Also set ``amplitudes``, by which ASPIRE's reconstruction weighs, to the
            contrast that the images carry. That is 1 where :meth:`normalize` or a
            :class:`TwoStageCWF` took it out. The images stay as they are.
        """
        from aspire_ace.bridge.derived import attach

        return attach(src, self, amplitudes)

    def kept(
        self,
        src: aspire_ace.ImageSource,
        min_contrast: float | None = None,
        max_contrast: float | None = None,
        *,
        classes: Iterable[int] | None = None,
        drop_classes: Iterable[int] | None = None,
        keep_reasons: str | Iterable[str] | None = None,
        drop_micrographs: str | os.PathLike[str] | Iterable[str] | None = None,
        min_good_share: float | None = None,
        min_quality: float | None = None,
    ) -> aspire_ace.ImageSource:
        """The picks of ``src`` that pass every choice, with the result attached.

        By default they are the ``ok`` ones. Each argument acts as the option of ``aspire-ace
        select`` with its name, and limits include their ends.

        :param classes: Keep only these, numbered from 1. A junk class, or another molecule's, is
            kept whole but for damaged images.
        :param keep_reasons: Also keep the picks that were dropped for these ``reasons``.
            ``"all"`` is every one but ``"invalid"``.
        :param drop_micrographs: Their names, or a file of names. A name may lack its folder and
            extension.
        :param min_good_share: Drop the micrographs in which a smaller share of the picks is ``ok``.
        :raises InputError: If no pick is left, or a class, reason or micrograph is unknown.
        """
        from aspire_ace.bridge.derived import kept
        from aspire_ace.io.selection.choice import Choices

        choices = Choices.of(**arguments_for(Choices, locals()))
        return kept(src, self, choices)

    def normalize(self, src: aspire_ace.ImageSource) -> aspire_ace.ImageSource:
        """A lazy source of the images of ``src``, each divided by max(contrast, 0.2).

        That scales the noise too. For a reconstruction, :meth:`attach` amplitudes instead.
        """
        from aspire_ace.bridge.derived import normalize

        return normalize(src, self)

    def class_source(self) -> aspire_ace.ImageSource:
        """The good class averages, largest first, as a source for ASPIRE's common-lines solvers.

        Junk classes and classes with no ``ok`` pick are left out. The averages are centred,
        CTF-corrected and protein white, in the box and pixel size of the input. The metadata has
        each one's ``_rlnClassNumber`` and ``_rlnImagePixelSize``.

        :raises InputError: If there are none.
        """
        from aspire_ace.bridge.classes import class_source

        return class_source(self)

    def __repr__(self) -> str:
        return (
            f"<ContrastEstimate of {len(self.contrast)} images by {self.method!r}, "
            f"spread {self.variance**0.5:.3f}>"
        )

    def _repr_html_(self) -> str:
        from aspire_ace.report.summary import summary_html

        return summary_html(self)


def arguments_for(kind: type, arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a function's ``arguments`` that are fields of the dataclass ``kind``."""
    return {each.name: arguments[each.name] for each in fields(kind) if each.name in arguments}


def estimate_of(found: Contrasts, logged: Sequence[str] = ()) -> ContrastEstimate:
    """The result for a script, whose warnings are logged.

    :param logged: Further warnings that come first, and were logged when the file was read.
    """
    # Not made on import: a later `import aspire` disables every logger that exists by then.
    logger = logging.getLogger(__name__)
    for warning in found.warnings:
        logger.warning("%s", warning)
    return replace(ContrastEstimate(**vars(found)), warnings=(*logged, *found.warnings))
