"""What ``map`` tells the user of its map, and of the next command."""

from __future__ import annotations

import shlex
from dataclasses import replace
from typing import Any

import numpy as np

from aspire_ace.command.map_input import MapInput
from aspire_ace.command.map_request import FIT_OPTIONS, MapRequest
from aspire_ace.command.messages import next_steps
from aspire_ace.core.first_map import MapData
from aspire_ace.engine.run import Fit
from aspire_ace.io.folder import REPORT
from aspire_ace.io.results.map_files import map_grid
from aspire_ace.report.map_section import HAND, headline, symmetry_sentence

# Refinement must find finer detail by itself, or its two halves would share the map's noise.
_FINEST_REFERENCE = 30  # Å


def map_lines(request: MapRequest, given: MapInput, fitted: Fit, found: MapData) -> list[str]:
    """The verdict, and what to do next."""
    lines = [
        headline(found),
        *(f"  {doubt}" for doubt in found.doubts),
        symmetry_sentence(found),
        f"{found.advice_on_views} The coverage is {found.coverage:.2f}, where 1 is even.",
        HAND,
    ]
    look = f"Next, look at the map in {request.output / REPORT}."
    if not found.trusted:
        return [*lines, f"{look} Do not refine it unless it matches the classes."]
    if found.symmetry == "C1" and found.symmetry_found != "C1":
        words = _with_symmetry(request, given, found.symmetry_found).words()
        return [
            *lines,
            f"{look} If you agree on its symmetry, impose it:",
            f"  {shlex.join(words)}",
        ]
    if given.particles.table.suffix == ".cs":
        return [*lines, f"{look} Then import map.mrc and posed.csg into cryoSPARC, and refine."]
    lines += next_steps(request, given.particles.table)
    if fitted.polarity < 0:
        return [
            *lines,
            f"{look} RELION needs white protein, and yours is dark. So extract posed.star again "
            "with inverted contrast, and refine that against map.mrc.",
        ]
    words = _refinement(given, found, fitted.estimate.diagnostics.diameter)
    return [*lines, f"{look} Then refine it in the RELION project:", f"  {shlex.join(words)}"]


def _with_symmetry(request: MapRequest, given: MapInput, symmetry: str) -> MapRequest:
    """The request that replaces the map, and fits no pick again."""
    request = replace(request, symmetry=symmetry, overwrite=True, external_job=False, quiet=False)
    if given.chosen is not None:
        return request
    settled: dict[str, Any] = dict.fromkeys([*FIT_OPTIONS, "passthrough"]) | {"more_particles": ()}
    return replace(
        request, particles=request.output, write_scale=False, selectable=False, **settled
    )


def _refinement(given: MapInput, found: MapData, diameter: float) -> list[str]:
    """The words of RELION's 3-D auto-refinement, with the options that these picks need."""
    folder, (grid, stated) = given.request.output, map_grid(given.particles, found.rows)
    # RELION's mask needs a margin around the particle, and a soft edge inside the box.
    mask = min(1.2 * diameter, 0.85 * grid.side) * stated / grid.pixel_size
    options = (
        f"--auto_refine --split_random_halves --sym {found.symmetry} --particle_diameter "
        f"{mask:.0f} --ini_high {max(found.resolution or 0, _FINEST_REFERENCE):.0f} --firstiter_cc "
        "--ctf --norm --scale --flatten_solvent --zero_mask"
    )
    if given.request.phase_flipped:
        options += " --ctf_phase_flipped"
    if not np.isclose(stated, grid.pixel_size, atol=1e-4):
        # The map has the pixel size that the user gave, and RELION reads the table's.
        options += f" --ref_angpix {stated:.6g}"
    files = {"--i": "posed.star", "--ref": "map.mrc", "--o": "refined"}
    paths = [word for option, name in files.items() for word in (option, str(folder / name))]
    return ["mpirun", "-n", "3", "relion_refine_mpi", *paths, *options.split()]
