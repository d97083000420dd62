"""Which classes show the molecule of the map, which show another, and which are junk.

A class is junk only on evidence: it holds nothing, or a ball, a line or an edge explains it better
than any view of the map. A class that nothing explains is kept, as another molecule.
"""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.classes.comparison import Fits
from aspire_ace.core.classes.learning import OFF_CENTRE
from aspire_ace.core.classes.pictures import HIDDEN

#: A map judges classes if it gives their picks this share of the log evidence that they give.
TRUSTED_SHARE = 0.7

# Something explains a class if it accounts for this share of the class's own energy.
_EXPLAINED = 0.65

# A class is large if it holds the first share of the picks. To be junk, it needs the second.
_LARGE, _PLAINLY = 0.1, 0.85

# A class with under the first energy holds nothing. Under the second, its members are too faint to
# be aligned, so that even a particle would average to a ball.
_NOTHING, _FAINT = 2.5, 15

# Real lines and edges are ragged, so a straight one counts for so many times what it explains.
_RAGGED = 1.6

# A class shows another molecule if it differs from the map's views by this in size and in scale.
_OTHER_SIZE = 1.25

#: Likewise in mass alone.
OTHER_MASS = 1.5

# Masses form two groups if their quartiles differ by the first factor, and under the second share
# of the picks lies midway. Close neighbours spread the masses as widely, but leave no such gap.
_TWO_MASSES, _MIDWAY = 2.0, 1 / 8

#: A class with fewer members than this has no average to speak of.
FEWEST = 3

#: A further molecule has at least so many picks.
FURTHER_PICKS = 10

# What is dense and under this share of the molecule's size is a speck.
_SPECK = 1 / 3


def masses_of(spectra: np.ndarray, band: FourierBand, radius: float) -> np.ndarray:
    """``(classes,)``: the sum of the protein in white classes ``(classes, points)``, in any unit.

    :param radius: Of the particle, as a share of the box.
    """
    blur = np.exp(-((band.radius * radius / 2) ** 2)).astype(np.float32)
    return np.maximum(band.images(spectra * blur), 0).sum(axis=(1, 2)) + 1e-30


@dataclass(frozen=True)
class ClassEvidence:
    """Arrays are ``(classes,)``. Energies are those of one member, over the noise's variance.

    :param own: What the class's own average predicts of its members' hidden points.
    :param ball: What the best ball explains of it. Likewise ``blob``, and ``straight`` for lines
        and edges.
    :param real_ball: What that ball predicts of the hidden points.
    :param offsets: How far its density lies off centre, as a share of the particle's radius.
    :param sizes: Its radius of gyration.
    :param masses: From :func:`masses_of`.
    """

    counts: np.ndarray
    own: np.ndarray
    ball: np.ndarray
    real_ball: np.ndarray
    blob: np.ndarray
    straight: np.ndarray
    offsets: np.ndarray
    sizes: np.ndarray
    masses: np.ndarray

    @property
    def plain(self) -> np.ndarray:
        """What a ball, a line or an edge explains."""
        return np.maximum(self.ball, _RAGGED * self.straight)

    @property
    def detailed(self) -> np.ndarray:
        """The classes that a map starts from. A smooth molecule has only its least plain ones."""
        plainness = (self.plain + _NOTHING) / (self.own + 1e-3)
        among = ~self.has_other_mass
        return among & (plainness <= max(_EXPLAINED, self.typical(plainness, among, 1 / 3)))

    @property
    def has_other_mass(self) -> np.ndarray:
        """Every view of one molecule has the same mass. A map alone would blend two into one."""
        is_plain = (_RAGGED * self.straight > _EXPLAINED * self.own) | (self.own < _NOTHING)
        is_plain |= self.ball > np.maximum(self.own / 1.1, self.blob)
        among = ~is_plain if self.counts @ ~is_plain else self.counts > 0
        is_minor = self._minor_mass(among)
        mass, size, energy = (
            np.log((each + 1e-9) / self.typical(each + 1e-9, among & ~is_minor))
            for each in (self.masses, self.sizes**3, self.own)
        )
        # Neighbours and the CTF blur a mass, so the class's size or its energy must bear it out.
        borne_out = np.maximum(size * np.sign(mass), energy * np.sign(mass))
        return is_minor | (np.minimum(np.abs(mass), borne_out) > np.log(OTHER_MASS))

    def typical(self, values: np.ndarray, among: np.ndarray, share: float = 0.5) -> float:
        """A quantile of the classes' values, over the members of some of them."""
        members = np.repeat(values, (self.counts * among).astype(int))
        return float(np.quantile(members, share, method="nearest"))

    def explained(self, by_map: Fits) -> np.ndarray:
        """The share of each class that the map's best view accounts for."""
        return np.minimum(by_map.energy / np.maximum(np.maximum(self.own, self.plain), _NOTHING), 1)

    def offered(self, by_map: Fits) -> np.ndarray:
        """The classes of the map's molecule, and those that may be a view that it still lacks."""
        molecules = self.molecules(by_map)
        may_be_view = (self.explained(by_map) > 1 / 2) & ~self._is_other_size(by_map)
        return (molecules == 1) | ((molecules > 1) & may_be_view)

    def molecules(self, by_map: Fits, trusts_map: bool = True) -> np.ndarray:
        """0 for junk, 1 for the molecule of the map, and 2 or more for others."""
        own, mapped, detailed = self.own, by_map.energy, self.detailed
        usual_energy = self.typical(own, detailed)
        is_weak = by_map.scale < self.typical(by_map.scale, detailed) / 2
        # Classes of faint picks differ by chance, and some of them seem to hold nothing.
        are_clear = usual_energy > _FAINT
        is_empty = are_clear & is_weak & (np.maximum(own, self.real_ball) < _NOTHING)
        # A large class is measured well and much is at stake, so it must be plainer to be junk.
        is_large = self.counts > _LARGE * self.counts.sum()
        most = own * np.where(is_large, _PLAINLY, _EXPLAINED)
        is_straight = self.straight > np.max([most / _RAGGED, mapped, self.ball], axis=0)
        # Aligning makes any compact thing rounder, so the hidden points must bear the ball out.
        is_ball = self.ball > 1.1 * np.maximum(mapped, self.blob)
        is_ball &= np.minimum(self.ball, self.real_ball) > most
        is_junk = is_empty | is_straight | (is_ball & (self.ball >= _FAINT))

        # A small class must fall short by more than the error of its own energy.
        least = own - 2 * np.sqrt(HIDDEN * own / np.maximum(self.counts, 1))
        usual = self.typical(self.explained(by_map), detailed)
        is_other = is_ball | self._is_other_size(by_map) | (mapped < _EXPLAINED * usual * least)
        # A map can half take in a molecule of another width, and then explains it less well.
        size = self.sizes / self.typical(self.sizes, detailed)
        has_other_width = np.maximum(size, 1 / (size + 1e-9)) > OTHER_MASS
        is_other |= has_other_width & (mapped < least / _OTHER_SIZE)
        is_speck = (size < _SPECK) & (self.ball > _FAINT)
        # A class that is off centre shows a part of a particle. A strong one is only lopsided.
        is_off_centre = (self.offsets > OFF_CENTRE) & ~is_large & (own < usual_energy / 2)
        has_no_body = is_off_centre | (self.real_ball < _EXPLAINED * _NOTHING)
        is_junk |= is_other & (is_speck | (has_no_body & trusts_map & are_clear))
        is_other &= ~is_junk & (self.counts >= FEWEST) & are_clear
        return np.where(is_junk, 0, 1 + self._others(is_other))

    def _minor_mass(self, among: np.ndarray) -> np.ndarray:
        """Where the masses of these classes form two large groups, the group with fewer picks."""
        light, heavy = (self.typical(self.masses, among, share) for share in (1 / 4, 3 / 4))
        if heavy < _TWO_MASSES * light or self.typical(self.own, among) < _FAINT:
            return np.zeros_like(among)
        places = np.log(self.masses / light) / np.log(heavy / light)  # The quartiles are 0 and 1.
        midway = np.average(np.abs(places - 1 / 2) < 1 / 4, weights=self.counts * among)
        is_heavy = places > 1 / 2
        minor = np.argmin(np.bincount(is_heavy, self.counts * (self.own > _NOTHING), 2))
        return (is_heavy == minor) & (midway < _MIDWAY)

    def _is_other_size(self, by_map: Fits) -> np.ndarray:
        """Whether a class is smaller and weaker than the map's views, or larger and stronger."""
        scale = by_map.scale / self.typical(by_map.scale, self.detailed)
        size = self.sizes / self.typical(self.sizes, self.detailed)
        is_smaller = (scale < 0.7) & (size < 1 / _OTHER_SIZE)
        return self.has_other_mass | is_smaller | (np.minimum(scale, size) > _OTHER_SIZE)

    def _others(self, among: np.ndarray) -> np.ndarray:
        """Numbers from 1 for these classes, by their members, and 0 for the rest.

        Those that are stronger and those that are weaker than the map's are two molecules.
        """
        energy = np.maximum(self.own, self.plain)
        if not (self.counts * ~among).any():
            return np.zeros(len(among), int)
        is_weaker = energy < self.typical(energy, self.detailed) / 2
        weaker, usual = among & is_weaker, self.typical(self.masses, self.detailed)
        # A few weak classes of the usual mass are only blurred, and the map judges their picks.
        is_lighter = (self.counts * weaker) @ (self.masses * _OTHER_SIZE - usual) < 0
        weaker &= is_lighter or self.counts @ weaker > _LARGE / 2 * self.counts.sum()
        stronger = among & ~is_weaker
        groups = [each * (self.counts @ each >= FURTHER_PICKS) for each in (weaker, stronger)]
        first, second = sorted(groups, key=lambda each: -self.counts @ each)
        return first + 2 * second
