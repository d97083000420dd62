"""The settings of a simulation, and the particles and CTFs that are drawn from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.ctf import Ctf

#: The standard deviation of the paper's contrasts, which are uniform on 0.5 to 1.5.
PAPER_SPREAD = 12**-0.5
_SMOOTH_WAVES = 8


@dataclass(frozen=True, kw_only=True)
class Microscope:
    """The CTFs. The defaults are the paper's.

    :param pixel_size: Å.
    :param voltage: kV.
    :param spherical_aberration: mm.
    :param amplitude_contrast: A fraction.
    :param defocus: The least and the greatest, in Å.
    :param ctfs: How many evenly spaced values of defocus; None gives each particle its own. With
        micrographs, each has one value, and None scatters its particles by 100 Å about it.
    :param astigmatism: The difference of the two defoci in Å, at a random angle for each CTF.
    """

    pixel_size: float = 5.0
    voltage: float = 300.0
    spherical_aberration: float = 2.0
    amplitude_contrast: float = 0.07
    defocus: tuple[float, float] = (10_000.0, 40_000.0)
    ctfs: int | None = 10
    astigmatism: float = 0.0

    def draw(self, n: int, micrographs: np.ndarray | None, rng: np.random.Generator) -> Ctf:
        """The CTFs of ``n`` images, given the micrograph of each or None."""
        groups = np.arange(n) % (self.ctfs or n) if micrographs is None else micrographs
        count = groups.max() + 1
        values = np.linspace(*self.defocus, count)
        if micrographs is not None or self.ctfs is None:
            values = rng.permutation(values)
        defocus = values[groups]
        if micrographs is not None and self.ctfs is None:
            defocus = rng.normal(defocus, 100)
        return Ctf.of(
            pixel_size=self.pixel_size,
            defocus_u=defocus + self.astigmatism / 2,
            defocus_v=defocus - self.astigmatism / 2,
            defocus_angle=rng.uniform(0, np.pi, count)[groups] if self.astigmatism else 0.0,
            voltage=self.voltage,
            spherical_aberration=self.spherical_aberration,
            amplitude_contrast=self.amplitude_contrast,
        )


@dataclass(frozen=True, kw_only=True)
class Specimen:
    """What real micrographs add to the paper's model. Each effect is off by default.

    :param micrographs: How many. Each has its own defocus, contrast and ice.
    :param between: The share of Var(c) that lies between micrographs.
    :param smooth: The share of Var(c) that varies smoothly across each micrograph.
    :param ice: The power of the structural background before the CTF, over the noise's, at 30 Å.
        It is less at finer detail, and rises steeply at the coarsest.
    :param ice_spread: The standard deviation of the logarithm of that power over micrographs.
    :param ice_coupling: Its correlation with a micrograph's contrast. Thick ice makes it negative.
    :param neighbours: The mean number of other particles that reach into a box.
    :param neighbour_distance: The least distance between particles' centres, in boxes.
    :param streaks: The share of picks whose box crosses the micrograph's edge.
    :param background_radius: In boxes; RELION's default is 0.375. Each image loses the plane that
        fits its pixels beyond this radius, and is divided by their deviation. None leaves it be.
    """

    micrographs: int = 10
    between: float = 0.0
    smooth: float = 0.0
    ice: float = 0.0
    ice_spread: float = 0.15
    ice_coupling: float = 0.0
    neighbours: float = 0.0
    neighbour_distance: float = 0.65
    streaks: float = 0.0
    background_radius: float | None = None

    def draw(self, n: int, box: int, rng: np.random.Generator) -> Layout:
        """Place ``n`` picks on the micrographs."""
        micrographs = np.arange(n) * self.micrographs // n
        level = _standardised(rng.normal(size=self.micrographs))
        chance = _standardised(rng.normal(size=self.micrographs))
        thickness = self.ice_coupling * level + np.sqrt(1 - self.ice_coupling**2) * chance

        # A micrograph is square, with about a box of room for each pick.
        side = box * (np.ceil(np.sqrt(n / self.micrographs)) + 1)
        coordinates = rng.uniform(box / 2, side - box / 2, (n, 2))
        overhang = np.zeros((n, 2), int)
        rows = rng.permutation(n)[: round(self.streaks * n)]
        axis, far = rng.integers(2, size=(2, len(rows)))
        width = rng.integers(2, max(2, box // 5) + 1, len(rows))
        overhang[rows, axis] = np.where(far, width, -width)
        coordinates[rows, axis] = np.where(far, side - box / 2 + width, box / 2 - width)

        waves = rng.normal(0, 4 / side, (self.micrographs, _SMOOTH_WAVES, 2))[micrographs]
        phases = rng.uniform(0, 2 * np.pi, (self.micrographs, _SMOOTH_WAVES))[micrographs]
        field = np.cos(np.einsum("nwa,na->nw", waves, coordinates) + phases).sum(axis=1)
        field -= (np.bincount(micrographs, field) / np.bincount(micrographs))[micrographs]
        return Layout(
            micrographs=micrographs,
            coordinates=coordinates,
            overhang=overhang,
            ice=self.ice * np.exp(self.ice_spread * thickness)[micrographs],
            shared_contrast=np.sqrt(self.between) * level[micrographs]
            + np.sqrt(self.smooth) * _standardised(field),
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each pick lies, and what it meets there. Arrays have one row a pick.

    :param coordinates: ``(n, 2)`` as (x, y) in pixels.
    :param overhang: ``(n, 2)``, the pixels of the box past the micrograph's edge along x and y:
        negative at the start of an axis and positive at its end.
    :param ice: The power of the structural background, as in :class:`Specimen`.
    :param shared_contrast: What the place adds to the contrast, in standard deviations.
    """

    micrographs: np.ndarray
    coordinates: np.ndarray
    overhang: np.ndarray
    ice: np.ndarray
    shared_contrast: np.ndarray


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() or 1.0)
