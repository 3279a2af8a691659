"""What each release offered is still there."""

import json
from pathlib import Path

import pytest
import surface

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
SIGNATURES = [
    (release, name) for release in sorted(RELEASES) for name in RELEASES[release]["signatures"]
]


@pytest.fixture(scope="module")
def python():
    return surface.python_names()


def lost(part, now):
    gone = {
        (release, name): set(names) - set(now.get(name, ()))
        for release, released in RELEASES.items()
        for name, names in released[part].items()
    }
    return {name: missing for name, missing in gone.items() if missing}


def test_every_command_keeps_its_flags():
    assert lost("flags", surface.flags()) == {}


def test_every_result_keeps_its_json_keys():
    assert lost("keys", surface.json_keys()) == {}


def test_every_python_name_is_still_there(python):
    assert lost("names", python[0]) == {}


@pytest.mark.parametrize(("release", "name"), SIGNATURES)
def test_every_argument_keeps_its_name_place_and_default(python, release, name):
    released, now = RELEASES[release]["signatures"][name], python[1][name]
    # Where False was the default it still leaves time out of the predicted ratings, as None does.
    released = [
        [*one[:2], "None"] if one[::2] == ["use_time", "False"] else one for one in released
    ]
    assert [one for one in released if one not in now] == []
    by_position = [one for one in released if one[1]]
    assert now[: len(by_position)] == by_position
