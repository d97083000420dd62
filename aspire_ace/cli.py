"""The arguments of ``aspire-ace``. Its work is imported on use, so that ``--help`` is instant."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click

from aspire_ace import __version__
from aspire_ace.choices import METHODS, RESTORATIONS
from aspire_ace.command.console import session, show
from aspire_ace.command.request import Request

_Function = TypeVar("_Function", bound=Callable[..., Any])
# The readers and writers check paths themselves: a missing file is bad input, not wrong usage.
_PATH = click.Path(path_type=Path, readable=False)


class _Number(click.FloatRange):
    """A range that, unlike click's, refuses NaN."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


_FINITE = _Number(-math.inf, math.inf, min_open=True, max_open=True)
_POSITIVE = _Number(0, math.inf, min_open=True, max_open=True)


class _Option(click.Option):
    """An option whose help leaves out the range of its type."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        return record and (record[0], self.help or "")


class _WrongUsage(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Reports wrong usage in one line, like any other error."""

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


def _option(*names: str, **settings: Any) -> Callable[[_Function], _Function]:
    return click.option(*names, cls=_Option, **settings)


_OVERWRITE = _option("--overwrite", is_flag=True, help="Replace results that are in DIR.")
_QUIET = _option("-q", "--quiet", is_flag=True, help="Show no progress and no log.")
_RUN_PARAMETERS: list[Callable[[Any], Any]] = [
    click.argument("particles", type=_PATH),
    _option(
        "-o", "--output", type=_PATH, metavar="DIR", required=True, help="Folder for the results."
    ),
    _OVERWRITE,
    _option(
        "--datadir",
        type=_PATH,
        metavar="DIR",
        help="Where to look for the stacks first: the project folder, or their own.",
    ),
    _option(
        "--passthrough",
        type=_PATH,
        metavar="FILE",
        help="The passthrough file of a .cs file. Default: found beside it.",
    ),
    _option("--pixel-size", type=_POSITIVE, metavar="A", help="In Å, in place of the file's."),
    _option("--phase-flipped", is_flag=True, help="The images were phase-flipped."),
    _option(
        "--method",
        type=click.Choice(METHODS),
        default=Request.method,
        help="The estimator. Default: posterior. The others are the paper's.",
    ),
    _option(
        "--restoration",
        type=click.Choice(RESTORATIONS),
        default=Request.restoration,
        help="How the contrast is taken out of restored images. Default: two-stage.",
    ),
    _option(
        "--resolution",
        type=_Number(0, math.inf, max_open=True),
        metavar="A",
        help="Finest detail used, in Å; 0 for the full band. Default: what the data support.",
    ),
    _option(
        "--high-pass",
        type=_Number(0, min_open=True),
        metavar="A",
        help="Coarsest detail that the posterior trusts, in Å; inf for all. Default: found.",
    ),
    _option(
        "--diameter", type=_POSITIVE, metavar="A", help="Of the particle, in Å. Default: found."
    ),
    _option("--min-contrast", type=_FINITE, metavar="C", help="Keep no particle below this."),
    _option("--max-contrast", type=_FINITE, metavar="C", help="Keep no particle above this."),
    _option(
        "--write-scale",
        is_flag=True,
        help="Also write the contrast as the scale that RELION or cryoSPARC acts on.",
    ),
    _option("--workers", type=click.IntRange(1), metavar="N", help="Threads. Default: all cores."),
    _option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    _QUIET,
]


def _run_parameters(function: _Function) -> _Function:
    for parameter in reversed(_RUN_PARAMETERS):
        function = parameter(function)
    return function


@click.group("aspire-ace", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="aspire-ace %(version)s")
def main() -> None:
    """Estimate the contrast of each cryo-EM particle without poses, and denoise with it."""


@main.command(short_help="Write contrasts, metadata and a report.")
@_run_parameters
def estimate(**options: Any) -> None:
    """Write the contrast of each particle, its error and its flag, and a report.

    PARTICLES is a RELION .star or a cryoSPARC .cs file.
    """
    _run(Request(denoise=False, **options))


@main.command(short_help="Write the same, and the restored images.")
@_run_parameters
def denoise(**options: Any) -> None:
    """Write all that estimate does, and the images CTF-corrected, denoised and at one contrast.

    PARTICLES is a RELION .star or a cryoSPARC .cs file.
    """
    _run(Request(denoise=True, **options))


@main.command(short_help="Simulate a small project, run on it and print the error.")
@_option(
    "-o",
    "--output",
    type=_PATH,
    metavar="DIR",
    help="Folder for the project and its results. Default: a new temporary one.",
)
@_OVERWRITE
@_QUIET
def demo(output: Path | None, overwrite: bool, quiet: bool) -> None:
    """Simulate a small RELION project, denoise it, and compare the contrasts with the truth."""
    with session(quiet):
        from aspire_ace.command.demo import run_demo

        lines = run_demo(output, overwrite=overwrite, quiet=quiet)
    show(lines)


def _run(request: Request) -> None:
    low, high = request.contrast_range
    if low > high:
        raise click.UsageError("--min-contrast is above --max-contrast, which would keep nothing.")
    with session(request.quiet):
        from aspire_ace.command.run import run

        lines = run(request).lines
    show(lines)
