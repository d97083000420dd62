"""What is learnt about how the picks look, as plain images, volumes and spectra."""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.basis.fourier import FourierBand, fourier_band
from aspire_ace.core.rows import Rows

#: The detail of the class averages and of the map, and the part of it by which poses are weighed.
WHOLE = Detail(cycles=10, orders=32, rank=40)
FINE = WHOLE._replace(orders=22, rank=14)

#: So many views of the map cover a hemisphere, about 9° apart.
MAP_VIEWS = 250

#: A stored map spans this many times the particle's radius.
MAP_WIDTH = 2.25


def view_band(band: FourierBand, radius: float) -> FourierBand:
    """The part of a band that templates span, for a radius given as a share of the box."""
    return fourier_band(band.box, min(band.rings, np.ceil(WHOLE.cycles / radius)))


@dataclass(frozen=True)
class Classes(Rows):
    """Arrays are ``(classes,)`` unless stated.

    :param pictures: ``(classes, size, size)``, the plain means of their members, as users see them.
    :param shares: The prior probability of each.
    :param molecules: 0 for junk, 1 for the molecule of the map, and 2 or more for others.
    :param views: From 1, and the same for classes that show the same view. 0 for junk.
    :param scores: The share of each that the map explains, or NaN.
    :param rings: The resolution of each, or NaN.
    """

    pictures: np.ndarray
    shares: np.ndarray
    molecules: np.ndarray
    views: np.ndarray
    scores: np.ndarray
    rings: np.ndarray


@dataclass(frozen=True, eq=False)
class Views:
    """Images are across the whole box, and in the units of ``band.images``.

    :param high_pass: The lowest ring that is used.
    :param weights: ``(radial samples,)``, the picks' mean of CTF² over noise.
    :param averages: ``(folds, classes, size, size)``, the denoised classes. Each fold's were made
        without its picks. There may also be just one fold, for all picks.
    :param maps: ``(folds, side, side, side)``, likewise, as from ``MapGrid.density``. There may be
        none.
    :param scatter: Its functions each vary by 1 about a pick's view. They are what ice, neighbours
        and the templates' own errors add to the noise.
    :param weight: That the templates deserve in a restored image, from 0 to 1.
    :param map_share: The picks' log evidence under the map, over that under the classes.
    """

    band: FourierBand
    high_pass: float
    prior: ShiftPrior
    weights: np.ndarray
    classes: Classes
    averages: np.ndarray
    maps: np.ndarray
    scatter: Subspace
    weight: float
    map_share: float

    @property
    def radius(self) -> float:
        """Of the particle with its offsets, as a share of the box."""
        return self.prior.radius / self.band.box

    def diameter(self, molecule: int) -> float:
        """As a share of the box: that of the disk which holds nearly all of its classes' power."""
        band, own = self.band, self.classes.shares * (self.classes.molecules == molecule)
        blur = np.exp(-((band.radius * self.radius / 4) ** 2)).astype(np.float32)
        images = band.images(band.spectra(self.averages[0]) * blur)
        sign = np.sign(np.sum(np.tensordot(own, images, 1) ** 3))
        radii = np.hypot(*(np.indices(images.shape[1:]) - band.size // 2)).ravel() / band.size
        order = np.argsort(radii)
        within = np.cumsum(np.tensordot(own, np.maximum(sign * images, 0) ** 2, 1).ravel()[order])
        return float(2 * radii[order][np.searchsorted(within, 0.99 * within[-1])])
