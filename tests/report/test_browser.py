"""The page in headless Chromium."""

import shlex
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import starfile
from click.testing import CliRunner
from report.planted import classified, page_of
from report.planted_map import planted_map
from report.planted_run import planted_project, write_run

from aspire_ace.cli import main
from aspire_ace.io.selection.choice import Choices, Verdicts, choose
from aspire_ace.report.map_section import map_section, with_map

sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH")

MARKUP = "<script>window.ran = 1</script><img src=x onerror='window.ran = 1'><!--&amp;\"{{7*7}}"
NAMES = [MARKUP, *(f"mic_{number}.mrc" for number in range(1, 15))]
OUTPUT = f"it's $HOME {MARKUP}"
COMMAND = ["aspire-ace", "denoise", f"my {MARKUP}.star", "-o", OUTPUT]
SELECT = ["aspire-ace", "select", OUTPUT, "-o", f"{OUTPUT}/selected.star"]
ESTIMATE, DATASET = classified(607, len(NAMES))
OK = ESTIMATE.contrast[ESTIMATE.flags == "ok"]


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    options = {"output": OUTPUT, "min_contrast": 0.7137, "datadir": MARKUP}
    html = page_of(
        ESTIMATE, DATASET, NAMES, command=COMMAND, image_name=MARKUP, title=MARKUP, **options
    )
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(html, encoding="utf-8")
    return path.as_uri()


@pytest.fixture
def page(browser, address):
    """The open report. Whatever a test does, the page must log nothing and request nothing."""
    context = browser.new_context(has_touch=True, permissions=["clipboard-read", "clipboard-write"])
    page = context.new_page()
    events = []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", events.append)
    page.on("request", lambda request: events.append(request.url))
    page.goto(address)
    yield page
    context.close()
    assert {event for event in events if not str(event).startswith("data:")} == {address}


def kept(page):
    return int(page.inner_text("#kept").replace(",", ""))


def column(page, index):
    return page.locator(f"tbody td:nth-child({index})").all_text_contents()


def rows_shown(page, element):
    picks = page.locator(f"{element} .pick:visible")
    return [int(row) - 1 for row in picks.evaluate_all("all => all.map(pick => pick.dataset.row)")]


def pasted(page, element="#command"):
    return shell_words(page.text_content(element))


def shell_words(command):
    script = f"printf '%s\\n' {command}"
    return subprocess.check_output(["sh", "-c", script], text=True).splitlines()


def test_page_opens_with_the_summary_and_whole_images_and_fits_a_phone(page):
    assert page.inner_text("#summary").startswith(f"{len(OK)} of 607 picks are good")
    assert page.title().startswith(MARKUP)
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    # Three rows of pairs, the dropped picks, classes with their members, the mean and eigenimages.
    assert np.count_nonzero(widths) == len(widths) == 3 * 12 + 607 - len(OK) + 8 + 7 * 6 + 3
    for reason in ("class", "misfit", "empty", "invalid"):
        assert set(ESTIMATE.reasons[rows_shown(page, f"#gallery-{reason}")]) == {reason}
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_threshold_counts_what_its_command_keeps(page):
    assert kept(page) == np.sum(OK >= 0.7137)
    assert pasted(page) == [*SELECT, "--min-contrast", "0.7137", "--overwrite"]

    # Both limits fall on contrasts, which they keep.
    assert {0.93, 1.1} <= set(OK)
    page.fill("#min-handle", "0.93")
    page.fill("#max-field", "1.1")
    assert kept(page) == np.sum((OK >= 0.93) & (OK <= 1.1))
    limits = ["--min-contrast", "0.93", "--max-contrast", "1.10"]
    assert pasted(page) == [*SELECT, *limits, "--overwrite"]

    page.press("#min-handle", "End")
    assert kept(page) == np.sum(OK == 1.1)

    page.press("#min-handle", "Home")
    page.press("#max-handle", "End")
    assert kept(page) == len(OK)
    assert pasted(page) == [*SELECT, "--overwrite"]
    like = ["-o", f"{OUTPUT}/chosen_raw.star", "--like", "CHOSEN.star", "--overwrite"]
    assert pasted(page, "#like-command") == [*SELECT[:3], *like]


def test_a_limit_counts_while_it_is_typed_and_is_never_changed_in_silence(page):
    page.fill("#min-field", "")
    page.locator("#min-field").press_sequentially("0,9")
    assert (kept(page), page.input_value("#min-field")) == (np.sum(OK >= 0.9), "0,9")
    assert pasted(page)[-3:-1] == ["--min-contrast", "0.90"]
    page.press("#min-field", "ArrowUp")
    assert (kept(page), page.input_value("#min-field")) == (np.sum(OK >= 0.91), "0.91")
    assert page.inner_text("#limit-notes") == ""

    page.fill("#min-field", "0.91049")
    assert page.inner_text("#limit-notes") == "0.91049 is rounded to 0.91."
    assert (kept(page), pasted(page)[-2]) == (np.sum(OK >= 0.91), "0.91")
    page.fill("#max-field", "25")
    assert (kept(page), pasted(page)[-2]) == (np.sum(OK >= 0.91), "25.00")
    for text, remark in {"0.5": "lower limit is above the upper", "1; rm": "not a number"}.items():
        page.fill("#max-field", text)
        assert remark in page.inner_text("#limit-notes")
        assert page.input_value("#max-field") == text
        assert page.is_disabled("#copy")
        assert "aspire-ace" not in page.inner_text("#command")


def test_classes_are_chosen_by_click_and_key_and_a_reload_keeps_the_choice(page):
    def dropped():
        return page.locator(".class.dropped .number").all_text_contents()

    def expected(classes):
        sound = (ESTIMATE.flags == "ok") | np.isin(ESTIMATE.class_numbers, [3, 7])
        sound &= ESTIMATE.contrast >= 0.7137
        return np.sum(sound & np.isin(ESTIMATE.class_numbers, classes))

    assert dropped() == page.locator(".class:has(.junk) .number").all_text_contents() == ["3", "7"]
    size = np.sum(ESTIMATE.class_numbers == 3)
    assert f"{size} picks 12 Å · 0.25" in " ".join(page.inner_text("#class-3").split())

    page.click("#class-4 input")
    assert set(ESTIMATE.class_numbers[rows_shown(page, "#members")]) == {4}
    page.keyboard.press("ArrowRight")
    assert set(ESTIMATE.class_numbers[rows_shown(page, "#members")]) == {5}
    page.keyboard.press("Space")
    assert (kept(page), pasted(page)[5:7]) == (expected([1, 2, 6]), ["--drop-classes", "4-5"])
    page.tap("#class-3 input")
    page.check("#centre")
    command = pasted(page)
    assert (kept(page), command[5:7]) == (expected([1, 2, 3, 6]), ["--classes", "1-3,6,8"])
    assert kept(page) + sum(map(int, page.locator("#dropped dd").all_text_contents())) == 607

    page.reload()
    assert (dropped(), pasted(page)) == (["4", "5", "7"], command)
    page.click("#reset")
    assert (dropped(), kept(page)) == (["3", "7"], np.sum(OK >= 0.7137))


def test_the_copied_commands_run_in_turn_and_keep_as_many_as_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The file rounds these to six decimals, which puts them on the limits.
    contrast = np.repeat([0.8, 0.8999999, 1, 1.1000001, 1.2, 1.3], 8)
    write_run(planted_project(tmp_path / "my project").star(), "it's out", contrast=contrast)
    page = page.context.new_page()
    page.goto((tmp_path / "it's out" / "report.html").as_uri())
    assert page.inner_text("h1") == "my project/in.star"
    assert page.inner_text("#folder") == str(tmp_path)
    counts = []
    for element, text in [
        ("#class-1 input", None),
        ("#min-field", "0.9"),
        ("#class-3 input", None),
        ("#max-field", "1.1"),
        ("#centre", None),
    ]:
        page.fill(element, text) if text else page.click(element)
        page.click("#copy")
        words = shlex.split(page.evaluate("navigator.clipboard.readText()"))
        assert CliRunner().invoke(main, words[1:]).exit_code == 0
        assert len(starfile.read("it's out/selected.star")["particles"]) == kept(page)
        counts.append(kept(page))
    assert counts == [15, 13, 27, 16, 16]


def test_any_mix_of_choices_keeps_as_many_as_shown(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    project, names = planted_project(tmp_path), ["a", "b", "a,b", "-it's $x;`y`", "d/a.mrc", "é"]
    project.rows["rlnMicrographName"] = [f'"{name}"' for name in names] * 8
    reasons = rng.choice(["", "", "", "misfit", "empty", "edge"], 48)
    flags = np.select([reasons == "", reasons == "empty"], ["ok", "empty"], "outlier")
    numbers = rng.integers(1, 4, 48) * ((reasons == "") | (rng.random(48) < 0.7))
    write_run(project.star(), "out", flags, numbers, rng.uniform(0.5, 1.5, 48), reasons)
    page = browser.new_page()
    page.goto((tmp_path / "out/report.html").as_uri())
    ticks, options = page.locator("input[type=checkbox]:not(#centre)"), set()
    assert ticks.count() == 4 + 4 + 6
    for share, low in [("", ""), ("0,25", ""), ("0.375", "0.7"), ("", "0.7")]:
        page.dispatch_event("#reset", "click")
        page.fill("#share-field", share)
        page.fill("#min-field", low)
        outcomes = ticks.evaluate_all(
            """(boxes, places) => places.map((place) => {
                boxes[place].click();
                return ["kept", "command"].map((id) => document.getElementById(id).textContent);
            })""",
            rng.integers(14, size=10).tolist(),
        )
        for count, command in outcomes:
            if count != "0":
                words = shell_words(command)
                assert CliRunner().invoke(main, words[1:]).exit_code == 0
                assert Path("out/selected.star").read_bytes().count(b"@") == int(count), command
                options |= set(words)
    lists = {"--classes", "--drop-classes", "--keep-reasons", "--drop-micrographs"}
    assert options >= {*lists, "--min-good-share", "--min-contrast", *names[2:4]}


def test_a_run_too_large_for_the_page_still_counts_exactly(browser, monkeypatch):
    monkeypatch.setattr("aspire_ace.report.page.MAX_BYTES", 2_300_000)
    estimate, dataset = classified(150_000, 1000, classes=64)
    estimate = replace(estimate, contrast=np.random.default_rng(0).normal(1, 0.4, 150_000))
    object.__setattr__(estimate.diagnostics, "class_molecules", np.repeat([1, 2], 32))
    names = [f"m{code}" for code in range(1000)]
    page = browser.new_page()
    page.set_content(page_of(estimate, dataset, names))
    assert page.evaluate("JSON.parse(document.querySelector('#atlas-data').text).cells.width") == 3
    assert page.locator(".class .other").count() == 32
    assert "room to count the picks of" in page.inner_text("#micrographs")
    assert "a sample of 72" in page.inner_text("[aria-controls=gallery-empty]")
    page.fill("#share-field", "0.9")
    assert page.is_disabled("#copy")
    share = page.inner_text("#share-note").removeprefix("This page counts shares up to ")[:-1]
    page.fill("#share-field", share)
    page.fill("#class-field", "3-40")
    page.fill("#min-field", "0.901")
    page.dispatch_event("#keep-empty", "click")
    page.locator("tbody input:enabled").first.dispatch_event("click")
    words = pasted(page)
    choices = Choices(
        classes=range(3, 41),
        keep_reasons=["empty"],
        drop_micrographs=[words[words.index("--drop-micrographs") + 1]],
        min_good_share=float(share),
        min_contrast=0.901,
    )
    keep, dropped = choose(Verdicts.of(estimate, (names, dataset.micrographs)), choices)
    assert kept(page) == keep.sum()
    assert int(page.inner_text("#micrograph-dropped").replace(",", "")) > 1000, dropped


def test_looking_changes_no_choice_and_a_few_actions_choose_many_classes(page):
    def chosen():
        return page.input_value("#class-field")

    page.set_viewport_size({"width": 360, "height": 700})
    command = pasted(page)
    page.tap("#class-4 img")
    assert set(ESTIMATE.class_numbers[rows_shown(page, "#members")]) == {4}
    page.keyboard.press("ArrowLeft")
    assert (page.inner_text("#members-title"), pasted(page)) == ("Class 2", command)  # 3 is junk.
    assert page.is_disabled("#undo")

    page.tap("#no-class")
    assert (kept(page), page.inner_text("#command")) == (0, "Your choice keeps no pick.")
    page.click("#class-2 input")
    page.click("#class-4 input", modifiers=["Shift"])
    assert chosen() == "2,4"
    for key in ("ArrowRight", "ArrowRight", "Shift+Space"):
        page.keyboard.press(key)
    assert chosen() == "2,4-6"
    page.tap("#all-classes")
    page.fill("#class-field", "")
    page.locator("#class-field").press_sequentially("1, 4–6 8,")
    assert pasted(page)[5:7] == ["--drop-classes", "2"]
    page.fill("#class-field", "9")
    assert "from 1 to 8" in page.inner_text("#class-note")
    page.tap("#undo")
    assert chosen() == "1-8"
    for earlier in ("2,4-6", "2,4", "2", "", "1-2,4-6,8"):
        page.keyboard.press("Control+z")
        assert chosen() == earlier


def test_the_dropped_picks_are_all_seen_and_brought_back_by_keyboard(page):
    empty = ESTIMATE.reasons == "empty"
    page.fill("#min-field", "")
    assert len(rows_shown(page, "#gallery-empty")) == 12
    page.focus("#keep-empty")
    for key in ("Space", "Tab", "Enter", "Tab", "End", "ArrowLeft", "Enter"):
        page.keyboard.press(key)
    rows = rows_shown(page, "#gallery-empty")
    assert sorted(rows) == np.flatnonzero(empty).tolist()
    assert f"row {rows[-2] + 1}:" in page.inner_text("#name-bar")
    assert (kept(page), pasted(page)[5:7]) == (len(OK) + empty.sum(), ["--keep-reasons", "empty"])
    assert page.locator("#keep-invalid").count() == 0


def test_a_double_click_names_the_pick_under_the_pointer(page):
    page.set_viewport_size({"width": 360, "height": 700})
    # The first name belongs to a gallery above, and the bar may want the place of the last pick.
    for gallery, block in (("lowest", "center"), ("middle", "center"), ("empty", "end")):
        pick = page.locator(f"#gallery-{gallery} .pick:visible").nth(2)
        pick.evaluate("(pick, block) => pick.scrollIntoView({block})", block)
        if block == "end":
            page.wait_for_selector("#name-bar", state="hidden")
        box = pick.bounding_box()
        page.mouse.dblclick(box["x"] + 20, box["y"] + box["height"] - 20)
        assert f"row {pick.get_attribute('data-row')}:" in page.inner_text("#name-bar")
        bar = page.locator("#name-bar").bounding_box()
        assert pick.bounding_box() == box
        assert bar["y"] > box["y"] + box["height"] or bar["y"] + bar["height"] < box["y"]


def test_a_name_is_read_and_copied_by_touch_and_by_keyboard(page):
    page.tap("#gallery-empty .pick")
    assert page.inner_text("#flagged #pick-name") == MARKUP
    page.focus("#gallery-lowest .pick")
    page.keyboard.press("Enter")
    assert f"row {rows_shown(page, '#gallery-lowest')[0] + 1}:" in page.inner_text(
        "#good #name-bar"
    )
    page.keyboard.press("Enter")
    assert page.evaluate("navigator.clipboard.readText()") == MARKUP


def test_a_micrograph_with_no_good_pick_is_the_worst_and_is_named_and_dropped(browser):
    flags = np.where(DATASET.micrographs == 9, "empty", ESTIMATE.flags)
    page = browser.new_page()
    page.set_content(page_of(replace(ESTIMATE, flags=flags, reasons=None), DATASET, NAMES))
    assert (column(page, 1)[0], column(page, 2)[0]) == ("mic_9.mrc", "no good pick")
    page.click("th[data-column=mean_contrast]")
    page.click("#next")
    assert column(page, 1)[-1] == "mic_9.mrc"

    page.check("#keep-empty")
    before = kept(page)
    page.press("#ruined a", "Enter")
    assert column(page, 1) == ["mic_9.mrc"]
    page.press("tbody input", "Space")
    assert before - kept(page) == np.sum(DATASET.micrographs == 9)
    assert pasted(page)[-3:-1] == ["--drop-micrographs", "mic_9.mrc"]


def test_a_handle_dragged_to_a_tick_sets_that_contrast(page):
    page.locator("#choice .ticks").scroll_into_view_if_needed()
    axis = page.locator(".handles").bounding_box()
    tick = page.locator("#choice .ticks span").get_by_text("1.2", exact=True).bounding_box()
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
        "good_share": (5, [np.mean(ok[rows]) for rows in on], 1e-3),
    }
    for name, (index, values, rounding) in expected.items():
        for direction in (1, -1):
            page.dispatch_event(f"th[data-column={name}] button", "click")
            cells, names = column(page, index), column(page, 1)
            page.dispatch_event("#next", "click")
            cells, names = cells + column(page, index), names + column(page, 1)
            shown = [float(cell) for cell in cells]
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
    assert page.text_content("h1") == page.text_content("#folder") == MARKUP
    assert MARKUP in page.locator("#run dd").all_text_contents()
    assert shlex.split(page.text_content("#run pre"))[2] == COMMAND[2]
    assert page.evaluate("window.ran") is None


# The places of the pixels that the map covers, from the centre of its picture, with y upwards.
OUTLINE = """async () => {
  await new Promise(requestAnimationFrame);
  const canvas = document.getElementById("map-canvas");
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.width);
  let [area, right, up] = [0, 0, 0];
  for (let i = 0; i < width * width; i++) {
    if (!data[4 * i + 3]) continue;
    area += 1;
    right += (i % width) / width - 0.5;
    up += 0.5 - Math.floor(i / width) / width;
  }
  return [area / width ** 2, right / area, up / area];
}"""


def test_the_map_turns_by_mouse_touch_and_key_and_follows_its_threshold(page, tmp_path):
    def outline():
        return np.array(page.evaluate(OUTLINE))

    z, y, x = np.indices((32, 32, 32)) - 16
    blob = np.exp(-(x**2 + y**2 + (z - 7) ** 2) / 12)  # In front of the centre.
    found = planted_map(range(99), classes=ESTIMATE.diagnostics.classes, density=blob)
    html = with_map(page_of(ESTIMATE, DATASET, NAMES), map_section(found, ESTIMATE.diagnostics))
    (tmp_path / "map.html").write_text(html, encoding="utf-8")
    page, errors = page.context.new_page(), []
    page.on("pageerror", errors.append)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto((tmp_path / "map.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    first = outline()
    np.testing.assert_allclose(first[1:], 0, atol=0.01)

    for _ in range(6):
        page.press("#map-canvas", "ArrowRight")
    quarter_turn = outline()
    assert quarter_turn[1] > 0.2
    page.click("#map-cut")
    assert outline()[0] == pytest.approx(first[0], rel=0.05)
    page.click("#map-reset")
    np.testing.assert_array_equal(outline(), first)

    page.hover("#map-canvas")
    box = page.locator("#map-canvas").bounding_box()
    x, y, half = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, box["width"] / 2
    page.mouse.down()
    page.mouse.move(x + half, y)
    page.mouse.up()
    np.testing.assert_allclose(outline(), quarter_turn, atol=0.01)

    page.evaluate("document.getElementById('map-reset').click()")
    touch = page.context.new_cdp_session(page)
    for kind, points in (
        ("Start", [y]),
        ("Move", [y - half / 2]),
        ("Move", [y - half]),
        ("End", []),
    ):
        touches = [{"x": x, "y": each} for each in points]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": touches})
    np.testing.assert_allclose(outline(), quarter_turn[[0, 2, 1]], atol=0.01)

    # A Gaussian's outline has an area in proportion to the logarithm of its level.
    areas = []
    for level in ("127", "63"):
        page.fill("#map-level", level)
        areas.append(outline()[0])
    assert areas[1] / areas[0] == pytest.approx(2, rel=0.05)
    page.press("#map-canvas", "+")
    assert outline()[0] < areas[1]
    assert (errors, kept(page)) == ([], len(OK))
