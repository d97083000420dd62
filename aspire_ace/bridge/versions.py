"""Everything that differs between the releases of ASPIRE, and all reading of its filters."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import aspire
import numpy as np
from aspire.image import Image
from aspire.image.xform import FilterXform, IndexedXform, Xform
from aspire.operators import (
    CTFFilter,
    Filter,
    IdentityFilter,
    LambdaFilter,
    MultiplicativeFilter,
    PowerFilter,
    RadialCTFFilter,
    ScaledFilter,
)
from aspire.source import ImageSource, IndexedSource, RelionSource

from aspire_ace.core.ctf import Ctf

logger = logging.getLogger(__name__)

VERSION = tuple(int(number) for number in re.findall(r"\d+", aspire.__version__)[:3])

# 0.13 gave sources and images a pixel size, swapped the axes of shifts, and kept a slice's filters.
_FROM_0_13 = VERSION >= (0, 13)
# 0.14.1 took the pixel size from the CTF filters, untransposed them, and moved offsets to Å.
_FROM_0_14_1 = VERSION >= (0, 14, 1)

#: RELION's B-factor, in Å², that equals ``B=1`` in ASPIRE's ``CTFFilter``.
B_FACTOR_UNIT = 400 if _FROM_0_13 else 4
#: Whether ``src[rows]`` inherits the filters of ``src``.
SLICES_KEEP_FILTERS = _FROM_0_13
#: Whether the images of a ``Simulation`` change with its ``amplitudes``.
SIMULATES_FROM_METADATA = not _FROM_0_13
#: Whether ``BatchedRotCov2D`` puts its own formula in the place of any subclass of ``CTFFilter``.
#: It does on the development branch ``rco``.
RECOMPUTES_CTFS = hasattr(CTFFilter, "ctf_formula")

PIXEL_ORIGINS = ("_rlnOriginX", "_rlnOriginY")
ANGSTROM_ORIGINS = ("_rlnOriginXAngst", "_rlnOriginYAngst")


def image_keywords(pixel_size: float | None) -> dict[str, Any]:
    """The keywords that give an ``Image`` or ``ImageSource`` its pixel size, in this release."""
    return {"pixel_size": pixel_size} if _FROM_0_13 else {}


def filter_keywords(pixel_size: float | None) -> dict[str, Any]:
    """The same for evaluating a filter, and for making a ``Coef``."""
    return {"pixel_size": pixel_size} if _FROM_0_14_1 else {}


def pixel_size_of(holder: object) -> float | None:
    """What an image, source or coefficient says of its pixel size in Å, if anything."""
    return getattr(holder, "pixel_size", None)


def as_array(images: Image | np.ndarray) -> np.ndarray:
    """The pixels of what a pipeline returns, which after padding is no ``Image``."""
    return images.asnumpy() if isinstance(images, Image) else images


def filters_of(src: ImageSource) -> tuple[Sequence[Filter], np.ndarray]:
    """The distinct filters of a source, at least one, and each image's place among them."""
    if not len(src.unique_filters):
        return [IdentityFilter()], np.zeros(src.n, int)
    # The public getter would make an OrientedSource estimate its orientations.
    return src.unique_filters, np.asarray(src._metadata["__filter_indices"], int)


def with_filters(src: ImageSource, filters: Sequence[Filter]) -> ImageSource:
    """Replace the distinct filters of a source, in place."""
    src.unique_filters = filters
    return src


@dataclass(frozen=True)
class FilterLayers:
    """A source's filter without the wrappers of ``downsample`` and ``whiten``.

    :param core: What the microscope or the simulation applied.
    :param zooms: The final pixel size over that at each stage, from the last stage back. So
        downsampling by 2 and then by 3 gives (1, 3, 6).
    :param whiteners: Each whitening filter with the zoom that followed it, earliest first.
    """

    core: Filter
    zooms: tuple[float, ...]
    whiteners: tuple[tuple[Filter, float], ...]

    @classmethod
    def of(cls, filter_: Filter) -> FilterLayers:
        zooms: list[float] = [1.0]
        whiteners: list[tuple[Filter, float]] = []
        while True:
            if isinstance(filter_, ScaledFilter):
                zooms.append(zooms[-1] * filter_._scale)
                filter_ = filter_._filter
                continue
            if type(filter_) is MultiplicativeFilter and len(filter_._components) == 2:
                inner, last = filter_._components[0], cls.of(filter_._components[1])
                if isinstance(last.core, PowerFilter) and last.core._power == -0.5:
                    whiteners.insert(0, (last.core, zooms[-1] * last.zoom))
                    filter_ = inner
                    continue
            return cls(filter_, tuple(zooms), tuple(whiteners))

    @property
    def zoom(self) -> float:
        return self.zooms[-1]


def ctf_of_filters(filters: Sequence[FilterLayers], pixel_size: float | None) -> Ctf | None:
    """The CTFs that filters apply to an image of a pixel size, negated; None if any is no CTF."""
    if any(type(each.core) not in (CTFFilter, RadialCTFFilter) for each in filters):
        return None

    def column(name: str) -> np.ndarray:
        return np.array([getattr(each.core, name) for each in filters], float)

    zoom, angle = np.array([each.zoom for each in filters]), column("defocus_ang")
    return Ctf.of(
        pixel_size=zoom * (np.float64(pixel_size) if _FROM_0_14_1 else column("pixel_size")),
        defocus_u=column("defocus_u"),
        defocus_v=column("defocus_v"),
        defocus_angle=simulated_angle(angle),
        voltage=column("voltage"),
        spherical_aberration=column("Cs"),
        amplitude_contrast=column("alpha"),
        b_factor=B_FACTOR_UNIT * column("B"),
    )


def ctf_filter_arguments(ctf: Ctf) -> dict[str, float]:
    """Those of the ``CTFFilter`` nearest to the first of some CTFs."""
    return {
        **({} if _FROM_0_14_1 else {"pixel_size": float(ctf.pixel_size[0])}),
        "voltage": float(ctf.voltage[0]),
        "defocus_u": float(ctf.defocus_u[0]),
        "defocus_v": float(ctf.defocus_v[0]),
        "defocus_ang": float(ctf.defocus_angle[0]),
        "Cs": float(ctf.spherical_aberration[0]),
        "alpha": float(ctf.amplitude_contrast[0]),
        "B": float(ctf.b_factor[0]) / B_FACTOR_UNIT,
    }


def simulated_angle(angle: np.ndarray) -> np.ndarray:
    """The angle of astigmatism in an image that a ``CTFFilter`` of this angle made. Radians."""
    return angle if _FROM_0_14_1 else np.pi / 2 - angle


def simulated_shifts(offsets: np.ndarray) -> np.ndarray:
    """The shifts (x, y) that undo ``Image.shift(offsets)``."""
    return offsets if _FROM_0_13 else offsets[..., ::-1]


def flipped_filters(xform: Xform) -> list[Filter] | None:
    """The filters by whose signs a step multiplies, if it is ASPIRE's phase flip."""
    if not isinstance(xform, IndexedXform):
        return None
    signs = [each.filter for each in xform.unique_xforms if isinstance(each, FilterXform)]
    flipped = [f._filter for f in signs if isinstance(f, LambdaFilter) and f._f is np.sign]
    return flipped if len(flipped) == len(xform.unique_xforms) else None


def native_pixel_size(src: ImageSource) -> float | None:
    """The pixel size at which to evaluate the filters of a source that is no slice.

    From 0.14.1 ``downsample`` both stretches the filters and raises the source's pixel size.
    """
    if not _FROM_0_14_1:
        return None
    undone = src.pixel_size / FilterLayers.of(filters_of(src)[0][0]).zoom
    return getattr(src, "_projection_pixel_size", undone)


def zoom_of(src: ImageSource, raw_box: int) -> float:
    """How much a source's own steps enlarged a pixel, of images that came ``raw_box`` wide."""
    if not _FROM_0_14_1:  # No cropping yet.
        return raw_box / src.L
    is_slice = isinstance(src, IndexedSource)
    return src.pixel_size / (src.src.pixel_size if is_slice else native_pixel_size(src))


def true_pixel_size(src: ImageSource, stated: float | None) -> float | None:
    """In Å, of the images of a source that is no slice. None where nothing says.

    :param stated: The pixel size in its metadata.
    """
    if _FROM_0_14_1:
        return float(src.pixel_size)
    layers = FilterLayers.of(filters_of(src)[0][0])
    if isinstance(layers.core, CTFFilter):
        held = layers.core.pixel_size * layers.zoom
    else:
        held = pixel_size_of(src)
    # These releases leave the metadata as it was on downsampling, and RelionSource takes 1 Å
    # unless it is told.
    zoom = getattr(src, "_original_resolution", src.L * layers.zoom) / src.L
    if stated is not None and (held is None or np.isclose(held, zoom)):
        return stated * zoom
    if isinstance(src, RelionSource) and held is not None and np.isclose(held, zoom):
        logger.warning(
            "%s states no pixel size, and 1 Å is in use. Pass RelionSource pixel_size= if that is "
            "wrong.",
            src.filepath,
        )
    return held


def origins_of(
    columns: Mapping[str, np.ndarray], pixel_size: float, zoom: float
) -> np.ndarray | None:
    """The origins ``(n, 2)`` in a source's metadata, in pixels of its images.

    :param zoom: By how much the source was downsampled.
    """
    in_pixels, in_angstrom = (
        np.stack([columns[label] for label in labels], axis=1).astype(float)
        if set(labels) <= set(columns)
        else None
        for labels in (PIXEL_ORIGINS, ANGSTROM_ORIGINS)
    )
    # Each release keeps one kind up to date, and older ones fill theirs with zeros.
    if in_angstrom is not None and (_FROM_0_14_1 or in_pixels is None or not in_pixels.any()):
        return in_angstrom / pixel_size
    return in_pixels / zoom if in_pixels is not None and _FROM_0_14_1 else in_pixels


def origin_columns(shifts: np.ndarray, pixel_size: float) -> dict[str, np.ndarray]:
    """The metadata from which a source takes its ``offsets``, given in pixels."""
    if _FROM_0_14_1:
        return dict(zip(ANGSTROM_ORIGINS, shifts.T * pixel_size, strict=True))
    return dict(zip(PIXEL_ORIGINS, shifts.T.astype(float), strict=True))
