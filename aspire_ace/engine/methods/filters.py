"""The pass that fits the default's two Wiener filters: about one mean, and about each view."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from aspire_ace.core.covariance.expansion import Expansion, expansion_of
from aspire_ace.core.covariance.moments import Moments
from aspire_ace.core.covariance.refinement import refine, with_contrast
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.noise.model import NoiseModel, WhitenedSpectra
from aspire_ace.core.restoration.view_filter import expected_views, less_views
from aspire_ace.core.rows import Rows
from aspire_ace.core.views.views import Views
from aspire_ace.engine.execution.batches import LoadedBatch, leading
from aspire_ace.engine.preparation import PreparedDataset

# The filters are fitted on at most so many images: about the mean, and about the views. The second
# needs the view of each image, and has few strong components.
_FILTER_IMAGES = (10_000, 1_500)


@dataclass(frozen=True)
class Particles(Rows):
    """What the filters need of each pick.

    :param contrast: ``(n,)``, and 0 for a pick to leave out.
    """

    contrast: np.ndarray
    shifts: np.ndarray


def fit_filters(
    prepared: PreparedDataset, views: Views, unit: float, particles: Particles, variance: float
) -> tuple[CleanModel, CleanModel | None]:
    """The models of the clean images and of their residuals, from centred particles.

    :param variance: Var(c).
    """
    noise, shrinker = prepared.noise, prepared.options.shrinker
    expansion = expansion_of(noise.band)
    count, with_views = (leading(prepared.batches, images) for images in _FILTER_IMAGES)
    count = min(count, len(prepared.loaded))
    if not prepared.options.restores:
        with_views = 0
    elif views.weight < 0.5:  # The residuals then hold most of the signal.
        with_views = count
    jobs = [
        (prepared.loaded[index], particles[rows], index < with_views)
        for index, rows in enumerate(prepared.batches[:count])
    ]
    results = prepared.executor.map(
        _moments, jobs, noise, expansion, views, unit, label="Covariance", total=count
    )
    of_images, of_residuals = reduce(lambda a, b: tuple(map(add, a, b)), results)

    mean, covariance = of_images.mean(), of_images.covariance(shrinker=shrinker)
    signal = refine(mean, covariance, expansion.harmonics.pixel_sums).signal_covariance
    total = with_contrast(mean, signal, variance)
    linear = CleanModel.of(expansion, of_images, total, signal, noise.drops_ring_zero)
    if not with_views:
        return linear, None
    covariance = of_residuals.covariance(shrinker=shrinker)
    residual = CleanModel.of(expansion, of_residuals, covariance, covariance, noise.drops_ring_zero)
    return linear, residual


def _moments(
    job: tuple[LoadedBatch, Particles, bool],
    noise: NoiseModel,
    expansion: Expansion,
    views: Views,
    unit: float,
) -> tuple[Moments, Moments]:
    """Of the images, and of their residuals if the job asks for those."""
    loaded, particles, with_views = job
    blocks, rows = expansion.harmonics.blocks, np.flatnonzero(particles.contrast)
    nothing = Moments.zero(blocks)
    if not len(rows):
        return nothing, nothing
    parts = loaded.whitened(noise, noise.levels(loaded.statistics), rows)
    images, particles = WhitenedSpectra.join(part for _, part in parts), particles[rows]
    centred = replace(images, values=images.values * noise.band.shift_factors(particles.shifts))

    def moments(spectra: WhitenedSpectra) -> Moments:
        coefs, transfer = expansion.expand(spectra)
        return Moments.of(blocks, coefs, transfer * particles.contrast[:, None].astype(np.float32))

    if not with_views:
        return moments(centred), nothing
    expected = expected_views(views, unit, images, particles.shifts)
    return moments(centred), moments(less_views(centred, expected, particles.contrast))
