"""Every name, argument, flag and exit status of a release still works. Never edit a record."""

import json
import signal
from pathlib import Path
from pkgutil import resolve_name

import click
import pytest
from click.testing import CliRunner
from promises.interface import breaches, describe

from aspire_ace.cli import main

RECORDS = {
    release: json.loads((Path(__file__).parent / f"interface-{release}.json").read_text())
    for release in ("0.1.0", "0.2.0", "0.3.0")
}

# Its default is now None. That opens the same source, and lets an estimate find undeclared flips.
WIDENED = "aspire_ace:open_particles", "phase_flipped had the default False"


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RECORDS for name in RECORDS[release]]
)
def test_what_was_public_still_is(release, name):
    today = describe(resolve_name(name), inherited=True)
    assert [
        each for each in breaches(RECORDS[release][name], today) if (name, each.strip()) != WIDENED
    ] == []


@pytest.mark.parametrize(
    ("later", "count"),
    [
        (lambda a, b=1, *, c=2: None, 0),
        (lambda a=0, b=1, c=2, d=3, *rest, e=4, **more: None, 0),
        (lambda a, b=1: None, 1),
        (lambda a, d=0, b=1, *, c=2: None, 1),
        (lambda a, *, b=1, c=2: None, 1),
        (lambda a, b=5, *, c=2: None, 1),
        (lambda a, b, *, c=2: None, 1),
        (lambda a, b=1, *, c=2, d: None, 1),
        (lambda a, /, b=1, *, c=2: None, 3),
        (None, 1),
    ],
)
def test_only_additions_pass_for_a_function(later, count):
    assert len(list(breaches(describe(lambda a, b=1, *, c=2: None), describe(later)))) == count


@pytest.mark.parametrize(
    ("later", "count"),
    [
        ({"-m --mode": {"type": click.Choice("abc"), "required": True}, "-x": {}}, 0),
        ({"-m": {"type": click.Choice("ab")}}, 0),
        ({"-m": {"type": click.Choice("a")}}, 1),
        ({"-m": {"type": click.Choice("ab"), "default": "a"}}, 1),
        ({"-m": {"type": click.Choice("ab")}, "-x": {"required": True}}, 1),
        ({"--mode": {"type": click.Choice("ab")}}, 1),
    ],
)
def test_only_additions_pass_for_a_command(later, count):
    def command(options):
        parameters = [click.Option(flags.split(), **rest) for flags, rest in options.items()]
        return describe(click.Command("run", params=parameters))

    first = command({"-m": {"type": click.Choice("ab"), "required": True}})
    assert len(list(breaches(first, command(later)))) == count


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("--version", 0),
        ("estimate absent.star -o out", 1),
        ("denoise picks.star -o star", 1),
        ("demo -o star", 1),
        ("estimate picks.star", 2),
        ("estimate -o out", 2),
        ("select absent -o chosen.star", 1),
        ("select star", 2),
        ("denoise picks.star -o out --method absent", 2),
        ("estimate picks.star -o out --min-contrast 2 --max-contrast 1", 2),
    ],
)
def test_exit_status(project, words, status):
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == status


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_exit_status_after_a_signal(project, monkeypatch, number, status):
    monkeypatch.setattr("aspire_ace.command.run.fit", lambda *_: signal.raise_signal(number))
    # A shell starts background jobs with Ctrl-C ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert CliRunner().invoke(main, "estimate picks.star -o out").exit_code == status
    finally:
        signal.signal(signal.SIGINT, inherited)
