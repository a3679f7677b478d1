"""Gather the exceptions of all kinds, and give them their labels and values."""

import polars as pl

from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.exceptions.cuts import cut_to_fit, short_at_consignor
from consignflow.tasks.plan.exceptions.excess import excess, not_selling
from consignflow.tasks.plan.exceptions.firm_limits import firm_breaks_limit
from consignflow.tasks.plan.exceptions.silent_stock import counts_needed
from consignflow.tasks.plan.exceptions.stock_outs import runs_out
from consignflow.tasks.plan.exceptions.wording import dated
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.projection import StockProjector
from consignflow.tasks.plan.supply import Plan


def find_exceptions(
    plan: Plan, policy: Policy, forecast: Forecast, state: OpeningState, context: PlanningContext
) -> pl.DataFrame:
    """Find the exceptions: at most one of each kind for a line.

    Returns:
        Rows of the table exceptions, in no order.
    """
    projector, deliveries = StockProjector(policy, forecast, state, context), plan.deliveries
    cuts, withheld = cut_to_fit(projector, deliveries), short_at_consignor(projector, plan)
    empty = runs_out(projector, plan, cuts["line"], withheld["line"])
    found = {
        "runs_out": empty,
        "cut_to_fit": cuts,
        "short_at_consignor": withheld,
        "firm_breaks_limit": firm_breaks_limit(projector, deliveries),
        "excess": excess(projector, deliveries, empty),
        "count_needed": counts_needed(forecast, state, context.today),
        "not_selling": not_selling(projector, deliveries),
    }
    named = pl.concat(
        rows.select(
            pl.col("line").cast(pl.Int64), "units", "message", kind=pl.lit(kind), date=dated("day")
        )
        for kind, rows in found.items()
    )
    price = pl.Series(policy.lines.wholesale_price[named["line"].to_numpy()])
    return policy.labels[named["line"]].hstack(named).with_columns(value=pl.col("units") * price)
