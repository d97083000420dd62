"""The methods of Shi and Singer: the pixel sum of a Wiener estimate under a refined covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from aspire_ace.core.covariance.expansion import Expansion, expansion_of
from aspire_ace.core.covariance.moments import Moments
from aspire_ace.core.covariance.refinement import refine
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.noise.model import Levels, NoiseModel
from aspire_ace.core.rows import Rows
from aspire_ace.engine.batches import Batch, Loaded, leading
from aspire_ace.engine.findings import NormalQuantiles, Outcome, flags_of
from aspire_ace.engine.preparation import Ground

_MOMENT_IMAGES = 100_000  # The paper's own estimates stop gaining about here.


@dataclass(frozen=True)
class _PixelSums(Rows):
    value: np.ndarray
    error: np.ndarray


def estimate_by_paper(ground: Ground, method: str) -> Outcome:
    """The contrasts by ``"gs"``, ``"sdp"`` or ``"cwf"``, with their linear standard errors."""
    expansion = expansion_of(ground.noise.band)
    count = max(len(ground.kept), leading(ground.batches, _MOMENT_IMAGES))
    moments = reduce(add, ground.map(_moments, expansion, label="Covariance", count=count))
    mean = moments.mean()
    covariance = moments.covariance(shrinker=ground.options.shrinker)
    refined = refine(mean, covariance, expansion.harmonics.pixel_sums, method)
    model = CleanModel.of(
        expansion,
        moments,
        refined.covariance,
        refined.signal_covariance,
        ground.noise.drops_ring_zero,
    )

    results = list(ground.map(_pixel_sums, model, label="Contrasts"))
    levels = ground.in_input_order([levels for levels, _ in results])
    sums = ground.in_input_order([sums for _, sums in results])
    scale = sums.value[levels.sound].mean()
    warnings = []
    if ground.extent.has_signal and scale:
        variance = refined.variance
        contrast = np.where(levels.valid, levels.excess * sums.value / scale, 1.0)
        std = np.where(levels.valid, levels.excess * sums.error / abs(scale), np.sqrt(variance))
        if refined.raw_variance < 0:
            warnings.append(
                f"The paper's estimate of Var(c) was negative ({refined.raw_variance:.2g}) and was "
                "set to 0, so these contrasts say little. Use the posterior, or more particles."
            )
    else:
        # A ratio of two noises would be an invented spread.
        variance, contrast, std = 0.0, np.ones(len(levels)), np.ones(len(levels))
    return Outcome(
        contrast,
        std,
        variance,
        flags_of(levels),
        NormalQuantiles(contrast, std),
        levels,
        model,
        moments.n,
        warnings=warnings,
    )


def _moments(batch: Batch | Loaded, noise: NoiseModel, expansion: Expansion) -> Moments:
    loaded = batch.load()
    levels = noise.levels(loaded.vitals)
    blocks = expansion.harmonics.blocks
    parts = loaded.whitened(noise, levels, np.flatnonzero(levels.sound))
    return sum(
        (Moments.of(blocks, *expansion.expand(part)) for _, part in parts), Moments.zero(blocks)
    )


def _pixel_sums(
    batch: Batch | Loaded, noise: NoiseModel, model: CleanModel
) -> tuple[Levels, _PixelSums]:
    loaded = batch.load()
    levels = noise.levels(loaded.vitals)
    parts = loaded.whitened(noise, levels)
    return levels, _PixelSums.join(_PixelSums(*model.pixel_sums(part)) for _, part in parts)
