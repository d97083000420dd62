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
#: With a group for the ``ok`` picks above :func:`upper_fence`, which "highest" then leaves out.
GROUPS_WITH_EXTREME = (*GROUPS[:3], "extreme", *GROUPS[3:])

# Raw images are blurred by a Gaussian of this share of the box, or noise would hide the particle.
_BLUR = 1 / 48


@dataclass(frozen=True)
class Gallery:
    """Some particles, as tiles ``(count, TILE, TILE)`` on grey scales that all galleries share.

    In a tile −1 is black, 1 is white and NaN marks a pixel that is not finite.

    :param name: One of :data:`GROUPS_WITH_EXTREME`.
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
    restoration: str = "two-stage",
) -> list[Gallery]:
    """The galleries of ``groups`` that have particles, with protein white.

    :param restored: Gives images with the contrast taken out. It is put back, or the lowest and
        the highest would look alike.
    :param polarity: The sign that makes protein white. None finds it from the mean image.
    :param restoration: That of ``restored``. The default one leaves flagged picks their contrast.
    """
    fence = upper_fence(estimate) if "extreme" in groups else np.inf
    chosen = choose_particles(estimate, count, fence)
    rows = np.unique(np.concatenate(list(chosen.values())))
    flags = estimate.flags[rows]
    # The scale comes from the lowest, the middle and the highest, whichever of them are shown.
    typical = (flags == "ok") & (estimate.contrast[rows] <= fence)
    typical |= not typical.any()

    stacks = [np.array([_raw_tile(image) for image in raw(rows)])]
    if restored is not None:
        valid = rows[flags != "invalid"]
        stacks.append(np.full_like(stacks[0], np.nan))
        if len(valid):
            tiles = np.array([resample(image) for image in restored(valid)])
            by_views = restoration == "two-stage" and len(estimate.diagnostics.classes) > 0
            left_in = by_views & (estimate.flags[valid] != "ok")
            gain = np.where(left_in, 1, estimate.contrast[valid])
            stacks[1][flags != "invalid"] = tiles * gain[:, None, None]
    for tiles in stacks:
        tiles *= polarity or _polarity(tiles[typical], estimate.diagnostics.mean_image)
        # A scale for each stack: correcting the CTF multiplies the signal severalfold, and at the
        # scale of the restored images the raw ones would be an even grey.
        tiles /= np.quantile(np.abs(np.nan_to_num(tiles[typical])), 0.998) or 1

    galleries = []
    for name in groups:
        if len(chosen[name]):
            places = np.searchsorted(rows, chosen[name])
            beside = None if restored is None else stacks[1][places]
            galleries.append(Gallery(name, chosen[name], stacks[0][places], beside))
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
    """Up to ``count`` rows for each of :data:`GROUPS_WITH_EXTREME`, by rising contrast.

    The first three are of ``ok`` particles up to ``fence``, and the extreme ones are the other
    ``ok`` ones. Their rows, and a flag's, span the range of their contrasts.
    """

    def ranked(flag: str) -> np.ndarray:
        rows = np.flatnonzero(estimate.flags == flag)
        return rows[np.argsort(estimate.contrast[rows], kind="stable")]

    ok = ranked("ok")
    ok, extreme = np.split(ok, [np.count_nonzero(estimate.contrast[ok] <= fence)])
    spare = max(len(ok) - count, 0)
    chosen = {"lowest": ok[:count], "middle": ok[spare // 2 :][:count], "highest": ok[spare:]}
    for name, rows in {"extreme": extreme, **{flag: ranked(flag) for flag in FLAGS[1:]}}.items():
        shown = min(count, len(rows))
        chosen[name] = rows[(2 * np.arange(shown) + 1) * len(rows) // max(2 * shown, 1)]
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


def class_tiles(classes: np.ndarray) -> np.ndarray:
    """Class averages ``(count, m, m)`` as tiles on one grey scale, so that faint ones look it."""
    tiles = np.reshape([resample(image) for image in classes], (-1, TILE, TILE))
    if len(tiles):
        # One class of bright junk must not set the scale.
        tiles /= np.quantile(np.abs(tiles).max(axis=(1, 2)), 0.75) or 1
    return tiles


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
