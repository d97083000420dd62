"""What ASPIRE's steps do to a signal, as a product of filters that the core can evaluate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from aspire.image import Image
from aspire.image.xform import Xform
from aspire.operators import Filter
from scipy.ndimage import map_coordinates

from aspire_ace.bridge import versions
from aspire_ace.core.ctf import Ctf
from aspire_ace.io.tables.columns import distinct_rows

_STEPS_A_RING = 16  # Interpolates to 0.5% a CTF that changes sign from one ring to the next.
_ANGLES = 12  # Over half a turn. Enough for an astigmatism that moves the phase by 8 radians.
_SPIKE = 2  # No smooth filter changes this many times over from frequency 0 to the next.


@dataclass(frozen=True)
class SignedCtf:
    """CTFs with ASPIRE's sign: negative at low frequency, unless they were phase-flipped."""

    ctf: Ctf

    def take(self, rows: np.ndarray) -> SignedCtf:
        return SignedCtf(self.ctf.take(rows))

    def evaluate(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        values = self.ctf.evaluate(fx, fy)
        values *= np.where(self.ctf.phase_flipped, np.float32(1), np.float32(-1))[:, None]
        return values

    def parameters(self) -> list[np.ndarray]:
        return list(vars(self.ctf).values())


@dataclass(frozen=True)
class AnyFilters:
    """ASPIRE filters of any kind, evaluated one by one.

    :param indices: ``(n,)``, each image's place in ``filters``.
    """

    filters: Sequence[versions.FilterLayers]
    indices: np.ndarray
    pixel_size: float | None

    def take(self, rows: np.ndarray) -> AnyFilters:
        used, indices = np.unique(self.indices[rows], return_inverse=True)
        return AnyFilters([self.filters[place] for place in used], indices, self.pixel_size)

    def evaluate(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        omega = 2 * np.pi * np.stack([fx, fy]).astype(float)
        keyword = versions.filter_keywords(self.pixel_size)
        values = np.empty((len(self.filters), len(fx)), np.float32)
        for row, layers in zip(values, self.filters, strict=True):
            row[:] = layers.core.evaluate(omega / layers.zoom, **keyword)
            if not layers.core.radial:  # ASPIRE keeps the real part of an image: the even part.
                row += layers.core.evaluate(-omega / layers.zoom, **keyword)
                row /= 2
        return values[self.indices]

    def parameters(self) -> list[np.ndarray]:
        return [self.indices]


@dataclass(frozen=True)
class CommonFilter:
    """One filter for all images, interpolated from its values on the grid of a 2-D FFT."""

    table: np.ndarray

    @classmethod
    def of(cls, xform: Xform, box: int, pixel_size: float | None) -> CommonFilter:
        """Measure a linear step by its response to one bright pixel.

        ASPIRE's whitening filters guard against division by zero only when they are applied.
        """
        impulse = np.zeros((1, box, box))
        impulse[0, box // 2, box // 2] = 1
        response = xform.forward(Image(impulse, **versions.image_keywords(pixel_size))).asnumpy()[0]
        return cls(np.fft.fft2(np.fft.ifftshift(response)).real)

    @property
    def distorts_background(self) -> bool:
        """Whether it has a spike or a hole at frequency 0.

        After ``normalize_background`` ASPIRE finds no noise there, and whitens without bound.
        """
        return not self._beside_zero / _SPIKE < self.table[0, 0] < self._beside_zero * _SPIKE

    @property
    def _beside_zero(self) -> float:
        return (self.table[0, 1] + self.table[1, 0]) / 2

    def take(self, rows: np.ndarray) -> CommonFilter:
        return self

    def evaluate(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        table, places = self.table.copy(), np.stack([fy, fx]) * len(self.table)
        if self.distorts_background:  # A spike at 0 must not be interpolated into its neighbours.
            table[0, 0] = self._beside_zero
        values = map_coordinates(table, places, np.float32, order=1, mode="grid-wrap")
        values[~places.any(axis=0)] = self.table[0, 0]
        return values[None]

    def parameters(self) -> list[np.ndarray]:
        return []


#: A filter for each image, at frequencies in cycles a pixel. ``evaluate`` gives ``(n, points)``, or
#: ``(1, points)`` if all share one. Images with one filter agree in all ``(n,)`` ``parameters``.
Response = SignedCtf | AnyFilters | CommonFilter


def response_of(
    filters: Sequence[Filter], indices: np.ndarray, pixel_size: float | None
) -> Response:
    """ASPIRE's filters without their whitening, as they act on an ``Image`` of a pixel size."""
    used, indices = np.unique(indices, return_inverse=True)
    layers = [versions.FilterLayers.of(filters[place]) for place in used]
    ctf = versions.ctf_of_filters(layers, pixel_size)
    return AnyFilters(layers, indices, pixel_size) if ctf is None else SignedCtf(ctf.take(indices))


@dataclass(frozen=True)
class TransferFactor:
    """One filter on the way from the clean projections to a source's images.

    :param zoom: How much later downsampling enlarged a pixel.
    :param is_flip: Whether only the filter's sign was applied.
    """

    response: Response
    zoom: float = 1.0
    is_flip: bool = False

    def evaluate(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        values = self.response.evaluate(fx / self.zoom, fy / self.zoom)
        return np.sign(values) if self.is_flip else values


@dataclass(frozen=True)
class TransferProduct:
    """A :class:`~aspire_ace.core.dataset.Transfer` of ``n`` images, as its factors.

    :param factors: What formed the images, unless they have no CTF, and what preprocessing added.
    """

    n: int
    factors: tuple[TransferFactor, ...] = ()

    @property
    def microscope(self) -> TransferFactor | None:
        """The factor that formed the images. Preprocessing adds only flips and common filters."""
        own = (f for f in self.factors if not (f.is_flip or isinstance(f.response, CommonFilter)))
        return next(own, None)

    @property
    def distorts_background(self) -> bool:
        """Whether a step left each image with an arbitrary background level."""
        responses = (factor.response for factor in self.factors)
        return any(isinstance(r, CommonFilter) and r.distorts_background for r in responses)

    def take(self, rows: np.ndarray) -> TransferProduct:
        rows = np.flatnonzero(rows) if np.asarray(rows).dtype == bool else rows
        factors = (replace(factor, response=factor.response.take(rows)) for factor in self.factors)
        return TransferProduct(len(rows), tuple(factors))

    def zoomed(self, zoom: float) -> TransferProduct:
        return replace(self, factors=tuple(replace(f, zoom=f.zoom * zoom) for f in self.factors))

    def then(self, *steps: TransferFactor) -> TransferProduct:
        return replace(self, factors=(*self.factors, *steps))

    def evaluate(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        values = np.ones((self.n, len(fx)), np.float32)
        for factor in self.factors:
            values *= factor.evaluate(fx, fy)
        return values

    def premultiplier(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray | None:
        first = self.microscope
        if first is None or not isinstance(first.response, SignedCtf):
            return None
        return first.response.ctf.premultiplier(fx / first.zoom, fy / first.zoom)

    def groups(self) -> tuple[np.ndarray, np.ndarray]:
        """One row for each distinct filter, and each image's place among them."""
        return distinct_rows(self.n, *(p for f in self.factors for p in f.response.parameters()))


def radial_mean(
    evaluate: Callable[[np.ndarray, np.ndarray], np.ndarray], frequencies: np.ndarray, box: int
) -> np.ndarray:
    """Even filters averaged over angle, ``(n, frequencies)``, as ASPIRE's Cov2D takes a CTF.

    :param frequencies: In cycles a pixel. There are too many to evaluate at each.
    """
    places = frequencies * (_STEPS_A_RING * box)
    left = places.astype(int)
    radii = np.arange(left.max() + 2) / (_STEPS_A_RING * box)
    angles = np.pi * np.arange(_ANGLES)[:, None] / _ANGLES
    values = evaluate((np.cos(angles) * radii).ravel(), (np.sin(angles) * radii).ravel())
    profiles = values.reshape(len(values), _ANGLES, -1).mean(axis=1)
    slopes = np.diff(profiles, axis=1)
    return profiles[:, left] + slopes[:, left] * (places - left).astype(profiles.dtype)
