"""Images that were phase-flipped, with a transfer that does not say so."""

from dataclasses import replace
from functools import cache

import mrcfile
import numpy as np
import pytest
from scenes import plain, plain_fit, said, simulate

from aspire_ace import DiskBasis2D, TwoStageCWF, open_particles, study
from aspire_ace.core.dataset import ArrayReader
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import apply, fit
from aspire_ace.io.opening.particles import read_particles
from aspire_ace.study import imaging
from aspire_ace.study.metrics import nrmse

FOUND = "The images were phase-flipped"
ROWS = np.arange(200)


def flipped(dataset):
    signs = np.sign(imaging.ctf_grid(dataset.transfer, dataset.box))
    images = imaging.filtered(dataset.images.read(), signs)
    return replace(dataset, images=ArrayReader(images), flips_are_known=False)


@cache
def defocused():
    """The first zeros lie on the rings 6 to 12 of 16, where the molecule is still strong."""
    return simulate(400, 0.5, microscope=study.Microscope(pixel_size=5.5))


@cache
def unflipped_fit():
    return fit(replace(defocused().dataset, flips_are_known=False), Options())


def miss(fitted, restoration="two-stage"):
    return nrmse(fitted.restore(ROWS, restoration), defocused().clean(ROWS)).mean()


def test_flips_are_found_and_restored_as_well_as_plain_picks():
    fitted = fit(flipped(defocused().dataset), Options())
    assert FOUND in said(fitted)
    assert "flipped" not in said(unflipped_fit())
    assert miss(fitted) < miss(fitted, "linear") < 1.05 * miss(unflipped_fit(), "linear")
    stated = imaging.ctf_grid(defocused().ctf, 32)
    np.testing.assert_array_equal(imaging.ctf_grid(fitted.dataset.transfer, 32), np.abs(stated))
    np.testing.assert_array_equal(imaging.ctf_grid(unflipped_fit().dataset.transfer, 32), stated)


def test_a_saved_model_finds_them_at_one_defocus():
    rows = np.flatnonzero(defocused().ctf.defocus == defocused().ctf.defocus.max())
    picks = replace(defocused().dataset.take(rows), flips_are_known=False)
    as_taken, undeclared = (
        apply(unflipped_fit().model, each, Options()) for each in (picks, flipped(picks))
    )
    assert FOUND in said(undeclared)
    assert "flipped" not in said(as_taken)
    np.testing.assert_allclose(undeclared.estimate.contrast, as_taken.estimate.contrast, atol=0.02)


@pytest.mark.aspire
def test_the_papers_method_finds_them_in_a_file_unless_the_user_denies_them(tmp_path):
    undeclared = replace(defocused(), images=flipped(defocused().dataset).images.read())
    src = open_particles(study.write_project(undeclared, tmp_path))
    found, declared, denied = (
        TwoStageCWF(src, DiskBasis2D(32), method="gs", phase_flipped=said_so)
        for said_so in (None, True, False)
    )
    assert FOUND in found.estimate.warnings[0]
    assert FOUND not in " ".join(declared.estimate.warnings + denied.estimate.warnings)
    assert nrmse(found.denoise[:20].asnumpy(), declared.denoise[:20].asnumpy()).max() < 1e-3


def test_one_defocus_is_undecidable_only_where_there_is_detail_past_the_zero():
    def said_at(defocus):
        microscope = study.Microscope(pixel_size=5.5, defocus=(defocus, defocus))
        dataset = simulate(300, 0.5, microscope=microscope).dataset
        return said(fit(replace(dataset, flips_are_known=False), Options(class_count=8)))

    assert "cannot show whether they were phase-flipped" in said_at(20_000)
    assert "flipped" not in said_at(5_000)


def test_premultiplied_images_are_not_taken_for_flipped():
    dataset = plain().dataset.take(ROWS)
    images = ArrayReader(imaging.observed(dataset.images.read(), dataset.transfer))
    ctf = replace(dataset.transfer, premultiplied=np.ones(len(ROWS), bool))
    dataset = replace(dataset, images=images, transfer=ctf, flips_are_known=False)
    assert "flipped" not in said(apply(plain_fit("posterior").model, dataset, Options()))


@pytest.mark.slow
def test_real_detail_past_the_first_zero_is_not_inverted(shared_data):
    particles = read_particles(shared_data / "betagal" / "particles.star")
    names = np.loadtxt(shared_data / "betagal" / "reference.csv", str, delimiter=",", skiprows=1)
    row_of = {name: row for row, name in enumerate(particles.image_names)}
    fitted = fit(flipped(particles.dataset), Options())
    restored = fitted.restore([row_of[name] for name in names[:400, 0]])
    references = mrcfile.read(shared_data / "betagal" / "reference.mrcs")[:400].astype(np.float32)
    angstroms = 1 / np.maximum(np.hypot(*imaging.frequencies(64)) / 3.54, 1e-9)
    pair = [
        imaging.filtered(x, np.abs(angstroms - 13.5) < 1.5).ravel() for x in (restored, references)
    ]
    assert FOUND in said(fitted)
    # The plain picks gave 0.49 when this target was set.
    assert np.corrcoef(*pair)[0, 1] > 0.7 * 0.49
