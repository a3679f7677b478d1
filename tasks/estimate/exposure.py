"""Work out on how many days of each period a line's sales show its demand: its exposure."""

import numpy as np
import polars as pl

from consignflow.model.demand.observations import Observations
from consignflow.model.records import Floats
from consignflow.schemas.clock import Clock
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import as_day
from consignflow.schemas.sales import History, Rows
from consignflow.tasks.calendars.events import event_factors
from consignflow.tasks.estimate.tally import sold_by_period

_WORKING_DAYS = 5
"""Out of stock on so many days, with no sale on the others, is out of stock for the whole week."""


def observe(history: History, events: pl.DataFrame | None) -> Observations:
    """Give the sales by period, without the days out of stock, unreported, or in an unknown event.

    A day in an event with a factor counts as so many days, which divides the event out. Where the
    rows are totals, a period that is spoiled in part is spoiled whole.
    """
    sales, edges, lengths = history.sales, history.periods.edges, history.periods.lengths
    item, consignee = (
        sales.lines[name].rank("dense").cast(pl.Int64).to_numpy() - 1 for name in LINE_KEY[::-1]
    )
    by_day = not history.periods.are_totals and history.reports is None
    exposure = np.tile(lengths.astype(np.float32), (len(item), 1))
    if events is not None:
        factors, pattern = event_factors(events, sales.lines, edges[0], edges[-1])
        days = np.add.reduceat(
            np.nan_to_num(factors) if by_day else factors, edges[:-1] - edges[0], 1
        )
        exposure = np.nan_to_num(days).astype(np.float32)[pattern]

    def counted(rows: Rows) -> Floats:
        units = rows.quantity * rows.columns.get("in_stock", True)
        return (
            units
            if events is None
            else units * (factors[pattern[rows.line], rows.day - edges[0]] > 0)
        )

    sold = sold_by_period(history, edges, counted) if by_day else sold_by_period(history, edges)
    if "in_stock" in sales.chunks[0].columns:
        empty = sold_by_period(history, edges, lambda rows: 1.0 - rows.columns["in_stock"])
        is_spoiled = (empty >= _WORKING_DAYS) & (sold <= 0) if by_day else empty > 0
        exposure *= np.where(is_spoiled, 0, 1 - empty / lengths).clip(min=0)
    smoothing = None
    if history.report_days is not None:
        first, stop = history.spans.covered()
        exposure *= (first[:, None] <= edges[:-1]) & (edges[1:] <= stop[:, None])
        smoothing = history.report_days / lengths
    return Observations(sold, exposure, edges, item, consignee, smoothing)


def without_empty_shelves(
    observed: Observations, lines: pl.DataFrame, stock: pl.DataFrame, clock: Clock
) -> Observations:
    """Take out the periods without a sale that a count of zero explains.

    It explains the silence back to the previous count, or else for the line's `cycle_days`: one
    interval and a lead time. So a dead line whose stock was taken back stays dead.
    """
    today, day = as_day(clock.as_of), pl.col("day")
    counts = (
        stock.drop_nans("on_hand")
        .group_by(*LINE_KEY, day=pl.col("date").cast(pl.Int64).fill_null(today))
        .agg(pl.sum("on_hand"))
        .filter(day <= as_day(clock.last_known_day or clock.as_of) + (not clock.last_known_day))
    )
    if not (counts["on_hand"] <= 0).any():
        return observed
    counts = counts.join(lines.with_row_index("line"), LINE_KEY).sort("line", "day")
    is_first, is_last = pl.col("line").is_first_distinct(), pl.col("line").is_last_distinct()
    edges = observed.edges
    spans = counts.select(
        "line",
        "on_hand",
        first=pl.when(is_first).then(day - pl.col("cycle_days")).otherwise(day.shift()),
        stop=pl.when(is_last).then(int(edges[-1])).otherwise(day),
    ).filter(pl.col("on_hand") <= 0)
    middles = (edges[:-1] + edges[1:]) / 2
    ends = (pl.Series(np.searchsorted(middles, spans[end].to_numpy())) for end in ("first", "stop"))
    cells = spans.select("line", period=pl.int_ranges(*ends)).explode("period").drop_nulls()
    line, period = (column.to_numpy() for column in cells)
    exposure = observed.exposure.copy()
    exposure[line, period] *= observed.sold[line, period] > 0
    return observed._replace(exposure=exposure)
