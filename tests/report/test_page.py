"""The page as text. test_browser.py runs it."""

import base64
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from report.planted import dataset_of, estimate_of, page_of, project

from aspire_ace.report.distribution import histogram
from aspire_ace.report.micrograph_maps import micrograph_data
from aspire_ace.report.micrographs import micrograph_table
from aspire_ace.report.threshold import select_command, threshold_data


def test_a_million_particles_on_many_long_names_stay_under_5_mb():
    rng = np.random.default_rng(0)
    names = [
        f"J2/{number:021}_FoilHole_{number:x}.mrc" for number in rng.integers(2**63, size=30000)
    ]
    page = page_of(*project(1_000_000, len(names), box=72), names)
    assert len(page.encode()) < 5_000_000
    data = json.loads(re.search(r'id="atlas-data">(.*)</script>', page)[1])
    assert len(data["names"]) == 30000
    assert np.count_nonzero(data["maps"]["counts"]) > 10000


@pytest.mark.parametrize("room", [4000, 14000])
def test_what_stays_of_a_table_too_large_is_its_extremes_with_their_own_maps(room):
    estimate, dataset = project(3001, 300)
    table = micrograph_table(estimate, dataset, [f"<{code}>" for code in range(300)])
    data = micrograph_data(estimate, dataset, table, room)
    assert len(json.dumps(data, separators=(",", ":"))) < room + 100
    codes, counts = [int(name) for name in data["names"]], data["maps"]["counts"]
    points = np.frombuffer(base64.b64decode(data["maps"]["points"]), np.uint8).reshape(-1, 3)
    maps = dict(zip(codes, np.split(points, np.cumsum(counts)[:-1]), strict=True))
    assert 0 < np.count_nonzero(counts) < 300
    for code in (np.argmin(table["mean_contrast"]), np.argmax(table["mean_contrast"])):
        places = dataset.coordinates[dataset.micrographs == code]
        np.testing.assert_allclose(maps[code][:, :2], places * 255 / 5760, atol=1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_counts_are_exact_at_every_stop(dtype):
    estimate = project()[0]
    estimate = replace(estimate, contrast=estimate.contrast.astype(dtype))
    data = threshold_data(estimate, histogram(estimate).edges, "", (None, None))
    ok = estimate.contrast[estimate.flags == "ok"].tolist()
    typed = [float(f"{stop:.2f}") for stop in data["stops"]]
    assert data["below"] == [sum(c < limit for c in ok) for limit in typed]
    assert data["atOrBelow"] == [sum(c <= limit for c in ok) for limit in typed]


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
    assert "No variation in contrast was found." in page
    assert "No eigenimages" in page
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))


@pytest.mark.parametrize(("variance", "is_said"), [(0.02, False), (0.2, True)])
def test_a_histogram_narrower_than_the_spread_is_explained(variance, is_said):
    estimate, dataset = project()
    assert ("drawn towards 1" in page_of(replace(estimate, variance=variance), dataset)) == is_said


def test_a_folder_that_looks_like_an_option_stays_a_folder():
    assert select_command("-x y", ".cs") == "aspire-ace select './-x y' -o './-x y/selected.cs'"


def test_a_path_that_is_not_unicode_can_be_written():
    assert b"caf?.cs" in page_of(*project(), particles="caf\udce9.cs").encode()
