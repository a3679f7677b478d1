"""Leave out the lines of a history that are totals of other lines."""

import numpy as np
import polars as pl

from consignflow.model.records import Flags
from consignflow.schemas.findings import Finding, counted
from consignflow.schemas.inputs import HISTORY, LINE_KEY
from consignflow.schemas.sales import Sales
from consignflow.schemas.total_labels import BARE_TOTAL_LABEL, TOTAL_LABEL
from consignflow.tasks.validate.history.rows.access import accepting, rows_of
from consignflow.tasks.validate.history.rows.partial_sums import partial_sums
from consignflow.tasks.validate.tables.total_rows import SUM_TOLERANCE

_AGREEING_DATES = 0.8
_SHARE_OF_SUM = 0.8
"""A labelled total that disagrees with its rows still has this much of their units."""
_FEWEST_QUANTITIES = 5
"""A line with no label must follow the sum through this many different values."""
_SCOPES = (("consignee_id",), ("item_id",), (), tuple(LINE_KEY))
"""The ids that a total can share with the lines that it sums."""


def without_totals(sales: Sales) -> tuple[Sales, list[Finding]]:
    """Pass over the lines whose labels and sums agree, and those that are exact sums."""
    lines = _with_sums(sales)
    is_total = np.zeros(lines.height, bool)
    is_total[_labelled(sales, lines)] = True
    is_total[_unlabelled(sales, lines.filter(~is_total))] = True
    for name in LINE_KEY:
        is_total |= partial_sums(sales, name, ~is_total)
    message = "passed over as totals of other rows: {}; export without totals to silence this"
    return _without(sales, is_total, message)


def without_unequal_totals(sales: Sales) -> tuple[Sales, list[Finding]]:
    """Of the lines that are still labelled "Total", pass over the large ones and name the rest.

    A total differs from its rows if the export filters some out, or if they were edited.
    """
    labelled = {name: pl.col(name).str.contains(BARE_TOTAL_LABEL) for name in LINE_KEY}
    has_label = pl.any_horizontal(labelled.values())
    if sales.lines.select(has_label).to_series().n_unique() < 2:
        return sales, []
    parts = pl.col("sold").filter(~has_label).sum()
    consignee, item = LINE_KEY
    summed = (
        pl.when(labelled[consignee], labelled[item])
        .then(parts)
        .when(labelled[item])
        .then(parts.over(consignee))
        .otherwise(parts.over(item))
    )
    # The lines of one label are judged together: a shop called Total may lead in one item.
    label = pl.struct(
        pl.when(is_label).then(name).alias(name) for name, is_label in labelled.items()
    )
    is_large = (pl.sum("sold") >= _SHARE_OF_SUM * pl.sum("summed")) & (pl.sum("summed") > 0)
    lines = _with_sums(sales).with_columns(summed=summed, label=label)
    is_total = lines.select(has_label & is_large.over("label")).to_series().to_numpy()
    remedy = f"export without totals. If these are real lines, {accepting('total_row')}"
    message = f"passed over as totals, though the other rows do not add up to them: {{}}; {remedy}"
    sales, findings = _without(sales, is_total, message)
    if (small := sales.lines.select(has_label).to_series().to_numpy()).any():
        message = f"labelled as totals, but planned, as they are far below the sum: {{}}; {remedy}"
        findings.append(_warning(sales, small, message))
    return sales, findings


def _without(sales: Sales, is_total: Flags, message: str) -> tuple[Sales, list[Finding]]:
    if not is_total.any() or is_total.all():
        return sales, []
    chunks = [chunk.filter(~is_total[chunk["line"].to_numpy()]) for chunk in sales.chunks]
    finding = _warning(sales, is_total, message)
    return sales.with_chunks([chunk for chunk in chunks if chunk.height], "as totals"), [finding]


def _warning(sales: Sales, is_total: Flags, message: str) -> Finding:
    """Name some lines, and count their rows, at the {} of `message`."""
    totals = sales.lines.filter(is_total).sort(pl.col("^file$"), "row")
    named = ", ".join(f"{i} at {c}" for c, i in totals.select("consignee_id", "item_id")[:3].rows())
    count = sum(int(is_total[chunk["line"].to_numpy()].sum()) for chunk in sales.chunks)
    rows = f"{counted(count, 'row')} ({named}{', …' if totals.height > 3 else ''})"
    first = totals.row(0, named=True)
    file = first.get("file", sales.origin)
    return Finding(
        "warning", "total_row", HISTORY, message.format(rows), file=file, row=first["row"]
    )


def _with_sums(sales: Sales) -> pl.DataFrame:
    """Give each line's units `sold`, and a `checksum` in which each date has its own weight."""
    sold, checksum = np.zeros((2, sales.lines.height))
    weights = np.random.default_rng(0).random(4096)
    for chunk in sales.chunks:
        line, quantity = chunk["line"].to_numpy().astype(np.int64), chunk["quantity"].to_numpy()
        np.add.at(sold, line, quantity)
        np.add.at(checksum, line, quantity * weights[chunk["date"].to_physical().to_numpy() & 4095])
    lines = sales.lines.select(LINE_KEY).with_row_index("line")
    return lines.with_columns(sold=sold, checksum=checksum)


def _labelled(sales: Sales, lines: pl.DataFrame) -> list[int]:
    """Find the lines that are labelled as totals and agree with what the label says they sum.

    "Total" and "S1 Total" are plain labels. "North Total" and "Colgate Total" are loose ones, as
    the rest is no id. Loose ones are totals only if together they sum all the other lines.
    """
    loose = {}
    for name in LINE_KEY:
        ids = lines[name].unique()
        labels = ids.filter(ids.str.contains(TOTAL_LABEL))
        rest = labels.str.replace(TOTAL_LABEL, "")
        # A report may put "S1 Total" in the column of items.
        known = pl.concat([lines[part] for part in LINE_KEY]) if len(labels) else ids
        is_plain = (rest == "") | rest.is_in(known.implode())
        loose[name] = pl.col(name).is_in(labels.filter(~is_plain).implode())
        meant = rest.zip_with(rest.is_in(ids.implode()), rest.str.head(0))
        lines = lines.with_columns(
            pl.col(name).replace(labels.filter(is_plain), meant.filter(is_plain)),
            pl.col(name).is_in(labels.filter(is_plain).implode()).alias(f"plain_{name}"),
        )
    has_label = pl.any_horizontal("^plain_.*$")
    found: list[int] = []
    for name, other in (LINE_KEY, LINE_KEY[::-1]):
        for (is_blank,), alike in lines.filter(loose[name]).group_by(pl.col(other) == ""):
            data = lines.filter(~has_label, ~loose[name])
            found += _agreeing(alike, data, () if is_blank else (other,), fewest=2)
    lines = lines.filter(~pl.col("line").is_in(found))
    data = lines.filter(~has_label)
    for _, alike in lines.filter(has_label).group_by(pl.col(LINE_KEY) == "", "^plain_.*$"):
        for scope in _SCOPES:
            if alike.height and not any((alike[name] == "").any() for name in scope):
                totals = _agreeing(alike, data, scope, fewest=1)
                if len(totals) < alike.height:
                    totals += _agreeing_by_date(sales, alike, data, scope)
                found += totals
                alike = alike.filter(~pl.col("line").is_in(totals))
    return found


def _agreeing(
    suspects: pl.DataFrame, data: pl.DataFrame, scope: tuple[str, ...], fewest: int
) -> list[int]:
    """Give the suspects whose units in all equal those of `fewest` or more lines in their scope."""
    group = pl.concat_str(pl.lit(""), *scope, separator="\x1f").alias("group")
    sums = data.with_columns(group).group_by("group").agg(summed=pl.sum("sold"), parts=pl.len())
    beside = suspects.with_columns(group).join(sums, on="group")
    agrees = _is_close(pl.col("sold")) | _is_close(pl.sum("sold").over("group"))
    # Among many lines some have such a sum by chance, so most of the suspects must.
    agreeing = beside.filter(agrees, pl.col("parts") >= fewest)
    return agreeing["line"].to_list() if 2 * agreeing.height > suspects.height else []


def _agreeing_by_date(
    sales: Sales, suspects: pl.DataFrame, data: pl.DataFrame, scope: tuple[str, ...]
) -> list[int]:
    """Give the suspects that equal the sum on most of their dates; a few may have been edited."""
    group = pl.concat_str(pl.lit(""), *scope, separator="\x1f").hash().alias("group")

    def by_date(lines: pl.DataFrame, *keys: str) -> pl.DataFrame:
        groups = lines.with_columns(group).select("line", "group")
        parts = (
            chunk.join(groups, on="line").group_by(*keys, "date").agg(pl.sum("quantity"))
            for chunk in sales.chunks
        )
        return pl.concat(parts).group_by(*keys, "date").sum()

    sums = by_date(data, "group").rename({"quantity": "summed"})
    beside = by_date(suspects, "group", "line").join(sums, on=["group", "date"], how="left")
    shares = beside.group_by("line").agg(
        share=_is_close(pl.col("quantity")).fill_null(False).mean()
    )
    return shares.filter(pl.col("share") >= _AGREEING_DATES)["line"].to_list()


def _is_close(stated: pl.Expr) -> pl.Expr:
    return (stated - pl.col("summed")).abs() <= SUM_TOLERANCE * stated.abs()


def _unlabelled(sales: Sales, lines: pl.DataFrame) -> list[int]:
    """Find lines that on every date are the sum of all others of their item or their consignee."""
    lines = lines.filter(pl.col("sold") > 0)
    shape = pl.col("checksum") / pl.col("sold")
    is_suspect: Flags = np.zeros(sales.lines.height, bool)
    for name in LINE_KEY:
        halves = [
            (2 * pl.col(sums) / pl.sum(sums).over(name) - 1).abs() < 1e-9
            for sums in ("sold", "checksum")
        ]
        # Lines that are multiples of one series, as constant ones are, add up by accident.
        differ = ((shape.max() - shape.min() > 1e-9) & (pl.len() > 2)).over(name)
        is_suspect[lines.filter(*halves, differ)["line"].to_numpy()] = True
    if not is_suspect.any():
        return []
    variety = rows_of(sales, is_suspect).group_by("line").agg(pl.col("quantity").n_unique())
    return variety.filter(pl.col("quantity") >= _FEWEST_QUANTITIES)["line"].to_list()
