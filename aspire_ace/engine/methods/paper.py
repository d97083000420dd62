"""The methods of Shi and Singer: the pixel sum of a Wiener estimate under a refined covariance."""

from functools import reduce
from operator import add

import numpy as np

from aspire_ace.core.covariance.expansion import Expansion, expansion_of
from aspire_ace.core.covariance.moments import Moments
from aspire_ace.core.covariance.refinement import refine
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.noise.model import NoiseLevels, NoiseModel
from aspire_ace.core.posterior.assessment import Assessment
from aspire_ace.engine.execution.batches import Batch, LoadedBatch, leading
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.preparation import PreparedDataset

_MOMENT_IMAGES = 100_000  # The paper's own estimates stop gaining about here.


def fit_by_paper(prepared: PreparedDataset, method: str) -> Findings:
    """The contrasts by ``"gs"``, ``"sdp"`` or ``"cwf"``, with their linear standard errors."""
    expansion = expansion_of(prepared.noise.band)
    count = max(len(prepared.loaded), leading(prepared.batches, _MOMENT_IMAGES))
    moments = reduce(add, prepared.map(_moments, expansion, label="Covariance", count=count))
    mean = moments.mean()
    covariance = moments.covariance(shrinker=prepared.options.shrinker)
    refined = refine(mean, covariance, expansion.harmonics.pixel_sums, method)
    total, signal = refined.covariance, refined.signal_covariance
    model = CleanModel.of(expansion, moments, total, signal, prepared.noise.drops_ring_zero)

    results = prepared.map(_pixel_sums, model, label="Contrasts")
    levels, sums, errors = map(prepared.in_input_order, zip(*results, strict=True))
    scale = sums[levels.inlier].mean()
    warnings = []
    if prepared.extent.has_signal and scale:
        variance = refined.variance
        contrast = np.where(levels.valid, levels.divisor * sums / scale, 1.0)
        std = np.where(levels.valid, levels.divisor * errors / abs(scale), np.sqrt(variance))
        if refined.raw_variance < 0:
            warnings.append(
                f"The paper's estimate of Var(c) was negative ({refined.raw_variance:.2g}) and was "
                "set to 0, so these contrasts say little. Use the posterior, or more particles."
            )
    else:
        # A ratio of two noises would be an invented spread.
        variance, contrast, std = 0.0, np.ones(len(levels)), np.ones(len(levels))
    blank = levels.inlier & prepared.extent.is_blank
    contrast, reasons = np.where(blank, 0, contrast), np.where(blank, "empty", levels.reasons)
    picks = Assessment(contrast, std, reasons, (reasons == "").astype(float))
    return Findings(picks, levels, variance, model, moments.n, warnings)


def _moments(batch: Batch | LoadedBatch, noise: NoiseModel, expansion: Expansion) -> Moments:
    loaded = batch.load()
    levels = noise.levels(loaded.statistics)
    blocks = expansion.harmonics.blocks
    parts = loaded.whitened(noise, levels, np.flatnonzero(levels.inlier))
    of_parts = (Moments.of(blocks, *expansion.expand(part)) for _, part in parts)
    return sum(of_parts, Moments.zero(blocks))


def _pixel_sums(
    batch: Batch | LoadedBatch, noise: NoiseModel, model: CleanModel
) -> tuple[NoiseLevels, np.ndarray, np.ndarray]:
    loaded = batch.load()
    levels = noise.levels(loaded.statistics)
    sums, errors = np.hstack([model.pixel_sums(part) for _, part in loaded.whitened(noise, levels)])
    return levels, sums, errors
