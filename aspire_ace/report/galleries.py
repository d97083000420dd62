"""Which particles the galleries show, and how their images become tiles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from aspire_ace.choices import FLAGS
from aspire_ace.core.contrasts import Contrasts

#: From ``(count,)`` rows to their images, ``(count, box, box)``.
ImagesOf = Callable[[np.ndarray], np.ndarray]

TILE = 72
GROUPS = ("lowest", "middle", "highest", *FLAGS[1:])

# Raw images are blurred by a Gaussian of this share of the box, or noise would hide the particle.
_BLUR = 1 / 48


@dataclass(frozen=True)
class Gallery:
    """Some particles, as tiles ``(count, TILE, TILE)`` on grey scales that all galleries share.

    In a tile −1 is black, 1 is white and NaN marks a pixel that is not finite.

    :param name: One of :data:`GROUPS`.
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
) -> list[Gallery]:
    """The galleries of ``groups`` that have particles, with protein white.

    :param restored: Gives images with the contrast taken out. It is put back, or the lowest and
        the highest would look alike.
    :param polarity: The sign that makes protein white. None finds it from the mean image.
    """
    chosen = choose_particles(estimate, count)
    rows = np.unique(np.concatenate(list(chosen.values())))
    flags = estimate.flags[rows]
    # The scale comes from all the ok particles chosen, so it does not depend on ``groups``.
    typical = flags == "ok" if (flags == "ok").any() else np.ones(len(rows), bool)

    kinds = [np.array([_raw_tile(image) for image in raw(rows)])]
    if restored is not None:
        valid = rows[flags != "invalid"]
        kinds.append(np.full_like(kinds[0], np.nan))
        if len(valid):
            tiles = np.array([resample(image) for image in restored(valid)])
            kinds[1][flags != "invalid"] = tiles * estimate.contrast[valid, None, None]
    for tiles in kinds:
        tiles *= polarity or _polarity(tiles[typical], estimate.diagnostics.mean_image)
        # A level for each kind: correcting the CTF multiplies the signal severalfold, and at the
        # level of the restored images the raw ones would be an even grey.
        tiles /= np.quantile(np.abs(np.nan_to_num(tiles[typical])), 0.998) or 1

    galleries = []
    for name in groups:
        if len(chosen[name]):
            places = np.searchsorted(rows, chosen[name])
            beside = None if restored is None else kinds[1][places]
            galleries.append(Gallery(name, chosen[name], kinds[0][places], beside))
    return galleries


def choose_particles(estimate: Contrasts, count: int) -> dict[str, np.ndarray]:
    """Up to ``count`` rows for each of :data:`GROUPS`, by rising contrast.

    The first three are of ``ok`` particles. A flag's rows span the range of its contrasts.
    """

    def ranked(flag: str) -> np.ndarray:
        rows = np.flatnonzero(estimate.flags == flag)
        return rows[np.argsort(estimate.contrast[rows], kind="stable")]

    ok = ranked("ok")
    spare = max(len(ok) - count, 0)
    chosen = {"lowest": ok[:count], "middle": ok[spare // 2 :][:count], "highest": ok[spare:]}
    for flag in FLAGS[1:]:
        rows = ranked(flag)
        shown = min(count, len(rows))
        chosen[flag] = rows[(2 * np.arange(shown) + 1) * len(rows) // max(2 * shown, 1)]
    return chosen


def resample(image: np.ndarray, blur: float = 0.0) -> np.ndarray:
    """A square image at the size of a tile, by cropping or padding its spectrum.

    :param blur: The deviation of a Gaussian to smooth with, as a share of the box.
    """
    reach = (min(len(image), TILE) - 1) // 2
    cycles = np.arange(-reach, reach + 1)
    window = np.exp(-2 * (np.pi * blur * cycles) ** 2)
    kept = fft.rfft2(image.astype(np.float64), norm="forward")[cycles, : reach + 1]
    spectrum = np.zeros((TILE, TILE // 2 + 1), complex)
    spectrum[cycles, : reach + 1] = kept * np.outer(window, window[reach:])
    return fft.irfft2(spectrum, (TILE, TILE), norm="forward")


def model_tiles(images: np.ndarray) -> np.ndarray:
    """Mean images or eigenimages ``(count, m, m)`` as tiles, each filling −1 to 1 by itself."""
    tiles = [resample(image) for image in images]
    return np.reshape([tile / (np.abs(tile).max() or 1) for tile in tiles], (-1, TILE, TILE))


def _raw_tile(image: np.ndarray) -> np.ndarray:
    finite = np.isfinite(image)
    level = np.median(image[finite].astype(np.float64)) if finite.any() else 0.0
    tile = resample(np.where(finite, image.astype(np.float64) - level, 0), _BLUR)
    # One bad pixel must still show when the image shrinks, and a bad region when it grows.
    starts = np.arange(TILE) * len(image) // TILE
    bad = np.logical_or.reduceat(np.logical_or.reduceat(~finite, starts, 0), starts, 1)
    tile[bad] = np.nan
    return tile


def _polarity(tiles: np.ndarray, mean_image: np.ndarray) -> float:
    template = resample(mean_image)
    return -1.0 if np.nansum(tiles * (template - template.mean())) < 0 else 1.0
