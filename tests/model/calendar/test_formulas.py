"""The calendar's stocks and costs against a simulation, and against the paper's model."""

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS

from consignflow import optimize

STEPS_A_DAY = 40


def priced(run, interval, calendar=True, **policy):
    """One item at two consignees, which take 10 and 30 a day of the 100 that can be made."""
    lines = {"item_id": "a", "consignee_id": ["x", "y"], "demand": [3650, 10950]}
    stated = {"case": 4, "lead_time_days": 7, "run_days": run, "delivery_days": interval} | policy
    defaults = DEFAULTS | {"production_rate": 36500, "delivery_cost": 9, "free_days": 20}
    return (
        optimize(
            lines=lines,
            current_policies=lines | stated,
            settings={"calendar": {}, "defaults": defaults | {"late_days": 10}},
        )
        .evaluations.select(pl.selectors.numeric().sum())
        .row(0, named=True)
    )


@pytest.mark.parametrize(("run", "interval"), [(56, 14), (28, 28), (112, 7), (14, 56)])
def test_a_simulation_confirms_stocks_and_costs(run, interval):
    """Each run starts just in time for the first shipment that it serves."""
    days, rate, sales, cycle = 1680, 100, 40, max(run, interval)
    time = (np.arange(days * STEPS_A_DAY) + 0.5) / STEPS_A_DAY
    top_up, making = sales * interval, sales * cycle / rate
    if run < interval:  # the runs in between serve other lines, so this one lasts ρ·T
        making = sales / rate * run
    dispatch = making * interval / cycle
    made = sales * cycle * (time // cycle + np.minimum(time % cycle / making, 1))

    def shipped(by):
        return top_up * (np.floor((by - dispatch) / interval) + 1)

    sold = sales * (time - dispatch - 7)
    at_consignor, in_transit = made - shipped(time), shipped(time) - shipped(time - 7)
    at_consignee = shipped(time - 7) - sold
    # Sales are invoiced every 30 days, and paid for 30 days later, the last 10 with interest.
    unpaid = sales * time - sales * 30 * np.floor((time - 30) / 30)
    late = sales * 30 * (np.floor((time - 20) / 30) - np.floor((time - 30) / 30))
    financed = (at_consignor + in_transit + at_consignee + unpaid).mean()
    assert min(at_consignor.min(), at_consignee.min()) >= -1e-6
    expected = {
        "annual_consignor_holding_cost": 0.6 * at_consignor.mean(),
        "annual_consignee_holding_cost": 1.2 * at_consignee.mean(),
        "annual_transit_holding_cost": 0.3 * in_transit.mean(),
        "annual_financial_holding_cost": 0.48 * financed,
        "consignor_capital": 6 * financed,
        "sales_interest": 10 * 0.03 * unpaid.mean(),
        "late_interest": 6 * 0.08 * late.mean(),
        "peak_stock": at_consignee.max(),
        "order_up_to": (at_consignee + in_transit).max(),
        "annual_setup_cost": 20 * 365 / run,
        "annual_delivery_cost": 2 * 9 * 365 / interval,
        "annual_order_cost": 2 * 365 / interval,
        "annual_transaction_cost": 2 * 365 / 30,
        "payment_due_days": 2 * 30,
    }
    found = priced(run, interval)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(("case", "run", "interval"), [(1, 60, 60), (3, 120, 20), (4, 90, 30)])
def test_one_line_agrees_with_the_papers_model(tables, case, run, interval):
    """With one line and R ≤ T the two models' formulas are the same, by algebra."""
    tables["lines"] = tables["lines"].head(1)
    line = tables["lines"].select("item_id", "consignee_id", case=case, lead_time_days=35)
    tables["current_policies"] = line.with_columns(
        run_days=run,
        delivery_days=interval,
        shipments=run // interval,
        payments=run // 30,
        shipment_size=tables["lines"]["demand"] * interval / 365,
    )
    calendar, paper = (optimize(**tables, settings=s).evaluations for s in ({"calendar": {}}, {}))
    shared = [
        c.name for c in paper.select(pl.selectors.numeric()) if c.count() and "gain" not in c.name
    ]
    assert calendar.select(shared).row(0) == pytest.approx(paper.select(shared).row(0), rel=1e-12)
