"""The sources that a result makes, and masks on all of ours."""

import copy
import functools
import logging
import pickle
import subprocess
import sys
import typing
from dataclasses import replace

import numpy as np
import pytest
from aspire.basis import FBBasis3D
from aspire.denoising import DenoisedSource
from aspire.noise import WhiteNoiseAdder
from aspire.reconstruction import MeanEstimator
from aspire.source import ImageSource
from bridge.sources import (
    array_source,
    ctf_columns,
    ctf_filter,
    grid,
    lumps,
    pixels,
    planted,
    relative_error,
    relion_source,
    simulation,
    write_particles,
)

import aspire_ace
from aspire_ace import InputError, TwoStageCWF, estimate_contrast, open_particles
from aspire_ace.bridge.forward import dataset_of

pytestmark = pytest.mark.aspire

N = 12
CONTRAST = np.linspace(0.1, 1.2, N).round(1)
FLAGS = np.array(["ok", "ok", "empty", "outlier", "ok", "invalid"] * 2)
MASK = np.arange(N) % 3 == 2


@functools.cache
def result():
    fitted = estimate_contrast(planted().src[:50], "gs")
    derived = dict.fromkeys(["reasons", "class_numbers", "quality"])
    return replace(fitted, contrast=CONTRAST, std=CONTRAST / 10, flags=FLAGS, **derived)


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    # Angles this small could pass for the radians that a Simulation writes.
    columns = ctf_columns(np.linspace(8e3, 2e4, N), astigmatism=2000, _rlnDefocusAngle=5.0)
    return write_particles(tmp_path_factory.mktemp("star"), planted().images[:N], columns)


def simulated():
    noise, filters = WhiteNoiseAdder(1e-5), [ctf_filter(8000), ctf_filter(15000)]
    return simulation(lumps(16, 1.3, 3), N, filters, amplitudes=2.0, noise_adder=noise)


OURS = {
    "opened": lambda star: open_particles(star),
    "processed": lambda star: open_particles(star).phase_flip().downsample(16),
    "cached": lambda star: open_particles(star).cache(),
    "attached": lambda star: result().attach(relion_source(star)),
    "attached and processed": lambda star: result().attach(relion_source(star)).downsample(16),
    "normalized": lambda star: result().normalize(array_source(planted().images[:N])),
    "simulated": lambda star: result().attach(simulated(), amplitudes=True),
}


@pytest.mark.parametrize("kind", OURS)
def test_a_mask_selects_what_it_says(kind, star):
    src = OURS[kind](star)
    images = pixels(src)
    same = functools.partial(np.testing.assert_allclose, atol=1e-5 * abs(images).max())
    same(src.images[MASK].asnumpy(), images[MASK])
    same(pixels(src[MASK.tolist()]), images[MASK])
    same(pixels(copy.deepcopy(src[MASK])[[False, True, False, True]]), images[[5, 11]])
    same(src[1:].images[MASK[1:]].asnumpy(), images[MASK])
    same(pixels(src[iter([0, 1, 1])]), images[[0, 1, 1]])
    with pytest.raises(InputError, match="each of the 12 images"):
        src[MASK[1:]]
    with pytest.raises(InputError, match="selects no image"):
        src[np.zeros(N, bool)]


def test_a_derived_source_keeps_its_class_and_pickles(star):
    src = relion_source(star)
    again = pickle.loads(pickle.dumps(result().attach(src)))
    assert isinstance(again, type(src))
    np.testing.assert_array_equal(pixels(again[MASK]), pixels(src)[MASK])


@pytest.mark.parametrize(
    ("limits", "rows"),
    [
        ({}, [0, 1, 4, 6, 7, 10]),
        ({"min_contrast": 0.5}, [4, 6, 7, 10]),
        ({"min_contrast": 0.2, "max_contrast": 0.7}, [1, 4, 6]),
    ],
)
def test_kept_holds_the_ok_picks_in_range(limits, rows, star):
    for src in (open_particles(star), relion_source(star)):
        kept = result().kept(src, **limits)
        np.testing.assert_array_equal(pixels(kept), pixels(src)[rows])
        np.testing.assert_array_equal(kept.get_metadata("_aceContrast"), CONTRAST[rows])
        assert kept[CONTRAST[rows] > 0.6].n == np.sum(CONTRAST[rows] > 0.6)


def sorted_result():
    """Class 2 is junk. The picks 3 and 9 are in it, and the second of those is damaged."""
    reasons = np.array(["", "", "empty", "misfit", "", "invalid"] * 2)
    reasons[9] = "edge"
    found = replace(
        result().diagnostics, classes=np.zeros((3, 4, 4)), class_molecules=np.array([1, 0, 1])
    )
    numbers = np.array([1, 3, 1, 2, 1, 0] * 2)
    return replace(
        result(), reasons=reasons, class_numbers=numbers, quality=CONTRAST / 2, diagnostics=found
    )


def on_micrographs(star):
    src = open_particles(star)
    src.set_metadata("_rlnMicrographName", np.repeat(["x/a.mrc", "x/b.mrc", "x/c.mrc"], 4))
    return src


@pytest.mark.parametrize(
    ("choices", "rows"),
    [
        ({"classes": np.array([2, 3])}, [1, 3, 7]),
        ({"classes": range(1, 3), "drop_classes": 1}, [3]),
        ({"keep_reasons": "edge, empty"}, [0, 1, 2, 4, 6, 7, 8, 9, 10]),
        ({"keep_reasons": ["all"], "min_quality": 0.4}, [7, 8, 9, 10]),
        ({"drop_micrographs": "b"}, [0, 1, 10]),
        ({"drop_micrographs": ["a.mrc", "x/b"]}, [10]),
        ({"min_good_share": 0.5}, [0, 1, 4, 6, 7]),
    ],
)
def test_kept_overrules_the_verdicts(choices, rows, star):
    kept = sorted_result().kept(on_micrographs(star), **choices)
    np.testing.assert_array_equal(pixels(kept), pixels(open_particles(star))[rows])


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"classes": [4]}, "numbered from 1 to 3"),
        ({"classes": "1-2"}, "whole numbers"),
        ({"drop_classes": [True, False, True]}, "whole numbers"),
        ({"classes": []}, "12 not in the chosen classes"),
        ({"keep_reasons": "outlier"}, "no reason"),
        ({"drop_micrographs": "d"}, "No micrograph of this result is named 'd'"),
        ({"min_good_share": 50}, "from 0 to 1"),
    ],
)
def test_a_wrong_choice_is_refused(choices, cause, star):
    with pytest.raises(InputError, match=cause):
        sorted_result().kept(on_micrographs(star), **choices)


def test_keeping_nothing_is_refused(star):
    with pytest.raises(InputError, match=r"theirs run from 0\.1 to 1\.1"):
        result().kept(open_particles(star), 2)
    with pytest.raises(InputError, match="No pick is flagged 'ok'"):
        replace(result(), flags=np.full(N, "empty")).kept(open_particles(star))


def test_amplitudes_change_neither_images_nor_ctfs(star):
    for src in (open_particles(star), relion_source(star), simulated()):
        before, weighted = src.amplitudes, result().attach(src, amplitudes=True)
        np.testing.assert_allclose(weighted.amplitudes, CONTRAST, rtol=1e-6)
        np.testing.assert_allclose(result().kept(weighted, 0.8).amplitudes, [0.8, 1.1], rtol=1e-6)
        np.testing.assert_array_equal(result().attach(src).amplitudes, before)
        assert relative_error(pixels(weighted), pixels(src)) < 1e-6
        transfers = (dataset_of(each).transfer.evaluate(*grid(8)) for each in (weighted, src))
        np.testing.assert_array_equal(*transfers)


def test_amplitudes_give_aspire_a_better_map_than_ignoring_or_dividing(tmp_path):
    n, volume = 150, lumps(12, 1.2, 3)
    contrast = np.random.default_rng(0).uniform(0.2, 1.8, n)
    truth = simulation(volume, n, [], amplitudes=contrast)
    images = pixels(truth) + np.random.default_rng(1).normal(0, pixels(truth).std(), (n, 12, 12))
    src = array_source(images.astype(np.float32)).update(angles=truth.angles)
    known = replace(result(), contrast=contrast, std=contrast, flags=np.full(n, "ok"))

    def error(source):
        estimator = MeanEstimator(source, basis=basis, maxiter=10, checkpoint_prefix=prefix)
        return relative_error(estimator.estimate().asnumpy(), volume.asnumpy())

    basis, prefix = FBBasis3D(12, ell_max=4), str(tmp_path / "map")
    assert error(known.attach(src, amplitudes=True)) < error(src) < error(known.normalize(src))


def test_amplitudes_are_what_is_left_of_the_contrast(star):
    src = result().attach(open_particles(star), amplitudes=True)
    clean = DenoisedSource(src, TwoStageCWF(src))
    for restored in (clean, clean[:]):
        np.testing.assert_array_equal(result().attach(restored, amplitudes=True).amplitudes, 1)
    normalized, left = result().normalize(src), np.r_[0.5, np.ones(N - 1)]  # The floor is 0.2.
    for each in (normalized, result().attach(normalized.cache(), amplitudes=True)):
        np.testing.assert_allclose(each.amplitudes, left, rtol=1e-6)


def test_normalizing_a_simulation_divides_once():
    expected = pixels(simulated()) / np.maximum(CONTRAST, 0.2)[:, None, None]
    assert relative_error(pixels(result().normalize(simulated())), expected) < 1e-6


def test_a_script_hears_each_warning_once(tmp_path, caplog):
    columns = {k: v[:60] for k, v in planted().columns.items() if k != "_rlnAmplitudeContrast"}
    star = write_particles(tmp_path, planted().images[:60], columns)
    for make in (str, open_particles):
        caplog.clear()
        with caplog.at_level(logging.WARNING, "aspire_ace"):
            estimate_contrast(make(star), "gs")
        assert caplog.text.count("0.1 was assumed") == caplog.text.count("too few") == 1


def test_warnings_are_heard_where_aspire_is_imported_later(tmp_path):
    star = write_particles(tmp_path, planted().images[:40], ctf_columns(np.full(40, 1e4)))
    script = (
        "import sys; from aspire_ace import estimate_contrast; assert 'aspire' not in sys.modules;"
        # What `import aspire` does to the loggers, without its seconds.
        "import logging.config; logging.config.dictConfig({'version': 1});"
        f"estimate_contrast({str(star)!r}, 'gs')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("too few") == 1


def test_the_annotations_of_every_public_name_resolve():
    for name in aspire_ace.__all__:
        public = getattr(aspire_ace, name)
        for member in (public, *vars(public).values()):
            if callable(member) and hasattr(member, "__annotations__"):
                typing.get_type_hints(member)
    assert ImageSource in typing.get_args(typing.get_type_hints(estimate_contrast)["src"])
