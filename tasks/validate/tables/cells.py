"""Check one input table against its Pandera schema, and turn the failures into findings."""

from dataclasses import replace

import pandera.polars as pa
import polars as pl

from consignflow.schemas.columns import Column
from consignflow.schemas.findings import Finding, Findings, InputTable, positions
from consignflow.schemas.input_rules import (
    FIRST_YEAR,
    LAST_YEAR,
    TAKEN_AS_ZERO,
    beyond_date_limits,
    slightly_negative,
)
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.rules import Rule
from consignflow.schemas.validators import failures, input_schema
from consignflow.tasks.validate.tables.rows import flag_rule


def check_cells(table: InputTable, findings: Findings) -> InputTable:
    """Find bad cells and broken rules, but for the cells that the readers have reported.

    Returns the table with NaN for each bad number and null for each date beyond the limits, which
    later checks pass over, and with 0 for each small negative quantity.
    """
    declared, frame = INPUT_TABLES[table.name], table.frame
    earlier = [f for f in findings if f.source is table and f.severity == "error"]
    columns = [column for column in declared.columns if column.name in frame.columns]
    reported = {
        c.name: positions(f for f in earlier if f.column in (None, c.name)) for c in columns
    }
    for column in columns:
        frame = _with_nan(frame, column, reported[column.name])
    for name, is_zero in slightly_negative(declared, frame).items():
        findings += table.warn(is_zero, "negative_quantity", TAKEN_AS_ZERO, column=name)
        frame = frame.with_columns(frame[name].set(is_zero, 0.0))
    bad_cells, broken_rules = _run_schema(table.name, frame)
    for column in (column for column in columns if column.name in bad_cells):
        bad = bad_cells[column.name].scatter(reported[column.name], False)
        findings += (found := _explain(table, column, bad))
        frame = _with_nan(frame, column, positions(found))
        if column.kind == "date":
            frame = frame.with_columns(pl.when(~beyond_date_limits(column)).then(column.name))
    for rule, where in broken_rules.items():
        findings += flag_rule(table, rule, where)
    return replace(table, frame=frame)


def _run_schema(
    name: str, frame: pl.DataFrame
) -> tuple[dict[str, pl.Series], dict[Rule, pl.Series]]:
    """Masks of the rows that fail the table's public schema, by column and by rule."""
    schema = input_schema(name)
    # The readers report missing columns, and `check_rows` repeated keys.
    schema.columns = {key: value for key, value in schema.columns.items() if key in frame.columns}
    schema.unique = None
    checks = {
        rule: check
        for rule, check in zip(INPUT_TABLES[name].rules, schema.checks, strict=True)
        if rule.applies_to(frame.columns) and not rule.after_inheriting
    }
    schema.checks = list(checks.values())
    # Only the masks are needed, of warnings too. Pandera's own list would copy each bad cell.
    for part in (schema, *schema.columns.values()):
        for check in part.checks:
            check.n_failure_cases, check.raise_warning = 1, False

    bad_cells: dict[str, pl.Series] = {}
    broken_rules = {}
    for failure in failures(schema, frame):
        if failure.check_output is None:
            raise failure  # A check that could not run is our fault, not the input's.
        failed = ~failure.check_output.to_series().fill_null(True)
        if isinstance(failure.schema, pa.Column):
            column = str(failure.schema.name)
            bad_cells[column] = failed | bad_cells.get(column, False)
        else:
            broken_rules[list(checks)[failure.check_index]] = failed
    return bad_cells, broken_rules


def _with_nan(frame: pl.DataFrame, column: Column, rows: pl.Series) -> pl.DataFrame:
    """Mark these rows of a numeric column as bad, with NaN."""
    if not column.is_numeric or rows.is_empty():
        return frame
    return frame.with_columns(frame[column.name].clone().scatter(rows, float("nan")))


def _explain(table: InputTable, column: Column, bad: pl.Series) -> list[Finding]:
    """Make findings for a column's `bad` cells, each under the first reason that fits it."""
    cells = table.frame[column.name]
    reasons = [(cells.is_null(), "empty_cell", "the cell is empty; fill it in")]
    if column.kind == "date":
        in_years = f"a date must lie in the years {FIRST_YEAR} to {LAST_YEAR}; correct it, or "
        reasons.append((cells.is_not_null(), "out_of_range", f"{in_years}remove the row"))
    if column.is_numeric:
        if column.kind == "integer":
            in_range = f"write a whole number from {column.minimum:,.0f} to {column.maximum:,.0f}"
            reasons.append((cells.is_not_null(), "out_of_range", in_range))
        empty = ", or leave the cell empty" if column.nullable else ""
        too_large = (
            "a rate is a fraction; write 0.10 for 10%"
            if column.maximum == 1
            else f"it is above {column.maximum:g}; check it, or use a larger unit"
        )
        negative = "it must not be negative; correct it"
        if column.role == "quantity":
            negative += f", or if all signs are turned, set negate = true in [sources.{table.name}]"
        reasons += [
            (~cells.is_finite(), "not_finite", f"write a finite number{empty}"),
            ((cells < 0) & (column.minimum >= 0), "negative", negative),
            (cells < column.minimum, "out_of_range", f"it must be above zero; correct it{empty}"),
            (cells > column.maximum, "out_of_range", too_large),
        ]
    # A lead time without its consignee would go missing from one of them unnoticed.
    unskippable = table.name in ("lead_times", "consignees") and column.name == "consignee_id"
    findings = []
    for where, code, message in reasons:
        here = bad & where.fill_null(False)
        findings += table.flag(here, code, message, column=column.name, unskippable=unskippable)
        bad &= ~here
    return findings
