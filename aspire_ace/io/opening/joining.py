"""The tables of several particle files as one, in which every name still means one thing."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.stacks.paths import spellings
from aspire_ace.io.tables.metadata import Metadata


def join_tables(tables: Sequence[Metadata]) -> tuple[Metadata, list[str]]:
    """The rows of all, in order, and warnings. The tables' stacks have been found."""
    first, warnings = tables[0], []
    for other in tables:
        if other.suffix != first.suffix:
            raise InputError(
                f"{other.path} is a {other.suffix} file, and {first.path} is a {first.suffix} "
                "file. Give files of one format."
            )
    apart = _named_apart(tables)
    if renamed := [new.path for new, old in zip(apart, tables, strict=True) if new is not old]:
        warnings.append(
            f"Files of different projects use the same paths, as {renamed[0]} does. In the results "
            "such paths are absolute, so that each leads to its own images."
        )
    table, lost = first.joined(apart)
    table.files = list(dict.fromkeys(file for each in apart for file in each.files))
    table.found = {name: path for each in apart for name, path in each.found.items()}
    table.roots = set().union(*(each.roots for each in apart))
    if lost:
        names = ", ".join(map(table.name_of, lost))
        warnings.append(f"Only some of the files have {names}, which the results therefore lack.")
    return table, warnings


def _named_apart(tables: Sequence[Metadata]) -> Sequence[Metadata]:
    """The tables, with absolute paths where a reader of the results could be misled."""
    roots = sorted(set().union(*(table.roots for table in tables)))
    if len(roots) < 2:
        return tables
    result = []
    micrographs: dict[bytes, Path] = {}
    for table in tables:
        stacks = {name: path for name, path in table.found.items() if _misleads(name, path, roots)}
        own, shared = table.micrograph_names(), {}
        root = min(table.roots, default=Path())
        for name in np.unique(own).tolist() if own is not None else ():
            if micrographs.setdefault(name, root) != root:
                shared[name] = os.fsencode(root / os.fsdecode(name))
        if stacks or shared:
            absolute = {name: os.fsencode(path) for name, path in stacks.items()}
            found = {absolute.get(name, name): path for name, path in table.found.items()}
            table = table.renamed(absolute, shared)
            table.found = found
        result.append(table)
    return result


def _misleads(written: bytes, found: Path, roots: Sequence[Path]) -> bool:
    """Whether the first root that has a file of this path has another than the one meant."""
    files = (root / name for name in spellings(written) for root in roots)
    return not next(filter(os.path.isfile, files), found).samefile(found)
