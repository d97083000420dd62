"""The final classes and maps in all their detail, each fold's made without its own picks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aspire_ace.core.alignment.learning import MATCHES, Aligned
from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.alignment.weighted import FOLDS, WeightedSpectra
from aspire_ace.core.classes.averages import ClassLearner, covariance_within, variance_between
from aspire_ace.core.map.slicing import Slicer, hemisphere
from aspire_ace.core.map.solving import MapLearner, held_out_maps
from aspire_ace.core.map.volume import MapGrid
from aspire_ace.core.rows import Mapper
from aspire_ace.core.views.matcher import map_weight
from aspire_ace.core.views.views import MAP_VIEWS, MAP_WIDTH


class _Part(NamedTuple):
    """:param contrasts: ``(2, classes)``, the members' sums against their class and the map."""

    aligned: Aligned
    of_classes: PoseSums
    of_map: PoseSums
    contrasts: np.ndarray


def hold_out(
    aligned: list[Aligned],
    images: WeightedSpectra,
    whole: SteerablePCA,
    coarse: MapLearner,
    is_main: np.ndarray,
    mapper: Mapper,
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Each fold's classes ``(orders, classes, rank)``, the ``Views.maps``, and the templates' S.

    :param images: With their hidden points.
    :param is_main: ``(classes,)``, whether each shows the molecule of the map.
    """
    band = whole.space.band
    grid = MapGrid(coarse.slicer.grid.radius, band.rings)
    slicer = Slicer(grid, whole, hemisphere(MAP_VIEWS))
    learner = MapLearner(slicer, grid.resized(coarse.spectrum), grid.rings)
    views = Templates(aligned[0].templates.space, learner.coefs, np.full(MAP_VIEWS, 1 / MAP_VIEWS))

    def summed(part: Aligned) -> _Part:
        moved = images[part.rows].moved(part.shifts, band)
        x = whole.space.project(moved.values)
        leading = np.ascontiguousarray(x[: len(part.x), :, : part.x.shape[2]])
        poses, on_map = (each.poses(leading, moved, MATCHES) for each in (part.templates, views))
        members = poses.of_templates() * part.occupied[:, None]
        trust = np.minimum(2 * map_weight(poses.log_evidence, on_map.log_evidence), 1)
        own, mapped = (each.mean(each.contrast) for each in (poses, on_map))
        return _Part(
            replace(part, images=moved, x=leading, poses=poses),
            PoseSums.of(poses, x, moved.weights, part.occupied),
            PoseSums.of(on_map, x, moved.weights, members[:, is_main].sum(axis=1)),
            np.stack([own, own + trust * (mapped - own)]) @ members,
        )

    parts = list(mapper(summed, aligned))
    folds = [[p for p in parts if p.aligned.images.folds[0] == fold] for fold in range(FOLDS)]
    of_classes = [PoseSums.total(part.of_classes for part in fold) for fold in folds]
    of_map = [PoseSums.total(part.of_map for part in fold) for fold in folds]

    covariance = covariance_within([part.aligned for part in parts[::2]], mapper)
    classes = ClassLearner(whole, variance_between(of_classes, whole), covariance)
    # A class can absorb its members' contrast, so each is brought to the scale of the map.
    own, mapped = np.sum([part.contrasts for part in parts], axis=0) + 3
    scales = np.where(is_main, own / mapped, 1).astype(np.float32)[:, None]
    others = (PoseSums.total(of_classes[:fold] + of_classes[fold + 1 :]) for fold in range(FOLDS))
    width = MAP_WIDTH * grid.radius
    side = 2 * int(np.ceil(width * grid.rings))
    maps = [grid.density(each, side, width) for each in held_out_maps(learner, of_map, mapper)]
    return [classes.averages(each) * scales for each in others], np.stack(maps), covariance
