"""Bad firm deliveries, dispatch dates and minimums are named by row and column."""

from datetime import date

import polars as pl
import pytest
from histories import DEFAULTS

from consignflow import InputError, optimize

IDS = {"item_id": "a", "consignee_id": "x"}
SOUND = IDS | {"date": date(2026, 3, 17), "quantity": 30.0}


def planned(line=None, sources=None, **tables):
    settings = {
        "calendar": {"days": [7]},
        "schedule": {"weeks": 4},
        "planning": {"as_of": date(2026, 3, 2)},
        "defaults": DEFAULTS | {"demand": 3650},
        "sources": sources or {},
    }
    frames = {name: pl.DataFrame([SOUND, SOUND | row]) for name, row in tables.items()}
    lines = pl.DataFrame([IDS | (line or {})])
    return optimize(lines=lines, **frames, settings=settings, sensitivity=False)


@pytest.mark.parametrize(
    ("given", "column"),
    [
        ({"firm_deliveries": {"quantity": 4006381333931.0}}, "quantity"),
        ({"firm_deliveries": {"quantity": -5.0}}, "quantity"),
        ({"firm_deliveries": {"quantity": None}}, "quantity"),
        ({"firm_deliveries": {"quantity": 0.0}}, "quantity"),
        ({"firm_deliveries": {"date": None}}, "date"),
        ({"open_orders": {"dispatch_date": date(2026, 3, 18)}}, "dispatch_date"),
        ({"line": {"min_delivery": 201, "max_stock": 200}}, "min_delivery"),
        ({"line": {"min_delivery": 199, "max_stock": 200, "pack_size": 12}}, "min_delivery"),
    ],
)
def test_a_bad_row_is_an_error(given, column):
    with pytest.raises(InputError) as raised:
        planned(**given)
    errors = raised.value.data_issues.filter(severity="error")
    assert set(errors["column"]) == {column}
    assert not errors["row"].has_nulls()


def test_a_past_firm_delivery_is_passed_over():
    result = planned(firm_deliveries={"date": date(2026, 2, 27), "quantity": 77.0})
    assert result.data_issues.filter(code="past_date").height == 1
    assert result.deliveries.filter(kind="firm")["quantity"].to_list() == [30]


def test_a_firm_zero_calls_off_the_days_delivery():
    line, tuesday = {"lead_time_days": 1}, date(2026, 3, 24)
    result = planned(line, firm_deliveries={"date": tuesday, "quantity": 0.0})
    assert result.data_issues.filter(table="firm_deliveries").is_empty()
    assert result.deliveries.filter(date=tuesday)["quantity"].sum() == 0


def test_an_accepted_outlier_is_sent():
    accept = {"firm_deliveries": {"accept": ["outlier"]}}
    result = planned(sources=accept, firm_deliveries={"date": date(2026, 3, 24), "quantity": 5e4})
    assert result.deliveries.filter(kind="firm")["quantity"].to_list() == [30, 5e4]
