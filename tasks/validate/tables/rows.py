"""The rows of one table: find copies, repeated keys and broken rules, and keep findings on them."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from consignflow.schemas.findings import Finding, Inputs, InputTable, positions
from consignflow.schemas.inputs import GOODS_MOVEMENTS, INPUT_TABLES, LINE_KEY
from consignflow.schemas.rules import Rule, number_text
from consignflow.schemas.sources import Source

NO_ROW = pl.lit(None, pl.Int64).alias("row")
"""The `row` of a finding that is about a whole line, item or consignee."""
_ACCEPT = ', or if each counts add accept = ["repeated_rows"] to [sources.{}]'
_FEWEST_IN_BLOCK = 3


def usable(name: str) -> pl.Expr:
    """Select a numeric column with null in place of NaN, which marks cells already reported.

    Polars ranks NaN above any number, so a comparison would report such a cell again.
    """
    return pl.col(name).fill_nan(None)


def file_of(origin: str) -> pl.Expr:
    """Select each row's file, which is `origin` unless the table comes in several parts."""
    return pl.coalesce(pl.col("^file$").cast(pl.String), pl.lit(origin))


def has_error(table: InputTable, findings: list[Finding]) -> pl.Expr:
    """Whether the row of a table at `position` has an error."""
    bad = positions(f for f in findings if f.severity == "error" and f.table == table.name)
    return pl.col("position").is_in(bad.implode())


def check_rows(table: InputTable) -> list[Finding]:
    """Report repeated keys in a table of settings, and a table that lacks rows."""
    rows_are = INPUT_TABLES[table.name].rows_are
    if not table.frame.is_empty():
        return _duplicates(table) if rows_are == "settings" else []
    if table.name in ("items", "lines", "lead_times"):
        message = "the table has no rows; export it again"
        return [Finding("error", "empty", table.name, message, file=table.origin)]
    if rows_are in ("counts", "totals"):
        message = "the table has no rows, so the plan is made without it; export it again"
        return [Finding("warning", "empty", table.name, message, file=table.origin)]
    return []


def flag_rule(
    table: InputTable, rule: Rule, where: pl.Series, rows: pl.DataFrame | None = None
) -> list[Finding]:
    """The finding for the rows that break a rule. `where` and `rows` are as in `table.flag`."""
    return table.flag(
        where,
        rule.code,
        rule.message,
        column=rule.columns[0],
        detail=rule.detail,
        severity=rule.severity,
        rows=rows,
    )


def at_first_row(finding: Finding, rows: pl.DataFrame, origin: str) -> Finding:
    """Point a finding at the first of some rows of a table, or of a history's lines."""
    first = rows.sort(pl.col("^file$"), "row").row(0, named=True)
    return replace(finding, file=first.get("file", origin), row=first["row"])


def _duplicates(table: InputTable) -> list[Finding]:
    """Find rows with the same key. The table is sorted by it, so they are neighbours."""
    # Not the schema's `unique`, which hashes: 500 ms on a million lines, against 11 ms.
    declared = INPUT_TABLES[table.name]
    key = [declared.by_name[name] for name in declared.key]
    is_same = (
        cell.eq_missing(cell.shift()) if c.nullable else cell == cell.shift()
        for c, cell in zip(key, map(pl.col, declared.key), strict=True)
    )
    repeats = table.frame.select(pl.all_horizontal(is_same).fill_null(False)).to_series()
    texts = (number_text(pl.col(c.name)) if c.is_numeric else pl.col(c.name) for c in key)
    return table.flag(
        repeats | repeats.shift(-1, fill_value=False),
        "duplicate",
        "several rows have this key; keep one of them",
        column=", ".join(declared.key),
        value=pl.concat_str(texts, separator=", ", ignore_nulls=True),
    )


def set_rows(inputs: Inputs, name: str, rows: pl.DataFrame) -> None:
    """Replace one table's rows by a subset of them, whose ids may have been changed.

    The table is sorted by its key again. Findings then point at their rows' new positions, and
    those on dropped rows are dropped too.

    Args:
        inputs: The input tables, with the findings so far.
        name: The table to replace.
        rows: The rows to keep, each with `position`, its index in the old table.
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
    inputs.tables[name], inputs.findings[:] = new, findings


def drop_rows(inputs: Inputs, name: str, where: pl.Expr) -> None:
    """Drop the rows of one table `where` holds, with their findings."""
    rows = inputs.tables[name].frame.with_row_index("position")
    if (kept := rows.remove(where)).height < rows.height:
        set_rows(inputs, name, kept)


def drop_copies(inputs: Inputs, sources: Mapping[str, Source]) -> None:
    """Drop the rows that copy others, with a warning. lines/counts.py does so for stock counts.

    A span or a total is a copy wherever it stands. Equal movements of one file can be separate
    orders, so only another file can hold their copies.
    """
    for name, table in inputs.tables.items():
        rows_are = INPUT_TABLES[name].rows_are
        cells = [column for column in table.frame.columns if column not in ("file", "row")]
        is_accepted = "repeated_rows" in sources.get(name, Source()).accept
        if rows_are in ("settings", "counts") or is_accepted or not cells:
            continue
        if not _has_equal_rows(table, cells):
            continue
        rows = table.frame.with_row_index("position").sort(pl.col("^file$"), "row")
        moves = rows_are == "movements"
        turn = pl.int_range(pl.len()).over(table.frame.drop("row").columns) if moves else pl.lit(0)
        is_copy = rows.select(~pl.struct(*cells, turn=turn).is_first_distinct()).to_series()
        message = (
            f"the row repeats {'one of another file' if moves else 'another'}, and is counted "
            "once; remove the repeats"
        ) + (", or add them up" if rows_are == "totals" else _ACCEPT.format(name))
        if found := table.warn(is_copy, "repeated_rows", message, rows=rows):
            set_rows(inputs, name, rows.filter(~is_copy))
        inputs.findings += found or _too_many_equal(table, rows, cells)


def _has_equal_rows(table: InputTable, cells: list[str]) -> bool:
    """Whether two rows have the same cells. The table is sorted, so only neighbours' keys agree."""
    rows = table.frame.select(cells)
    if table.name == GOODS_MOVEMENTS and set(key := INPUT_TABLES[table.name].key) <= set(cells):
        is_same = pl.all_horizontal(pl.col(key).eq_missing(pl.col(key).shift()))
        repeats = rows.select(is_same).to_series()
        if not rows["date"].has_nulls():  # an unreadable date was sorted as the text that it was
            rows = rows.filter(repeats | repeats.shift(-1, fill_value=False))
    return rows.is_duplicated().any()


def _too_many_equal(table: InputTable, rows: pl.DataFrame, cells: list[str]) -> list[Finding]:
    """Warn if half of the distinct movements are repeated, or all of a consignee's or a day's.

    One repeat is enough if it has the same `reference` too.
    """
    units = [name for name in INPUT_TABLES[table.name].named("quantity") if name in cells]
    rows = rows.filter(*(pl.col(name) != 0 for name in units), True).with_columns(
        times=pl.len().over(cells), first=pl.first("row").over(cells)
    )
    is_first, is_repeated = pl.struct(cells).is_first_distinct(), pl.col("times") > 1
    is_block = is_repeated.all() & (pl.col("is_first").sum() >= _FEWEST_IN_BLOCK)
    is_suspect = pl.any_horizontal(
        is_repeated.filter(pl.col("is_first")).mean() >= 0.5,
        *(is_block.over(name) for name in ("consignee_id", "date") if name in cells),
        pl.col("^reference$").is_not_null(),
    )
    return table.warn(
        is_suspect & ~pl.col("is_first"),
        "repeated_rows",
        "rows are repeated in a way that suggests copies, yet they are added up, and the "
        "goods would count twice; remove the repeats or mend the join that makes them"
        + _ACCEPT.format(table.name),
        detail=pl.format("it repeats row {}", "first"),
        rows=rows.with_columns(is_first=is_first),
    )
