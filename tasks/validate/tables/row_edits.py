"""Change an input table's rows without losing what the readers found in them."""

from dataclasses import replace

import polars as pl

from consignflow.schemas.findings import Inputs, InputTable
from consignflow.schemas.inputs import INPUT_TABLES, LINE_KEY


def with_rows(inputs: Inputs, name: str, rows: pl.DataFrame) -> Inputs:
    """Replace one table's rows by a subset of them, whose ids may have been changed.

    Args:
        inputs: The input tables, with the readers' findings.
        name: The table to replace.
        rows: The rows to keep, each with `position`, its index in the old table.

    Returns:
        New inputs, with the table sorted by its key. Findings point at their rows' new positions,
            and those on dropped rows are dropped too.
    """
    old = inputs.tables[name]
    key = [column for column in INPUT_TABLES[name].key or LINE_KEY if column in rows.columns]
    rows = rows.sort(key, maintain_order=True) if key else rows
    new = InputTable(name, old.origin, rows.drop("position"))
    moved_to = pl.repeat(None, old.frame.height, dtype=pl.UInt32, eager=True).scatter(
        rows["position"], pl.int_range(rows.height, dtype=pl.UInt32, eager=True)
    )
    findings = []
    for finding in inputs.findings:
        if finding.source is not old or finding.cells is None:
            findings.append(finding)
            continue
        cells = finding.cells.with_columns(position=moved_to.gather(finding.cells["position"]))
        if cells["position"].count():
            findings.append(replace(finding, source=new, cells=cells.drop_nulls("position")))
    return replace(inputs, tables=inputs.tables | {name: new}, findings=findings)
