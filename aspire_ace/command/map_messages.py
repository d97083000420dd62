"""What ``map`` tells the user of its map, and of the next command."""

import shlex
from dataclasses import replace
from typing import Any

import numpy as np

from aspire_ace.command.map_input import MapInput
from aspire_ace.command.map_request import MapRequest
from aspire_ace.command.request import FIT_OPTIONS
from aspire_ace.core.first_map import MapData
from aspire_ace.engine.rescaled import FlippedTransfer
from aspire_ace.engine.run import Fit
from aspire_ace.io.folder import REPORT
from aspire_ace.io.results.map_files import map_grid
from aspire_ace.report.map_section import HAND, headline, symmetry_sentence

# Refinement must find finer detail by itself, or its two halves would share the map's noise.
_FINEST_REFERENCE = 30  # Å


def map_lines(request: MapRequest, given: MapInput, fitted: Fit, found: MapData) -> list[str]:
    """The verdict, and what to do next."""
    suffix = given.particles.table.suffix
    lines = [
        headline(found),
        *(f"  {doubt}" for doubt in found.doubts),
        symmetry_sentence(found),
        f"{found.advice_on_views} The coverage is {found.coverage:.2f}, where 1 is even.",
        HAND,
        f"The map is {request.output / 'map.mrc'}, and posed{suffix} beside it lists its picks.",
    ]
    look = f"Next, look at it in {request.output / REPORT}."
    if not found.trusted:
        return [*lines, f"{look} Do not refine it unless it matches the classes."]
    if found.symmetry == "C1" and found.symmetry_found != "C1":
        command = shlex.join(_with_symmetry(request, given, found.symmetry_found).words())
        return [*lines, f"{look} If you agree on its symmetry, impose it:", f"  {command}"]
    if suffix == ".cs":
        return [*lines, f"{look} Then import map.mrc and posed.csg into cryoSPARC, and refine."]
    stacks = given.particles.stack_files
    if len(stacks) < len(given.particles) and any(stack.suffix == ".mrc" for stack in stacks):
        lines.append("RELION reads only stacks named .mrcs. Link yours so, and edit posed.star.")
    if fitted.polarity < 0:
        return [
            *lines,
            f"{look} RELION needs white protein, and yours is dark. So extract posed.star again "
            "with inverted contrast, and refine that against map.mrc.",
        ]
    words = _refinement(given, fitted, found)
    return [*lines, f"{look} Then refine it in the RELION project:", f"  {shlex.join(words)}"]


def _with_symmetry(request: MapRequest, given: MapInput, symmetry: str) -> MapRequest:
    """The request that replaces the map, and fits no pick again."""
    request = replace(request, symmetry=symmetry, overwrite=True, external_job=False, quiet=False)
    if given.chosen is not None:
        return request
    settled: dict[str, Any] = dict.fromkeys([*FIT_OPTIONS, "passthrough"])
    settled |= {"more_particles": (), "write_scale": False, "selectable": False}
    return replace(request, particles=request.output, **settled)


def _longest_diameter(found: MapData) -> float:
    """In Å, of the ball about the map's centre that holds all its clear density."""
    places = np.argwhere(found.density >= found.density.max() / 4) - len(found.density) // 2
    return 2 * found.pixel_size * float(np.linalg.norm(places, axis=1).max(initial=1))


def _refinement(given: MapInput, fitted: Fit, found: MapData) -> list[str]:
    """The words of RELION's 3-D auto-refinement, with the options that these picks need."""
    folder, (grid, stated) = given.request.output, map_grid(given.particles, found.rows)
    # RELION's mask needs a margin around the particle, and a soft edge inside the box.
    mask = min(1.1 * _longest_diameter(found), 0.9 * grid.side) * stated / grid.pixel_size
    options = (
        f"--auto_refine --split_random_halves --sym {found.symmetry} --particle_diameter "
        f"{mask:.0f} --ini_high {max(found.resolution or 0, _FINEST_REFERENCE):.0f} --firstiter_cc "
        "--ctf --norm --scale --flatten_solvent --zero_mask"
    )
    flips_were_found = isinstance(fitted.dataset.transfer, FlippedTransfer)
    if flips_were_found or given.particles.ctf.phase_flipped.all():
        options += " --ctf_phase_flipped"
    if not np.isclose(stated, grid.pixel_size, atol=1e-4):
        # The map has the pixel size that the user gave, and RELION reads the table's.
        options += f" --ref_angpix {stated:.6g}"
    files = {"--i": "posed.star", "--ref": "map.mrc", "--o": "refined"}
    paths = [word for option, name in files.items() for word in (option, str(folder / name))]
    return ["mpirun", "-n", "3", "relion_refine_mpi", *paths, *options.split()]
