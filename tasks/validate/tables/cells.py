"""Check one input table against its Pandera schema, and turn the failures into findings."""

from dataclasses import dataclass, field

import pandera.polars as pa
import polars as pl

from consignflow.schemas.columns import Column
from consignflow.schemas.findings import Finding, InputTable, positions
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.rules import Rule
from consignflow.schemas.validators import failures, input_schema


@dataclass
class Checked:
    """What the schema found in one table."""

    table: InputTable
    """The table with NaN for every bad number, which later checks pass over."""
    findings: list[Finding] = field(default_factory=list)
    """The bad cells."""
    broken_rules: dict[Rule, pl.Series] = field(default_factory=dict)
    """For each rule that is broken, a mask of the rows that break it."""


def check_against_schema(table: InputTable, earlier: list[Finding]) -> Checked:
    """Find bad cells and broken rules. Cells in `earlier`, the readers' findings, are skipped."""
    earlier = [
        finding for finding in earlier if finding.source is table and finding.severity == "error"
    ]
    columns = [c for c in INPUT_TABLES[table.name].columns if c.name in table.frame.columns]
    reported = {
        column.name: positions(f for f in earlier if f.column in (None, column.name))
        for column in columns
    }
    frame = table.frame
    for column in columns:
        frame = _with_nan(frame, column, reported[column.name])
    bad_cells, broken_rules = _run_schema(table.name, frame)

    findings = []
    for column in (column for column in columns if column.name in bad_cells):
        found = _explain(
            table, column, bad_cells[column.name].scatter(reported[column.name], False)
        )
        frame = _with_nan(frame, column, positions(found))
        findings += found
    return Checked(InputTable(table.name, table.origin, frame), findings, broken_rules)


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
        reasons += [
            (~cells.is_finite(), "not_finite", f"write a finite number{empty}"),
            (
                (cells < 0) & (column.minimum >= 0),
                "negative",
                "it must not be negative; correct it",
            ),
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
