"""The content of ``summary.json``."""

import json
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from aspire_ace import __version__
from aspire_ace.choices import FLAGS
from aspire_ace.command.request import Request
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.first_map import MapData
from aspire_ace.io.folder import SUMMARY
from aspire_ace.io.opening.particles import Particles
from aspire_ace.report.summary import junk_classes, mean_contrast, reason_counts

#: Raised only when a key is removed or changes its meaning.
FORMAT = 1


@cache
def versions() -> dict[str, str]:
    found = {"aspire-ace": __version__, "python": platform.python_version()}
    for package in ("aspire", "numpy", "scipy", "mrcfile"):
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def provenance(request: Request, particles: Particles, polarity: float) -> dict[str, Any]:
    """The keys that say what was run, and on what."""
    return {
        "format": FORMAT,
        "versions": versions(),
        "command": request.words(),
        "options": request.options(),
        "input": {
            "files": [str(file.absolute()) for file in particles.table.files],
            "stack_roots": [str(root) for root in particles.stack_roots],
            "stacks": len(particles.stack_files),
            "box": particles.dataset.box,
            "pixel_size": particles.dataset.pixel_size,
            "protein": "white" if polarity > 0 else "dark",
        },
    }


def map_figures(found: MapData) -> dict[str, object]:
    """The value of the key ``map``."""
    return {
        "particles": len(found.rows),
        "resolution": _length(found.resolution),
        "trusted": found.trusted,
        "doubts": list(found.doubts),
        "symmetry": found.symmetry,
        "symmetry_found": found.symmetry_found,
        "coverage": float(found.coverage),
    }


def findings(estimate: Contrasts, kept: int) -> dict[str, Any]:
    """The keys that say what a run found. Lengths are in Å."""
    model = estimate.diagnostics
    flags = {flag: int(np.count_nonzero(estimate.flags == flag)) for flag in FLAGS}
    return {
        "counts": {"particles": len(estimate.flags), **flags, "kept": kept},
        "reasons": reason_counts(estimate),
        "method": estimate.method,
        "mean_contrast": mean_contrast(estimate),
        "variance": float(estimate.variance),
        "band": {"resolution": _length(model.resolution), "high_pass": _length(model.high_pass)},
        "diameter": _length(model.diameter),
        "offset_spread": _length(model.offset_spread),
        "fitted_on": int(model.fitted_on),
        "class_sizes": [round(size) for size in model.class_sizes.tolist()],
        "junk_classes": junk_classes(estimate),
        "warnings": list(estimate.warnings),
    }


def write(staging: Path, summary: dict[str, Any]) -> None:
    (staging / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")


def _length(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None
