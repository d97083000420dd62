"""A first map as plain data, which files, figures and sources are made from."""

from dataclasses import dataclass

import numpy as np

#: The halves resolve a frequency while their Fourier shell correlation is above this. The usual
#: 0.143 would claim too much, as the halves share some noise through their first shifts.
FSC_THRESHOLD = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class MapData:
    """A map, the poses of the picks that made it, and whether to trust it.

    :param density: Float32 ``(box, box, box)`` as [z, y, x], centred at ``box // 2``. It is protein
        white, and in the picks' own box and pixel size.
    :param halves: ``(2, box, box, box)``, likewise, each learnt from its own picks, and unfiltered.
    :param pixel_size: Å.
    :param rows: ``(m,)``, ascending: the rows of the input that were used.
    :param rotations: ``(m, 3, 3)``, as in ASPIRE, which is the transpose of RELION's matrix A.
    :param shifts: ``(m, 2)`` as (x, y) in pixels, with the metadata's shifts in them. The map's
        point p appears in a pick at ``(A @ p)[:2] - shift``.
    :param subsets: ``(m,)``, the half of each pick: 1 or 2.
    :param frequencies: ``(shells,)`` in 1/Å.
    :param fsc: ``(shells,)``, the correlation of the halves.
    :param resolution: In Å, or None where the halves agree nowhere.
    :param doubts: Why the map is not trusted, each with what to try. A trusted map has none.
    :param symmetry: The point group that was imposed, such as ``"C1"`` or ``"D2"``.
    :param symmetry_found: The point group that the map shows. None is claimed of an untrusted map,
        which has ``"C1"``.
    :param coverage: The sampling compensation factor of the poses, which is 1 for uniform views.
    :param advice_on_views: A sentence or two on whether the views suffice, and which are missing.
    :param class_projections: ``(classes, size, size)``: the map's best view of each class, laid out
        like ``Diagnostics.classes``.
    """

    density: np.ndarray
    halves: np.ndarray
    pixel_size: float
    rows: np.ndarray
    rotations: np.ndarray
    shifts: np.ndarray
    subsets: np.ndarray
    frequencies: np.ndarray
    fsc: np.ndarray
    resolution: float | None
    doubts: tuple[str, ...]
    symmetry: str
    symmetry_found: str
    coverage: float
    advice_on_views: str
    class_projections: np.ndarray

    @property
    def trusted(self) -> bool:
        """Whether the map passed every test."""
        return not self.doubts
