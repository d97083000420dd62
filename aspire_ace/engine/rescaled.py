"""Images and transfers with a factor for each row, and transfers that are zoomed or flipped."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.dataset import Dataset, ImageReader, Transfer


@dataclass(frozen=True, eq=False)
class RescaledReader:
    """An ``ImageReader`` of ``gain · image + offset``, both ``(n,)``."""

    images: ImageReader
    gain: np.ndarray
    offset: np.ndarray

    def __len__(self) -> int:
        return len(self.images)

    def take(self, rows: np.ndarray) -> RescaledReader:
        return RescaledReader(self.images.take(rows), self.gain[rows], self.offset[rows])

    def read(self) -> np.ndarray:
        images = self.images.read()
        gain, offset = (v.astype(images.dtype)[:, None, None] for v in (self.gain, self.offset))
        with np.errstate(all="ignore"):  # Images that are not finite are flagged later.
            return images * gain + offset


@dataclass(frozen=True, eq=False)
class RescaledTransfer:
    """A ``Transfer`` times ``(n,)`` gains, for pixels that are ``zoom`` times as large."""

    transfer: Transfer
    gain: np.ndarray
    zoom: float = 1.0

    def take(self, rows: np.ndarray) -> RescaledTransfer:
        return RescaledTransfer(self.transfer.take(rows), self.gain[rows], self.zoom)

    def evaluate(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        values = self.transfer.evaluate(fx / self.zoom, fy / self.zoom)
        return values * self.gain.astype(np.float32)[:, None]

    def premultiplier(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray | None:
        return self.transfer.premultiplier(fx / self.zoom, fy / self.zoom)


@dataclass(frozen=True, eq=False)
class FlippedTransfer:
    """A :class:`~aspire_ace.core.dataset.Transfer` times its own sign."""

    transfer: Transfer

    def take(self, rows: np.ndarray) -> FlippedTransfer:
        return FlippedTransfer(self.transfer.take(rows))

    def evaluate(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        return np.abs(self.transfer.evaluate(fx, fy))

    def premultiplier(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray | None:
        return self.transfer.premultiplier(fx, fy)


def with_phase_flips(dataset: Dataset) -> Dataset:
    """The data set of images that were multiplied by the sign of their transfer."""
    return replace(dataset, transfer=FlippedTransfer(dataset.transfer), flips_are_known=True)


def without_scales(dataset: Dataset) -> Dataset:
    """The data set with its stated scales taken out of its transfer, and kept beside it.

    A refined CTF scale is near 0 for an empty pick, and would hide from the views that it is empty.
    """
    if dataset.scales is None or np.all(dataset.scales == 1):
        return replace(dataset, scales=None)
    return replace(dataset, transfer=RescaledTransfer(dataset.transfer, 1 / dataset.scales))
