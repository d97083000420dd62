"""Fit a data set, or apply a model to it. The function, the classes and the command come here."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from aspire_ace.choices import RESTORATIONS
from aspire_ace.core.dataset import Dataset
from aspire_ace.core.model import Model
from aspire_ace.core.phase_flips import Flips
from aspire_ace.core.rows import runs
from aspire_ace.engine.duplicates import flag_copies, flag_duplicates
from aspire_ace.engine.execution.batches import storage_order
from aspire_ace.engine.execution.executor import Threads, executor_for, single_threaded_blas
from aspire_ace.engine.merging.merged_dataset import MergedDataset, merge
from aspire_ace.engine.merging.model_matching import match_grey_scale, match_grid
from aspire_ace.engine.methods.advice import advise_on_fit, advise_on_picks
from aspire_ace.engine.methods.default import fit_default
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.methods.paper import fit_by_paper
from aspire_ace.engine.methods.phase_flips import FLIP_WARNINGS, find_flips
from aspire_ace.engine.methods.saved_model import apply_model
from aspire_ace.engine.options import Options
from aspire_ace.engine.preparation import PreparedDataset, prepare, prepare_for
from aspire_ace.engine.rescaled import with_phase_flips, without_scales
from aspire_ace.engine.restoration import RestorationBatch, Restorer
from aspire_ace.engine.results import contrasts_of, polarity_of
from aspire_ace.errors import InputError, require_choice

T = TypeVar("T")

_RESTORE_FLOATS = 1 << 23  # A task of restoration returns at most this many pixels.
_RESTORE_IMAGES = 256


def fit(dataset: Dataset, options: Options) -> Fit:
    """Learn from a data set, and estimate its contrasts."""
    return _run(None, dataset, options)


def apply(model: Model, dataset: Dataset, options: Options) -> Fit:
    """Estimate the contrasts of any picks with a model. Nothing is learnt or rescaled."""
    return _run(model, dataset, options)


def _run(model: Model | None, dataset: Dataset, options: Options) -> Fit:
    with single_threaded_blas():
        prepared, found, merged = _estimated(model, dataset, options)
        flips = find_flips(prepared, found, is_applied=model is not None)
        if flips is Flips.FOUND:
            del prepared  # It holds a sample of the images.
            dataset = with_phase_flips(dataset)
            prepared, found, merged = _estimated(model, dataset, options)
        found = flag_duplicates(prepared, found)
        advise = advise_on_fit if model is None else advise_on_picks
        warnings = [*merged.warnings, *FLIP_WARNINGS[flips], *advise(prepared, found)]
        return Fit(dataset, prepared, replace(found, warnings=warnings), merged)


def _estimated(
    model: Model | None, dataset: Dataset, options: Options
) -> tuple[PreparedDataset, Findings, MergedDataset]:
    if model is not None:
        prepared, merged = _matched(model, dataset, options)
        return prepared, apply_model(model, prepared), merged
    if options.method == "posterior":
        merged = merge(without_scales(dataset), options)
        prepared = prepare(merged.distinct, options)
        return prepared, fit_default(prepared), merged
    merged = merge(replace(dataset, scales=None), options)
    prepared = prepare(merged.distinct, options, for_views=False)
    return prepared, fit_by_paper(prepared, options.method), merged


def _matched(
    model: Model, dataset: Dataset, options: Options
) -> tuple[PreparedDataset, MergedDataset]:
    options.require_unset_for_model()
    if not len(dataset):
        raise InputError("There are no picks to apply the model to.")
    dataset, frame, warnings = match_grid(model, without_scales(dataset))
    merged = merge(dataset, options, least=1)
    merged = replace(merged, frame=frame, warnings=warnings + merged.warnings)
    merged, noise = match_grey_scale(model, merged, executor_for(options))
    return prepare_for(replace(model, noise=noise), merged.distinct, options), merged


class Fit:
    """An estimate of contrast, and restoration with it. It keeps none of the images.

    :ivar dataset: The input, with any phase flips that were found now part of its transfer.
    :ivar estimate: The plain data of the result, with a row for each row of the input.
    :ivar model: What was learnt or applied. None for the paper's methods, and without signal.
    :ivar polarity: +1 or −1: restored images, times this, have white protein.
    """

    def __init__(
        self, dataset: Dataset, prepared: PreparedDataset, found: Findings, merged: MergedDataset
    ) -> None:
        self.dataset, self._executor, self.options = dataset, prepared.executor, prepared.options
        self._batch_reader, self.noise = prepared.batch_reader, prepared.noise
        self.found, self.merged, self.frame, self.model = found, merged, merged.frame, found.model
        sign = -1 if self.frame.gain < 0 else 1
        self.polarity = sign * polarity_of(found.linear, prepared.extent)
        self.estimate = flag_copies(contrasts_of(prepared, found, merged), merged)

    @property
    def mean(self) -> np.ndarray:
        """The block k = 0 of the clean images' mean, in the units of the input."""
        return self._unit * (self.found.linear.mean + self.found.linear.pedestal)

    @property
    def signal_covariance(self) -> list[np.ndarray]:
        """The covariance of the clean images without contrast, one matrix a block."""
        return [self._unit**2 * factor @ factor.T for factor in self.found.linear.signal_factors]

    @property
    def noise_variance(self) -> float:
        """The variance of the noise in a pixel of the input."""
        return self._batch_reader.survey.noise_variance * (self.frame.zoom / self.frame.gain) ** 2

    def restore(
        self, rows: np.ndarray, restoration: str = "two-stage", centre: bool = False
    ) -> np.ndarray:
        """The restored images ``rows``, float32 ``(len(rows), box, box)``, made on this machine.

        They keep the units of the input, and have the sign that its transfer implies. Where parts
        of the input differ in sign or grey scale, all have those of the majority.

        :param centre: Whether to move them by their shifts. Otherwise they stay where they lie.
        """
        rows, box = np.asarray(rows, int), self.frame.input_grid.box
        images = np.empty((len(rows), box, box), np.float32)
        threads = Threads(self.options.workers)
        length = min(self._task_length(), -(-len(rows) // threads.workers))
        restorer = self._restorer(restoration, centre)

        def restore_part(part: slice) -> None:
            batch = RestorationBatch.of(self.merged, self.found, rows[part])
            images[part] = batch.run(restorer, None)

        list(threads.map(restore_part, runs(len(rows), length)))
        return images

    def restore_each(
        self,
        task: Callable[[np.ndarray, np.ndarray], T],
        restoration: str = "two-stage",
        centre: bool = False,
    ) -> Iterator[T]:
        """``task(rows, restored images)`` for parts that cover the data set in storage order.

        The task runs where the images are restored, so only its result travels. It may be run
        twice for a part, if a worker is lost.
        """
        ranks = np.argsort(storage_order(self.merged.distinct))
        order = np.argsort(ranks[self.merged.places], kind="stable")
        parts = [order[run] for run in runs(len(order), self._task_length())]
        restorer = self._restorer(restoration, centre)
        batches = (RestorationBatch.of(self.merged, self.found, rows) for rows in parts)
        return self._executor.map(
            RestorationBatch.run, batches, restorer, task, label="Restoring", total=len(parts)
        )

    @property
    def _unit(self) -> float:
        return self._batch_reader.survey.unit / self.frame.gain

    def _task_length(self) -> int:
        return min(_RESTORE_IMAGES, max(1, _RESTORE_FLOATS // self.frame.input_grid.box**2))

    def _restorer(self, restoration: str, centre: bool) -> Restorer:
        require_choice("restoration", restoration, RESTORATIONS)
        views = self.model.view_filter if self.model and restoration == "two-stage" else None
        reader, linear = self._batch_reader, self.found.linear
        return Restorer(reader, self.noise, linear, views, self.frame, restoration, centre)
