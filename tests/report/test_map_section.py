"""The map's section of the page, and the grouping of classes, without a browser."""

import base64
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from report.planted import classified, estimate_of, page_of, with_classes
from report.planted_map import planted_map
from scipy.spatial.transform import Rotation

from aspire_ace.io.results.class_table import class_table
from aspire_ace.io.results.tables import write_csv
from aspire_ace.report.charts import fsc_chart, views_chart
from aspire_ace.report.map_section import MAP_BYTES, map_section

NO_CLASSES = estimate_of([1.0]).diagnostics


def shades(directions):
    chart = views_chart(directions)
    return [(np.hypot(x, y), chart["shades"][shade][0]) for x, y, shade in chart["dots"]]


def test_even_views_fill_the_chart_and_side_views_its_rim():
    directions = Rotation.random(20_000, random_state=0).as_matrix()[:, :, 2]
    assert {label for _, label in shades(directions)} == {"1"}
    sides = shades(directions[abs(directions[:, 2]) < 0.05])
    assert {label for radius, label in sides if radius < 75} == {"0"}
    assert {label for radius, label in sides if radius > 98} <= {">2", ">4"}


def test_an_imposed_symmetry_counts_each_view_at_all_its_copies():
    turns = Rotation.from_euler("ZY", [[10, 50]] * 2000, degrees=True).as_matrix()
    found = planted_map(range(2000), rotations=turns)
    one, four = (
        map_section(replace(found, symmetry=group), NO_CLASSES).count('fill="#f6cfca"')
        for group in ("C1", "C4")
    )
    assert 3 <= (200 - four) / (200 - one) <= 5


def test_the_resolution_is_marked_where_the_curve_meets_the_threshold():
    chart = fsc_chart(
        planted_map(range(9), resolution=11.0, fsc=1 - 0.5 * 11 * np.arange(1, 11) / 80)
    )
    xs, ys = np.array([point.split(",") for point in chart["curve"].split()], float).T
    assert np.interp(chart["resolution"], xs, ys) == pytest.approx(chart["threshold"], abs=0.02)


def test_the_page_holds_the_map_in_its_own_axes_and_scale():
    section = map_section(planted_map(range(9), box=96, pixel_size=1.5), NO_CLASSES)
    held = json.loads(re.search('id="map-data">(.*?)<', section)[1])
    voxels = np.frombuffer(base64.b64decode(held["bytes"]), np.uint8).reshape((held["size"],) * 3)
    peak = np.argwhere(voxels == 255).mean(axis=0)[::-1] - held["size"] // 2
    np.testing.assert_allclose(peak * held["voxel"], (14, 0, 0), atol=0.7)
    assert held["size"] * held["voxel"] < 60  # The empty part of the box of 144 Å is left out.


@pytest.mark.parametrize("density", [0, 1])
def test_any_map_with_the_most_classes_of_noise_fits_its_room(density):
    rng, count = np.random.default_rng(0), 200
    images = rng.normal(size=(count, 72, 72))
    estimate = with_classes(estimate_of(np.ones(count)), np.arange(count) + 1, images)
    noise = density * rng.normal(size=(64, 64, 64))
    found = planted_map(range(5000), classes=images, density=noise, symmetry="I")
    assert len(map_section(found, estimate.diagnostics).encode()) < MAP_BYTES


def test_classes_stand_by_view_with_other_molecules_and_junk_apart(tmp_path):
    estimate, dataset = classified()
    found = replace(
        estimate.diagnostics,
        class_molecules=np.array([1, 2, 0, 1, 1, 2, 0, 1]),
        class_views=np.array([1, 3, 0, 2, 1, 3, 0, 2]),
        class_resolutions=np.array([10, np.nan, 12, 13, 14, 15, 16, 17]),
    )
    estimate = replace(estimate, diagnostics=found)
    page = page_of(estimate, dataset)
    order = re.findall(r'(?:<h4>|id="class-(?=\d))([^<"]+)', page)
    assert order == [
        "1",
        "5",
        "4",
        "Molecule 2",
        "2",
        "6",
        "Hardly any picks",
        "8",
        "Junk",
        "3",
        "7",
    ]
    sizes = np.bincount(estimate.class_numbers)
    share = sizes[[1, 5]].sum() / sizes[[1, 4, 5]].sum()
    shown = re.findall(r"View (\d)</b> (\d+%)", page)
    assert shown == [("1", f"{share:.0%}"), ("2", f"{1 - share:.0%}"), ("3", "100%")]
    assert "Å" not in page[page.index('id="class-2"') : page.index('id="class-6"')]

    table = class_table(estimate)
    write_csv(tmp_path / "classes.csv", table)
    assert (tmp_path / "classes.csv").read_text().splitlines()[2] == f"2,{sizes[2]},,0.75,0,2,3"
