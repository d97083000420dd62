"""The page as text. test_browser.py runs it."""

import base64
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from report.planted import blob, classified, dataset_of, estimate_of, page_of, project, with_classes

from aspire_ace.choices import REASONS
from aspire_ace.report.charts import defocus_chart, map_shades, spectrum_chart
from aspire_ace.report.choice import choice_data, select_command
from aspire_ace.report.distribution import MAP_COLOURS, DefocusGroups, histogram
from aspire_ace.report.micrograph_maps import micrograph_data
from aspire_ace.report.micrographs import micrograph_table


def test_a_million_particles_on_many_long_names_stay_under_5_mb():
    rng = np.random.default_rng(0)
    names = [
        f"J2/{number:021}_FoilHole_{number:x}.mrc" for number in rng.integers(2**63, size=30000)
    ]
    page = page_of(*project(1_000_000, len(names), box=72), names)
    assert len(page.encode()) < 4_400_000
    data = json.loads(re.search(r'id="atlas-data">(.*)</script>', page)[1])
    assert len(data["names"]) == 30000
    assert np.count_nonzero(data["maps"]["counts"]) > 3000
    assert sum(data["cells"]["isHeld"]) > 15000


@pytest.mark.parametrize("room", [4000, 14000])
def test_what_stays_of_a_table_too_large_is_its_extremes_with_their_own_maps(room):
    estimate, dataset = project(3001, 300)
    table = micrograph_table(estimate, dataset, [f"<{code}>" for code in range(300)])
    data = micrograph_data(estimate, dataset, table, np.zeros(3001, int), room)
    assert len(json.dumps(data, separators=(",", ":"))) < room + 100
    codes, counts = [int(name) for name in data["names"]], data["maps"]["counts"]
    points = np.frombuffer(base64.b64decode(data["maps"]["points"]), np.uint8).reshape(-1, 3)
    maps = dict(zip(codes, np.split(points, np.cumsum(counts)[:-1]), strict=True))
    assert 0 < np.count_nonzero(counts) < 300
    for code in (np.argmin(table["mean_contrast"]), np.argmax(table["mean_contrast"])):
        places = dataset.coordinates[dataset.micrographs == code]
        np.testing.assert_allclose(maps[code][:, :2], places * 255 / 5760, atol=1)


def test_so_do_a_million_in_the_most_classes_with_images_of_noise():
    estimate, dataset = classified(1_000_000, 100, box=72, classes=256)
    contrast = np.random.default_rng(0).normal(1, 0.3, 1_000_000)
    reasons = np.where(estimate.flags == "ok", "", np.resize(list(REASONS), 1_000_000))
    contrast[reasons == "noise"] *= 1e6
    estimate = replace(estimate, contrast=contrast, reasons=reasons)
    page = page_of(estimate, dataset, image_name="x" * 200)
    assert len(page.encode()) < 4_400_000
    assert page.count('alt="Class ') == 256


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_places_order_every_contrast_against_every_limit(dtype):
    estimate = project()[0]
    contrast = estimate.contrast.astype(dtype)
    contrast[::2] = np.nextafter(contrast[::2], dtype(9))
    data, cells = choice_data(
        replace(estimate, contrast=contrast), histogram(estimate).edges, "", (0.7137, None)
    )
    group = data["groups"][0]
    places = np.repeat(np.cumsum(group["steps"]), group["counts"])
    counts = np.concatenate([each["counts"] for each in data["groups"]])
    np.testing.assert_array_equal(np.bincount(cells), counts)
    ok, stops = np.sort(contrast[estimate.flags == "ok"]).astype(float), np.array(data["stops"])
    for limit in [0.7137, *(float(f"{k / 1000:.3f}") for k in range(2000))]:
        place = np.sum(stops < limit) + np.sum(stops <= limit)
        np.testing.assert_array_equal(np.sign(places - place), np.sign(ok - limit))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("count", [1, 2, 7, 40])
@pytest.mark.parametrize("junk", [[], [1]], ids=["good", "junk"])
def test_a_few_picks_under_a_saved_model_have_a_page(count, junk):
    estimate = estimate_of(np.linspace(0.7, 0.9, count))
    estimate = with_classes(estimate, [1] * count, [blob(16)] * 3, junk)
    estimate.diagnostics.class_scores[1] = estimate.diagnostics.class_resolutions[1] = np.nan
    page = page_of(estimate, project(count, 1)[1], model="model.npz")
    assert f"{0 if junk else count} of {count} pick" in page
    assert page.count("No pick of this run is in it.") == 2
    assert ("Restored image" in page) == (not junk)
    assert "the run that made the model" in page
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))


def test_charts_put_values_where_their_ticks_say():
    groups = DefocusGroups(np.array([1.0, 2.0]), np.array([[0.6, 0.8, 1, 1.2, 1.4]] * 2))
    chart = defocus_chart(groups)
    ticks = dict(chart["y_ticks"])
    assert chart["x_ticks"] == [("1.00", 25), ("2.00", 75)]
    expected = [100 - ticks[label] for label in ("1.4", "1.2", "1", "0.8", "0.6")]
    assert list(chart["boxes"][0][1]) == pytest.approx(expected)

    chart = spectrum_chart(estimate_of([1.0]).diagnostics)
    noise = np.array([point.split(",") for point in chart["curves"][1].split()], float)
    np.testing.assert_allclose(noise[:, 1], 100 - dict(chart["y_ticks"])["1"], atol=0.01)
    assert list(chart["band"]) == [8, dict(chart["x_ticks"])["10"]]


def test_the_pages_maps_have_the_colours_of_the_figures():
    expected = colormaps[MAP_COLOURS](np.arange(256))[:, :3]
    np.testing.assert_allclose(list(map(to_rgb, map_shades(256))), expected, atol=0.003)


@pytest.mark.parametrize(
    ("missing", "lines"),
    [
        ({"coordinates": None}, ["maps are left out: the particle file has no coordinates"]),
        ({"coordinates": np.zeros((300, 2))}, ["has no coordinates"]),
        ({"micrographs": None, "defocus": None}, ["names no micrographs", "have no defocus"]),
    ],
)
def test_a_part_without_metadata_says_why_it_is_left_out(missing, lines):
    estimate, dataset = project()
    page = page_of(estimate, replace(dataset, **missing))
    assert all(line in page for line in lines)
    assert 'id="maps"' not in page


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("flag", ["ok", "empty", "invalid"])
def test_a_result_with_nothing_in_it_still_has_a_page(flag):
    nothing = {"mean_image": np.zeros((8, 8)), "eigenimages": np.zeros((0, 8, 8))}
    nothing |= {"noise_power": np.zeros(17), "particle_power": np.zeros(17)}
    estimate = estimate_of(
        np.ones(40), [flag] * 40, variance=0, high_pass=None, offset_spread=None, **nothing
    )
    dataset = dataset_of(np.zeros((40, 16, 16)), micrographs=np.zeros(40, int), defocus=np.ones(40))
    page = page_of(estimate, dataset)
    assert ("No variation in contrast was found." in page) == (flag == "ok")
    assert "No eigenimages" in page
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))


@pytest.mark.parametrize(("variance", "is_said"), [(0.02, False), (0.2, True)])
def test_a_histogram_narrower_than_the_spread_is_explained(variance, is_said):
    estimate, dataset = project()
    assert (
        "drawn towards the mean" in page_of(replace(estimate, variance=variance), dataset)
    ) == is_said


def test_a_folder_that_looks_like_an_option_stays_a_folder():
    assert (
        select_command("-x y", "selected.cs")
        == "aspire-ace select './-x y' -o './-x y/selected.cs'"
    )


def test_a_path_that_is_not_unicode_can_be_written():
    assert b"caf?.cs" in page_of(*project(), title="caf\udce9.cs").encode()
