"""The tables of several particle files as one, in which every name still means one thing."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import cast

import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.opening.optics import AMPLITUDE_LABELS, PIXEL_LABELS
from aspire_ace.io.relion.particle_table import RelionMetadata
from aspire_ace.io.relion.star import Table, heading, unquote
from aspire_ace.io.stacks.paths import spellings
from aspire_ace.io.tables.columns import as_text
from aspire_ace.io.tables.metadata import Metadata

_GROUP = "_rlnOpticsGroup"
# What a file means by lacking a column.
_DEFAULTS = {
    **dict.fromkeys(("_rlndefocusangle", "_rlnphaseshift", "_rlnctfbfactor"), b"0"),
    **dict.fromkeys(("_rlnoriginx", "_rlnoriginy", "_rlnoriginxangst", "_rlnoriginyangst"), b"0"),
    **dict.fromkeys(("_rlnctfdataarectfpremultiplied", "_rlnctfdataarephaseflipped"), b"0"),
    **dict.fromkeys(("_rlnbeamtiltx", "_rlnbeamtilty", "_rlnmagmat01", "_rlnmagmat10"), b"0"),
    **dict.fromkeys(("_rlnctfscalefactor", "_rlnmagmat00", "_rlnmagmat11"), b"1"),
}
_CS_DEFAULTS = {"ctf/phase_shift_rad": 0, "ctf/bfactor": 0, "ctf/scale": 1}
# Without one of these the CTF of the other files would change, and they have no default.
_NEEDED = (
    "_rlnDefocusU",
    "_rlnVoltage",
    "_rlnSphericalAberration",
    "_rlnAmplitudeContrast",
    *PIXEL_LABELS,
    *AMPLITUDE_LABELS,
)
_CS_NEEDED = (
    *("uid", "blob/path", "blob/idx", "blob/psize_A", "ctf/df1_A", "ctf/df2_A"),
    *("ctf/df_angle_rad", "ctf/accel_kv", "ctf/cs_mm", "ctf/amp_contrast"),
)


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
    is_star = isinstance(first, RelionMetadata)
    table, lost = _join_star(cast(list[RelionMetadata], apart)) if is_star else _join_cs(apart)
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


def _join_cs(files: Sequence[Metadata]) -> tuple[Metadata, list[str]]:
    """One table, and the fields that were left out because some file lacks them."""

    def field(file: Metadata, name: str) -> np.ndarray | None:
        column = file.columns.get(name)
        if name in _CS_DEFAULTS and (column is None or (name == "ctf/scale" and not column.any())):
            return np.full(len(file), _CS_DEFAULTS[name], "f4")
        return column

    names = dict.fromkeys(name for file in files for name in file.columns)
    fields, lost = _stacked({name: [field(file, name) for file in files] for name in names})
    for name in filter(_CS_NEEDED.__contains__, lost):
        forms = [_form(file.columns.get(name)) for file in files]
        usual = next(filter(None, forms))
        other = next(file for file, form in zip(files, forms, strict=True) if form != usual)
        raise InputError(
            f"{other.path} has no {name} like that of the other particle files. Export them "
            "alike, or run on each alone."
        )
    return files[0].with_columns(fields), lost


def _join_star(files: Sequence[RelionMetadata]) -> tuple[Metadata, list[str]]:
    """One table, and the labels that were left out because some file lacks them.

    Optics groups stay apart and keep their names. Only those that agree in all but their number
    become one, since each file of a collection repeats its group.
    """
    for other in files:
        if bool(len(other.optics)) != bool(len(files[0].optics)):
            raise InputError(
                f"Of {files[0].path} and {other.path}, only one has an optics table. Convert the "
                "other with relion_convert_star."
            )
    rows, lost = _stacked_star([(file, file.rows) for file in files])
    table = files[0].with_columns(rows.columns)
    # The particles come last, so that rows can be added. Other blocks describe one file only.
    table.parts, table.optics_row = [b"\ndata_\n\n", None], np.zeros(len(rows), int)
    if not len(table.optics):
        return table, lost
    optics, lost_optics = _stacked_star([(file, file.optics) for file in files])
    values = [unquote(cells).tolist() for cells in optics.without([_GROUP]).columns.values()]
    keys = [tuple(_value(column[row]) for column in values) for row in range(len(optics))]
    firsts: dict[tuple, int] = {}
    kept, group = np.unique([firsts.setdefault(k, row) for row, k in enumerate(keys)], False, True)
    starts = np.cumsum([0, *(len(file.optics) for file in files)])
    stacked = [start + file.optics_row for start, file in zip(starts, files, strict=False)]
    table.optics_row = group[np.concatenate(stacked)]
    numbers = as_text(np.arange(1, len(kept) + 1))
    table.optics = optics.take(kept).updated({_GROUP: numbers})
    table.columns = rows.updated({_GROUP: numbers[table.optics_row]}).columns
    table.parts = [heading("optics"), table.optics, heading("particles"), None]
    return table, [label for label in lost + lost_optics if label.lower() != _GROUP.lower()]


def _stacked_star(tables: Sequence[tuple[RelionMetadata, Table]]) -> tuple[Table, list[str]]:
    """:param tables: Each file, with either of its tables."""
    labels: dict[str, str] = {}
    for label in (label for _, table in tables for label in table.columns):
        labels.setdefault(label.lower(), label)
    parts = {label: [_cells(*each, label) for each in tables] for label in labels.values()}
    columns, lost = _stacked(parts)
    return Table("", columns), lost


def _cells(file: RelionMetadata, table: Table, label: str) -> np.ndarray | None:
    """A column of one of a file's tables. If it lacks that, what stands for it, if anything can."""
    key = label.lower()
    if (own := table.get(label)) is not None:
        return own
    if key == "_rlndefocusv":
        return table.get("_rlnDefocusU")
    # An origin may be given in the other unit, and any value in the other table.
    stem = key.removesuffix("angst")
    elsewhere = (t.spelling(stem + u) for t in (file.rows, file.optics) for u in ("", "angst"))
    if key in map(str.lower, _NEEDED) or (key in _DEFAULTS and any(elsewhere)):
        raise InputError(
            f"{file.path} has no {label[1:]} where another particle file has it. Give them the "
            "same columns, or run on each alone."
        )
    return np.full(len(table), _DEFAULTS[key]) if key in _DEFAULTS else None


def _stacked(parts: Mapping[str, list]) -> tuple[dict[str, np.ndarray], list[str]]:
    """The columns of which every file has a part of one form, and the names of the others."""
    # NumPy would join numbers with text, and signed with unsigned uids as floats.
    lost = [name for name, each in parts.items() if len(set(map(_form, each))) > 1]
    return {name: np.concatenate(each) for name, each in parts.items() if name not in lost}, lost


def _form(column: np.ndarray | None) -> tuple[str, tuple[int, ...]] | None:
    return None if column is None else (column.dtype.kind, column.shape[1:])


def _value(cell: bytes) -> float | bytes:
    """300 and 300.000000 are the same voltage."""
    try:
        number = float(cell)
    except ValueError:
        return cell
    return number if np.isfinite(number) else cell
