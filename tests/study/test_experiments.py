"""The command that reruns the paper, and the demo's project."""

import csv

import numpy as np
import pytest
from click.testing import CliRunner

from aspire_ace.command import demo
from aspire_ace.io.opening.particles import read_particles
from aspire_ace.study import __main__ as command
from aspire_ace.study import phantom, project
from aspire_ace.study.experiments import Case, plan
from aspire_ace.study.imaging import observed, template_scale
from aspire_ace.study.maps import resample


@pytest.mark.parametrize("noise", ["white", "coloured"])
def test_a_small_box_is_the_papers_box_cropped(noise):
    views = project(phantom("lumpy", 32), 60)
    small, full = (Case(box, noise, 60, 0.1).simulate(views) for box in (32, 256))
    signal = observed(small.clean(), small.ctf) * small.contrast[:, None, None]
    cropped, direct = (
        np.abs(np.fft.rfft2(images - signal)[:, :16, :16]) ** 2
        for images in (resample(full.images, 32), small.images)
    )
    assert np.mean(cropped / direct.mean(axis=0)) == pytest.approx(1, abs=0.05)


def test_the_plan_has_the_papers_grid_once():
    cases = plan(64, [1000, 10_000, 100_000], [1000])
    assert len({case.name for case in cases}) == len(cases) == 2 * 4 * (4 + 1 + 1) + 2 + 2
    assert {(case.n, case.snr) for case in cases if case.shifted} == {(10_000, 0.1)}


def test_the_command_writes_tables_and_figures_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "plan", lambda *_: [Case(32, "white", 200, 0.1)])

    def run(*arguments):
        result = CliRunner().invoke(command.main, ["--quick", "-o", str(tmp_path), *arguments])
        assert result.exit_code == 0, result.output
        return {path.name: path.stat().st_mtime_ns for path in tmp_path.glob("cases-*/*")}

    first = run("--only", "paper")
    monkeypatch.setattr(command, "write_figures", lambda *_: None)
    second = run()
    assert len(second) == 3
    assert first.items() < second.items()
    third = run("--only", "paper", "--again")
    assert second.items() - third.items() == first.items()

    with (tmp_path / "results.csv").open() as file:
        errors = {
            r["method"]: r["value"] for r in csv.DictReader(file) if r["measure"] == "contrast"
        }
    assert errors.keys() == {"oracle", "cwf-oracle", "cwf", "gs", "sdp", "default", "shipped-gs"}
    assert 0 < float(errors["oracle"]) < float(errors["gs"]) < 0.1
    assert f"{float(errors['gs']):.3f}" in (tmp_path / "tables.md").read_text()
    assert len(list(tmp_path.glob("*-white.png"))) == 8


def test_a_bad_map_is_one_line(tmp_path):
    result = CliRunner().invoke(
        command.main, ["--map", str(tmp_path / "no.mrc"), "-o", str(tmp_path)]
    )
    assert result.exit_code == 1
    assert result.output.startswith("Error: Cannot read the map")


def test_the_demo_is_a_project_whose_images_follow_its_true_contrasts(tmp_path):
    star, simulated = demo._write_project(tmp_path, overwrite=False)
    contrast = simulated.contrast
    dataset = read_particles(star).dataset
    assert len(dataset) == len(contrast)
    assert len(set(dataset.micrographs)) == 12
    views = observed(simulated.clean(), dataset.transfer, simulated.shifts)
    scales = template_scale(dataset.images.read(), views)
    plain = np.isin(simulated.kinds, ["ok", "empty"])
    assert np.corrcoef(scales[plain], contrast[plain])[0, 1] > 0.8
    kinds = np.loadtxt(star.with_name(demo.KINDS_FILE), str)
    assert set(kinds) == {"ok", "streak", "empty", "ice", "carbon", "aggregate"}
    assert np.array_equal(contrast > 0, np.isin(kinds, ["ok", "streak"]))
    assert scales[kinds == "aggregate"].std() > 2 * scales[kinds == "empty"].std()
