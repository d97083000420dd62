"""The input of ``map``: raw picks, a finished run, or a selection from a run."""

import logging
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from aspire_ace.command.map_request import MapRequest
from aspire_ace.command.request import FIT_OPTIONS
from aspire_ace.command.run import open_picks
from aspire_ace.core.model import Model
from aspire_ace.errors import InputError
from aspire_ace.io.folder import MODEL, listed_results
from aspire_ace.io.model_file.reading import read_model
from aspire_ace.io.opening.particles import Particles, read_table
from aspire_ace.io.selection.choice import Choices, Verdicts, choose
from aspire_ace.io.selection.finished_run import FinishedRun, open_run, selection_verdicts
from aspire_ace.io.selection.source_run import run_beside
from aspire_ace.io.stacks.paths import recorded_roots
from aspire_ace.io.wrong_files import reading

logger = logging.getLogger(__name__)

_RUN_TABLES = ("particles.star", "particles.cs", "particles.csg")


@dataclass(frozen=True)
class MapInput:
    """The picks of a map, and what is known of them already.

    :param request: With the options that it inherits from a run.
    :param run: The run that judged the picks, if it is known.
    :param chosen: The mask of the picks to use. None for picks that have yet to be judged.
    :param model: The one to apply, or None if one must be learnt.
    """

    request: MapRequest
    particles: Particles
    run: FinishedRun | None
    chosen: np.ndarray | None
    model: Model | None


def open_input(request: MapRequest) -> MapInput:
    """Read the picks, and refuse a choice that their stored verdicts cannot meet."""
    paths = [request.particles, *request.more_particles]
    is_run = len(paths) == 1 and (paths[0].is_dir() or _is_table_of_a_run(paths[0]))
    with reading(paths[0]):
        run, is_judged = _run_of(paths, is_run, request.passthrough)
    if is_judged and (request.write_scale or request.selectable):
        raise InputError(
            f"{request.particles} has been judged already, and map keeps its columns. Give "
            "--write-scale and --selectable to the run that judges the picks."
        )
    if run is not None:
        request = _inheriting(request, run)
    particles = open_picks(request, *([run.table.path] if run and is_run else paths))
    verdicts = None
    if run and is_run:
        # A live run may have grown since its table was first read.
        verdicts = replace(run, table=particles.table).verdicts(request)
    elif is_judged and particles.table.has("_aceFlag"):
        verdicts = selection_verdicts(particles.table, run, request)
    chosen = None if verdicts is None else chosen_picks(verdicts, request)
    model = None
    if request.model is not None:
        model = read_model(request.model)
    elif run is not None and _can_use_model(request, run, particles):
        logger.info("Using the model of the run in %s", run.folder)
        model = read_model(run.folder / MODEL)
    elif run is not None and run.summary.get("method") == request.method:
        # A limit that one of the paper's methods needed may not suit the default.
        options = run.summary.get("options", {})
        unset = [name for name in FIT_OPTIONS if getattr(request, name) is None]
        # JSON has no infinity, so a summary holds it as text.
        inherited: Any = {k: np.inf if v == "inf" else v for k in unset if (v := options.get(k))}
        request = replace(request, **inherited)
    return MapInput(request, particles, run, chosen, model)


def chosen_picks(verdicts: Verdicts, choices: Choices) -> np.ndarray:
    """The mask of the picks that the choices keep."""
    chosen, dropped = choose(verdicts, choices)
    if dropped and any(getattr(choices, each.name) != each.default for each in fields(Choices)):
        logger.info("Chose %s picks, and dropped %s", f"{chosen.sum():,}", dropped)
    return chosen


def _run_of(
    paths: list[Path], is_run: bool, passthrough: Path | None
) -> tuple[FinishedRun | None, bool]:
    """The run behind the input if one is found, and whether any run's verdicts hold for it."""
    if is_run:
        return open_run(paths[0] if paths[0].is_dir() else paths[0].parent), True
    if any(map(_is_table_of_a_run, paths)):
        return None, False  # Whole runs are judged again together.
    table = read_table(paths[0], passthrough)
    if not table.has("_aceFlag"):
        return None, False
    folder = run_beside(table) if len(paths) == 1 else None
    return None if folder is None else open_run(folder), True


def _is_table_of_a_run(path: Path) -> bool:
    """Whether it lists all of a run's picks, junk included, and so is no selection."""
    return path.name in _RUN_TABLES and path.name in listed_results(path.parent)


def _inheriting(request: MapRequest, run: FinishedRun) -> MapRequest:
    """With what the user told the run about the images, which its tables do not record."""
    options, datadir = run.summary.get("options", {}), request.datadir
    if datadir is None and options.get("datadir"):
        # The option may be relative to another working folder, and the recorded roots are not.
        roots = [root for root in recorded_roots(run.folder) if root.is_dir()]
        named = [root for root in roots if root.name == Path(options["datadir"]).name]
        datadir = next(iter(named or roots), None)
    return replace(
        request,
        datadir=datadir,
        pixel_size=request.pixel_size or options.get("pixel_size"),
        phase_flipped=request.phase_flipped or bool(options.get("phase_flipped")),
    )


def _can_use_model(request: MapRequest, run: FinishedRun, particles: Particles) -> bool:
    """Whether the run has a model, which neither the options nor a new extraction overrule."""
    read, dataset = run.summary["input"], particles.dataset
    return (
        run.folder / MODEL in run.results
        and (run.folder / MODEL).exists()
        and all(getattr(request, name) is None for name in FIT_OPTIONS)
        and request.phase_flipped == bool(run.summary.get("options", {}).get("phase_flipped"))
        and dataset.box == read.get("box")
        and bool(np.isclose(dataset.pixel_size, read.get("pixel_size", 0), rtol=1e-3))
    )
