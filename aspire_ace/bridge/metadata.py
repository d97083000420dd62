"""What the metadata of an ASPIRE source says about its CTFs, shifts and micrographs."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from aspire.source import ImageSource, RelionSource
from aspire.source.coordinates import CoordinateSource

from aspire_ace.bridge import versions
from aspire_ace.core.ctf import Ctf
from aspire_ace.errors import InputError
from aspire_ace.io.opening.optics import AMPLITUDE_LABELS, read_ctf, read_pair, stated_pixel_sizes
from aspire_ace.io.relion.particle_table import HELICAL_LABELS
from aspire_ace.io.tables.metadata import Metadata

logger = logging.getLogger(__name__)

#: A column that marks the amplitudes as ours, and so as no sign of a ``Simulation``.
ADDED_AMPLITUDES = "__ace_added_amplitudes"


class SourceMetadata:
    """A source's columns, read with the checks that particle files get."""

    require = Metadata.require
    finite = Metadata.finite

    def __init__(self, src: ImageSource) -> None:
        self._src = src
        # The public getters copy through Python objects, and orient an OrientedSource.
        self._columns: dict[str, np.ndarray] = src._metadata
        if ADDED_AMPLITUDES in self._columns:
            self._columns = {k: v for k, v in self._columns.items() if k not in AMPLITUDE_LABELS}
        self.path = getattr(src, "filepath", f"The metadata of this {type(src).__name__}")

    def __len__(self) -> int:
        return self._src.n

    def name_of(self, label: str) -> str:
        return label

    def numbers(self, label: str) -> np.ndarray | None:
        if label not in self._columns:
            return None
        try:
            return np.asarray(self._columns[label]).astype(float)
        except ValueError as error:
            raise InputError(f"{self.path}: {label} must hold numbers ({error}).") from None

    def pixel_size(self) -> float | None:
        """In Å, as the columns state it."""
        sizes = stated_pixel_sizes(cast(Metadata, self))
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
        ctf = read_ctf(cast(Metadata, self), pixel_size, False, warnings)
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

    def shifts(self, pixel_size: float) -> np.ndarray | None:
        """``(n, 2)`` as (x, y), in pixels of the source's images."""
        zoom = versions.FilterLayers.of(versions.filters_of(self._src)[0][0]).zoom
        origins = versions.origins_of(self._columns, pixel_size, zoom)
        if origins is None:
            return None
        if not np.isfinite(origins).all():
            raise InputError(f"{self.path} has offsets that are not finite. Set those to 0.")
        return versions.simulated_shifts(origins) if self._is_simulated() else origins

    def micrographs(self) -> np.ndarray | None:
        """``(n,)`` codes in the order of the micrographs' names."""
        picked_here = isinstance(self._src, CoordinateSource)
        names = self._columns.get("__mrc_filepath" if picked_here else "_rlnMicrographName")
        return None if names is None else _codes(names)

    def coordinates(self) -> np.ndarray | None:
        return read_pair(cast(Metadata, self), "_rlnCoordinateX", "_rlnCoordinateY")

    def storage_rank(self) -> np.ndarray:
        """``(n,)`` numbers that sort by stack and position, equal where the image is the same."""
        stacks = self.stacks()
        if stacks is None:
            return np.arange(len(self))
        return stacks.astype(np.int64) << 32 | self._columns["__mrc_index"]

    def stacks(self) -> np.ndarray | None:
        """``(n,)`` codes in the order of the stacks' real paths."""
        if not isinstance(self._src, RelionSource):
            return None
        written, codes = np.unique(self._columns["__mrc_filepath"], return_inverse=True)
        return _codes(np.array([str(Path(path).resolve()) for path in written]))[codes]

    def optics_groups(self) -> np.ndarray | None:
        groups = self.numbers("_rlnOpticsGroup")
        return None if groups is None or not np.isfinite(groups).all() else groups.astype(np.int32)

    def is_helical(self) -> bool:
        return any(label in self._columns for label in HELICAL_LABELS)

    def _is_simulated(self) -> bool:
        """Whether the columns began in a ``Simulation``, which always writes amplitudes."""
        angles = self.numbers("_rlnDefocusAngle")
        in_degrees = angles is not None and bool((np.abs(angles) > 2 * np.pi).any())
        return not in_degrees and any(label in self._columns for label in AMPLITUDE_LABELS)


def _codes(names: np.ndarray) -> np.ndarray:
    return np.unique(np.asarray(names, str), return_inverse=True)[1]
