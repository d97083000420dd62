"""Learning classes in rounds, each of which starts from the classes and shifts of the last."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aspire_ace.core.alignment.learning import Aligned, Sample, learn
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.search import COARSE, Search, Tried
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import FOLDS, WeightedSpectra
from aspire_ace.core.basis.fourier import power
from aspire_ace.core.classes.averages import ClassLearner, variance_between
from aspire_ace.core.classes.pictures import seen_part
from aspire_ace.core.classes.plain_shapes import balls, lines_and_edges
from aspire_ace.core.rows import Mapper

#: A class is off centre if its density lies further out than this share of the particle's radius.
OFF_CENTRE = 0.3


class _Round(NamedTuple):
    """Its share of the final number of classes, and its sweeps with and then without a search."""

    classes: float
    searches: int
    sweeps: int


_ROUNDS = [_Round(1 / 3, 2, 0), _Round(2 / 3, 1, 1), _Round(1, 1, 1)]

# The first round only finds rough shapes to centre the picks on, so it sees about so many picks.
_FIRST_PICKS = 1_000


def class_count(n: int, energy: float) -> int:
    """As many classes as there is signal to learn them from.

    :param energy: Of the differences between views, over the variance of the noise.
    """
    return int(np.clip(8 * round(np.sqrt(n * energy) / 80), 32, 64))


@dataclass
class Classification:
    """The state of the learning.

    :param sums: Of each fold.
    :param aligned: The picks as the last sweep left them, in order.
    """

    sample: Sample
    learner: ClassLearner
    sums: dict[int, PoseSums]
    aligned: list[Aligned]

    @classmethod
    def starting(
        cls, sample: Sample, pca: SteerablePCA, coefs: np.ndarray, counts: np.ndarray
    ) -> Classification:
        """From templates ``(orders, classes, rank)``, that at first count as so many picks."""
        counts = (counts / FOLDS).astype(np.float32)
        sums = PoseSums(coefs * counts[:, None], np.outer(counts, pca.weights), counts)
        between = pca.variance + power(coefs - pca.mean).mean(axis=1, keepdims=True) / 2
        return cls(sample, ClassLearner(pca, between), dict.fromkeys(range(FOLDS), sums), [])

    @property
    def templates(self) -> Templates:
        """From all folds."""
        return self.learner.templates(list(self.sums.values()))

    def sweep(self, mapper: Mapper, search: Search | None = None) -> None:
        """Align each fold once, and then estimate the variance between the classes anew."""
        folds, learner = self.sample.images.folds, self.learner
        batches = [(fold, np.flatnonzero(folds == fold)) for fold in np.unique(folds).tolist()]
        self.aligned = learn(learner, self.sample, batches, self.sums, FOLDS, mapper, search)
        between = variance_between([self.sums[fold] for fold in range(FOLDS)], learner.pca)
        learner.between = np.maximum(between, learner.pca.variance)

    def move_members(self, moves: np.ndarray) -> None:
        """Shift the picks so that they lie on their classes once those move by ``(classes, 2)``."""
        # A shift turns and mirrors with its image, as a coefficient of order 1 does.
        coefs = np.stack([0 * moves, moves]).astype(np.float32).view(np.complex64)
        for part in self.aligned:
            turned = np.ascontiguousarray(part.poses.expected(coefs)[1])
            self.sample.shifts[part.rows] += turned.view(np.float32)


def learn_classes(
    images: WeightedSpectra,
    disk: Subspace,
    prior: ShiftPrior,
    count: int | None,
    rng: np.random.Generator,
    mapper: Mapper = map,
    rounds: int = len(_ROUNDS),
) -> Classification:
    """Learn coarse classes, and the shifts that centre the images.

    The last round sees only the ``seen_part`` of the images, so that the rest can test it.

    :param images: In the order of their folds.
    :param count: How many classes, or None to choose that.
    :param rounds: Fewer than all give fewer and rougher classes, sooner.
    """
    few = Sample.unshifted(images[images.sample(_FIRST_PICKS)], prior)
    pca = SteerablePCA.of(disk, images, mapper=mapper).leading(COARSE)
    count = count or class_count(len(images), pca.energy)
    sizes = [int(np.ceil(count * each.classes)) for each in _ROUNDS]
    coefs = pca.mean + pca.draw(sizes[0], rng) * 0.7
    coefs[1:2] = 0  # The order 1 is mostly a shift, and the classes should start centred.
    state = Classification.starting(few, pca, coefs, np.full(sizes[0], len(few.images) / sizes[0]))
    for number, each in enumerate(_ROUNDS[:rounds]):
        if number:
            state = _next_round(state, disk, sizes[number], rng, mapper, seeds_junk=number == 1)
        if number == 1:
            state.sample = Sample.unshifted(images, prior)
        if each is _ROUNDS[-1]:
            state.sample = replace(state.sample, images=seen_part(images))
        search = Search(state.learner.pca, prior)
        for _ in range(each.searches):
            state.sweep(mapper, search)
        # The first classes are blurred, so they cannot show that a pick is off centre.
        if number:
            tried = Tried.join(part.tried for part in state.aligned if part.tried)
            prior = prior.fitted(tried.sites, tried.scores)
            state.sample = replace(state.sample, prior=prior)
        for _ in range(each.sweeps):
            state.sweep(mapper)
    return state


def _next_round(
    state: Classification,
    disk: Subspace,
    count: int,
    rng: np.random.Generator,
    mapper: Mapper,
    seeds_junk: bool,
) -> Classification:
    """Centre the classes, make the components anew, and add classes up to ``count``."""
    sample, old, prior = state.sample, state.templates, state.sample.prior
    counts = PoseSums.total(state.sums.values()).counts
    lives = counts > 0.1 * counts.mean()
    seeds = _seeds(state, count - lives.sum(), rng)
    if seeds_junk:  # The last seeds give way to plain shapes, with the energy of a usual class.
        pca, radius = state.learner.pca, prior.radius / disk.band.box
        plain = [each(disk.band, radius, centred=True) for each in (lines_and_edges, balls)]
        shapes = pca.nearest(pca.sign * np.concatenate(plain))
        usual = counts @ power(old.coefs).sum(axis=(0, 2)) / counts.sum()
        shapes *= np.sqrt(usual / power(shapes).sum(axis=(0, 2)))[:, None]
        junk = old.space.spectra(shapes)[: len(seeds)]
        seeds[len(seeds) - len(junk) :] = junk
    moves = -old.space.outlines(old.coefs)[0]
    # Picks that were well centred tell best where the centre is, and junk has none.
    moves[(np.hypot(*moves.T) > OFF_CENTRE * prior.radius) | (prior.spread < 0.75 * prior.step)] = 0
    state.move_members(moves)
    # The components of badly centred picks are wasted on their shifts.
    pca = SteerablePCA.of(disk, sample.images, sample.shifts, mapper).leading(COARSE)
    centred = old.space.spectra(old.coefs) * disk.band.shift_factors(moves)
    spectra = np.concatenate([centred[lives], seeds])
    counts = np.append(counts[lives], np.full(len(seeds), len(sample.images) / count))
    return Classification.starting(sample, pca, pca.nearest(spectra), counts)


def _seeds(state: Classification, count: int, rng: np.random.Generator) -> np.ndarray:
    """Spectra ``(count, points)`` of new classes: denoised picks that their classes fit badly.

    That is how a rare view or a rare molecule comes to have classes of its own.
    """
    pca, aligned = state.learner.pca, state.aligned
    x = np.concatenate([part.x for part in aligned], axis=1)
    views = [pca.space.gram_times(part.images.weights, part.views()) for part in aligned]
    left = x - np.concatenate(views, axis=1)
    signal = pca.variance / (1 + pca.variance)
    misfit = np.sum(power(left) * signal, axis=(0, 2)) + 1e-12
    chance = np.maximum(misfit / np.median(misfit) - 0.7, 1e-3) ** 2
    # Each pick draws its lot from its own hash, so that other picks hardly sway the choice.
    lots = (state.sample.images.hashes * 37 + rng.random()) % 1
    chosen = np.resize(np.argsort(-np.log(lots + 1e-12) / chance), count)
    return pca.space.spectra(x[:, chosen] - left[:, chosen] * (1 - signal))
