"""The coarse map by which classes are judged."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aspire_ace.core.alignment.search import Search
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.classes.learning import Classification
from aspire_ace.core.classes.pictures import HIDDEN
from aspire_ace.core.map.learning import COARSE_VIEWS, STEPS, Attempt
from aspire_ace.core.map.slicing import Slicer, hemisphere
from aspire_ace.core.map.solving import MapLearner
from aspire_ace.core.map.volume import MapGrid
from aspire_ace.core.rows import Mapper
from aspire_ace.core.views.examination import Examination

# The better of so many starts goes on, at most so many times, until it has this ``share``.
_STARTS, _GOOD_SHARE = 2, 0.85


@dataclass(frozen=True)
class CoarseMap:
    """A map, and how it centres the picks ``rows`` that made it.

    :param share: The log evidence of the detailed classes' picks under it, over that under them.
    :param shifts: ``(rows, 2)`` in pixels.
    """

    learner: MapLearner
    share: float
    rows: np.ndarray
    shifts: np.ndarray


def learn_coarse_map(
    state: Classification, images: WeightedSpectra, examined: Examination, seed: int, mapper: Mapper
) -> CoarseMap:
    """A map of the detailed classes, which is then offered every class that it nearly explains."""
    sample = replace(state.sample, images=images)
    pca = state.learner.pca
    evidence = examined.evidence
    prior, band, order = sample.prior, pca.space.band, images.shuffled()
    slicer = Slicer(MapGrid(prior.radius / band.box, band.rings), pca, hemisphere(COARSE_VIEWS))
    classes = np.concatenate([part.poses.likeliest()[0] for part in state.aligned])[order]
    rows = order[evidence.detailed[classes]]
    of_classes = np.concatenate([part.poses.log_evidence for part in state.aligned])
    target = max(float(of_classes[rows].mean()) / (1 - 1 / HIDDEN), 1.0)

    starts = [np.random.default_rng([seed, number]) for number in range(_STARTS)]
    from_start = partial(Attempt.from_random_poses, sample, rows, slicer, pca.sign)
    attempts = list(mapper(from_start, starts))
    attempt = attempts[np.argmax(list(mapper(lambda each: each.log_evidence(rows), attempts)))]
    for _ in starts:
        if (share := attempt.log_evidence(rows) / target) >= _GOOD_SHARE:
            break
        attempt.go_on(rows, STEPS)

    offered = order[evidence.offered(examined.against(attempt.learner, mapper))[classes]]
    offered = offered if len(offered) else rows
    # The shifts must owe nothing to the hidden points, which will test the classes.
    seen = replace(attempt, sample=replace(attempt.sample, images=state.sample.images))
    seen.settle(offered, mapper, Search(pca, prior))
    share = max(share, attempt.log_evidence(rows) / target)
    return CoarseMap(attempt.learner, share, offered, attempt.sample.shifts[offered])
