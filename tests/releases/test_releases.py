"""A program written against any release keeps working. Each JSON file here is the record of one."""

import contextlib
import doctest
import io
import json
import shlex
from pathlib import Path

import control as ct
import numpy as np
import pytest
from releases.interface import interface

import mixedplatoon as mp
from mixedplatoon.cli import main

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")}


def breaks(old, new):
    """The ways in which an interface fails the programs of an older one."""
    for name, entry in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        if not set(entry.get("bases", [])) <= set(new[name].get("bases", [])):
            yield f"{name} lost a base class"
        if entry.get("fields", []) != new[name].get("fields", []):
            yield f"{name} unpacks differently"
        before, after = entry.get("parameters", []), new[name].get("parameters", [])
        for place, (parameter, kind, default) in enumerate(before):
            positional = kind != "KEYWORD_ONLY"
            matches = after[place : place + 1] if positional else [p for p in after if p[0] == parameter]
            if not matches or matches[0][:2] != [parameter, kind]:
                yield f"{name} moved or lost {parameter}"
            elif default is not None and matches[0][2] != default:
                yield f"{name} changed the default of {parameter}"
        known = {parameter for parameter, _, _ in before}
        for parameter, kind, default in after:
            if parameter not in known and default is None and "VAR" not in kind and parameter[0] != "_":
                yield f"{name} now requires {parameter}"


@pytest.mark.parametrize("release", RELEASES)
def test_the_interface_has_only_grown(release):
    assert list(breaks(RELEASES[release]["interface"], interface())) == []


@pytest.mark.parametrize(
    ("after", "cause"),
    [
        (None, "gone"),
        ([["b", "POSITIONAL_OR_KEYWORD", "1"]], "moved or lost a"),
        ([["a", "KEYWORD_ONLY", "1"]], "moved or lost a"),
        ([["a", "POSITIONAL_OR_KEYWORD", "2"]], "default of a"),
        ([["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", None]], "requires b"),
    ],
)
def test_a_break_is_noticed(after, cause):
    old = {"f": {"parameters": [["a", "POSITIONAL_OR_KEYWORD", "1"]]}}
    assert cause in " ".join(breaks(old, {"f": {"parameters": after}} if after else {}))


@pytest.mark.parametrize(
    ("release", "page"), [(release, page) for release in RELEASES for page in RELEASES[release]["sessions"]]
)
def test_the_snippets_give_what_they_gave(release, page):
    """A printed result may gain lines, but loses and changes none."""
    names, checker = {"mp": mp, "np": np, "ct": ct}, doctest.OutputChecker()
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for source, want in RELEASES[release]["sessions"][page]:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(source, page, "single"), names)
        lines = iter(printed.getvalue().splitlines())
        for wanted in want.splitlines():
            assert any(checker.check_output(wanted, line, flags) for line in lines), printed.getvalue()


@pytest.mark.parametrize("command", sorted({c for record in RELEASES.values() for c in record["commands"]}))
def test_the_commands_run(command):
    assert main(shlex.split(command)) == 0
