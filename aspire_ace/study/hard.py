"""Picks that are hard to sort: junk that looks like a particle, and particles that do not."""

from dataclasses import dataclass, field

import numpy as np

from aspire_ace.core.ctf import Ctf
from aspire_ace.errors import InputError, require_choice
from aspire_ace.study import imaging, junk
from aspire_ace.study.conditions import Microscope, Specimen
from aspire_ace.study.maps import cubic_map, resample
from aspire_ace.study.simulation import Simulated
from aspire_ace.study.views import Views, project_at, uniform_angles

_PICKS = 3000
_PICKS_PER_MICROGRAPH = 100
_BOX_WIDTH = 320.0  # Å.
_DEFOCUS = (10_000.0, 30_000.0)  # Å.
_SPREAD = 0.15
_MAIN_VIEW = (0.7, 1.1)  # The first two Euler angles, which give the direction.
_MAIN_VIEW_REACH = np.radians(8)
_SMALL_MASS = 0.25

#: The kinds of pick that hold no single molecule, and so have a true contrast of 0.
JUNK = ("empty", "ice", "carbon", "aggregate", "noise")


@dataclass(frozen=True)
class Case:
    """The recipe of a hard case.

    :param shares: The share of the picks of each kind. The rest are ``"ok"``.
    :param shift_std: Of the offsets along each axis, in pixels.
    :param stray: How far a stray lies from the centre, in boxes.
    :param uniform: Whether the contrasts are uniform on 0.5 to 1.5, and not Gaussian.
    """

    shares: dict[str, float] = field(default_factory=dict)
    snr: float = 0.05
    box: int = 48
    shift_std: float = 0.0
    stray: float = 0.0
    uniform: bool = False


CASES = {
    "mixed junk": Case(
        {"empty": 0.06, "ice": 0.06, "carbon": 0.06, "aggregate": 0.03}, shift_std=1.0
    ),
    "half ice": Case({"ice": 0.5}),
    "only noise": Case({"empty": 1.0}),
    "picked noise": Case({"noise": 0.3}, snr=0.02),
    "faint": Case(snr=0.01),
    "one main view": Case({"rare view": 0.2}),
    "two molecules": Case({"second molecule": 0.4}),
    "small molecule": Case({"small molecule": 0.1}),
    "near strays": Case({"stray": 0.2}, stray=7 / 48),
    "far strays": Case({"stray": 0.2}, box=64, stray=0.25),
    "strong signal": Case(snr=2.0, uniform=True),
}


def simulate_hard(
    case: str | Case,
    volume: str | np.ndarray = "lumpy",
    *,
    other: str | np.ndarray | None = None,
    n: int | None = None,
    box: int | None = None,
    seed: int = 0,
) -> Simulated:
    """Picks that are hard to sort. The result's ``kinds`` says what each one truly is.

    The box is 320 Å wide, the SNR 0.05, and the contrasts Gaussian with a deviation of 0.15. Each
    micrograph has 100 picks and one defocus of 1 to 3 µm. Junk passes through the CTF too, and has
    a true contrast of 0. The picks that a case does not name are centred particles, of kind
    ``"ok"``.

    :param case: One of these, with the kinds that it adds:

        - ``"mixed junk"``: 6% each of ``"empty"``, ``"ice"`` (a ball) and ``"carbon"`` (a grainy
          half plane), and 3% ``"aggregate"`` (3 to 5 particles). Offsets are 1 px.
        - ``"half ice"``: 50% ``"ice"``.
        - ``"only noise"``: all ``"empty"``.
        - ``"picked noise"``: 30% ``"noise"`` that best matches templates of 30 Å, at SNR 0.02.
        - ``"faint"``: SNR 0.01.
        - ``"one main view"``: 20% ``"rare view"``, from any direction. The rest lie within 8°
          of one.
        - ``"two molecules"``: 40% ``"second molecule"``, with as much signal as the first.
        - ``"small molecule"``: 10% ``"small molecule"``: such a second molecule, shrunk to a
          quarter of its mass.
        - ``"near strays"``: 20% ``"stray"``, 47 Å off centre, which is 7 px of 48.
        - ``"far strays"``: 20% ``"stray"``, a quarter of the box off centre.
        - ``"strong signal"``: SNR 2, with contrasts uniform on 0.5 to 1.5.
    :param volume: A cubic map, or the name of a :func:`phantom`.
    :param other: Likewise, for the second molecule (by default another phantom) or the small one
        (by default the lumpy phantom).
    :param n: How many picks; 3,000 by default.
    :param box: Pixels; by default 48, and 64 for ``"far strays"``.
    """
    if not isinstance(case, Case):
        require_choice("case", case, tuple(CASES))
        case = CASES[case]
    n, box = _PICKS if n is None else n, case.box if box is None else box
    if n < 1 or box < 8:
        raise InputError(f"n must be at least 1 and box at least 8, not {n} and {box}.")
    for_layout, for_kinds, for_contrast, for_shifts, for_views, for_junk, for_noise = (
        np.random.default_rng(child) for child in np.random.SeedSequence(seed).spawn(7)
    )
    specimen = Specimen(micrographs=-(-n // _PICKS_PER_MICROGRAPH))
    layout = specimen.draw(n, box, for_layout)
    microscope = Microscope(pixel_size=_BOX_WIDTH / box, defocus=_DEFOCUS)
    ctf = microscope.draw(n, layout.micrographs, for_layout)
    kinds = draw_kinds(case.shares, n, for_kinds)
    contrast = _draw_contrast(case, kinds, for_contrast)
    shifts = _draw_shifts(case, kinds, box, for_shifts)

    angles = uniform_angles(n, seed)
    if "rare view" in case.shares:
        angles[kinds == "ok", :2] = _near_main_view(int(np.sum(kinds == "ok")), for_views)
    first = project_at(_map_in_box(volume, box), angles).images
    noise_variance = _power(first, ctf) / case.snr
    clean = first.copy()
    unlike = "lumpy" if isinstance(volume, str) and volume == "ring" else "ring"
    for kind, default in (("second molecule", unlike), ("small molecule", "lumpy")):
        rows = np.flatnonzero(kinds == kind)
        if len(rows):
            molecule = _map_in_box(default if other is None else other, box)
            clean[rows] = _other_views(kind, molecule, angles[rows], ctf.take(rows), first[rows])

    images = _observed(clean, ctf, shifts)
    rows = np.flatnonzero(kinds == "stray")
    images[rows] = junk.off_centre(clean[rows], ctf.take(rows), shifts[rows])
    images *= contrast[:, None, None].astype(np.float32)
    for kind in ("ice", "carbon", "aggregate"):
        rows = np.flatnonzero(kinds == kind)
        images[rows] = junk.junk_images(kind, first, ctf.take(rows), for_junk)
    imaging.add_noise(images, "white", noise_variance, for_noise)
    rows = np.flatnonzero(kinds == "noise")
    if len(rows):
        images[rows] = noise_variance**0.5 * junk.picked_noise(first, ctf.take(rows), for_junk)

    return Simulated(
        images=images,
        contrast=contrast,
        shifts=shifts,
        kinds=kinds,
        noise_variance=noise_variance,
        ctf=ctf,
        specimen=specimen,
        layout=layout,
        views=Views(clean, angles),
    )


#: The same function, by the name that suits a :class:`Case` of one's own.
simulate_case = simulate_hard


def draw_kinds(shares: dict[str, float], n: int, rng: np.random.Generator) -> np.ndarray:
    """``(n,)`` in random order, with these shares of each kind. The rest are ``"ok"``."""
    ends = np.rint(n * np.cumsum([0, *shares.values()])).astype(int)
    return rng.permutation(np.repeat([*shares, "ok"], np.diff([*ends, n])))


def _draw_contrast(case: Case, kinds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    n = len(kinds)
    contrast = rng.uniform(0.5, 1.5, n) if case.uniform else rng.normal(1, _SPREAD, n)
    if (kinds == "ok").any():
        contrast /= contrast[kinds == "ok"].mean()
    return np.where(np.isin(kinds, JUNK), 0, contrast)


def _draw_shifts(case: Case, kinds: np.ndarray, box: int, rng: np.random.Generator) -> np.ndarray:
    shifts = rng.normal(0, case.shift_std, (len(kinds), 2))
    bearings = rng.uniform(0, 2 * np.pi, np.count_nonzero(kinds == "stray"))
    shifts[kinds == "stray"] = case.stray * box * np.stack([np.cos(bearings), np.sin(bearings)], 1)
    shifts[np.isin(kinds, JUNK)] = 0
    return shifts


def _near_main_view(n: int, rng: np.random.Generator) -> np.ndarray:
    """``(n, 2)``, the first two Euler angles of directions that fill a small cap evenly."""
    step = _MAIN_VIEW_REACH * np.sqrt(rng.random(n)) * np.exp(2j * np.pi * rng.random(n))
    tilt = _MAIN_VIEW[1] + step.imag
    return np.stack([_MAIN_VIEW[0] + step.real / np.sin(tilt), tilt], axis=1)


def _map_in_box(volume: str | np.ndarray, box: int) -> np.ndarray:
    return resample(cubic_map(volume, box), box, axes=(0, 1, 2))


def _other_views(
    kind: str, volume: np.ndarray, angles: np.ndarray, ctf: Ctf, first: np.ndarray
) -> np.ndarray:
    """Views of another molecule, which at its full size has as much signal as ``first``."""
    box = len(volume)
    views = project_at(volume, angles).images
    density = np.sqrt(_power(first, ctf) / _power(views, ctf))
    if kind == "small molecule":
        side = round(box * _SMALL_MASS ** (1 / 3))
        before = box // 2 - side // 2
        shrunk = np.pad(resample(volume, side, (0, 1, 2)), (before, box - side - before))
        views = project_at(shrunk, angles).images
    return density * views


def _power(clean: np.ndarray, ctf: Ctf) -> float:
    """The mean square of the views through their CTFs."""
    return float(np.square(_observed(clean, ctf, np.zeros((len(clean), 2)))).mean(dtype=float))


def _observed(clean: np.ndarray, ctf: Ctf, shifts: np.ndarray) -> np.ndarray:
    batches = imaging.batches(len(clean), clean.shape[-1])
    return np.concatenate([imaging.observed(clean[r], ctf.take(r), shifts[r]) for r in batches])
