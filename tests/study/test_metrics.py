"""The paper's metrics, against their literal definitions."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from aspire_ace.study import metrics


def test_guessing_one_has_the_papers_error():
    truth = np.linspace(0.5, 1.5, 10_001)
    assert metrics.contrast_error(np.ones_like(truth), truth).mean() == pytest.approx(
        np.log(4 / 3), abs=1e-3
    )
    assert metrics.variance_ratio(1 / 6, truth) == pytest.approx(2, abs=1e-3)


def test_covariance_error_is_that_of_the_whole_matrix():
    rng = np.random.default_rng(0)
    estimate, truth = ([rng.normal(size=(size, size)) for size in (4, 3, 2)] for _ in range(2))
    a, b = (block_diag(m[0], m[1], m[1], m[2], m[2]) for m in (estimate, truth))
    expected = (np.linalg.norm(a - b) / np.linalg.norm(b)) ** 2
    assert metrics.covariance_error(estimate, truth) == pytest.approx(expected)


def test_nrmse_ignores_the_corners():
    clean = np.random.default_rng(0).normal(size=(2, 16, 16))
    images = clean * np.array([1.1, 0.7])[:, None, None]
    images[:, :2, :2] = 100
    assert metrics.nrmse(images, clean) == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize("box", [16, 17])
def test_ring_correlation_is_the_papers_formula(box):
    a, b = np.random.default_rng(0).normal(size=(2, 1, box, box))
    b += a
    fa, fb = (np.fft.fftshift(np.fft.fft2(image[0])) for image in (a, b))
    rings = np.rint(np.hypot(*(np.indices((box, box)) - box // 2)))
    pairs = [(fa[rings == ring], fb[rings == ring]) for ring in range(box // 2)]
    expected = [np.vdot(u, v).real / np.linalg.norm(u) / np.linalg.norm(v) for u, v in pairs]
    assert metrics.fourier_ring_correlation(a, b)[0] == pytest.approx(expected)


def test_groups_by_defocus_and_by_contrast():
    values = np.array([1.0, 2, 3, 6])
    assert np.allclose(metrics.mean_by_defocus(values, np.array([9, 5, 9, 5])), [[5, 9], [4, 2]])
    by_contrast = metrics.mean_by_contrast(values, np.array([0.49, 0.58, 1.0, 1.5]))
    assert np.allclose(by_contrast, [[0.55, 1.05, 1.45], [1.5, 3, 6]])
