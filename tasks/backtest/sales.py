"""Read from a history the sales to replay, and the periods in which they show demand."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from consignflow.model.demand.silences import consignee_gaps
from consignflow.model.inventory.replay import Demand
from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.periods import as_day
from consignflow.schemas.rules import keys_rise
from consignflow.schemas.sales import History
from consignflow.tasks.estimate import Estimates


def demand_of(history: History, place: Integers, first_day: Integers, rate: Floats) -> Demand:
    """Gather the planned lines' sales. Each total keeps the days that it is a total of.

    Args:
        history: All the sales.
        place: Each planned line's place in the history; -1 for none.
        first_day: By planned line, the first day to play.
        rate: By planned line, the units a day that stand in for sales before the history.
    """
    edges = history.spans.all_edges
    span_days = np.column_stack([edges[:-1], edges[1:]])
    planned = np.full(history.sales.lines.height + 1, -1, np.int32)
    planned[place] = np.arange(len(place))
    parts = [pl.DataFrame(schema={"line": pl.Int32, "span": pl.Int32, "sold": pl.Float64})]
    for rows, span in history.rows_in_spans(int(first_day.min())):
        line, span = planned[rows.line], span.astype(np.int32)
        is_played = (line >= 0) & (span_days[span, 1] > first_day[line]) & (rows.quantity != 0)
        columns: dict[str, np.ndarray] = {"line": line, "span": span, "sold": rows.quantity}
        parts.append(pl.DataFrame({name: cells[is_played] for name, cells in columns.items()}))
    played = pl.concat(parts)
    del parts
    # One key sorts several times faster than three. Only rows of one span need their order fixed.
    played = played.sort(pl.col("line").cast(pl.Int64) * len(span_days) + pl.col("span"))
    if not keys_rise(played, ("line", "span")):
        played = played.sort(pl.all())
    line, span, sold = (cells.to_numpy() for cells in played)
    starts = np.searchsorted(line, np.arange(len(place) + 1, dtype=np.int32))
    begins = int(history.periods.edges[0])
    return Demand(starts, np.array(span), np.array(sold), span_days, begins, np.array(rate))


def shows_demand(estimates: Estimates) -> Flags:
    """Mark, as the history's lines × periods, those reported, and in stock on every day."""
    history, observed = estimates.history, estimates.observed
    shown = (observed.exposure > 0) & ~consignee_gaps(observed)[observed.consignee]
    if "in_stock" not in history.sales.chunks[0].columns:
        return shown
    spans, edges = history.spans.all_edges, history.periods.edges
    for rows, span in history.rows_in_spans(int(edges[0])):
        is_empty = ~rows.columns["in_stock"].astype(bool)
        line, span = rows.line[is_empty], span[is_empty]
        first = (np.searchsorted(edges, spans[span], side="right") - 1).clip(min=0)
        last = np.searchsorted(edges[:-1], spans[span + 1]) - 1
        for later in range(int((last - first).max(initial=-1)) + 1):
            shown[line, np.minimum(first + later, last)] = False
    return shown


def reported_until(history: History, day: int, place: Integers) -> Integers:
    """Give the end of some lines' last totals that are over on the morning of `day`."""
    if not history.reports:
        return np.full(len(place), day)
    return np.asarray(history.reports.ends(day)[place])


def reported_by(estimates: Estimates, day: date) -> Estimates:
    """Hide the weeks whose sales are a share of a longer total that is not over by `day`."""
    history, observed = estimates.history, estimates.observed
    if not history.reports:
        return estimates
    until = reported_until(history, as_day(day), np.arange(len(observed.sold)))
    exposure = observed.exposure * (observed.edges[1:] <= until[:, None])
    return replace(estimates, observed=observed._replace(exposure=exposure))
