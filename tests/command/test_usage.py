"""Help, wrong usage and bad input: quick, brief, and with nothing written."""

import socket
import subprocess
import sys

import pytest
from click.testing import CliRunner
from particle_files import Project, write_npy

from aspire_ace import __version__
from aspire_ace.cli import main
from aspire_ace.command import cluster


def refused(status, *words):
    result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert (result.exit_code, result.stdout) == (status, "")
    assert len(result.stderr.splitlines()) <= 2
    return result.stderr


def test_help_imports_nothing_heavy(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "aspire_ace", "denoise", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True)
    assert "Usage: aspire-ace denoise [OPTIONS] PARTICLES" in result.stdout
    imported = {line.split()[-1] for line in result.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "aspire", "matplotlib", "tqdm"}


def test_version_and_bare_command():
    assert CliRunner().invoke(main, ["--version"]).output == f"aspire-ace {__version__}\n"
    assert CliRunner().invoke(main, []).output.startswith("Usage: aspire-ace")


@pytest.mark.parametrize(
    "words",
    [
        "--method best",
        "--pixel-size 0",
        "--pixel-size nan",
        "--diameter inf",
        "--resolution -1",
        "--workers 0",
        "--min-contrast 1.2 --max-contrast 0.8",
        "--unknown",
        "--in_parts other.star",
    ],
)
def test_wrong_usage(words):
    assert words.split()[0] in refused(2, "estimate", "in.star", "-o", "out", *words.split())


def test_the_input_and_the_output_are_required():
    assert "PARTICLES" in refused(2, "estimate", "-o", "out")
    assert "--output" in refused(2, "estimate", "in.star")


def test_a_cs_file_has_no_column_for_relion(tmp_path):
    cs = write_npy(tmp_path / "in.cs", Project.make(tmp_path).fields())
    assert "not a STAR file" in refused(1, "estimate", cs, "-o", tmp_path / "out", "--selectable")


def test_bad_input(tmp_path):
    out = tmp_path / "new/out"
    assert "does not exist" in refused(1, "denoise", tmp_path / "none.star", "-o", out)
    project = Project.make(tmp_path)
    assert "32" in refused(1, "denoise", project.star(), "-o", out)
    project.rows["rlnImageName"] = "1@\x1b[2J.mrcs"
    assert "\\x1b[2J.mrcs" in refused(1, "denoise", project.star(), "-o", out)
    assert not out.parent.exists()


def test_the_input_is_never_replaced(tmp_path):
    project = Project.make(tmp_path)
    star = project.star(name="particles.star")
    assert "is an input" in refused(1, "estimate", star, "-o", tmp_path, "--overwrite")
    assert star.read_text() == project.text()

    project.stack.rename(tmp_path / "denoised.mrcs")
    project.rows["rlnImageName"] = "1@denoised.mrcs"
    assert "is an input" in refused(1, "denoise", project.star(), "-o", tmp_path, "--overwrite")


def test_a_scheduler_that_cannot_be_used(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    words = ["estimate", Project.make(tmp_path).star(), "-o", tmp_path / "out", "--scheduler"]
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Held, and not listening.
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert f"No Dask scheduler answers at '{address}'" in refused(1, *words, address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert ".[dask]" in refused(1, *words, address)
    assert not (tmp_path / "out").exists()
