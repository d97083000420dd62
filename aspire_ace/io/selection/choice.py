"""Which picks a user's choices keep. ``report/templates/counting.js`` follows the same rules."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from aspire_ace.choices import DAMAGE, REASONS
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.errors import InputError
from aspire_ace.io.selection.micrograph_names import named_micrographs


@dataclass(frozen=True, kw_only=True)
class Choices:
    """How a user overrules a run. Each field is the option of ``select`` with its name."""

    classes: Collection[int] | None = None
    drop_classes: Collection[int] | None = None
    fit: int | None = None
    keep_reasons: Collection[str] = ()
    drop_micrographs: Collection[str | PathLike[str]] = ()
    min_good_share: float | None = None
    min_contrast: float | None = None
    max_contrast: float | None = None
    min_quality: float | None = None

    @classmethod
    def of(cls, **given: Any) -> Choices:
        """From a script's arguments, in which one value stands for a list of it."""
        for name in ("classes", "drop_classes", "keep_reasons", "drop_micrographs"):
            if (values := given.pop(name, None)) is not None:
                is_many = isinstance(values, Iterable) and not isinstance(values, str)
                given[name] = list(values) if is_many else [values]
        reasons = " ".join(map(str, given.pop("keep_reasons", ()))).replace(",", " ").split()
        return cls(keep_reasons=reasons, **given)

    def __post_init__(self) -> None:
        for reason in self.keep_reasons:
            if reason not in ("all", *REASONS):
                raise InputError(f"{reason!r} is no reason. Give all, or {', '.join(REASONS)}.")
        for name in ("min_good_share", "min_quality"):
            if not 0 <= (getattr(self, name) or 0) <= 1:
                raise InputError(f"{name} must lie from 0 to 1, not {getattr(self, name)}.")


@dataclass(frozen=True, kw_only=True)
class Verdicts:
    """What a run found, ``(n,)`` for each array, with the meanings of ``ContrastEstimate``.

    :param run: What an error calls it.
    :param set_apart: The numbers of the junk classes and of the other molecules' classes.
    :param micrographs: Their names, and each pick's place among those. None if it has none.
    """

    run: str
    ok: np.ndarray
    reasons: np.ndarray
    contrast: np.ndarray
    quality: np.ndarray
    class_numbers: np.ndarray
    class_count: int
    set_apart: Sequence[int]
    micrographs: tuple[Sequence[str], np.ndarray] | None

    @classmethod
    def of(
        cls, estimate: Contrasts, micrographs: tuple[Sequence[str], np.ndarray] | None = None
    ) -> Verdicts:
        found = estimate.diagnostics
        apart = np.flatnonzero(found.class_molecules != 1)
        return cls(
            run="this result",
            ok=estimate.flags == "ok",
            reasons=estimate.reasons,
            contrast=estimate.contrast,
            quality=estimate.quality,
            class_numbers=estimate.class_numbers,
            class_count=len(found.classes),
            set_apart=(apart + 1).tolist(),
            micrographs=micrographs,
        )


def choose(
    verdicts: Verdicts, choices: Choices, first: Mapping[str, np.ndarray] | None = None
) -> tuple[np.ndarray, str]:
    """The mask of the picks that are kept, and words that count the others by their first fault.

    :param first: Further masks that a pick must pass, by the words for those that fail.
    """
    keep, dropped = np.ones(len(verdicts.ok), bool), []
    for fault, passes in {**(first or {}), **_tests(verdicts, choices)}.items():
        if count := np.sum(keep & ~passes):
            dropped.append(f"{count:,} {fault}")
        keep &= passes
    return keep, ", ".join(dropped)


def kept_rows(
    contrast: np.ndarray, ok: np.ndarray, low: float | None, high: float | None
) -> np.ndarray:
    """The mask of the ``ok`` particles with ``low ≤ contrast ≤ high``. None is no limit."""
    contrast = contrast.astype(float, copy=False)  # Or NumPy would round the limits to float32.
    above = contrast >= (-np.inf if low is None else low)
    return ok & above & (contrast <= (np.inf if high is None else high))


def _tests(verdicts: Verdicts, choices: Choices) -> dict[str, np.ndarray]:
    """The mask of the picks that pass each test, by the words for those that fail it."""
    tests, ok, reasons = {}, verdicts.ok, verdicts.reasons
    brought_back = np.isin(reasons, list(choices.keep_reasons))
    if "all" in choices.keep_reasons:
        brought_back |= ~ok & (reasons != "invalid")
    if choices.classes is not None:
        members = _members(verdicts, choices.classes)
        # A damaged image has no class, so --keep-reasons could otherwise never add it.
        classless = brought_back & (verdicts.class_numbers == 0)
        tests["not in the chosen classes"] = members | classless
        # Picks were judged against the main molecule, which says nothing of these classes.
        apart = members & np.isin(verdicts.class_numbers, verdicts.set_apart)
        brought_back |= apart & ~np.isin(reasons, DAMAGE)
    tests["flagged"] = sound = ok | brought_back
    if choices.drop_classes is not None:
        tests["in the dropped classes"] = ~_members(verdicts, choices.drop_classes)
    if len(choices.drop_micrographs) or choices.min_good_share is not None:
        tests["on the dropped micrographs"] = ~_on_dropped_micrographs(verdicts, choices)
    limits = choices.min_contrast, choices.max_contrast
    tests["outside the limits"] = kept_rows(verdicts.contrast, sound, *limits)
    if choices.min_quality is not None:
        tests["of lower quality"] = kept_rows(verdicts.quality, sound, choices.min_quality, None)
    return tests


def _members(verdicts: Verdicts, classes: Collection[int]) -> np.ndarray:
    if not verdicts.class_count:
        raise InputError(
            f"Classes were chosen, but {verdicts.run} has no classes. They are learnt only by the "
            "default method, and only from enough particles."
        )
    for number in classes:
        if isinstance(number, bool) or not isinstance(number, Integral):
            raise InputError(f"Give classes as whole numbers, such as [1, 2, 7], not {number!r}.")
        if not 1 <= number <= verdicts.class_count:
            raise InputError(
                f"The choice names class {number}, but the classes of {verdicts.run} are numbered "
                f"from 1 to {verdicts.class_count}."
            )
    return np.isin(verdicts.class_numbers, list(classes))


def _on_dropped_micrographs(verdicts: Verdicts, choices: Choices) -> np.ndarray:
    if verdicts.micrographs is None:
        raise InputError(
            f"The picks of {verdicts.run} name no micrographs, so none can be dropped. Use "
            "particles that have rlnMicrographName, or location/micrograph_path in a .cs file."
        )
    names, codes = verdicts.micrographs
    dropped = np.bincount(codes, verdicts.ok) / np.bincount(codes) < (choices.min_good_share or 0)
    dropped[named_micrographs(choices.drop_micrographs, names, verdicts.run)] = True
    return dropped[codes]
