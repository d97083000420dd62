"""The function that makes a first map, and what it returns."""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

import aspire_ace
from aspire_ace.core.map.symmetry import point_group
from aspire_ace.engine.mapping import make_map
from aspire_ace.engine.options import Options
from aspire_ace.engine.rescaled import FlippedTransfer
from aspire_ace.engine.run import apply, fit
from aspire_ace.io.selection.choice import Choices
from aspire_ace.model import ContrastModel
from aspire_ace.result import ContrastEstimate, arguments_for, estimate_of


@dataclass(frozen=True, eq=False, repr=False)
class FirstMap:
    """A map, the picks that made it, and whether to trust it. Its hand is unknown.

    :param volume: An ASPIRE ``Volume`` with white protein, in the picks' box and pixel size.
    :param halves: A ``Volume`` of the two unfiltered halves, which were learnt apart.
    :param source: The picks that were used, with ``rotations`` and ``offsets``. Their
        ``amplitudes`` are their contrasts, made negative where ASPIRE's CTF has the opposite sign
        to the images. So ASPIRE's reconstruction from them has white protein too.
    :param rows: ``(m,)``, their places in the input.
    :param resolution: In Å, or None where the halves agree nowhere.
    :param trusted: Whether the map passed every test.
    :param doubts: Why it is not trusted, each with what to try.
    :param symmetry: The point group that was imposed.
    :param symmetry_found: The one that the map shows.
    :param coverage: The sampling compensation factor of the poses, which is 1 for uniform views.
    :param frequencies: ``(shells,)`` in 1/Å.
    :param fsc: ``(shells,)``, the Fourier shell correlation of the halves.
    :param estimate: The contrasts, classes and flags of all the input's picks.
    """

    volume: aspire_ace.Volume
    halves: aspire_ace.Volume
    source: aspire_ace.ImageSource
    rows: np.ndarray
    resolution: float | None
    trusted: bool
    doubts: tuple[str, ...]
    symmetry: str
    symmetry_found: str
    coverage: float
    frequencies: np.ndarray
    fsc: np.ndarray
    estimate: ContrastEstimate

    def __repr__(self) -> str:
        reach = "no resolution" if self.resolution is None else f"{self.resolution:.1f} Å"
        verdict = "trusted" if self.trusted else "not trusted"
        return f"<FirstMap of {len(self.rows)} picks: {reach}, {self.symmetry_found}, {verdict}>"


def first_map(
    src: aspire_ace.ImageSource | str | os.PathLike[str],
    *,
    symmetry: str = "C1",
    molecule: int = 1,
    seed: int = 0,
    model: ContrastModel | None = None,
    resolution: float | None = None,
    high_pass: float | None = None,
    diameter: float | None = None,
    class_count: int | None = None,
    phase_flipped: bool | None = None,
    batch_size: int | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
    **choices: Any,
) -> FirstMap:
    """Sort raw picks, and make a 3-D map of the good ones with no reference.

    The arguments that are not listed here are those of :func:`estimate_contrast`. Warnings and
    doubts are logged.

    :param symmetry: A point group to impose: Cn, Dn, T, O or I. Its axes are RELION's.
    :param molecule: Which molecule of a mixture, as in ``Diagnostics.class_molecules``.
    :param seed: Of the random starts. A right map keeps its shape with any seed.
    :param model: Judges the picks, in place of a new fit.
    :param choices: Which picks to use, as for :meth:`ContrastEstimate.kept`.
    :raises InputError: For too few picks, no signal, a filament, or an option that cannot be used.
    """
    from aspire_ace.bridge.forward import dataset_of
    from aspire_ace.bridge.opening import open_particles
    from aspire_ace.bridge.posed import chosen_picks, posed_source, sign_for_aspire, volume_of

    symmetry, choice = point_group(symmetry), Choices.of(**choices)
    options = Options(**arguments_for(Options, locals()), restores=False)
    path = src if isinstance(src, str | os.PathLike) else None
    if path is not None:
        src = open_particles(path, phase_flipped=phase_flipped)
    dataset = dataset_of(src, phase_flipped=phase_flipped)
    fitted = fit(dataset, options) if model is None else apply(model._model, dataset, options)
    estimate = estimate_of(fitted.estimate)
    chosen = chosen_picks(src, estimate, choice)
    found = make_map(fitted, chosen, symmetry=symmetry, molecule=molecule)
    for doubt in found.doubts:
        logging.getLogger(__name__).warning("The map is not trusted. %s", doubt)
    if path is not None and isinstance(fitted.dataset.transfer, FlippedTransfer):
        src = open_particles(path, phase_flipped=True)
    sign = fitted.polarity * sign_for_aspire(src, fitted.dataset.transfer)
    return FirstMap(
        volume=volume_of(found.density, found.pixel_size, src),
        halves=volume_of(found.halves, found.pixel_size, src),
        source=posed_source(src, estimate, found, sign),
        rows=found.rows,
        resolution=found.resolution,
        trusted=found.trusted,
        doubts=found.doubts,
        symmetry=found.symmetry,
        symmetry_found=found.symmetry_found,
        coverage=found.coverage,
        frequencies=found.frequencies,
        fsc=found.fsc,
        estimate=estimate,
    )
