"""Leave out the lines that have an error, or that depend on a row that has one."""

import polars as pl

from consignflow.schemas.findings import Finding, Findings, InputTable, counted, positions
from consignflow.schemas.parameters import FUZZY
from consignflow.tasks.inherit import most_specific, spread_of

_OWNERS = {"items": "item_id", "consignees": "consignee_id", "lead_times": "consignee_id"}


def bad_rows(table: InputTable, findings: list[Finding]) -> pl.DataFrame:
    """The rows of a table that have an error, with their `position`."""
    errors = (f for f in findings if f.severity == "error" and f.table == table.name)
    return table.frame.with_row_index("position")[positions(errors).sort()]


def has_error(table: InputTable, findings: list[Finding]) -> pl.Expr:
    """Whether the row of a table at `position` has an error."""
    return pl.col("position").is_in(bad_rows(table, findings)["position"].implode())


def leave_out(
    lines: pl.DataFrame, tables: dict[str, InputTable], max_share: float, findings: Findings
) -> pl.DataFrame:
    """Drop the lines that an error affects, directly or through their item, consignee or spread.

    A warning lists them. It is an error instead if they are all the lines, or more than the
    fraction `max_share` of them.
    """
    table = tables["lines"]
    spoiled = {"lines": has_error(table, findings)}
    for name, owner in _OWNERS.items():
        if name in tables:
            owners = bad_rows(tables[name], findings)[owner]
            spoiled[name] = pl.col(owner).is_in(owners.implode())
            if name == "lead_times" and owners.has_nulls():  # serves all who have no rows
                spoiled[name] |= ~pl.col(owner).is_in(tables[name].frame[owner].implode())
    if "spreads" in tables:
        spoiled["spreads"] = _under_bad_spreads(lines, bad_rows(tables["spreads"], findings))
    cause = pl.coalesce(
        pl.when(where).then(pl.lit(f"see the errors in {name}")) for name, where in spoiled.items()
    )
    lines = lines.with_columns(cause=cause)
    kept = lines.filter(pl.col("cause").is_null()).drop("cause")
    lost = lines.height - kept.height
    if lost > max_share * lines.height or kept.is_empty():
        message = (
            f"{lost:,} of {counted(lines.height, 'line')} would be left out, and max_bad_share "
            f"allows {max_share * 100:g}% while some remain; correct the errors, or raise it in "
            "[validation]"
        )
        findings.append(Finding("error", "too_many_bad_lines", "lines", message, file=table.origin))
    else:
        is_lost, message = pl.col("cause").is_not_null(), "the line is not planned"
        findings += table.warn(is_lost, "left_out", message, detail=pl.col("cause"), rows=lines)
    return kept


def _under_bad_spreads(lines: pl.DataFrame, bad: pl.DataFrame) -> pl.Expr:
    """Which lines a bad spread applies to. One with an unknown parameter may apply to any."""
    spoiled = [
        pl.col(spread_of(name)).is_in(bad["position"].implode())
        for name in FUZZY
        if spread_of(name) in lines.columns
    ]
    unnamed = bad.filter(~pl.col("parameter").is_in(FUZZY).fill_null(False))
    if not unnamed.is_empty():
        spoiled.append(most_specific(lines, unnamed).is_not_null())
    return pl.any_horizontal(pl.lit(False), *spoiled)
