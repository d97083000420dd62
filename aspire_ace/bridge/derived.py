"""Sources that carry an estimate of contrast."""

from __future__ import annotations

import copy

import numpy as np
from aspire.image import Image
from aspire.image.xform import Xform
from aspire.source import ImageSource

from aspire_ace.bridge import versions
from aspire_ace.bridge.forward import require_source
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.covariance.wiener import CONTRAST_FLOOR
from aspire_ace.errors import InputError


def attach(src: ImageSource, estimate: Contrasts) -> ImageSource:
    """A copy of ``src`` with the columns ``_aceContrast``, ``_aceContrastStd`` and ``_aceFlag``."""
    attached = _copy_for(src, estimate)
    # Not set_metadata, which would keep the type and the width of an earlier run's column.
    attached._metadata["_aceContrast"] = estimate.contrast.astype(float)
    attached._metadata["_aceContrastStd"] = estimate.std.astype(float)
    attached._metadata["_aceFlag"] = estimate.flags.astype(object)
    return attached


def normalize(src: ImageSource, estimate: Contrasts) -> ImageSource:
    """A copy of ``src`` whose images are divided by their contrasts, or by the floor if greater."""
    normalized = _copy_for(src, estimate)
    divisors = np.maximum(estimate.contrast, CONTRAST_FLOOR)
    normalized.generation_pipeline.add_xform(_Divide(divisors))
    # ASPIRE's reconstruction multiplies by the amplitudes, so they must follow the images.
    for label in set(versions.AMPLITUDE_LABELS) & set(normalized._metadata):
        normalized._metadata[label] = normalized._metadata[label].astype(float) / divisors
    return normalized


class _Divide(Xform):
    def __init__(self, divisors: np.ndarray) -> None:
        super().__init__()
        self._divisors = divisors.astype(np.float32)

    def _forward(self, im: Image, indices: np.ndarray) -> Image:
        divided = versions.as_array(im) / self._divisors[indices, None, None]
        return Image(divided, **versions.sized(versions.pixel_size_of(im)))


def _copy_for(src: ImageSource, estimate: Contrasts) -> ImageSource:
    require_source(src)
    if src.n != len(estimate.contrast):
        raise InputError(
            f"The estimate is of {len(estimate.contrast):,} images, but this source has {src.n:,}. "
            "Give the source that it was made from, and slice afterwards."
        )
    # Sharing the cache saves a second copy of all images. No step writes to it.
    return copy.deepcopy(src, {id(src._cached_im): src._cached_im})
