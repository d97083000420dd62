"""The pass that fits the default's two Wiener filters: about one mean, and about each view."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from aspire_ace.core.covariance.expansion import Expansion, expansion_of
from aspire_ace.core.covariance.moments import Moments
from aspire_ace.core.covariance.refinement import refine, with_contrast
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.noise.model import NoiseModel, WhitenedSpectra
from aspire_ace.core.rows import Rows
from aspire_ace.core.views.class_set import ClassSet
from aspire_ace.core.views.restoration import ExpectedViews, ViewFilter, less_views
from aspire_ace.engine.batches import LoadedBatch, leading
from aspire_ace.engine.preparation import PreparedDataset

_MEAN_IMAGES = 10_000
_RESIDUAL_IMAGES = 1_500  # Each needs its view, and what views miss has few strong components.

_WEAK_CLASSES = (
    "The classes {}, as there are too few picks or too little signal to learn them from. "
    "Images were restored {} by the linear filter. Do not read structure into the class averages."
)


@dataclass(frozen=True)
class _Particles(Rows):
    """As in :func:`fit_filters`."""

    contrast: np.ndarray
    shifts: np.ndarray
    sites: np.ndarray


def fit_filters(
    prepared: PreparedDataset,
    sets: list[ClassSet],
    contrast: np.ndarray,
    variance: float,
    shifts: np.ndarray,
    sites: np.ndarray,
) -> tuple[CleanModel, ViewFilter, list[str]]:
    """Both filters, from centred particles with their contrasts in their transfers, and warnings.

    :param contrast: ``(n,)``, and 0 for a pick to leave out.
    :param variance: Var(c).
    """
    noise, shrinker = prepared.noise, prepared.options.shrinker
    expansion, particles = expansion_of(noise.band), _Particles(contrast, shifts, sites)
    weight = float(np.mean([classes.weight for classes in sets]))
    views = ExpectedViews(sets, noise.band, prepared.extent.radius, weight)
    count = min(len(prepared.loaded), leading(prepared.batches, _MEAN_IMAGES))
    with_views = leading(prepared.batches, _RESIDUAL_IMAGES) if weight > 0.5 else count
    jobs = [
        (prepared.loaded[index], particles[rows], index < with_views)
        for index, rows in enumerate(prepared.batches[:count])
    ]
    results = prepared.executor.map(
        _moments, jobs, noise, expansion, views, label="Covariance", total=count
    )
    of_images, of_residuals = reduce(lambda a, b: tuple(map(add, a, b)), results)

    mean, covariance = of_images.mean(), of_images.covariance(shrinker=shrinker)
    signal = refine(mean, covariance, expansion.harmonics.pixel_sums).signal_covariance
    total = with_contrast(mean, signal, variance)
    linear = CleanModel.of(expansion, of_images, total, signal, noise.drops_ring_zero)
    covariance = of_residuals.covariance(shrinker=shrinker)
    residual = CleanModel.of(expansion, of_residuals, covariance, covariance, noise.drops_ring_zero)

    wording = ("mean nothing", "wholly") if weight < 0.05 else ("explain little", "mostly")
    return linear, ViewFilter(views, residual), [_WEAK_CLASSES.format(*wording)] * (weight < 0.5)


def _moments(
    job: tuple[LoadedBatch, _Particles, bool],
    noise: NoiseModel,
    expansion: Expansion,
    views: ExpectedViews,
) -> tuple[Moments, Moments]:
    """Of the images, and of their residuals if the job asks for those."""
    loaded, particles, with_views = job
    blocks, rows = expansion.harmonics.blocks, np.flatnonzero(particles.contrast)
    nothing = Moments.zero(blocks)
    if not len(rows):
        return nothing, nothing
    parts = loaded.whitened(noise, noise.levels(loaded.statistics), rows)
    images, particles = WhitenedSpectra.join(part for _, part in parts), particles[rows]
    factors = noise.band.shift_factors(particles.shifts)

    def moments(spectra: WhitenedSpectra) -> Moments:
        coefs, transfer = expansion.expand(replace(spectra, values=spectra.values * factors))
        return Moments.of(blocks, coefs, transfer * particles.contrast[:, None].astype(np.float32))

    if not with_views:
        return moments(images), nothing
    residuals = less_views(images, views.of(images, particles.sites), particles.contrast)
    return moments(images), moments(residuals)
