"""Give each line of the books its names, and its price and payment terms as they are stated."""

from dataclasses import replace

import polars as pl

from consignflow.schemas.findings import Findings, InputTable, positions
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.parameters import OF_BOOKS, PARAMETERS
from consignflow.schemas.settings import Settings
from consignflow.tasks.inherit import HOMES, inherit

_NO_DELAY = (1.0, 3.0)
"""The cases in which payment is not delayed."""


def with_terms(
    ids: pl.DataFrame, tables: dict[str, InputTable], settings: Settings, findings: Findings
) -> pl.DataFrame:
    """Give `BookEntries.lines` for some ids. Nothing is estimated or defuzzified."""
    homes: dict[str, InputTable] = {
        n: _terms_in(tables[n], findings) for n in ("lines", "items", "consignees") if n in tables
    }
    own = ids
    if "lines" in homes and homes["lines"].frame.width > len(LINE_KEY):
        stated = homes["lines"].frame.unique(LINE_KEY, keep="first")
        own = ids.join(stated, on=LINE_KEY, how="left", maintain_order="left")
    homes["lines"] = InputTable("lines", "", own)
    lines = inherit(homes, settings.defaults.given(), ())

    def name_in(table: str) -> pl.Expr:
        names = tables[table].frame["name"].gather(lines[HOMES[table]]) if table in tables else None
        return pl.lit(names, pl.String)

    period, alpha, case = pl.col("invoice_days"), pl.col("alpha"), pl.col("agreed_case")
    days = {
        "free_days": alpha * period,
        "late_days": pl.col("beta") * period * (1 + alpha),
    }
    counted = settings.ledger.sales_from_counts
    return lines.select(
        *LINE_KEY,
        pl.col("wholesale_price", "shrinkage_share").fill_null(float("nan")),
        *(
            pl.when(case.is_in(_NO_DELAY))
            .then(0.0)
            .when(case.is_nan())
            .then(case)
            .otherwise(pl.coalesce(name, by_fraction))
            .alias(name)
            for name, by_fraction in days.items()
        ),
        consignee_name=name_in("consignees"),
        item_name=name_in("items"),
        from_counts=pl.col("consignee_id").is_in(counted) if isinstance(counted, list) else counted,
    )


def _terms_in(table: InputTable, findings: Findings) -> InputTable:
    """Keep a table's ids and terms, with NaN in the rows that are repeated or broken as a whole."""
    spoiled = positions(
        f
        for f in findings
        if f.table == table.name and f.severity == "error" and f.column not in PARAMETERS
    )
    is_spoiled = pl.int_range(pl.len(), dtype=pl.UInt32).is_in(spoiled.implode())
    frame = table.frame.select(
        *(name for name in LINE_KEY if name in table.frame.columns),
        *(
            pl.when(is_spoiled).then(float("nan")).otherwise(name).alias(name)
            for name in OF_BOOKS
            if name in table.frame.columns
        ),
    )
    return replace(table, frame=frame)
