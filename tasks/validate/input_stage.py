"""The stage validate: check each table and the history as they were read, and make the ids one."""

import hashlib
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import polars as pl

from consignflow.schemas.books import BookEntries
from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, Findings, InputError, Inputs, InputTable
from consignflow.schemas.inputs import (
    DEMAND_FORECAST,
    EVENTS,
    GOODS_MOVEMENTS,
    HISTORY,
    INPUT_TABLES,
    LINE_KEY,
)
from consignflow.schemas.parameters import PARAMETERS
from consignflow.schemas.sales import History, Sales
from consignflow.schemas.settings import Settings
from consignflow.schemas.sources import Source
from consignflow.tasks.validate.books.entries import book_entries
from consignflow.tasks.validate.books.movements import movements_digest, one_row_a_line, with_kinds
from consignflow.tasks.validate.history.checking import check_history
from consignflow.tasks.validate.history.forecast import with_periods
from consignflow.tasks.validate.history.from_counts import with_sales_from_counts
from consignflow.tasks.validate.lines.from_history import with_lines_of
from consignflow.tasks.validate.lines.missing import missing_table
from consignflow.tasks.validate.tables.cells import check_cells
from consignflow.tasks.validate.tables.events import check_events
from consignflow.tasks.validate.tables.ids import settle_ids
from consignflow.tasks.validate.tables.model_input import ModelChecks, fit_to_model
from consignflow.tasks.validate.tables.rows import check_rows, drop_copies
from consignflow.tasks.validate.tables.total_rows import drop_total_rows

NO_ROWS = hashlib.sha256().hexdigest()
"""The digest of a table that is there, and may well be empty, and is."""


@dataclass(frozen=True)
class CheckedInput:
    """The input once each table has been checked by itself. It may still have errors."""

    tables: dict[str, InputTable]
    """Those that can be used; always lines. demand_history has one row for each of its lines.
    A row of events that has an error has no first_date."""
    history: History | None
    defaults: dict[str, Any]
    """Those of [defaults] that the model uses."""
    given: frozenset[str]
    """The names of the tables that the input has, usable or not."""
    findings: list[Finding]
    digests: dict[str, str]
    """A hash of each table's values."""
    exported_at: datetime | None
    """When the files that hold the demand were last written; None for a query."""
    input_columns: dict[str, list[str]]
    """The declared columns in which each table has any value."""
    book_entries: BookEntries | None = None
    """What the books are kept from, if there is a table goods_movements."""


def validate(
    inputs: Inputs, settings: Settings, model_checks: ModelChecks, clock: Clock
) -> CheckedInput:
    """Check the cells, rows and ids of every input table, and the history's dates.

    Errors are passed on and not raised, so that `validate_lines` reports them with its own, and a
    user sees every problem at once.

    Args:
        inputs: The tables as read.
        settings: The run's settings.
        model_checks: What the chosen model asks of the input.
        clock: The planning date.

    Returns:
        The usable tables and history, with every finding so far.

    Raises:
        InputError: If nothing says which lines to plan.
    """
    # The checks edit this copy, so the stage can be run again on what was read.
    inputs = replace(inputs, tables=dict(inputs.tables), findings=list(inputs.findings))
    defaults, findings = fit_to_model(inputs, settings, model_checks), inputs.findings
    settle_ids(inputs)
    drop_copies(inputs, settings.sources)
    drop_total_rows(inputs)
    all_lines = settings.history.all_lines and inputs.sales is not None
    if all_lines and "lines" in inputs.tables and inputs.tables["lines"].frame.is_empty():
        del inputs.tables["lines"]
    tables = _checked_tables(inputs, findings)
    digests = {name: _digest(table) for name, table in tables.items()}
    lists = (n for n in inputs.tables if INPUT_TABLES[n].rows_are in ("movements", "spans"))
    digests |= {name: NO_ROWS for name in lists if name not in tables}
    columns = {
        name: [c for c in INPUT_TABLES[name].by_name if c in table.frame and table.frame[c].count()]
        for name, table in tables.items()
    }
    if EVENTS in tables:
        has_history = inputs.sales is not None or any(f.table == HISTORY for f in findings)
        tables[EVENTS] = check_events(tables[EVENTS], settings, clock.as_of, has_history, findings)
    if forecast := tables.get(DEMAND_FORECAST):
        stated = settings.sources.get(DEMAND_FORECAST, Source()).period
        tables[DEMAND_FORECAST] = with_periods(forecast, stated, clock.as_of, findings)
    if GOODS_MOVEMENTS in tables:
        tables[GOODS_MOVEMENTS] = with_kinds(tables[GOODS_MOVEMENTS], findings)
    history, entries, for_books = None, None, GOODS_MOVEMENTS in inputs.tables
    if inputs.sales:
        demand = tables["lines"].frame.select("^demand$") if "lines" in tables else pl.DataFrame()
        is_needed = demand.is_empty() or demand["demand"].has_nulls() or settings.history.all_lines
        history = check_history(
            inputs.sales, settings, clock, findings, gives_demand=is_needed, for_books=for_books
        )
    if for_books and not any(finding.stops_run for finding in findings):
        entries = book_entries(
            tables, history.reported if history else None, settings, clock, findings
        )
        history = replace(history, reported=None) if history else None
    if entries:
        origin = tables["stock"].origin if "stock" in tables else "stock"
        history = with_sales_from_counts(history, entries, origin, findings)
    elif settings.ledger.sales_from_counts and not for_books:
        message = "sales_from_counts in [ledger] has no effect without this table; add it"
        findings.append(Finding("warning", "sales_from_counts", GOODS_MOVEMENTS, message))
    if GOODS_MOVEMENTS in tables:
        tables[GOODS_MOVEMENTS] = one_row_a_line(tables[GOODS_MOVEMENTS])
    if history:
        tables[HISTORY] = InputTable(HISTORY, history.sales.origin, history.sales.lines)
    if history and history.sales.digest:  # else it is all worked out from other tables
        digests[HISTORY] = history.sales.digest
        columns[HISTORY] = _filled_sales_columns(history.sales)
    given = frozenset({*inputs.tables, *tables, *(f.table for f in findings if f.stops_run)})
    if history and ("lines" not in given or (all_lines and "lines" in tables)):
        tables["lines"] = with_lines_of(history.sales, tables.get("lines"), findings)
    elif not given & {"lines", HISTORY}:
        findings.append(missing_table("lines", "add demand_history"))
    if "lines" not in tables:
        raise InputError(findings)
    return CheckedInput(
        tables, history, defaults, given, findings, digests, inputs.exported_at, columns, entries
    )


def _checked_tables(inputs: Inputs, findings: Findings) -> dict[str, InputTable]:
    """Check each table by itself, and give those that later checks can use."""
    tables = {}
    for name, as_read in inputs.tables.items():
        table, declared = check_cells(as_read, findings), INPUT_TABLES[name]
        if all(k in table.frame.columns or declared.by_name[k].nullable for k in declared.key):
            table = _with_absent_columns(table)
            findings += check_rows(table)
            if not table.frame.is_empty():
                tables[name] = table
    return tables


def _with_absent_columns(table: InputTable) -> InputTable:
    """Add each absent column but the parameters, empty, so that no later step need ask."""
    frame = table.frame.with_columns(
        pl.lit(None, column.input_dtype).alias(column.name)
        for column in INPUT_TABLES[table.name].columns
        if column.name not in table.frame.columns and column.name not in PARAMETERS
    )
    if table.name == "spreads":
        frame = frame.with_columns(pl.col("relative").fill_null(False))
    return InputTable(table.name, table.origin, frame)


def _filled_sales_columns(sales: Sales) -> list[str]:
    prices = INPUT_TABLES[HISTORY].named("price")

    def is_filled(name: str) -> bool:
        cells = (chunk[name] for chunk in sales.chunks if name in chunk.columns)
        return any(name not in prices or part.is_not_nan().any() for part in cells)

    return [name for name in INPUT_TABLES[HISTORY].by_name if name in LINE_KEY or is_filled(name)]


def _digest(table: InputTable) -> str:
    """SHA-256 of a table's values, whatever the format and row order of its source."""
    if table.name == GOODS_MOVEMENTS:
        return movements_digest(table.frame)
    digest = hashlib.sha256()
    frame, names = table.frame, [*INPUT_TABLES[table.name].by_name, "time_of_day"]
    rows_are = INPUT_TABLES[table.name].rows_are
    if rows_are == "counts":  # its key alone does not order its rows
        ids = (name for name in LINE_KEY if name in frame.columns)
        frame = frame.sort(*ids, pl.col("^(date|lot|time_of_day|on_hand|on_order)$"))
    elif rows_are != "settings":
        names = list(dict.fromkeys([*names, "last_date"]))
        frame = frame.sort(name for name in names if name in frame.columns)
    for name in names:
        cells = frame.get_column(name, default=None)
        if cells is not None and cells.count():
            digest.update(f"\x1e{name}\x1e".encode())
            if cells.dtype == pl.Float64:
                digest.update(cells.to_numpy().data)
            else:
                text = cells.cast(pl.String).fill_null("").str.join("\x1f").item()
                digest.update(text.encode())
    return digest.hexdigest()
