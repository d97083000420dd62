"""The options by which a user overrules a run, for every command that takes a choice of picks."""

from __future__ import annotations

from typing import Any

import click

from aspire_ace.command.lists import ClassList, List, ReasonList
from aspire_ace.command.parsing import FINITE, Number, option


def _list_option(name: str, kind: List, text: str) -> Any:
    return option(name, type=kind, multiple=True, metavar="LIST", help=text)


CONTRAST_OPTIONS = [
    option("--min-contrast", type=FINITE, metavar="C", help="Drop picks of a lower contrast."),
    option("--max-contrast", type=FINITE, metavar="C", help="Drop picks of a higher contrast."),
]
CHOICE_OPTIONS = [
    _list_option(
        "--classes",
        ClassList(),
        "Keep only these classes, such as 1-3,7. A junk class, or another molecule's, is kept "
        "whole but for damaged images.",
    ),
    _list_option("--drop-classes", ClassList(), "Drop these classes."),
    option(
        "--fit",
        type=click.IntRange(1),
        metavar="N",
        help="In the folder of live: the fit that your class numbers are from.",
    ),
    _list_option(
        "--keep-reasons",
        ReasonList(),
        "Also keep the picks that were dropped for these reasons, such as misfit,empty. all is "
        "every reason but invalid.",
    ),
    _list_option(
        "--drop-micrographs",
        List(),
        "Drop these micrographs: names, or a file of names. A name may lack its folder and "
        "extension.",
    ),
    option(
        "--min-good-share",
        type=Number(0, 1),
        metavar="S",
        help="Drop micrographs in which a smaller share of the picks is ok, such as 0.5.",
    ),
    *CONTRAST_OPTIONS,
    option(
        "--min-quality",
        type=Number(0, 1),
        metavar="Q",
        help="Drop picks of a lower quality. It runs from 0 (surely junk) to 1.",
    ),
]


def pop_choices(options: dict[str, Any]) -> dict[str, Any]:
    """Take the values of :data:`CHOICE_OPTIONS` out of a command's, as arguments of ``Choices``."""
    numbers = ("fit", "min_good_share", "min_contrast", "max_contrast", "min_quality")
    choices = {name: options.pop(name) for name in numbers}
    require_range(choices["min_contrast"], choices["max_contrast"])
    for name in ("classes", "drop_classes", "keep_reasons", "drop_micrographs"):
        if items := [item for listed in options.pop(name) for item in listed]:
            choices[name] = items
    return choices


def require_range(low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low > high:
        raise click.UsageError("--min-contrast is above --max-contrast, which would keep nothing.")
