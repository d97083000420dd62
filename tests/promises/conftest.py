import shutil
from pathlib import Path

import pytest


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The working folder: a copy of the project in which 0.1.0 wrote ``star/`` and ``cs/``."""
    folder = shutil.copytree(Path(__file__).parent / "results-0.1.0", tmp_path / "project")
    for run in ("star", "cs"):
        (folder / run / "report.html").write_text("The report was too large to keep.")
    monkeypatch.chdir(folder)
    return folder
