"""What each line sold and received in the scorecard's past weeks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.schemas.books import DELIVERY, BookEntries
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK, Reports
from consignflow.schemas.sales import History
from consignflow.tasks.estimate import sold_by_period


class Actuals(NamedTuple):
    """Units by line and week; NaN where they are not known."""

    lines: pl.DataFrame
    """consignee_id and item_id, sorted."""
    edges: Integers
    units: Floats
    """Lines × weeks. One more row, the last, holds for any other line."""

    def at(self, rows: pl.DataFrame) -> pl.Series:
        """Look up some rows of the scorecard, which are sorted by line; null if not known."""
        is_first = pl.any_horizontal(pl.col(c).ne_missing(pl.col(c).shift()) for c in LINE_KEY)
        firsts, consignees = rows.select(is_first).to_series(), self.lines["consignee_id"]
        start = consignees.search_sorted(rows["consignee_id"][0], "left")
        stop = consignees.search_sorted(rows["consignee_id"][-1], "right")
        near = self.lines[start:stop].with_row_index("line", start)
        found = rows.select(LINE_KEY).filter(firsts)
        found = found.join(near, LINE_KEY, "left", maintain_order="left")
        line = found["line"].fill_null(self.lines.height).gather(firsts.cum_sum() - 1).to_numpy()
        week = (rows["date"].to_physical().to_numpy() - self.edges[0]) // WEEK
        weeks = len(self.edges) - 1
        units = np.where(week < weeks, self.units[line, week.clip(max=weeks - 1)], np.nan)
        return pl.Series(units, nan_to_null=True).round(6)  # the last bits follow the rows' order


def units_sold(history: History, edges: Integers) -> Actuals:
    """Add up the net sales. A total of other days than a week's is spread evenly over them.

    A week is known once the history covers it, and its consignee's rows reach its last day.
    """
    sales, periods, reports = history.sales, history.periods, history.reports
    if reports is None and periods.are_totals:
        reports = Reports([periods.edges], np.zeros(sales.lines.height, np.int64))
    consignee = sales.lines["consignee_id"].rle_id().to_numpy()
    latest = np.full(consignee[-1] + 1, periods.edges[0] - 1)
    for rows in sales.rows_between(periods.edges[0], periods.edges[-1]):
        np.maximum.at(latest, consignee[rows.line], rows.day)
    first, stop = np.full(len(consignee), periods.edges[0]), latest[consignee] + 1
    for group, spans in enumerate(reports.edges if reports else []):
        assert reports is not None
        lines = reports.group == group
        first[lines] = first[lines].clip(min=spans[0])
        stop[lines] = spans[np.searchsorted(spans, stop[lines]).clip(max=len(spans) - 1)]
    units = np.full((len(consignee) + 1, len(edges) - 1), np.nan)
    is_known = (edges[:-1] >= first[:, None]) & (edges[1:] <= stop[:, None])
    np.copyto(units[:-1], sold_by_period(replace(history, reports=reports), edges), where=is_known)
    return Actuals(sales.lines.select(LINE_KEY), edges, units)


def units_delivered(entries: BookEntries, edges: Integers) -> Actuals:
    """Add up the deliveries, without returns. Weeks before the records begin are unknown."""
    day, lines = pl.col("date").cast(pl.Int64), entries.lines.select(LINE_KEY)
    inside = entries.movements.filter(day.is_between(edges[0], edges[-1], "left"), kind=DELIVERY)
    line, days, quantity = (cells.to_numpy() for cells in inside.select("line", day, "quantity"))
    units = np.zeros((lines.height + 1, len(edges) - 1))
    np.add.at(units, (line, (days - edges[0]) // WEEK), quantity)
    first = entries.movements.select(day.min().clip(upper_bound=entries.start)).item()
    units[:, edges[1:] <= (entries.start if first is None else first)] = np.nan
    return Actuals(lines, edges, units)
