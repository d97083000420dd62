"""What the estimators need to know about a set of particles, wherever it came from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np


class ImageReader(Protocol):
    """Lazy, thread-safe access to a sequence of images."""

    def __len__(self) -> int: ...

    def take(self, rows: np.ndarray) -> ImageReader:
        """The images ``rows``, unread. Small when pickled, where the images are in files."""

    def read(self) -> np.ndarray:
        """All the images as floats, ``(n, box, box)``. The caller does not write to them."""


class Transfer(Protocol):
    """The real, even filter that took each clean projection to the signal in its image.

    Frequencies ``fx`` and ``fy`` are ``(points,)``, in cycles a pixel; x is the last image axis.
    """

    def take(self, rows: np.ndarray) -> Transfer:
        """The filters of the images ``rows``."""

    def evaluate(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        """The filter on the signal, float32 ``(n, points)``."""

    def premultiplier(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray | None:
        """The CTF that multiplied each whole image, noise too, as ``(n, points)``; or None.

        It is a factor of :meth:`evaluate`. Phase flips and a filter common to all images leave
        every image with the same noise spectrum, and do not belong here.
        """


@dataclass(frozen=True)
class Dataset:
    """Images with their forward model. Arrays have one row an image, and None means unknown.

    :param pixel_size: Å.
    :param shifts: ``(n, 2)`` as (x, y) in pixels. Moving an image by +shift centres its particle.
    :param defocus: ``(n,)`` mean defocus in Å. Without micrographs, equal values form a group.
    :param micrographs: ``(n,)`` integer codes from 0, which do not depend on the order of rows.
    :param coordinates: ``(n, 2)`` as (x, y) on the micrograph, in any one unit. NaN if unknown.
    :param storage_rank: ``(n,)`` place of each image when sorted by stack and position in it.
        Reading follows it, and so does sampling, which makes results independent of row order.
        Rows of equal rank are the same image, listed several times.
    :param stacks: ``(n,)`` integer codes from 0 of the files that hold the images.
    :param optics_groups: ``(n,)`` integers, as the metadata number them.
    :param stated_signs: ``(n,)``, the sign that the metadata claim. It is often wrong, and only
        tells which images may differ.
    :param grids: ``(n,)`` integer codes from 0 of the box and pixel size in which each image is
        stored, where those differ and reading brings them to ``box`` and ``pixel_size``.
    :param scales: ``(n,)``, a factor of the transfer that the metadata state, such as RELION's
        ``rlnCtfScalefactor``.
    :param helical: Whether the images are segments of filaments, which run through the box.
    :param flips_are_known: Whether the transfer is sure to be right about phase flips. If not, the
        images are searched for flips that it lacks.
    """

    images: ImageReader
    transfer: Transfer
    box: int
    pixel_size: float
    shifts: np.ndarray | None = None
    defocus: np.ndarray | None = None
    micrographs: np.ndarray | None = None
    coordinates: np.ndarray | None = None
    storage_rank: np.ndarray | None = None
    stacks: np.ndarray | None = None
    optics_groups: np.ndarray | None = None
    stated_signs: np.ndarray | None = None
    grids: np.ndarray | None = None
    helical: bool = False
    scales: np.ndarray | None = None
    flips_are_known: bool = False

    def __len__(self) -> int:
        return len(self.images)

    @property
    def noise_groups(self) -> np.ndarray:
        """``(n,)``, equal within a micrograph where those are known, and else for one defocus."""
        if self.micrographs is not None:
            return self.micrographs
        return np.zeros(len(self), int) if self.defocus is None else self.defocus

    def take(self, rows: np.ndarray) -> Dataset:
        """The data set of the images ``rows``."""
        columns = {name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        images, transfer = self.images.take(rows), self.transfer.take(rows)
        return replace(self, images=images, transfer=transfer, **columns)


class ArrayReader:
    """An :class:`ImageReader` over an array ``(n, box, box)``."""

    def __init__(self, images: np.ndarray, rows: np.ndarray | None = None) -> None:
        self._images = images
        self._rows = np.arange(len(images)) if rows is None else rows

    def __len__(self) -> int:
        return len(self._rows)

    def take(self, rows: np.ndarray) -> ArrayReader:
        return ArrayReader(self._images, self._rows[rows])

    def read(self) -> np.ndarray:
        return self._images[self._rows]

    def __reduce__(self) -> tuple[type, tuple[np.ndarray]]:
        # A worker gets its own images, not the whole array.
        return ArrayReader, (self.read(),)
