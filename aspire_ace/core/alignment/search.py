"""The search for an image's shift, from coarse to fine.

1. The particle's coarse shape ranks every site of a lattice.
2. The templates are tried at the best of those sites, at every rotation. Where the sites are many,
   blurred templates may first narrow them down.
3. The image's mean view at the best site is correlated with it on a finer lattice around that site.
"""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.alignment.coarse_shape import CoarseShape
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.shifts import ShiftPrior, hexagonal_lattice
from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.rows import Rows
from aspire_ace.core.sharing import shared

#: The detail at which shifts are searched for, and at which templates are first learnt.
COARSE = Detail(cycles=5.5, orders=14, rank=10)

# So many sites are tried for picks that are well centred, and for picks that are badly centred.
_SITES = (6, 28)

# Blurred to this, the templates cost half. A wide search then tries them in full at only this
# share of its sites. A search of few sites would gain nothing by that.
_BLURRED, _FINALISTS, _FEW_SITES = Detail(cycles=4.5, orders=9, rank=6), 1 / 6, 14


@dataclass(frozen=True)
class Tried(Rows):
    """The sites ``(n, tried)`` at which some images were tried, and their log-likelihoods."""

    sites: np.ndarray
    scores: np.ndarray

    def best(self, prior: ShiftPrior) -> np.ndarray:
        """``(n, 2)``, each image's likeliest shift."""
        shifts = prior.lattice[self.sites]
        chosen = np.argmax(self.scores + prior.log_masses(shifts), axis=1)
        return shifts[np.arange(len(self)), chosen]

    def log_chance(self, prior: ShiftPrior) -> np.ndarray:
        """``(n,)``: the evidence summed over all shifts, against that at the best, as a log.

        It is the price of having searched, without which noise would pass for a faint particle.
        """
        posterior = self.scores + prior.log_masses(prior.lattice[self.sites])
        best = self.scores[np.arange(len(self)), posterior.argmax(axis=1)]
        return np.log(np.exp(posterior - best[:, None]).sum(axis=1))


class Search:
    """Steps 1 and 2, from the components of centred particles.

    :param blurs: Whether blurred templates may narrow the sites down. Learning must not allow
        that, or the map of a few hundred picks often goes wrong.
    """

    def __init__(self, pca: SteerablePCA, prior: ShiftPrior, blurs: bool = False) -> None:
        self.shape, self.prior, self._blurs = CoarseShape(pca, prior), prior, blurs

    @property
    def site_count(self) -> int:
        """How many sites are tried as a rule. Picks that scatter more need more."""
        scatter = min(self.prior.spread / ShiftPrior.wide(self.prior.radius).spread, 1) ** 2
        return round(_SITES[0] + (_SITES[1] - _SITES[0]) * scatter)

    def try_sites(
        self, images: WeightedSpectra, templates: Templates, count: int | None = None
    ) -> Tried:
        """The templates must have no S. With one, the scores of two shifts could not be compared.

        :param count: How many sites to try, in place of ``site_count``.
        """
        log_masses = self.prior.log_masses(self.prior.lattice)
        ranking = self.shape.log_likelihood(images) + log_masses
        ranking[:, 0] = np.inf  # A faint particle is likeliest to lie where it was picked.
        count = count or self.site_count
        sites = _highest(ranking, count)
        if count <= _FEW_SITES or not self._blurs:
            return Tried(sites, self._scores(images, templates, sites))
        space = _blurred(templates.space, self.prior.radius)
        scores = self._scores(images, Templates(space, templates.coefs, templates.shares), sites)
        finalists = _highest(scores + log_masses[sites], round(_FINALISTS * count))
        best = np.arange(len(images))[:, None], finalists
        scores[best] = self._scores(images, templates, sites[best])
        return Tried(sites, scores)

    def _scores(
        self, images: WeightedSpectra, templates: Templates, sites: np.ndarray
    ) -> np.ndarray:
        space = templates.space
        factors = _factors(space.band, self.prior.step, self.prior.reach)
        return templates.site_scores(space.project_shifted(images.values, factors, sites), images)


def _highest(scores: np.ndarray, count: int) -> np.ndarray:
    """``(n, count)``, the columns of each row's highest scores."""
    return np.argpartition(-scores, count - 1, axis=1)[:, :count]


def refined(
    moved: WeightedSpectra,
    shifts: np.ndarray,
    templates: Templates,
    poses: Poses,
    prior: ShiftPrior,
) -> np.ndarray:
    """Step 3: the posterior mean ``(n, 2)`` of each shift, near that of the poses.

    :param moved: The images, moved by those ``shifts``.
    """
    space, near = templates.space, (prior.step / 2, prior.step * 1.5)
    cross = space.spectra(poses.expected(templates.filters, poses.contrast))
    cross *= moved.values[:, : len(space.band)].conj()
    cross[:, space.band.radius < space.high_pass] = 0
    moves = hexagonal_lattice(*near)
    scores = cross.view(np.float32) @ _factors(space.band, *near).view(np.float32).T
    scores += prior.log_masses(shifts[:, None] + moves)
    weights = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -40))
    return shifts + weights @ moves / weights.sum(axis=1, keepdims=True)


@shared(keep=2)
def _blurred(space: Subspace, radius: float) -> Subspace:
    """:param radius: Of the particle, in pixels."""
    return space.blurred(_BLURRED, radius / space.band.box)


@shared(keep=8)
def _factors(band: FourierBand, step: float, reach: float) -> np.ndarray:
    """``(sites, points)``, that move a spectrum to each site of a lattice."""
    return band.shift_factors(hexagonal_lattice(step, reach))
