"""Reading the images of an ASPIRE source from many threads."""

from __future__ import annotations

import copy
import threading
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import cast

import numpy as np
from aspire.image import Image
from aspire.image.xform import Pipeline
from aspire.noise import NoiseAdder
from aspire.source import ImageSource, IndexedSource, RelionSource, Simulation

from aspire_ace.bridge import versions
from aspire_ace.bridge.masks import plain_class
from aspire_ace.bridge.particle_source import ParticleSource
from aspire_ace.core.dataset import ArrayReader, ImageReader
from aspire_ace.errors import InputError
from aspire_ace.io.stacks.reading import StackReader, open_stack

# ASPIRE draws noise by seeding NumPy's global generator and then putting it back. Two threads at
# once would mix their noise, and leave the caller another state.
_GLOBAL_GENERATOR = threading.RLock()
# A source that computes its images is read once, if they fit in this much memory.
_MEMO_BYTES = 1 << 29


def reader_of(src: ImageSource) -> ImageReader:
    """The quickest way to the images of a source: past ASPIRE, where it would add nothing."""
    if not src.generation_pipeline.xforms:
        if src._cached_im is not None and src._cached_im.dtype.kind == "f":
            return ArrayReader(src._cached_im.asnumpy())
        if src._cached_im is None and isinstance(src, ParticleSource):
            return src._dataset.images
        if src._cached_im is None and plain_class(src) is RelionSource:
            return _stacks_of(src)
        if src._cached_im is None and isinstance(src, IndexedSource):
            inner = reader_of(src.src)
            if not isinstance(inner, _SourceReader):
                return inner.take(src.index_map)
    return _SourceReader(cast(np.ndarray, _SourceImages(src)), np.arange(src.n))


def float_type(src: ImageSource) -> np.dtype:
    """The precision of a source. A ``RelionSource`` over integer stacks claims their type."""
    return np.dtype(np.float64 if src.dtype == np.float64 else np.float32)


def unprocessed(src: ImageSource, rows: np.ndarray) -> Image:
    """The images ``rows`` as they entered a source, before all of its steps and caches."""
    raw = copy.copy(src)
    raw._cached_im, raw.generation_pipeline = None, Pipeline()
    with _lock_for(raw):
        return raw._images(rows)


def _stacks_of(src: RelionSource) -> StackReader:
    """The files behind a source, which the workers of a cluster can read for themselves."""
    paths, stack = np.unique(src._metadata["__mrc_filepath"], return_inverse=True)
    try:
        stacks = [open_stack(Path(path).resolve()) for path in paths]
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be read: {error.strerror}. Open {src.filepath} with "
            "open_particles, which looks for the stacks."
        ) from None
    index = src._metadata["__mrc_index"] - 1
    boxes, counts = np.array([(each.box, each.images) for each in stacks])[stack].T
    if (bad := (boxes != src.L) | (index < 0) | (index >= counts)).any():
        row = int(np.argmax(bad))
        raise InputError(
            f"{src.filepath}, row {row + 1}: {paths[stack[row]]} has no image {index[row] + 1} of "
            f"{src.L} px. Check that it is the stack that this file was made with."
        )
    return StackReader(stacks, stack, index)


def _lock_for(src: ImageSource) -> AbstractContextManager:
    """The lock to hold while a source is read."""
    while True:
        if any(isinstance(xform, NoiseAdder) for xform in src.generation_pipeline.xforms):
            return _GLOBAL_GENERATOR
        if src._cached_im is not None or isinstance(src, ParticleSource | RelionSource):
            return nullcontext()
        if not isinstance(src, IndexedSource):
            # A denoised source may start threads of ours, so it cannot hold the global lock.
            return _GLOBAL_GENERATOR if isinstance(src, Simulation) else threading.Lock()
        src = src.src


class _SourceImages:
    """A source behind its lock, indexed like an array. It keeps the images that it has given."""

    def __init__(self, src: ImageSource) -> None:
        self._src = src
        self._lock = _lock_for(src)
        self._dtype = float_type(src)
        self._memo: np.ndarray | None = None
        if src.n * src.L**2 * self._dtype.itemsize <= _MEMO_BYTES:
            self._memo = np.empty((src.n, src.L, src.L), self._dtype)
            self._known = np.zeros(src.n, bool)

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        if self._memo is None:
            return self._compute(rows)
        missing = np.unique(rows[~self._known[rows]])
        self._memo[missing] = self._compute(missing)
        self._known[missing] = True
        return self._memo[rows]

    def _compute(self, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.empty((0, self._src.L, self._src.L), self._dtype)
        with self._lock:
            return versions.as_array(self._src.images[rows]).astype(self._dtype, copy=False)


class _SourceReader(ArrayReader):
    """A reader that goes through ASPIRE's pipeline. A worker gets the images, not the source."""

    def __deepcopy__(self, memo: dict) -> _SourceReader:
        return self
