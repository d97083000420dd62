"""The arguments of ``aspire-ace``. Its work is imported on use, so that ``--help`` is instant."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from aspire_ace import __version__
from aspire_ace.cli.commands import COMMANDS
from aspire_ace.command.job import external_job


class _WrongUsage(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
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


@click.group(
    "aspire-ace",
    cls=_Commands,
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, message="aspire-ace %(version)s")
def main() -> None:
    """Estimate the contrast of each cryo-EM particle without poses, and denoise with it."""
