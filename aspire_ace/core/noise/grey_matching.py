"""Find the sign and grey scale of each part of a merged set, from a few images of each."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aspire_ace.core.dataset import Dataset
from aspire_ace.core.noise.grey_levels import (
    SAME_SCALE,
    GreyLevels,
    find_populations,
    group_medians,
    normalised_ratio,
    outer_levels,
)
from aspire_ace.core.noise.parts import LEAST_PART, find_parts, joint_codes
from aspire_ace.core.noise.polarity import ProfileFit
from aspire_ace.core.noise.survey import read_background
from aspire_ace.core.rows import runs

#: Applies a task to each of some small data sets, wherever their images are best read.
Read = Callable[[Callable, Iterable[Dataset]], Iterable]

_SAMPLE = 8  # Images of each part,
_SAMPLE_IN_ALL = 2_000  # or more where there are few parts.
_LARGER_SAMPLE = 128  # Images of each part that is in doubt.
_CLEAR_ODDS = 3.0  # As a log.


@dataclass(frozen=True)
class GreyCorrection:
    """``gain · image + offset`` has the sign and the scale of most images. Arrays are ``(n,)``.

    :param signal_gain: What that does to the signal, where only the noise was on another scale.
    :param scale: Each image's grey scale against that of most, beyond what binning explains.
    """

    gain: np.ndarray
    offset: np.ndarray
    signal_gain: np.ndarray
    scale: np.ndarray


def find_correction(
    dataset: Dataset, order: np.ndarray, read: Read, run_length: int
) -> GreyCorrection | None:
    """None if the parts agree already.

    :param order: The rows as the images are stored.
    :param run_length: How many images to read at once.
    """
    parts = find_parts(dataset)
    if not parts.any():
        return None
    rows, levels = _sample(dataset, parts, order, read, run_length)
    if len(np.unique(parts[rows])) < 2:
        return None
    grid_factor, signal_factor = _grid_factors(dataset, rows, levels)
    levels = _divided(levels, grid_factor[rows], signal_factor[rows])
    factor = _scales(levels, parts[rows], np.bincount(parts))[parts]
    factor = _made_exact(dataset, factor, rows, read)
    levels = _divided(levels, factor[rows])
    gain = np.where(_negated(dataset, parts, rows, levels), -1, 1) / (factor * grid_factor)
    if (gain == 1).all():
        return None
    return GreyCorrection(gain, _offsets(gain, rows, levels), 1 / signal_factor, factor)


def _sample(
    dataset: Dataset, parts: np.ndarray, order: np.ndarray, read: Read, run_length: int
) -> tuple[np.ndarray, GreyLevels]:
    """Valid rows and their levels: a few of each part, and more of those that look different."""
    sizes = np.bincount(parts)
    shuffled = np.random.default_rng(0).permutation(order)
    by_part = shuffled[np.argsort(parts[shuffled], kind="stable")]
    turn = np.empty(len(parts), np.int64)
    turn[by_part] = np.arange(len(parts)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    (background,) = read(read_background, [dataset.take(shuffled[:16])])

    def levels_of(chosen: np.ndarray) -> tuple[np.ndarray, GreyLevels]:
        rows = order[chosen[order]]
        some = (dataset.take(rows[run]) for run in runs(len(rows), run_length))
        levels = GreyLevels.join(read(partial(GreyLevels.of, background=background), some))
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


def _made_exact(dataset: Dataset, factor: np.ndarray, rows: np.ndarray, read: Read) -> np.ndarray:
    """The ``(n,)`` factors, to the last digit for images that were once normalised alike."""
    values, populations = np.unique(factor, return_inverse=True)
    if len(values) == 1:
        return factor
    members = [rows[populations[rows] == place] for place in range(len(values))]
    samples = (dataset.take(each[:: 1 + len(each) // _LARGER_SAMPLE]) for each in members)
    found = dict(zip(values, read(outer_levels, samples), strict=True))
    usual = found[values[np.searchsorted(values, 1)]]
    exact = [v if v == 1 else normalised_ratio(found[v], usual, v) for v in values]
    return np.array(exact)[populations]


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
