"""Leave out the lines that have an error, or that depend on a row that has one."""

import polars as pl

from consignflow.schemas.findings import Finding, Findings, InputTable, counted
from consignflow.schemas.parameters import FUZZY
from consignflow.tasks.inherit import most_specific, spread_of
from consignflow.tasks.validate.tables.rows import has_error

_OWNERS = {"items": "item_id", "consignees": "consignee_id", "lead_times": "consignee_id"}


def leave_out(
    lines: pl.DataFrame, tables: dict[str, InputTable], max_share: float, findings: Findings
) -> pl.DataFrame:
    """Drop the lines that an error affects, directly or through their item, consignee or spread.

    A warning lists them. It is an error instead if they are all the lines, or more than the
    fraction `max_share` of them.
    """

    def bad_rows(table: InputTable) -> pl.DataFrame:
        return table.frame.with_row_index("position").filter(has_error(table, findings))

    table = tables["lines"]
    spoiled = {"lines": has_error(table, findings)}
    for name, owner in _OWNERS.items():
        if name in tables:
            owners = bad_rows(tables[name])[owner]
            spoiled[name] = pl.col(owner).is_in(owners.implode())
            if name == "lead_times" and owners.has_nulls():  # serves all who have no rows
                spoiled[name] |= ~pl.col(owner).is_in(tables[name].frame[owner].implode())
    if "spreads" in tables:
        bad = bad_rows(tables["spreads"])
        spreads = (pl.col(spread_of(name)) for name in FUZZY if spread_of(name) in lines.columns)
        under = [spread.is_in(bad["position"].implode()) for spread in spreads]
        unnamed = bad.filter(~pl.col("parameter").is_in(FUZZY).fill_null(False))
        if not unnamed.is_empty():  # a spread with an unknown parameter may apply to any
            under.append(most_specific(lines, unnamed).is_not_null())
        spoiled["spreads"] = pl.any_horizontal(pl.lit(False), *under)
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
