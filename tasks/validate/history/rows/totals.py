"""Leave out the lines of a history that are totals of other lines."""

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats
from consignflow.schemas.findings import Finding, Findings, counted, first_few
from consignflow.schemas.inputs import HISTORY, INPUT_TABLES, LINE_KEY
from consignflow.schemas.sales import Sales
from consignflow.schemas.total_labels import BARE_TOTAL_LABEL
from consignflow.tasks.validate.history.rows.access import accepting, id_numbers, rows_of
from consignflow.tasks.validate.tables.rows import at_first_row
from consignflow.tasks.validate.tables.total_rows import PASSED_OVER, TotalFinder

_SHARE_OF_SUM = 0.8
"""A labelled total that disagrees with its rows still has this much of their units."""
_FEWEST_QUANTITIES = 5
"""A line with no label must follow the sum through this many different values."""
_MOST_IDS, _MOST_ROWS = 100, 2_000_000
"""Larger histories are not searched for sums of only some ids, such as a region's stores."""
_BUCKETS = 251
_SPARE_VALUES = 10
"""A total has this many more distinct values than there are ids that could explain them."""


def without_totals(sales: Sales, findings: Findings) -> Sales:
    """Pass over the lines whose labels and sums agree, and those that are exact sums."""
    lines = _with_sums(sales)
    is_total = np.zeros(lines.height, bool)
    finder = TotalFinder(INPUT_TABLES[HISTORY], LINE_KEY, ["quantity"], sales.chunks)
    is_total[finder.totals(lines.rename({"sold": "quantity"}))] = True
    is_total[_unlabelled(sales, lines.filter(~is_total))] = True
    for name in LINE_KEY:
        is_total |= _partial_sums(sales, name, ~is_total)
    return _without(sales, is_total, PASSED_OVER, findings)


def without_unequal_totals(sales: Sales, findings: Findings) -> Sales:
    """Of the lines that are still labelled "Total", pass over the large ones and name the rest.

    A total differs from its rows if the export filters some out, or if they were edited.
    """
    labelled = {name: pl.col(name).str.contains(BARE_TOTAL_LABEL) for name in LINE_KEY}
    has_label = pl.any_horizontal(labelled.values())
    if sales.lines.select(has_label).to_series().n_unique() < 2:
        return sales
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
    sales = _without(sales, is_total, message, findings)
    if (small := sales.lines.select(has_label).to_series().to_numpy()).any():
        message = f"labelled as totals, but planned, as they are far below the sum: {{}}; {remedy}"
        findings.append(_warning(sales, small, message))
    return sales


def _without(sales: Sales, is_total: Flags, message: str, findings: Findings) -> Sales:
    if not is_total.any() or is_total.all():
        return sales
    findings.append(_warning(sales, is_total, message))
    chunks = [chunk.filter(~is_total[chunk["line"].to_numpy()]) for chunk in sales.chunks]
    return sales.with_chunks([chunk for chunk in chunks if chunk.height], "as totals")


def _warning(sales: Sales, is_total: Flags, message: str) -> Finding:
    """Name some lines, and count their rows, at the {} of `message`."""
    totals = sales.lines.filter(is_total).sort(pl.col("^file$"), "row")
    named = first_few(totals["item_id"] + " at " + totals["consignee_id"])
    count = sum(int(is_total[chunk["line"].to_numpy()].sum()) for chunk in sales.chunks)
    message = message.format(f"{counted(count, 'row')} ({named})")
    return at_first_row(Finding("warning", "total_row", HISTORY, message), totals, sales.origin)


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


def _partial_sums(sales: Sales, name: str, is_used: Flags) -> Flags:
    """Mark the lines of the ids in column `name` that sum other ids, among the lines in use.

    Each id's sales are hashed into a short vector (a count sketch), which keeps sums. An id whose
    vector is a combination of smaller ids' vectors, with every coefficient 0 or 1, is their total.
    """
    count = sum(map(len, sales.chunks))
    if not 3 <= sales.lines[name].n_unique() <= _MOST_IDS or count > _MOST_ROWS:
        return np.zeros_like(is_used)
    (other,) = set(LINE_KEY) - {name}
    ids, others = (id_numbers(sales, n).to_numpy().astype(np.int64) for n in (name, other))
    sketches = np.zeros((ids.max() + 1, _BUCKETS))
    for chunk in sales.chunks:
        line, day = chunk["line"].to_numpy(), chunk["date"].to_physical().to_numpy()
        cell = ids[line] * _BUCKETS + (others[line] * 97 + day) % _BUCKETS
        np.add.at(sketches.reshape(-1), cell, chunk["quantity"].to_numpy() * is_used[line])
    is_sum: Flags = _are_sums(sketches)[ids]
    return is_sum


def _are_sums(vectors: Floats) -> Flags:
    """Mark the vectors that add up several smaller ones, by Gram–Schmidt orthogonalisation."""
    is_sum = np.zeros(len(vectors), bool)
    parts: list[int] = []
    basis = np.zeros((0, vectors.shape[1]))
    for at in np.argsort(vectors.sum(axis=1), kind="stable"):
        vector = vectors[at]
        rest = vector - basis @ vector @ basis
        rest -= basis @ rest @ basis
        if (length := np.linalg.norm(rest)) > 1e-10 * np.linalg.norm(vector):
            parts.append(at)
            basis = np.vstack([basis, rest / length])
        elif len(np.unique(vector)) >= len(parts) + _SPARE_VALUES:
            weights = np.linalg.lstsq(vectors[parts].T, vector)[0]
            is_part = weights > 0.5
            is_sum[at] = is_part.sum() > 1 and np.allclose(weights, is_part, atol=1e-6)
    return is_sum
