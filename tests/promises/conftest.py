import shutil
from pathlib import Path

import pytest


@pytest.fixture
def stored():
    """The project in which a release wrote ``star/`` and ``cs/``. Tests may choose another."""
    return Path(__file__).parent / "results-0.1.0"


@pytest.fixture
def project(stored, tmp_path, monkeypatch):
    """The working folder: a copy of the stored project."""
    folder = shutil.copytree(stored, tmp_path / "project")
    for run in ("star", "cs"):
        (folder / run / "report.html").write_text("The report was too large to keep.")
    if (model := folder / "star/model.npz").exists():
        shutil.copy(model, folder / "cs")
    monkeypatch.chdir(folder)
    return folder
