"""Convert cells to their columns' declared types, with a finding for each cell that fails.

There are two steps. `to_plain_column` reduces the many types of the sources to a few, part by
part. `to_typed_table` then parses the text of all parts together, since the decimal mark and the
order of day and month are inferred from whole columns.
"""

import re

import polars as pl

from consignflow.schemas.columns import Column, Table
from consignflow.schemas.findings import Finding, Findings, InputTable
from consignflow.schemas.inputs import HISTORY, INPUT_TABLES
from consignflow.schemas.rules import Severity
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.cells.dates import (
    may_be_midnights,
    needs_order,
    order_shown,
    time_of_day,
    with_days_meant,
    without_time,
    year_and_number,
)
from consignflow.tasks.ingest.cells.numbers import NUMBER_ERRORS, NUMBER_WARNINGS, parse_numbers
from consignflow.tasks.ingest.cells.period_labels import dates_within, parse_period, short_year
from consignflow.tasks.ingest.raw import MIXED, UnreadableError, mixed, text_of

_EMPTY = ["", "NULL", "null", "Null", r"\N", "N/A", "n/a"]
# These can be ids or names, such as NA for North America, but never numbers.
_NO_NUMBER = ["NA", "na", "None", "none", "<NA>", "(null)", "(NULL)"]
_BOOLEANS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "nein"), False),
}
_TEXT_FORMULA = r'^="(.*)"$'
"""A formula that some exports write, so that a spreadsheet keeps the zeros of 007."""
_LARGEST_EXACT = {"Float16": 2**11, "Float32": 2**24, "Float64": 2**53}
_DAYS_OF_PROOF = 3
"""In orders or events, so many days must share an hour for it to be taken for midnight."""
_DATE_WARNINGS = {
    "maybe_midnight": "the date is read as written, but this time in UTC may be the local midnight "
    "that begins the next day; export plain dates, or local times",
    "weeks_or_months": "the label is read as a {period}, but could be meant otherwise; write a "
    "month as 2025-12, an ISO week as 2025-W52, or a day as 2025-12-31",
}

_Problem = tuple[pl.Series, str, str, str]
"""The rows that have a problem, and its code, column and message."""


def to_plain_column(cells: pl.Series, column: Column) -> pl.Series:
    """Reduce a column of any source type to Float64, Date, MIXED or trimmed text.

    Numbers stay numbers only in a numeric column, and dates in a date column. Markers for an empty
    cell, such as NULL, become null. Raises UnreadableError for a type that cannot fit `column`.
    """
    dtype = cells.dtype
    if dtype == MIXED:
        text = to_plain_column(text_of(cells).alias(cells.name), column)
        return mixed(text, cells.struct.field("number")) if column.is_numeric else text
    if dtype.is_nested() or dtype == pl.Object:
        message = f"column {column.name} has the type {dtype}; export plain values"
        raise UnreadableError(message, column=cells.name)
    if column.kind == "date" and dtype in (pl.Date, pl.Datetime):
        if dtype == pl.Date or (cells == cells.dt.truncate("1d")).all():
            return cells.dt.date()
        zone = "Z" if getattr(dtype, "time_zone", None) == "UTC" else ""
        return cells.dt.to_string(f"%Y-%m-%d %H:%M:%S%.f{zone}")
    if column.is_numeric and dtype.is_temporal():
        raise UnreadableError(f"column {column.name} has the type {dtype}; export numbers")
    if column.is_numeric and (dtype.is_numeric() or dtype == pl.Null):
        # Through text, a Float32 or a Decimal gives the 5.4 that was meant and not 5.400000095.
        exact = dtype.is_integer() or dtype in (pl.Float64, pl.Null)
        return (cells if exact else cells.cast(pl.String)).cast(pl.Float64)
    if dtype.is_float():
        # Ids such as 7.0 become "7" again: pandas stores integers as floats if one is missing.
        cells = cells.fill_nan(None)
        if (cells.abs() >= _LARGEST_EXACT[str(dtype)]).any():
            message = f"column {column.name} has ids too long for its type {dtype}"
            raise UnreadableError(f"{message}; export it as text", column=cells.name)
        return cells.cast(pl.String).str.strip_suffix(".0")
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


def to_typed_table(
    name: str,
    origin: str,
    cells: pl.DataFrame,
    source: Source,
    usual_decimal: str | None,
    findings: Findings,
) -> InputTable:
    """Give each column its declared type, with a finding for each cell that cannot be parsed.

    Args:
        name: The input table's name.
        origin: Names the source in messages.
        cells: Columns from `to_plain_column` under their declared names, with `row`, and
            optionally `file` and `ragged` (see `RawTable.ragged`).
        source: The table's settings, for its decimal mark and date order.
        usual_decimal: See `RawTable.usual_decimal`.
        findings: Gets those on the cells.

    Returns:
        The table, in which a cell that failed is null.
    """
    declared = INPUT_TABLES[name].by_name
    ragged = cells.get_column("ragged", default=None)
    frame = cells.drop("ragged", strict=False)
    problems: list[_Problem] = []
    messages = NUMBER_ERRORS | NUMBER_WARNINGS
    for column in (declared[column] for column in frame.columns if column in declared):
        text = frame[column.name]
        if column.kind == "boolean":
            lower = text.str.to_lowercase()
            flags = lower.replace_strict(_BOOLEANS, default=None, return_dtype=pl.Boolean)
            unread = text.is_not_null() & flags.is_null()
            if column.name == "in_stock" and column.name not in source.columns and unread.any():
                cell, row = frame.filter(unread).select("in_stock", "row").row(0)
                message = (  # some exports count the units in stock
                    f'it holds "{cell[:40]}", which is neither true nor false; write false '
                    "where the line was out of stock"
                )
                raise UnreadableError(message, row=row, column="in_stock")
            problems.append((unread, "not_a_boolean", column.name, "write true or false"))
            frame = frame.with_columns(flags)
    frame = _with_dates(frame, INPUT_TABLES[name], source.date_order, problems)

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
                if code == "percent" and declared[column_name].role == "factor":
                    message += ": write 1.2 for a rise of 20%"
                problems.append((result["problem"] == code, code, column_name, message))

    table = InputTable(name, origin, frame)
    findings += [] if ragged is None else _ragged_rows(table, ragged)
    for where, code, column_name, message in problems:
        where = where if ragged is None else where & ~ragged
        value = text_of(cells[column_name])
        severity: Severity = "warning" if code in NUMBER_WARNINGS | _DATE_WARNINGS else "error"
        findings += table.flag(
            where, code, message, column=column_name, value=value, severity=severity
        )
    return table


def _with_dates(
    frame: pl.DataFrame, table: Table, order: str | None, problems: list[_Problem]
) -> pl.DataFrame:
    """Parse a table's dates by their roles, adding to `problems`.

    The label of a period gives its first day, or its last to a last_day column. It also ends a
    span that has no other end, and a forecast's row, in `last_date`. Counts get `time_of_day`.
    """
    names = (c.name for c in table.columns if c.kind == "date" and c.name in frame)
    columns = [text_of(frame[name]).alias(name) for name in names if frame[name].dtype != pl.Date]
    if not columns:
        return frame
    order = order or date_order(table.name, set().union(*map(date_texts, columns)))
    of_totals = table.rows_are == "totals"
    if table.rows_are == "counts":  # one in the evening holds from the next day on, in UTC too
        times = (time_of_day(cells) for cells in columns if cells.name in table.named("date"))
        frame = frame.with_columns(cells for cells in times if cells.count())
    elif not of_totals:  # totals have had their midnights moved, file by file
        columns = _local_days(columns, order, problems)
    ends = None
    for cells in columns:
        written, role = without_time(cells), table.by_name[cells.name].role
        texts = written.unique().drop_nulls()
        periods = {text: p for text in texts if (p := parse_period(text, order, of_totals))}
        if not of_totals:
            message = _DATE_WARNINGS["weeks_or_months"].format(
                period="week" if order == "yw" else "month"
            )
            unclear = written.is_in([text for text in periods if _is_unclear(text, order)])
            problems.append((unclear, "weeks_or_months", cells.name, message))
        days = {t: (role == "last_day" and last) or first for t, (first, last) in periods.items()}
        dates = written.replace_strict(days, default=None, return_dtype=pl.Date)
        message = (
            "this is no date, or its day and month are swapped; write it as 2025-12-31, a month "
            "as 2025-12, or an ISO week as 2025-W52"
        )
        unread = written.is_not_null() & dates.is_null()
        problems.append((unread, "not_a_date", cells.name, message))
        frame = frame.with_columns(dates)
        if role == "first_day" or (of_totals and table.name != HISTORY):
            days = {text: last for text, (_, last) in periods.items() if last}
            ends = written.replace_strict(days, default=None, return_dtype=pl.Date)
    if ends is None or not ends.count():
        return frame
    [last_day] = table.named("last_day") or ["last_date"]
    return frame.with_columns(
        frame.get_column(last_day, default=ends).fill_null(ends).alias(last_day)
    )


def _local_days(columns: list[pl.Series], order: str, problems: list[_Problem]) -> list[pl.Series]:
    """Give local midnights in UTC the day that was meant, and name those that are in doubt."""
    stamps = pl.concat(columns).unique()
    stamps = stamps.filter(time_of_day(stamps).is_not_null())
    meant, maybe = (with_days_meant(stamps, order, least) for least in (_DAYS_OF_PROOF, 1))
    doubts = stamps.filter((meant == stamps) & ((maybe != stamps) | may_be_midnights(stamps)))
    code = "maybe_midnight"
    problems += [(c.is_in(doubts.implode()), code, c.name, _DATE_WARNINGS[code]) for c in columns]
    return [cells.replace(stamps, meant) for cells in columns]


def _is_unclear(label: str, order: str) -> bool:
    """Whether a label is like 202604 or Apr-26. By ISO 8601, 2026-04 is a month."""
    is_iso = order != "yw" and re.fullmatch(r"\d{4}-\d\d", label)
    return bool(short_year(label) or (year_and_number(label) and not is_iso))


def date_texts(cells: pl.Series) -> set[str]:
    """Give the distinct dates of a column as they are written; none if it has typed dates."""
    if cells.dtype == pl.Date:
        return set()
    texts = without_time(text_of(cells).unique().drop_nulls()).unique()
    return {day for text in texts for day in dates_within(text)}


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
