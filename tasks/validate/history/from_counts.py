"""Add to the history the sales that are worked out from counts, each as a total of its days."""

from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.model.records import Integers
from consignflow.schemas.findings import counted
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK, Periods, Reports, as_date
from consignflow.schemas.sales import History, Sales

_SOLD, _DAYS = pl.col("sold"), pl.col("stop") - pl.col("first")


def with_counted_sales(history: History | None, totals: pl.DataFrame, origin: str) -> History:
    """Give the history with more lines: those whose sales are known between their counts.

    Args:
        history: The reported sales, if there are any. It has none of these lines' consignees.
        totals: The ids, and the units `sold` from the day `first` to just before `stop`. They are
            sorted, and each of a line's totals begins where the last one ends.
        origin: Where the counts came from.
    """
    own = _as_history(totals, origin)
    if history is None:
        sales, spans, periods, note = own.sales, own.spans, own.periods, own.note
    else:
        sales, spans = _joined(history, own)
        grain = f"{history.periods.grain}, and {own.periods.grain}"
        periods = Periods(_widened(history.periods.edges, spans.all_edges), grain, True)
        note = f"{history.note}; besides, {own.note}"
    first_day = min(own.first_day, (history or own).first_day)
    return History(sales, periods, first_day, note, _report_days(sales, spans, periods), spans)


def _as_history(totals: pl.DataFrame, origin: str) -> History:
    # A negative total says only that goods came unrecorded, so the line's usual rate stands in.
    is_sound = _SOLD >= 0
    rate = (_SOLD * is_sound).sum().over(LINE_KEY) / (_DAYS * is_sound).sum().over(LINE_KEY)
    totals = totals.with_columns(
        line=pl.struct(LINE_KEY).rle_id(),
        sold=pl.when(is_sound).then(_SOLD).otherwise((rate * _DAYS).fill_nan(0.0).round()),
    )
    lines = totals.group_by("line", maintain_order=True).agg(
        pl.first(*LINE_KEY), edges=pl.col("first").append(pl.last("stop"))
    )
    patterns = lines.select(pl.col("edges").unique(maintain_order=True)).with_row_index("group")
    group = lines.join(patterns, "edges", maintain_order="left")["group"].cast(pl.Int64)
    spans = Reports([np.array(edges) for edges in patterns["edges"].to_list()], group.to_numpy())
    rows = totals.select(
        "line", date=pl.col("first").cast(pl.Date), quantity=_SOLD, place=pl.lit(0, pl.UInt32)
    )
    ids = lines.select(*LINE_KEY, row=pl.lit(None, pl.Int64))
    first, stop = int(spans.all_edges.min()), int(spans.all_edges.max())
    weeks = np.arange(stop, min(first, stop - WEEK) - 1, -WEEK)[::-1]
    note = (
        f"the sales of {counted(lines.height, 'line')} are worked out from counts, from "
        f"{as_date(first)} to {as_date(stop - 1)}"
    )
    periods = Periods(weeks, "totals between counts", True)
    return History(Sales(origin, ids, [rows], "", {origin: 0}), periods, first, note, None, spans)


def _joined(reported: History, own: History) -> tuple[Sales, Reports]:
    """Put two histories' lines in one order, with their rows and spans."""
    sales = reported.sales
    added = own.sales.chunks[0].with_columns(pl.col("line") + sales.lines.height)
    absent = dict.fromkeys(sales.chunks[0].columns, np.nan) | {"in_stock": True}
    added = added.select(
        (pl.col(name) if name in added.columns else pl.lit(absent[name])).cast(kind).alias(name)
        for name, kind in sales.chunks[0].schema.items()
    )
    lines = pl.concat(
        [
            sales.lines.with_columns(file=pl.coalesce(pl.col("^file$"), pl.lit(sales.origin))),
            own.sales.lines.with_columns(file=pl.lit(own.sales.origin)),
        ],
        how="diagonal_relaxed",
    )
    order = lines.with_row_index("line").sort(LINE_KEY)
    group = np.append(reported.spans.group, own.spans.group + len(reported.spans.edges))
    spans = Reports([*reported.spans.edges, *own.spans.edges], group[order["line"].to_numpy()])
    return replace(sales, lines=lines, chunks=[*sales.chunks, added]).with_lines(order), spans


def _widened(edges: Integers, days: Integers) -> Integers:
    """Add as many whole periods at either end as `days` cover."""
    step = max(round(np.diff(edges).mean()), WEEK)
    before = np.arange(edges[0] - step, days.min() - 1, -step)[::-1]
    return np.concatenate([before, edges, np.arange(edges[-1] + step, days.max() + 1, step)])


def _report_days(sales: Sales, spans: Reports, periods: Periods) -> np.ndarray:
    """Give `History.report_days`: the mean over the consignee's lines that cover a period."""
    lines = sales.lines.select(consignee=pl.col("consignee_id").rle_id(), group=spans.group)
    alike = (
        lines.with_row_index("line").group_by("consignee", "group").agg(pl.min("line"), pl.len())
    )
    consignee, line, weight = (alike[name].to_numpy() for name in ("consignee", "line", "len"))
    lengths, columns = np.diff(spans.all_edges), []
    for first, stop in zip(periods.edges[:-1], periods.edges[1:], strict=True):
        ends = np.array([spans.span_of(line, day) for day in (first, stop - 1)])
        covering = weight * (ends >= 0).all(axis=0)
        days = np.bincount(consignee, covering * lengths[ends].max(axis=0).clip(min=stop - first))
        columns.append(days / np.bincount(consignee, covering).clip(min=1))
    return np.rint(np.column_stack(columns)).astype(np.int16)
