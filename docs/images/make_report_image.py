"""Remake report.png from the demo. Needs Playwright, and chromium on PATH."""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

WIDTH = 1100


def screenshot(report: Path) -> bytes:
    """The page from its top to the end of the gallery of highest contrasts, with a limit set."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 2000})
        page.goto(report.as_uri())
        page.fill("#min-handle", "0.7")
        page.locator("#min-handle").blur()
        last = page.locator("#gallery-highest")
        bottom = last.evaluate("gallery => gallery.getBoundingClientRect().bottom")
        return page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": bottom + 16})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # A relative folder keeps this computer's paths out of the command in the picture.
        command = Path(sys.executable).with_name("aspire-ace")
        subprocess.run([command, "demo", "-o", "demo"], cwd=folder, check=True)
        picture = Image.open(io.BytesIO(screenshot(next(Path(folder).rglob("report.html")))))
    picture.convert("RGB").quantize(256).save(Path(__file__).with_name("report.png"), optimize=True)
