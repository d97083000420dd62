"""Whether images were multiplied by the sign of their CTF, though their transfer does not say so.

Flipping changes no power spectrum. But past the first zero, the CTFs of two defoci differ in sign
at some frequencies. Picks of one view agree there once each is multiplied by its own CTF, unless
they were flipped: then they are each other's negatives.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from aspire_ace.core.alignment.learning import MATCHES
from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.noise.model import radial_samples
from aspire_ace.core.rows import Mapper, Rows, tasks_of

_SURE = 4.0  # Standard errors.
_COMPARED = Detail(cycles=10, orders=22, rank=40)
_SMALL_CLASS = 50  # The sum of fewer picks is mostly noise, and counts less.
_RIDGE = 0.1  # Of the largest eigenvalue of the Gram matrix.
_ONE_DEFOCUS = 1.05  # The first zeros of such picks lie within this factor.


class Flips(Enum):
    """What the images show. ``UNDECIDABLE`` is only for picks whose detail depends on it."""

    NOT_SEEN = auto()
    FOUND = auto()
    UNDECIDABLE = auto()


@dataclass(frozen=True)
class SignedPicks(Rows):
    """Picks with the signs of their CTFs.

    :param reversed: ``(n, points)``, where the transfer has the other sign than at low frequency.
    """

    images: WeightedSpectra
    reversed: np.ndarray


class _Pair(NamedTuple):
    """Two parts ``(orders, n, rank)`` of some picks that share no noise, and the picks' poses."""

    poses: Poses
    first: np.ndarray
    second: np.ndarray


def flips_against(templates: Templates, picks: SignedPicks) -> Flips:
    """From centred picks, and templates that were learnt from others. It takes about a hundred."""
    flipped = np.where(picks.reversed, -picks.images.values, picks.images.values)
    as_flipped = _poses(templates, replace(picks.images, values=flipped)).log_evidence
    as_stated = _poses(templates, picks.images).log_evidence
    gain = (as_flipped - as_stated).astype(float)
    return Flips.FOUND if gain.sum() > _SURE * np.linalg.norm(gain) else Flips.NOT_SEEN


def flips_among(
    templates: Templates, picks: SignedPicks, band: FourierBand, radius: float, mapper: Mapper
) -> Flips:
    """From centred picks, and the templates that were learnt from these very picks.

    Those templates have taken in any flips. So they only pose the picks, by the frequencies before
    the first zero, and the picks are compared with one another by the rest.

    :param radius: Of the particle, as a share of the box.
    """
    images, is_reversed = picks.images, picks.reversed
    zeros = np.where(is_reversed.any(axis=1), band.radius[is_reversed.argmax(axis=1)], band.rings)
    first, last = np.quantile(zeros, [0.05, 0.95])
    if first >= band.rings:
        return Flips.NOT_SEEN
    disk = Subspace.of_disk(band, radius, _COMPARED, first)
    values, vectors = np.linalg.eigh(disk.gram(images.weights.mean(axis=0)).astype(float))
    space = disk.mixed(vectors / np.sqrt(values + _RIDGE * values.max() + 1e-30)[:, None])

    def split(rows: slice) -> _Pair:
        some, inverted = images[rows], is_reversed[rows]
        before = some.values * (band.radius < first), some.weights * (radial_samples(band) < first)
        poses = _poses(templates, WeightedSpectra(*before, some.hashes))
        return _Pair(poses, *(space.project(some.values * at) for at in (~inverted, inverted)))

    pairs = list(mapper(split, tasks_of(len(images))))
    agreement = _agreement(pairs, mapper)
    if agreement < -_SURE:
        return Flips.FOUND
    if agreement < _SURE and last < _ONE_DEFOCUS * first:
        halves = [_in_halves(each.poses, each.second) for each in pairs]
        return Flips.UNDECIDABLE if _agreement(halves, mapper) > _SURE else Flips.NOT_SEEN
    return Flips.NOT_SEEN


def _poses(templates: Templates, images: WeightedSpectra) -> Poses:
    return templates.poses(templates.space.project(images.values), images, MATCHES)


def _in_halves(poses: Poses, x: np.ndarray) -> _Pair:
    is_first = np.arange(x.shape[1])[:, None] % 2 == 0
    return _Pair(poses, x * is_first, x * ~is_first)


def _agreement(pairs: list[_Pair], mapper: Mapper) -> float:
    """The product of the class sums of the first and second parts, over its standard error.

    That error comes from how much each pick adds to the product.
    """
    sizes = sum(each.poses.of_templates().sum(axis=0)[:, None] for each in pairs) + _SMALL_CLASS
    sums = mapper(lambda pair: np.stack([pair.poses.aligned_sums(x) for x in pair[1:]]), pairs)
    means = np.sum(list(sums), axis=0) / sizes

    def added_by(pair: _Pair) -> np.ndarray:
        poses = replace(pair.poses, folds=np.zeros_like(pair.poses.folds))
        products = poses.expected(means[0]) * pair.second.conj()
        products += poses.expected(means[1]) * pair.first.conj()
        return products.real.sum(axis=(0, 2), dtype=float)

    added = np.concatenate(list(mapper(added_by, pairs)))
    return float(np.sum(added) / 2 / (np.linalg.norm(added - np.mean(added)) + 1e-30))
