"""The commands and snippets of the README and of the page on collection run as they are printed."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import starfile
from planted_runs import invoke
from scenes import simulate

from aspire_ace import study

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def shell(script):
    """Run with this environment's aspire-ace, wherever the README has put its own."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = script.replace(".venv/bin/", "")
    subprocess.run(["sh", "-ec", script], check=True, env=os.environ | {"PATH": path})


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study.write_project(simulate(150, 1.0, specimen=study.Specimen(micrographs=3)), ".")


def test_ci_runs_the_readmes_two_set_up_commands_word_for_word():
    commands = [block.strip() for block in blocks("README.md", "sh") if "venv .venv" in block]
    assert len(commands) == 2
    assert [each for each in commands if each not in (ROOT / ".ci/run").read_text()] == []


@pytest.mark.aspire
def test_the_readmes_other_commands_and_its_script(project):
    shell("".join(block for block in blocks("README.md", "sh") if "venv .venv" not in block))
    assert len(starfile.read("good.star")["particles"]) > 75
    exec("".join(blocks("README.md", "python")), names := {})
    assert names["clean"].images[:2].shape == (2, 32, 32)
    assert names["classes"].n > 3


def test_the_page_on_collection(project, capsys, monkeypatch):
    monkeypatch.setattr("aspire_ace.command.live.collection.FIRST_FIT", 100)
    monkeypatch.setattr("aspire_ace.command.live.follow.FIRST_FIT", 100)
    tables = starfile.read("particles.star")
    Path("incoming").mkdir()
    for number, (_, part) in enumerate(tables["particles"].groupby("rlnMicrographName")):
        starfile.write(tables | {"particles": part}, f"incoming/mic {number}.star")
    (command,) = blocks("docs/collection.md", "sh")
    invoke(f"{command.removeprefix('aspire-ace')} --once")
    counts = json.loads(Path("night/summary.json").read_text())["counts"]
    assert counts["particles"] == 150
    assert Path("night/map.mrc").exists()
    exec("".join(blocks("docs/collection.md", "python")), {})
    assert capsys.readouterr().out == f"{counts['ok']} good picks\n"
