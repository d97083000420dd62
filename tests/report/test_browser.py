"""The page in headless Chromium."""

import shlex
import shutil
import subprocess

import numpy as np
import pytest
import starfile
from click.testing import CliRunner
from report.planted import page_of, project

from aspire_ace.cli import main
from aspire_ace.report.summary import summary_lines
from aspire_ace.study import simulate, write_project

sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH")

MARKUP = "<script>window.ran = 1</script><img src=x onerror='window.ran = 1'><!--&amp;\"{{7*7}}"
NAMES = [MARKUP, *(f"mic_{number}.mrc" for number in range(1, 15))]
OUTPUT = f"it's $HOME {MARKUP}"
COMMAND = ["aspire-ace", "denoise", f"my {MARKUP}.star", "-o", OUTPUT]
SELECT = ["aspire-ace", "select", OUTPUT, "-o", f"{OUTPUT}/selected.star"]
ESTIMATE, DATASET = project(607, len(NAMES))
OK = ESTIMATE.contrast[ESTIMATE.flags == "ok"]


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    options = {"output": OUTPUT, "min_contrast": 0.7137, "datadir": MARKUP}
    html = page_of(ESTIMATE, DATASET, NAMES, command=COMMAND, image_name=MARKUP, **options)
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(html, encoding="utf-8")
    return path.as_uri()


@pytest.fixture
def page(browser, address):
    """The open report. Whatever a test does, the page must log nothing and request nothing."""
    page = browser.new_page()
    events = []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", events.append)
    page.on("request", lambda request: events.append(request.url))
    page.goto(address)
    yield page
    page.close()
    assert [event for event in events if not str(event).startswith("data:")] == [address]


def kept(page):
    return int(page.inner_text("#kept"))


def column(page, index):
    return page.locator(f"tbody td:nth-child({index})").all_text_contents()


def pasted(page, element="#command"):
    """The words that a shell makes of the page's command."""
    script = f"printf '%s\\n' {page.text_content(element)}"
    return subprocess.check_output(["sh", "-c", script], text=True).splitlines()


def test_page_opens_with_the_summary_and_whole_images_and_fits_a_phone(page):
    assert all(line in page.inner_text("#summary") for line in summary_lines(ESTIMATE))
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    # Five galleries of pairs, the invalid ones, two plots, the mean and two eigenimages.
    assert np.count_nonzero(widths) == len(widths) == 5 * 12 + 6 + 2 + 3
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_threshold_counts_what_its_command_keeps(page):
    assert kept(page) == np.sum(OK >= 0.7137)
    assert pasted(page) == [*SELECT, "--min-contrast", "0.7137", "--overwrite"]

    # Both limits fall on contrasts, which they keep.
    assert {0.93, 1.1} <= set(OK)
    page.fill("#min-handle", "0.93")
    page.fill("#max-field", "1.1")
    page.keyboard.press("Enter")
    assert kept(page) == np.sum((OK >= 0.93) & (OK <= 1.1))
    limits = ["--min-contrast", "0.93", "--max-contrast", "1.10"]
    assert pasted(page) == [*SELECT, *limits, "--overwrite"]

    page.press("#min-handle", "End")
    assert kept(page) == np.sum(OK == 1.1)

    page.press("#min-handle", "Home")
    page.press("#max-handle", "End")
    assert kept(page) == len(OK)
    assert pasted(page) == [*SELECT, "--overwrite"]
    assert pasted(page, "#like-command") == [*SELECT, "--like", "CHOSEN.star"]


def test_the_pasted_command_keeps_as_many_as_the_page_said(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_project(simulate("lumpy", 200, 1.0, box=32), "my project")
    words = ["estimate", "my project/particles.star", "-o", "it's out", "--method", "gs"]
    assert CliRunner().invoke(main, words).exit_code == 0
    page = browser.new_page()
    page.goto((tmp_path / "it's out" / "report.html").as_uri())
    page.fill("#min-handle", "0.85")
    page.fill("#max-handle", "1.2")
    assert CliRunner().invoke(main, pasted(page)[1:]).exit_code == 0
    assert 0 < len(starfile.read("it's out/selected.star")["particles"]) == kept(page) < 150


def test_a_handle_dragged_to_a_tick_sets_that_contrast(page):
    page.locator(".chart").scroll_into_view_if_needed()
    axis = page.locator(".handles").bounding_box()
    tick = page.locator(".ticks span").get_by_text("1.2", exact=True).bounding_box()
    page.mouse.move(axis["x"] + axis["width"], axis["y"])
    page.mouse.down()
    page.mouse.move(tick["x"] + tick["width"] / 2, axis["y"], steps=3)
    page.mouse.up()
    assert "--max-contrast 1.20" in page.text_content("#command")
    assert kept(page) == np.sum((OK >= 0.7137) & (OK <= 1.2))


def test_table_sorts_by_each_column_across_its_pages(page):
    on = [DATASET.micrographs == code for code in range(len(NAMES))]
    ok = ESTIMATE.flags == "ok"
    expected = {
        "particles": (3, [rows.sum() for rows in on], 0),
        "mean_contrast": (2, [ESTIMATE.contrast[rows & ok].mean() for rows in on], 6e-4),
        "defocus_um": (4, [DATASET.defocus[rows][0] / 1e4 for rows in on], 6e-3),
        "flagged_share": (5, [100 * np.mean(~ok[rows]) for rows in on], 6e-2),
    }
    for name, (index, values, rounding) in expected.items():
        for direction in (1, -1):
            page.dispatch_event(f"th[data-column={name}] button", "click")
            cells, names = column(page, index), column(page, 1)
            page.dispatch_event("#next", "click")
            cells, names = cells + column(page, index), names + column(page, 1)
            shown = [float(cell.rstrip("%")) for cell in cells]
            assert shown == pytest.approx(sorted(values)[::direction], abs=rounding)
            assert shown == pytest.approx([values[NAMES.index(n)] for n in names], abs=rounding)
    page.click("th[data-column=name]")
    assert column(page, 1) == NAMES[:12]


def test_map_draws_strong_particles_red_and_weak_ones_blue_at_their_places(page):
    page.fill("#find", "MIC_3")
    assert column(page, 1) == ["mic_3.mrc"]
    rows = np.flatnonzero((DATASET.micrographs == 3) & (ESTIMATE.flags == "ok"))
    rows = rows[np.argsort(ESTIMATE.contrast[rows])[[0, -1]]]
    places = np.rint(2 * (10 + DATASET.coordinates[rows] * 255 / 5760)).tolist()
    weakest, strongest = page.locator("#maps canvas").evaluate(
        """(canvas, places) => {
            const { width, height } = canvas;
            const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
            const pixel = ([x, y]) => [...data.slice(4 * (y * width + x)).slice(0, 3)];
            return places.map(pixel);
        }""",
        places,
    )
    assert ESTIMATE.contrast[rows[0]] < 0.9 < 1.1 < ESTIMATE.contrast[rows[1]]
    assert weakest[2] > weakest[0]
    assert strongest[0] > strongest[2]


def test_markup_in_names_stays_text(page):
    page.fill("#find", "<script>")
    assert column(page, 1) == [MARKUP]
    assert page.text_content("#maps figcaption span") == MARKUP
    assert page.get_attribute("#gallery-lowest figure", "title") == MARKUP
    assert MARKUP in page.locator("#run dd").all_text_contents()
    assert shlex.split(page.text_content("#run pre"))[2] == COMMAND[2]
    assert page.evaluate("window.ran") is None
