"""Whole runs on a small project with a planted truth."""

import csv
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile
import yaml
from click.testing import CliRunner
from particle_files import write_mrc, write_npy

from aspire_ace.cli import main
from aspire_ace.io.results import tables

FILES = {"contrast.csv", "particles.star", "kept.star", "micrographs.csv", "report.html"}
FILES |= {"summary.json", "classes.mrcs", "denoised.mrcs", "denoised.star"}
FILES |= {"classes.csv", "classes_mirrored.mrcs", "model.npz"}
FILES |= {f"classes_{part}.star" for part in ("data", "model", "optimiser")}


def invoke(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


def read_csv(path):
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows).T, strict=True))


def contrasts(folder):
    return read_csv(folder / "contrast.csv")["contrast"].astype(float)


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def finished(planted, tmp_path_factory):
    """One run in a process of its own, with an empty working folder and home."""
    home = tmp_path_factory.mktemp("home")
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "MPL"))}
    program = "import sys; sys.modules.update(aspire=None, matplotlib=None)"
    program += "; from aspire_ace.cli import main; main()"
    words = ["denoise", planted[0].folder / "in.star", "-o", "out", "--write-scale"]
    words += ["--min-contrast", "0.8", "--max-contrast", "1.3"]
    result = subprocess.run(
        [sys.executable, "-c", program, *words],
        cwd=home,
        env=settings | {"HOME": str(home), "PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
    )
    assert result.returncode == 0, result.stderr
    return home / "out", result


def test_it_writes_its_files_and_nothing_else_without_aspire_or_matplotlib(finished):
    out, result = finished
    assert list(out.parent.iterdir()) == [out]
    assert set(contents(out)) == FILES
    assert " of 150 picks are good" in result.stdout.splitlines()[0]
    assert set(json.loads((out / "summary.json").read_text())["files"]) == FILES
    assert "out/report.html. For your next job, out/kept.star has" in result.stdout
    assert len([line for line in result.stdout.splitlines() if "Warning" not in line]) <= 11


def test_contrasts_follow_the_truth_in_input_order(finished, planted):
    (out, _), (project, truth, _) = finished, planted
    table = read_csv(out / "contrast.csv")
    assert list(table)[:6] == ["image", "contrast", "std", "lower", "upper", "flag"]
    assert table["image"].tolist() == project.rows["rlnImageName"]
    assert (table["flag"][7], contrasts(out)[7]) == ("invalid", 1)
    ok = table["flag"] == "ok"
    assert ok.sum() >= 140
    assert np.std((contrasts(out) - truth)[ok]) < 0.5 * np.std(truth)
    assert np.all(table["lower"].astype(float)[ok] < table["upper"].astype(float)[ok])


def test_the_tables_agree(finished):
    out, result = finished
    rows, kept = (
        starfile.read(out / name)["particles"] for name in ("particles.star", "kept.star")
    )
    np.testing.assert_allclose(rows.aceContrast, contrasts(out), atol=2e-6)
    expected = rows[(rows.aceFlag == "ok") & rows.aceContrast.between(0.8, 1.3)]
    assert 50 < len(kept) < 140
    assert kept.equals(expected.reset_index(drop=True))
    np.testing.assert_array_equal(kept.rlnCtfScalefactor, kept.aceContrast)

    summary = json.loads((out / "summary.json").read_text())
    assert summary["format"] == 1
    assert summary["counts"]["kept"] == len(kept)
    assert summary["counts"]["invalid"] == 1
    assert summary["variance"] == pytest.approx(0.8**2 / 12, rel=0.5)
    assert summary["input"]["protein"] == "dark"
    assert f"{summary['band']['resolution']:.1f} Å" in result.stderr

    micrographs = read_csv(out / "micrographs.csv")
    assert micrographs["micrograph"].tolist() == ["<script>alert(1)</script>", "'=1+1", "a,b"]
    assert micrographs["particles"].tolist() == ["50"] * 3
    assert "<script>alert" not in (out / "report.html").read_text(encoding="utf-8")


def test_restored_images_are_the_clean_ones_in_white(finished, planted):
    (out, _), (_, _, clean) = finished, planted
    assert mrcfile.validate(out / "denoised.mrcs")
    restored, clean = (np.delete(x, 7, 0) for x in (mrcfile.read(out / "denoised.mrcs"), clean))
    # Background subtraction leaves the images' level open.
    assert np.std(restored - clean) < 0.3 * np.std(clean)


def test_it_says_what_it_assumed_and_that_refinement_needs_the_raw_images(finished, tmp_path):
    out, result = finished
    assert "Protein is dark" in result.stderr
    assert "RELION 3.1 cannot join kept.star" in result.stderr
    assert "as not phase-flipped" in result.stderr
    assert (
        "aspire-ace select out -o out/chosen_raw.star --like CHOSEN.star --overwrite"
        in result.stdout
    )
    for text in (result.stdout, (out / "report.html").read_text(encoding="utf-8")):
        assert "Refinement needs the raw images" in text
    assert ".mrc." not in result.stdout
    again = invoke("estimate", out / "denoised.star", "-o", tmp_path)
    assert again.exit_code == 1
    assert "CTF-corrected" in again.stderr


def test_white_flipped_images_in_a_stack_that_relion_refuses(planted, tmp_path):
    project = replace(planted[0], folder=tmp_path)
    write_mrc(tmp_path / "a.mrc", -np.nan_to_num(project.images))
    project.rows = project.rows | {"rlnImageName": [f"{i + 1}@a.mrc" for i in range(150)]}
    words = ["-o", tmp_path / "out", "--method", "gs", "--phase-flipped"]
    result = invoke("estimate", project.star(), *words)
    assert "Protein is white" in result.stderr
    assert "taken as phase-flipped\n" in result.stderr
    assert "only if it is named .mrcs" in result.stdout
    assert "Refinement" not in result.stdout


def test_a_second_run_on_our_output_repeats_the_first(finished, tmp_path):
    out, _ = finished
    result = invoke("estimate", out / "particles.star", "-o", tmp_path, "--write-scale", "-q")
    assert (result.exit_code, result.stderr) == (0, "")
    first, second = (starfile.read(f / "particles.star")["particles"] for f in (out, tmp_path))
    assert list(second) == list(first)
    np.testing.assert_allclose(second.rlnCtfScalefactor, first.rlnCtfScalefactor, atol=1e-4)


def test_shuffled_cs_on_a_cluster_gives_the_same(planted, tmp_path):
    distributed = pytest.importorskip("distributed")
    project, order = planted[0], np.random.default_rng(0).permutation(150)
    fields = project.fields()
    fields["location/micrograph_path"] = np.array(project.rows["rlnMicrographName"], "S")
    plain = ["denoise", write_npy(tmp_path / "plain.cs", fields), "--datadir", project.folder]
    assert invoke(*plain, "-o", tmp_path / "plain").exit_code == 0
    fields = {name: v[order] if np.ndim(v) else v for name, v in fields.items()}
    words = ["denoise", write_npy(tmp_path / "in.cs", fields), "--datadir", project.folder]
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        result = invoke(*words, "-o", tmp_path / "out", "--scheduler", cluster.scheduler_address)
        assert result.exit_code == 0, result.stderr
        assert cluster.workers[0].state.executed_count > 0
    table = np.load(tmp_path / "out/particles.cs")
    np.testing.assert_array_equal(table["uid"], fields["uid"])
    np.testing.assert_allclose(
        table["ace/contrast"], contrasts(tmp_path / "plain")[order], atol=1e-4
    )
    assert len(np.load(tmp_path / "out/kept.cs")) == np.sum(table["ace/flag"] == b"ok")
    for name in ("particles", "kept"):
        blob = yaml.safe_load((tmp_path / f"out/{name}.csg").read_text())["results"]["blob"]
        assert blob["metafile"] == f">{name}.cs"
        assert blob["num_items"] == len(np.load(tmp_path / f"out/{name}.cs"))
    ours, first = (mrcfile.read(tmp_path / name / "denoised.mrcs") for name in ("out", "plain"))
    np.testing.assert_allclose(ours, first[order], atol=1e-4)


@pytest.mark.parametrize("method", ["gs", "posterior"])
def test_cs_gives_what_star_does(planted, tmp_path, method):
    # A .cs file rounds the CTFs to float32.
    folder = planted[0].folder
    fields = planted[0].fields()
    fields["location/micrograph_path"] = np.array(planted[0].rows["rlnMicrographName"], "S")
    cs = [write_npy(tmp_path / "in.cs", fields), "--datadir", folder]
    for name, words in {"cs": cs, "star": [folder / "in.star"]}.items():
        assert invoke("denoise", *words, "-o", tmp_path / name, "--method", method).exit_code == 0
    differences = np.abs(contrasts(tmp_path / "cs") - contrasts(tmp_path / "star"))
    errors = np.loadtxt(tmp_path / "star/contrast.csv", delimiter=",", skiprows=1, usecols=2)
    ours, theirs = (mrcfile.read(tmp_path / name / "denoised.mrcs") for name in ("cs", "star"))
    if method == "gs":
        assert differences.max() <= 1e-3
        np.testing.assert_allclose(ours, theirs, atol=0.01)
    else:
        # Learning a map can magnify that rounding as far as another seed goes.
        assert np.linalg.norm(differences) < np.linalg.norm(errors) / 2
        assert np.linalg.norm(ours - theirs) < 0.15 * np.linalg.norm(theirs)


@pytest.fixture
def again(finished, planted, tmp_path):
    """The words of a quick run into a folder with results, which must come through unchanged."""
    out = shutil.copytree(finished[0], tmp_path / "out")
    yield ["denoise", planted[0].folder / "in.star", "-o", out, "--method", "gs", "-q"]
    assert contents(out) == contents(finished[0])


def test_results_are_kept_without_overwrite(again):
    result = invoke(*again)
    assert result.exit_code == 1
    assert "--overwrite" in result.stderr


def test_a_disk_that_fills_up(again):
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limit[1]))
    try:
        result = invoke(*again, "--overwrite")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    assert result.exit_code == 1
    assert "Cannot write the results" in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_no_room_for_the_buffers_of_blas_is_an_error_before_the_fit(again):
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    limit = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**25, limit[1]))
    try:
        result = invoke(*again, "--overwrite")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limit)
    assert (result.exit_code, "Out of memory" in result.stderr) == (1, True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_writing(again, monkeypatch, number):
    monkeypatch.setattr(tables, "write_particles", lambda *_: signal.raise_signal(number))
    # A shell starts background jobs with Ctrl-C ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert invoke(*again, "--overwrite").exit_code == 128 + number
    finally:
        signal.signal(signal.SIGINT, inherited)
