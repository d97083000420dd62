"""Moments, refinement and the Wiener filter against the paper's formulas, written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aspire_ace.core.basis.harmonics import lay_out
from aspire_ace.core.covariance import refinement as refine
from aspire_ace.core.covariance.moments import Moments, shrink
from aspire_ace.core.covariance.wiener import pixel_sum_error, wiener

BLOCKS = lay_out([4, 3])
seeds = st.integers(0, 2**32 - 1)


def batch(seed, n=40):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, 10)) * 3 + 1, rng.uniform(-1, 1, (n, 7))


def problem(seed, size=6):
    rng = np.random.default_rng(seed)
    square = rng.standard_normal((size, size))
    return rng.standard_normal(size), square + square.T, rng.standard_normal(size)


def test_mean_and_covariance_solve_the_least_squares_problems():
    coefs, transfer = batch(0)
    moments = Moments.of(BLOCKS, coefs, transfer)
    mean = np.linalg.lstsq(
        np.vstack([np.diag(h) for h in transfer[:, :4]]), coefs[:, :4].ravel(), None
    )[0]
    np.testing.assert_allclose(moments.mean(), mean)
    for block, estimate in zip(BLOCKS, moments.covariance(0.7, None), strict=True):
        design, target = [], []
        for parts, h in zip(block.of(coefs), transfer[:, block.radial], strict=True):
            for y in parts - (0 if block.order else h * mean):
                design.append(np.kron(np.diag(h), np.diag(h)))
                target.append((np.outer(y, y) - 0.7 * np.eye(block.size)).ravel())
        solution = np.linalg.lstsq(np.vstack(design), np.concatenate(target), None)[0]
        np.testing.assert_allclose(estimate.ravel(), solution, atol=1e-9)


@given(seeds, st.integers(0, 40))
def test_moments_merge_in_any_order(seed, cut):
    coefs, transfer = batch(seed)
    order = np.random.default_rng(seed).permutation(40)
    first, second = (Moments.of(BLOCKS, coefs[r], transfer[r]) for r in np.split(order, [cut]))
    merged, whole = first + second, Moments.of(BLOCKS, coefs, transfer)
    for ours, theirs in zip(merged.covariance(), whole.covariance(), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_shrinkage_inverts_the_spiked_model():
    spike, aspect = 2.0, 0.25
    sample = np.array([(1 + spike) * (1 + aspect / spike), (1 + aspect**0.5) ** 2, 0.3])
    cosine_squared = (1 - aspect / spike**2) / (1 + aspect / spike)
    np.testing.assert_allclose(shrink(sample, aspect, "operator_norm"), [spike, 0, 0])
    np.testing.assert_allclose(shrink(sample, aspect), [spike * cosine_squared, 0, 0])
    np.testing.assert_allclose(shrink(sample, aspect, "soft_threshold"), [sample[0] - 2.25, 0, 0])


def test_a_coefficient_that_no_ctf_passes_is_zero():
    coefs, transfer = batch(1)
    transfer[:, 0] = 0
    moments = Moments.of(BLOCKS, coefs, transfer)
    assert moments.mean()[0] == 0
    assert not moments.covariance()[0][0].any()


@pytest.mark.parametrize("method", ["gs", "sdp"])
def test_a_planted_covariance_comes_back(method):
    mean, noise, ones = problem(2)
    signal = refine.sdp(noise, ones)
    total = 1.08 * signal + 0.08 * np.outer(mean, mean)
    refined = refine.refine(mean, [total, 1.08 * np.eye(2)], ones, method)
    assert refined.variance == pytest.approx(0.08)
    np.testing.assert_allclose(refined.signal_covariance[0], signal, atol=1e-9)
    np.testing.assert_allclose(refined.signal_covariance[1], np.eye(2))


@given(seeds, st.sampled_from(["gs", "sdp"]))
def test_refinement_meets_the_constraints(seed, method):
    mean, covariance, ones = problem(seed)
    refined = refine.refine(mean, [covariance], ones, method)
    signal, v = refined.signal_covariance[0], refined.variance
    assert v == max(refined.raw_variance, 0)
    assert np.linalg.eigvalsh(signal).min() > -1e-9
    np.testing.assert_allclose(signal @ ones, 0, atol=1e-9)
    np.testing.assert_allclose(refined.covariance[0], (1 + v) * signal + v * np.outer(mean, mean))


def test_gram_schmidt_is_the_textbook_process():
    _, covariance, ones = problem(3)
    values, vectors = np.linalg.eigh(covariance)
    done, expected = [ones / np.linalg.norm(ones)], 0
    for value, vector in list(zip(values, vectors.T, strict=True))[:0:-1]:
        rest = vector - sum((vector @ u) * u for u in done)
        done.append(rest / np.linalg.norm(rest))
        expected += max(value, 0) * np.outer(done[-1], done[-1])
    np.testing.assert_allclose(refine.gram_schmidt(covariance, ones), expected, atol=1e-10)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_scs_agrees_with_the_closed_form(scale):
    _, covariance, ones = problem(4, size=10)
    by_scs = refine.sdp_by_scs(scale * covariance, ones)
    np.testing.assert_allclose(by_scs / scale, refine.sdp(covariance, ones), atol=1e-5)


@given(seeds, st.integers(1, 6))
def test_the_wiener_filter_and_its_error(seed, rank):
    rng = np.random.default_rng(seed)
    factor, (mean, ones) = rng.standard_normal((6, rank)), rng.standard_normal((2, 6))
    coefs, transfer = rng.standard_normal((3, 2, 6)), rng.uniform(-1, 1, (3, 6))
    estimates = wiener(coefs, transfer, factor, mean, 0.4)
    errors, covariance = pixel_sum_error(transfer / np.sqrt(0.4), factor, ones), factor @ factor.T
    for y, h, estimate, error in zip(coefs, transfer, estimates, errors, strict=True):
        a = np.diag(h)
        gain = covariance @ a @ np.linalg.inv(a @ covariance @ a + 0.4 * np.eye(6))
        np.testing.assert_allclose(estimate, mean + (y - a @ mean) @ gain.T, atol=1e-9)
        assert error**2 == pytest.approx(ones @ (covariance - gain @ a @ covariance) @ ones)
