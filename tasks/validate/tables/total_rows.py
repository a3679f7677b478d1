"""Drop the total and subtotal rows that exported reports put among the data."""

from dataclasses import replace

import polars as pl

from consignflow.schemas.findings import Finding, Inputs, InputTable, counted
from consignflow.schemas.inputs import EVENTS, INPUT_TABLES
from consignflow.schemas.total_labels import TOTAL_LABEL
from consignflow.tasks.validate.tables.row_edits import with_rows

SUM_TOLERANCE = 0.005
"""The relative error allowed between a total and the sum of its rows, which may be rounded."""
_ROWS_NAMED = 10


def without_total_rows(inputs: Inputs) -> Inputs:
    """Give `inputs` without its total rows, and with a warning that names them."""
    for name, table in inputs.tables.items():
        declared = INPUT_TABLES[name]
        key = [
            k for k in declared.key if k in table.frame.columns or not declared.by_name[k].nullable
        ]
        if name in ("spreads", EVENTS):  # their numbers are no amounts, and an empty id means all
            continue
        if not key or not all(part in table.frame.columns for part in key):
            continue
        labels = [part for part in key if table.frame.schema[part] == pl.String]
        if not any(_has_label_or_gap(table.frame[part]) for part in labels):
            continue
        rows = table.frame.with_row_index("position")
        is_total = pl.col("position").is_in(_total_rows(table, rows, labels).implode())
        if not (totals := rows.filter(is_total)).is_empty():
            inputs = with_rows(inputs, name, rows.filter(~is_total))
            inputs.findings.append(_dropped_warning(table, totals))
        if name == "lead_times":
            inputs = replace(
                inputs, findings=inputs.findings + _components_named_total(inputs.tables[name])
            )
    return inputs


def _has_label_or_gap(ids: pl.Series) -> bool:
    return ids.has_nulls() or ids.unique().str.contains(TOTAL_LABEL).any()


def _total_rows(table: InputTable, rows: pl.DataFrame, labels: list[str]) -> pl.Series:
    """Find rows that are labelled as totals, or not at all, and whose numbers are sums.

    A label alone is not enough, as an item may be called Colgate Total.
    """
    declared = INPUT_TABLES[table.name]
    numbers = [
        column.name
        for column in declared.columns
        if column.is_numeric and column.name in rows.columns and column.name not in declared.key
    ]
    found = [rows["position"].clear()]
    if not numbers:
        return found[0]
    is_labelled = pl.any_horizontal(_is_label(rows, part) for part in labels).fill_null(False)
    is_suspect = is_labelled | pl.all_horizontal(pl.col(labels).is_null())
    data = rows.filter(~is_suspect)
    # What is left of the key names the rows that are summed: "North Total" those of North.
    suspects = rows.filter(is_suspect).with_columns(
        pl.when(_is_label(rows, part))
        .then(pl.col(part).str.replace(TOTAL_LABEL, "").replace("", None))
        .otherwise(part)
        .alias(part)
        for part in labels
    )
    for filled, alike in suspects.group_by(pl.col(part).is_not_null() for part in labels):
        group = [part for part, is_filled in zip(labels, filled, strict=True) if is_filled]
        if group == labels:
            continue
        # A dated total sums the rows of its own date.
        if "date" in declared.key and "date" in rows.columns and not alike["date"].has_nulls():
            group = [*group, "date"] if alike["date"].is_in(data["date"].implode()).all() else group
        sums = (pl.col(numbers).sum().name.suffix("_sum"), pl.len().alias("summed"))
        if group:
            beside = alike.join(data.group_by(group).agg(*sums), on=group)
        else:
            beside = alike.join(data.select(*sums), how="cross")
        stated = [pl.col(name).fill_nan(None).replace(0.0, None) for name in numbers]
        matches = pl.sum_horizontal(
            (cell - pl.col(f"{name}_sum")).abs() <= SUM_TOLERANCE * cell.abs()
            for name, cell in zip(numbers, stated, strict=True)
        )
        cells = pl.sum_horizontal(cell.is_not_null() for cell in stated)
        # Equalling a single row may be chance, unless the key could not name real data.
        is_evidence = (pl.col("summed") > 1) | (
            "component" in labels or (len(labels) > 1 and "item_id" not in group)
        )
        found.append(beside.filter(is_evidence, matches > 0, 2 * matches >= cells)["position"])
    return pl.concat(found)


def _is_label(rows: pl.DataFrame, name: str) -> pl.Expr:
    """Whether an id is a word for a total, alone or with another id, unlike Colgate Total."""
    ids = rows[name].drop_nulls().unique()
    labels = ids.filter(ids.str.contains(TOTAL_LABEL))
    rest = labels.str.replace(TOTAL_LABEL, "")
    return pl.col(name).is_in(labels.filter((rest == "") | rest.is_in(ids.implode())).implode())


def _dropped_warning(table: InputTable, totals: pl.DataFrame) -> Finding:
    first = totals.sort(pl.col("^file$"), "row").row(0, named=True)
    listed = ", ".join(map(str, totals["row"].sort().head(_ROWS_NAMED)))
    message = (
        f"passed over as totals of other rows: {counted(totals.height, 'row')} ({listed}"
        f"{', …' if totals.height > _ROWS_NAMED else ''}); export without totals to silence this"
    )
    file = first.get("file", table.origin)
    return Finding("warning", "total_row", table.name, message, file=file, row=first["row"])


def _components_named_total(lead_times: InputTable) -> list[Finding]:
    """Warn of a part called Total that is no sum, since it adds to the lead time."""
    return lead_times.flag(
        pl.col("component").str.contains(TOTAL_LABEL)
        & (pl.len().over(pl.col("^consignee_id$"), pl.lit(0)) > 1),
        "total_row",
        "this is named like a total, but is not the sum of the others, so it is added to them; "
        "remove it, or rename it",
        column="component",
        severity="warning",
    )
