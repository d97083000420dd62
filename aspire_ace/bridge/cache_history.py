"""Finding out what ``cache()`` erased: it keeps the images and forgets the steps that made them."""

from __future__ import annotations

import numpy as np
from aspire.image.xform import FilterXform
from aspire.source import ImageSource, IndexedSource

from aspire_ace.bridge import versions
from aspire_ace.bridge.reader import unprocessed
from aspire_ace.bridge.transfer import CommonFilter, TransferFactor, response_of
from aspire_ace.errors import InputError

_COMPARED_IMAGES = 8
# Signs agree at about 1 under the right hypothesis, and near 0 when the images were moved.
_LEAST_AGREEMENT = 0.5


def cached_whitening(src: ImageSource) -> list[TransferFactor]:
    """The whitening inside a source's cache, which its filters still record."""

    def whiteners(source: ImageSource) -> tuple:
        return versions.FilterLayers.of(versions.filters_of(source)[0][0]).whiteners

    inherits = isinstance(src, IndexedSource) and versions.SLICES_KEEP_FILTERS
    own = whiteners(src)[len(whiteners(src.src)) if inherits else 0 :]
    pending = [getattr(xform, "filter", None) for xform in src.generation_pipeline.xforms]
    return [
        TransferFactor(CommonFilter.of(FilterXform(whitener), round(src.L * zoom), None), zoom)
        for whitener, zoom in own
        if not any(whitener is other for other in pending)
    ]


def cached_flip(src: ImageSource, later_zoom: float) -> list[TransferFactor]:
    """The phase flip inside a source's cache, if there is one.

    A few images are made again from the source's origin. A cached image shares its noise with the
    original, so the signs of their spectra compare exactly, however weak the signal.

    :param later_zoom: How much the steps after the cache enlarge a pixel.
    :raises InputError: Where the originals are gone, or explain the cache neither with a
        flip nor without.
    """
    filters, indices = versions.filters_of(src)
    rows = np.unique(np.linspace(0, src.n - 1, _COMPARED_IMAGES).astype(int))
    try:
        raw = unprocessed(src, rows).asnumpy()
    except OSError as error:
        raise _unknown(f"its originals cannot be read ({error})") from None
    cached = src._cached_im.asnumpy()[rows]
    box = cached.shape[-1]
    raw_box = round(box * versions.zoom_of(src, raw.shape[-1]) / later_zoom)
    cross = (_spectra(cached) * _centre(_spectra(_centre(raw, raw_box)), box).conj()).real
    # The root keeps the few strongest frequencies from deciding alone.
    votes = np.nan_to_num(np.sign(cross) * np.abs(cross) ** 0.25).reshape(len(rows), -1)
    fy, fx = (np.indices((box, box)).reshape(2, -1) - box // 2) / box * later_zoom

    # From 0.14.1 ASPIRE flips at the pixel size that the images had at that step, so try each.
    pixel_size = versions.pixel_size_of(src)
    zooms = versions.FilterLayers.of(filters[0]).zooms
    sizes = [pixel_size and pixel_size / zoom for zoom in zooms]
    hypotheses = [np.sign(response_of(filters, indices[rows], s).evaluate(fx, fy)) for s in sizes]
    agreement = [abs(np.sum(votes * signs)) for signs in (1, *hypotheses)]
    best = int(np.argmax(agreement))
    if not agreement[best] > _LEAST_AGREEMENT * np.abs(votes).sum():
        raise _unknown("its images do not follow from their originals by ASPIRE's usual steps")
    if best == 0:  # The signs of the originals, with no flip.
        return []
    return [TransferFactor(response_of(filters, indices, sizes[best - 1]), is_flip=True)]


def _unknown(reason: str) -> InputError:
    return InputError(
        f"cache() erased whether this source was phase-flipped, and {reason}. "
        "Pass phase_flipped=True or False."
    )


def _spectra(images: np.ndarray) -> np.ndarray:
    axes = (1, 2)
    images = np.where(np.isfinite(images), images, 0).astype(float)
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, axes)), axes)


def _centre(stack: np.ndarray, box: int) -> np.ndarray:
    """The middle ``box`` pixels each way, padded with zeros where the stack has fewer."""
    stack = np.pad(stack, [(0, 0), *[(max(box - stack.shape[-1], 0),) * 2] * 2])
    start = stack.shape[-1] // 2 - box // 2
    return stack[:, start : start + box, start : start + box]
