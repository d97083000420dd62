"""Reference-free classes, learnt by incremental expectation-maximisation.

A pick is empty, or shows one of the classes. Junk gets classes of its own, like any view. Each fold
is assigned to templates made from the other folds alone, and its sums then replace its old ones. So
no image is compared with its own noise, and the templates improve all through a sweep.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.poses import Poses
from aspire_ace.core.alignment.shifts import Candidates
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.classes.class_sums import ClassSums, variance_between, without_fold
from aspire_ace.core.rows import runs

#: Like ``map``, and perhaps parallel.
Mapper = Callable[[Callable, Iterable], Iterable]

#: Images are divided into tasks of this size, so results do not depend on the number of workers.
TASK_IMAGES = 320

#: When a class is split, its halves start this far apart, in standard deviations of the classes.
SPLIT = 0.3

# While learning, only so many matches of an image count. With more, classes sharpen more slowly.
_MATCHES = 8

# This much of the classes' prior is spread evenly, so that a rare view is not starved of members.
# Without it, 21% of β-galactosidase's rejected picks are flagged, and not 33%.
_EVEN_SHARE = 0.5

# A class with under this share of a large class's members is deleted, and the large class is split.
# Otherwise a small second molecule gets too few classes to be known as one, and 90% of it is lost.
_SMALL_CLASS = 0.3

_RESIDUAL_IMAGES = 96  # So many images of each task are enough to estimate S.


@dataclass(frozen=True)
class Trial:
    """Some images of one fold, projected at each of their candidate shifts.

    :param x: ``(orders, used slots, rank)``.
    """

    fold: int
    images: WeightedSpectra
    candidates: Candidates
    x: np.ndarray

    @classmethod
    def of(
        cls, images: WeightedSpectra, candidates: Candidates, space: Subspace, fold: int
    ) -> Trial:
        return cls(fold, images, candidates, space.project_shifted(images.values, candidates))

    @property
    def weights(self) -> np.ndarray:
        return self.images.weights

    def pruned(self, poses: Poses, slots: int) -> Trial:
        """The same with only each image's best slots in use."""
        rank = np.argsort(np.argsort(-poses.slot_scores, axis=1), axis=1)
        x = np.ascontiguousarray(self.x[:, (rank < slots)[self.candidates.used]])
        return Trial(self.fold, self.images, self.candidates.only(rank < slots), x)

    def poses(self, templates: Templates) -> Poses:
        return templates.poses(self.x, self.weights, self.candidates.log_prior, _MATCHES)


def trials_of(
    images: WeightedSpectra, candidates: Candidates, space: Subspace, mapper: Mapper
) -> list[Trial]:
    """All the images, fold after fold, in parts that are a task each."""

    def project(part: tuple[int, np.ndarray]) -> Trial:
        fold, rows = part
        return Trial.of(images[rows], candidates[rows], space, fold)

    folds = images.folds().items()
    parts = [(fold, rows[run]) for fold, rows in folds for run in runs(len(rows), TASK_IMAGES)]
    return list(mapper(project, parts))


class Classifier:
    """The state of one classification.

    :param start: ``(orders, classes, rank)``, the templates until there are sums.
    :param largest: A limit on the eigenvalues of S.
    :ivar covariance: S, as in :class:`Templates`.
    :ivar between: ``(orders, 1, rank)``, the variance between the classes.
    """

    def __init__(
        self,
        pca: SteerablePCA,
        start: np.ndarray,
        rng: np.random.Generator,
        largest: float = np.inf,
    ) -> None:
        self.pca, self._start, self._rng, self._largest = pca, start, rng, largest
        self.covariance = np.tile(
            np.eye(pca.space.rank, dtype=np.float32), (pca.space.orders, 1, 1)
        )
        self.between = pca.variance
        self.empty_share = 0.05
        self.sums: dict[int, ClassSums] = {}

    @property
    def within(self) -> np.ndarray:
        """``(orders, 1, rank)``, the diagonal of S."""
        return np.diagonal(self.covariance, 0, 1, 2)[:, None]

    def templates(self, held_out: int | None = None) -> Templates:
        """From all folds but one."""
        count = self._start.shape[1]
        coefs, shares = self._start, np.full(count, 1 / count)
        if len(self.sums.keys() - {held_out}) > 2:
            sums = without_fold(self.sums, held_out)
            coefs = sums.averages(self.pca, self.between, self.within)
            sizes = sums.counts + 1e-3
            shares = _EVEN_SHARE * shares + (1 - _EVEN_SHARE) * sizes / sizes.sum()
        return Templates(self.pca.space, coefs, shares, self.covariance)

    def occupied(self, poses: Poses) -> np.ndarray:
        """``(n,)``, the probability that each box is not empty."""
        return expit(poses.log_evidence - np.float32(logit(self.empty_share)))

    def assign(
        self, trial: Trial, templates: Templates
    ) -> tuple[Poses, ClassSums, np.ndarray, float]:
        """The expectation step: the poses, their sums, and the results of ``_scatter``."""
        poses = trial.poses(templates)
        occupied = self.occupied(poses)
        sums = ClassSums.of(poses, occupied, trial.x, trial.weights)
        return poses, sums, *_scatter(trial, templates, poses, occupied)

    def end_sweep(self, scatter: np.ndarray, images: float) -> None:
        """Estimate the variances within and between the classes, and the empty share, anew."""
        values, vectors = np.linalg.eigh(scatter / (images * self.pca.space.parts[..., None]))
        # S is never below the noise. Turning a template can mimic noise in one function, and a
        # class that learns to do so would find a contrast of 1 in an empty box.
        floored = vectors * np.clip(values, 1, self._largest)[:, None]
        self.covariance = (floored @ vectors.swapaxes(1, 2)).astype(np.float32)
        self.between = np.maximum(variance_between(self.sums, self.pca), self.pca.variance)
        sums = without_fold(self.sums, None)
        self.empty_share = float((sums.empty + 1) / (sums.empty + sums.counts.sum() + 2))

    def split(self) -> None:
        """Delete the small classes, and split as many of the largest in two."""
        sizes = without_fold(self.sums, None).counts
        order = np.argsort(sizes, kind="stable")
        small, large = order[: len(order) // 2], order[::-1][: len(order) // 2]
        # One offset serves all classes, so that a change in their order changes nothing else.
        offset = SPLIT * self.pca.draw(1, self._rng, self.between)
        chosen = sizes[small] < _SMALL_CLASS * sizes[large]
        small, large = small[chosen], large[chosen]
        for sums in self.sums.values():
            for values in (sums.images.swapaxes(0, 1), sums.weights, sums.counts):
                values[small] = values[large] = values[large] / 2
            sums.images[:, large] += sums.counts[large, None] * offset
            sums.images[:, small] -= sums.counts[large, None] * offset


def learn_classes(
    classifiers: list[Classifier], trials: list[Trial], sweeps: int, mapper: Mapper
) -> list[list[Poses]]:
    """Run the classifiers side by side. Two folds are assigned at a time, to give more tasks.

    :return: For each classifier, the poses of each trial in the last sweep.
    """
    folds = sorted({trial.fold for trial in trials})
    for _ in range(sweeps):
        scatters: dict[Classifier, list] = {classifier: [] for classifier in classifiers}
        last: dict[Classifier, list[Poses]] = {classifier: [] for classifier in classifiers}
        for pair in runs(len(folds), 2):
            keys = [(classifier, fold) for classifier in classifiers for fold in folds[pair]]
            templates = mapper(lambda key: key[0].templates(key[1]), keys)
            jobs = [
                (classifier, trial, each)
                for (classifier, fold), each in zip(keys, templates, strict=True)
                for trial in trials
                if trial.fold == fold
            ]
            parts: dict[tuple[Classifier, int], list] = {key: [] for key in keys}
            results = mapper(lambda job: Classifier.assign(*job), jobs)
            for (classifier, trial, _), (poses, sums, *scatter) in zip(jobs, results, strict=True):
                last[classifier].append(poses)
                parts[classifier, trial.fold].append(sums)
                scatters[classifier].append(scatter)
            for (classifier, fold), each in parts.items():
                classifier.sums[fold] = ClassSums.total(each)
        for classifier, each in scatters.items():
            matrices, counts = zip(*each, strict=True)
            classifier.end_sweep(np.sum(matrices, axis=0), sum(counts))
    return list(last.values())


def _scatter(
    trial: Trial, templates: Templates, poses: Poses, occupied: np.ndarray
) -> tuple[np.ndarray, float]:
    """``(orders, rank, rank)``: Σ E[(x − c·t)(x − c·t)ᵀ] over some images; and how many.

    At each shift, that is the product at the mean of c·t, plus the covariance of c·t over poses.
    """
    poses, occupied = poses.leading(_RESIDUAL_IMAGES), occupied[:_RESIDUAL_IMAGES]
    image, share = np.nonzero(poses.used)[0], poses.of_slots()[poses.used]
    rows = np.flatnonzero(share > 1e-3)
    root = np.sqrt(share[rows, None])
    contrast = poses.contrast * occupied[:, None]
    mean = poses.expected(templates.coefs, contrast)[:, rows] / root
    left = root * trial.x[:, rows] - templates.space.gram_times(trial.weights[image[rows]], mean)
    members = poses.of_classes(poses.squared_contrast * occupied[:, None]).sum(axis=0)
    spread = _products(templates.coefs * np.sqrt(members)[:, None]) - _products(mean)
    return _products(left) + spread, float(len(occupied))


def _products(x: np.ndarray) -> np.ndarray:
    """``(orders, rank, rank)``: the sum of the outer products of ``(orders, n, rank)``."""
    return (x.swapaxes(1, 2) @ x.conj()).real
