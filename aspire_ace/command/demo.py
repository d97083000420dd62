"""``demo``: simulate a small project, denoise it, and compare the contrasts with the truth."""

from __future__ import annotations

import logging
import shutil
import tempfile
from pathlib import Path

import numpy as np

from aspire_ace.command.fonts import import_matplotlib_in
from aspire_ace.command.request import Request
from aspire_ace.command.run import run
from aspire_ace.command.writing import result_names
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.errors import InputError
from aspire_ace.io.folder import result_folder

logger = logging.getLogger(__name__)

PROJECT = "demo-project"


def run_demo(output: Path | None, *, overwrite: bool, quiet: bool) -> list[str]:
    """Write the project and its results in ``output``, and return the lines to print."""
    output = output or Path(tempfile.mkdtemp(prefix="aspire-ace-demo-"))
    star, truth = _write_project(output, overwrite)
    request = Request(denoise=True, particles=star, output=output, overwrite=overwrite, quiet=quiet)
    finished = run(request)
    logger.info("Running the paper's method, to compare")
    paper = fit(finished.particles.dataset, Options(method="gs", progress=not quiet)).estimate
    estimates = {
        "posterior (the default)": finished.estimate.contrast,
        "gs (the paper's method)": paper.contrast,
        "guessing 1 for every pick": np.ones(len(truth)),
    }
    return [*finished.lines, "", *_comparison(estimates, truth, finished.estimate.flags)]


def _write_project(output: Path, overwrite: bool) -> tuple[Path, np.ndarray]:
    project = output / PROJECT
    names = result_names(".star", micrographs=True, classes=True, stacks=1)
    with result_folder(output, names, overwrite=overwrite) as folder:
        if project.exists() and not overwrite:
            raise InputError(
                f"{project} exists. Choose another folder with -o, or add --overwrite."
            )
        logger.info("Simulating a RELION project in %s", project)
        import_matplotlib_in(folder.scratch)
        from aspire_ace.bridge.quiet import import_aspire_quietly

        import_aspire_quietly()
        from aspire_ace.study.demo import write_demo_project

        staged = folder.scratch / PROJECT
        staged.mkdir()
        star, truth = write_demo_project(staged)
        if project.exists():
            shutil.rmtree(project)
        staged.rename(project)
    return project / star.absolute().relative_to(staged.absolute()), truth


def _comparison(
    estimates: dict[str, np.ndarray], truth: np.ndarray, flags: np.ndarray
) -> list[str]:
    """Each estimate's error over the same picks, and how many of the empty ones were caught."""
    scored, empty = (truth > 0) & (flags != "outlier"), truth == 0
    lines = [
        f"Error against the true contrasts (rms over {scored.sum():,} particles, no outliers):"
    ]
    for name, contrast in estimates.items():
        lines.append(f"  {name:<27}{np.sqrt(np.mean((contrast - truth)[scored] ** 2)):.3f}")
    caught = np.count_nonzero(flags[empty] != "ok")
    return [*lines, f"{caught} of the {empty.sum()} empty picks were flagged."]
