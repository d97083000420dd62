"""Reading a cryoSPARC result group: a ``.csg`` file, which says where each of its results is."""

from __future__ import annotations

from pathlib import Path

import yaml

from aspire_ace.errors import InputError
from aspire_ace.io import limits
from aspire_ace.io.kinds import broken_link
from aspire_ace.io.text import read_lines


def read_result_group(path: Path) -> dict[Path, set[str]]:
    """The ``.cs`` files of a group, the job's own first, each with the prefixes it supplies."""
    limits.require_within(
        limits.MAX_CS_HEADER, path.stat().st_size, "bytes a .csg file", path, "Is it one?"
    )
    try:
        # This loader makes nothing but strings, lists and dictionaries.
        document = yaml.load(b"\n".join(read_lines(path)), yaml.BaseLoader)
        kind = document["group"].get("type", "particle")
        names = {
            prefix: result["metafile"].removeprefix(">")
            for prefix, result in document["results"].items()
        }
    except (yaml.YAMLError, RecursionError, LookupError, TypeError, AttributeError):
        kind, names = None, {}
    if not names or not isinstance(kind, str):
        raise InputError(
            f"{path} is not a cryoSPARC result group, or is damaged: it must name a metafile for "
            "each of its results. Export the particles again, or give their .cs file."
        )
    if kind != "particle":
        raise InputError(f"{path} is a group of type {kind}. Give the job's group of particles.")
    files: dict[Path, set[str]] = {}
    for prefix, name in sorted(names.items(), key=lambda item: "passthrough" in item[1]):
        files.setdefault(_find(path, name), set()).add(prefix)
    return files


def _find(group: Path, name: str) -> Path:
    candidates = [group.parent / name, group.resolve().parent / name]
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    fault = broken_link(candidates[0]) or "Copy the .cs files of the group along with it."
    raise InputError(f"{group} names {name}, which was not found beside it. {fault}")
