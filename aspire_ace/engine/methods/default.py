"""The passes of the default method, in the order of docs/method.md."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from aspire_ace.core.alignment.shifts import Candidates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.basis.resampling import Grid
from aspire_ace.core.classes.class_set import Views
from aspire_ace.core.classes.learning import learn_views, view_band
from aspire_ace.core.classes.matches import (
    CLEAR_LOG_PEAK,
    Alignments,
    Matches,
    log_likelihood,
    match,
)
from aspire_ace.core.classes.search import Located
from aspire_ace.core.classes.search_learning import learn_search
from aspire_ace.core.doubts import doubts_of
from aspire_ace.core.model import Model, number_classes
from aspire_ace.core.noise.model import NoiseLevels, NoiseModel
from aspire_ace.core.posterior.assessment import Assessment, assess, contrast_variance, with_unit
from aspire_ace.core.posterior.picks import Picks
from aspire_ace.core.posterior.prior_fitting import fit_prior
from aspire_ace.core.restoration.view_filter import ExpectedViews
from aspire_ace.core.rows import Rows
from aspire_ace.engine.execution.batches import Batch, LoadedBatch, leading
from aspire_ace.engine.execution.executor import Threads
from aspire_ace.engine.methods.filters import Particles, fit_filters
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.methods.paper import fit_by_paper
from aspire_ace.engine.preparation import PreparedDataset
from aspire_ace.errors import InputError

_VIEW_IMAGES = 10_000  # The views are learnt from at most so many images, which bounds the time.


def fit_default(prepared: PreparedDataset) -> Findings:
    """Learn a model from the picks, and apply it to them."""
    if not prepared.extent.has_signal:
        return fit_by_paper(prepared, "gs")  # There are no views to learn.
    dataset, noise, extent = prepared.dataset, prepared.noise, prepared.extent
    high_pass, count = _high_pass(prepared), leading(prepared.batches, _VIEW_IMAGES)
    sample, lowest = prepared.loaded[:count], max(high_pass, 0.5 * noise.drops_ring_zero)
    views, searched = prepared.executor.call(
        _learn, sample, noise, extent.radius, lowest, prepared.options.seed
    )

    picks, alignments = _measure(prepared, views, searched)
    prior = with_unit(fit_prior(picks, noise_is_known=not extent.fills_box), picks)
    assessed = assess(prior, picks)
    ok, is_junk = assessed.reasons == "", views.sets[0].is_junk
    members = alignments.classes[ok | (assessed.reasons == "class")]
    numbers = number_classes(np.bincount(members, minlength=len(is_junk)), is_junk)

    particles = Particles(assessed.contrast * picks.scales * ok, alignments)
    expected = ExpectedViews(views, extent.radius, prior.unit)
    filters = fit_filters(prepared, expected, particles, contrast_variance(assessed))
    fitted_on = int(picks.noise.inlier[np.concatenate(prepared.batches[: len(sample)])].sum())
    grid, survey = Grid(dataset.box, dataset.pixel_size), prepared.batch_reader.survey
    model = Model(
        grid, survey, noise, extent, high_pass, views, numbers, prior, *filters, fitted_on
    )
    return _findings(model, picks, alignments, assessed)


def apply_default(model: Model, prepared: PreparedDataset) -> Findings:
    """Judge picks that are on the model's grid and grey scale. Nothing is learnt."""
    picks, alignments = _measure(prepared, model.views, [])
    return _findings(model, picks, alignments, assess(model.prior, picks))


def log_likelihoods(model: Model, prepared: PreparedDataset) -> np.ndarray:
    """``(n,)``, as from ``log_likelihood``. It is NaN for a pick that fails the screening."""
    parts = prepared.map(_log_likelihood, model.views, model.prior.kinds.empty, label="Likelihood")
    return np.concatenate(list(parts))[np.argsort(np.concatenate(prepared.batches))]


def weighted(
    loaded: LoadedBatch, noise: NoiseModel, band: FourierBand
) -> tuple[NoiseLevels, WeightedSpectra]:
    """The noise of a batch's images, and the images in the form that views are compared with."""
    levels = noise.levels(loaded.statistics)
    parts = (WeightedSpectra.of(part, band) for _, part in loaded.whitened(noise, levels))
    images = WeightedSpectra.join(parts)
    if noise.drops_ring_zero:  # A saved model's classes may hold that ring, and must not expect it.
        images.weights[:, 0] = 0
    return levels, images


def _findings(model: Model, picks: Picks, alignments: Alignments, assessed: Assessment) -> Findings:
    # A far shift on a faint match has mostly found a neighbour or noise. Leaving those picks where
    # they are raises the correlation of TRPV1's shifts with RELION's by 0.02.
    is_far = model.views.search.prior.is_stray(alignments.shifts)
    is_doubtful = is_far & (picks.likelihoods.log_peak < CLEAR_LOG_PEAK)
    alignments.shifts[is_doubtful | ~picks.noise.valid] = 0
    return Findings(
        assessed,
        picks.noise,
        contrast_variance(assessed),
        model.linear,
        model.fitted_on,
        doubts_of(model, picks, assessed),
        model,
        alignments,
        model.prior.ranking,
    )


def _high_pass(prepared: PreparedDataset) -> float:
    """The lowest ring to use."""
    coarsest, finest = prepared.options.high_pass, prepared.noise.band.rings
    side = prepared.dataset.box * prepared.dataset.pixel_size
    rings = side / coarsest if coarsest else 0.0
    if rings > finest / 2:
        raise InputError(
            f"A high-pass of {coarsest:g} Å leaves too little of the signal, which ends at "
            f"{side / finest:.3g} Å. Give {2 * side / finest:.3g} Å or more."
        )
    return rings


def _learn(
    sample: list[LoadedBatch],
    threads: Threads,
    noise: NoiseModel,
    radius: float,
    high_pass: float,
    seed: int,
) -> tuple[Views, list[Candidates]]:
    """The views, and the candidate shifts of each batch, which need not be searched for again."""
    band = view_band(noise.band, radius)
    levels, batches = zip(*threads.map(weighted, sample, noise, band), strict=True)
    inlier = NoiseLevels.join(levels).inlier
    images = WeightedSpectra.join(b[own.inlier] for b, own in zip(batches, levels, strict=True))
    if len(images.folds()) < 2:
        raise InputError("The images are copies of one another. Give different particles.")
    with threads.bar("Classes", 3) as bar, threads.mapper() as mapper:
        search = learn_search(images, band, radius, high_pass, seed, mapper)
        bar.update()
        located = list(mapper(search.locate, batches))
        del batches
        bar.update()
        views = learn_views(
            images, Located.join(located).shifts[inlier], search, band, seed, mapper
        )
        bar.update()
    return views, [each.candidates for each in located]


@dataclass(frozen=True)
class _Measured(Rows):
    levels: NoiseLevels
    matches: Matches


def _measure(
    prepared: PreparedDataset, views: Views, searched: list[Candidates]
) -> tuple[Picks, Alignments]:
    """The one pass over all images.

    :param searched: The candidate shifts of the leading batches, where they are known.
    """
    jobs, total = zip_longest(prepared.items(), searched), len(prepared.batches)
    parts = prepared.executor.map(
        _match, jobs, prepared.noise, views, label="Contrasts", total=total
    )
    measured = prepared.in_input_order(list(parts))
    dataset, alignments = prepared.dataset, measured.matches.alignments
    picks = Picks(
        measured.matches.likelihoods,
        measured.levels,
        views.sets[0].is_junk[alignments.classes],
        np.hypot(*alignments.shifts.T) / views.search.prior.radius,
        np.zeros(len(dataset), int) if dataset.micrographs is None else dataset.micrographs,
        np.ones(len(dataset)) if dataset.scales is None else dataset.scales,
    )
    return picks, alignments


def _match(
    job: tuple[Batch | LoadedBatch, Candidates | None], noise: NoiseModel, views: Views
) -> _Measured:
    batch, candidates = job
    levels, images = weighted(batch.load(), noise, views.space.band)
    if candidates is None:
        candidates = views.search.locate(images).candidates
    return _Measured(levels, match(views, images, candidates))


def _log_likelihood(batch: Batch, noise: NoiseModel, views: Views, empty: float) -> np.ndarray:
    levels, images = weighted(batch.load(), noise, views.space.band)
    return np.where(levels.inlier, log_likelihood(views, images, empty), np.nan)
