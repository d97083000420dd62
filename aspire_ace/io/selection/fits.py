"""Each fit of ``live`` numbers its classes anew, so a choice of classes must name its fit."""

from pathlib import Path
from typing import Any

from aspire_ace.errors import InputError
from aspire_ace.io.folder import read_summary

#: The key of ``summary.json`` that only ``live`` writes.
LIVE = "live"


def fit_number(summary: dict[str, Any]) -> int | None:
    """From 1, or None for the run of another command."""
    live = summary.get(LIVE)
    return live.get("fit") if isinstance(live, dict) else None


def require_fit(folder: Path, summary: dict[str, Any], named: int | None) -> None:
    """Refuse class numbers that may be those of another fit than the one that was read."""
    # The folder may have changed while its files were read.
    for fit in (fit_number(summary), fit_number(read_summary(folder))):
        if named is None and (fit or 1) > 1:
            raise InputError(
                f"Each fit in {folder} numbers the classes anew. Say which fit your numbers are "
                f"from with --fit, as the report's command does. The report now shows fit {fit}."
            )
        if named is not None and named != fit:
            raise InputError(
                f"The classes were chosen in fit {named}, but {folder} now holds "
                f"{f'fit {fit}' if fit else 'another run'}, whose classes are others. Choose them "
                "again in its report."
            )
