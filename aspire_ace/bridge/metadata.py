"""What the metadata of an ASPIRE source says about its CTFs, shifts and micrographs."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from aspire.source import ImageSource, RelionSource
from aspire.source.coordinates import CoordinateSource

from aspire_ace.bridge import versions
from aspire_ace.core.ctf import Ctf
from aspire_ace.errors import InputError
from aspire_ace.io.opening.optics import AMPLITUDE_LABELS, read_ctf, stated_pixel_sizes
from aspire_ace.io.tables.columns import distinct_rows
from aspire_ace.io.tables.metadata import Columns

logger = logging.getLogger(__name__)

#: A column that marks the amplitudes as ours, and so as no sign of a ``Simulation``.
ADDED_AMPLITUDES = "__ace_added_amplitudes"


class SourceMetadata(Columns):
    """A source's columns, read with the checks that particle files get."""

    def __init__(self, src: ImageSource) -> None:
        self._src = src
        # The public getters copy through Python objects, and orient an OrientedSource.
        self.columns = src._metadata
        if ADDED_AMPLITUDES in self.columns:
            self.columns = {k: v for k, v in self.columns.items() if k not in AMPLITUDE_LABELS}
        self.path = getattr(src, "filepath", f"The metadata of this {type(src).__name__}")

    def __len__(self) -> int:
        return self._src.n

    def numbers(self, label: str) -> np.ndarray | None:
        if label not in self.columns:
            return None
        try:
            return np.asarray(self.columns[label]).astype(float)
        except ValueError as error:
            raise InputError(f"{self.path}: {label} must hold numbers ({error}).") from None

    def pixel_size(self) -> float | None:
        """In Å, as the columns state it."""
        sizes = stated_pixel_sizes(self)
        return None if sizes is None else float(sizes[0])

    def ctf(self, pixel_size: float | None) -> Ctf | None:
        """With the phase shifts, scales and premultiplication that ASPIRE ignores. None if none."""
        defocus = self.numbers("_rlnDefocusU")
        if defocus is None or np.isnan(defocus).all():
            return None
        if pixel_size is None:
            raise InputError(
                f"{self.path} has CTFs but no pixel size. Add the column _rlnImagePixelSize."
            )
        warnings: list[str] = []
        ctf = read_ctf(self, pixel_size, False, warnings)
        for warning in warnings:
            logger.warning("%s: %s", self.path, warning)
        # Two of ASPIRE's sources write radians where RELION has degrees.
        angle = self.numbers("_rlnDefocusAngle")
        if angle is not None and isinstance(self._src, CoordinateSource):
            ctf = replace(ctf, defocus_angle=angle)
        elif angle is not None and self._is_simulated():
            ctf = replace(ctf, defocus_angle=versions.simulated_angle(angle))
        envelope = versions.B_FACTOR_UNIT * getattr(self._src, "B", 0)
        return replace(ctf, b_factor=ctf.b_factor + envelope)

    def shifts(self, pixel_size: float) -> np.ndarray:
        """``(n, 2)`` as (x, y), in pixels of the source's images. They are 0 if it has none."""
        zoom = versions.FilterLayers.of(versions.filters_of(self._src)[0][0]).zoom
        origins = versions.origins_of(self.columns, pixel_size, zoom)
        if origins is None:
            return np.zeros((len(self), 2))
        if not np.isfinite(origins).all():
            raise InputError(f"{self.path} has offsets that are not finite. Set those to 0.")
        return versions.simulated_shifts(origins) if self._is_simulated() else origins

    def storage(self) -> tuple[np.ndarray | None, np.ndarray]:
        """The ``stacks`` and the ``storage_rank`` of a ``Dataset``, by the stacks' real paths."""
        if not isinstance(self._src, RelionSource):
            return None, np.arange(len(self))
        written, codes = np.unique(self.columns["__mrc_filepath"], return_inverse=True)
        real = [str(Path(path).resolve()) for path in written]
        stacks = np.unique(real, return_inverse=True)[1][codes]
        return stacks, distinct_rows(len(self), stacks, self.columns["__mrc_index"])[1]

    def optics_groups(self) -> np.ndarray | None:
        groups = self.numbers("_rlnOpticsGroup")
        return None if groups is None or not np.isfinite(groups).all() else groups.astype(np.int32)

    def _is_simulated(self) -> bool:
        """Whether the columns began in a ``Simulation``, which always writes amplitudes."""
        angles = self.numbers("_rlnDefocusAngle")
        in_degrees = angles is not None and bool((np.abs(angles) > 2 * np.pi).any())
        return not in_degrees and any(label in self.columns for label in AMPLITUDE_LABELS)


def micrographs_of(src: ImageSource) -> tuple[list[str], np.ndarray] | None:
    """Their sorted names and each image's place among those, or None if the source names none."""
    label = "__mrc_filepath" if isinstance(src, CoordinateSource) else "_rlnMicrographName"
    if label not in src._metadata:
        return None
    names, codes = np.unique(np.asarray(src._metadata[label], str), return_inverse=True)
    return names.tolist(), codes
