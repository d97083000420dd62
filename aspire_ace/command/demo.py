"""``demo``: simulate a small project, denoise it, make its map, and compare with the truth."""

import logging
import shutil
import tempfile
from pathlib import Path

import numpy as np

from aspire_ace.command.map import run_map
from aspire_ace.command.map_request import MapRequest
from aspire_ace.command.request import Request
from aspire_ace.command.run import run
from aspire_ace.command.writing import result_names
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.errors import InputError
from aspire_ace.io.folder import REPORT, result_folder
from aspire_ace.io.results.map_files import map_names
from aspire_ace.report.map_section import headline
from aspire_ace.report.summary import summary_lines
from aspire_ace.study.agreement import agreement
from aspire_ace.study.demo import simulate_demo
from aspire_ace.study.export import write_project
from aspire_ace.study.simulation import Simulated

logger = logging.getLogger(__name__)

PROJECT = "demo-project"
#: Beside the STAR file: a line for each of its rows, with what that pick truly is.
KINDS_FILE = "true_kinds.txt"

_KIND_NAMES = {
    "empty": "empty boxes",
    "ice": "balls of ice",
    "carbon": "edges of the carbon film",
    "aggregate": "aggregates of particles",
    "streak": "boxes with edge streaks",
}


def run_demo(output: Path | None, *, overwrite: bool, quiet: bool) -> list[str]:
    """Write the project and its results in ``output``, and return the lines to print."""
    output = output or Path(tempfile.mkdtemp(prefix="aspire-ace-demo-"))
    star, truth = _write_project(output, overwrite)
    request = Request(denoise=True, particles=star, output=output, overwrite=overwrite, quiet=quiet)
    fitted = run(request).fitted
    found = run_map(MapRequest(particles=output, output=output, quiet=quiet)).first_map
    assert found is not None
    logger.info("Running the paper's method, to compare")
    paper = fit(fitted.dataset, Options(method="gs", progress=not quiet)).estimate
    result, score = fitted.estimate, agreement(found.density, truth.clean(slice(24)))
    return [
        *summary_lines(result),
        headline(found),
        *found.doubts,
        "",
        "The picks are simulated, so the results can be checked against the truth.",
        *_junk_found(truth.kinds, result.flags),
        *_comparison(result.contrast, paper.contrast, truth.contrast, result.flags),
        f"The map's views correlate with the molecule's by {score:.2f}. A right map reaches 0.85.",
        "",
        f"Next, open {output / REPORT} in a browser to turn the map and see the classes.",
        "For your own picks, run: aspire-ace map particles.star -o results",
    ]


def _write_project(output: Path, overwrite: bool) -> tuple[Path, Simulated]:
    project = output / PROJECT
    names = result_names(".star", micrographs=True, classes=True, model=True, stacks=1)
    with result_folder(output, names + map_names(".star"), overwrite=overwrite) as folder:
        if project.exists() and not overwrite:
            raise InputError(
                f"{project} exists. Choose another folder with -o, or add --overwrite."
            )
        logger.info("Simulating a RELION project in %s", project)
        simulated = simulate_demo()
        star = write_project(simulated, folder.scratch / PROJECT, dtype=np.float16)
        star.with_name(KINDS_FILE).write_text("\n".join(simulated.kinds) + "\n")
        if project.exists():
            shutil.rmtree(project)
        star.parent.rename(project)
    return project / star.name, simulated


def _junk_found(kinds: np.ndarray, flags: np.ndarray) -> list[str]:
    """How many picks of each kind of junk were flagged."""
    lines = ["Junk that was flagged:"]
    for kind, name in _KIND_NAMES.items():
        found = flags[kinds == kind] != "ok"
        lines.append(f"  {name:<27}{found.sum()} of {len(found)}")
    return lines


def _comparison(
    default: np.ndarray, paper: np.ndarray, truth: np.ndarray, flags: np.ndarray
) -> list[str]:
    """The error of each method's contrasts over the same particles."""
    scored = (truth > 0) & (flags != "outlier")
    estimates = {
        "posterior (the default)": default,
        # The paper's method counts junk in its mean of 1, which is no error in its contrasts.
        "gs (the paper's method)": paper * truth[scored].mean() / paper[scored].mean(),
        "guessing 1 for every pick": np.ones(len(truth)),
    }
    lines = [f"Error of the contrasts (rms over {scored.sum():,} particles, no outliers):"]
    for name, contrast in estimates.items():
        lines.append(f"  {name:<27}{np.sqrt(np.mean((contrast - truth)[scored] ** 2)):.3f}")
    particles = truth > 0
    kept = np.count_nonzero(flags[particles] == "ok")
    return [*lines, f"Of the {particles.sum():,} particles, streaked or not, {kept:,} were kept."]
