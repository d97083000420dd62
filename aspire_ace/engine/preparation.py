"""What every method starts from: the band, the noise, the particle's size, and a sample."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand, fourier_band
from aspire_ace.core.dataset import Dataset
from aspire_ace.core.model import Model
from aspire_ace.core.noise.extent import Extent, ShapeSums, clip_radius, find_extent
from aspire_ace.core.noise.model import NoiseModel, NoiseStatistics
from aspire_ace.core.noise.survey import (
    RingSpectra,
    Survey,
    read_background,
    ring_spectra,
    summarize,
)
from aspire_ace.core.rows import joined, runs
from aspire_ace.engine.execution.batches import (
    Batch,
    BatchReader,
    LoadedBatch,
    images_a_run,
    leading,
    plan_batches,
    storage_order,
)
from aspire_ace.engine.execution.executor import Threads, executor_for
from aspire_ace.engine.options import Options
from aspire_ace.errors import InputError

logger = logging.getLogger(__name__)

T = TypeVar("T")

MIN_IMAGES = 32
MIN_BOX = 16
MIN_RINGS, MAX_RINGS = 6, 256  # Of the band. Tables grow with the cube of it.

# Class averages find signal that the survey misses, above all where neighbours fill the rim.
_VIEW_RINGS = 20.0
_SURVEY_IMAGES = 512
_EXTENT_IMAGES = 2_000
_SAMPLE_IMAGES = 20_000
_SAMPLE_BYTES = 600e6


@dataclass
class PreparedDataset:
    """A data set made ready for passes.

    :param batches: The rows of each batch. Any leading ones are a random sample.
    :param loaded: The first of those batches, read already and held by the executor.
    """

    dataset: Dataset
    options: Options
    executor: Threads
    batch_reader: BatchReader
    batches: list[np.ndarray]
    loaded: list
    noise: NoiseModel
    extent: Extent

    def items(self, count: int | None = None) -> Iterator:
        """The leading ``count`` batches, or all, each ready for ``load()``."""
        yield from self.loaded[:count]
        for rows in self.batches[len(self.loaded) : count]:
            yield Batch(self.dataset.take(rows), self.batch_reader)

    def map(
        self, task: Callable[..., T], *shared: Any, label: str, count: int | None = None
    ) -> Iterator[T]:
        """``task(batch, noise, *shared)`` for the leading ``count`` batches, or all."""
        total = len(self.batches[:count])
        return self.executor.map(
            task, self.items(count), self.noise, *shared, label=label, total=total
        )

    def in_input_order(self, parts: Sequence[T]) -> T:
        """Join one array or one ``Rows`` a batch."""
        return joined(parts)[np.argsort(np.concatenate(self.batches))]


def prepare(dataset: Dataset, options: Options, for_views: bool = True) -> PreparedDataset:
    """Survey the images, read a bounded sample of them, and fit the noise.

    :param for_views: Whether class averages will be made, which need a wider band.
    """
    _require_images(len(dataset), len(dataset))
    if dataset.box < MIN_BOX:
        raise InputError(
            f"The images are {dataset.box} px wide, and the least is {MIN_BOX}. "
            "Extract the particles with less binning."
        )
    executor = executor_for(options)
    chosen_band = _chosen_band(dataset, options.resolution)
    chosen_radius = _chosen_radius(dataset, options.diameter)
    survey = _survey(dataset, executor)
    rings, unfiltered = survey.signal_rings, float(survey.gain_rings[1])
    if for_views:
        rings = min(max(rings, min(_VIEW_RINGS, unfiltered)), _low_pass(survey))
    band = chosen_band or fourier_band(dataset.box, min(rings, dataset.box / 2, MAX_RINGS))
    logger.info(
        "Using detail down to %.1f Å: %d of %d Fourier rings.",
        dataset.box * dataset.pixel_size / band.rings,
        band.rings,
        dataset.box // 2,
    )
    batch_reader = BatchReader(survey, band, options.batch_size)
    batches = plan_batches(dataset, dataset.noise_groups)
    sample = batches[: leading(batches, min(_SAMPLE_IMAGES, int(_SAMPLE_BYTES / 8 / len(band))))]
    unread = [Batch(dataset.take(rows), batch_reader) for rows in sample]
    loaded = executor.keep(Batch.load, unread, label="Reading")
    statistics = NoiseStatistics.join(executor.map(attrgetter("statistics"), loaded))
    _require_images(int(statistics.valid.sum()), len(statistics))
    noise = NoiseModel.fit(statistics, survey, band, options.noise_variance)

    profiled = loaded[: leading(sample, _EXTENT_IMAGES)]
    extent = find_extent(ShapeSums.join(executor.map(_shape_sums, profiled, noise)), band)
    extent = replace(extent, radius=chosen_radius or extent.radius)
    noise = noise.for_templates() if for_views else noise
    return PreparedDataset(dataset, options, executor, batch_reader, batches, loaded, noise, extent)


def prepare_for(model: Model, dataset: Dataset, options: Options) -> PreparedDataset:
    """Plan the passes of a model over picks on its grid. No image is read or held."""
    reader = BatchReader(model.survey, model.noise.band, options.batch_size)
    batches, executor = plan_batches(dataset, dataset.noise_groups), executor_for(options)
    return PreparedDataset(
        dataset, options, executor, reader, batches, [], model.noise, model.extent
    )


def _require_images(usable: int, looked_at: int) -> None:
    if usable >= MIN_IMAGES:
        return
    if usable == looked_at:
        raise InputError(
            f"There are {usable} particles, and a covariance needs at least {MIN_IMAGES}. "
            "Give more; a few thousand are best."
        )
    raise InputError(
        f"Of {looked_at} images only {usable} are finite and not constant, and a covariance needs "
        f"at least {MIN_IMAGES}. Check the stacks, or extract the particles again."
    )


def _low_pass(survey: Survey) -> float:
    """The ring at which a sharp filter cut the noise off. Past it, whitening raises leakage."""
    noise = survey.noise_power
    beyond = np.maximum.accumulate(noise[::-1])[::-1]
    before, highest = noise[MIN_RINGS - 1 : -2], np.median(noise[-len(noise) // 4 :])
    # It falls fourfold within two rings, and ends at next to nothing.
    cut = np.flatnonzero((beyond[MIN_RINGS + 1 :] < before / 4) & (highest < before / 50))
    return float(MIN_RINGS + cut[0]) if len(cut) else np.inf


def _chosen_band(dataset: Dataset, resolution: float | None) -> FourierBand | None:
    if resolution is None:
        return None
    side = dataset.box * dataset.pixel_size
    rings = min(dataset.box / 2, side / resolution) if resolution else dataset.box / 2
    if not MIN_RINGS <= rings <= MAX_RINGS:
        raise InputError(
            f"A resolution of {side / rings:.3g} Å is out of range for a box of {side:.0f} Å. Give "
            f"{side / min(MAX_RINGS, dataset.box / 2):.3g} to {side / MIN_RINGS:.3g} Å, or none."
        )
    return fourier_band(dataset.box, rings)


def _chosen_radius(dataset: Dataset, diameter: float | None) -> float | None:
    if diameter is None:
        return None
    side = dataset.box * dataset.pixel_size
    if not 0.1 * side <= diameter <= side:
        raise InputError(
            f"A diameter of {diameter:g} Å does not fit a box of {side:.0f} Å. Give it in Å and "
            "not in pixels, or leave it to be found."
        )
    return clip_radius(diameter / (2 * side))


def _survey(dataset: Dataset, executor: Threads) -> Survey:
    order = storage_order(dataset)
    rng = np.random.default_rng(0)
    rows = order[np.sort(rng.choice(len(order), min(len(order), _SURVEY_IMAGES), replace=False))]
    spread = rows[:: max(1, len(rows) // 16)]
    (background,) = executor.map(read_background, [dataset.take(spread)])
    length = 2 * images_a_run(dataset.box**2)
    parts = (dataset.take(rows[run]) for run in runs(len(rows), length))
    sample = RingSpectra.join(executor.map(ring_spectra, parts, background))
    valid = sample[np.isfinite(sample.variance)]
    _require_images(len(valid), len(rows))
    return summarize(valid, dataset.box, background)


def _shape_sums(loaded: LoadedBatch, noise: NoiseModel) -> ShapeSums:
    levels = noise.levels(loaded.statistics)
    parts = loaded.whitened(noise, levels)
    return ShapeSums.join(
        ShapeSums.of(part[levels.inlier[rows]], noise.band) for rows, part in parts
    )
