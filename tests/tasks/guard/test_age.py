"""max_input_age_days judges the demand by itself. The dates are counted by hand."""

from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest
from histories import DEFAULTS, history

from consignflow import optimize
from consignflow.schemas.findings import InputError

MONTHS = pl.DataFrame(
    {"date": [date(2024, month, 1) for month in range(1, 13)], "quantity": [30, 41, 35] * 4}
).with_columns(item_id=pl.lit("a"), consignee_id=pl.lit("x"))


def settings(as_of=None, **guards):
    guards = {"max_input_age_days": 3} | guards
    return {"defaults": DEFAULTS, "guards": guards, "planning": {"as_of": as_of}}


@pytest.mark.parametrize(
    ("sales", "last_good_day"),
    [
        # 3 days after the end of January, of the week from 9 June, and of 3 June.
        (MONTHS, date(2025, 2, 4)),
        (history([5, 7] * 10, last=date(2025, 6, 2)), date(2025, 6, 19)),
        (history([5, 7] * 35, step=1, last=date(2025, 6, 2)), date(2025, 6, 7)),
    ],
)
def test_a_history_ages_from_the_end_of_its_next_period(sales, last_good_day):
    first = optimize(demand_history=sales, settings=settings(last_good_day))
    long_ago = first.run.with_columns(pl.col("started_at").dt.replace(year=2020, day=1))
    previous = replace(first, run=long_ago)
    again = optimize(demand_history=sales, settings=settings(last_good_day), previous=previous)
    assert "old_input" not in again.data_issues["code"]
    too_late = last_good_day + timedelta(days=1)
    with pytest.raises(InputError, match="due for 4 days"):
        optimize(demand_history=sales, settings=settings(too_late))
    accepted = optimize(demand_history=sales, settings=settings(too_late, accept=True))
    assert "old_input" in accepted.data_issues["code"]


def test_other_changes_do_not_make_old_demand_fresh():
    def night(previous, demand, order_cost, **guards):
        lines = {"item_id": ["a"], "consignee_id": "x", "demand": demand, "order_cost": order_cost}
        return optimize(lines=lines, settings=settings(**guards), previous=previous)

    first = night(None, 900, 1)
    first = replace(first, run=first.run.with_columns(pl.col("started_at") - timedelta(days=5)))
    second = night(first, 900, 2, accept=True)
    assert second.run["input_unchanged_since"].item() is None
    with pytest.raises(InputError, match="have not changed for 5 days"):
        night(second, 900, 3)
    assert night(second, 901, 3).run["demand_unchanged_since"].item() is None
