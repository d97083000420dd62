"""Bring the parts of a merged set to one sign and grey scale, from a few images of each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from aspire_ace.core.dataset import Dataset, ImageReader
from aspire_ace.core.noise.grey_levels import (
    SAME_SCALE,
    GreyLevels,
    find_populations,
    group_medians,
    normalised_ratio,
    outer_levels,
)
from aspire_ace.core.noise.polarity import ProfileFit
from aspire_ace.core.rows import runs
from aspire_ace.engine.execution.batches import images_a_run, storage_order
from aspire_ace.engine.execution.executor import Threads
from aspire_ace.engine.merging.parts import LEAST_PART, describe_rows, find_parts, joint_codes
from aspire_ace.engine.preparation import read_background
from aspire_ace.engine.rescaled import RescaledReader, RescaledTransfer

_SAMPLE = 8  # Images of each part,
_SAMPLE_IN_ALL = 2_000  # or more where there are few parts.
_LARGER_SAMPLE = 128  # Images of each part that is in doubt.
_CLEAR_ODDS = 3.0  # As a log.


def match_grey_levels(
    dataset: Dataset, executor: Threads, input_rows: np.ndarray
) -> tuple[Dataset, list[str]]:
    """The data set with the sign and scale of most of its images, and a warning for each change.

    A set whose parts already agree is returned as it is.

    :param input_rows: ``(n,)``, the row by which the user knows each image.
    """
    parts = find_parts(dataset)
    if not parts.any():
        return dataset, []
    rows, levels = _sample(dataset, parts, executor)
    if len(np.unique(parts[rows])) < 2:
        return dataset, []
    grid_factor, signal_factor = _grid_factors(dataset, rows, levels)
    levels = _divided(levels, grid_factor[rows], signal_factor[rows])
    factor = _scales(levels, parts[rows], np.bincount(parts))[parts]
    factor = _made_exact(dataset, factor, rows, executor)
    levels = _divided(levels, factor[rows])
    negated = _negated(dataset, parts, rows, levels)

    gain = np.where(negated, -1, 1) / (factor * grid_factor)
    if (gain == 1).all():
        return dataset, []
    matched = replace(
        dataset, images=RescaledReader(dataset.images, gain, _offsets(gain, rows, levels))
    )
    if (signal_factor != 1).any():
        matched = replace(matched, transfer=RescaledTransfer(dataset.transfer, 1 / signal_factor))
    return matched, _warnings(dataset, negated, factor, input_rows)


def _sample(
    dataset: Dataset, parts: np.ndarray, executor: Threads
) -> tuple[np.ndarray, GreyLevels]:
    """Valid rows and their levels: a few of each part, and more of those that look different."""
    order, sizes = storage_order(dataset), np.bincount(parts)
    shuffled = np.random.default_rng(0).permutation(order)
    by_part = shuffled[np.argsort(parts[shuffled], kind="stable")]
    turn = np.empty(len(parts), np.int64)
    turn[by_part] = np.arange(len(parts)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    (background,) = executor.map(read_background, [dataset.images.take(shuffled[:16])])

    def levels_of(chosen: np.ndarray) -> tuple[np.ndarray, GreyLevels]:
        rows = order[chosen[order]]
        some = [rows[run] for run in runs(len(rows), images_a_run(dataset.box**2))]
        levels = GreyLevels.join(executor.map(_measure, map(dataset.take, some), background))
        valid = np.isfinite(levels.log_level)
        return rows[valid], levels[valid]

    first = turn < max(_SAMPLE, _SAMPLE_IN_ALL // len(sizes))
    rows, levels = levels_of(first)
    if not len(rows):
        return rows, levels
    level = group_medians(levels.log_level, parts[rows], len(sizes))
    in_doubt = ~(np.abs(level - np.nanmedian(level)) < SAME_SCALE)
    alike = _divided(levels, np.exp(level[parts[rows]]))
    in_doubt |= ProfileFit.of(alike.profile, alike.transfer, parts[rows], sizes).could_be_negated()
    second = in_doubt[parts] & ~first & (turn < _LARGER_SAMPLE)
    if not second.any():
        return rows, levels
    more_rows, more = levels_of(second)
    return np.append(rows, more_rows), GreyLevels.join([levels, more])


def _measure(dataset: Dataset, background: tuple[float, float]) -> GreyLevels:
    return GreyLevels.of(dataset.images.read(), dataset.transfer, dataset.shifts, background)


def _divided(
    levels: GreyLevels, factor: np.ndarray, transfer: np.ndarray | None = None
) -> GreyLevels:
    """The levels of images divided by ``(n,)`` factors, and likewise of their transfers.

    The offsets stay those of the images as they are stored.
    """
    return replace(
        levels,
        log_level=levels.log_level - np.log(factor),
        log_roughness=levels.log_roughness - np.log(factor),
        profile=levels.profile / factor[:, None],
        transfer=levels.transfer if transfer is None else levels.transfer / transfer[:, None],
    )


def _against_the_first(
    levels: GreyLevels, groups: np.ndarray, parts: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's noise against that of group 0, and the log odds that only its noise differs.

    :param parts: ``(n,)`` codes of finer groups, each of one sign.
    """
    level = group_medians(levels.log_level, groups, count)
    factor = np.nan_to_num(np.exp(level - level[0]), nan=1)
    levels = _divided(levels, factor[groups])
    signs = ProfileFit.of(levels.profile, levels.transfer, parts, np.bincount(parts)).is_negated()
    profile = np.where(signs[parts, None], -levels.profile, levels.profile)
    odds = np.zeros(count)
    # Each is compared with the first alone, as the others may be wrong in the same way.
    first = np.flatnonzero(groups == 0)[:_SAMPLE_IN_ALL]
    for group in np.unique(groups[groups > 0]):
        both = np.append(first, np.flatnonzero(groups == group))
        pair = (groups[both] > 0).astype(int)
        fit = ProfileFit.of(profile[both], levels.transfer[both], pair, np.bincount(pair))
        odds[group] = fit.odds_of_noise_alone(factor[group])[1]
    return factor, odds


def _grid_factors(
    dataset: Dataset, rows: np.ndarray, levels: GreyLevels
) -> tuple[np.ndarray, np.ndarray]:
    """``(n,)`` divisors of the images and of their transfers, for sets stored in several sizes.

    Extraction scales each size to its own pixels' noise, so on the common grid even a small factor
    between them is no contrast. Where the signal shows no such factor, the transfer takes it too.
    """
    ones = np.ones(len(dataset))
    if dataset.grids is None or not _has_noise(levels):
        return ones, ones
    grids = np.argsort(np.argsort(-np.bincount(dataset.grids), kind="stable"))[dataset.grids]
    parts = joint_codes(rows, dataset.stacks, dataset.micrographs, grids)
    factor, odds = _against_the_first(levels, grids[rows], parts, grids.max() + 1)
    return factor[grids], np.where(odds > 0, factor, 1)[grids]


def _has_noise(levels: GreyLevels) -> bool:
    """Without noise, nothing tells a grey scale from a contrast."""
    return bool(levels.noisy_rim.mean() > 0.5)


def _scales(levels: GreyLevels, parts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """``(parts,)``: each one's grey scale against that of most images, or exactly 1."""
    populations = find_populations(levels, parts, sizes)
    if not (populations.any() and _has_noise(levels)):
        return np.ones(len(sizes))
    factor, odds = _against_the_first(levels, populations[parts], parts, populations.max() + 1)
    return np.where(odds > _CLEAR_ODDS, 1, factor)[populations]


def _made_exact(
    dataset: Dataset, factor: np.ndarray, rows: np.ndarray, executor: Threads
) -> np.ndarray:
    """The ``(n,)`` factors, to the last digit for images that were once normalised alike."""
    values, populations = np.unique(factor, return_inverse=True)
    if len(values) == 1:
        return factor
    samples = [rows[populations[rows] == place] for place in range(len(values))]
    readers = (dataset.images.take(some[:: 1 + len(some) // _LARGER_SAMPLE]) for some in samples)
    found = list(executor.map(_outer_levels, readers))
    usual = found[np.searchsorted(values, 1)]
    exact = [
        v if v == 1 else normalised_ratio(f, usual, v) for v, f in zip(values, found, strict=True)
    ]
    return np.array(exact)[populations]


def _outer_levels(reader: ImageReader) -> np.ndarray:
    singly = (reader.take(np.array([row])).read()[0] for row in range(len(reader)))
    return np.array([outer_levels(image) for image in singly])


def _negated(
    dataset: Dataset, parts: np.ndarray, rows: np.ndarray, levels: GreyLevels
) -> np.ndarray:
    """``(n,)``. Large groups are judged first, so that a faint micrograph follows its stack."""
    negated, every = np.zeros(len(dataset), bool), np.arange(len(dataset))
    columns = (dataset.stated_signs, dataset.optics_groups, dataset.stacks)
    for groups in (*(joint_codes(every, column) for column in columns), parts):
        sizes = np.bincount(groups)
        if len(sizes) > 1 and np.median(sizes) >= LEAST_PART:
            profile = np.where(negated[rows, None], -levels.profile, levels.profile)
            fit = ProfileFit.of(profile, levels.transfer, groups[rows], sizes)
            negated ^= (fit.is_negated() & (sizes >= LEAST_PART))[groups]
    return ~negated if negated.mean() > 0.5 else negated


def _offsets(gain: np.ndarray, rows: np.ndarray, levels: GreyLevels) -> np.ndarray:
    """``(n,)``: what each rescaled population lacks of the background of the largest."""
    _, populations, sizes = np.unique(gain, return_inverse=True, return_counts=True)
    offsets = gain[rows] * levels.offset
    medians = group_medians(offsets, populations[rows], len(sizes))
    lack = np.nan_to_num(medians[sizes.argmax()] - medians)
    # A difference within the images' own scatter is no change of scale, and is theirs to keep.
    scatter = np.quantile(np.abs(offsets - medians[populations[rows]]), 0.95)
    least = max(scatter, 0.1 * np.exp(np.median(levels.log_level)))
    return np.where(np.abs(lack) > least, lack, 0)[populations]


def _warnings(
    dataset: Dataset, negated: np.ndarray, factor: np.ndarray, input_rows: np.ndarray
) -> list[str]:
    warnings = []
    if negated.any():
        warnings.append(
            f"{describe_rows(dataset, negated, input_rows)} have the other sign than the rest, and "
            "were inverted for this run. Invert or extract them again before a refinement."
        )
    if (scaled := factor != 1).any():
        low, high = (f"{value:.3g}" for value in (factor[scaled].min(), factor[scaled].max()))
        warnings.append(
            f"{describe_rows(dataset, scaled, input_rows)} are on another grey scale than the "
            f"rest, {low if low == high else f'{low} to {high}'} times theirs with the noise, and "
            "were rescaled for this run. Normalise all particles alike before a refinement."
        )
    return warnings
