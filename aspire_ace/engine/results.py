"""From a method's findings to the result: a row for each row of the input, in its units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from aspire_ace.core.basis.fourier import pixel_radii
from aspire_ace.core.contrasts import Contrasts, Diagnostics
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.model import Model
from aspire_ace.core.noise.extent import Extent
from aspire_ace.engine.frames import Frame
from aspire_ace.engine.merging.merged_dataset import MergedDataset
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.preparation import PreparedDataset
from aspire_ace.engine.restoration import whole_shifts

_EIGENIMAGES = 8


@dataclass(frozen=True)
class NormalQuantiles:
    """The quantiles of normal errors, ``(count, n)`` for ``(count,)`` probabilities."""

    mean: np.ndarray
    std: np.ndarray
    least: float

    def __call__(self, probabilities: np.ndarray) -> np.ndarray:
        return np.maximum(self.mean + ndtri(probabilities)[:, None] * self.std, self.least)


def contrasts_of(prepared: PreparedDataset, found: Findings, merged: MergedDataset) -> Contrasts:
    picks, model, frame = found.picks[merged.places], found.model, merged.frame
    shifts = whole_shifts(merged.distinct, found.alignments)[merged.places] + merged.offsets
    diagnostics = _diagnostics(prepared, found, frame)
    classes: dict[str, Any] = {}
    if model and found.alignments:
        own = found.alignments[merged.places]
        has_class = np.isin(picks.reasons, ("", "class", "misfit", "contrast", "duplicate"))
        numbers = np.where(has_class, model.class_numbers[own.classes], 0)
        classes = {"class_numbers": numbers, "_angles": own.angles, "_mirrored": own.mirrored}
        diagnostics = _with_classes(diagnostics, model, frame, numbers[picks.reasons == ""])
    return Contrasts(
        picks.contrast,
        picks.std,
        found.variance,
        picks.flags,
        prepared.options.method,
        tuple(found.warnings),
        diagnostics,
        _quantiles=NormalQuantiles(picks.contrast, picks.std, 0.0 if model else -np.inf),
        shifts=shifts * np.float32(frame.zoom),
        reasons=picks.reasons,
        quality=picks.quality,
        _ranking=model.prior.ranking if model else None,
        **classes,
    )


def polarity_of(linear: CleanModel, extent: Extent) -> int:
    """+1 if the mean particle is white, and −1 if it is dark."""
    if extent.sign:
        return extent.sign
    mean_image = linear.mean_image()
    inside = pixel_radii(len(mean_image)) < 0.8 * extent.radius
    return -1 if mean_image[inside].mean() < mean_image[~inside].mean() else 1


def as_shown(spectra: np.ndarray, model: Model, frame: Frame) -> np.ndarray:
    """Spectra ``(classes, points)`` as the images that users see, in the order of their numbers."""
    band, order = model.noise.band, np.argsort(model.class_numbers)
    images = band.images(np.pad(spectra[order], ((0, 0), (0, len(band) - spectra.shape[1]))))
    unit, polarity = model.survey.unit * model.prior.unit, polarity_of(model.linear, model.extent)
    return _white(images, unit, polarity, frame)


def _white(images: np.ndarray, unit: float, polarity: int, frame: Frame) -> np.ndarray:
    """Images ``(n, m, m)`` of a band's working grid, in the input's field and grey scale."""
    scale = polarity * unit * images.shape[-1] / frame.working_grid.box / abs(frame.gain)
    return frame.across_input(images * np.float32(scale))


def _diagnostics(prepared: PreparedDataset, found: Findings, frame: Frame) -> Diagnostics:
    survey, band, model = prepared.batch_reader.survey, prepared.batch_reader.band, found.model
    (box, pixel_size), side = frame.input_grid, frame.working_grid.side
    eigenimages, eigenvalues = found.linear.eigenimages(_EIGENIMAGES)
    polarity = polarity_of(found.linear, prepared.extent)
    # The spectra end at the working grid's Nyquist frequency.
    rings = np.arange(min(box // 2, round(frame.input_grid.side / side * (band.box // 2))) + 1)
    frequencies = rings / frame.input_grid.side
    noise_power, particle_power = (
        np.interp(frequencies * side, np.arange(len(each)), each) * (frame.zoom / frame.gain) ** 2
        for each in (survey.noise_power, survey.particle_power)
    )
    width = model.views.diameter(1) if model else 2 * prepared.extent.radius
    return Diagnostics(
        pixel_size=pixel_size,
        resolution=side / band.rings,
        high_pass=side / model.high_pass if model and model.high_pass else None,
        diameter=prepared.options.diameter or width * side,
        offset_spread=model.views.prior.spread * model.grid.pixel_size if model else None,
        fitted_on=found.fitted_on,
        mean_image=_white(found.linear.mean_image()[None], survey.unit, polarity, frame)[0],
        eigenimages=frame.across_input(eigenimages),
        eigenvalues=eigenvalues,
        frequencies=frequencies,
        noise_power=noise_power,
        particle_power=particle_power,
        has_signal=prepared.extent.has_signal,
    )


def _with_classes(
    diagnostics: Diagnostics, model: Model, frame: Frame, ok_numbers: np.ndarray
) -> Diagnostics:
    """:param ok_numbers: The class number of each ``ok`` pick."""
    order, classes = np.argsort(model.class_numbers), model.views.classes
    return replace(
        diagnostics,
        classes=as_shown(model.views.band.spectra(classes.pictures), model, frame),
        class_sizes=np.bincount(ok_numbers, minlength=len(order) + 1)[1:],
        class_resolutions=model.grid.side / classes.rings[order],
        class_scores=classes.scores[order].astype(float),
        class_is_junk=classes.molecules[order] == 0,
        class_molecules=classes.molecules[order],
        class_views=classes.views[order],
    )
