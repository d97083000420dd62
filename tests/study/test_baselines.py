"""The baselines and oracles, against planted truths and a Wiener filter on pixels."""

import numpy as np
import pytest
from aspire.denoising import DenoiserCov2D
from scipy.spatial.transform import Rotation

from aspire_ace.study import Microscope, phantom, project, simulate
from aspire_ace.study.baselines import KnownNoiseCWF, clean_image_contrast, phase_flipped
from aspire_ace.study.imaging import filtered, noise_spectrum, observed
from aspire_ace.study.matching import match_templates
from aspire_ace.study.metrics import contrast_error, nrmse

BOX = 24
ONE_CTF = Microscope(pixel_size=15, ctfs=1, defocus=(3e4, 3e4))


@pytest.fixture(scope="module")
def views():
    return project(phantom("lumpy", BOX), 2000)


@pytest.mark.parametrize("noise", ["white", "coloured"])
def test_the_cwf_oracle_is_the_best_linear_estimate_from_pixels(views, noise):
    simulated = simulate(views, 2000, 1, noise=noise, microscope=ONE_CTF)
    signal = observed(simulated.clean(), simulated.ctf) * simulated.contrast[:, None, None]
    signal, images = signal.reshape(2000, -1), simulated.images.reshape(2000, -1)
    impulses = np.eye(BOX**2).reshape(-1, BOX, BOX)
    noise_covariance = filtered(impulses, noise_spectrum(noise, BOX)).reshape(BOX**2, -1)
    joint = np.cov(simulated.contrast, signal.T)
    weights = np.linalg.solve(
        joint[1:, 1:] + simulated.noise_variance * noise_covariance, joint[0, 1:]
    )
    expected = 1 + (images - images.mean(axis=0)) @ weights

    found = KnownNoiseCWF(simulated).contrast("cwf-oracle")
    assert np.std(found - expected) < 0.25 * np.std(expected - simulated.contrast)


def test_plain_cwf_gives_the_pixel_sums_of_aspires_denoiser(views):
    simulated = simulate(views, 300, 1, microscope=Microscope(pixel_size=15, ctfs=3))
    denoised = DenoiserCov2D(simulated.src, var_noise=simulated.noise_variance).denoise[:]
    sums = denoised.asnumpy().sum(axis=(1, 2))
    found = KnownNoiseCWF(simulated).contrast("cwf")
    assert np.std(found - sums / sums.mean()) < 0.25 * np.std(found - simulated.contrast)


def test_restorations_take_the_planted_contrast_out(views):
    simulated = simulate(views, 500, 100, microscope=Microscope(pixel_size=15))
    cwf, rows = KnownNoiseCWF(simulated), np.arange(50)
    clean = simulated.clean(rows)
    with_contrast = clean * simulated.contrast[rows, None, None]
    assert nrmse(cwf.restore("cwf", None, rows), with_contrast).mean() < 0.05
    for restoration in ("normalize", "two-stage"):
        assert nrmse(cwf.restore("gs", restoration, rows), clean).mean() < 0.05


def test_phase_flipping_leaves_no_frequency_reversed(views):
    simulated, rows = simulate(views, 10, 1e12), np.arange(10)
    clean = np.fft.rfft2(simulated.clean())
    agreement = (np.fft.rfft2(phase_flipped(simulated, rows)) * clean.conj()).real
    before = (np.fft.rfft2(simulated.images) * clean.conj()).real
    assert before.min() < -1e-4 * before.max()
    assert np.allclose(agreement, np.abs(before), atol=1e-5 * before.max())


def test_the_clean_image_oracle_is_exact_without_noise_until_images_shift(views):
    rows = np.arange(20, 0, -1)
    centred, shifted = (simulate(views, 30, 1e12, shift_std=std) for std in (0, 2))
    assert clean_image_contrast(centred, rows) == pytest.approx(centred.contrast[rows], rel=1e-4)
    assert np.all(clean_image_contrast(shifted, rows) < shifted.contrast[rows])


def test_template_matching_finds_planted_poses_and_contrasts():
    volume = phantom("lumpy", 32)
    simulated = simulate(volume, 200, 3, shift_std=1, microscope=Microscope(pixel_size=10))
    matches = match_templates(simulated.src, volume, templates=500)
    found, truth = (Rotation.from_euler("ZYZ", a) for a in (matches.angles, simulated.angles))
    assert np.median(np.degrees((found.inv() * truth).magnitude())) < 6
    assert np.median(np.abs(matches.shifts - simulated.shifts)) < 0.2
    assert contrast_error(matches.contrast, simulated.contrast).mean() < 0.04
