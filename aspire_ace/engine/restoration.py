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
from aspire_ace.core.views.restoration import ViewFilter
from aspire_ace.engine.batches import BatchReader
from aspire_ace.engine.contrast_fit import ContrastFit


@dataclass(frozen=True)
class Restorer:
    """What all batches share.

    :param views: None to restore every image about the one mean of ``model``.
    """

    batch_reader: BatchReader
    noise: NoiseModel
    model: CleanModel
    views: ViewFilter | None
    restoration: str
    centre: bool


@dataclass(frozen=True)
class RestorationBatch:
    """Some images to restore, unread, with what the fit found of each. See :class:`ContrastFit`."""

    rows: np.ndarray
    dataset: Dataset
    levels: NoiseLevels
    contrast: np.ndarray
    ok: np.ndarray
    shifts: np.ndarray | None
    sites: np.ndarray | None

    @classmethod
    def of(cls, dataset: Dataset, found: ContrastFit, rows: np.ndarray) -> RestorationBatch:
        return cls(
            rows,
            dataset.take(rows),
            found.levels[rows],
            found.contrast[rows],
            found.flags[rows] == "ok",
            None if found.shifts is None else found.shifts[rows],
            None if found.sites is None else found.sites[rows],
        )

    def run(self, restorer: Restorer, task: Callable | None) -> Any:
        """The images ``(n, box, box)``, or what ``task(rows, images)`` makes of them."""
        band, unit = restorer.batch_reader.band, restorer.batch_reader.survey.unit
        contrast, shifts = (
            self.contrast / self.levels.excess,
            whole_shifts(self.dataset, self.shifts),
        )
        back = None if restorer.centre or not shifts.any() else -shifts
        if restorer.views is None:
            coefs = restorer.model.restore(
                self._whitened(restorer, shifts), contrast, restorer.restoration
            )
            images = restorer.model.expansion.images(coefs * np.float32(unit), back)
        else:
            spectra = self._about_views(restorer, restorer.views, contrast) * np.float32(unit)
            if back is not None:
                spectra *= band.shift_factors(back)
            images = band.images(spectra, band.box)
        return task(self.rows, images) if task else images

    def _about_views(
        self, restorer: Restorer, views: ViewFilter, contrast: np.ndarray
    ) -> np.ndarray:
        """Centred spectra ``(n, points)``."""
        assert self.shifts is not None
        assert self.sites is not None
        whitened, ok, model = self._whitened(restorer, self.dataset.shifts), self.ok, restorer.model
        spectra = np.zeros(whitened.values.shape, np.complex64)
        if ok.any():
            spectra[ok] = views.restore(whitened[ok], contrast[ok], self.sites[ok], self.shifts[ok])
        # Other picks get no template and keep their contrast, so that an empty box looks empty.
        if (others := ~ok & self.levels.valid).any():
            centred, kept = whitened[others], np.maximum(contrast[others], 0)
            centred.values[:] *= views.views.band.shift_factors(self.shifts[others])
            coefs = model.restore(centred, kept, "linear")
            spectra[others] = kept[:, None] * model.expansion.spectra(coefs)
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


def whole_shifts(dataset: Dataset, found: np.ndarray | None) -> np.ndarray:
    """``(n, 2)``: the metadata's shifts, plus those that were found beyond them."""
    known = (shifts for shifts in (dataset.shifts, found) if shifts is not None)
    return sum(known, np.zeros((len(dataset), 2), np.float32))
