"""A model of each format still opens, and judges picks on its scale. Never edit a stored one."""

import json
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from click.testing import CliRunner

from aspire_ace import ContrastModel
from aspire_ace.cli import main

HERE = Path(__file__).parent
PICKS = HERE / "results-0.2.0" / "picks.star"
FORMATS = pytest.mark.parametrize(
    "folder", sorted(HERE.glob("model-format-*")), ids=lambda f: f.name
)


@FORMATS
def test_a_stored_model_gives_its_results(folder):
    result, stored = (
        ContrastModel.load(folder / "model.npz").apply(PICKS),
        np.load(folder / "results.npz"),
    )
    # Estimates may change between releases, but only within their errors and on one scale.
    ok = (result.flags == "ok") & (stored["flags"] == "ok")
    assert result.contrast[ok].mean() == pytest.approx(stored["contrast"][ok].mean(), abs=0.02)
    assert np.sqrt(np.mean(((result.contrast - stored["contrast"]) / stored["std"])[ok] ** 2)) < 0.7
    assert result.std[ok].mean() == pytest.approx(stored["std"][ok].mean(), rel=0.1)
    assert np.sqrt(np.mean((result.shifts - stored["shifts"]) ** 2)) < 0.2
    assert np.sum(result.flags != stored["flags"]) <= 1
    assert np.mean(result.class_numbers == stored["class_numbers"]) > 0.85
    classes = stored["classes"]
    np.testing.assert_allclose(result.diagnostics.classes, classes, atol=1e-3 * classes.max())


@FORMATS
def test_the_command_restores_with_a_stored_model_and_writes_no_other(folder, tmp_path):
    words = ["denoise", PICKS, "-o", tmp_path, "--model", folder / "model.npz"]
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    restored, stored = mrcfile.read(tmp_path / "denoised.mrcs")[:6], np.load(folder / "results.npz")
    # The command makes protein white, where ASPIRE's sign for the CTF made it dark.
    assert np.linalg.norm(restored + stored["restored"]) < 0.1 * np.linalg.norm(restored)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["options"]["model"] == str(folder / "model.npz")
    assert "model.npz" not in summary["files"]
