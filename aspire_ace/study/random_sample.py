"""Samples in which everything is drawn at random, so that no method can be tuned to them."""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.ctf import Ctf
from aspire_ace.study import imaging, junk
from aspire_ace.study.conditions import Microscope, Specimen
from aspire_ace.study.domains import SHAPES, Domains
from aspire_ace.study.hard import draw_kinds
from aspire_ace.study.simulation import Simulated
from aspire_ace.study.views import Views, uniform_angles

#: The kinds of pick that hold no single molecule.
JUNK = ("empty", "ice", "carbon", "line", "speck", "aggregate")

_BOX, _CANVAS = 40, 64  # Pixels. Boxes are cut from a canvas, so that nothing wraps around.
_MICROSCOPE = Microscope(pixel_size=6.5, defocus=(10_000.0, 25_000.0), amplitude_contrast=0.1)
_PICKS_PER_MICROGRAPH = 100
_CONTRAST_SPREAD = 0.1
_ICE = (0.4, 1.0)  # Its deviation before the CTF, over that of the white noise.
_RIM = 0.42  # Boxes. Each image is normalised by its pixels beyond this radius.
_SECOND_MASSES = {"larger": (2.0, 3.0), "smaller": (0.3, 0.6)}  # Over that of the first.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RandomSample(Simulated):
    """A :class:`Simulated` whose ``kinds`` are ``"ok"``, ``"rare view"``, ``"second molecule"``,
    ``"empty"``, ``"ice"``, ``"carbon"``, ``"line"``, ``"speck"`` and ``"aggregate"``.

    :param volume: ``(box, box, box)``, the main molecule.
    :param symmetry: Its point group, such as ``"C3"``.
    :param description: What was drawn, in a line.
    """

    volume: np.ndarray
    symmetry: str
    description: str


def simulate_random(seed: int, n: int = 1500) -> RandomSample:
    """``n`` picks of 40 px at 6.5 Å, of a sample that the seed draws from these ranges:

    - The molecule has 9 to 24 domains in a globe, rod, disc, ring or barrel, an axis of order 1, 2,
      3, 4 or 7, and a radius of 0.2 to 0.35 of the box.
    - Its views are uniform, or lie within 4 to 12° of the top or the side but for 4 to 25%.
    - 2 to 55% of the picks are junk, in random shares of its six kinds.
    - In half of the samples, 5 to 40% of the picks are a dimer, or another molecule of 0.3 to 0.6
      or of 2 to 3 times the mass.
    - The SNR is 0.04 to 0.25, and ice that passes the CTF colours the noise. The offsets are 0.5
      to 2 px, and a pick has up to three neighbours. Each 100 picks share a defocus, and each box
      is normalised by its rim.
    """
    rng = np.random.default_rng(seed)
    shape, order = rng.choice(list(SHAPES)), int(rng.choice([1, 2, 3, 4, 7]))
    radius, snr = _BOX * rng.uniform(0.2, 0.35), float(np.exp(rng.uniform(*np.log([0.04, 0.25]))))
    preferred = rng.choice(["uniform", "top", "side"])
    second = rng.choice(["none", *_SECOND_MASSES, "dimer"], p=[1 / 2, 1 / 6, 1 / 6, 1 / 6])
    molecule = Domains.draw(shape, order, radius, rng)
    kinds = _draw_kinds(n, preferred != "uniform", second != "none", rng)
    angles = uniform_angles(n, seed)
    if preferred != "uniform":
        common, reach = kinds == "ok", np.radians(rng.uniform(4, 12))
        angles[common, 1] = rng.normal(np.pi / 2 * (preferred == "side"), reach, common.sum())

    specimen = Specimen(micrographs=-(-n // _PICKS_PER_MICROGRAPH))
    layout = specimen.draw(n, _BOX, rng)
    ctf = _MICROSCOPE.draw(n, layout.micrographs, rng)
    is_junk = np.isin(kinds, JUNK)
    contrast = rng.normal(1, _CONTRAST_SPREAD, n) * ~is_junk
    shifts = rng.normal(0, rng.uniform(0.5, 2), (n, 2)) * ~is_junk[:, None]
    clean, canvases = molecule.views(angles, _BOX), molecule.views(angles, _CANVAS, -shifts)
    noise_variance = float(np.mean(_seen(canvases, ctf) ** 2)) / snr
    radii, main_views = np.full(n, radius), clean[kinds == "ok"]
    if second != "none":
        rows = kinds == "second molecule"
        other, radii[rows] = _second_molecule(second, molecule, radius, rng)
        clean[rows] = other.views(angles[rows], _BOX)
        canvases[rows] = other.views(angles[rows], _CANVAS, -shifts[rows])
    canvases *= contrast[:, None, None].astype(np.float32)
    canvases += _neighbours(molecule, angles[kinds == "ok"], radii + radius, -shifts, rng)
    ice = rng.standard_normal(canvases.shape, np.float32)
    canvases += ice * float(rng.uniform(*_ICE) * noise_variance**0.5)

    images = _seen(canvases, ctf)
    for kind in JUNK[1:]:
        rows = np.flatnonzero(kinds == kind)
        images[rows] += junk.junk_images(kind, main_views, ctf.take(rows), rng)
    imaging.add_noise(images, "white", noise_variance, rng)
    images, deviation = imaging.without_ramp(images, _RIM)
    contrast /= deviation
    scale = contrast[kinds == "ok"].mean()
    return RandomSample(
        images=images / deviation[:, None, None],
        contrast=contrast / scale,
        shifts=shifts,
        kinds=kinds,
        noise_variance=noise_variance,
        ctf=ctf,
        specimen=specimen,
        layout=layout,
        views=Views(clean, angles),
        _signal_scale=float(scale),
        volume=molecule.volume(_BOX),
        symmetry=f"C{order}",
        description=f"C{order} {shape} of radius {radius / _BOX:.2f}, {preferred} views, SNR "
        f"{snr:.2f}, {is_junk.mean():.0%} junk, second molecule: {second}",
    )


def _draw_kinds(n: int, has_rare: bool, has_second: bool, rng: np.random.Generator) -> np.ndarray:
    junk_shares = rng.uniform(0.02, 0.55) * rng.dirichlet(np.ones(len(JUNK)))
    left = 1 - junk_shares.sum()
    second = has_second * rng.uniform(0.05, min(0.4, left / 2))
    rare = has_rare * rng.uniform(0.04, 0.25) * (left - second)
    shares = dict(zip(JUNK, junk_shares, strict=True))
    return draw_kinds(shares | {"second molecule": second, "rare view": rare}, n, rng)


def _second_molecule(
    kind: str, first: Domains, radius: float, rng: np.random.Generator
) -> tuple[Domains, float]:
    """The molecule and its radius."""
    if kind == "dimer":
        return first.dimer(1.2 * radius), 1.6 * radius
    mass = rng.uniform(*_SECOND_MASSES[kind])
    other = Domains.draw(rng.choice(list(SHAPES)), 1, radius * np.cbrt(mass), rng)
    widths = other.widths * np.cbrt(mass * np.sum(first.widths**3) / np.sum(other.widths**3))
    return Domains(other.centres, widths), radius * np.cbrt(mass)


def _neighbours(
    molecule: Domains,
    angles: np.ndarray,
    touching: np.ndarray,
    places: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Canvases with up to three particles around each of ``places``, seen from any of ``angles``.

    :param touching: ``(n,)``, the least distance of a neighbour in pixels.
    """
    n = len(places)
    canvases = np.zeros((n, _CANVAS, _CANVAS), np.float32)
    counts = rng.integers(rng.integers(4) + 1, size=n)
    first = rng.uniform(0, 2 * np.pi, n)
    for number in range(counts.max()):
        step = (touching + rng.uniform(0, 8, n)) * np.exp(1j * (first + 2 * np.pi * number / 3))
        rows, beside = counts > number, places + np.column_stack([step.real, step.imag])
        canvases[rows] += molecule.views(rng.choice(angles, rows.sum()), _CANVAS, beside[rows])
    return canvases


def _seen(canvases: np.ndarray, ctf: Ctf) -> np.ndarray:
    """The box at the centre of each canvas, through its CTF."""
    middle = slice((_CANVAS - _BOX) // 2, (_CANVAS + _BOX) // 2)
    return imaging.observed(canvases, ctf)[:, middle, middle]
