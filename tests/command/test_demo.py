"""The demo's steps and figures, on a project that is smaller than its own."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from planted_runs import invoke

from aspire_ace import study


def test_the_demo_ends_with_a_map_and_scores_what_it_wrote(tmp_path, monkeypatch):
    ring = study.phantom("ring", 64, diameter=0.75)
    picks = study.simulate(ring, 400, 1.0, specimen=study.Specimen(micrographs=2))
    monkeypatch.setattr("aspire_ace.command.demo.simulate_demo", lambda: picks)
    monkeypatch.chdir(tmp_path)
    told = invoke("demo -o out -q").stdout

    def figure(before):
        return float(re.search(f"{re.escape(before)} +([0-9.]+[0-9])", told)[1])

    files = json.loads(Path("out/summary.json").read_text())["files"]
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert {path.name for path in Path("out").iterdir()} == {*files, "demo-project"}
    assert {"denoised.mrcs", "map.mrc", "posed.star"} <= set(files)
    table = np.genfromtxt("out/contrast.csv", None, delimiter=",", names=True, encoding="utf-8")
    scored = table["flag"] != "outlier"
    for name, contrast in (("(the default)", table["contrast"]), ("every pick", 1)):
        error = np.mean((contrast - picks.contrast)[scored] ** 2) ** 0.5
        assert figure(name) == pytest.approx(error, abs=6e-4)
    assert figure("(the paper's method)") < figure("every pick")
    assert figure("molecule's by") >= 0.85
    invoke("demo -o out", status=1)
