"""What the views give a user: restored images, shifts and classes, and nothing invented."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scenes import error, plain, plain_fit, rms, run, said, simulate

from aspire_ace import DiskBasis2D, TwoStageCWF, study
from aspire_ace.core.basis.fourier import pixel_radii
from aspire_ace.core.restoration import view_filter as restoration
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.study.metrics import nrmse
from aspire_ace.study.views import Views

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROWS = np.arange(200)
MICROSCOPE = study.Microscope(pixel_size=8)


def miss(fitted, simulated, how="two-stage", rows=ROWS):
    return nrmse(fitted.restore(rows, how), simulated.clean(rows)).mean()


def norms(images):
    return np.linalg.norm(images, axis=(1, 2))


def test_views_restore_clearly_better_than_one_mean():
    fitted = plain_fit("posterior")
    assert miss(fitted, plain()) < 0.85 * miss(fitted, plain(), "linear")


def test_an_image_is_restored_alike_in_any_company():
    fitted, rows = plain_fit("posterior"), np.array([150, 3, 3, 77])
    alone = np.concatenate([fitted.restore([row]) for row in rows])
    assert nrmse(alone, fitted.restore(ROWS)[rows]).max() < 1e-3


def test_classes_are_views_of_the_molecule_with_the_largest_first():
    estimate = plain_fit("posterior").estimate
    classes, sizes = estimate.diagnostics.classes, estimate.diagnostics.class_sizes
    assert classes.shape == (len(sizes), *estimate.diagnostics.mean_image.shape)
    assert np.all(np.diff(sizes) <= 0)
    assert np.mean(sizes > 0) > 0.9
    assert sizes.sum() == np.sum(estimate.flags == "ok")
    # Projections have one mean grey value, on any grid.
    grey = classes[:8].mean(axis=(1, 2)) / plain().clean().mean()
    np.testing.assert_allclose(grey, 1, atol=0.15)


def test_the_papers_method_has_no_classes_and_no_shifts():
    estimate = plain_fit("gs").estimate
    assert len(estimate.diagnostics.classes) == len(estimate.diagnostics.class_sizes) == 0
    np.testing.assert_array_equal(estimate.shifts, np.zeros((1000, 2)))


@cache
def off_centre():
    """Whole pixels, so that ``np.roll`` says where the particles lie."""
    return simulate(500, 0.5, shifts=np.random.default_rng(0).normal(0, 1.8, (500, 2)).round())


def check_placing(in_place, centred):
    clean, shifts = off_centre().clean(ROWS), off_centre().shifts[ROWS].astype(int)
    lying = np.array([np.roll(*pair, axis=(1, 0)) for pair in zip(clean, -shifts, strict=True)])
    assert nrmse(in_place, lying).mean() < 0.7 * nrmse(in_place, clean).mean()
    assert nrmse(centred, clean).mean() < 0.7 * nrmse(centred, lying).mean()


@cache
def partly_centred():
    """The metadata hold every shift but for an error, which is left to be found."""
    stated = off_centre().shifts + np.random.default_rng(1).normal(0, 1.0, (500, 2))
    return fit(replace(off_centre().dataset, shifts=stated.astype(np.float32)), Options())


def test_shifts_are_the_metadatas_plus_what_those_miss():
    estimate = partly_centred().estimate
    assert rms(estimate.shifts - off_centre().shifts) < 0.5
    assert estimate.diagnostics.offset_spread == pytest.approx(1.0 * 8, rel=0.25)


@pytest.mark.parametrize("how", ["two-stage", "linear", "normalize"])
def test_images_stay_where_they_lie_unless_centred(how):
    check_placing(*(partly_centred().restore(ROWS, how, centre) for centre in (False, True)))


@cache
def denoiser():
    """Of dark particles, with no shifts in the metadata."""
    return TwoStageCWF(off_centre().src, centre=True)


@pytest.mark.aspire
def test_shifts_are_in_pixels_and_centre_the_particle():
    estimate = denoiser().estimate
    assert rms(estimate.shifts - off_centre().shifts) < 0.35 * rms(off_centre().shifts)
    assert "off centre" in " ".join(estimate.warnings)


@pytest.mark.aspire
@pytest.mark.parametrize("basis", [lambda box: None, DiskBasis2D], ids=["fast", "given basis"])
def test_the_denoiser_centres_on_request(basis, monkeypatch):
    denoiser().basis = basis(32)
    centred = denoiser().denoise[: len(ROWS)].asnumpy()
    monkeypatch.setattr(denoiser(), "centre", False)
    check_placing(denoiser().denoise[: len(ROWS)].asnumpy(), centred)


def test_helical_segments_get_no_warning_on_centring():
    dataset = off_centre().dataset.take(np.arange(250))
    fitted = fit(replace(dataset, helical=True), Options())
    assert fitted.estimate.diagnostics.offset_spread > 1.4 * 8
    assert "off centre" not in said(fitted)


DAMAGED, INVALID = np.arange(80), 799


@cache
def flawed():
    """Dark picks, of which some are empty and some lack a subunit; that subunit; their fit."""
    volume = study.phantom("lumpy", 32)
    z, y, x = np.indices(volume.shape) - 16
    subunit = volume * (np.sqrt(x**2 + (y - 6) ** 2 + z**2) < 5)
    whole, lost = study.project(volume, 800), study.project(subunit, len(DAMAGED)).images
    images = whole.images.copy()
    images[DAMAGED] -= lost
    views = Views(images, whole.angles)
    simulated = study.simulate(views, 800, 0.5, empty=0.05, microscope=MICROSCOPE)
    recorded = -simulated.images
    recorded[INVALID] = np.nan
    return simulated, lost, run(simulated, images=recorded)


def test_an_empty_pick_is_restored_empty_and_an_invalid_one_as_zeros():
    simulated, _, fitted = flawed()
    empty = np.setdiff1d(np.flatnonzero(simulated.kinds == "empty"), INVALID)
    assert np.all(fitted.estimate.flags[empty] == "empty")
    assert norms(fitted.restore(empty)).max() < 0.15 * np.median(norms(simulated.clean()))
    assert not fitted.restore([INVALID]).any()
    assert not fitted.estimate.shifts[INVALID].any()


def test_classes_are_white_for_dark_particles_and_count_no_junk():
    fitted = flawed()[2]
    diagnostics = fitted.estimate.diagnostics
    assert fitted.polarity == -1
    middle = pixel_radii(diagnostics.classes.shape[-1]) < 0.2
    assert diagnostics.classes[:, middle].mean(axis=1).min() > 0
    assert diagnostics.class_sizes.sum() == np.sum(fitted.estimate.flags == "ok") < 800


def test_occupancy_paints_in_less_of_a_missing_subunit(monkeypatch):
    simulated, lost, fitted = flawed()
    rows = DAMAGED[fitted.estimate.flags[DAMAGED] == "ok"]
    rest, lost = simulated.clean(rows).reshape(len(rows), -1), lost[rows].reshape(len(rows), -1)

    def painted_in():
        """The subunit's amount over that of the rest, by least squares."""
        restored = fitted.restore(rows).reshape(len(rows), -1, 1)
        amounts = np.linalg.pinv(np.stack([lost, rest], axis=2)) @ restored
        return amounts[:, 0].mean() / amounts[:, 1].mean()

    with_occupancy = painted_in()
    monkeypatch.setattr(restoration, "apply_occupancy", lambda views, *others: views)
    assert len(rows) > 60
    assert with_occupancy < min(0.4, 0.8 * painted_in())


def test_pure_noise_gives_no_molecule_and_no_classes():
    noise = np.random.default_rng(0).standard_normal(plain().images.shape)
    fitted = run(plain(), images=noise * plain().noise_variance ** 0.5)
    assert norms(fitted.restore(ROWS)).max() < 0.1 * norms(plain().clean(ROWS)).min()
    assert len(fitted.estimate.diagnostics.classes) == 0
    assert "classes would mean nothing" in said(fitted)


def test_weak_classes_give_way_to_the_linear_filter_and_say_so():
    simulated = simulate(300, 0.03)
    fitted = run(simulated)
    assert "by the linear filter" in said(fitted)
    assert miss(fitted, simulated) < 1.03 * miss(fitted, simulated, "linear")
    assert "linear filter" not in said(plain_fit("posterior"))


def test_each_of_two_molecules_is_restored_as_itself():
    kinds = [study.project(study.phantom(shape, 32), 400) for shape in ("lumpy", "ring")]
    # Of equal mass, as nothing else tells a heavier molecule from a higher contrast.
    images = np.concatenate([each.images / each.images.mean() for each in kinds])
    mixed = Views(images, np.concatenate([each.angles for each in kinds]))
    simulated = study.simulate(mixed, 800, 0.2, microscope=MICROSCOPE)
    fitted = run(simulated)
    assert np.mean(fitted.estimate.flags != "ok") < 0.02
    guess = error(np.ones(800), simulated.contrast)
    assert error(fitted.estimate.contrast, simulated.contrast) < 0.5 * guess
    for rows in (ROWS, ROWS + 400):
        assert miss(fitted, simulated, rows=rows) < 0.9 * miss(fitted, simulated, "linear", rows)
