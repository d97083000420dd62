"""``open_particles`` in the place of ``RelionSource``, which gives the answers."""

import inspect

import numpy as np
import pytest
from aspire.denoising import DenoisedSource, DenoiserCov2D
from aspire.operators import evaluate_src_filters_on_grid
from aspire.source import RelionSource
from aspire.utils import RelionStarFile
from bridge.sources import (
    PIXEL_SIZE,
    ctf_columns,
    lumps,
    pixels,
    relative_error,
    relion_source,
    simulation,
    write_particles,
)

from aspire_ace import (
    ContrastRefiner,
    DiskBasis2D,
    InputError,
    TwoStageCWF,
    estimate_contrast,
    open_particles,
)
from aspire_ace.bridge.forward import dataset_of

pytestmark = pytest.mark.aspire

N = 8
IMAGES = np.random.default_rng(0).normal(size=(N, 16, 16)).astype(np.float32)
COLUMNS = ctf_columns(
    np.linspace(8000, 12000, N),
    _rlnDetectorPixelSize=4.0,
    _rlnMagnification=10000.0,
    _rlnImageSize=16,
    _rlnSymmetryGroup="D4",
    _otherLabel="text",
)


@pytest.fixture
def star(tmp_path):
    return write_particles(tmp_path, IMAGES, COLUMNS)


def test_it_takes_every_argument_of_relion_source(star, tmp_path):
    (tmp_path / "moved").mkdir()
    (tmp_path / "stack.mrcs").rename(tmp_path / "moved" / "stack.mrcs")
    arguments = {
        "filepath": str(star),
        "data_folder": "moved",
        "pixel_size": PIXEL_SIZE,
        "B": 0.5,
        "n_workers": 2,
        "max_rows": 5,
        "symmetry_group": "C12",
        "memory": str(tmp_path / "memory"),
        "dtype": np.float64,
    }
    names = list(inspect.signature(RelionSource).parameters)
    assert set(names) <= set(arguments)
    theirs = RelionSource(**{name: arguments[name] for name in names})
    for ours in (open_particles(**arguments), open_particles(*arguments.values())[:]):
        np.testing.assert_array_equal(pixels(ours), pixels(theirs))
        assert (ours.n, str(ours.symmetry_group)) == (5, "C12")
        assert ours.dtype == pixels(ours.phase_flip().downsample(8)).dtype == np.float64
        assert relative_error(*map(evaluate_src_filters_on_grid, (ours, theirs))) < 1e-3
    assert list((tmp_path / "memory").rglob("output.pkl"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dtype": int}, "float32 or float64"),
        ({"B": np.nan}, "finite"),
        ({"max_rows": 0}, "1 or more"),
        ({"data_folder": ".", "datadir": "."}, "Give one"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message, star):
    with pytest.raises(InputError, match=message):
        open_particles(star, **arguments)


def test_it_keeps_every_column_and_leaves_none_stale(star, tmp_path):
    src = open_particles(star)
    for label, values in COLUMNS.items():
        assert src.has_metadata(label)
        np.testing.assert_array_equal(src[2:].get_metadata(label), values[2:])
    assert not src.downsample(8).has_metadata("_rlnMagnification")

    clean = DenoisedSource(src, DenoiserCov2D(src, DiskBasis2D(16), var_noise=0.1))
    for number, each in enumerate((src, src.cache()[1:], clean)):
        each.downsample(8).save(str(tmp_path / f"{number}.star"))
        saved = RelionStarFile(str(tmp_path / f"{number}.star")).get_merged_data_block()
        assert set(map(int, saved.get("_rlnImageSize", [8]))) == {8}
        assert set(saved["_otherLabel"]) == {"text"}


def test_a_file_with_no_ctf_is_refused_only_by_what_needs_one(tmp_path):
    simulated = simulation(lumps(16, 1.3, 3), N, [])
    simulated.save(str(tmp_path / "plain.star"))
    src = open_particles(tmp_path / "plain.star", pixel_size=PIXEL_SIZE)

    assert src.n_ctf_filters == 0
    np.testing.assert_array_equal(evaluate_src_filters_on_grid(src[1:].downsample(8)), 1)
    assert relative_error(pixels(src.downsample(8)), pixels(simulated.downsample(8))) < 1e-5
    for needs_one in (
        src.phase_flip,
        lambda: estimate_contrast(src.cache()[1:], "gs"),
        TwoStageCWF(src).build_denoiser,
        ContrastRefiner(src).get_mean,
    ):
        with pytest.raises(InputError, match="no rlnDefocusU"):
            needs_one()


def test_half_a_ctf_opens_with_a_warning(tmp_path, caplog):
    columns = {label: values for label, values in COLUMNS.items() if label != "_rlnVoltage"}
    assert open_particles(write_particles(tmp_path, IMAGES, columns)).n_ctf_filters == 0
    assert "no rlnVoltage" in caplog.text


@pytest.mark.parametrize("opened", [open_particles, relion_source])
def test_stacks_groups_filaments_and_repeated_images_reach_the_fit(opened, tmp_path):
    names = ["2@stack.mrcs", "1@a.mrcs", "1@stack.mrcs", "2@./stack.mrcs"]
    columns = ctf_columns(np.full(4, 9000.0), _rlnImageName=names, _rlnHelicalTubeID=1)
    star = write_particles(tmp_path, IMAGES[:4], columns)
    (tmp_path / "a.mrcs").write_bytes((tmp_path / "stack.mrcs").read_bytes())

    whole, part = dataset_of(opened(star)), dataset_of(opened(star).downsample(8)[[2, 0, 2]])

    assert (whole.stacks.tolist(), whole.storage_rank.tolist()) == ([1, 0, 1, 1], [2, 0, 1, 2])
    assert (part.stacks.tolist(), part.storage_rank.tolist()) == ([0, 0, 0], [0, 1, 0])
    assert part.optics_groups.tolist() == [1, 1, 1]
    assert part.helical
