"""Pixel sizes, CTFs and shifts from a particle table, checked for units and sense."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.ctf import Ctf
from aspire_ace.errors import InputError
from aspire_ace.io.cryosparc.particle_table import HOW_TO_ADD_FIELDS, CryosparcMetadata
from aspire_ace.io.opening.scale import original_scale
from aspire_ace.io.relion.particle_table import OPTICS_LABELS, RelionMetadata
from aspire_ace.io.tables.metadata import Columns

#: The columns in which a row may lack its value, as where unlike tables were joined.
UNKNOWN_ALLOWED = (
    *(f"_rln{name}{axis}" for name in ("Coordinate", "Origin") for axis in "XY"),
    "_rlnOriginXAngst",
    "_rlnOriginYAngst",
    "_rlnPhaseShift",
    "_rlnCtfBfactor",
    "_rlnCtfScalefactor",
    "_rlnCtfDataAreCtfPremultiplied",
    "_rlnCtfDataArePhaseFlipped",
    "_rlnCtfDataAreCtfCorrected",
)
#: What ASPIRE's releases call a source's amplitudes. A ``Simulation`` always has them.
AMPLITUDE_LABELS = ("_aspireAmplitude", "_rlnAmplitude")
#: The usual value for vitreous ice, for the old files that give none.
DEFAULT_AMPLITUDE_CONTRAST = 0.1

_PIXEL_SIZES = (0.01, 1000)
# The widest range that makes sense, and the unit.
_RANGES = {
    "_rlnDefocusU": (-1e6, 1e6, " Å"),
    "_rlnDefocusV": (-1e6, 1e6, " Å"),
    "_rlnDefocusAngle": (-3600, 3600, " degrees"),
    "_rlnPhaseShift": (-3600, 3600, " degrees"),
    "_rlnVoltage": (10, 3000, " kV"),
    "_rlnSphericalAberration": (-50, 50, " mm"),
    "_rlnAmplitudeContrast": (0, 1, ""),
    "_rlnCtfBfactor": (-1000, 1e5, " Å²"),
    "_rlnCtfScalefactor": (1e-6, 1e6, ""),
    "_rlnCtfDataAreCtfPremultiplied": (0, 1, ""),
    "_rlnCtfDataArePhaseFlipped": (0, 1, ""),
    "_rlnCtfDataAreCtfCorrected": (0, 1, ""),
}
#: Every column from which a CTF is read.
CTF_LABELS = tuple(_RANGES)
#: Every column from which a pixel size is read.
PIXEL_LABELS = ("_rlnImagePixelSize", "_rlnDetectorPixelSize", "_rlnMagnification", "_rlnPixelSize")
# A defocus below this many Å was meant in µm.
_SMALLEST_DEFOCUS = 10


class _NoCtfError(InputError):
    """The table gives no CTF, as opposed to a wrong one."""


@dataclass(frozen=True)
class MissingCtf(Ctf):
    """Stands in where a table gives no CTF. Only its pixel size means anything.

    :param reason: The message of the ``InputError`` that evaluating it raises.
    """

    reason: str

    def take(self, rows: np.ndarray) -> MissingCtf:
        columns = {name: v[rows] for name, v in vars(self).items() if name != "reason"}
        return replace(self, **columns)

    def microscope(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        raise InputError(self.reason)


def read_ctf(
    table: Columns,
    pixel_size: float | None,
    phase_flipped: bool,
    warnings: list[str],
    required: bool = True,
) -> Ctf:
    """Each particle's CTF. What had to be assumed is added to ``warnings``.

    :param pixel_size: Å, in place of the table's.
    :param required: If not, a table without a CTF gives a :class:`MissingCtf`.
    """
    assumed: list[str] = []
    try:
        ctf = _stated_ctf(table, pixel_size, phase_flipped, assumed)
    except _NoCtfError as error:
        if required:
            raise InputError(str(error)) from None
        blank = Ctf.of(
            pixel_size=_pixel_sizes(table, pixel_size),
            defocus_u=np.broadcast_to(0.0, len(table)),
            voltage=0,
            spherical_aberration=0,
            amplitude_contrast=0,
        )
        return MissingCtf(**vars(blank), reason=str(error))
    warnings += assumed
    return ctf


def _stated_ctf(
    table: Columns, pixel_size: float | None, phase_flipped: bool, warnings: list[str]
) -> Ctf:
    u, v, angle = _defocus(table)
    if np.any(angle * (u != v)) and _in_radians(table, angle):
        angle = np.degrees(angle)
        warnings.append(
            "The file was saved from an ASPIRE Simulation, so rlnDefocusAngle was read as radians. "
            "If it is in degrees, remove the amplitude column."
        )
    amplitude_contrast = _checked(table, "_rlnAmplitudeContrast")
    if amplitude_contrast is None:
        amplitude_contrast = np.array(DEFAULT_AMPLITUDE_CONTRAST)
        warnings.append(
            f"The file has no {table.name_of('_rlnAmplitudeContrast')}, so "
            f"{DEFAULT_AMPLITUDE_CONTRAST} was assumed. Add it if the CTF was fitted with another."
        )
    if np.median(u + v) < 0:
        warnings.append(
            "Most defocus values are negative, which means overfocus. If the images were taken "
            "under focus, change the sign."
        )
    return Ctf.of(
        pixel_size=_compact(_pixel_sizes(table, pixel_size)),
        defocus_u=u,
        defocus_v=v,
        defocus_angle=np.radians(angle),
        voltage=_compact(_required(table, "_rlnVoltage")),
        spherical_aberration=_compact(_required(table, "_rlnSphericalAberration")),
        amplitude_contrast=_compact(amplitude_contrast),
        phase_shift=np.radians(_optional(table, "_rlnPhaseShift", 0)),
        b_factor=_optional(table, "_rlnCtfBfactor", 0),
        scale=_compact(original_scale(table, _optional(table, "_rlnCtfScalefactor", 1))),
        premultiplied=_optional(table, "_rlnCtfDataAreCtfPremultiplied", 0),
        phase_flipped=phase_flipped or _optional(table, "_rlnCtfDataArePhaseFlipped", 0),
    )


def read_shifts(table: Columns, ctf: Ctf, box: int | np.ndarray) -> np.ndarray | None:
    """``(n, 2)`` as (x, y) in pixels of the stacks, or None where the table has no origins.

    An origin that is not known is 0.

    :param box: Of the stacks; one for all, or ``(n,)``.
    """
    angstroms = read_pair(table, "_rlnOriginXAngst", "_rlnOriginYAngst")
    pixels = None
    if angstroms is None or np.isnan(angstroms).any():
        pixels = read_pair(table, "_rlnOriginX", "_rlnOriginY")
    stated_box = table.finite("_rlnImageSize")
    zoom = box / stated_box if stated_box is not None and (stated_box > 0).all() else 1.0
    if pixels is not None:
        pixels = np.nan_to_num(pixels) * np.reshape(zoom, (-1, 1))
    if angstroms is None:
        return pixels
    # Origins became Å by the file's own pixel size, even where the user corrects that.
    stated = usable_pixel_sizes(table)
    if stated is None:
        shifts = angstroms / ctf.pixel_size[:, None]
    else:
        shifts = angstroms / stated[:, None] * np.reshape(zoom, (-1, 1))
    return np.where(np.isnan(shifts), 0 if pixels is None else pixels, shifts)


def read_pair(table: Columns, x_label: str, y_label: str) -> np.ndarray | None:
    """Two columns as ``(n, 2)``, or None where the table has neither. NaN is not known."""
    x, y = table.numbers(x_label), table.numbers(y_label)
    if x is None and y is None:
        return None
    if x is None or y is None:
        raise InputError(
            f"{table.path} has only one of {table.name_of(x_label)} and {table.name_of(y_label)}. "
            "Add the other, or remove it."
        )
    for label, values in ((x_label, x), (y_label, y)):
        table.require(~np.isinf(values), label, values, "Correct or remove that particle.")
    return np.stack([x, y], axis=1)


def _defocus(table: Columns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if _optional(table, "_rlnCtfDataAreCtfCorrected", 0).any():
        raise _NoCtfError(
            f"{table.path} says that its images are CTF-corrected. Give the raw particles."
        )
    # Our tables of restored images have no such flag, which re-extraction would pass on.
    if table.numbers("_rlnDefocusU") is None and table.numbers("_aceContrast") is not None:
        raise _NoCtfError(
            f"{table.path} lists restored images, which are CTF-corrected. Give the raw "
            "particles: aspire-ace select --like writes them."
        )
    u, v = _required(table, "_rlnDefocusU"), _checked(table, "_rlnDefocusV")
    v = u if v is None else v
    # With a phase plate, a defocus near 0 can be meant.
    phase_plate = _optional(table, "_rlnPhaseShift", 0) != 0
    in_focus = phase_plate & (max(abs(u).max(), abs(v).max()) >= _SMALLEST_DEFOCUS)
    for label, values in (("_rlnDefocusU", u), ("_rlnDefocusV", v)):
        in_angstrom = (values == 0) | (abs(values) >= _SMALLEST_DEFOCUS) | in_focus
        remedy = "That looks like µm: multiply by 10,000 to give Å."
        table.require(in_angstrom, label, values, remedy)
    if not (u.any() or v.any() or phase_plate.any()):
        raise _NoCtfError(
            f"{table.path} has a defocus of 0 for every particle. Estimate the CTFs, and extract "
            "the particles again."
        )
    if np.array_equal(u, v):
        return u, v, _optional(table, "_rlnDefocusAngle", 0)
    return u, v, _required(table, "_rlnDefocusAngle")


def _in_radians(table: Columns, angle: np.ndarray) -> bool:
    """ASPIRE saves the angles of its simulated CTFs without converting them to degrees."""
    simulated = any(table.numbers(label) is not None for label in AMPLITUDE_LABELS)
    return simulated and bool(np.abs(angle).max() <= 2 * np.pi + 1e-5)


def _pixel_sizes(table: Columns, given: float | None) -> np.ndarray:
    low, high = _PIXEL_SIZES
    if given is not None:
        if not low <= given <= high:
            raise InputError(f"The pixel size must be from {low} to {high} Å, not {given}.")
        return np.array(given)
    remedy = "Give the size in Å with --pixel-size (pixel_size= in Python)."
    sizes = stated_pixel_sizes(table)
    if sizes is None:
        raise InputError(
            f"{table.path} has no pixel size ({table.name_of('_rlnImagePixelSize')}). "
            + (_optics_fault(table) or remedy)
        )
    table.require((sizes >= low) & (sizes <= high), "_rlnImagePixelSize", sizes, remedy)
    return sizes


def stated_pixel_sizes(table: Columns) -> np.ndarray | None:
    """``(n,)`` in Å and unchecked, or None where the table gives none."""
    # Micrograph pixel sizes are no substitute: they ignore the binning of the particles.
    sizes = table.numbers("_rlnImagePixelSize")
    if sizes is not None:
        return sizes
    microns = table.numbers("_rlnDetectorPixelSize")
    magnification = table.numbers("_rlnMagnification")
    if microns is None or magnification is None:
        return table.numbers("_rlnPixelSize")
    with np.errstate(all="ignore"):
        return 1e4 * microns / magnification


def usable_pixel_sizes(table: Columns) -> np.ndarray | None:
    """The stated ones, by which other programs turn Å into pixels. None unless all make sense."""
    sizes = stated_pixel_sizes(table)
    return sizes if sizes is not None and (np.isfinite(sizes) & (sizes > 0)).all() else None


def _optics_fault(table: Columns) -> str | None:
    return table.optics_fault() if isinstance(table, RelionMetadata) else None


def _checked(table: Columns, label: str, default: float = np.nan) -> np.ndarray | None:
    values = table.numbers(label)
    if values is not None:
        if label in UNKNOWN_ALLOWED:
            values = np.where(np.isnan(values), default, values)
        table.require(np.isfinite(values), label, values, "Correct or remove that particle.")
        low, high, unit = _RANGES[label]
        remedy = f"It must be from {low:g} to {high:g}{unit}: correct the value or its unit."
        table.require((values >= low) & (values <= high), label, values, remedy)
    return values


def _required(table: Columns, label: str) -> np.ndarray:
    values = _checked(table, label)
    if values is None:
        remedy = "Give particles that were extracted after CTF estimation, or add the column."
        if isinstance(table, CryosparcMetadata):
            remedy = HOW_TO_ADD_FIELDS
        elif label in OPTICS_LABELS:
            remedy = _optics_fault(table) or remedy
        raise _NoCtfError(
            f"{table.path} has no {table.name_of(label)}, which the CTF needs. {remedy}"
        )
    return values


def _optional(table: Columns, label: str, default: float) -> np.ndarray:
    values = _checked(table, label, default)
    return np.array(float(default)) if values is None else _compact(values)


def _compact(values: np.ndarray) -> np.ndarray:
    """A scalar in place of a constant column."""
    return np.array(values.flat[0]) if (values == values.flat[0]).all() else values
