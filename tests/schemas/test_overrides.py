"""Overrides in each form that a flow's parameters may take."""

from copy import deepcopy

import pytest

from consignflow import SettingsError
from consignflow.flows.serving.alerts import alerts_for
from consignflow.schemas.settings import parse_settings

FILE = {
    "sources": {"stock": {"path": "a.csv", "delimiter": ";"}, "items": {"path": "i.csv"}},
    "grids": [{"name": "old", "alpha": [0, 1]}],
}


@pytest.mark.parametrize(
    ("overrides", "delimiter"),
    [
        ({"sources.stock.path": "b.csv"}, ";"),
        ({"sources": {"stock": {"path": "b.csv"}}}, ";"),
        ({"sources.stock": {"path": "b.csv"}}, None),  # replaced whole, as in earlier releases
    ],
)
def test_an_override_changes_only_what_it_names(overrides, delimiter):
    given = deepcopy(FILE)
    sources = parse_settings(given, "file", overrides).sources
    assert (sources["stock"].path, sources["stock"].delimiter) == ("b.csv", delimiter)
    assert sources["items"].path == "i.csv"
    assert given == FILE


def test_grids_are_replaced_and_a_nested_name_may_have_a_dot():
    keep = {"Doc.Type": ["count"]}
    overrides = {"grids": [{"name": "new", "beta": [0, 1]}], "sources": {"stock": {"keep": keep}}}
    settings = parse_settings(FILE, "file", overrides)
    assert [grid.name for grid in settings.grids] == ["new"]
    assert settings.sources["stock"].keep == keep


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"keep_runs": 3}, r"keep_runs in \[output\]\? \(in the overrides\)"),
        ({"output": 3}, "should be a table"),
        ({"output.keep_runs.x": 3}, "output.keep_runs: should be a valid integer"),
        ({"grids.0.name": "x"}, "leads into a list"),
        ({"grids": {"alpha": [0]}}, "grids"),
        ({"sources.stock.path.x": "x"}, "path, which is no table"),
        ({"output.": 1}, "names no setting"),
        ({3: 1}, "names no setting"),
    ],
)
def test_any_other_override_is_a_settings_error(overrides, expected):
    with pytest.raises(SettingsError, match=expected):
        parse_settings(FILE, "file", overrides)


def test_nested_alerts_are_found_beside_a_wrong_override(example):
    overrides = {"grids.0": 1, "alerts": {"url_block": "chat"}}
    assert alerts_for(str(example), None, overrides).url_block == "chat"
