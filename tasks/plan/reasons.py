"""Explain each delivery's quantity, as the sum of what it is for and what changed it."""

import numpy as np
import polars as pl

from consignflow.model.demand.daily import span_sums
from consignflow.model.supply.records import rounded_up
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.projection import StockProjector

_SLIGHT = 2e-3
"""Units by which a quantity may fall short of its aim through the search for its level."""


def reasons(deliveries: pl.DataFrame, policy: Policy) -> pl.DataFrame:
    """Give the terms of this equation for some rows of `Movements`, and `limited_by`:

    quantity = demand_until_next + safety_stock − stock_before + rounding − cut
    """
    line, units, aim, safety_stock, found = (
        deliveries[name].to_numpy()
        for name in ("line", "units", "aim", "safety_stock", "stock_before")
    )
    # A firm delivery has no aim but its own quantity, whatever it finds.
    is_firm = (deliveries["kind"] == "firm").to_numpy()
    needed = np.where(is_firm, deliveries["required"].to_numpy(), (aim - found).clip(min=0.0))
    least = np.fmax(needed - _SLIGHT, policy.lines.min_delivery[line])
    pack = np.nan_to_num(policy.lines.pack_size[line], nan=0.0)
    is_whole = (pack == 0) & (units == units.round())
    uncut = np.where(is_firm, needed, rounded_up(least, np.where(is_whole, 1.0, pack)))
    cut = np.where(units < needed - _SLIGHT, np.maximum(uncut, needed) - units, 0.0)
    # A delivery that makes up a cut restores the stock first planned, which may be above its aim.
    needed = needed + (units - np.maximum(uncut, needed)).clip(min=0.0)
    demand = aim - safety_stock + (-found).clip(min=0.0)
    limit = deliveries["limited_by"].cast(pl.String).fill_null("consignor_stock")
    return pl.select(
        demand_until_next=demand,
        safety_stock=needed + found.clip(min=0.0) - demand,
        rounding=units + cut - needed,
        cut=cut,
        limited_by=pl.when(pl.Series(cut > 0)).then(limit),
    )


def with_firm(top_ups: Movements, projector: StockProjector) -> Movements:
    """Put the firm deliveries among the top-ups, each with the stock that it finds and leaves."""
    firm = projector.state.firm.rows.filter(pl.col("units") > 0)
    if firm.is_empty():
        return top_ups
    # The next turn is that of the line's delivery before, or else its first.
    turns = top_ups.rows.select("line", "end", "next_arrival")
    firm = firm.join_asof(turns, on="end", by="line", check_sortedness=False)
    line, end = firm["line"].to_numpy(), firm["end"].to_numpy().astype(np.int64)
    turn = firm["next_arrival"].fill_null(top_ups.next_turns["end"].gather(line)).to_numpy()
    turn = np.where(turn > end, turn, end + projector.policy.lines.interval[line])
    together = Movements(_merged(firm, top_ups.rows))
    lines, firsts = np.unique(line, return_index=True)
    stop_day = np.maximum.reduceat(turn, firsts)

    def measure(block: slice) -> np.ndarray:
        stock, at = (
            projector.project(lines[block], together, stop_day[block]),
            np.isin(line, lines[block]),
        )
        row, day = stock.lines.searchsorted(line[at]), end[at] - stock.first_day
        short = span_sums(stock.unmet, row, projector.context.today - stock.first_day, day)
        demand = span_sums(stock.demand, row, day, turn[at] - stock.first_day)
        return np.array([stock.found[row, day], demand, short])

    found, demand, short = np.hstack(projector.in_blocks(measure, lines, stop_day))
    aim = found + firm["units"].to_numpy()
    explained = Movements.of(
        firm,
        required="units",
        cut=0.0,
        level=aim.clip(min=0.0),
        stock_before=found,
        runs_out_first=short > 0,
        next_arrival=turn,
        demand=demand,
        aim=aim,
        safety_stock=aim - projector.net_demand(line, end, turn),
    )
    return Movements(_merged(explained.rows, top_ups.rows))


def _merged(firm: pl.DataFrame, top_ups: pl.DataFrame) -> pl.DataFrame:
    """Sort both by line and day. A firm delivery comes before the turn that it replaces."""
    rows = pl.concat([firm, top_ups], how="diagonal").select(top_ups.columns)
    return rows.sort("line", "end", maintain_order=True)
