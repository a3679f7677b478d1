import re

import pytest
from support import invoke, latest, planned, run, with_cell, write_tables

from consignflow.schemas.settings import Settings
from consignflow.tasks.ingest.reading import load_settings


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[limits]\nmax_shipmnts = 3", "Did you mean max_shipments?"),
        ("[limit]", "Did you mean limits?"),
        ("max_cycle_days = 3", "Did you mean max_cycle_days in [limits]?"),
        ("[limits]\nmax_shipments = 2.5", "limits.max_shipments"),
        ("[limits]\nmax_cycle_days = nan", "finite"),
        ("[planning]\ndelayed_shipments = 'some'", "'all' or 'best'"),
        ("[grids]\nname = 'g'", "two brackets"),
        ("[[grids]]\nname = 'g'\nalfa = [1]", "Did you mean alpha?"),
        ("[[grids]]\nname = 'g'\nalpha = [-1]", "grids[1].alpha"),
        ("[[grids]]\nname = 'g'\nalpha = { start = 0, stop = 1 }", "start, stop and steps"),
        ("[[grids]]\nname = 'g'\nscale = { demnd = [1] }", "Did you mean demand?"),
        ("[[grids]]\nname = 'g'\nalpha = 1\n" * 2, "two grids are named 'g'"),
        ("[sources.line]\npath = 'x'", "Did you mean lines?"),
        ("[sources.lines]\ncolumns = { SKU = 'item_id' }", 'ours = "theirs"'),
        ("[limits", "line 1"),
    ],
)
def test_a_wrong_setting_is_named(example, out, text, expected):
    (example / "consignflow.toml").write_text(text + "\n")
    result = run(example, out)
    assert result.exit_code == 2
    assert "consignflow.toml" in result.stderr
    assert expected in result.stderr


@pytest.mark.parametrize("key", ["uri_env", "path", "uri"])
def test_a_misplaced_uri_is_not_repeated(example, out, key):
    text = f"[sources.lines]\n{key} = 'postgresql://me:hunter2@127.0.0.1/db'"
    (example / "consignflow.toml").write_text(text)
    result = run(example, out, "--verbose")
    assert result.exit_code == 2
    assert "hunter2" not in result.output


def test_flags_win_over_config_and_config_over_the_input_folder(tmp_path, out, tables):
    tables["lines"] = with_cell(tables["lines"], 0, "demand", -1.0)
    source = write_tables(tmp_path / "in", tables, settings="[limits]\nmax_shipments = 1")
    config = tmp_path / "other.toml"
    config.write_text("[limits]\nmax_shipments = 2\n[validation]\non_invalid = 'fail'")
    planned(source, out, "--config", config, "--on-invalid", "skip")
    assert latest(out, "policies")["shipments"].max() == 2


def test_the_example_shows_the_defaults_and_its_comments_are_valid(tmp_path):
    invoke("example", tmp_path)
    assert load_settings(str(tmp_path), None, {}) == Settings()
    path = tmp_path / "consignflow.toml"
    text = re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text("utf-8"))
    path.write_text(text, "utf-8")
    assert [grid.size for grid in load_settings(str(tmp_path), None, {}).grids] == [12, 9, 2]
