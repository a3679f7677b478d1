"""Gather the checked rows that the books are kept from, and number them by line."""

import numpy as np
import polars as pl

from consignflow.model.records import Integers
from consignflow.schemas.books import DOUBTS, KIND, LATEST, BookEntries
from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, Findings, InputTable, first_few, positions
from consignflow.schemas.inputs import EVENTS, GOODS_MOVEMENTS, HISTORY, INVOICES, LINE_KEY
from consignflow.schemas.periods import as_day
from consignflow.schemas.sales import ReportedSales
from consignflow.schemas.settings import Settings
from consignflow.schemas.sources import Source
from consignflow.tasks.validate.books.doubts import doubts_from, of_rows
from consignflow.tasks.validate.books.movements import first_of_line
from consignflow.tasks.validate.books.terms import with_terms
from consignflow.tasks.validate.lines.counts import every_count
from consignflow.tasks.validate.lines.links import LARGE_UNITS, outliers, rows_of
from consignflow.tasks.validate.tables.rows import has_error

_IDS = dict.fromkeys(LINE_KEY, pl.String)
_MOVEMENTS = pl.Schema(_IDS) | pl.Schema(
    {"date": pl.Date(), "kind": KIND, "quantity": pl.Float64()}
)
_COUNTS = {**_IDS, "date": pl.Date, "on_hand": pl.Float64}
_YEAR = 365
_LOST_COUNT = (
    "belongs to a count that has an error, is negative or looks like a typing error, and was left "
    "out; correct it"
)
_NO_ITEM = (
    'has no item and was left out; give it one, or set accept = ["no_line"] in '
    f"[sources.{HISTORY}] if such rows are no sales of yours"
)


def book_entries(
    tables: dict[str, InputTable],
    sales: ReportedSales | None,
    settings: Settings,
    clock: Clock,
    findings: Findings,
) -> BookEntries | None:
    """Give what the books are kept from; None while no movement or setting says when they open."""
    accept = {name: source.accept for name, source in settings.sources.items()}
    table, stock = tables.get(GOODS_MOVEMENTS), tables.get("stock")
    moved = _sound_rows(table, findings) if table else pl.DataFrame(schema=_MOVEMENTS)
    if (start := settings.ledger.start or moved.select(pl.min("date")).item()) is None:
        message = "the table has no rows, so no books are kept; set start in [ledger] to open them"
        findings.append(Finding("warning", "empty", GOODS_MOVEMENTS, message))
        return None
    is_first = first_of_line(moved)
    parts = [moved.select(LINE_KEY).filter(is_first)]
    parts.append(sales.rows.lines.select(LINE_KEY) if sales else pl.DataFrame(schema=_IDS))
    if stock:
        parts.append(stock.frame.select(LINE_KEY).filter(first_of_line(stock.frame)).drop_nulls())
    ids = max(parts, key=len)
    if not all(part.is_empty() or part.equals(ids) for part in parts):
        ids = pl.concat(parts).unique().sort(LINE_KEY)
    sales_lines = _places(parts[1], ids)
    movements = moved.select(_line_numbers(moved, ids, is_first), "date", "kind", "quantity")
    demand = ids.with_columns(demand=_yearly_units(ids.height, movements, sales, sales_lines))
    if table and "outlier" not in accept.get(GOODS_MOVEMENTS, ()):
        movements = _without_outliers(table, movements, demand, findings)

    goes_back = (pl.col("line") == pl.col("line").shift()) & (
        pl.col("date") < pl.col("date").shift()
    )
    if movements.select(goes_back.any()).item():  # dates such as 01.02.2026 were sorted as text
        movements = movements.sort("line", "date", maintain_order=True)

    doubts, counts = doubts_from(findings, sales), pl.DataFrame(schema=_COUNTS)
    if stock:
        counts, lost = every_count(stock, demand, accept.get("stock", ()), clock, findings)
        doubts.append(of_rows(stock, lost, _LOST_COUNT))
    if sales and "no_line" not in settings.sources.get(HISTORY, Source()).accept:
        for rows in sales.rows.without_item:
            doubts.append(
                of_rows(InputTable(HISTORY, sales.rows.origin, rows), rows, _NO_ITEM, sales)
            )
    findings += _unknown_consignees(settings.ledger.sales_from_counts, ids)
    invoices = _sound_rows(tables[INVOICES], findings) if INVOICES in tables else None
    return BookEntries(
        as_day(start),
        with_terms(ids, tables, settings, findings),
        movements,
        counts.select(_line_numbers(counts, ids, first_of_line(counts)), "date", "on_hand"),
        sales,
        sales_lines,
        None if invoices is None else invoices.select("consignee_id", "date", "amount"),
        _closures(tables.get(EVENTS)),
        pl.concat([pl.DataFrame(schema=DOUBTS), *doubts]),
    )


def _sound_rows(table: InputTable, findings: Findings) -> pl.DataFrame:
    if positions(f for f in findings if f.severity == "error" and f.table == table.name).is_empty():
        return table.frame
    return table.frame.with_row_index("position").filter(~has_error(table, findings))


def _places(some: pl.DataFrame, ids: pl.DataFrame) -> Integers:
    """Give the place in `ids` of `some` of them, which are distinct and sorted too."""
    if some.height == ids.height:
        return np.arange(ids.height)
    found = some.join(ids.with_row_index("line"), on=LINE_KEY, maintain_order="left")
    return found["line"].cast(pl.Int64).to_numpy()


def _line_numbers(rows: pl.DataFrame, ids: pl.DataFrame, is_first: pl.Series) -> pl.Series:
    """Give each row's line. Only the first row of each is looked up, as a join on text is slow."""
    places = _places(rows.select(LINE_KEY).filter(is_first), ids).astype(np.uint32)
    lengths = np.diff(np.flatnonzero(is_first.to_numpy()), append=rows.height)
    return pl.Series("line", np.repeat(places, lengths))


def _yearly_units(
    lines: int, movements: pl.DataFrame, sales: ReportedSales | None, sales_lines: Integers
) -> pl.Series:
    """Gauge each line's yearly demand, to tell typing errors by: at least one unit.

    The books come before demand is estimated, and cover lines that are not planned. So this is the
    pace of the sales, or for a line without any that of its deliveries but the largest.
    """
    sold, delivered, largest = np.zeros((3, lines))
    if movements.height:
        for part in movements.iter_slices(1_000_000):
            line, units = part["line"].to_numpy(), part["quantity"].to_numpy().clip(min=0)
            np.add.at(delivered, line, units)
            np.maximum.at(largest, line, units)
        days = np.ptp(movements["date"].to_physical().to_numpy()) + 1
        delivered = (delivered - largest) * _YEAR / min(days, _YEAR)
    if sales:
        own = np.zeros(len(sales_lines))
        for chunk in sales.rows.chunks:
            np.add.at(own, chunk["line"].to_numpy(), chunk["quantity"].to_numpy())
        days = max(edges[-1] - edges[0] for edges in sales.reports.edges)
        sold[sales_lines] = own * _YEAR / days
    return pl.Series(np.where(sold > 0, sold, delivered).clip(min=1))


def _without_outliers(
    table: InputTable, movements: pl.DataFrame, demand: pl.DataFrame, findings: Findings
) -> pl.DataFrame:
    """Leave out the movements that are like a barcode or a typing error, and warn of them."""
    size = movements["quantity"].abs()
    if not (is_large := size >= LARGE_UNITS).any():
        return movements
    # Of the small rows only the greatest bears on the judgement.
    judged = is_large | (size == (size.filter(~is_large).max() or 0)) & size.is_first_distinct()
    rows = rows_of(table).filter(~has_error(table, findings)).filter(judged)
    is_outlier = outliers(table, rows.with_columns(is_bad=False), demand, findings)
    return movements.filter(~judged.scatter(judged.arg_true(), is_outlier))


def _closures(events: InputTable | None) -> pl.DataFrame:
    if events is None:
        return pl.DataFrame(schema=DOUBTS).drop("reason")
    closed = events.frame.filter(pl.col("item_id").is_null(), pl.col("factor") == 0)
    return closed.drop_nulls("first_date").select(
        "consignee_id",
        first=pl.col("first_date").cast(pl.Int64),
        last=pl.col("last_date").cast(pl.Int64).fill_null(LATEST),
    )


def _unknown_consignees(named: list[str] | bool, ids: pl.DataFrame) -> list[Finding]:
    if isinstance(named, bool) or not (unknown := set(named) - set(ids["consignee_id"].unique())):
        return []
    message = (
        f"sales_from_counts in [ledger] names {first_few(sorted(unknown))}, with no movement, "
        "count or sale; correct the id"
    )
    return [Finding("warning", "unknown_id", GOODS_MOVEMENTS, message, "consignee_id")]
