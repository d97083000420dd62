"""A RELION or cryoSPARC particle file as an ASPIRE source."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np
from aspire.image import Image
from aspire.operators import IdentityFilter
from aspire.source import ImageSource
from numpy.typing import DTypeLike

from aspire_ace.bridge import versions
from aspire_ace.bridge.filters import LazyFilters, PhaseFlip
from aspire_ace.bridge.masks import TakesMasks, rows_of, with_masks
from aspire_ace.bridge.transfer import SignedCtf
from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import Dataset
from aspire_ace.errors import InputError
from aspire_ace.io.opening.optics import MissingCtf
from aspire_ace.io.tables.columns import distinct_rows

# The origins come back in the one unit that this release of ASPIRE keeps up to date.
_REWRITTEN = ("_rlnImageSize", *versions.PIXEL_ORIGINS, *versions.ANGSTROM_ORIGINS)


class ParticleSource(TakesMasks):
    """An ASPIRE source over a data set.

    :param dataset: Its transfer is a :class:`~aspire_ace.core.ctf.Ctf`. The images are given as
        they are and the filters are that CTF negated, so ASPIRE sees white protein as negative.
    :param metadata: Columns ``(n,)`` by RELION label.
    :param settings: ``symmetry_group`` and ``memory``, as for any source.
    """

    def __init__(
        self,
        dataset: Dataset,
        metadata: dict[str, np.ndarray] | None = None,
        dtype: DTypeLike = np.float32,
        **settings: Any,
    ) -> None:
        ctf, n = cast(Ctf, dataset.transfer), len(dataset)
        columns = {k: v for k, v in (metadata or {}).items() if k not in _REWRITTEN}
        columns["_rlnImagePixelSize"] = np.full(n, dataset.pixel_size)
        if dataset.shifts is not None:
            columns |= versions.origin_columns(dataset.shifts, dataset.pixel_size)
        if ctf.phase_flipped.any():
            columns["_rlnCtfDataArePhaseFlipped"] = ctf.phase_flipped.astype(int)
        parameters = [] if isinstance(ctf, MissingCtf) else SignedCtf(ctf).parameters()
        distinct, columns["__filter_indices"] = distinct_rows(n, *parameters)
        settings |= versions.image_keywords(dataset.pixel_size)
        super().__init__(dataset.box, n, dtype=dtype, metadata=columns, **settings)
        self._dataset, self._memory = dataset, settings.get("memory")
        self.pixel_size = dataset.pixel_size
        versions.with_filters(self, LazyFilters(ctf.take(distinct)))
        with_masks(self)
        self._mutable = False

    def __repr__(self) -> str:
        return f"<ParticleSource of {self.n} images of {self.L} px at {self.pixel_size:g} Å>"

    def __getitem__(self, indices: Any) -> ImageSource:
        rows = rows_of(indices, self.n)
        if self._cached_im is not None or self.generation_pipeline.xforms:
            part = super().__getitem__(rows)
            del part._metadata["_rlnImageSize"]  # See _with_box.
            return part
        # ASPIRE's slice makes an object of every filter.
        columns = {label: column[rows] for label, column in self._metadata.items()}
        shifts = versions.origins_of(columns, self.pixel_size, 1)
        dataset = replace(self._dataset.take(rows), shifts=shifts)
        return ParticleSource(dataset, columns, self.dtype, memory=self._memory)

    def __deepcopy__(self, memo: dict) -> ParticleSource:
        # Every step of ASPIRE copies its source. What never changes is shared.
        clone = memo[id(self)] = object.__new__(type(self))
        ctf = getattr(versions.filters_of(self)[0], "ctf", None)
        for shared in (self._dataset, self.dtype, self._cached_im, ctf):
            memo[id(shared)] = shared
        if id(self._metadata) not in memo:
            memo[id(self._metadata)] = {k: column.copy() for k, column in self._metadata.items()}
        clone.__dict__ = copy.deepcopy(self.__dict__, memo)
        return clone

    @property
    def n_ctf_filters(self) -> int:
        filters = self._filters()
        return 0 if isinstance(filters.ctf, MissingCtf) else len(filters)

    def has_metadata(self, metadata_fields: Any) -> bool:
        return ImageSource.has_metadata(self._with_box(), metadata_fields)

    def get_metadata(self, *args: Any, **kwargs: Any) -> Any:
        return ImageSource.get_metadata(self._with_box(), *args, **kwargs)

    def downsample(self, L: int, *args: Any, **kwargs: Any) -> ImageSource:
        smaller = ImageSource.downsample(self._unfiltered(), L, *args, **kwargs)
        smaller.pixel_size = self.pixel_size * self.L / L
        smaller.set_metadata("_rlnImagePixelSize", np.full(self.n, smaller.pixel_size))
        for stale in ("_rlnDetectorPixelSize", "_rlnMagnification"):
            smaller._metadata.pop(stale, None)
        return versions.with_filters(smaller, self._filters().zoomed(self.L / L))

    def whiten(self, *args: Any, **kwargs: Any) -> ImageSource:
        white, filters = ImageSource.whiten(self._unfiltered(), *args, **kwargs), self._filters()
        whiteners = (*filters.whiteners, white.generation_pipeline.xforms[-1].filter)
        return versions.with_filters(white, replace(filters, whiteners=whiteners))

    def phase_flip(self) -> ImageSource:
        """A copy with each image times the sign of its CTF. Its filters are the CTFs' moduli."""
        flipped = copy.deepcopy(self)
        flipped.generation_pipeline.add_xform(PhaseFlip(self._ctf()))
        flipped._metadata["_rlnCtfDataArePhaseFlipped"] = np.ones(self.n, int)
        return versions.with_filters(flipped, self._filters().flipped())

    def _images(self, indices: np.ndarray) -> Image:
        if self._cached_im is None:
            images = Image(self._dataset.images.take(indices).read(), dtype=self.dtype)
        else:
            images = self._cached_im[indices]
        pixels = versions.as_array(self.generation_pipeline.forward(images, indices))
        writable = np.require(pixels, self.dtype, "W")
        return Image(writable, **versions.image_keywords(self.pixel_size))

    def _apply_source_filters(self, im_orig: Image, indices: np.ndarray) -> Image:
        filters, places = versions.filters_of(self)
        used, places = np.unique(places[indices], return_inverse=True)
        return self._apply_filters(im_orig, [filters[place] for place in used], places)

    def _filters(self) -> LazyFilters:
        filters = versions.filters_of(self)[0]
        if not isinstance(filters, LazyFilters):
            raise InputError(
                "The filters of a source from open_particles were replaced. Leave them: they "
                "already follow every step of preprocessing."
            )
        return filters

    def _ctf(self) -> Ctf:
        """One row an image, as the images now carry it."""
        ctf = self._filters().ctf
        if isinstance(ctf, MissingCtf):
            raise InputError(ctf.reason)
        return ctf.take(versions.filters_of(self)[1])

    def _with_box(self) -> ParticleSource:
        """A shallow copy that has the column ``_rlnImageSize``.

        The source does not store it: a ``DenoisedSource`` would inherit it, and leave it stale on
        ``downsample``.
        """
        clone = copy.copy(self)
        clone._metadata = self._metadata | {"_rlnImageSize": np.broadcast_to(self.L, self.n)}
        return clone

    def _unfiltered(self) -> ParticleSource:
        """A copy with one filter, so that ASPIRE's steps need not wrap those of all images."""
        clone = copy.deepcopy(self, {id(self._metadata): self._metadata})
        return versions.with_filters(clone, [IdentityFilter()])
