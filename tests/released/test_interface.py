"""Programs written against a release keep working. Each JSON file here lists the public names of one release."""

import json
from pathlib import Path

import pytest

from flows.cli.app import app
from tests.released.interface import interface
from tests.support import ROOT

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(scope="module")
def present():
    return interface(app, ROOT / "data" / "example")


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
@pytest.mark.parametrize("part", ["commands", "settings"])
def test_every_command_flag_and_setting_is_still_there(present, release, part):
    released = json.loads(release.read_text())[part]
    gone = {name: set(words.split()) - set(present[part][name].split()) for name, words in released.items()}
    assert {name: words for name, words in gone.items() if words} == {}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_call_still_fits(present, release):
    for name, text in json.loads(release.read_text())["calls"].items():
        before, now = text.split(), present["calls"][name].split()
        by_position = [[one.rstrip("=") for one in side if one[0] != "*"] for side in (before, now)]
        assert by_position[1][: len(by_position[0])] == by_position[0], name
        assert {one.strip("*=") for one in before} <= {one.strip("*=") for one in now}, name
        needed = [{one.strip("*") for one in side if not one.endswith("=")} for side in (before, now)]
        assert needed[1] <= needed[0], name
