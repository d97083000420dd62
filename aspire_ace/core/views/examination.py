"""Measuring each class against its own noise, the plain shapes and the views of a map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.alignment.shifts import ShiftPrior, hexagonal_lattice
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.classes.comparison import Comparison, Fits
from aspire_ace.core.classes.learning import Classification
from aspire_ace.core.classes.pictures import picture_sums
from aspire_ace.core.map.solving import MapLearner
from aspire_ace.core.map.verdicts import ClassEvidence, masses_of
from aspire_ace.core.rows import Mapper

# A line or an edge must keep this share of its strength at the rim of the box, as no rod does.
_ON_RIM = 0.25


@dataclass(frozen=True)
class Examination:
    """The classes as the last sweep left them."""

    comparison: Comparison
    evidence: ClassEvidence
    prior: ShiftPrior

    @classmethod
    def of(
        cls, state: Classification, images: WeightedSpectra, space: Subspace, mapper: Mapper
    ) -> Examination:
        """:param images: With their hidden points.
        :param space: A coarse one, whose band is used.
        """
        templates, prior, sign = state.templates, state.sample.prior, state.learner.pca.sign
        band, spectra = templates.space.band, templates.space.spectra(templates.coefs)
        seen, hidden = picture_sums(images, state.aligned, space.band, mapper)
        comparison = Comparison(seen, hidden, spectra, space)
        ball, blob, straight = comparison.fit_plain_shapes(prior.radius / band.box, sign, mapper)
        centres, sizes = templates.space.outlines(templates.coefs, 3)
        evidence = ClassEvidence(
            counts=seen.counts,
            own=comparison.real_energy(comparison.spectra),
            ball=ball.energy,
            real_ball=comparison.real_energy(ball.spectra),
            blob=blob.energy,
            straight=straight.energy * (comparison.share_on_rim(straight) > _ON_RIM),
            offsets=np.hypot(*centres.T) / prior.radius,
            sizes=sizes,
            masses=masses_of(sign * spectra, band, prior.radius / band.box),
        )
        return cls(comparison, evidence, prior)

    def against(self, learner: MapLearner, mapper: Mapper) -> Fits:
        """The map's best view of each class, which may lie a few steps off centre."""
        views, step = learner.slicer.space.spectra(learner.coefs), self.prior.step
        return self.comparison.fit(views, hexagonal_lattice(step, 3 * step), mapper)
