"""Convert cells to their columns' declared types, with a finding for each cell that fails.

There are two steps. `to_plain_column` reduces the many types of the sources to a few, part by
part. `to_typed_table` then parses the text of all parts together, since the decimal mark and the
order of day and month are inferred from whole columns.
"""

from datetime import date, timedelta

import polars as pl

from consignflow.schemas.columns import Column
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import DEMAND_FORECAST, INPUT_TABLES, OF_PERIODS
from consignflow.schemas.rules import Severity
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.cells.dates import (
    needs_order,
    order_shown,
    parse_dates,
    time_of_day,
    without_time,
    year_and_number,
)
from consignflow.tasks.ingest.cells.numbers import NUMBER_ERRORS, NUMBER_WARNINGS, parse_numbers
from consignflow.tasks.ingest.cells.period_labels import dates_within, parse_period
from consignflow.tasks.ingest.raw import MIXED, UnreadableError, mixed

_EMPTY = ["", "NULL", "null", "Null", r"\N", "N/A", "n/a"]
# These can be ids or names, such as NA for North America, but never numbers.
_NO_NUMBER = ["NA", "na", "None", "none", "<NA>", "(null)", "(NULL)"]
_BOOLEANS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "nein"), False),
}
_TEXT_FORMULA = r'^="(.*)"$'
"""A formula that some exports write, so that a spreadsheet keeps the zeros of 007."""
_COUNT_DATE = INPUT_TABLES["stock"].by_name["date"]
"""The one date whose time of day matters. Its table gets the extra column `time_of_day`."""
_MONTHS_IN = {"month": 1, "quarter": 3}
_LARGEST_EXACT = {"Float16": 2**11, "Float32": 2**24, "Float64": 2**53}


def to_plain_column(cells: pl.Series, column: Column) -> pl.Series:
    """Reduce a column of any source type to Float64, Date, MIXED or trimmed text.

    Numbers stay numbers only in a numeric column, and dates in a date column. Markers for an empty
    cell, such as NULL, become null. Raises UnreadableError for a type that cannot fit `column`.
    """
    dtype = cells.dtype
    if dtype == MIXED:
        text = to_plain_column(cells.struct.field("text").alias(cells.name), column)
        return mixed(text, cells.struct.field("number")) if column.is_numeric else text
    if dtype.is_nested() or dtype == pl.Object:
        message = f"column {column.name} has the type {dtype}; export plain values"
        raise UnreadableError(message, column=cells.name)
    if column is _COUNT_DATE and dtype == pl.Datetime and (cells != cells.dt.truncate("1d")).any():
        return cells.dt.to_string("%Y-%m-%d %H:%M:%S%.f")
    if column.kind == "date" and dtype in (pl.Date, pl.Datetime):
        return cells.dt.date()
    if column.is_numeric and dtype.is_temporal():
        raise UnreadableError(f"column {column.name} has the type {dtype}; export numbers")
    if column.is_numeric and (dtype.is_numeric() or dtype == pl.Null):
        # Through text, a Float32 or a Decimal gives the 5.4 that was meant and not 5.400000095.
        exact = dtype.is_integer() or dtype in (pl.Float64, pl.Null)
        return (cells if exact else cells.cast(pl.String)).cast(pl.Float64)
    if dtype.is_float():
        return _whole_floats_as_text(cells, column)
    try:
        text = cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        raise UnreadableError(f"column {column.name} has the type {dtype}; export text") from None
    if dtype.is_decimal():
        return text.str.replace(r"\.0*$", "")
    text = text.str.strip_chars()
    if text.str.starts_with("=").any():
        text = text.str.replace(_TEXT_FORMULA, "${1}").str.strip_chars()
    is_empty = text.is_in(_EMPTY if column.kind == "text" else _EMPTY + _NO_NUMBER)
    if is_empty.any():
        text = text.set(is_empty.fill_null(False), None)
    if column.name == "parameter":
        # Parameters are named as loosely as the headers that they refer to.
        return text.str.to_lowercase().str.replace_all(r"[\s-]+", "_")
    return text


def _whole_floats_as_text(cells: pl.Series, column: Column) -> pl.Series:
    """Turn ids such as 7.0 back into "7": pandas stores integers as floats if one is missing."""
    cells = cells.fill_nan(None)
    if (cells.abs() >= _LARGEST_EXACT[str(cells.dtype)]).any():
        raise UnreadableError(
            f"column {column.name} has ids too long for its type {cells.dtype}; export it as text",
            column=cells.name,
        )
    return cells.cast(pl.String).str.strip_suffix(".0")


def to_typed_table(
    name: str, origin: str, cells: pl.DataFrame, source: Source, usual_decimal: str | None
) -> tuple[InputTable, list[Finding]]:
    """Give each column its declared type, with a finding for each cell that cannot be parsed.

    Args:
        name: The input table's name.
        origin: Names the source in messages.
        cells: Columns from `to_plain_column` under their declared names, with `row`, and
            optionally `file` and `ragged` (see `RawTable.ragged`).
        source: The table's settings, for its decimal mark and date order.
        usual_decimal: See `RawTable.usual_decimal`.

    Returns:
        The table, in which a cell that failed is null, and the findings.
    """
    declared = INPUT_TABLES[name].by_name
    ragged = cells.get_column("ragged", default=None)
    frame = cells.drop("ragged", strict=False)
    problems: list[tuple[pl.Series, str, str, str]] = []
    messages = NUMBER_ERRORS | NUMBER_WARNINGS
    for column in (declared[column] for column in frame.columns if column in declared):
        text = frame[column.name]
        if column.kind == "boolean":
            lower = text.str.to_lowercase()
            flags = lower.replace_strict(_BOOLEANS, default=None, return_dtype=pl.Boolean)
            unread = text.is_not_null() & flags.is_null()
            if column.name == "in_stock" and column.name not in source.columns and unread.any():
                raise _no_flags(frame.filter(unread))  # some exports count the units in stock
            problems.append((unread, "not_a_boolean", column.name, "write true or false"))
            frame = frame.with_columns(flags)
        elif column.kind == "date" and text.dtype != pl.Date:
            written = without_time(_text_of(text))
            dated = (c for c in cells if c.name in declared and declared[c.name].kind == "date")
            order = source.date_order or date_order(name, set().union(*map(date_texts, dated)))
            dates = (_first_days if name in OF_PERIODS else parse_dates)(written, order)
            message = "this is no date, or its day and month are swapped; write it as 2025-12-31"
            if name in OF_PERIODS:
                message += ", a month as 2025-12, or an ISO week as 2025-W52"
            problems.append(
                (written.is_not_null() & dates.is_null(), "not_a_date", column.name, message)
            )
            frame = frame.with_columns(dates.alias(column.name))
            if name == DEMAND_FORECAST:
                frame = frame.with_columns(last_date=_last_days(written, order))
            if column is _COUNT_DATE and (times := time_of_day(_text_of(text))).count():
                frame = frame.with_columns(times)

    texts = [c for c in frame if c.name in declared and declared[c.name].is_numeric]
    if texts := [column for column in texts if column.dtype != pl.Float64]:
        relative = frame.get_column("relative", default=None)
        parsed = parse_numbers(
            pl.DataFrame(texts), declared, source.decimal, usual_decimal, relative
        )
        for column_name, result in parsed.items():
            frame = frame.with_columns(result["number"].alias(column_name))
            for code in result["problem"].drop_nulls().unique().sort():
                message = messages[code].format(table=name, unit=declared[column_name].unit)
                problems.append((result["problem"] == code, code, column_name, message))

    table = InputTable(name, origin, frame)
    findings = [] if ragged is None else _ragged_rows(table, ragged)
    for where, code, column_name, message in problems:
        where = where if ragged is None else where & ~ragged
        value = _text_of(cells[column_name])
        severity: Severity = "warning" if code in NUMBER_WARNINGS else "error"
        findings += table.flag(
            where, code, message, column=column_name, value=value, severity=severity
        )
    return table, findings


def _no_flags(rows: pl.DataFrame) -> UnreadableError:
    return UnreadableError(
        f'it holds "{rows["in_stock"][0][:40]}", which is neither true nor false; write false '
        "where the line was out of stock",
        row=rows["row"][0],
        column="in_stock",
    )


def date_texts(cells: pl.Series) -> set[str]:
    """Give the distinct dates of a column as they are written; none if it has typed dates."""
    if cells.dtype == pl.Date:
        return set()
    texts = without_time(_text_of(cells).unique().drop_nulls()).unique()
    return {day for text in texts for day in dates_within(text)}


def _first_days(cells: pl.Series, order: str) -> pl.Series:
    """Parse a history's dates, where the label of a period stands for its first day."""
    texts = cells.unique().drop_nulls()
    periods = (parse_period(text, order) for text in texts)
    days = pl.Series([period and period.first_day for period in periods], dtype=pl.Date)
    return cells.replace_strict(texts, days, default=None, return_dtype=pl.Date)


def _last_days(cells: pl.Series, order: str) -> pl.Series:
    """Give the last day of each period that a label names; null for a plain date."""

    def last_day(text: str) -> date | None:
        if not (period := parse_period(text, order)):
            return None
        first, kind = period
        if kind in _MONTHS_IN:
            year, month = divmod(12 * first.year + first.month - 1 + _MONTHS_IN[kind], 12)
            return date(year, month + 1, 1) - timedelta(days=1)
        if kind == "range":
            end = parse_period(dates_within(text)[-1], order)
            return end.first_day if end else None
        return {"day": first, "week": first + timedelta(days=6)}.get(kind)

    texts = cells.unique().drop_nulls()
    days = pl.Series([last_day(text) for text in texts], dtype=pl.Date)
    return cells.replace_strict(texts, days, default=None, return_dtype=pl.Date)


def date_order(table: str, texts: set[str]) -> str:
    """Infer the order of day and month ("dmy" or "mdy"); raise UnreadableError if ambiguous."""
    if order := order_shown(texts):
        return order
    unclear = (text for text in texts if needs_order([text]) and not year_and_number(text))
    if (example := min(unclear, default=None)) is None:
        return "ym"  # no label has a number above 12
    raise UnreadableError(
        f"in dates such as {example}, day, month and year cannot be told apart; set date_order = "
        f'"dmy", "mdy" or "ymd" in [sources.{table}]',
        code="ambiguous_date",
    )


def _text_of(cells: pl.Series) -> pl.Series:
    return cells.struct.field("text") if cells.dtype == MIXED else cells


def _ragged_rows(table: InputTable, ragged: pl.Series) -> list[Finding]:
    """Report rows with the wrong number of cells. A ragged last row suggests a truncated file."""
    if not ragged.any():
        return []
    last_row = pl.col("row").max()
    at_end = pl.col("row") == (last_row.over("file") if "file" in table.frame else last_row)
    is_last = table.frame.select(at_end).to_series()
    return table.flag(
        ragged & is_last,
        "cut_off",
        "the last row has another number of cells than the header, so the file may be cut off; "
        "export it again, without any footer",
        unskippable=True,
    ) + table.flag(
        ragged & ~is_last,
        "ragged_row",
        "the row has another number of cells than the header; add the missing delimiters, and "
        "quote any cell that contains one",
        # Its ids may have shifted too, and then nobody knows which lines it was meant for.
        unskippable=table.name in ("lead_times", "spreads", "consignees"),
    )
