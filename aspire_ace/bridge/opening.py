"""Opening a particle file with the arguments of ``RelionSource``."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from aspire.source import ImageSource
from aspire.utils.relion_interop import relion_metadata_fields
from aspire.volume import SymmetryGroup
from gemmi.cif import quote
from numpy.typing import DTypeLike

from aspire_ace.bridge import versions
from aspire_ace.bridge.particle_source import ParticleSource
from aspire_ace.errors import InputError
from aspire_ace.io.opening.optics import MissingCtf
from aspire_ace.io.opening.particles import PathLike, read_particles

logger = logging.getLogger(__name__)


def open_particles(
    path: PathLike | None = None,
    data_folder: PathLike | None = None,
    pixel_size: float | None = None,
    B: float = 0,
    n_workers: int = -1,
    max_rows: int | None = None,
    symmetry_group: SymmetryGroup | str | None = None,
    memory: PathLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    filepath: PathLike | None = None,
    datadir: PathLike | None = None,
    passthrough: PathLike | None = None,
    phase_flipped: bool | None = None,
) -> ImageSource:
    """Open a RELION ``.star`` or cryoSPARC ``.cs`` or ``.csg`` file as a lazy ASPIRE source.

    It takes the arguments of ``RelionSource``. Unlike that, it finds stacks by project-relative
    paths, reads float16, and has phase shifts, B-factors, scales and premultiplication in its
    filters. The filters have ASPIRE's sign, and stay right through ``downsample`` and
    ``phase_flip``. A file with no CTF gets the identity; flipping it or estimating its contrasts
    raises ``InputError``.

    :param data_folder: As ``datadir``, but a relative path starts at the file's folder.
    :param pixel_size: Å, in place of the file's.
    :param B: A further envelope on the CTFs, in the unit of ASPIRE's ``CTFFilter``.
    :param n_workers: Has no effect: each estimator has its own ``workers``.
    :param max_rows: Take only this many leading rows.
    :param symmetry_group: In place of the file's.
    :param memory: A folder in which ASPIRE keeps the results of preprocessing.
    :param dtype: float32, the default, or float64.
    :param filepath: ``RelionSource``'s name for ``path``.
    :param datadir: A folder in which to look for the stacks first.
    :param passthrough: A ``.cs`` file with more fields of the same particles.
    :param phase_flipped: Whether the images were multiplied by the sign of their CTF. With None,
        the file is believed, and an estimate of contrast looks for flips that it does not declare.
    :raises InputError: For anything that is missing, damaged or makes no sense.
    """
    paths = [each for each in (path, filepath) if each is not None]
    if len(paths) != 1:
        raise TypeError("open_particles() takes one particle file, as path or as filepath.")
    if data_folder is not None:
        if datadir is not None:
            raise InputError("data_folder and datadir both say where the stacks are. Give one.")
        datadir = Path(paths[0]).parent / data_folder
    dtype = np.dtype(np.float32 if dtype is None else dtype)
    if dtype not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64, not {dtype}.")
    if not np.isfinite(B):
        raise InputError(f"B must be a finite number, not {B}.")
    particles = read_particles(
        paths[0],
        datadir=datadir,
        passthrough=passthrough,
        pixel_size=pixel_size,
        phase_flipped=bool(phase_flipped),
        require_ctf=False,
        max_rows=max_rows,
    )
    dataset, ctf = particles.dataset, particles.ctf
    if isinstance(ctf, MissingCtf):
        # ASPIRE's classes will go on without a CTF, which a defocus suggests is not meant.
        defocus = particles.table.numbers("_rlnDefocusU")
        level = logging.WARNING if defocus is not None and defocus.any() else logging.INFO
        logger.log(level, "Opened without a CTF: %s", ctf.reason)
    elif B:
        ctf = replace(ctf, b_factor=ctf.b_factor + versions.B_FACTOR_UNIT * B)
    return ParticleSource(
        replace(dataset, transfer=ctf, flips_are_known=phase_flipped is not None),
        {label: _writable(label, column) for label, column in particles.relion_metadata().items()},
        dtype=dtype,
        symmetry_group=symmetry_group,
        memory=None if memory is None else str(memory),
    )


def _writable(label: str, column: np.ndarray) -> np.ndarray:
    """A column as ``RelionSource`` would hold it: ASPIRE keeps its type, and quotes nothing."""
    if relion_metadata_fields.get(label) is float and column.dtype.kind == "i":
        return column.astype(float)
    if label == "_rlnSymmetryGroup":  # Or C12, given in place of D4, would be cut to C1.
        return column.astype(object)
    if column.dtype.kind == "U" and ((np.char.find(column, " ") >= 0) | (column == "")).any():
        return np.array([quote(value) for value in column.tolist()])
    return column
