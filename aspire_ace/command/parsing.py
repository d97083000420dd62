"""The types of options, and the group that holds the commands."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

import click

from aspire_ace.command.job import external_job

_Function = TypeVar("_Function", bound=Callable[..., Any])
# The readers and writers check paths themselves: a missing file is bad input, not wrong usage.
PATH = click.Path(path_type=Path, readable=False)


class Number(click.FloatRange):
    """A range that, unlike click's, refuses NaN."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


FINITE = Number(-math.inf, math.inf, min_open=True, max_open=True)
POSITIVE = Number(0, math.inf, min_open=True, max_open=True)


class _Option(click.Option):
    """An option whose help leaves out the range of its type."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        return record and (record[0], self.help or "")


class _WrongUsage(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    """Reports wrong usage in one line, like any other error, and tells RELION how its job ended."""

    def main(self, args: Sequence[str] | None = None, *more: Any, **settings: Any) -> Any:
        # Outside the parser, since RELION would wait for ever on a job with a misspelt option.
        with external_job(sys.argv[1:] if args is None else args) as job:
            return super().main(args, *more, obj=job, **settings)

    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        with _brief_usage_errors():
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        with _brief_usage_errors():
            return super().invoke(ctx)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@contextmanager
def _brief_usage_errors() -> Iterator[None]:
    try:
        yield
    except click.UsageError as error:
        # With no arguments at all, the message is the help.
        if error.ctx is None or error.message == error.ctx.get_help():
            raise
        hint = f"See '{error.ctx.command_path} --help'."
        raise _WrongUsage(f"{error.format_message()}\n{hint}") from None


def option(*names: str, **settings: Any) -> Callable[[_Function], _Function]:
    return click.option(*names, cls=_Option, **settings)


def parameters(decorators: Sequence[Callable[[Any], Any]]) -> Callable[[_Function], _Function]:
    """One decorator for a list of options, which the help shows in this order."""
    return lambda function: reduce(lambda inner, add: add(inner), reversed(decorators), function)
