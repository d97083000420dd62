"""The page's pictures of picks and classes, each a data URL."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image

from aspire_ace.choices import DAMAGE
from aspire_ace.core.contrasts import Contrasts, Diagnostics
from aspire_ace.io.results.class_table import class_members
from aspire_ace.io.tables.columns import as_strings
from aspire_ace.report.galleries import (
    NOT_FINITE,
    Gallery,
    ImagesOf,
    class_tiles,
    evenly,
    make_galleries,
)

_PAIRS = 6  # Of a raw and a restored image, in a row of good picks.
# Up to this many dropped picks are all shown. Beyond that, each reason has a sample.
_ALL_FLAGGED, _SAMPLE = 1000, 72
# Raw members are shown for each class, but only so many in all, to bound the page's size.
_MEMBERS, _ALL_MEMBERS = 6, 768
_LONGEST_NAME = 1000
# A class with no more than both of these shows mostly noise, and so stands apart from the views.
_FEW_PICKS, _SMALL_SHARE = 9, 0.002

#: A pick, a class or a group of classes, with the values that its template shows.
Card = dict[str, Any]


def pick_galleries(
    estimate: Contrasts, raw: ImagesOf, restored: ImagesOf, polarity: float, names: np.ndarray
) -> dict[str, list[Card]]:
    """The galleries that have picks, with all raw images on one grey scale.

    They are ``lowest``, ``middle``, ``highest`` and ``extreme`` of the good picks, ``flagged R``
    for each reason R, and ``class K`` for each class K. Only the good picks are restored.
    """
    flagged, can_keep = estimate.flags != "ok", _kept_with_class(estimate)
    most = _ALL_FLAGGED if np.count_nonzero(flagged) <= _ALL_FLAGGED else _SAMPLE
    raw_only = {}
    for reason in np.unique(estimate.reasons[flagged]):
        rows = np.flatnonzero(flagged & (estimate.reasons == reason))
        raw_only[f"flagged {reason}"] = evenly(rows, estimate.contrast, most)
    count = len(estimate.diagnostics.classes)
    for number in range(1, count + 1):
        rows = np.flatnonzero(estimate.class_numbers == number)
        rows = rows[can_keep[rows]] if can_keep[rows].any() else rows
        shown = min(_MEMBERS, max(_ALL_MEMBERS // count, 1))
        raw_only[f"class {number}"] = evenly(rows, estimate.contrast, shown)
    groups = ("lowest", "middle", "highest", "extreme")
    if np.count_nonzero(~flagged) <= _PAIRS:  # One row holds them all.
        groups = groups[1::2]  # type: ignore[assignment]
    galleries = make_galleries(
        estimate, raw, restored, polarity=polarity, count=_PAIRS, groups=groups, raw_only=raw_only
    )
    return {gallery.name: _picks(estimate, gallery, names) for gallery in galleries}


def class_cards(estimate: Contrasts, galleries: dict[str, list[Card]]) -> list[Card]:
    """Each class. ``faulty`` counts those of its picks that keeping it does not bring back.

    :param galleries: From :func:`pick_galleries`.
    """
    found, sizes = estimate.diagnostics, class_members(estimate)
    numbers = estimate.class_numbers[_kept_with_class(estimate)]
    sound = np.bincount(numbers, minlength=len(sizes) + 1)[1:]
    return [
        {
            "number": k + 1,
            "average": clean_url(tile),
            "size": int(sizes[k]),
            "faulty": int(sizes[k] - sound[k]),
            "resolution": _known(found.class_resolutions[k]),
            "score": _known(found.class_scores[k]),
            "is_junk": bool(found.class_is_junk[k]),
            "members": galleries.get(f"class {k + 1}", []),
        }
        for k, tile in enumerate(class_tiles(found.classes, found.class_sizes))
    ]


def class_groups(found: Diagnostics, cards: list[Card]) -> list[Card]:
    """The views of each molecule, then the classes that hardly any pick joined, and the junk."""
    totals = np.bincount(found.class_molecules, [card["size"] for card in cards])
    few = min(_FEW_PICKS, _SMALL_SHARE * totals.sum())
    groups: dict[tuple[float, int, str], Card] = {}
    for card, molecule, view in zip(cards, found.class_molecules, found.class_views, strict=True):
        key = (molecule, view, f"Molecule {molecule}" if molecule > 1 else "")
        if card["is_junk"]:
            key, view = (np.inf, 1, "Junk"), 0
        elif card["size"] <= few:
            key, view = (np.inf, 0, "Hardly any picks"), 0
        group = groups.setdefault(key, {"heading": key[2], "view": view, "cards": [], "share": 0})
        group["cards"].append(card)
        if view:
            group["share"] += card["size"] / totals[molecule]
    return [groups[key] for key in sorted(groups)]


def tile_url(tile: np.ndarray) -> str:
    """A tile, in which −1 is black and 1 is white, as a data URL."""
    bad = np.isnan(tile)
    grey = np.rint(127.5 * (np.clip(np.where(bad, 0, tile), -1, 1) + 1)).astype(np.uint8)
    file = io.BytesIO()
    if bad.any():  # JPEG would smear one red pixel away.
        red = np.frombuffer(bytes.fromhex(NOT_FINITE[1:]), np.uint8)
        Image.fromarray(np.where(bad[..., None], red, grey[..., None])).save(file, "png")
    else:
        Image.fromarray(grey).save(file, "jpeg", quality=85, optimize=True)
    encoded = base64.b64encode(file.getvalue()).decode()
    return f"data:image/{'png' if bad.any() else 'jpeg'};base64,{encoded}"


def _kept_with_class(estimate: Contrasts) -> np.ndarray:
    """``(n,)``, the mask of the picks that the page keeps if their class is kept."""
    in_junk = np.append(False, estimate.diagnostics.class_is_junk)[estimate.class_numbers]
    kept = estimate.flags == "ok"
    kept[in_junk] |= ~np.isin(estimate.reasons[in_junk], DAMAGE)
    return kept


def clean_url(tile: np.ndarray) -> str:
    """A tile with little below 0 as a data URL, in which black is −0.25 in place of −1."""
    return tile_url(1.6 * tile - 0.6)


def _picks(estimate: Contrasts, gallery: Gallery, names: np.ndarray) -> list[Card]:
    shown = names[gallery.rows]
    shown = as_strings(shown) if shown.dtype.kind == "S" else shown
    return [
        {
            "row": row + 1,
            "name": str(shown[place])[:_LONGEST_NAME],
            "contrast": float(estimate.contrast[row]),
            "std": float(estimate.std[row]),
            # Smoothing left no detail for every second pixel to hold, unless some are not finite.
            "raw": tile_url(raw if np.isnan(raw).any() else raw[::2, ::2]),
            "restored": None if gallery.restored is None else clean_url(gallery.restored[place]),
        }
        for place, (row, raw) in enumerate(zip(gallery.rows.tolist(), gallery.raw, strict=True))
    ]


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
