"""Options whose values are lists, read as people type them."""

import re
import unicodedata
from pathlib import Path
from typing import Any

import click

from aspire_ace.choices import REASONS

_SEPARATORS = re.compile(r"[\s,;\[\]()]+")
# Word processors and chat programs turn a hyphen into a dash.
_DASH = re.compile(r"\s*(?:[-‐-―−]|\.\.|\bto\b)\s*")
# No run has this many classes, so the ends of a longer range are enough to refuse it.
_LONGEST_RANGE = 10_000


class List(click.ParamType):
    """A list that is passed on as it was typed, and may go on after a comma and a space."""

    name = "list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return [value]

    def continues(self, typed: str, word: str) -> bool:
        """Whether the next word of a command line belongs to the list that was typed so far."""
        return typed.endswith(",") and not word.startswith("-")


class ClassList(List):
    """Class numbers and ranges of them, such as ``1-3,7``."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        numbers: list[int] = []
        for item in _items(value) or [""]:
            ends = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", item)
            if ends is None or int(ends[2] or ends[1]) < int(ends[1]):
                self.fail(f"{value!r} is not a list of class numbers, such as 1-3,7.", param, ctx)
            span = range(int(ends[1]), int(ends[2] or ends[1]) + 1)
            numbers += span if len(span) < _LONGEST_RANGE else (span[0], span[-1])
        return numbers

    def continues(self, typed: str, word: str) -> bool:
        return re.fullmatch(r"[0-9-]*", "".join(_items(word))) is not None and word != "--"


class ReasonList(List):
    """Reasons for which picks were dropped, or ``all``."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        reasons = click.Choice(["all", *REASONS])
        return [reasons.convert(item, param, ctx) for item in _items(value) or [""]]

    def continues(self, typed: str, word: str) -> bool:
        return super().continues(typed, word) or set(_items(word)) <= set(REASONS)


class ListCommand(click.Command):
    """Joins the words of a list that had spaces and no quotes, as RELION passes every value."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {name: p.type for p in self.params if isinstance(p.type, List) for name in p.opts}
        words: list[str] = []
        for word in args:
            name, is_joined, value = word.partition("=")
            kind = lists.get(words[-2]) if len(words) > 1 else None
            if is_joined and name in lists:
                words += [name, value]
            elif kind and kind.continues(words[-1], word) and not _is_input(word):
                words[-1] += f" {word}"
            else:
                words.append(word)
        return super().parse_args(ctx, words)


def _items(text: str) -> list[str]:
    plain = _DASH.sub("-", unicodedata.normalize("NFKC", text).lower().replace("_", "-"))
    return [item for item in _SEPARATORS.split(plain) if item]


def _is_input(word: str) -> bool:
    """A run's folder may be named 2024, and may follow a list."""
    return word.endswith((".star", ".cs")) or any(Path(word).glob("summary.json"))
