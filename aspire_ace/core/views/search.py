"""The coarse search: classes and shifts learnt together, for picks that are well off centre."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.rows import runs
from aspire_ace.core.views.classes import Classifier, total
from aspire_ace.core.views.pca import SteerablePCA
from aspire_ace.core.views.shifts import ShiftLattice, draw
from aspire_ace.core.views.subspace import Subspace
from aspire_ace.core.views.templates import Templates
from aspire_ace.core.views.weighted import FOLDS, WeightedSpectra

_RANK = 7
_CANDIDATES = 16  # Sites of an image that are tried again, until all are next tried.
_WIDENING = 1.3  # Young classes are blurred, and understate the spread.
_SCRATCH_SITES = 2048  # Projected at a time.

#: Of a step of the lattice. Offsets of a smaller spread are found without this search.
SMALL_SPREAD = 0.7


@dataclass(frozen=True)
class CoarseSearch:
    """Classes at low resolution, and the lattice on which they find shifts.

    :param templates: For each fold, made without it.
    """

    templates: list[Templates]
    lattice: ShiftLattice

    def log_posterior(self, images: WeightedSpectra, fold: int) -> np.ndarray:
        """``(n, sites)``, but for a constant, for images of one fold."""
        return _try_sites(self.templates[fold], images, self.lattice, 0)[0] + self.lattice.log_prior


def needs_search(lattice: ShiftLattice) -> bool:
    """Whether the offsets that were fitted on the search's lattice are wide enough to need it."""
    return lattice.spread >= SMALL_SPREAD * lattice.step


def learn_search(
    images: WeightedSpectra,
    disk: Subspace,
    lattice: ShiftLattice,
    classes: int,
    rounds: int,
    sweeps: int,
    rng: np.random.Generator,
) -> tuple[CoarseSearch, np.ndarray]:
    """Stochastic expectation-maximisation: each visit draws an image's shift from its posterior.

    A round tries every site once, and then only each image's best. The search ends early if the
    spread turns out to be small, but not on the word of the first round's random classes.

    :param sweeps: In a round.
    :returns: The search, and the shifts ``(n, 2)`` last drawn.
    """
    images = replace(images, values=images.values[:, : len(disk.band)])
    shifts = np.zeros((len(images), 2), np.float32)
    classifier = _classifier(disk, images, classes, None, rng)
    for number in range(rounds):
        if number in (1, 2):  # Better centred images have other principal components.
            classifier = _classifier(
                disk, images.moved(shifts, disk.band), classes, classifier, rng
            )
        is_last = number == rounds - 1
        lattice = _round(classifier, images, lattice, shifts, sweeps, is_last, rng)
        if is_last or (number and not needs_search(lattice)):
            break
        lattice = replace(lattice, spread=_WIDENING * lattice.spread)
    return CoarseSearch([classifier.templates(fold) for fold in range(FOLDS)], lattice), shifts


def _classifier(
    disk: Subspace,
    images: WeightedSpectra,
    classes: int,
    earlier: Classifier | None,
    rng: np.random.Generator,
) -> Classifier:
    pca = SteerablePCA.of(disk, images).leading(disk.orders, _RANK)
    if earlier:
        return Classifier(
            pca, pca.nearest(earlier.pca.space.spectra(earlier.templates().coefs)), 0.3
        )
    start = pca.mean + 0.7 * np.sqrt(pca.variance) * pca.standard_normal(classes, rng)
    start[1:2] = 0  # To first order that is a shift, which the classes are not to learn.
    # Likewise a residual that is as wide as these uncentred images would absorb their shifts.
    return Classifier(pca, start, 0.0)


def _round(
    classifier: Classifier,
    images: WeightedSpectra,
    lattice: ShiftLattice,
    shifts: np.ndarray,
    sweeps: int,
    is_last: bool,
    rng: np.random.Generator,
) -> ShiftLattice:
    """Returns the lattice with its spread fitted anew, and changes ``shifts`` in place."""
    folds = {fold: rows for fold, rows in enumerate(images.rows_by_fold()) if len(rows)}
    sites, log_prior = lattice.sites, lattice.log_prior
    everywhere, candidates = [], {}
    for sweep in range(sweeps):
        offsets, phase = [], rng.random()
        for fold, rows in folds.items():
            templates, weights = classifier.templates(fold), images.weights[rows]
            if sweep == 0:
                scores, best, x = _try_sites(templates, images[rows], lattice, _CANDIDATES)
                everywhere.append(scores)
                scores, candidates[fold] = np.take_along_axis(scores, best, 1), (best, x)
            else:
                best, x = candidates[fold]
                scores = templates.shift_log_likelihood(x, weights)
            image, drawn = (
                np.arange(len(rows)),
                draw(scores + log_prior[best], images.uniforms[rows], phase),
            )
            shifts[rows] = sites[best[image, drawn]]
            poses = classifier.assign(fold, templates, x[:, image, drawn], weights)
            # A shift turns with its image, just as a coefficient of order 1 does.
            turning = np.stack([0 * shifts[rows], shifts[rows]]).view(np.complex64)
            offsets.append(poses.aligned_sums(turning)[1])
        classifier.end_sweep()
        if not is_last or sweep < sweeps - 1:
            # A class is centred when its members need no shift on average, in its own frame.
            sizes = total(classifier.sums).counts[:, None] + 3
            classifier.move(-np.sum(offsets, axis=0).view(np.float32) / sizes)
        if not is_last and (sweep or sweeps == 1):
            classifier.split(rng)
    return lattice.fitted(np.concatenate(everywhere))


def _try_sites(
    templates: Templates, images: WeightedSpectra, lattice: ShiftLattice, keep: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood ``(n, sites)``, the best sites ``(n, keep)``, and the images' x there."""
    space, log_prior = templates.space, lattice.log_prior
    factors, parts = lattice.factors(space.band), []
    for run in runs(len(images), _SCRATCH_SITES // len(factors)):
        values = images.values[run]
        x = space.project_shifted(values, np.broadcast_to(factors, (len(values), *factors.shape)))
        scores = templates.shift_log_likelihood(x, images.weights[run])
        best = np.argsort(-scores - log_prior, axis=1)[:, :keep]
        parts.append((scores, best, x[:, np.arange(len(best))[:, None], best]))
    all_scores, all_best, all_x = zip(*parts, strict=True)
    return np.concatenate(all_scores), np.concatenate(all_best), np.concatenate(all_x, axis=1)
