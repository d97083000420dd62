"""An estimate as tables: CSV files, and the columns that a particle file gains."""

import csv
import math
from pathlib import Path

import numpy as np

from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.rows import runs
from aspire_ace.errors import InputError
from aspire_ace.io.cryosparc.csgfile import write_result_group
from aspire_ace.io.folder import WORK_FOLDER
from aspire_ace.io.tables.columns import CHUNK_ROWS, as_strings
from aspire_ace.io.tables.metadata import SHIFT, Metadata

#: RELION selects and sorts only on labels that it knows. No program of 3.1 to 5 uses this one.
SELECTABLE = "_rlnParticleSelectZScore"


def estimate_columns(estimate: Contrasts) -> dict[str, np.ndarray | None]:
    """What a particle file gains, by STAR label. None removes an earlier run's column."""
    # The paper's methods look for no shifts.
    found = estimate.method == "posterior"
    shifts = estimate.shifts * estimate.diagnostics.pixel_size if found else None
    return {**pick_columns(estimate), SHIFT: shifts}


def pick_columns(estimate: Contrasts) -> dict[str, np.ndarray]:
    """What the estimate says of each pick, by STAR label."""
    return {
        "_aceContrast": estimate.contrast,
        "_aceContrastStd": estimate.std,
        "_aceFlag": estimate.flags,
        "_aceClass": estimate.class_numbers,
        # RELION and ASPIRE cannot write an empty cell.
        "_aceReason": np.where(estimate.reasons == "", "none", estimate.reasons),
        "_aceQuality": estimate.quality,
    }


def written_contrast(table: Metadata) -> np.ndarray:
    """``(n,)``, rounded as in the file, so that a limit keeps the same rows in every program."""
    contrast = table.numbers("_aceContrast")
    if contrast is None:
        raise _lacks(table, "_aceContrast")
    return contrast


def flagged_ok(table: Metadata) -> np.ndarray:
    """``(n,)``, the mask of the particles that a file of ours flags ``ok``."""
    flags = table.text("_aceFlag")
    if flags is None:
        raise _lacks(table, "_aceFlag")
    return flags == b"ok"


def _lacks(table: Metadata, label: str) -> InputError:
    return InputError(
        f"{table.path} has no {table.name_of(label)}, so it has been changed since the run. "
        "Run estimate or denoise again."
    )


def selectable_column(table: Metadata, contrast: np.ndarray, asked: bool) -> dict[str, np.ndarray]:
    """The contrast as :data:`SELECTABLE`, if asked for or if it holds an earlier run's."""
    if not asked:
        try:
            column, earlier = table.numbers(SELECTABLE), table.numbers("_aceContrast")
        except InputError:
            return {}  # Not numbers, so not ours.
        if column is None or earlier is None or not np.allclose(column, earlier, atol=1e-5):
            return {}
    return {SELECTABLE: contrast}


def write_particles(path: Path, table: Metadata, keep: np.ndarray | None = None) -> None:
    """Write the rows that the mask ``keep`` selects, and beside a ``.cs`` file its ``.csg``."""
    # A staged file gets the paths of its final folder.
    staging = [folder for folder in path.parents[:2] if folder.name.startswith(WORK_FOLDER)]
    with path.open("wb") as file:
        table.moved_to((staging[0] if staging else path).parent).write(file, keep)
    if table.suffix == ".cs":
        write_result_group(path, table, len(table) if keep is None else int(keep.sum()))


def write_contrast_csv(path: Path, table: Metadata, estimate: Contrasts) -> None:
    """A row a particle. ``lower`` and ``upper`` bound the 90% interval."""
    lower, upper = estimate.interval()
    columns = {
        "image": table.image_names(),
        "contrast": estimate.contrast,
        "std": estimate.std,
        "lower": lower,
        "upper": upper,
        "flag": estimate.flags,
        "class": estimate.class_numbers,
        "reason": estimate.reasons,
        "quality": estimate.quality,
    }
    write_csv(path, columns)


def write_csv(path: Path, columns: dict[str, np.ndarray]) -> None:
    """Write ``(n,)`` columns under their names. NaN is an empty cell."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for rows in runs(max(map(len, columns.values())), CHUNK_ROWS):
            cells = (_cells(column[rows]) for column in columns.values())
            writer.writerows(zip(*cells, strict=True))


def _cells(values: np.ndarray) -> list[str]:
    values = as_strings(values) if values.dtype.kind == "S" else values
    cells = values.tolist()
    if values.dtype.kind == "f":
        return ["" if math.isnan(cell) else f"{cell:.7g}" for cell in cells]
    if values.dtype.kind != "U":
        return [str(cell) for cell in cells]
    # A spreadsheet would run a name that starts like a formula. The apostrophe marks it as text.
    formulas = ("=", "+", "-", "@")
    return [f"'{cell}" if cell.lstrip().startswith(formulas) else cell for cell in cells]
