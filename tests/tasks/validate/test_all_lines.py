"""Which lines are planned beside a history, and where findings about them point."""

import pytest
from histories import DEFAULTS, history

from consignflow import optimize
from consignflow.schemas.findings import InputError

SALES = history([[10] * 20, [30] * 20, [60] * 20], per_consignee=3)
LINE = {"item_id": ["00001"], "consignee_id": "C00000", "demand": 777}


def planned(all_lines, sales=SALES, on_invalid="fail", **tables):
    settings = {
        "defaults": DEFAULTS,
        "history": {"all_lines": all_lines},
        "validation": {"on_invalid": on_invalid, "max_bad_share": 0.5},
    }
    return optimize(demand_history=sales, settings=settings, **tables)


def test_lines_that_leave_out_sales_name_the_setting():
    found = planned(False, lines=LINE).data_issues.filter(code="unused_row")
    assert found["row"].to_list() == [None, None]
    # They sell 10 and 60 of 100 units a week.
    assert "2 of the history's 3 lines, with 70.0% of its units" in found["message"][0]
    assert "all_lines = true" in found["message"][0]


def test_lines_then_only_override_and_add():
    result = planned(True, lines=LINE | {"item_id": ["00001", "new"]})
    demand = dict(result.parameters.select("item_id", "demand").rows())
    expected = {"00000": 10 * 365 / 7, "00001": 777, "00002": 60 * 365 / 7, "new": 777}
    assert demand == pytest.approx(expected, rel=0.01)
    assert result.run["lines_left_out"].item() == 0
    assert "unused_row" not in result.data_issues["code"]


def test_a_bad_row_of_lines_spoils_only_its_own_line():
    result = planned(True, on_invalid="skip", lines=LINE | {"demand": -1})
    assert result.parameters["item_id"].to_list() == ["00000", "00002"]
    assert result.run["lines_left_out"].item() == 1


def test_an_override_with_lost_zeros_is_no_new_line():
    with pytest.raises(InputError, match="nearly that of another table"):
        planned(True, lines=LINE | {"item_id": ["1"]})


@pytest.mark.parametrize("tables", [{}, {"lines": LINE}])
def test_only_a_finding_about_an_id_has_a_row_of_the_history(tables):
    sales = history([[10] * 20, [30] * 20, [0] * 19 + [5]], per_consignee=3)
    short = planned(True, sales, **tables).data_issues.filter(code="short_history")
    assert short.select("key", "row").rows() == [("consignee_id=C00000, item_id=00002", None)]
    assert "demand_history" in short["file"].item()
    with pytest.raises(InputError) as error:
        planned(True, sales, items={"item_id": ["00000", "00001"]}, **tables)
    assert error.value.data_issues.filter(code="unknown_id")["row"].item() >= 40


def test_an_item_without_lines_is_named():
    items = {"item_id": ["00000", "00001", "00002", "idle"]}
    found = planned(False, items=items).data_issues.filter(table="items")
    assert found.select("severity", "code", "value").rows() == [("warning", "unused_row", "idle")]
