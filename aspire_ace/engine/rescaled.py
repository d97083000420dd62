"""Images and transfers with a factor for each row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.dataset import ImageReader, Transfer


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
    """A :class:`~aspire_ace.core.dataset.Transfer` times ``(n,)`` gains."""

    transfer: Transfer
    gain: np.ndarray

    def take(self, rows: np.ndarray) -> RescaledTransfer:
        return RescaledTransfer(self.transfer.take(rows), self.gain[rows])

    def evaluate(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        return self.transfer.evaluate(fx, fy) * self.gain.astype(np.float32)[:, None]

    def premultiplier(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray | None:
        return self.transfer.premultiplier(fx, fy)
