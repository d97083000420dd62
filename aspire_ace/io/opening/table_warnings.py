"""Warnings about a particle table that can be read, but may not say what was meant."""

from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from aspire_ace.core.ctf import Ctf
from aspire_ace.io.opening.optics import UNKNOWN_ALLOWED, MissingCtf
from aspire_ace.io.relion.particle_table import OPTICS_LABELS, RelionMetadata
from aspire_ace.io.tables.metadata import Metadata

# Without one of these the CTF has a default, so a misspelt label would go unnoticed.
_OPTIONAL_LABELS = (
    "_rlnDefocusV",
    "_rlnPhaseShift",
    "_rlnCtfBfactor",
    "_rlnCtfScalefactor",
    "_rlnCtfDataAreCtfPremultiplied",
)
# Without a phase plate nobody images this near focus, and nearly every defocus in nm is below it.
_LEAST_USUAL_DEFOCUS = 5000
_CTF_LABELS = ("_rlnDefocusU", "_rlnDefocusAngle", *_OPTIONAL_LABELS, *OPTICS_LABELS)
# A scale that varies by less than this share of its mean changes no contrast noticeably.
_STEADY_SCALE = 0.01


def table_warnings(table: Metadata, ctf: Ctf) -> Iterator[str]:
    """Each warning, with its remedy."""
    yield from _unknown_values(table)
    if isinstance(ctf, MissingCtf):
        return
    yield from _misspelt_labels(table, ctf)
    if np.quantile(np.abs(ctf.defocus), 0.95) < _LEAST_USUAL_DEFOCUS and not ctf.phase_shift.any():
        yield (
            f"{table.name_of('_rlnDefocusU')} is about {np.median(ctf.defocus):,.0f}, which was "
            "read as Å but looks like nm. If it is, multiply the defocus columns by 10."
        )
    # RELION's refinement takes some values from one table, and its reconstruction the other.
    for label in dict.fromkeys(_CTF_LABELS):
        if isinstance(table, RelionMetadata) and (differs := table.rows_unlike_optics(label)).any():
            yield (
                f"{label[1:]} is in both the optics and the particle table, and differs in "
                f"{differs.sum():,} rows, first row {differs.argmax() + 1:,}. The "
                f"{'optics' if label in OPTICS_LABELS else 'particle'} table's value was used, as "
                "in RELION's refinement. Remove the column that is wrong."
            )
    if ctf.scale.std() > _STEADY_SCALE * ctf.scale.mean():
        yield (
            f"{table.name_of('_rlnCtfScalefactor')} varies from {ctf.scale.min():.2g} to "
            f"{ctf.scale.max():.2g}, as after CTF refinement. Contrasts, and limits on them, are "
            "relative to that column: a faint particle with a small scale reads about 1. For each "
            "particle's whole contrast, remove the column and run again."
        )


def _unknown_values(table: Metadata) -> Iterator[str]:
    unknown, names = np.zeros(len(table), bool), []
    for label in UNKNOWN_ALLOWED:
        values = table.numbers(label)
        if values is not None and np.isnan(values).any():
            unknown |= np.isnan(values)
            names.append(table.name_of(label))
    if names:
        yield (
            f"{unknown.sum():,} of {len(table):,} rows, first row {unknown.argmax() + 1:,}, have "
            f"no value for {', '.join(dict.fromkeys(names))}. They were read as if the file lacked "
            "that column. Fill them in if they are known."
        )


def _misspelt_labels(table: Metadata, ctf: Ctf) -> Iterator[str]:
    labels = [*table.columns, *table.optics.columns] if isinstance(table, RelionMetadata) else []
    spelt = {label.lower(): label for label in labels if label.lower() != "_rlndefocusu"}
    for label in _OPTIONAL_LABELS:
        similar = get_close_matches(label.lower(), list(spelt), 1, cutoff=0.9)
        if similar and label.lower() not in spelt:
            yield (
                f"The column {spelt[similar[0]][1:]} was not used, and there is no {label[1:]}. If "
                "that was meant, correct the label."
            )
        elif label == "_rlnDefocusV" and ctf.defocus_angle.any() and table.numbers(label) is None:
            yield (
                f"The file has an angle of astigmatism but no {table.name_of(label)}, so no "
                "astigmatism was assumed. Add that column, or correct its label."
            )
