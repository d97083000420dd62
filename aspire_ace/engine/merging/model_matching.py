"""Bring new picks to the grid, grey scale and sign of a model, from a few of their images."""

from dataclasses import replace

import numpy as np

from aspire_ace.core.basis.resampling import CommonGridReader, Grid
from aspire_ace.core.classes.pictures import SURE
from aspire_ace.core.dataset import Dataset
from aspire_ace.core.model import Model
from aspire_ace.core.noise.grey_levels import OTHER_SCALE
from aspire_ace.core.noise.model import NoiseModel, NoiseStatistics
from aspire_ace.core.views.matches import match
from aspire_ace.core.views.views import Views
from aspire_ace.engine.execution.batches import Batch, BatchReader, storage_order
from aspire_ace.engine.execution.executor import Threads
from aspire_ace.engine.frames import Frame
from aspire_ace.engine.merging.merged_dataset import MergedDataset
from aspire_ace.engine.methods.default import weighted
from aspire_ace.engine.rescaled import RescaledReader, RescaledTransfer
from aspire_ace.errors import InputError

_SAMPLE = 128  # So many images are read to find the grey scale and the sign.

# Pixel sizes that differ by less than the first share are the same. A box or a pixel may fall short
# of the model's by the second.
_SAME_PIXELS, _SHORTFALL = 0.005, 0.03

_SAME_GREY = 0.01  # Grey scales are not told apart more finely than this share.


def match_grid(model: Model, dataset: Dataset) -> tuple[Dataset, Frame, list[str]]:
    """The picks on the model's grid, and a warning if they were resampled.

    :raises InputError: If the picks lack detail or field that the model needs.
    """
    own, target = Grid(dataset.box, dataset.pixel_size), model.grid
    zoom = target.pixel_size / own.pixel_size
    if own.box == target.box and abs(zoom - 1) < _SAME_PIXELS:
        return dataset, Frame(own, own), []
    sizes = (
        f"The picks are {own.box} px at {own.pixel_size:.4g} Å, and the model's were {target.box} "
        f"px at {target.pixel_size:.4g} Å"
    )
    remedy = "Extract the picks as the model's were, check their pixel size, or fit a new model."
    if own.side < (1 - _SHORTFALL) * target.side:
        raise InputError(f"{sizes}. Their box is too small to hold its background. {remedy}")
    if zoom < 1 - _SHORTFALL:
        raise InputError(f"{sizes}. Their pixels are too coarse to show its noise. {remedy}")
    resampled = replace(
        dataset,
        images=CommonGridReader(dataset.images, np.zeros(len(dataset), int), [own], target),
        transfer=RescaledTransfer(dataset.transfer, np.ones(len(dataset)), zoom),
        box=target.box,
        pixel_size=target.pixel_size,
        shifts=None if dataset.shifts is None else dataset.shifts / zoom,
    )
    return resampled, Frame(own, target), [f"{sizes}. They were resampled to match."]


def match_grey_scale(
    model: Model, merged: MergedDataset, executor: Threads
) -> tuple[MergedDataset, NoiseModel]:
    """The picks in the model's sign and grey scale, and its noise with their background level."""
    dataset, frame, order = merged.distinct, merged.frame, storage_order(merged.distinct)
    evenly = np.linspace(0, len(order) - 1, min(len(order), _SAMPLE), dtype=int)
    sample = dataset.take(order[evenly])
    (statistics,) = executor.map(_statistics, [_batch(model, sample, 1)])
    if not len(statistics):
        return merged, model.noise
    micrographs = 1 if sample.micrographs is None else len(np.unique(sample.micrographs))
    log_factor, usual = _log_factor(model, statistics, micrographs)
    is_other = abs(log_factor) > usual
    # Extraction scales each size to the noise of its own pixels, so there any factor is no
    # contrast.
    gain = np.exp(-log_factor) if is_other or frame.is_resampled else 1.0
    # The background level is judged only once the sign is known.
    levelled = replace(model.noise, common_offset=None)
    signed = [_batch(model, sample, sign * gain) for sign in (1, -1)]
    as_given, if_negated = executor.map(_support, signed, levelled, model.views)
    # A margin is needed, since a gap between particles looks a little like a negated particle.
    negated = if_negated > 1.5 * as_given + 10

    warnings = [*merged.warnings]
    if is_other and not frame.is_resampled:
        warnings.append(
            f"The picks are on another grey scale than the model's, {1 / gain:.3g} times its own "
            "with the noise, and were rescaled for it."
        )
    gain = float(-gain if negated else gain)
    noise = model.noise.with_offsets(gain * statistics.offset, model.survey)
    dataset, frame = _rescaled(dataset, gain), replace(frame, gain=gain)
    return replace(merged, distinct=dataset, frame=frame, warnings=warnings), noise


def _log_factor(model: Model, statistics: NoiseStatistics, micrographs: int) -> tuple[float, float]:
    """The log of the noise's amplitude over the model's, and the most that needs no rescaling.

    The fit left the differences between its own micrographs in the contrast. So must its model, or
    a micrograph would read otherwise alone than among others.
    """
    noise = model.noise
    of_image = noise.group_variance[-1] / 4
    between = of_image / (1 + noise.group_size[-1])
    if model.survey.gain_is_noise:
        logs = statistics.log_gain.mean(axis=1) - noise.mean_log_gain
        error = np.mean(np.diff(statistics.log_gain) ** 2) / 4
        between += error * noise.gain_reliability / max(1 - noise.gain_reliability, 1e-6)
    else:  # The particle has signal on every ring, so only the rim shows the noise.
        finest = slice(len(noise.pooled) // 2, -1)
        logs = np.log(np.mean((statistics.background / noise.pooled)[:, finest], axis=1)) / 2
    logs = logs[np.abs(logs - np.quantile(logs, 0.5, method="nearest")) < OTHER_SCALE]
    usual = _SAME_GREY + SURE * np.sqrt((of_image + between) / len(logs) + between / micrographs)
    return float(logs.mean()), float(np.fmin(usual, OTHER_SCALE))


def _rescaled(dataset: Dataset, gain: float) -> Dataset:
    if gain == 1:
        return dataset
    gains = np.broadcast_to(gain, len(dataset))
    return replace(dataset, images=RescaledReader(dataset.images, gains, 0 * gains))


def _batch(model: Model, sample: Dataset, gain: float) -> Batch:
    one_group = replace(_rescaled(sample, gain), micrographs=None, defocus=None)
    return Batch(one_group, BatchReader(model.survey, model.noise.band, None))


def _statistics(batch: Batch) -> NoiseStatistics:
    statistics = batch.load().statistics
    return statistics[statistics.valid]


def _support(batch: Batch, noise: NoiseModel, views: Views) -> float:
    levels, images = weighted(batch.load(), noise, views.band)
    if not levels.inlier.any():
        return 0.0
    return float(match(views, images[levels.inlier]).likelihoods.log_peak.sum())
