"""Remake report.png and map.png from the demo. Needs Playwright, and chromium on PATH."""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

WIDTH, REPORT_HEIGHT, MAP_HEIGHT = 1180, 1030, 782


def screenshots(report: Path) -> dict[str, bytes]:
    """The top of the map's section, and the top of the page without it."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": REPORT_HEIGHT})
        page.goto(report.as_uri())
        section = page.locator("#map")
        clip = section.bounding_box() | {"height": MAP_HEIGHT}
        page.locator(".tally").evaluate("tally => tally.hidden = true")
        shots = {"map.png": page.screenshot(clip=clip, full_page=True)}
        page.reload()
        section.evaluate("section => section.hidden = true")
        return shots | {"report.png": page.screenshot()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "aspire_ace", "demo", "-o", "demo"]
        subprocess.run(command, cwd=folder, check=True)
        for name, shot in screenshots(Path(folder, "demo", "report.html")).items():
            picture = Image.open(io.BytesIO(shot)).convert("RGB")
            # This method keeps the few pixels of each colour among the many greys.
            picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE)
            picture.save(Path(__file__).with_name(name), optimize=True)
