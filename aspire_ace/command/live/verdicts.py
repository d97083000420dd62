"""The verdicts of a collection as one array, which is small and can be added to on disk."""

from dataclasses import replace

import numpy as np

from aspire_ace.choices import FLAGS, REASONS
from aspire_ace.command.live.listing import PICK
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.engine.results import NormalQuantiles
from aspire_ace.io.tables.columns import look_up

_FLAGS, _REASONS = np.array(FLAGS), np.array(["", *REASONS])
_NUMBERS = ("contrast", "std", "quality")

#: Flags and reasons are places in their lists, and a shift is (x, y) in Å.
VERDICT = np.dtype(
    [
        *PICK,
        *((name, "f4") for name in _NUMBERS),
        ("shift", "f4", (2,)),
        ("class", "u2"),
        ("flag", "u1"),
        ("reason", "u1"),
    ]
)


def verdicts_of(picks: np.ndarray, estimate: Contrasts) -> np.ndarray:
    """``(n,)`` of :data:`VERDICT`, for ``(n,)`` picks with the fields of ``PICK``."""
    verdicts = np.empty(len(picks), VERDICT)
    for name, _ in PICK:
        verdicts[name] = picks[name]
    for name in _NUMBERS:
        verdicts[name] = getattr(estimate, name)
    verdicts["shift"] = estimate.shifts * estimate.diagnostics.pixel_size
    verdicts["class"] = estimate.class_numbers
    verdicts["flag"] = look_up(_FLAGS, estimate.flags)
    verdicts["reason"] = look_up(_REASONS, estimate.reasons)
    return verdicts


def is_ok(verdicts: np.ndarray) -> np.ndarray:
    return verdicts["flag"] == FLAGS.index("ok")


def estimate_of(verdicts: np.ndarray, like: Contrasts) -> Contrasts:
    """The verdicts as a result, with the warnings and what was learnt taken from ``like``."""
    contrast, std, quality = (verdicts[name].astype(float) for name in _NUMBERS)
    ok, numbers, found = is_ok(verdicts), verdicts["class"].astype(int), like.diagnostics
    sizes = np.bincount(numbers[ok], minlength=len(found.classes) + 1)[1:]
    return Contrasts(
        contrast,
        std,
        float(contrast[ok].var() + np.mean(std[ok] ** 2)) if ok.any() else 0.0,
        _FLAGS[verdicts["flag"]],
        like.method,
        like.warnings,
        replace(found, class_sizes=sizes),
        _quantiles=NormalQuantiles(contrast, std, 0.0),
        shifts=verdicts["shift"] / np.float32(found.pixel_size),
        class_numbers=numbers,
        reasons=_REASONS[verdicts["reason"]],
        quality=quality,
        _ranking=like._ranking,
    )
