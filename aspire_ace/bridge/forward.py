"""The true forward model of an ASPIRE source.

A source's own filters cannot be trusted: they keep their signs after ``phase_flip``, miss
``legacy_whiten``, and from ASPIRE 0.14.1 are stretched twice by ``downsample``. So the model starts
from where the images came from, and follows each step as ASPIRE really applies it.
"""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import cast

import numpy as np
from aspire.denoising import ClassAvgSource, DenoisedSource
from aspire.image import Image
from aspire.image.xform import Downsample, FilterXform, Shift
from aspire.operators import IdentityFilter
from aspire.source import ArrayImageSource, ImageSource, IndexedSource, RelionSource, Simulation
from aspire.source.coordinates import CoordinateSource

from aspire_ace.bridge import versions
from aspire_ace.bridge.cache_history import cached_flip, cached_whitening
from aspire_ace.bridge.metadata import SourceMetadata, micrographs_of
from aspire_ace.bridge.particle_source import ParticleSource
from aspire_ace.bridge.private_names import private
from aspire_ace.bridge.reader import reader_of, unprocessed
from aspire_ace.bridge.transfer import (
    CommonFilter,
    SignedCtf,
    TransferFactor,
    TransferProduct,
    response_of,
)
from aspire_ace.core.dataset import ArrayReader, Dataset
from aspire_ace.errors import InputError
from aspire_ace.io.opening.optics import read_pair
from aspire_ace.io.relion.particle_table import HELICAL_LABELS

logger = logging.getLogger(__name__)


def dataset_of(src: ImageSource, *, phase_flipped: bool | None = None) -> Dataset:
    """The images of a source with the filters that they really carry, in ASPIRE's sign.

    Steps that scale whole images (``invert_contrast``, ``normalize_background``) are no part of
    the transfer: they belong to the signal's sign and to the contrast.

    :param phase_flipped: Whether the images were phase-flipped where the source has no record of
        it. With None, a cache is compared with its originals, and the fit looks for earlier flips.
    """
    require_source(src)
    dataset = _trace(src, phase_flipped)
    transfer, moved = transfer_of(dataset), cast(np.ndarray, dataset.shifts)
    if phase_flipped and transfer.microscope and not any(f.is_flip for f in transfer.factors):
        transfer = transfer.then(replace(transfer.microscope, is_flip=True))
    shifts = SourceMetadata(src).shifts(dataset.pixel_size) + moved
    return replace(
        dataset,
        images=reader_of(src),
        transfer=transfer,
        shifts=shifts if shifts.any() else None,
        micrographs=_renumbered(dataset.micrographs),
        stacks=_renumbered(dataset.stacks),
        storage_rank=_renumbered(dataset.storage_rank),
        flips_are_known=dataset.flips_are_known or phase_flipped is not None,
    )


def require_source(src: object) -> None:
    """Refuse what is no ASPIRE source."""
    if not isinstance(src, ImageSource):
        raise InputError(
            f"src must be an ASPIRE ImageSource, not {type(src).__name__}. Open a particle file "
            "with open_particles, or wrap an array in ArrayImageSource."
        )
    for name in ("_metadata", "_cached_im"):
        private(src, name)


def transfer_of(dataset: Dataset) -> TransferProduct:
    """The transfer of a data set from :func:`dataset_of`, as its concrete type."""
    return cast(TransferProduct, dataset.transfer)


def _trace(src: ImageSource, phase_flipped: bool | None) -> Dataset:
    """A source's data set, still without a reader. Its shifts only undo the ``Shift`` steps."""
    steps, moved, steps_zoom = _steps_of(src)
    if isinstance(src, IndexedSource):
        part = _trace(src.src, phase_flipped).take(src.index_map)
        zoom = versions.zoom_of(src, src.src.L)
        transfer = transfer_of(part).zoomed(zoom)
        dataset = replace(part, transfer=transfer, box=src.L, pixel_size=part.pixel_size * zoom)
        moved += cast(np.ndarray, part.shifts) / zoom
    elif isinstance(src, ParticleSource):
        transfer = TransferProduct(src.n, (TransferFactor(SignedCtf(src._ctf())),))
        dataset = replace(src._dataset, transfer=transfer, box=src.L, pixel_size=src.pixel_size)
        if dataset.storage_rank is None:
            dataset = replace(dataset, storage_rank=np.arange(src.n))
    else:
        dataset = _root_dataset(src)
    if src._cached_im is not None:
        steps = steps.then(*cached_whitening(src), *_flip_in_cache(src, steps_zoom, phase_flipped))
    return replace(dataset, transfer=transfer_of(dataset).then(*steps.factors), shifts=moved)


def _root_dataset(src: ImageSource) -> Dataset:
    """The model of a source that is no slice, with its downsampling but no other step."""
    metadata = SourceMetadata(src)
    pixel_size = versions.true_pixel_size(src, metadata.pixel_size())
    response = None
    if not isinstance(src, RelionSource | CoordinateSource) and _has_filters(src):
        response = response_of(*versions.filters_of(src), versions.native_pixel_size(src))
    elif not isinstance(src, DenoisedSource | ClassAvgSource):  # These keep CTFs that they undid.
        ctf = metadata.ctf(pixel_size)
        response = None if ctf is None else SignedCtf(ctf)
    stacks, ranks = metadata.storage()
    micrographs = micrographs_of(src)
    return Dataset(
        images=ArrayReader(np.empty((src.n, 0, 0))),  # Only the outermost source is read.
        transfer=TransferProduct(src.n, () if response is None else (TransferFactor(response),)),
        box=src.L,
        pixel_size=pixel_size or 1.0,
        defocus=response.ctf.defocus if isinstance(response, SignedCtf) else None,
        micrographs=None if micrographs is None else micrographs[1],
        coordinates=read_pair(metadata, "_rlnCoordinateX", "_rlnCoordinateY"),
        storage_rank=ranks,
        stacks=stacks,
        optics_groups=metadata.optics_groups(),
        helical=any(label in src._metadata for label in HELICAL_LABELS),
        scales=response.ctf.signal_scale if isinstance(response, SignedCtf) else None,
        flips_are_known=isinstance(src, Simulation),
    )


def _steps_of(src: ImageSource) -> tuple[TransferProduct, np.ndarray, float]:
    """What a source's pipeline does, at the sampling of its end.

    :return: Its filters, the shifts ``(n, 2)`` that undo its moves, and how it enlarges a pixel.
    """
    steps, moved, zoom = TransferProduct(src.n), np.zeros((src.n, 2)), 1.0
    xforms = [xform for xform in src.generation_pipeline.xforms if xform.active]
    if not xforms:
        return steps, moved, zoom
    # One image is run through the steps, to learn the box and pixel size that each of them gets.
    first = np.arange(1)
    sample = unprocessed(src, first) if src._cached_im is None else src._cached_im[first]
    for xform in xforms:
        box, pixel_size = sample.shape[-1], versions.pixel_size_of(sample)
        if (flipped := versions.flipped_filters(xform)) is not None:
            response = response_of(flipped, xform.indices, pixel_size)
            steps = steps.then(TransferFactor(response, is_flip=True))
            continue
        if isinstance(xform, FilterXform) or type(xform).__name__ == "LegacyWhiten":
            steps = steps.then(TransferFactor(CommonFilter.of(xform, box, pixel_size)))
        elif isinstance(xform, Shift):
            moved += versions.simulated_shifts(xform.shifts)
        elif isinstance(xform, Downsample):
            factor = box / xform.resolution
            steps, moved, zoom = steps.zoomed(factor), moved / factor, zoom * factor
        sample = xform.forward(sample, first)
        sample = sample if isinstance(sample, Image) else Image(sample)
    return steps, moved, zoom


def _flip_in_cache(
    src: ImageSource, later_zoom: float, phase_flipped: bool | None
) -> list[TransferFactor]:
    # A ParticleSource's filters record a flip, and without filters ASPIRE flips nothing.
    if phase_flipped is False or isinstance(src, ParticleSource) or not _has_filters(src):
        return []
    if isinstance(src, ArrayImageSource):
        if phase_flipped is None:
            logger.info(
                "This ArrayImageSource has filters, and no record of whether it was phase-flipped "
                "before cache(). It is taken as not flipped; say so with phase_flipped=."
            )
        return []
    try:
        # Also with phase_flipped=True, as ASPIRE may have flipped at the wrong pixel size.
        return cached_flip(src, later_zoom)
    except InputError:
        if phase_flipped is None:
            raise
        return []


def _has_filters(src: ImageSource) -> bool:
    filters = versions.filters_of(src)[0]
    return not all(isinstance(versions.FilterLayers.of(f).core, IdentityFilter) for f in filters)


def _renumbered(codes: np.ndarray | None) -> np.ndarray | None:
    return None if codes is None else np.unique(codes, return_inverse=True)[1]
