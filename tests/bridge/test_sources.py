"""Contrasts from every kind of ASPIRE source, and the sources that carry them."""

import functools
import logging
from dataclasses import replace

import numpy as np
import pytest
from aspire.noise import AnisotropicNoiseEstimator, WhiteNoiseAdder
from bridge.sources import (
    array_source,
    ctf_filter,
    lumps,
    pixels,
    planted,
    relion_source,
    simulation,
    write_particles,
)

from aspire_ace import InputError, estimate_contrast, open_particles

pytestmark = pytest.mark.aspire


@functools.cache
def plain(method="gs"):
    return estimate_contrast(planted().src, method)


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    return write_particles(tmp_path_factory.mktemp("star"), planted().images, planted().columns)


def test_every_kind_of_source_gives_the_same_contrasts(star):
    truth = planted()
    assert truth.contrast_error(plain().contrast) < 0.4 * truth.contrast_error(1)
    for src in (
        relion_source(star),
        relion_source(star).cache(),
        open_particles(star),
        array_source(truth.images, truth.columns),
        array_source(truth.images.astype(np.float64), truth.columns),
    ):
        np.testing.assert_allclose(
            estimate_contrast(src, "gs").contrast, plain().contrast, atol=1e-3
        )


@pytest.mark.parametrize("method", ["gs", "posterior"])
def test_order_batches_and_workers_change_nothing(method):
    order = np.random.default_rng(0).permutation(planted().src.n)
    shuffled = estimate_contrast(planted().src[order], method, batch_size=37, workers=3)
    np.testing.assert_allclose(shuffled.contrast, plain(method).contrast[order], atol=1e-3)


def test_images_with_no_ctf():
    truth = planted()
    noise = np.random.default_rng(0).normal(0, truth.clean.std(), truth.clean.shape)
    src = array_source(truth.contrast[:, None, None] * truth.clean + noise)
    assert truth.contrast_error(estimate_contrast(src, "gs").contrast) < 0.05


@pytest.mark.parametrize("method", ["gs", "posterior"])
@pytest.mark.parametrize(
    "steps",
    [
        lambda src: src.phase_flip().cache(),
        lambda src: src.downsample(24).phase_flip().whiten().invert_contrast().cache(),
    ],
)
def test_filtering_does_no_harm(steps, method, star):
    error = planted().contrast_error
    processed = estimate_contrast(steps(relion_source(star)), method)
    bound = 1.1 if method == "gs" else 1.15
    assert error(processed.contrast) < bound * error(plain(method).contrast)


@pytest.mark.parametrize("method", ["gs", "posterior"])
def test_the_whole_preprocessing_of_aspires_gallery_does_little_harm(method, star):
    smaller = relion_source(star).phase_flip().downsample(24).cache()
    normalized = smaller.normalize_background()
    src = normalized.whiten(AnisotropicNoiseEstimator(normalized)).invert_contrast()
    # Normalising divides each image by its background's deviation, which joins its contrast.
    truth = planted().contrast * pixels(normalized).std((1, 2)) / pixels(smaller).std((1, 2))
    truth /= truth.mean()
    error = np.mean(abs(estimate_contrast(src, method).contrast - truth) / truth)
    assert error < 1.2 * planted().contrast_error(plain(method).contrast)


def test_a_simulation_and_its_caller_are_left_as_they_were():
    contrast, filters = np.linspace(0.5, 1.5, 64), [ctf_filter(8000), ctf_filter(15000)]
    noise = WhiteNoiseAdder(1e-5)
    src = simulation(lumps(24, 1.3, 4), 64, filters, amplitudes=contrast, noise_adder=noise)

    def state():
        columns = {label: column.tolist() for label, column in src._metadata.items()}
        logs = logging.root.level, list(logging.root.handlers)
        generator = np.random.get_state()[1].tolist()  # noqa: NPY002
        return columns, src._cached_im, list(src.generation_pipeline.xforms), logs, generator

    before = state()
    estimate = estimate_contrast(src, "gs", batch_size=8, workers=4)
    normalized = estimate.normalize(estimate.attach(src))

    assert state() == before
    assert np.corrcoef(estimate.contrast, contrast)[0, 1] > 0.9
    np.testing.assert_allclose(normalized.amplitudes, contrast / estimate.contrast, rtol=1e-6)


def test_an_attached_estimate_is_saved_and_replaces_an_earlier_one(star, tmp_path):
    for number, src in enumerate((relion_source(star), open_particles(star))):
        first = replace(plain(), flags=np.full(src.n, "ok"))
        second = replace(plain(), flags=np.full(src.n, "outlier"))
        second.attach(first.attach(src))[:50].save(str(tmp_path / f"{number}.star"))
        saved = open_particles(tmp_path / f"{number}.star")
        np.testing.assert_allclose(saved.get_metadata("_aceContrast"), plain().contrast[:50])
        np.testing.assert_allclose(saved.get_metadata("_aceContrastStd"), plain().std[:50])
        assert set(saved.get_metadata("_aceFlag")) == {"outlier"}
        assert not src.has_metadata("_aceContrast")


def test_normalizing_divides_by_the_contrast_down_to_a_floor(star):
    contrast = plain().contrast.copy()
    contrast[:3] = 0, -0.1, 0.5
    divisors = np.r_[0.2, 0.2, contrast[2:]][:, None, None]
    for src in (planted().src, open_particles(star)):
        normalized = replace(plain(), contrast=contrast).normalize(src)
        assert pixels(normalized).dtype == np.float32
        np.testing.assert_allclose(pixels(normalized), planted().images / divisors, rtol=1e-6)
        np.testing.assert_array_equal(pixels(normalized[[9, 2]]), pixels(normalized)[[9, 2]])


@pytest.mark.parametrize("action", ["attach", "normalize"])
def test_a_source_of_another_length_is_refused(action):
    with pytest.raises(InputError, match="600 images, but this source has 10"):
        getattr(plain(), action)(planted().src[:10])
