"""The default method: each image's posterior under learnt views and a learnt prior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import chain, islice
from operator import add

import numpy as np

from aspire_ace.core.covariance.expansion import Expansion, expansion_of
from aspire_ace.core.covariance.moments import Moments
from aspire_ace.core.covariance.refinement import refine, with_contrast
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.noise.model import NoiseLevels, NoiseModel
from aspire_ace.core.posterior.learning import learn_views, template_band
from aspire_ace.core.posterior.measurements import Measurements
from aspire_ace.core.posterior.prior import Evidence, Prior, Summary
from aspire_ace.core.posterior.radial import Profiles
from aspire_ace.core.posterior.views import Views
from aspire_ace.core.views.subspace import Weighted
from aspire_ace.engine.batches import Batch, LoadedBatch, leading
from aspire_ace.engine.calibration import Calibration, Found
from aspire_ace.engine.contrast_fit import ContrastFit, flags_of
from aspire_ace.engine.executor import Threads
from aspire_ace.engine.preparation import PreparedDataset
from aspire_ace.errors import InputError

_HIGH_PASS = 2.5  # Rings. Slopes of the ice and normalisation rule the first two.
_VIEW_IMAGES = 8_000
_PRIOR_IMAGES = 10_000
_COVARIANCE_IMAGES = 10_000

_SMOOTH_WARNING = (
    "Nearly all the signal lies in the coarsest detail, so the contrasts rest on it, and uneven "
    "ice would bias them. Check the CTFs, or extract the particles in a larger box."
)


@dataclass(frozen=True)
class _Quantiles:
    """Computes intervals on request, which takes far less memory than keeping the posteriors."""

    prior: Prior
    evidence: Evidence
    scale: np.ndarray

    def __call__(self, probabilities: np.ndarray) -> np.ndarray:
        return self.scale * self.prior.quantiles(self.evidence, probabilities)


def estimate_by_posterior(prepared: PreparedDataset) -> ContrastFit:
    """The posterior mean of each contrast, with its error and its flag."""
    high_pass = _high_pass(prepared)
    sample = prepared.kept[: leading(prepared.batches, _VIEW_IMAGES)]
    views = prepared.executor.call(
        _fit_views, sample, prepared.noise, prepared.extent.radius, high_pass
    )
    calibration, levels, found = _measure_all(prepared, views)
    evidence, fits = calibration.evidence(prepared, levels, found), found.fits
    rows = np.concatenate(prepared.batches[: leading(prepared.batches, _PRIOR_IMAGES)])
    prior = Prior.fit(evidence[rows[fits[rows]]], calibration.relative_error)
    summary = prior.summary(evidence)

    flags = _flags(levels, fits, summary)
    counted = (flags == "ok") | (flags == "empty")
    scale = levels.excess / summary.mean[counted].mean()
    # An invalid image says nothing, so it keeps the prior.
    evidence.log_likelihood[~levels.valid], evidence.radial[~levels.valid] = 100, 0
    variance = prior.variance(evidence.expected[fits])
    contrast = np.where(levels.valid, scale * summary.mean, 1.0)
    std = np.where(levels.valid, scale * summary.std, np.sqrt(variance))

    shifts = found.shifts if views.spread else None
    return ContrastFit(
        contrast,
        std,
        variance,
        flags,
        _Quantiles(prior, evidence, scale),
        levels,
        _clean_model(prepared, contrast, flags == "ok", shifts, variance),
        views.fitted_on,
        shifts=shifts,
        offset_spread=views.spread,
        high_pass=None if calibration.radial else high_pass,
        warnings=[_SMOOTH_WARNING] if calibration.template_trust < 0.5 else [],
    )


def _measure_all(prepared: PreparedDataset, views: Views) -> tuple[Calibration, NoiseLevels, Found]:
    """Calibrate on the leading batches, and read every image, in the input's order."""
    results = prepared.map(_measure, views, label="Contrasts")
    first = list(islice(results, leading(prepared.batches, _PRIOR_IMAGES)))
    calibration = Calibration.fit(
        prepared,
        views,
        Measurements.join(measured[levels.inlier] for levels, measured, _ in first),
        Profiles.join(profiles[levels.inlier] for levels, _, profiles in first),
    )
    slim = [(result[0], calibration.read(*result)) for result in chain(first, results)]
    levels = prepared.in_input_order([levels for levels, _ in slim])
    return calibration, levels, prepared.in_input_order([found for _, found in slim])


def _flags(levels: NoiseLevels, fits: np.ndarray, summary: Summary) -> np.ndarray:
    flags = flags_of(levels)
    other = 1 - summary.particle - summary.empty
    flags[levels.inlier & ~(fits & (summary.particle > 0.5))] = "outlier"
    flags[fits & (summary.empty > np.maximum(summary.particle, other))] = "empty"
    return flags


def _high_pass(prepared: PreparedDataset) -> float:
    """The lowest ring to trust."""
    if prepared.options.high_pass is None:
        return _HIGH_PASS
    side = prepared.dataset.box * prepared.dataset.pixel_size
    rings, highest = side / prepared.options.high_pass, prepared.noise.band.rings / 2
    if rings > highest:
        raise InputError(
            f"A high-pass of {prepared.options.high_pass:g} Å leaves too little signal, which "
            f"ends at {side / prepared.noise.band.rings:.3g} Å. "
            f"Give {side / highest:.3g} Å or more."
        )
    return rings


def _weighted(
    loaded: LoadedBatch, noise: NoiseModel, radius: float
) -> tuple[NoiseLevels, Weighted]:
    levels, band = noise.levels(loaded.statistics), template_band(noise.band, radius)
    return levels, Weighted.join(
        Weighted.of(part, band) for _, part in loaded.whitened(noise, levels)
    )


def _fit_views(
    sample: list[LoadedBatch], threads: Threads, noise: NoiseModel, radius: float, high_pass: float
) -> Views:
    parts = threads.map(_weighted, sample, noise, radius)
    images = Weighted.join(part[levels.inlier] for levels, part in parts)
    with threads.bar("Classes", 100) as bar:

        def report(done: float) -> None:
            bar.update(round(100 * done) - bar.n)

        band = template_band(noise.band, radius)
        return learn_views(images, band, radius, high_pass, threads.map, report)


def _measure(
    batch: Batch | LoadedBatch, noise: NoiseModel, views: Views
) -> tuple[NoiseLevels, Measurements, Profiles]:
    loaded, band = batch.load(), template_band(noise.band, views.radius)
    levels, expansion = noise.levels(loaded.statistics), expansion_of(noise.band)
    images, profiles = [], []
    for _, part in loaded.whitened(noise, levels):
        images.append(Weighted.of(part, band))
        profiles.append(Profiles(*expansion.expand_radial(part)))
    return levels, views.measure(Weighted.join(images)), Profiles.join(profiles)


def _clean_model(
    prepared: PreparedDataset,
    contrast: np.ndarray,
    ok: np.ndarray,
    shifts: np.ndarray | None,
    variance: float,
) -> CleanModel:
    """Mean and covariance of the centred particles, with each contrast put into its transfer."""
    expansion = expansion_of(prepared.noise.band)
    count = min(len(prepared.kept), leading(prepared.batches, _COVARIANCE_IMAGES))
    jobs = [
        (loaded, contrast[rows] * ok[rows], None if shifts is None else shifts[rows])
        for loaded, rows in zip(prepared.kept[:count], prepared.batches, strict=False)
    ]
    parts = prepared.executor.map(
        _moments, jobs, prepared.noise, expansion, label="Covariance", total=count
    )
    moments = reduce(add, parts)
    mean, covariance = moments.mean(), moments.covariance(shrinker=prepared.options.shrinker)
    signal = refine(mean, covariance, expansion.harmonics.pixel_sums).signal_covariance
    total = with_contrast(mean, signal, variance)
    return CleanModel.of(expansion, moments, total, signal, prepared.noise.drops_ring_zero)


def _moments(
    job: tuple[LoadedBatch, np.ndarray, np.ndarray | None], noise: NoiseModel, expansion: Expansion
) -> Moments:
    loaded, contrast, shifts = job
    blocks = expansion.harmonics.blocks
    total = Moments.zero(blocks)
    for rows, part in loaded.whitened(
        noise, noise.levels(loaded.statistics), np.flatnonzero(contrast)
    ):
        if shifts is not None:
            part.values[:] *= noise.band.shift_factors(shifts[rows])
        coefs, transfer = expansion.expand(part)
        total += Moments.of(blocks, coefs, transfer * contrast[rows, None].astype(np.float32))
    return total
