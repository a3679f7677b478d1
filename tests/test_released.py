"""What the release (8c8a7d5) offered is still there, unchanged. Optional additions are welcome."""

import json

import pytest
import surface
from support import ROOT

RELEASED = json.loads((ROOT / "tests" / "data" / "released.json").read_text("utf-8"))
# Changed on purpose: three tries gave up before a database had restarted.
RELEASED["settings"]["execution"]["keys"]["retries"]["default"] = 7


def breaks(released, current, path=""):
    """Each way in which `current` fails someone who relies on `released`."""
    if not (isinstance(released, dict) and isinstance(current, dict)):
        is_relaxed = path.endswith("/required") and not current
        is_same = released == current or is_relaxed
        return [] if is_same else [f"{path} was {released!r} and is {current!r}"]
    found = []
    for name, value in released.items():
        if name in current:
            found += breaks(value, current[name], f"{path}/{name}")
        else:
            found.append(f"{path}/{name} is gone")
    for name, value in current.items():
        if name not in released and isinstance(value, dict) and value.get("required"):
            found.append(f"{path}/{name} is new and required")
    return found


@pytest.mark.parametrize("part", surface.PARTS)
def test_the_release_still_holds(part):
    assert breaks(RELEASED[part], surface.PARTS[part]()) == []


def test_a_run_writes_the_released_columns(clean_output):
    assert breaks(RELEASED["result_columns"], surface.result_columns(clean_output)) == []


OPTIONAL, REQUIRED = {"required": False, "default": 1}, {"required": True}


@pytest.mark.parametrize(
    ("released", "current", "expected"),
    [
        ({"a": OPTIONAL}, {"a": OPTIONAL, "b": OPTIONAL}, []),
        ({"a": REQUIRED}, {"a": OPTIONAL}, []),
        ({"a": OPTIONAL}, {}, ["/a is gone"]),
        ({"a": OPTIONAL}, {"a": OPTIONAL | {"default": 2}}, ["/a/default was 1 and is 2"]),
        ({"a": OPTIONAL}, {"a": OPTIONAL | REQUIRED}, ["/a/required was False and is True"]),
        ({}, {"b": REQUIRED}, ["/b is new and required"]),
    ],
)
def test_what_counts_as_a_break(released, current, expected):
    assert breaks(released, current) == expected
