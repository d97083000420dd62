"""cryoSPARC's result groups: ``.csg`` files, which name the ``.cs`` file of each result.

An export comes with one, and Import Result Group takes one.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import yaml

from aspire_ace.errors import InputError
from aspire_ace.io import limits
from aspire_ace.io.tables.metadata import Metadata
from aspire_ace.io.tables.text import read_lines
from aspire_ace.io.wrong_files import broken_link

#: A version of cryoSPARC that writes this layout, for an input that came with no ``.csg`` file.
LAYOUT_VERSION = "v4.4.1"
# The result types of the prefixes that are numbered, as for each class.
_NUMBERED = {r"alignments_class_\d+": "alignments3D", r"components_mode_\d+": "components"}
_DAMAGE = (yaml.YAMLError, RecursionError, LookupError, TypeError, AttributeError)


def read_result_group(path: Path) -> dict[Path, set[str]]:
    """The ``.cs`` files of a group, the job's own first, each with the prefixes it supplies."""
    try:
        document = _load(path)
        kind = document["group"].get("type", "particle")
        names = {
            prefix: result["metafile"].removeprefix(">")
            for prefix, result in document["results"].items()
        }
    except _DAMAGE:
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


def write_result_group(particles: Path, table: Metadata, count: int) -> None:
    """Describe a ``.cs`` file with ``count`` rows like the table's, in a ``.csg`` file beside it.

    The version and the types of results are those of the first of the table's files that is, or
    lies beside, a ``.csg`` file.
    """
    version, types = _version_and_types(table.files)
    # cryoSPARC knows no type of result for our own fields.
    prefixes = {field.partition("/")[0] for field in table.columns if "/" in field} - {"ace"}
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
    particles.with_suffix(".csg").write_text(yaml.safe_dump(group), encoding="ascii")


def _load(path: Path) -> Any:
    size = path.stat().st_size
    limits.require_within(limits.MAX_CS_HEADER, size, "bytes a .csg file", path, "Is it one?")
    # This loader makes nothing but strings, lists and dictionaries.
    return yaml.load(b"\n".join(read_lines(path)), yaml.BaseLoader)


def _find(group: Path, name: str) -> Path:
    candidates = [group.parent / name, group.resolve().parent / name]
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    fault = broken_link(candidates[0]) or "Copy the .cs files of the group along with it."
    raise InputError(f"{group} names {name}, which was not found beside it. {fault}")


def _version_and_types(sources: Iterable[Path]) -> tuple[str, dict[str, str]]:
    """The version, and each prefix's type. A file that is missing or damaged is passed over."""
    for source in sources:
        with suppress(OSError, InputError, *_DAMAGE):
            group = _load(source.with_suffix(".csg"))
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
