"""Point groups against RELION's, and finding them in planted maps."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from aspire_ace.core.map.coverage import coverage_of
from aspire_ace.core.map.frames import Detail3D, Pose, correlation, levelling
from aspire_ace.core.map.slicing import hemisphere
from aspire_ace.core.map.symmetry import SymmetrySearch, operators, point_group
from aspire_ace.core.map.volume import MapGrid
from aspire_ace.errors import InputError

GRID, SIDE = MapGrid(0.4, 14), 32
TILTED = Rotation.from_rotvec([0.7, -1.1, 0.4]).as_matrix()


def spectrum_of(points):
    """Of Gaussian blobs at points ``(n, 3)``, as (x, y, z) in boxes."""
    axis = (np.arange(SIDE) - SIDE // 2) / SIDE
    x, y, z = np.exp(-(((axis - points.T[..., None]) / 0.05) ** 2))
    return GRID.spectrum(np.einsum("nz,ny,nx->zyx", z, y, x))


def points_of(group):
    """In no special frame, and off centre."""
    rng = np.random.default_rng(4)
    unit = rng.normal(size=(max(24 // len(operators(group)), 5), 3))
    unit *= rng.uniform(0.12, 0.28, (len(unit), 1)) / np.linalg.norm(unit, axis=1, keepdims=True)
    return np.concatenate(unit @ operators(group)) @ TILTED.T + [0.02, -0.01, 0.015]


def search_of(spectrum):
    detail = Detail3D(GRID, spectrum, levelling(GRID, spectrum, 11))
    return SymmetrySearch(detail, [detail, detail])


@pytest.mark.skipif(not shutil.which("relion_refine"), reason="needs RELION")
@pytest.mark.parametrize("group", ["C3", "D2", "D7", "T", "O", "I"])
def test_the_axes_lie_where_relion_has_them(group, tmp_path):
    command = ["relion_refine", "--sym", group, "--print_symmetry_ops"]
    printed = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path).stdout
    blocks = re.split(r"R\(\d+\)=", printed)[1:]
    theirs = np.array([block.split()[:9] for block in blocks], float).reshape(-1, 3, 3)
    ours = operators(group)
    assert len(ours) == len(theirs)
    assert np.abs(ours[:, None] - theirs).max(axis=(2, 3)).min(axis=1).max() < 1e-3


@pytest.mark.parametrize("group", ["C1", "C2", "C5", "D2", "D7", "T", "O", "I"])
def test_a_planted_group_is_found(group):
    assert search_of(spectrum_of(points_of(group))).found() == group


def test_a_lone_two_fold_axis_is_not_claimed_of_a_map_that_was_only_roughly_reproduced():
    two_fold, five_fold = (search_of(spectrum_of(points_of(each))) for each in ("C2", "C5"))
    assert (two_fold.found(reproduced=0.75), five_fold.found(reproduced=0.75)) == ("C1", "C5")


@pytest.mark.parametrize("group", ["C3", "D2", "T", "O", "I"])
def test_a_map_is_turned_onto_relions_axes(group):
    spectrum = spectrum_of(points_of(group))
    pose, score = search_of(spectrum).frame_of(group)
    first, *others = (pose.turned(g).view_of(GRID, spectrum) for g in operators(group)[:4])
    assert score > 0.9
    assert min(correlation(first.view("f4"), each.view("f4")) for each in others) > 0.95


def test_a_group_that_the_map_lacks_scores_low():
    assert search_of(spectrum_of(points_of("C3"))).frame_of("C4")[1] < 0.3


@pytest.mark.parametrize("hand", [1, -1])
def test_a_map_is_laid_on_its_turned_or_mirrored_copy(hand):
    points = points_of("C1")
    spectra = spectrum_of(points), spectrum_of(hand * points @ TILTED + 0.02)
    first, second = (Detail3D(GRID, each, levelling(GRID, each, 11)) for each in spectra)
    target = first.at(Pose(np.eye(3), first.centre))
    assert correlation(second.at(second.lay_on(target)), target) > 0.95


def test_groups_are_read_as_typed():
    assert [point_group(text) for text in ("d2", " c07", "o", "I2")] == ["D2", "C7", "O", "I"]
    for text in ("D1", "C0", "C", "X3", "C2v", "I4", ""):
        with pytest.raises(InputError, match="no symmetry"):
            point_group(text)


def test_coverage_has_the_published_values():
    even, turn = hemisphere(2000)[..., 2], np.linspace(0, np.pi, 500, endpoint=False)
    sides = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    assert coverage_of(even, np.full(2000, 10)) == (
        pytest.approx(1, abs=0.02),
        "The views suffice.",
    )
    assert coverage_of(sides, np.full(500, 40))[0] == pytest.approx(8 / np.pi**2, abs=0.02)


def test_one_main_view_names_its_direction():
    views = hemisphere(500)[..., 2]
    is_main = views @ [np.sin(np.pi / 3), 0, np.cos(np.pi / 3)] > np.cos(0.2)
    coverage, advice = coverage_of(views, np.where(is_main, 3000, 2))
    assert coverage < 0.3
    rot, tilt = map(int, re.search(r"missing .* rot (-?\d+)°, tilt (\d+)°", advice).groups())
    assert (rot, tilt) == pytest.approx((0, 60), abs=5)
