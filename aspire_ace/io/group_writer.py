"""Writing the ``.csg`` file by which cryoSPARC's Import Result Group takes a ``.cs`` file."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from aspire_ace.io import limits

#: A version of cryoSPARC that writes this layout, for an input that came with no ``.csg`` file.
LAYOUT_VERSION = "v4.4.1"
# A numbered prefix is of the type that it is one of.
_NUMBERED = {r"alignments_class_\d+": "alignments3D", r"components_mode_\d+": "components"}
_LARGEST_GROUP_FILE = 1_000_000


def write_group(particles: Path, sources: Iterable[Path]) -> Path:
    """Describe a ``.cs`` file that we wrote in a ``.csg`` file beside it, and return that path.

    :param sources: The files that the particles came from. The version and the types of results
        are those of the first that is, or lies beside, a ``.csg`` file.
    """
    count, fields = _header(particles)
    version, types = _inherited(sources)
    # cryoSPARC knows no type of result for our own fields.
    prefixes = {field.partition("/")[0] for field in fields if "/" in field} - {"ace"}
    group = {
        "created": datetime.now(timezone.utc),
        "group": {
            "description": "Particles written by aspire-ace",
            "name": "particles",
            "title": particles.stem,
            "type": "particle",
        },
        "results": {
            prefix: {
                "metafile": f">{particles.name}",
                "num_items": count,
                "type": types.get(prefix) or _type_of(prefix),
            }
            for prefix in prefixes
        },
        "version": version,
    }
    path = particles.with_suffix(".csg")
    path.write_text(yaml.safe_dump(group), encoding="ascii")
    return path


def _header(particles: Path) -> tuple[int, tuple[str, ...]]:
    """The number of rows and the names of the fields."""
    npy: Any = np.lib.format
    with particles.open("rb") as file:
        short = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if short else npy.read_array_header_2_0
        (count,), _, dtype = read_header(file, max_header_size=2 * limits.MAX_CS_HEADER)
    return count, dtype.names


def _inherited(sources: Iterable[Path]) -> tuple[str, dict[str, str]]:
    """The version, and each prefix's type. A file that is missing or damaged is passed over."""
    for source in sources:
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, yaml.YAMLError):
            path = source.with_suffix(".csg")
            if path.is_file() and path.stat().st_size <= _LARGEST_GROUP_FILE:
                # This loader leaves every value as text.
                group = yaml.load(path.read_bytes(), yaml.BaseLoader)
                types = {prefix: entry.get("type") for prefix, entry in group["results"].items()}
                version = group.get("version")
                return (
                    version if isinstance(version, str) else LAYOUT_VERSION,
                    {prefix: kind for prefix, kind in types.items() if isinstance(kind, str)},
                )
    return LAYOUT_VERSION, {}


def _type_of(prefix: str) -> str:
    kinds = (kind for pattern, kind in _NUMBERED.items() if re.fullmatch(pattern, prefix))
    return f"particle.{next(kinds, prefix)}"
