"""What release 1.0 offered is still there."""

import json
from pathlib import Path

import pytest
import surface

RELEASED = json.loads(Path(__file__).with_name("1.0.json").read_text())


@pytest.fixture(scope="module")
def python():
    return surface.python_names()


def lost(released, now):
    gone = {name: set(released[name]) - set(now.get(name, ())) for name in released}
    return {name: missing for name, missing in gone.items() if missing}


def test_every_command_keeps_its_flags():
    assert lost(RELEASED["flags"], surface.flags()) == {}


def test_every_result_keeps_its_json_keys():
    assert lost(RELEASED["keys"], surface.json_keys()) == {}


def test_every_python_name_is_still_there(python):
    assert lost(RELEASED["names"], python[0]) == {}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_argument_keeps_its_name_place_and_default(python, name):
    released, now = RELEASED["signatures"][name], python[1][name]
    assert [one for one in released if one not in now] == []
    by_position = [one for one in released if one[1]]
    assert now[: len(by_position)] == by_position
