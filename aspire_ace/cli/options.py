"""The options of each command, in the order of its help."""

import math
from pathlib import Path
from typing import Any

import click

from aspire_ace.choices import CLASS_COUNTS, METHODS, RESTORATIONS
from aspire_ace.cli.lists import ClassList, List, ReasonList


class _Number(click.FloatRange):
    """A range that, unlike click's, refuses NaN."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


class _Option(click.Option):
    """An option as its help shows it, such as ``-o --output DIR``. With no type it is a flag."""

    def __init__(self, usage: str, text: str, kind: Any = None, **settings: Any) -> None:
        names = [word for word in usage.split() if word.startswith("-")]
        if kind is None:
            settings["is_flag"] = True
        elif isinstance(kind, List):
            settings |= {"multiple": True, "callback": _joined}
        metavar = usage.partition(names[-1])[2].strip() or None
        super().__init__(names, type=kind, metavar=metavar, help=text, **settings)

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        """Leave out the range of the type."""
        record = super().get_help_record(ctx)
        return record and (record[0], self.help or "")


def _joined(ctx: click.Context, param: click.Parameter, parts: Any) -> list[Any] | None:
    """A list may be given in several parts."""
    return [item for part in parts for item in part] or None


# The readers and writers check paths themselves: a missing file is bad input, not wrong usage.
_PATH = click.Path(path_type=Path, readable=False)
_FINITE = _Number(-math.inf, math.inf, min_open=True, max_open=True)
_POSITIVE = _Number(0, math.inf, min_open=True, max_open=True)
_SHARE, _COUNT = _Number(0, 1), click.IntRange(1)

_OVERWRITE = _Option("--overwrite", "Replace results that are in DIR.")
_QUIET = _Option("-q --quiet", "Show no progress and no log.")
# RELION adds this, with the folder of --o, to any command line that holds "relion_".
_PIPELINE_CONTROL = click.Option(["--pipeline_control"], hidden=True, expose_value=False)
_LIMITS = [
    _Option("--min-contrast C", "Drop picks of a lower contrast.", _FINITE),
    _Option("--max-contrast C", "Drop picks of a higher contrast.", _FINITE),
]
_CHOICES = [
    _Option(
        "--classes LIST",
        "Keep only these classes, such as 1-3,7. A junk class, or another molecule's, is kept "
        "whole but for damaged images.",
        ClassList(),
    ),
    _Option("--drop-classes LIST", "Drop these classes.", ClassList()),
    _Option("--fit N", "In the folder of live: the fit that your class numbers are from.", _COUNT),
    _Option(
        "--keep-reasons LIST",
        "Also keep the picks that were dropped for these reasons, such as misfit,empty. all is "
        "every reason but invalid.",
        ReasonList(),
    ),
    _Option(
        "--drop-micrographs LIST",
        "Drop these micrographs: names, or a file of names. A name may lack its folder and "
        "extension.",
        List(),
    ),
    _Option(
        "--min-good-share S",
        "Drop micrographs in which a smaller share of the picks is ok, such as 0.5.",
        _SHARE,
    ),
    *_LIMITS,
    _Option(
        "--min-quality Q",
        "Drop picks of a lower quality. It runs from 0 (surely junk) to 1.",
        _SHARE,
    ),
]

RUN: list[click.Parameter] = [
    click.Argument(["particles"], type=_PATH, nargs=-1, metavar="PARTICLES..."),
    _Option("-o --output DIR", "Folder for the results.", _PATH),
    _OVERWRITE,
    _Option(
        "--datadir DIR",
        "Look here first for the image stacks: the project's folder, or the stacks' own.",
        _PATH,
    ),
    _Option(
        "--passthrough FILE",
        "The .cs file with the fields that PARTICLES lacks. Default: found beside it.",
        _PATH,
    ),
    _Option("--pixel-size A", "Pixel size in Å. Default: the file's.", _POSITIVE),
    _Option("--phase-flipped", "The images were phase-flipped."),
    _Option(
        "--method",
        "How contrast is estimated. Default: posterior. The others are those of Shi and Singer's "
        "paper, and find no classes or shifts.",
        click.Choice(METHODS),
        default="posterior",
    ),
    _Option(
        "--restoration",
        "How images are restored. two-stage, the default, starts from each image's class average. "
        "linear uses no class averages. normalize filters each image and then divides it by its "
        "contrast.",
        click.Choice(RESTORATIONS),
        default="two-stage",
    ),
    _Option("--centre", "Centre the particles in the restored stack."),
    _Option("--model FILE", "Apply this saved model.npz, and learn nothing.", _PATH),
    _Option(
        "--resolution A",
        "Finest detail to use, in Å, or 0 for all. Default: as fine as the signal goes.",
        _Number(0, math.inf, max_open=True),
    ),
    _Option(
        "--high-pass A",
        "Coarsest detail that the default method uses, in Å. Default: no limit.",
        _Number(0, min_open=True),
    ),
    _Option("--diameter A", "Particle diameter in Å. Default: measured.", _POSITIVE),
    _Option(
        "--class-count K",
        "How many classes to learn. Default: 32 to 64, by the signal.",
        click.IntRange(CLASS_COUNTS[0], CLASS_COUNTS[-1]),
    ),
    *_LIMITS,
    _Option(
        "--write-scale",
        "Also write the contrast as each particle's scale, which RELION's refinement uses.",
    ),
    _Option(
        "--selectable",
        "Also write the contrast as rlnParticleSelectZScore, on which RELION can select.",
    ),
    _Option("--workers N", "Number of threads. Default: all cores.", _COUNT),
    _Option("--scheduler ADDRESS", "Run on the Dask cluster at this address.", str),
    _QUIET,
    _Option("--o DIR", "In place of -o: run as a RELION External job in DIR.", _PATH),
    _Option("--in_parts FILE", "RELION's name for PARTICLES.", _PATH),
    _Option("--j N", "RELION's name for --workers.", _COUNT),
    _PIPELINE_CONTROL,
]


def _run_options(without: str, *changed: click.Parameter) -> list[click.Parameter]:
    """Those of a run, without the ones named, and with ``changed`` in place of their namesakes."""
    by_name = {each.name: each for each in (*RUN, *changed)}
    return [each for name, each in by_name.items() if name not in without.split()]


MAP: list[click.Parameter] = [
    _Option(
        "--symmetry GROUP",
        "Impose this point group: Cn, Dn, T, O or I. Default: none, and the map's is reported.",
        str,
        default="C1",
    ),
    _Option(
        "--molecule N",
        "Which molecule of a mixture, as classes.csv numbers them. Default: 1, the main one.",
        _COUNT,
        default=1,
    ),
    _Option(
        "--seed N",
        "Start from other random poses. A right map keeps its shape. Default: 0.",
        click.IntRange(0),
        default=0,
    ),
    *(each for each in _CHOICES if each not in _LIMITS),
    # A map needs the default method, and restores no images.
    *_run_options("method restoration centre"),
]
LIVE: list[click.Parameter] = [
    _Option("--once", "Take what is there, and exit."),
    _Option("--symmetry GROUP", "Impose this point group on the map.", str, default="C1"),
    *_run_options(
        "passthrough method restoration centre write_scale selectable scheduler",
        click.Argument(["particles"], type=_PATH, nargs=-1, metavar="PARTICLES"),
        _Option(
            "--overwrite", "Replace another run that is in DIR. This command's own run is resumed."
        ),
        _Option(
            "--model FILE",
            "Start from this saved model.npz. Default: wait for 500 picks, and fit one.",
            _PATH,
        ),
    ),
]
SELECT: list[click.Parameter] = [
    click.Argument(["folder"], type=_PATH, required=False, metavar="DIR"),
    _Option("-o --output FILE", "The .star or .cs file to write.", _PATH),
    *_CHOICES,
    _Option(
        "--like CHOSEN",
        "Keep only the particles that this .star or .cs file lists, raw or restored.",
        _PATH,
    ),
    _Option(
        "--centre",
        "Write the run's shifts as the origins, so that re-extraction centres the picks.",
    ),
    _Option("--overwrite", "Replace FILE."),
    _Option("--o JOB", "In place of -o: run as a RELION External job in JOB.", _PATH),
    _Option("--in_parts CHOSEN", "RELION's name for --like.", _PATH),
    click.Option(["--j"], hidden=True, expose_value=False),
    _PIPELINE_CONTROL,
]
DEMO: list[click.Parameter] = [
    _Option(
        "-o --output DIR",
        "Folder for the project and its results. Default: a new temporary one.",
        _PATH,
    ),
    _OVERWRITE,
    _QUIET,
]
