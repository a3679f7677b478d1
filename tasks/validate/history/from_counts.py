"""Add to the history the sales that are worked out from counts, each as a total of its days."""

from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.model.records import Integers
from consignflow.schemas.books import BookEntries
from consignflow.schemas.findings import Finding, Findings, InputTable, counted
from consignflow.schemas.inputs import GOODS_MOVEMENTS, HISTORY, LINE_KEY
from consignflow.schemas.periods import WEEK, Periods, Reports, as_date
from consignflow.schemas.rules import number_text
from consignflow.schemas.sales import History, Sales
from consignflow.tasks.validate.tables.rows import NO_ROW

_SOLD, _DAYS = pl.col("sold"), pl.col("stop") - pl.col("first")


def with_sales_from_counts(
    history: History | None, entries: BookEntries, origin: str, findings: Findings
) -> History | None:
    """Give the history in which the consignees in sales_from_counts have what their counts show.

    The books are kept from `entries` alone, so they never see these rows. `origin` is the counts'.
    """
    ids = (
        entries.lines.select(*LINE_KEY, "from_counts").with_row_index("line").filter("from_counts")
    )
    if ids.is_empty():
        return history
    if history:
        history = _without_consignees(history, ids["consignee_id"].unique(), findings)
    totals = ids.join(entries.sales_between_counts(), "line").sort("line", "first")
    first, stop = (pl.col(name).cast(pl.Date) for name in ("first", "stop"))
    findings += _warning(
        totals.filter(_SOLD < 0).with_columns(date=stop),
        origin,
        "negative_sales",
        "the count has more than the one before it and the deliveries since, so the sales would be "
        "negative, and the forecast takes the line's usual sales for those days; add the missing "
        f"delivery to {GOODS_MOVEMENTS}, or correct a count",
        pl.format("{} too many since {}", number_text(-_SOLD), first),
    )
    findings += _warning(
        ids.join(totals, "line", "anti"),
        origin,
        "one_count",
        f"the line's sales come from counts, and it has fewer than two since the books opened on "
        f"{as_date(entries.start)}, so it has no history yet; add a count, set an earlier start in "
        "[ledger], or give its demand in lines",
    )
    return _with_totals(history, totals, origin) if totals.height else history


def _warning(
    rows: pl.DataFrame, origin: str, code: str, message: str, detail: pl.Expr | None = None
) -> list[Finding]:
    table = InputTable("stock", origin, rows.with_columns(NO_ROW))
    return table.warn(pl.col("row").is_null(), code, message, detail=detail)


def _without_consignees(history: History, ids: pl.Series, findings: Findings) -> History | None:
    """Leave out, and warn of, the reported sales of consignees whose sales come from counts."""
    sales, is_theirs = history.sales, pl.col("consignee_id").is_in(ids.implode())
    kept = sales.lines.with_row_index("line").filter(~is_theirs)
    if kept.height == sales.lines.height:
        return history
    findings += InputTable(HISTORY, sales.origin, sales.lines).warn(
        is_theirs & pl.col("consignee_id").is_first_distinct(),
        "sales_from_counts",
        "this consignee is in sales_from_counts, so none of its rows is booked or used for the "
        "forecast; remove its rows, or take it off that list in [ledger]",
        column="consignee_id",
    )
    if kept.is_empty():
        return None
    spans = Reports(history.spans.edges, history.spans.group[kept["line"].to_numpy()])
    sales = sales.with_lines(kept)
    days = _report_days(sales, spans, history.periods)
    periods = replace(history.periods, are_totals=True)
    return replace(history, sales=sales, periods=periods, report_days=days, reports=spans)


def _with_totals(history: History | None, totals: pl.DataFrame, origin: str) -> History:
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
