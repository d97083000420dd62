"""The pass that reads images again and restores them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.dataset import Dataset
from aspire_ace.core.noise.model import NoiseLevels, NoiseModel, WhitenedSpectra
from aspire_ace.core.noise.spectra import Spectra, reduce_again
from aspire_ace.core.restoration.view_filter import ViewFilter
from aspire_ace.core.views.matches import Alignments
from aspire_ace.engine.execution.batches import BatchReader
from aspire_ace.engine.frames import Frame
from aspire_ace.engine.merging.merged_dataset import MergedDataset
from aspire_ace.engine.methods.findings import Findings


@dataclass(frozen=True)
class Restorer:
    """What all batches share.

    :param views: None to restore every image about the one mean of ``linear``.
    :param frame: Of the input, which the images are returned in.
    """

    batch_reader: BatchReader
    noise: NoiseModel
    linear: CleanModel
    views: ViewFilter | None
    frame: Frame
    restoration: str
    centre: bool


@dataclass(frozen=True)
class RestorationBatch:
    """Some images to restore, unread, with what was found of each.

    :param contrast: ``(n,)``, against the transfer of ``dataset``.
    :param offsets: ``(n, 2)``, that lay each row's own image on the one that stands for it.
    """

    rows: np.ndarray
    dataset: Dataset
    levels: NoiseLevels
    contrast: np.ndarray
    reasons: np.ndarray
    alignments: Alignments | None
    offsets: np.ndarray

    @classmethod
    def of(cls, merged: MergedDataset, found: Findings, rows: np.ndarray) -> RestorationBatch:
        places = merged.places[rows]
        dataset, picks = merged.distinct.take(places), found.picks[places]
        alignments = None if found.alignments is None else found.alignments[places]
        contrast = picks.contrast * (1 if dataset.scales is None else dataset.scales)
        levels, offsets = found.levels[places], merged.offsets[rows]
        return cls(rows, dataset, levels, contrast, picks.reasons, alignments, offsets)

    def run(self, restorer: Restorer, task: Callable | None) -> Any:
        """The images ``(n, box, box)``, or what ``task(rows, images)`` makes of them."""
        band, unit = restorer.batch_reader.band, np.float32(restorer.batch_reader.survey.unit)
        contrast = self.contrast / self.levels.divisor
        shifts = whole_shifts(self.dataset, self.alignments)
        back = -(shifts + self.offsets)
        moves = not restorer.centre and back.any()
        if restorer.views is None:
            whitened, linear = self._whitened(restorer, shifts), restorer.linear
            coefs = linear.restore(whitened, contrast, restorer.restoration) * unit
            images = linear.expansion.images(coefs, back if moves else None)
        else:
            spectra = self._about_views(restorer, restorer.views, contrast) * unit
            images = band.images(spectra * band.shift_factors(back) if moves else spectra, band.box)
        images = restorer.frame.to_input(images)
        return task(self.rows, images) if task else images

    def _about_views(
        self, restorer: Restorer, views: ViewFilter, contrast: np.ndarray
    ) -> np.ndarray:
        """Centred spectra ``(n, points)``."""
        assert self.alignments is not None
        whitened, linear = self._whitened(restorer, self.dataset.shifts), restorer.linear
        ok = np.isin(self.reasons, ("", "duplicate"))
        junk = np.isin(self.reasons, ("class", "misfit", "background"))
        shifts = self.alignments.shifts
        spectra = np.zeros(whitened.values.shape, np.complex64)
        if ok.any():
            spectra[ok] = views.restore(whitened[ok], contrast[ok], shifts[ok])
        if junk.any():
            factors = linear.expansion.band.shift_factors(shifts[junk])
            spectra[junk] = views.restore_junk(whitened[junk]) * factors
        # Other picks get no view and keep their contrast, so that an empty box looks empty.
        if (others := ~ok & ~junk & self.levels.valid).any():
            centred, kept = whitened[others], np.maximum(contrast[others], 0)
            centred.values[:] *= linear.expansion.band.shift_factors(shifts[others])
            coefs = linear.restore(centred, kept, "linear")
            spectra[others] = kept[:, None] * linear.expansion.spectra(coefs)
        return spectra

    def _whitened(self, restorer: Restorer, shifts: np.ndarray | None) -> WhitenedSpectra:
        dataset, valid, reader = self.dataset, self.levels.valid, restorer.batch_reader
        spectra = Spectra.join(
            reduce_again(
                images, valid[rows], dataset.transfer.take(rows), reader.survey, reader.band
            )
            for rows, images in reader.read(dataset)
        )
        whitened = restorer.noise.whiten(spectra, dataset.transfer, self.levels, shifts)
        # An invalid image says nothing.
        whitened.ring_power[~valid] = whitened.transfer[~valid] = 0
        return whitened


def whole_shifts(dataset: Dataset, alignments: Alignments | None) -> np.ndarray:
    """``(n, 2)``: the metadata's shifts, plus those that were found beyond them."""
    known = (dataset.shifts, None if alignments is None else alignments.shifts)
    zero = np.zeros((len(dataset), 2), np.float32)
    return sum((each for each in known if each is not None), zero)
