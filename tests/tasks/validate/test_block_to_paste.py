"""The block that validate prints works where it says to paste it, and leads to a calendar."""

import re
import tomllib

import pytest
from histories import DEFAULTS, history
from support import invoke, write_tables

from consignflow import InputError, optimize

ANSWERS = DEFAULTS | {"delivery_cost": 40, "free_days": 30, "agreed_case": 4}


def block_for(**arguments):
    with pytest.raises(InputError) as caught:
        optimize(**arguments)
    (message,) = caught.value.data_issues.filter(code="missing_column")["message"]
    return message


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", ""),
        ("[calendar]\ndays = [7, 14]\n", ""),
        ("[defaults]\n", ""),
        ("[defaults]\nsetup_cost = 20\nfill_rate = 0.95\n", "[history]\nweeks = 26\n"),
        ("[defaults]\nagreed_case = 4\n", "[calendar]\n"),
    ],
)
def test_it_works_whatever_sections_the_file_has(tmp_path, before, after):
    write_tables(tmp_path, {"demand_history": history([100] * 20)}, settings=before + after)
    refusal = invoke("validate", "--input", tmp_path).stderr
    place, block = re.search(r"(?s)paste this (.*?)\n(.*?)\n(?:warning:|1 error)", refusal).groups()
    assert ("of the section [defaults]" in place) == ("[defaults]" in before)

    filled = re.sub(r"(\w+) *= \?", lambda found: f"{found[1]} = {ANSWERS[found[1]]}", block)
    write_tables(tmp_path, {}, settings=before + filled + after)
    assert invoke("validate", "--input", tmp_path).exit_code == 0
    settings = tomllib.loads(before + filled + after)
    assert "calendar" in settings
    assert settings["defaults"] == ANSWERS | {"fill_rate": 0.95}


def test_what_a_table_or_another_setting_gives_is_not_advised():
    sales = history([100] * 20)
    consignees = {"consignee_id": sales["consignee_id"].unique(), "agreed_case": 2}
    settings = {"calendar": {}, "defaults": {"shortage_cost": 1, "alpha": 0.5}}
    block = block_for(demand_history=sales, consignees=consignees, settings=settings)
    assert re.findall(r"(?m)^(\w+) *=", block.partition("# Optional")[2]) == ["delivery_cost"]


def test_the_papers_tables_are_not_led_to_a_calendar(tables):
    block = block_for(**tables | {"lines": tables["lines"].drop("order_cost")})
    assert "order_cost = ?" in block
    assert "[calendar]" not in block
