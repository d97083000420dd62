"""The page of a running collection, in headless Chromium."""

import shutil
from pathlib import Path

import collection as c
import numpy as np
import pytest
from planted_runs import invoke

sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH")


@pytest.fixture
def page():
    """A page with a clock that the test winds. It must log no error."""
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])
        page, errors = browser.new_page(), []
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.clock.install()
        yield page
    assert not errors


def wait_for_reload(page):
    with page.expect_event("load"):
        page.clock.fast_forward(61_000)


def test_the_page_reloads_itself_and_keeps_the_choice(collecting, page, monkeypatch):
    monkeypatch.setattr("aspire_ace.command.live.publishing._REDRAW_SHARE", 0)
    Path("in").mkdir()
    with c.follow() as follower:
        follower.step()
        page.goto((c.OUT / "report.html").absolute().as_uri())
        assert "lists no pick" in page.inner_text("#live")
        c.arrive(2, 3, 4, 5, 6)
        follower.step()
        wait_for_reload(page)
        page.get_by_label("Keep class 2", exact=True).uncheck()
        page.fill("#min-field", "0.8")
        page.locator("#micrographs tbody tr", has_text="m3.mrc").locator("input").uncheck()
        command = page.inner_text("#command")
        assert "--fit 1 --drop-classes 2 --drop-micrographs m3.mrc --min-contrast 0.8" in command

        # These come first by name, so the dropped micrograph has another place.
        c.arrive(0, 1, 10)
        for number in (0, 1, 10):
            c.write_stack(number, np.random.default_rng(number).normal(size=(c.SIZE, 32, 32)))
        follower.step()
        wait_for_reload(page)
        assert "of 320" in page.inner_text("#live")
        assert "In the last 3 micrographs 0% of the picks are good" in page.inner_text("#live")
        assert page.inner_text("#command") == command
        assert f"Kept {page.inner_text('#kept')} of" in invoke(command.partition(" ")[2]).stdout
        assert page.locator("#classes-changed").is_hidden()

        follower.collection.history.fit, follower.collection.added = 2, None
        follower.step()
    for _ in range(2):
        wait_for_reload(page)
        assert page.locator("#classes-changed").is_visible()
    assert "--fit 2 --drop-micrographs m3.mrc --min-contrast 0.8" in page.inner_text("#command")
