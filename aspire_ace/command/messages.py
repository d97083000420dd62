"""What a run tells the user of its assumptions, and of the next job."""

import shlex

import numpy as np

from aspire_ace.command.request import Request
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.io.opening.particles import Particles
from aspire_ace.io.tables.metadata import Metadata
from aspire_ace.report.choice import as_word, like_command
from aspire_ace.report.summary import counted


def input_line(request: Request, particles: Particles) -> str:
    """What was read, and whether it is taken as flipped. A fit may find flips later."""
    dataset, ctf, more = particles.dataset, particles.ctf, len(request.more_particles)
    counts: dict[str, int] = {
        "premultiplied by the CTF": int(ctf.premultiplied.sum()),
        "phase-flipped": int((ctf.phase_flipped & ~ctf.premultiplied).sum()),
    }
    counts["not phase-flipped"] = len(ctf) - sum(counts.values())
    states = {state: count for state, count in counts.items() if count}
    taken = " and ".join(
        f"{count:,} taken as {state}" if len(states) > 1 else f"taken as {state}"
        for state, count in states.items()
    )
    name = f"{request.particles} and {more:,} more" if more else request.particles
    size = f"{dataset.box} px at {dataset.pixel_size:.4g} Å"
    return f"{name}: {len(dataset):,} particles of {size}, {taken}"


def polarity(sign: float, *, denoise: bool) -> str:
    """:param sign: +1 where protein is white."""
    if sign > 0:
        return "Protein is white, judging by the mean image"
    shown = "The report and the restored images show" if denoise else "The report shows"
    return f"Protein is dark, judging by the mean image. {shown} it white"


def next_steps(request: Request, table: Metadata, estimate: Contrasts, kept: int) -> list[str]:
    """Where the results are, what to do with them, and what could go wrong in the next job."""
    report, found = request.output / "report.html", estimate.diagnostics
    if not found.has_signal or not np.any(estimate.flags == "ok"):
        return [f"Next, look at the picks in {report} to see what is wrong."]
    lines = [
        f"Next, check the {'classes' if len(found.classes) else 'picks'} in {report}. For your "
        f"next job, {request.output / f'kept{table.suffix}'} has {counted(kept, 'particle')}."
    ]
    if len(found.classes) and kept:
        folders = (as_word(request.output), as_word(request.output / "map"))
        command = shlex.join(["aspire-ace", "map", folders[0], "-o", folders[1]])
        lines.append(f"For a first map, run: {command}")
    if table.suffix == ".star" and _names_mrc_stacks(table):
        lines.append(
            "Your stacks are named .mrc, but RELION reads a stack only if it is named .mrcs. To go "
            "on in RELION, link them under such names, and change the paths in kept.star."
        )
    if request.denoise:
        lines += [
            "Refinement needs the raw images. If you choose among the restored ones, this command "
            "writes the same picks raw:",
            f"  {like_command(request.output, table.suffix)}",
        ]
    return lines


def _names_mrc_stacks(table: Metadata) -> bool:
    written = table.locations()
    stacks = np.unique(written.stack[written.index >= 0])
    return any(written.stacks[stack].endswith(b".mrc") for stack in stacks)
