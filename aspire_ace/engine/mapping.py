"""The passes of a first map: learn on a sample of a fit's particles, and then pose them all."""

from dataclasses import replace

import numpy as np

from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.alignment.weighted import WeightedSpectra
from aspire_ace.core.basis.fourier import FourierBand, fourier_band
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.first_map import FSC_THRESHOLD, MapData
from aspire_ace.core.map.coverage import coverage_of
from aspire_ace.core.map.halves import PickPoses, Poser
from aspire_ace.core.map.refinement import STAGES, Refined, refine_map
from aspire_ace.core.map.symmetry import operators, point_group
from aspire_ace.core.map.trust import MappedClasses, doubts_about
from aspire_ace.core.map.verdicts import masses_of
from aspire_ace.core.model import Model
from aspire_ace.core.noise.model import NoiseModel
from aspire_ace.core.views.views import MAP_WIDTH, Views
from aspire_ace.engine.execution.batches import Batch, LoadedBatch, leading
from aspire_ace.engine.execution.executor import Threads, single_threaded_blas
from aspire_ace.engine.methods.default import DRAWN_FROM, LEARNT_FROM, weighted
from aspire_ace.engine.preparation import prepare_for
from aspire_ace.engine.restoration import whole_shifts
from aspire_ace.engine.results import as_shown, polarity_of
from aspire_ace.engine.run import Fit
from aspire_ace.errors import InputError

MIN_PARTICLES = 100


def make_map(
    fitted: Fit, chosen: np.ndarray | None = None, *, symmetry: str = "C1", molecule: int = 1
) -> MapData:
    """A map of one molecule.

    :param chosen: A mask of the input's rows. By default it is the ``ok`` ones.
    :param molecule: Its number. Picks of the others are left out, unless this is 1 and the
        user chose mostly those.
    """
    symmetry, model, merged = point_group(symmetry), _model_of(fitted), fitted.merged
    rows = _rows_of(fitted.estimate, chosen, molecule)
    distinct, places = np.unique(merged.places[rows], return_inverse=True)
    if len(distinct) < MIN_PARTICLES:
        raise InputError(
            f"There are {len(distinct)} particles to make a map from, and it needs at least "
            f"{MIN_PARTICLES}. Give more; a few thousand are best."
        )
    centring = whole_shifts(merged.distinct, fitted.found.alignments)[distinct]
    dataset = replace(merged.distinct.take(distinct), shifts=centring)
    prepared = prepare_for(replace(model, noise=fitted.noise), dataset, fitted.options)
    executor, views, sign = prepared.executor, model.views, polarity_of(model.linear, model.extent)
    with single_threaded_blas():
        unread = list(prepared.items(leading(prepared.batches, DRAWN_FROM)))
        prepared.loaded = executor.keep(Batch.load, unread, label="Reading")
        known = views if molecule == 1 else replace(views, maps=views.maps[:0])
        refined = executor.call(
            _learn, prepared.loaded, prepared.noise, known, sign, symmetry, fitted.options.seed
        )
        halves = refined.halves
        with Threads(fitted.options.workers).mapper() as mapper:
            poses = halves.update(prepared.map(_pose, halves.poser(), sign, label="Poses"), mapper)
        poses = prepared.in_input_order([poses])
        of_classes = sign * views.band.spectra(views.averages.mean(axis=0))
        projections, explained = halves.views_of(of_classes)

    counts = np.bincount(poses.views, minlength=len(halves.slicer.rotations))
    copies = operators(symmetry)[:, None] @ halves.slicer.rotations
    coverage, advice = coverage_of(copies[..., 2].reshape(-1, 3), np.tile(counts, len(copies)))
    by_number = np.bincount(fitted.estimate.class_numbers[rows], minlength=len(explained) + 1)
    masses = masses_of(of_classes, views.band, views.radius)
    classes = MappedClasses(by_number[model.class_numbers], explained, masses, views.classes.views)
    doubts = doubts_about(refined, poses, classes, coverage, model.extent.fills_box)
    frame, side = fitted.frame, model.grid.side
    # The sum of a map's voxels along an axis has the grey values of a pick.
    scale = model.survey.unit / abs(frame.gain) / model.grid.box**2 / frame.zoom
    spectra = (each * np.float32(scale) for each in (halves.combined(), *halves.spectra))
    box, width = frame.input_grid.box, frame.input_grid.side / side
    density, *both = (halves.grid.density(each, box, width) for each in spectra)
    resolved = halves.grid.resolved_rings(halves.fsc, FSC_THRESHOLD)
    shells = np.arange(1, int(halves.grid.rings))
    return MapData(
        density=density,
        halves=np.stack(both),
        pixel_size=frame.input_grid.pixel_size,
        rows=rows,
        rotations=poses.rotations(halves.slicer.rotations)[places],
        shifts=((centring + poses.shifts)[places] + merged.offsets[rows]) * np.float32(frame.zoom),
        subsets=poses.halves[places] + 1,
        frequencies=shells / side,
        fsc=halves.fsc[shells],
        resolution=side / resolved if resolved else None,
        doubts=doubts,
        symmetry=symmetry,
        symmetry_found="C1" if doubts else refined.symmetry_found,
        coverage=coverage,
        advice_on_views=advice,
        class_projections=as_shown(sign * projections, model, frame),
    )


def _model_of(fitted: Fit) -> Model:
    if fitted.merged.distinct.helical:
        raise InputError(
            "The picks are segments of a filament, whose map needs its twist and rise. Use the "
            "helical reconstruction of RELION or cryoSPARC."
        )
    if fitted.model is None:
        if fitted.estimate.diagnostics.has_signal:
            raise InputError("A map needs the classes of the default method. Leave the method out.")
        raise InputError(
            "No signal was found in the picks, so there is no map to make. Look at them, and "
            "check that they are centred in a box wider than the particle."
        )
    return fitted.model


def _rows_of(estimate: Contrasts, chosen: np.ndarray | None, molecule: int) -> np.ndarray:
    of_classes = estimate.diagnostics.class_molecules
    if molecule not in range(1, of_classes.max() + 1):
        raise InputError(f"There is no molecule {molecule}: the run found {of_classes.max()}.")
    chosen = estimate.flags == "ok" if chosen is None else chosen & (estimate.flags != "invalid")
    own = np.maximum(np.append(1, of_classes)[estimate.class_numbers], 1) == molecule
    are_mostly_others = 2 * np.sum(chosen & own) < chosen.sum()
    drops_own = (own & ~chosen & (estimate.flags == "ok")).any()
    is_overruled = molecule == 1 and are_mostly_others and drops_own
    return np.flatnonzero(chosen & (own | is_overruled))


def _white(loaded: LoadedBatch, noise: NoiseModel, band: FourierBand, sign: int) -> WeightedSpectra:
    images = weighted(loaded, noise, band)[1]
    return replace(images, values=images.values * np.float32(sign))


def _learn(
    sample: list[LoadedBatch],
    threads: Threads,
    noise: NoiseModel,
    views: Views,
    sign: int,
    symmetry: str,
    seed: int,
) -> Refined:
    band = fourier_band(noise.band.box, min(noise.band.rings, np.ceil(STAGES[-1] / views.radius)))
    images = WeightedSpectra.join(threads.map(_white, sample, noise, band, sign))
    known = (sign * views.maps.mean(axis=0), MAP_WIDTH * views.radius) if len(views.maps) else None
    sampled, radius = images[images.sample(LEARNT_FROM)], views.radius
    with threads.mapper() as mapper:
        return refine_map(sampled, band, radius, views.high_pass, known, symmetry, seed, mapper)


def _pose(
    batch: Batch | LoadedBatch, noise: NoiseModel, poser: Poser, sign: int
) -> tuple[PickPoses, list[PoseSums]]:
    images = _white(batch.load(), noise, poser.space.band, sign)
    return poser(images, np.zeros((len(images), 2), np.float32))
