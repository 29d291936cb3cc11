"""All that releases 633fbc2 and ab05752 made public is still there. Additions are free."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text("utf-8"))
INTERFACE = runpy.run_path(str(HERE / "interface.py"))


@pytest.fixture(scope="module")
def current():
    return INTERFACE["describe"]()


@pytest.mark.parametrize("subject", RELEASED)
def test_it_is_as_released(current, subject):
    assert [fact for fact in RELEASED[subject] if fact not in current[subject]] == []


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        (lambda a, b=1, new=0, *, newer=0, c=2: None, True),
        (lambda a, b=1: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, new=0, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, b=1, *, c=2, new: None, False),
    ],
)
def test_only_additions_pass(later, is_compatible):
    parameters = INTERFACE["parameters"]
    released = parameters(lambda a, b=1, *, c=2: None)
    assert (set(released) <= set(parameters(later))) == is_compatible
