"""The stage estimate: from a checked history to one row of estimates for each of its lines."""

from dataclasses import dataclass

import polars as pl

from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import HISTORY, PRICES
from consignflow.schemas.periods import WEEK
from consignflow.schemas.sales import History
from consignflow.schemas.settings import Settings
from consignflow.tasks.estimate import tally
from consignflow.tasks.estimate.for_fill_rates import for_fill_rates
from consignflow.tasks.estimate.moments import moments
from consignflow.tasks.validate import CheckedInput

_FEWEST_SALES = 3
"""A line with sales in fewer periods has a short history, however long it has been listed."""
_DIGITS = 12
"""Sums differ in their last bits with the order of the rows; estimates must not."""


@dataclass(frozen=True)
class Estimates:
    """What the history says of each of its lines."""

    table: InputTable
    history: History
    findings: list[Finding]


def estimate(
    history: History, checked: CheckedInput, settings: Settings, clock: Clock
) -> Estimates:
    """Estimate demand, its variation and the prices of every line in a sales history.

    Args:
        history: The checked sales.
        checked: The other tables, which say which lines have a fill rate.
        settings: `[history]` says how many weeks to use.

    Returns:
        A table in the order of the history's lines, from which they inherit `demand` (units a
        year), `weekly_demand_sd` (units) and any prices. It also has the evidence: the line's
        `own_demand` before any pooling, the `weeks` and the periods with `sales` that it rests on,
        and whether the history is `short` or the line has `stopped`.
    """
    sales, window = history.sales, history.periods.last(settings.history.weeks * WEEK)
    consignees = sales.lines["consignee_id"]
    firsts = consignees.ne_missing(consignees.shift()).arg_true().cast(pl.Int64).to_numpy()
    start, stop = int(window.edges[0]), int(window.edges[-1])
    sold_before = tally.has_sold(sales, history.first_day, start)
    report_days = history.report_days
    found, sample = moments(
        tally.sold_by_period(history, window.edges),
        window,
        firsts,
        sold_before,
        None if report_days is None else report_days[:, -len(window.lengths) :],
        consignees[firsts].is_in(settings.history.closes_yearly).to_numpy(),
    )
    prices = [
        tally.recent_prices(sales, name, history.first_day, stop)
        for name in PRICES
        if name in sales.chunks[0].columns
    ]
    found = found.with_columns(pl.col("demand", "weekly_demand_sd").round_sig_figs(_DIGITS))
    found = found.with_columns(
        own_demand="demand",
        short=(pl.col("weeks") < settings.history.min_weeks) | (pl.col("sales") < _FEWEST_SALES),
    )
    estimates = InputTable(HISTORY, sales.origin, sales.lines.hstack([*found, *prices]))
    return Estimates(for_fill_rates(estimates, sample, checked, settings), history, [])
