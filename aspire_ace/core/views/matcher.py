"""The learnt views as templates, and the shift and poses that they give any pick."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.special import expit

from aspire_ace.core.alignment.learning import MATCHES
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.search import COARSE, Search, refined
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.map.slicing import Slicer, hemisphere
from aspire_ace.core.map.volume import MapGrid
from aspire_ace.core.sharing import shared
from aspire_ace.core.views.views import FINE, MAP_VIEWS, MAP_WIDTH, WHOLE, Views

# A pick that matches at under this contrast may be far off centre, and is tried at so many sites.
_POOR_CONTRAST, _RETRY_SITES = 0.75, 64

# The search for a shift tries every so many of the map's views.
_SPARSER = 3

# The classes and the map err in different ways, so a pick is best described by both. Their log
# evidences must differ by about this share before one of them takes over.
_BLEND = 0.15


@dataclass(frozen=True)
class Posed:
    """Some centred picks under the classes of particles and under the map.

    :param x: ``(orders, n, rank)``.
    :param templates: Those classes, and then the map if there is one.
    :param poses: Under each.
    :param weights: ``(len(poses), n)``, how much each of the two counts.
    """

    x: np.ndarray
    templates: list[Templates]
    poses: list[Poses]
    weights: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> Posed:
        poses = [each[rows] for each in self.poses]
        return Posed(self.x[:, rows], self.templates, poses, self.weights[:, rows])


class Matcher:
    """Tables that are made from ``Views`` alone, so that a saved model judges as its fit did.

    :ivar particles: The templates of the classes that are not junk, and then of the map.
    :ivar junk: Those of the junk classes, or None.
    """

    def __init__(self, views: Views) -> None:
        self.views, band, classes = views, views.band, views.classes
        folds, count, size, _ = views.averages.shape
        spectra = band.spectra(views.averages.reshape(-1, size, size)) * np.float32(np.sqrt(2))
        self._whole = _components(views, spectra[:count], WHOLE)
        coarse = _components(views, spectra[:count], COARSE)
        space = self._whole.leading(FINE).space
        covariance = space.scatter_from(views.scatter, views.weights) + np.eye(space.rank)
        coefs, is_junk = self._whole.nearest(spectra), classes.molecules == 0

        # Rarity is no evidence against a molecule, so each is as likely as the main one.
        of_molecules = np.maximum(np.bincount(classes.molecules, classes.shares), 0.1)
        shares = classes.shares / of_molecules[classes.molecules]
        self._coefs = [coefs[:, np.tile(~is_junk, folds)]]
        self.particles = [Templates(space, self._coefs[0], shares[~is_junk], covariance)]
        self.junk = None
        if is_junk.any():
            of_junk = coefs[:, np.tile(is_junk, folds)]
            self.junk = Templates(space, of_junk, classes.shares[is_junk], covariance)

        self._search = Search(coarse, views.prior, blurs=True)
        self._coarse = Templates(coarse.space, coarse.nearest(spectra), classes.shares)
        if len(views.maps):
            grid, evenly = MapGrid(views.radius, band.rings), np.full(MAP_VIEWS, 1 / MAP_VIEWS)
            slicer = Slicer(grid, self._whole, hemisphere(MAP_VIEWS))
            width = MAP_WIDTH * grid.radius
            slices = [slicer.views(grid.spectrum(each, width)) for each in views.maps]
            self._coefs.append(np.concatenate(slices, axis=1))
            self.particles.append(Templates(space, self._coefs[1], evenly, covariance))
            some = (self._whole.space.spectra(each[:, ::_SPARSER]) for each in slices)
            of_classes = np.split(self._coarse.coefs, folds, axis=1)
            pairs = zip(of_classes, map(coarse.nearest, some), strict=True)
            shares = np.append(classes.shares, _SPARSER * evenly[::_SPARSER])
            self._coarse = Templates(coarse.space, np.concatenate([*chain(*pairs)], axis=1), shares)

    def locate(self, images: WeightedSpectra) -> tuple[np.ndarray, np.ndarray]:
        """The shifts ``(n, 2)`` that centre the images, and their ``Tried.log_chance``."""
        prior = self.views.prior
        tried = self._search.try_sites(images, self._coarse)
        first, chance = tried.best(prior), tried.log_chance(prior)
        shifts, contrast = self._centred(images, first)
        if (poor := np.flatnonzero(contrast < _POOR_CONTRAST)).size:
            tried = self._search.try_sites(images[poor], self._coarse, _RETRY_SITES)
            second, chance[poor] = tried.best(prior), tried.log_chance(prior)
            if (moves := np.any(second != first[poor], axis=1)).any():
                shifts[poor[moves]], _ = self._centred(images[poor[moves]], second[moves])
        return shifts, chance

    def posed(self, centred: WeightedSpectra, matches: int = 2 * MATCHES) -> Posed:
        x = self.particles[0].space.project(centred.values)
        poses = [each.poses(x, centred, matches, unbiased=True) for each in self.particles]
        if len(poses) == 1:
            return Posed(x, self.particles, poses, np.ones((1, len(centred)), np.float32))
        of_map = map_weight(*(each.log_evidence for each in poses))
        return Posed(x, self.particles, poses, np.stack([1 - of_map, of_map]))

    def expected(self, centred: WeightedSpectra) -> np.ndarray:
        """``(n, points)``: the spectrum of each centred image's posterior mean view."""
        posed = self.posed(centred, MATCHES)  # A view needs fewer matches than a contrast does.
        parts = zip(posed.poses, self._coefs, posed.weights, strict=True)
        coefs = [poses.expected(each, weights[:, None]) for poses, each, weights in parts]
        return self._whole.space.spectra(np.sum(coefs, axis=0)) / np.float32(np.sqrt(2))

    def _centred(self, images: WeightedSpectra, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shifts ``(n, 2)`` near those of some sites, and a rough contrast ``(n,)``."""
        prior, molecules = self.views.prior, self.views.classes.molecules
        shifts, poses = _refined(images, sites, self._coarse, prior)
        contrast = poses.mean(poses.contrast)
        # The map is made from far more picks than any class, so it centres its molecule best.
        is_other = poses.of_templates()[:, np.flatnonzero(molecules != 1)].sum(axis=1) > 0.5
        if len(self.particles) > 1 and (main := np.flatnonzero(~is_other)).size:
            shifts[main], poses = _refined(images[main], shifts[main], self.particles[1], prior)
            contrast[main] = poses.mean(poses.contrast)
        return shifts, contrast


def _refined(
    images: WeightedSpectra, shifts: np.ndarray, templates: Templates, prior: ShiftPrior
) -> tuple[np.ndarray, Poses]:
    moved = images.moved(shifts, templates.space.band)
    poses = templates.poses(templates.space.project(moved.values), moved, MATCHES)
    return refined(moved, shifts, templates, poses, prior), poses


def map_weight(by_class: np.ndarray, by_map: np.ndarray) -> np.ndarray:
    """``(n,)``: how much the map counts against the classes, from their log evidences."""
    margin = 2 + _BLEND * np.maximum(np.maximum(by_class, by_map), 0)
    return expit((by_map - by_class) / margin)


@shared(keep=1)
def matcher_of(views: Views) -> Matcher:
    """A shared :class:`Matcher`."""
    return Matcher(views)


def _components(views: Views, spectra: np.ndarray, detail: Detail) -> SteerablePCA:
    disk = Subspace.of_disk(views.band, views.radius, detail, views.high_pass)
    scatter = disk.scatter_from(views.scatter, views.weights)
    return SteerablePCA.of_templates(disk, views.weights, spectra, scatter).leading(detail)
