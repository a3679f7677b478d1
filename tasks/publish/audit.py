"""The checks that results pass before anyone sees them."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from consignflow.model.paper.feasibility import TOLERANCE
from consignflow.model.paper.records import Rules
from consignflow.model.records import CASES
from consignflow.schemas.columns import Table
from consignflow.schemas.errors import RunError
from consignflow.schemas.outputs import CONSIGNEE_COSTS, CONSIGNOR_COSTS, REVENUES, TRANSFERS

Verdicts = Iterator[tuple[bool, str]]


class Audit:
    """Sees every chunk of every table, and raises RunError at the first that is wrong."""

    def __init__(self) -> None:
        self.rules: Rules | None = None
        self._rows: Counter[str] = Counter()
        self._profits = {"policies": 0.0, "consignee_summary": 0.0}
        self._scale = 0.0

    def check(self, table: Table, frame: pl.DataFrame) -> None:
        """`frame` has the table's columns, and in policies also max_stock and pack_size."""
        self._rows[table.name] += frame.height
        _require(table.name, _shape(table, frame))
        if "retail_revenue" in table.by_name:
            _require(table.name, _terms(frame))
        if table.name in self._profits:
            profits = frame["profit"].to_numpy()
            self._profits[table.name] += profits.sum()
            self._scale += np.abs(profits).sum()
        if table.name == "policies" and self.rules:
            _require(table.name, _constraints(frame, self.rules))
        if table.name == "consignee_summary":
            _require(table.name, _summary(frame))

    def check_totals(self, lines: int, consignees: int, scenarios: int) -> None:
        expected = {
            "policies": lines * len(CASES),
            "parameters": lines,
            "consignee_summary": consignees * len(CASES),
            "scenarios": scenarios,
            "sensitivity": scenarios * consignees * len(CASES),
        }
        for name, rows in expected.items():
            _require(name, iter([(self._rows[name] == rows, f"it has {rows:,} rows")]))
        difference = abs(self._profits["policies"] - self._profits["consignee_summary"])
        agrees = difference <= TOLERANCE * self._scale
        _require("consignee_summary", iter([(agrees, "its profit is that of the policies")]))


def _require(table: str, verdicts: Verdicts) -> None:
    for holds, claim in verdicts:
        if not holds:
            raise RunError(
                f"The {table} table failed the check that {claim}, so nothing was published. "
                "This is a fault in consignflow; please report it with your input."
            )


def _shape(table: Table, frame: pl.DataFrame) -> Verdicts:
    for column in table.columns:
        cells = frame[column.name]
        yield cells.dtype == table.dtypes[column.name], f"{column.name} is {column.kind}"
        yield column.nullable or not cells.has_nulls(), f"{column.name} is never empty"
        if column.kind == "number":
            yield math.isfinite(cells.sum()), f"{column.name} is finite"
    if table.key:
        # Rows in key order are unique, which is far quicker to see.
        ascending: pl.Expr = pl.lit(False)
        for name in reversed(table.key):
            now, before = pl.col(name).slice(1), pl.col(name).head(max(frame.height - 1, 0))
            ascending = (now > before) | ((now == before) & ascending)
        in_order = frame.select(ascending.all()).item()
        yield in_order or frame.select(table.key).n_unique() == frame.height, "its keys are unique"


def _terms(frame: pl.DataFrame) -> Verdicts:
    revenue, transfers, consignor, consignee = (
        sum(frame[column.name].to_numpy() for column in group)
        for group in (REVENUES, TRANSFERS, CONSIGNOR_COSTS, CONSIGNEE_COSTS)
    )
    slack = TOLERANCE * (revenue + transfers + consignor + consignee)
    sums = {
        "profit": revenue - consignor - consignee,
        "consignor_profit": transfers - consignor,
        "consignee_profit": revenue - transfers - consignee,
    }
    for name, total in sums.items():
        yield bool((np.abs(frame[name].to_numpy() - total) <= slack).all()), f"terms sum to {name}"


def _all_hold(frame: pl.DataFrame, conditions: dict[str, pl.Expr]) -> Verdicts:
    verdicts = frame.select(condition.all().alias(claim) for claim, condition in conditions.items())
    return zip(verdicts.row(0), conditions, strict=True)


def _constraints(frame: pl.DataFrame, rules: Rules) -> Verdicts:
    shipments, delayed = pl.col("shipments"), pl.col("delayed_shipments")
    packs = pl.col("shipment_size") / pl.col("pack_size")
    most_delayed = (shipments - 1) * (pl.col("case") > 2)
    return _all_hold(
        frame,
        {
            "shipments are within limits": shipments.is_between(1, rules.max_shipments),
            "payments are within limits": pl.col("payments").is_between(1, rules.max_payments),
            "delays fit the case": delayed.is_between(
                0 if rules.choose_delay else most_delayed, most_delayed
            ),
            "shipments are not empty": pl.col("shipment_size") > 0,
            "cycles are within limits": pl.col("cycle_days") <= rules.max_cycle_days,
            "stock is within max_stock": pl.col("peak_stock") <= pl.col("max_stock"),
            "shipments are whole packs": (packs - packs.round()).abs() <= TOLERANCE * packs,
        },
    )


def _summary(frame: pl.DataFrame) -> Verdicts:
    return _all_hold(
        frame,
        {
            "space is within capacity": pl.col("space_used") <= pl.col("storage_capacity"),
            "profit is within its bound": pl.col("profit") <= pl.col("profit_bound"),
            "one case is recommended": pl.col("recommended").sum().over("consignee_id") == 1,
        },
    )
