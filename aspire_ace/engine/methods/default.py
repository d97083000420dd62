"""The passes of the default method, in the order of docs/method.md."""

from dataclasses import replace

import numpy as np

from aspire_ace.core.alignment.weighted import FOLDS, WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.basis.resampling import Grid
from aspire_ace.core.model import Model, number_classes
from aspire_ace.core.noise.model import NoiseLevels, NoiseModel
from aspire_ace.core.posterior.assessment import Assessment, assess, contrast_variance, with_unit
from aspire_ace.core.posterior.picks import Picks
from aspire_ace.core.posterior.prior_fitting import fit_prior
from aspire_ace.core.views.learning import learn_views
from aspire_ace.core.views.matches import CLEAR_LOG_PEAK, Alignments, Matches, match
from aspire_ace.core.views.views import Views, view_band
from aspire_ace.engine.execution.batches import Batch, LoadedBatch, leading
from aspire_ace.engine.execution.executor import Threads
from aspire_ace.engine.methods.filters import Particles, fit_filters
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.methods.paper import fit_by_paper
from aspire_ace.engine.preparation import PreparedDataset
from aspire_ace.errors import InputError

# The views are learnt from a sample of so many images, which bounds the time. It is drawn from so
# many more, so that it spans many micrographs.
LEARNT_FROM, DRAWN_FROM = 3_000, 10_000


def fit_default(prepared: PreparedDataset) -> Findings:
    """Learn a model from the picks, and apply it to them."""
    if not prepared.extent.has_signal:
        return fit_by_paper(prepared, "gs")  # There are no views to learn.
    dataset, noise, extent = prepared.dataset, prepared.noise, prepared.extent
    high_pass, count = _high_pass(prepared), leading(prepared.batches, DRAWN_FROM)
    sample, lowest = prepared.loaded[:count], max(high_pass, 0.5 * noise.drops_ring_zero)
    options = prepared.options
    views = prepared.executor.call(
        _learn, sample, noise, extent.radius, lowest, options.class_count, options.seed
    )
    if extent.fills_box:  # Its classes are cut off, and cannot be told from junk or one another.
        numbers = np.arange(len(views.classes)) + 1
        classes = replace(views.classes, molecules=np.ones_like(numbers), views=numbers)
        views = replace(views, classes=classes)

    picks, alignments = measure(prepared, views)
    prior = with_unit(fit_prior(picks, noise_is_known=not extent.fills_box), picks)
    assessed = assess(prior, picks)
    ok, molecules = assessed.reasons == "", views.classes.molecules
    members = alignments.classes[ok | (assessed.reasons == "class")]
    numbers = number_classes(np.bincount(members, minlength=len(molecules)), molecules)

    particles = Particles(assessed.contrast * picks.scales * ok, alignments.shifts)
    filters = fit_filters(prepared, views, prior.unit, particles, contrast_variance(assessed))
    fitted_on = int(picks.noise.inlier[np.concatenate(prepared.batches[: len(sample)])].sum())
    grid, survey = Grid(dataset.box, dataset.pixel_size), prepared.batch_reader.survey
    model = Model(
        grid, survey, noise, extent, high_pass, views, numbers, prior, *filters, fitted_on
    )
    return findings_of(model, picks, alignments, assessed)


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


def findings_of(
    model: Model, picks: Picks, alignments: Alignments, assessed: Assessment
) -> Findings:
    """The last step of a fit, and of applying a model."""
    # A far shift on a faint match has mostly found a neighbour or noise. Leaving those picks where
    # they are raises the correlation of TRPV1's shifts with RELION's by 0.02.
    is_far = model.views.prior.is_stray(alignments.shifts)
    is_doubtful = is_far & (picks.likelihoods.log_peak < CLEAR_LOG_PEAK)
    alignments.shifts[is_doubtful | ~picks.noise.valid] = 0
    variance, linear = contrast_variance(assessed), model.linear
    return Findings(assessed, picks.noise, variance, linear, model.fitted_on, [], model, alignments)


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
    class_count: int | None,
    seed: int,
) -> Views:
    band = view_band(noise.band, radius)
    levels, batches = zip(*threads.map(weighted, sample, noise, band), strict=True)
    images = WeightedSpectra.join(b[own.inlier] for b, own in zip(batches, levels, strict=True))
    images = images[images.sample(LEARNT_FROM)]
    if len(np.unique(images.folds)) < FOLDS:
        raise InputError("The images are copies of one another. Give different particles.")
    with threads.mapper() as mapper:
        return learn_views(images, band, radius, high_pass, class_count, seed, mapper)


def measure(prepared: PreparedDataset, views: Views) -> tuple[Picks, Alignments]:
    """The one pass over all images."""
    results = prepared.map(_match, views, label="Contrasts")
    levels, matches = map(prepared.in_input_order, zip(*results, strict=True))
    dataset, alignments = prepared.dataset, matches.alignments
    picks = Picks(
        matches.likelihoods,
        levels,
        views.classes.molecules[alignments.classes],
        np.hypot(*alignments.shifts.T) / views.prior.radius,
        np.zeros(len(dataset), int) if dataset.micrographs is None else dataset.micrographs,
        np.ones(len(dataset)) if dataset.scales is None else dataset.scales,
    )
    return picks, alignments


def _match(
    batch: Batch | LoadedBatch, noise: NoiseModel, views: Views
) -> tuple[NoiseLevels, Matches]:
    levels, images = weighted(batch.load(), noise, views.band)
    return levels, match(views, images)
