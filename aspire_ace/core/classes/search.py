"""The search for an image's shift, in three steps from coarse to fine.

1. The particle's coarse shape ranks every site of a coarse lattice.
2. A few blurred classes are tried at the best of those sites, at every rotation.
3. The image's mean view under them is correlated with it at every site of a fine lattice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.alignment.coarse_shape import CoarseShape
from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.shifts import Candidates, ShiftPrior, hexagonal_lattice, local_mean
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.classes.classifier import Trial
from aspire_ace.core.rows import Rows
from aspire_ace.core.sharing import shared


@dataclass(frozen=True)
class Sites:
    """How many sites of a lattice an image is tried at.

    :param centred: In step 2, if the picks are centred. It rises to ``off_centre`` as they scatter.
    :param retry: In step 2 again, for an image that fitted badly, as a stray pick does.
    :param fine: The most that are kept after step 3.
    """

    centred: int
    off_centre: int
    retry: int
    fine: int


SITES = Sites(centred=8, off_centre=24, retry=96, fine=7)

# An image whose contrast reads less than this in step 2 is searched for more widely. Strays then
# read 0.98 of the centred picks, and not 0.93.
_POOR_CONTRAST = 0.8


@dataclass(frozen=True)
class Located(Rows):
    """Each image's best shift ``(n, 2)``, and the shifts over which its likelihood is summed."""

    shifts: np.ndarray
    candidates: Candidates


@dataclass(frozen=True)
class ShiftSearch:
    """What was learnt for the search. Lengths are in pixels.

    :param templates: The blurred classes for each fold, made without that fold's images.
    :param prior: As fitted to the picks.
    """

    shape: CoarseShape
    templates: list[Templates]
    prior: ShiftPrior

    @property
    def lattice(self) -> np.ndarray:
        """``(sites, 2)``, the fine lattice."""
        return hexagonal_lattice(self.prior.step / 2, self.prior.reach)

    def log_likelihood(self, images: WeightedSpectra) -> np.ndarray:
        """``(n, sites)`` on the fine lattice, but for a constant of each image."""
        lattice, wide = self.prior.lattice, self.prior.widened()
        ranking, log_prior = self.shape.ranking(images, wide), self.prior.log_masses(lattice)
        scatter = min(self.prior.spread / wide.spread, 1) ** 2
        first = round(SITES.centred + (SITES.off_centre - SITES.centred) * scatter)
        scores = np.empty((len(images), len(self.lattice)), np.float32)
        for fold, rows in images.folds().items():
            templates = self.templates[fold]
            for count in (first, SITES.retry):
                coarse = Candidates.likeliest(lattice, log_prior, ranking[rows], count)
                trial = Trial.of(images[rows], coarse, templates.space, fold)
                poses = trial.poses(templates)
                scores[rows] = self._correlations(templates, poses, trial.images)
                rows = rows[poses.mean(poses.contrast) < _POOR_CONTRAST]
                if not len(rows):
                    break
        return scores

    def _correlations(
        self, templates: Templates, poses: Poses, images: WeightedSpectra
    ) -> np.ndarray:
        """``(n, sites)``: step 3, under these poses."""
        space = templates.space
        spectra = space.spectra(poses.without_shifts().expected(templates.filters, poses.contrast))
        spectra *= images.values[:, : len(space.band)].conj()
        spectra[:, space.band.radius < space.high_pass] = 0
        return spectra.view(np.float32) @ _waves(space.band, self.prior.step / 2, self.prior.reach)

    def locate(self, images: WeightedSpectra) -> Located:
        """The whole search."""
        log_likelihood = self.log_likelihood(images)
        log_prior = self.prior.log_masses(self.lattice)
        posterior = log_likelihood + log_prior
        found = Candidates.likeliest(self.lattice, log_prior, posterior, SITES.fine, prune=True)
        scores = np.take_along_axis(log_likelihood, found.sites, axis=1) + found.log_prior
        weights = np.exp(scores - scores.max(axis=1, keepdims=True))
        return Located(local_mean(found.shifts, weights, self.prior.step), found)


@shared(keep=2)
def _waves(band: FourierBand, step: float, reach: float) -> np.ndarray:
    """``(2·points, sites)``: a cross-spectrum times this is the correlation at each site."""
    return band.shift_factors(hexagonal_lattice(step, reach)).view(np.float32).T
