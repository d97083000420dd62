import io
import logging
import sys

import pytest

from aspire_ace.engine.execution import progress
from aspire_ace.engine.execution.executor import Threads

LINES = [
    "Reading: 30%, about 01:24 left",
    "Reading: 60%, about 00:48 left",
    "Reading: 90%, about 00:12 left",
    "Reading: done in 02:00",
]


@pytest.fixture
def log(monkeypatch):
    """A log of the test's own, at the level INFO and with no handler."""
    logger = logging.Logger("log", logging.INFO)
    monkeypatch.setattr(progress, "logger", logger)
    return logger


@pytest.fixture
def count(monkeypatch):
    """Counts ten steps of 12 s each."""

    def run(shown=True):
        monkeypatch.setattr(progress, "monotonic", lambda: 0)
        with Threads(progress=shown).bar("Reading", 10) as bar:
            monkeypatch.setattr(progress, "monotonic", lambda: 12 * bar.n)
            for _ in range(10):
                bar.update()

    return run


def test_a_file_gets_a_line_now_and_then(log, count, capsys, tmp_path):
    log.addHandler(handler := logging.FileHandler(tmp_path / "log"))
    count()
    handler.close()
    assert capsys.readouterr() == ("", "\n".join(LINES) + "\n")


def test_the_lines_go_where_the_log_is_shown(log, count, capsys):
    log.addHandler(logging.StreamHandler(sys.stdout))
    count()
    assert capsys.readouterr() == ("\n".join(LINES) + "\n", "")


def test_a_quick_pass_says_nothing(log, count, capsys, monkeypatch):
    monkeypatch.setattr(progress, "LINE_SECONDS", 200)
    count()
    assert capsys.readouterr() == ("", "")


def test_nothing_is_shown_unasked(log, count, capsys):
    log.addHandler(logging.StreamHandler(sys.stdout))
    count(shown=False)
    assert capsys.readouterr() == ("", "")


def test_a_terminal_gets_a_bar(log, count, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    count()
    last = terminal.getvalue().rpartition("\r")[2]
    assert last.startswith("Reading")
    assert "100%|" in last
    assert terminal.getvalue().count("\n") == 1
