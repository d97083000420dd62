"""Sources that carry an estimate of contrast."""

from __future__ import annotations

import copy

import numpy as np
from aspire.image import Image
from aspire.image.xform import Xform
from aspire.source import ImageSource, Simulation

from aspire_ace.bridge import versions
from aspire_ace.bridge.forward import require_source
from aspire_ace.bridge.masks import with_masks
from aspire_ace.bridge.metadata import ADDED_AMPLITUDES, micrographs_of
from aspire_ace.bridge.saving import denoiser_of
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.covariance.wiener import CONTRAST_FLOOR
from aspire_ace.errors import InputError
from aspire_ace.io.opening.optics import AMPLITUDE_LABELS
from aspire_ace.io.results.tables import pick_columns
from aspire_ace.io.selection.choice import Choices, Verdicts, choose
from aspire_ace.io.tables.metadata import SHIFT

# What `normalize` divided each image by. A column outlives cache(), and `save` leaves this one out.
_DIVISORS = "__ace_divisors"


def attach(src: ImageSource, estimate: Contrasts, amplitudes: bool = False) -> ImageSource:
    """A copy of ``src`` with the estimate's columns, whose labels begin with ``_ace``."""
    attached = _copy_for(src, estimate)
    if amplitudes:
        attached = _with_amplitudes(attached, _contrast_left(src, estimate))
    # Not set_metadata, which would keep the type and the width of an earlier run's column.
    for label, values in pick_columns(estimate).items():
        kind = {"f": float, "i": int, "u": int}.get(values.dtype.kind, object)
        attached._metadata[label] = values.astype(kind)
    attached._metadata.pop(SHIFT, None)  # It would be an earlier run's.
    return attached


def kept(src: ImageSource, estimate: Contrasts, choices: Choices) -> ImageSource:
    """The images that the choices keep, with the estimate attached."""
    attached = attach(src, estimate)
    verdicts = Verdicts.of(estimate, micrographs_of(src))
    keep, dropped = choose(verdicts, choices)
    if keep.any():
        return attached[keep]
    if not len(contrast := estimate.contrast[verdicts.ok]):
        raise InputError("No pick is flagged 'ok', so none is kept. See the result's warnings.")
    raise InputError(
        f"No pick is kept, as all were dropped: {dropped}. Widen the choice. If it limits the "
        f"contrast of the 'ok' picks, theirs run from {contrast.min():.3g} to {contrast.max():.3g}."
    )


def normalize(src: ImageSource, estimate: Contrasts) -> ImageSource:
    """A copy of ``src`` whose images are divided by their contrasts, taken as 0.2 at least."""
    normalized = _copy_for(src, estimate)
    divisors = _divisors(estimate)
    # ASPIRE's reconstruction multiplies by the amplitudes, so they must follow the images.
    if labels := [label for label in AMPLITUDE_LABELS if label in src._metadata]:
        normalized = _with_amplitudes(normalized, src._metadata[labels[0]].astype(float) / divisors)
    normalized.generation_pipeline.add_xform(_Divide(divisors))
    normalized._metadata[_DIVISORS] = divisors
    return normalized


def _divisors(estimate: Contrasts) -> np.ndarray:
    return np.maximum(estimate.contrast, CONTRAST_FLOOR)


def _contrast_left(src: ImageSource, estimate: Contrasts) -> np.ndarray:
    """``(n,)``, how much of the estimated contrast the images of a source still carry."""
    if getattr(denoiser_of(src), "_removes_contrast", False):
        return np.ones(src.n)
    if np.array_equal(src._metadata.get(_DIVISORS, []), _divisors(estimate)):
        return estimate.contrast / _divisors(estimate)
    return estimate.contrast


def _with_amplitudes(src: ImageSource, amplitudes: np.ndarray) -> ImageSource:
    """Set the amplitudes of a copy that we made, and leave its images as they are."""
    if versions.SIMULATES_FROM_METADATA and isinstance(src, Simulation) and src._cached_im is None:
        src = src.cache()
    if not set(AMPLITUDE_LABELS) & set(src._metadata):
        src._metadata[ADDED_AMPLITUDES] = np.ones(src.n, bool)
    for label in AMPLITUDE_LABELS:
        src._metadata.pop(label, None)
    src.amplitudes = amplitudes
    return src


class _Divide(Xform):
    def __init__(self, divisors: np.ndarray) -> None:
        super().__init__()
        self._divisors = divisors.astype(np.float32)

    def _forward(self, im: Image, indices: np.ndarray) -> Image:
        divided = versions.as_array(im) / self._divisors[indices, None, None]
        return Image(divided, **versions.image_keywords(versions.pixel_size_of(im)))


def _copy_for(src: ImageSource, estimate: Contrasts) -> ImageSource:
    require_source(src)
    if src.n != len(estimate.contrast):
        raise InputError(
            f"The estimate is of {len(estimate.contrast):,} images, but this source has {src.n:,}. "
            "Give the source that it was made from, and slice afterwards."
        )
    # Sharing the cache saves a second copy of all images. No step writes to it.
    return with_masks(copy.deepcopy(src, {id(src._cached_im): src._cached_im}))
