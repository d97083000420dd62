"""How much of each class a view of the map, a plain shape or another class explains."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.alignment.templates import POSE_PRIOR_VARIANCE, Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand, pixel_radii, power
from aspire_ace.core.classes.pictures import HIDDEN, PictureSums
from aspire_ace.core.classes.plain_shapes import balls, blobs, lines_and_edges
from aspire_ace.core.rows import Mapper, Rows

# A class is scored as if it had so many members, which leaves its pose and scale in no doubt.
_MEMBERS = 100


@dataclass(frozen=True)
class Fits(Rows):
    """The best of some templates for each class. Arrays are ``(classes,)``.

    :param energy: Of the template at its best scale, in one member and over the noise's variance.
    :param shifts: ``(classes, 2)`` in pixels, that centre the class as that template is centred.
    :param spectra: ``(classes, points)``, of the template as it lies on the class.
    :param template: With ``angles`` and ``mirrored``, as from ``Poses.likeliest``.
    """

    energy: np.ndarray
    scale: np.ndarray
    shifts: np.ndarray
    template: np.ndarray
    angles: np.ndarray
    mirrored: np.ndarray
    spectra: np.ndarray


class Comparison:
    """The mean member of each class over the whole box, as images that the aligner can score.

    :param within: The space in which the classes were learnt, whose band is used.
    """

    def __init__(
        self, seen: PictureSums, hidden: PictureSums, spectra: np.ndarray, within: Subspace
    ) -> None:
        band, counts = within.band, np.maximum(seen.counts, 1)[:, None]
        detail = Detail(band.rings / 2, within.orders * 4 // 3, 0)
        self.space = Subspace.of_disk(band, 0.5, detail, within.high_pass)
        self.spectra = spectra[:, : len(band)]
        self._hidden = hidden.values[:, : len(band)] / counts
        values = seen.values[:, : len(band)] / counts + self._hidden
        self._weights = (seen + hidden).weights / counts + np.float32(1e-9)
        hashes = np.zeros(len(values))
        self._images = WeightedSpectra(_MEMBERS * values, _MEMBERS * self._weights, hashes)
        self._x = self.space.project(self._images.values)

    def real_energy(self, spectra: np.ndarray) -> np.ndarray:
        """``(classes,)``: how much of a member's hidden points each class's spectrum predicts."""
        overlap = HIDDEN * np.sum((self._hidden * spectra.conj()).real, axis=1)
        energy = np.sum(self.space.at_points(self._weights) * power(spectra), axis=1)
        return np.maximum(overlap, 0) ** 2 / (energy + 1e-30)

    def fit(
        self, spectra: np.ndarray, lattice: np.ndarray | None = None, mapper: Mapper = map
    ) -> Fits:
        """Fit templates ``(count, points)`` at every pose, and at shifts ``(sites, 2)`` in px."""
        space, images, x = self.space, self._images, self._x
        coefs = space.project(space.observed(spectra, np.ones(self._weights.shape[1], np.float32)))
        templates = Templates(space, coefs, np.full(len(spectra), 1 / len(spectra)))

        def scores_at(some: np.ndarray) -> np.ndarray:
            sites = np.tile(np.arange(len(some)), (len(images), 1))
            moved = space.project_shifted(images.values, space.band.shift_factors(some), sites)
            return templates.site_scores(moved, images)

        shifts = np.zeros((len(images), 2), np.float32)
        if lattice is not None:
            scores = np.hstack(list(mapper(scores_at, np.array_split(lattice, 4))))
            shifts = lattice[scores.argmax(axis=1)]
            x = space.project(images.moved(shifts, space.band).values)
        poses = templates.poses(x, images, 2)
        scale = poses.mean(poses.contrast)
        of_matches = 1 / poses.contrast_variance - 1 / POSE_PRIOR_VARIANCE
        energy = poses.mean(poses.contrast**2 * of_matches) * (scale > 0) / _MEMBERS
        laid = space.spectra(poses.expected(templates.coefs)) * space.band.shift_factors(-shifts)
        return Fits(energy, scale, shifts, *poses.likeliest(), laid)

    def fit_plain_shapes(self, radius: float, sign: int, mapper: Mapper) -> list[Fits]:
        """The best ball, the best blob, and the best line or edge.

        :param radius: Of the particle, as a share of the box.
        :param sign: +1 where dense things are white, and −1 where they are dark.
        """
        weights = self.space.at_points(self._weights.mean(axis=0))
        # Each gets the energy of a usual class, since the aligner expects a scale near 1.
        usual = np.median(power(self.spectra) @ weights)

        def fitted(shapes: Callable[[FourierBand, float], np.ndarray]) -> Fits:
            spectra = shapes(self.space.band, radius)
            return self.fit(spectra * (sign * np.sqrt(usual / (power(spectra) @ weights)))[:, None])

        return list(mapper(fitted, (balls, blobs, lines_and_edges)))

    def share_on_rim(self, fits: Fits) -> np.ndarray:
        """``(classes,)``: the scale of each fit near the edge of the box, over its whole scale."""
        band, root = self.space.band, np.sqrt(self.space.at_points(self._weights))
        own = band.images(self._images.values / (_MEMBERS * root + root.mean()))
        fitted = band.images(fits.spectra * root * fits.scale[:, None])
        rim = (np.abs(pixel_radii(band.size) - 0.45) < 0.05).ravel()
        own, fitted = (each.reshape(len(each), -1)[:, rim] for each in (own, fitted))
        return np.sum(own * fitted, axis=1) / (np.sum(fitted**2, axis=1) + 1e-30)
