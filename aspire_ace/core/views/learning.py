"""From a sample of picks to their views, in the order of docs/method.md."""

import numpy as np

from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.search import COARSE
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand, power
from aspire_ace.core.classes.groups import group_views, turned_back
from aspire_ace.core.classes.learning import Classification, learn_classes
from aspire_ace.core.classes.pictures import picture_sums, resolved_rings
from aspire_ace.core.map.verdicts import FEWEST, TRUSTED_SHARE
from aspire_ace.core.rows import Mapper
from aspire_ace.core.views.coarse_map import CoarseMap, learn_coarse_map
from aspire_ace.core.views.examination import Examination
from aspire_ace.core.views.held_out import hold_out
from aspire_ace.core.views.views import FINE, WHOLE, Classes, Views

# At this number of images times their energy, the views count by half in a restored image.
_HALF_WEIGHT = 12_000


def learn_views(
    images: WeightedSpectra,
    band: FourierBand,
    radius: float,
    high_pass: float,
    count: int | None = None,
    seed: int = 0,
    mapper: Mapper = map,
) -> Views:
    """Learn from a random sample of the images that passed the screening.

    :param band: From ``view_band``.
    :param radius: Of the particle with its offsets, as a share of the box.
    :param high_pass: The lowest ring to use.
    :param count: How many classes, or None to choose that.
    """
    # A few images that are far stronger than the rest would bend every class.
    energy = power(images.values).sum(axis=1) / images.weights.sum(axis=1)
    rows = np.flatnonzero(energy <= max(3 * np.median(energy), np.sort(energy)[-FEWEST - 1]))
    images, rng = images[rows[np.argsort(images.hashes[rows])]], np.random.default_rng(seed)
    disk = Subspace.of_disk(band, radius, COARSE, high_pass)
    state = learn_classes(images, disk, ShiftPrior.wide(radius * band.box), count, rng, mapper)
    space = state.learner.pca.space
    examined = Examination.of(state, images, space, mapper)
    coarse = learn_coarse_map(state, images, examined, seed, mapper)
    state, whole = _in_fine_detail(state, images, band, examined, coarse, mapper)

    examined = Examination.of(state, images, space, mapper)
    fits = examined.against(coarse.learner, mapper)
    evidence = examined.evidence
    comparison = examined.comparison
    molecules = evidence.molecules(fits, trusts_map=coarse.share > TRUSTED_SHARE)
    pairs = list(mapper(comparison.fit, comparison.spectra[:, None]))
    views, *turns = group_views(pairs, evidence.own, evidence.counts, molecules)
    seen, hidden = picture_sums(images, state.aligned, band, mapper, turns)

    aligned, is_main = state.aligned, molecules == 1
    folds, maps, covariance = hold_out(aligned, images, whole, coarse.learner, is_main, mapper)
    spectra = (whole.space.spectra(turned_back(each, *turns)) for each in folds)
    averages = np.stack([band.images(each) for each in spectra]) / np.float32(np.sqrt(2))
    denoised = averages.mean(axis=0)
    is_seen = seen.counts >= FEWEST
    classes = Classes(
        pictures=np.where(is_seen[:, None, None], (seen + hidden).images(denoised), denoised),
        shares=(seen.counts + 1) / np.sum(seen.counts + 1),
        molecules=molecules,
        views=views,
        scores=np.where(is_seen, evidence.explained(fits), np.nan),
        rings=resolved_rings(seen, hidden),
    )
    values, vectors = np.linalg.eigh(covariance)
    scatter = state.learner.pca.space.mixed(vectors * np.sqrt(np.maximum(values - 1, 0))[:, None])
    signal = len(images) * whole.energy
    return Views(
        band,
        high_pass,
        state.sample.prior,
        whole.weights,
        classes,
        averages,
        maps,
        scatter,
        weight=1 - _HALF_WEIGHT / max(2 * signal, _HALF_WEIGHT),
        map_share=coarse.share,
    )


def _in_fine_detail(
    state: Classification,
    images: WeightedSpectra,
    band: FourierBand,
    examined: Examination,
    coarse: CoarseMap,
    mapper: Mapper,
) -> tuple[Classification, SteerablePCA]:
    """The classes after two sweeps with finer detail, and the components of all their detail."""
    old, sample, fits = state.templates, state.sample, examined.against(coarse.learner, mapper)
    # Each class is centred as the map is, so that one shift lays a pick on both.
    moves = fits.shifts * (examined.evidence.molecules(fits) == 1)[:, None]
    state.move_members(moves)
    sample.shifts[coarse.rows] = coarse.shifts
    disk = Subspace.of_disk(band, sample.prior.radius / band.box, WHOLE, old.space.high_pass)
    whole = SteerablePCA.of(disk, images, sample.shifts, mapper)
    fine = whole.leading(FINE)
    coefs = fine.nearest(old.space.spectra(old.coefs) * old.space.band.shift_factors(moves))
    state = Classification.starting(sample, fine, coefs, examined.evidence.counts)
    for _ in range(2):
        state.sweep(mapper)
        # The map is made from far more picks than any class, so its shifts stay.
        sample.shifts[coarse.rows] = coarse.shifts
    return state, whole
