"""A RELION or cryoSPARC particle file as an ASPIRE source."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np
from aspire.image import Image
from aspire.operators import IdentityFilter
from aspire.source import ImageSource
from aspire.source.image import _ImageAccessor
from aspire.utils.relion_interop import relion_metadata_fields
from gemmi.cif import quote

from aspire_ace.bridge import versions
from aspire_ace.bridge.filters import LazyFilters, PhaseFlip
from aspire_ace.bridge.transfer import SignedCtf, distinct_rows
from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import Dataset
from aspire_ace.errors import InputError
from aspire_ace.io.particles import PathLike, read_particles

# ASPIRE's steps would leave these stale. Its `save` writes the box itself.
_DROPPED = (
    "_rlnImageSize",
    "_rlnDetectorPixelSize",
    "_rlnMagnification",
    *versions.PIXEL_ORIGINS,
    *versions.ANGSTROM_ORIGINS,
)


def open_particles(
    path: PathLike,
    *,
    datadir: PathLike | None = None,
    passthrough: PathLike | None = None,
    pixel_size: float | None = None,
    phase_flipped: bool = False,
) -> ImageSource:
    """Open a RELION ``.star`` or cryoSPARC ``.cs`` file as a lazy ASPIRE source.

    Unlike ``RelionSource``, it finds stacks by project-relative paths, reads float16, and has
    phase shifts, B-factors, scales and premultiplication in its filters. The filters have ASPIRE's
    sign, and stay right through ``downsample`` and ``phase_flip``.

    :param datadir: A folder in which to look for the stacks first.
    :param passthrough: A ``.cs`` file with more fields of the same particles.
    :param pixel_size: Å, in place of the file's.
    :param phase_flipped: Whether the images were multiplied by the sign of their CTF.
    :raises InputError: For anything that is missing, damaged or makes no sense.
    """
    particles = read_particles(
        path,
        datadir=datadir,
        passthrough=passthrough,
        pixel_size=pixel_size,
        phase_flipped=phase_flipped,
    )
    columns = particles.relion_metadata()
    return ParticleSource(particles.dataset, {k: _writable(k, v) for k, v in columns.items()})


class ParticleSource(ImageSource):
    """An ASPIRE source over a data set.

    :param dataset: Its transfer is a :class:`~aspire_ace.core.ctf.Ctf`. The images are given as
        they are and the filters are that CTF negated, so ASPIRE sees white protein as negative.
    :param metadata: Columns ``(n,)`` by RELION label.
    """

    def __init__(self, dataset: Dataset, metadata: dict[str, np.ndarray] | None = None) -> None:
        ctf, n = cast(Ctf, dataset.transfer), len(dataset)
        columns = {k: v for k, v in (metadata or {}).items() if k not in _DROPPED}
        columns["_rlnImagePixelSize"] = np.full(n, dataset.pixel_size)
        if dataset.shifts is not None:
            columns |= versions.origin_columns(dataset.shifts, dataset.pixel_size)
        if ctf.phase_flipped.any():
            columns["_rlnCtfDataArePhaseFlipped"] = ctf.phase_flipped.astype(int)
        distinct, columns["__filter_indices"] = distinct_rows(SignedCtf(ctf).parameters(), n)
        super().__init__(
            dataset.box, n, dtype=np.float32, metadata=columns, **versions.sized(dataset.pixel_size)
        )
        self._dataset = dataset
        self.pixel_size = dataset.pixel_size
        versions.with_filters(self, LazyFilters(ctf.take(distinct)))
        self._mutable = False

    def __repr__(self) -> str:
        return f"<ParticleSource of {self.n} images of {self.L} px at {self.pixel_size:g} Å>"

    def __getitem__(self, indices: Any) -> ImageSource:
        rows = _ImageAccessor(lambda rows: rows, self.n)[indices]
        if self._cached_im is not None or self.generation_pipeline.xforms or not len(rows):
            return super().__getitem__(indices)
        # ASPIRE's slice makes an object of every filter.
        columns = {label: column[rows] for label, column in self._metadata.items()}
        shifts = versions.origins_of(columns, self.pixel_size, 1)
        return ParticleSource(replace(self._dataset.take(rows), shifts=shifts), columns)

    def __deepcopy__(self, memo: dict) -> ParticleSource:
        # Every step of ASPIRE copies its source. What never changes is shared.
        twin = memo[id(self)] = object.__new__(type(self))
        ctf = getattr(versions.filters_of(self)[0], "ctf", None)
        for shared in (self._dataset, self.dtype, self._cached_im, ctf):
            memo[id(shared)] = shared
        if id(self._metadata) not in memo:
            memo[id(self._metadata)] = {k: column.copy() for k, column in self._metadata.items()}
        twin.__dict__ = copy.deepcopy(self.__dict__, memo)
        return twin

    @property
    def n_ctf_filters(self) -> int:
        return len(self._filters())

    def downsample(self, L: int, *args: Any, **kwargs: Any) -> ImageSource:
        smaller = ImageSource.downsample(self._unfiltered(), L, *args, **kwargs)
        smaller.pixel_size = self.pixel_size * self.L / L
        smaller.set_metadata("_rlnImagePixelSize", np.full(self.n, smaller.pixel_size))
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
        return Image(np.require(pixels, self.dtype, "W"), **versions.sized(self.pixel_size))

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
        return self._filters().ctf.take(versions.filters_of(self)[1])

    def _storage_rank(self) -> np.ndarray:
        rank = self._dataset.storage_rank
        return np.arange(self.n) if rank is None else rank

    def _unfiltered(self) -> ParticleSource:
        """A stand-in on which ASPIRE's steps have one filter to wrap. They copy it again."""
        twin = copy.deepcopy(self, {id(self._metadata): self._metadata})
        return versions.with_filters(twin, [IdentityFilter()])


def _writable(label: str, column: np.ndarray) -> np.ndarray:
    """A column as ``RelionSource`` would hold it: ASPIRE keeps its type, and quotes nothing."""
    if relion_metadata_fields.get(label) is float and column.dtype.kind == "i":
        return column.astype(float)
    if column.dtype.kind == "U" and ((np.char.find(column, " ") >= 0) | (column == "")).any():
        return np.array([quote(value) for value in column.tolist()])
    return column
