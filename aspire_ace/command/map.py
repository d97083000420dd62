"""``map``: judge the picks if no run has, make a first map, and write it all as one set."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aspire_ace.command import messages, summary_json
from aspire_ace.command.cluster import connect
from aspire_ace.command.map_input import MapInput, chosen_picks, open_input
from aspire_ace.command.map_messages import map_lines
from aspire_ace.command.map_request import FIT_OPTIONS, MapRequest
from aspire_ace.command.memory import reserve_blas_buffers
from aspire_ace.command.writing import least_size, result_names, write_map_alone, write_results
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.first_map import MapData
from aspire_ace.core.map.symmetry import point_group
from aspire_ace.engine.mapping import make_map
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import Fit, apply, fit
from aspire_ace.errors import InputError
from aspire_ace.io.folder import REPORT, SUMMARY, VOLUMES, ResultFolder, read_summary, result_folder
from aspire_ace.io.opening.particles import Particles
from aspire_ace.io.results.map_files import map_names
from aspire_ace.io.selection.choice import Verdicts
from aspire_ace.io.selection.fits import LIVE
from aspire_ace.report.map_section import map_section
from aspire_ace.report.summary import summarise

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class MapResult:
    """A finished map, and the lines that tell the user of it."""

    found: MapData
    files: list[Path]
    lines: list[str]


def run_map(request: MapRequest) -> MapResult:
    """Do what was asked. All that can be refused is refused before the fit."""
    reserve_blas_buffers()
    request = replace(request, symmetry=point_group(request.symmetry))
    given = open_input(request)
    particles, run, output = given.particles, given.run, request.output
    dataset, table = particles.dataset, particles.table
    if request.selectable and table.suffix != ".star":
        raise InputError("--selectable writes a column for RELION, and needs a STAR file.")
    is_adding = run is not None and output.exists() and output.samefile(run.folder)
    if is_adding and LIVE in read_summary(output):
        raise InputError(
            f"live keeps {output} up to date, and could not go on beside other results. Choose "
            f"another folder, such as -o {output / 'map'}."
        )
    with (
        result_folder(
            output,
            _names(given),
            inputs=[*table.files, *particles.stack_files, *filter(None, [request.model])],
            overwrite=request.overwrite,
            rerun=request.external_job,
            adding=is_adding,
        ) as folder,
        connect(request.scheduler) as client,
    ):
        if run is not None and is_adding and read_summary(output) != run.summary:
            raise InputError(f"Another run has just replaced that in {output}. Try again.")
        folder.require_space(least_size(particles, False) + 4 * len(VOLUMES) * dataset.box**3)
        logger.info(
            "%s: %s particles of %d px at %.4g Å, %s",
            *(messages.input_name(request), f"{len(dataset):,}", dataset.box, dataset.pixel_size),
            messages.phase_flipping(particles.ctf),
        )
        fitted = _fit(given, client)
        warnings = (*particles.warnings, *fitted.estimate.warnings)
        estimate, chosen = replace(fitted.estimate, warnings=warnings), given.chosen
        if chosen is None:
            chosen = chosen_picks(_verdicts(particles, estimate), request.choices)
        logger.info("Making the map")
        found = make_map(fitted, chosen, symmetry=request.symmetry, molecule=request.molecule)
        if given.chosen is None:
            write_results(folder, request, particles, fitted, estimate, first_map=found)
        else:
            _write_alone(folder, request, given, fitted.polarity, estimate, found)
        written = folder.commit()

    lines = [summarise(estimate).headline] if given.chosen is None else []
    # A run has given its warnings already, unless its picks were fitted again.
    if given.chosen is None or given.model is None:
        lines += [f"Warning: {warning}" for warning in warnings]
    lines += map_lines(request, given, fitted, found)
    return MapResult(found, written, lines)


def _names(given: MapInput) -> list[str]:
    suffix = given.particles.table.suffix
    if given.chosen is not None:
        return [*map_names(suffix), REPORT, SUMMARY]
    return result_names(
        suffix,
        micrographs=given.particles.dataset.micrographs is not None,
        classes=True,
        model=given.model is None,
        stacks=0,
        first_map=True,
    )


def _fit(given: MapInput, client: Any) -> Fit:
    request, dataset = given.request, given.particles.dataset
    options = Options(
        **{name: getattr(request, name) for name in FIT_OPTIONS},
        workers=request.workers,
        client=client,
        progress=not request.quiet,
        seed=request.seed,
    )
    return fit(dataset, options) if given.model is None else apply(given.model, dataset, options)


def _verdicts(particles: Particles, estimate: Contrasts) -> Verdicts:
    names, codes = particles.micrograph_names, particles.dataset.micrographs
    return Verdicts.of(estimate, None if names is None or codes is None else (list(names), codes))


def _write_alone(
    folder: ResultFolder,
    request: MapRequest,
    given: MapInput,
    polarity: int,
    estimate: Contrasts,
    found: MapData,
) -> None:
    """The map of picks that a run has judged, whose own files stay as they are."""
    # The classes of a new fit are not those that the user has seen.
    section = map_section(found, estimate.diagnostics, numbered=given.model is not None)
    if given.run is not None and folder.adding:
        summary = given.run.summary
    else:
        summary = summary_json.provenance(given.request, given.particles, polarity)
        summary["run"] = given.run and str(given.run.folder.resolve())
        summary["warnings"] = list(estimate.warnings)
    write_map_alone(folder, request, given.particles, found, section, summary)
