"""Each cell against its column's declaration, with Pandera."""

import polars as pl
from pandera.errors import SchemaErrors

from consignflow.schemas.columns import Column
from consignflow.schemas.findings import Finding, InputTable, positions
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.validators import input_schema


def check_cells(table: InputTable, earlier: list[Finding]) -> tuple[InputTable, list[Finding]]:
    """Also returns the table with NaN for every bad number, which later checks pass over.

    `earlier` has what the readers found; those cells are not reported twice.
    """
    earlier = [finding for finding in earlier if finding.source is table]
    frame, findings = table.frame, []
    for column in INPUT_TABLES[table.name].columns:
        if column.name not in frame.columns:
            continue
        reported = positions(f for f in earlier if f.column in (None, column.name))
        bad = _failures(frame.select(column.name), column)
        if len(reported):
            bad = bad.scatter(reported, False)
        found = _explain(table, column, bad) if bad.any() else []
        findings += found
        spoiled = pl.concat([reported, positions(found)])
        if column.is_numeric and len(spoiled):
            frame = frame.with_columns(frame[column.name].clone().scatter(spoiled, float("nan")))
    return InputTable(table.name, table.origin, frame), findings


def _failures(cells: pl.DataFrame, column: Column) -> pl.Series:
    bad = pl.repeat(False, cells.height, eager=True)
    try:
        input_schema(column).validate(cells, lazy=True)
    except SchemaErrors as errors:
        for error in errors.schema_errors:
            bad |= ~error.check_output.to_series().fill_null(True)
    return bad


def _explain(table: InputTable, column: Column, bad: pl.Series) -> list[Finding]:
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
            (cells < 0, "negative", "it must not be negative; correct it"),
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
