"""Which particles the galleries show, and how their images become tiles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aspire_ace.choices import FLAGS
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.rows import runs

#: From ``(count,)`` rows to their images, ``(count, box, box)``.
ImagesOf = Callable[[np.ndarray], np.ndarray]

TILE = 72
GROUPS = ("lowest", "middle", "highest", *FLAGS[1:])
#: The colour of a pixel that is NaN or infinite.
NOT_FINITE = "#d64545"

# Raw images are blurred by a Gaussian of this share of the box, or noise would hide the particle.
_BLUR = 1 / 32
_READ_AT_ONCE = 64  # The galleries of all classes together hold too many large images.


@dataclass(frozen=True)
class Gallery:
    """Some particles, as tiles ``(count, TILE, TILE)`` on grey scales that all galleries share.

    In a tile −1 is black, 1 is white and NaN marks a pixel that is not finite.

    :param name: A group of :func:`choose_particles`, or a name that the caller gave.
    :param rows: ``(count,)``, places in the source.
    :param restored: Each at its own contrast. NaN throughout for an invalid image.
    """

    name: str
    rows: np.ndarray
    raw: np.ndarray
    restored: np.ndarray | None


def make_galleries(
    estimate: Contrasts,
    raw: ImagesOf,
    restored: ImagesOf | None,
    *,
    polarity: float | None,
    count: int = 6,
    groups: Sequence[str] = GROUPS,
    raw_only: Mapping[str, np.ndarray] | None = None,
) -> list[Gallery]:
    """The galleries of ``groups`` that have particles, with protein white.

    :param restored: Gives images with the contrast taken out. It is put back, or the lowest and
        the highest would look alike.
    :param polarity: The sign that makes protein white. None finds it from the mean image.
    :param raw_only: The rows of further galleries, by name, which show no restored images.
    """
    fence = upper_fence(estimate) if "extreme" in groups else np.inf
    choices = choose_particles(estimate, count, fence)
    chosen = {name: choices[name] for name in groups} | dict(raw_only or {})
    # The scale comes from the lowest, the middle and the highest, whichever of them are shown.
    typical = np.concatenate([choices[name] for name in GROUPS[:3]])
    paired = np.unique(np.concatenate([typical, *(choices[name] for name in groups)]))
    rows = np.unique(np.concatenate([paired, *chosen.values()]))
    if not len(rows):
        return []

    raw_tiles = np.empty((len(rows), TILE, TILE))
    for run in runs(len(rows), _READ_AT_ONCE):
        raw_tiles[run] = [_raw_tile(image) for image in raw(rows[run])]
    stacks = [(raw_tiles, rows)]
    if restored is not None and len(paired):
        clean = np.full((len(paired), TILE, TILE), np.nan)
        is_valid = estimate.flags[paired] != "invalid"
        if len(valid := paired[is_valid]):
            tiles = np.array([resample(image) for image in restored(valid)])
            # The default restoration leaves flagged picks their contrast.
            left_in = (estimate.flags[valid] != "ok") & (len(estimate.diagnostics.classes) > 0)
            gain = np.where(left_in, 1, estimate.contrast[valid])
            clean[is_valid] = tiles * gain[:, None, None]
        stacks.append((clean, paired))
    for tiles, own in stacks:
        usual = tiles[np.isin(own, typical) | (not len(typical))]
        sign = polarity or _polarity(usual, estimate.diagnostics.mean_image)
        # A scale for each stack: correcting the CTF multiplies the signal severalfold, and at the
        # scale of the restored images the raw ones would be an even grey.
        tiles /= sign * (np.quantile(np.abs(np.nan_to_num(usual)), 0.998) or 1)

    galleries = []
    for name, own in chosen.items():
        if len(own):
            has_pairs = restored is not None and name in groups
            beside = clean[np.searchsorted(paired, own)] if has_pairs else None
            galleries.append(Gallery(name, own, raw_tiles[np.searchsorted(rows, own)], beside))
    return galleries


def upper_fence(estimate: Contrasts) -> float:
    """Tukey's Q3 + 1.5·IQR of the ``ok`` contrasts, rounded up to 0.01. Ice often lies above."""
    ok = estimate.contrast[estimate.flags == "ok"]
    if not len(ok):
        return np.inf
    low, high = np.quantile(ok, [0.25, 0.75])
    return float(np.ceil(100 * (high + 1.5 * (high - low))) / 100)


def choose_particles(
    estimate: Contrasts, count: int, fence: float = np.inf
) -> dict[str, np.ndarray]:
    """Up to ``count`` rows for each of :data:`GROUPS` and for "extreme", by rising contrast.

    The first three are of ``ok`` particles up to ``fence``, and the extreme ones are the other
    ``ok`` ones. Their rows, and a flag's, span the range of their contrasts.
    """
    ok = np.flatnonzero(estimate.flags == "ok")
    ok = ok[np.argsort(estimate.contrast[ok], kind="stable")]
    ok, extreme = np.split(ok, [np.count_nonzero(estimate.contrast[ok] <= fence)])
    spare = max(len(ok) - count, 0)
    chosen = {"lowest": ok[:count], "middle": ok[spare // 2 :][:count], "highest": ok[spare:]}
    others = {"extreme": extreme} | {f: np.flatnonzero(estimate.flags == f) for f in FLAGS[1:]}
    return chosen | {name: evenly(rows, estimate.contrast, count) for name, rows in others.items()}


def evenly(rows: np.ndarray, contrast: np.ndarray, count: int) -> np.ndarray:
    """Up to ``count`` of ``rows``, at evenly spaced ranks of their contrast, lowest first."""
    rows, shown = rows[np.argsort(contrast[rows], kind="stable")], min(count, len(rows))
    return rows[(2 * np.arange(shown) + 1) * len(rows) // max(2 * shown, 1)]


def resample(image: np.ndarray, blur: float = 0.0) -> np.ndarray:
    """A square image at the size of a tile, by cropping or padding its spectrum.

    :param blur: The deviation of a Gaussian to smooth with, as a share of the box.
    """
    weights = _resampling_weights(len(image), blur)
    return weights @ image @ weights.T


@lru_cache(maxsize=8)
def _resampling_weights(box: int, blur: float) -> np.ndarray:
    """``(TILE, box)``: the smoothed Fourier series of a line of pixels, at the tile's pixels."""
    reach = (min(box, TILE) - 1) // 2
    cycles = np.arange(-reach, reach + 1)
    window = np.exp(-2 * (np.pi * blur * cycles) ** 2)
    onto, back = (np.exp(2j * np.pi * np.outer(np.arange(n) / n, cycles)) for n in (TILE, box))
    return np.ascontiguousarray(((onto * window) @ back.conj().T).real / box)


def model_tiles(images: np.ndarray) -> np.ndarray:
    """Mean images or eigenimages ``(count, m, m)`` as tiles, each filling −1 to 1 by itself."""
    tiles = [resample(image) for image in images]
    return np.reshape([tile / (np.abs(tile).max() or 1) for tile in tiles], (-1, TILE, TILE))


def class_tiles(classes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Class averages ``(count, m, m)`` as tiles on one grey scale, so that faint ones look it.

    :param sizes: ``(count,)``, their good picks. These set the scale, so that neither junk nor a
        small and noisy class does.
    """
    tiles = np.reshape([resample(image) for image in classes], (-1, TILE, TILE))
    if len(tiles):
        peaks = np.abs(tiles).max(axis=(1, 2))
        tiles /= np.quantile(np.repeat(peaks, sizes if sizes.any() else 1), 0.75) or 1
    return tiles


def _raw_tile(image: np.ndarray) -> np.ndarray:
    finite = np.isfinite(image)
    # The median of all pixels would take longer than all the rest, and that of a sample serves.
    sample = np.sort(image[finite][:: image.size // 2048 | 1])
    level = float(sample[len(sample) // 2]) if len(sample) else 0.0
    tile = resample(np.where(finite, image.astype(np.float64) - level, 0), _BLUR)
    if finite.all():
        return tile
    # One bad pixel must still show when the image shrinks, and a bad region when it grows.
    starts = np.arange(TILE) * len(image) // TILE
    bad = np.logical_or.reduceat(np.logical_or.reduceat(~finite, starts, 0), starts, 1)
    tile[bad] = np.nan
    return tile


def _polarity(tiles: np.ndarray, mean_image: np.ndarray) -> float:
    template = resample(mean_image)
    return -1.0 if np.nansum(tiles * (template - template.mean())) < 0 else 1.0
