"""A finished set of classes, and what it makes of an image that it may never have seen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from aspire_ace.core.views.poses import Poses
from aspire_ace.core.views.search import CoarseSearch
from aspire_ace.core.views.shifts import ShiftLattice
from aspire_ace.core.views.subspace import Subspace
from aspire_ace.core.views.templates import Templates
from aspire_ace.core.views.weighted import WeightedSpectra

SITES = 7  #: Shifts of an image that the sum over poses runs over: a site and its neighbours.
_STARTS = 3  # Sites of the coarse search from which those are looked for.
_MATCHES = 12  # That are weighed at every angle. An unbiased sum takes twice as many.
_LEAST_SHARE = 0.01  # A less probable shift is left out of the expected view.


@dataclass(frozen=True)
class ClassSet:
    """Lists have one entry a fold, made without that fold's images.

    :param search: None where the picks are near enough to the centre to need none.
    :param templates: By which poses are weighed, in the leading functions of ``space``.
    :param averages: The same classes in the whole of ``space``, ``(orders, classes, rank)``.
    :param centres: Their centres of mass ``(classes,)``, as x + iy in pixels. 0 without a search.
    :param coarse_band: ``(radial samples,)``, a low-pass that keeps the templates' coarsest third.
    :param weight: That the classes deserve in a restored image, from 0 to 1.
    """

    search: CoarseSearch | None
    lattice: ShiftLattice
    templates: list[Templates]
    space: Subspace
    averages: list[np.ndarray]
    centres: list[np.ndarray]
    coarse_band: np.ndarray
    weight: float

    def times(self, factor: float) -> ClassSet:
        """The same poses, with the averages on another scale."""
        return replace(self, averages=[each * np.float32(factor) for each in self.averages])

    def images(self, size: int) -> np.ndarray:
        """``(classes, size, size)``: the averages of all folds, across the whole box."""
        spectra = self.space.spectra(np.mean(self.averages, axis=0)) / np.float32(np.sqrt(2))
        return self.space.band.images(spectra, size)

    def likely_sites(self, images: WeightedSpectra, fold: int) -> np.ndarray:
        """``(n, at most SITES)``: where on the lattice each image of a fold may be centred."""
        n, lattice = len(images), self.lattice
        if len(lattice.sites) <= SITES:
            return np.tile(np.arange(len(lattice.sites)), (n, 1))
        starts = np.zeros((n, 1), np.intp)
        if self.search:
            coarse = np.argsort(-self.search.log_posterior(images, fold), axis=1)[:, :_STARTS]
            starts = lattice.nearest(self.search.lattice.sites)[coarse]
        poses = self.poses(images, fold, starts)[1]
        shares = poses.of_shifts()[..., None]
        scores = site_log_likelihood(self.templates[fold], poses, images, lattice)
        # Both square roots spread the candidates: each start's view was chosen to fit that start.
        posterior = np.sum(np.sqrt(shares) * softmax((scores + lattice.log_prior) / 2, axis=2), 1)
        return np.argsort(-posterior, axis=1)[:, :SITES]

    def poses(
        self, images: WeightedSpectra, fold: int, sites: np.ndarray, unbiased: bool = False
    ) -> tuple[np.ndarray, Poses]:
        """x ``(orders, n, shifts, rank)`` at the sites ``(n, shifts)``, and the posterior."""
        templates = self.templates[fold]
        space = templates.space
        if sites.any():
            x = space.project_shifted(images.values, self.lattice.factors(space.band)[sites])
        else:
            x = np.repeat(space.project(images.values)[:, :, None], sites.shape[1], axis=2)
        return x, templates.poses(
            x, images.weights, self.lattice.log_prior[sites], _MATCHES * (1 + unbiased), unbiased
        )

    def shifts(self, poses: Poses, fold: int, sites: np.ndarray) -> np.ndarray:
        """``(n, 2)`` that centre the views: a posterior mean around its peak, not between two."""
        shares, tried = poses.of_shifts(), self.lattice.sites[sites].view(np.complex64)[..., 0]
        peak = np.take_along_axis(tried, shares.argmax(axis=1)[:, None], axis=1)
        near = np.abs(tried - peak) < 2.1 * self.lattice.step
        # A point of a class turns with it, just as a coefficient of order 1 does.
        centres = poses.expected(np.stack([0 * self.centres[fold], self.centres[fold]])[..., None])
        shifts = np.sum(near * (shares * tried - centres[1, ..., 0]), axis=1)
        return (shifts / np.sum(near * shares, axis=1))[:, None].view(np.float32)

    def expected_views(self, images: WeightedSpectra, sites: np.ndarray) -> np.ndarray:
        """``(n, points)``: the spectra of the posterior mean templates, as they lie in the images.

        The images may be of any folds, which share one large product with the space's functions.
        """
        coefs, rows, columns, totals = [], [], [], np.empty((len(images), 1), np.float32)
        for fold, in_fold in enumerate(images.rows_by_fold()):
            if len(in_fold):
                poses = self.poses(images[in_fold], fold, sites[in_fold])[1]
                shares = poses.of_shifts()
                shares *= shares > _LEAST_SHARE
                image, shift = np.nonzero(shares)
                coefs.append(poses.expected(self.averages[fold])[:, image, shift])
                rows.append(in_fold[image])
                columns.append(shift)
                totals[in_fold, 0] = np.sqrt(2) * shares.sum(axis=1)
        image, shift = np.concatenate(rows), np.concatenate(columns)
        order = np.argsort(image, kind="stable")
        spectra = self.space.spectra(np.concatenate(coefs, axis=1)[:, order])
        if sites.any():
            spectra *= self.lattice.factors(self.space.band)[sites[image, shift][order]].conj()
            spectra = np.add.reduceat(spectra, np.searchsorted(image[order], np.arange(len(sites))))
        return spectra / totals


def site_log_likelihood(
    templates: Templates, poses: Poses, images: WeightedSpectra, lattice: ShiftLattice
) -> np.ndarray:
    """``(n, shifts, sites)``: of every site, given the mean view of each shift that was tried."""
    space, n = templates.space, len(images)
    shares = np.take_along_axis(poses.of_shifts(), poses.shift, axis=1)
    filters = poses.expected(templates.filters, poses.contrast / shares)
    spectra = space.spectra(filters.reshape(space.orders, -1, space.rank)).conj()
    spectra = spectra.reshape(n, poses.shifts, -1)
    spectra *= images.values[:, None, : len(space.band)]
    spectra[..., space.band.radius < space.high_pass] = 0
    factors = lattice.factors(space.band).conj().view(np.float32)
    flat = spectra.view(np.float32).reshape(n * poses.shifts, -1)
    return (flat @ factors.T).reshape(n, poses.shifts, -1)
