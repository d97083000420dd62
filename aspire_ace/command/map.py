"""``map``: judge the picks if no run has, make a first map, and write it all as one set."""

import logging
import shlex
from dataclasses import replace

from aspire_ace.command import summary_json
from aspire_ace.command.map_input import MapInput, chosen_picks, open_input
from aspire_ace.command.map_messages import map_lines
from aspire_ace.command.map_request import MapRequest
from aspire_ace.command.run import RunResult, judge, open_results, run_names
from aspire_ace.command.writing import page_title, write_page, write_results
from aspire_ace.core.first_map import MapData
from aspire_ace.core.map.symmetry import point_group
from aspire_ace.engine.mapping import make_map
from aspire_ace.engine.run import Fit
from aspire_ace.errors import InputError
from aspire_ace.io.folder import LIVE, REPORT, SUMMARY, ResultFolder, read_summary
from aspire_ace.io.results.map_files import map_names, write_map
from aspire_ace.io.selection.choice import Verdicts
from aspire_ace.report.map_section import map_section, with_map
from aspire_ace.report.summary import Summary
from aspire_ace.report.templating import render

logger = logging.getLogger(__name__)


def run_map(request: MapRequest) -> RunResult:
    """Do what was asked. All that can be refused is refused before the fit."""
    request = replace(request, symmetry=point_group(request.symmetry))
    given = open_input(request)
    particles, run, chosen, output = given.particles, given.run, given.chosen, request.output
    is_adding = run is not None and output.exists() and output.samefile(run.folder)
    if is_adding and LIVE in read_summary(output):
        raise InputError(
            f"live keeps {output} up to date, and could not go on beside other results. Choose "
            f"another folder, such as -o {output / 'map'}."
        )
    names = run_names(request, particles, given.model) if chosen is None else [REPORT, SUMMARY]
    names += map_names(particles.table.suffix)
    with open_results(request, particles, names, is_adding) as (folder, client):
        if run is not None and is_adding and read_summary(output) != run.summary:
            raise InputError(f"Another run has just replaced that in {output}. Try again.")
        options = given.request.fit_options(client=client, seed=request.seed)
        fitted = judge(particles, given.model, options)
        if chosen is None:
            labels, codes = particles.micrograph_names, particles.dataset.micrographs
            micrographs = None if labels is None or codes is None else (list(labels), codes)
            chosen = chosen_picks(Verdicts.of(fitted.estimate, micrographs), request)
        logger.info("Making the map")
        found = make_map(fitted, chosen, symmetry=request.symmetry, molecule=request.molecule)
        _write(folder, request, given, fitted, found)
        written = folder.commit()

    lines = [Summary(fitted.estimate).headline] if given.chosen is None else []
    # A run has given its warnings already, unless its picks were fitted again.
    if given.chosen is None or given.model is None:
        lines += [f"Warning: {warning}" for warning in fitted.estimate.warnings]
    return RunResult(fitted, written, lines + map_lines(request, given, fitted, found), found)


def _write(
    folder: ResultFolder, request: MapRequest, given: MapInput, fitted: Fit, found: MapData
) -> None:
    """Stage the map. It joins the report and the summary of a run in its folder, new or earlier."""
    particles, words, is_new = given.particles, request.words(), given.chosen is None
    table = write_results(folder, request, particles, fitted) if is_new else particles.table
    write_map(folder.staging, particles, table, found)
    # The classes of a second fit are not those that the user has seen.
    numbered = is_new or given.model is not None
    section = map_section(found, fitted.estimate.diagnostics, numbered=numbered)
    page, run = None, folder.staging if is_new else folder.path
    if is_new or folder.adding:
        summary = read_summary(run)
        if (run / REPORT).is_file():
            page = with_map((run / REPORT).read_text("utf-8", "replace"), section)
    else:
        summary = summary_json.provenance(given.request, particles, fitted.polarity)
        summary["run"] = given.run and str(given.run.folder.resolve())
        summary["warnings"] = list(fitted.estimate.warnings)
    heading = {"title": page_title(particles), "command": shlex.join(words)}
    write_page(folder.staging, page or render("lone_section.html", section=section, **heading))
    # A new run's own command made its map.
    figures = summary_json.map_figures(found) | ({} if is_new else {"command": words})
    summary_json.write(folder.staging, {**summary, "map": figures, "files": folder.listed()})
