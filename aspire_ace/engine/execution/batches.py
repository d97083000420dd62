"""How a data set is cut into batches, and how a batch is read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.dataset import Dataset, Transfer
from aspire_ace.core.noise.model import NoiseLevels, NoiseModel, NoiseStatistics, WhitenedSpectra
from aspire_ace.core.noise.spectra import ScreenedSpectra, Spectra, reduce_images
from aspire_ace.core.noise.survey import Survey
from aspire_ace.core.rows import runs

_BATCH = 256  # Small groups are packed into batches of about this many images.
_LARGEST_GROUP = 512  # A group of this size knows its noise well enough, so larger ones are cut.
_CACHE_FLOATS = 1 << 20  # Work goes in runs of images that fit in a core's cache.


@dataclass(frozen=True)
class BatchReader:
    """How to read and reduce images.

    :param batch_size: Images asked of the source at a time.
    """

    survey: Survey
    band: FourierBand
    batch_size: int | None

    def read(self, dataset: Dataset) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows and the images of a small data set, in runs that fit in the cache."""
        n, length = len(dataset), images_a_run(dataset.box**2)
        size = self.batch_size or length
        # The runs do not depend on the size of a read, so that not even the rounding does.
        waiting, done = np.empty((0, dataset.box, dataset.box), np.float32), 0
        for start in range(0, n, size):
            images = dataset.images.take(np.arange(start, min(start + size, n))).read()
            waiting = np.concatenate([waiting, images]) if len(waiting) else images
            while len(waiting) >= max(1, min(length, n - done)):
                run, waiting = waiting[:length], waiting[length:]
                yield np.arange(done, done + len(run)), run
                done += len(run)


@dataclass(frozen=True)
class LoadedBatch:
    """A batch after reading. It holds no whole image."""

    spectra: Spectra
    statistics: NoiseStatistics
    transfer: Transfer
    shifts: np.ndarray | None

    def load(self) -> LoadedBatch:
        return self

    def whitened(
        self, noise: NoiseModel, levels: NoiseLevels, rows: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, WhitenedSpectra]]:
        """The images ``rows`` (all by default), whitened and centred, run after run."""
        rows = np.arange(len(levels)) if rows is None else rows
        for run in runs(len(rows), images_a_run(len(noise.band) * 2)):
            some = rows[run]
            shifts = None if self.shifts is None else self.shifts[some]
            transfer = self.transfer.take(some)
            yield some, noise.whiten(self.spectra[some], transfer, levels[some], shifts)


@dataclass(frozen=True)
class Batch:
    """Whole groups of images, unread. It is small, and is what travels to a worker."""

    dataset: Dataset
    batch_reader: BatchReader

    def load(self) -> LoadedBatch:
        dataset, survey, band = self.dataset, self.batch_reader.survey, self.batch_reader.band
        spectra = ScreenedSpectra.join(
            reduce_images(images, dataset.transfer.take(rows), survey, band)
            for rows, images in self.batch_reader.read(dataset)
        )
        statistics = NoiseStatistics.join(
            NoiseStatistics.of(spectra[run], dataset.take(np.r_[run]), survey, band)
            for run in runs(len(dataset), images_a_run(2 * band.size**2))
        )
        return LoadedBatch(spectra, statistics, dataset.transfer, dataset.shifts)


def images_a_run(floats_an_image: int) -> int:
    """How many images to work on at once."""
    return max(2, _CACHE_FLOATS // floats_an_image)


def storage_order(dataset: Dataset) -> np.ndarray:
    """The rows, sorted as the images are stored."""
    if dataset.storage_rank is None:
        return np.arange(len(dataset))
    return np.argsort(dataset.storage_rank, kind="stable")


def plan_batches(dataset: Dataset, groups: np.ndarray) -> list[np.ndarray]:
    """The rows of each batch, with the batches in a fixed random order.

    So any leading batches are a random sample. The plan depends on neither the order of the rows
    nor any option, which keeps results the same however they are computed.
    """
    order = storage_order(dataset)
    _, first, codes = np.unique(groups[order], return_index=True, return_inverse=True)
    by_group = np.argsort(first[codes], kind="stable")
    ends = np.cumsum(np.bincount(codes)[np.argsort(first)])
    cuts = [0]
    for start, end in zip([0, *ends[:-1].tolist()], ends.tolist(), strict=True):
        if end - start > _LARGEST_GROUP:
            cuts += [start] * (start > cuts[-1])
            cuts += [start + run.stop for run in runs(end - start, _LARGEST_GROUP)]
        elif end - cuts[-1] >= 0.8 * _BATCH or end == len(order):
            cuts.append(end)
    batches = [order[np.sort(part)] for part in np.split(by_group, cuts[1:-1])]
    return [batches[index] for index in np.random.default_rng(0).permutation(len(batches))]


def leading(batches: list[np.ndarray], images: int) -> int:
    """How many leading batches it takes to hold this many images, or all if they hold fewer."""
    return min(int(np.searchsorted(np.cumsum([len(b) for b in batches]), images)) + 1, len(batches))
