"""Invariants across the columns of the result tables, which hold under either model."""

import operator
from functools import reduce

import polars as pl

from consignflow.schemas.columns import Column
from consignflow.schemas.rules import Rule

SUM_TOLERANCE = 1e-9
"""How far rounding may move a sum, as a share of the size of its terms."""

Terms = tuple[Column, ...]


def profit_rules(
    revenues: Terms, transfers: Terms, consignor_costs: Terms, consignee_costs: Terms
) -> tuple[Rule, ...]:
    """Make the rules that the joint profit, and each party's, is the sum of its terms.

    Transfers go from the consignee to the consignor, so they cancel in the joint profit.
    """
    groups = (revenues, transfers, consignor_costs, consignee_costs)
    terms = [column.name for group in groups for column in group if not column.added_later]
    revenue, transfer, consignor, consignee = (
        reduce(operator.add, map(_term, group)) for group in groups
    )
    slack = SUM_TOLERANCE * (revenue + transfer + consignor + consignee)
    sums = {
        "profit": revenue - consignor - consignee,
        "consignor_profit": transfer - consignor,
        "consignee_profit": revenue - transfer - consignee,
    }
    return tuple(
        Rule(
            "terms_do_not_sum",
            (name, *terms),
            (pl.col(name) - total).abs() > slack,
            "it is not the sum of its terms",
        )
        for name, total in sums.items()
    )


def _term(column: Column) -> pl.Expr:
    """Give a term's cells. One that was added later counts as zero where it is absent or empty."""
    if not column.added_later:
        return pl.col(column.name)
    return pl.sum_horizontal(pl.col(f"^{column.name}$"), pl.lit(0.0))


SUMMARY_RULES = (
    Rule(
        "over_capacity",
        ("space_used", "storage_capacity"),
        pl.col("space_used") > pl.col("storage_capacity"),
        "it is above storage_capacity",
    ),
    Rule(
        "above_bound",
        ("profit", "profit_bound"),
        pl.col("profit") > pl.col("profit_bound"),
        "it is above profit_bound",
    ),
    Rule(
        "not_one_recommended",
        ("recommended", "run_id", "consignee_id"),
        pl.col("recommended").sum().over("run_id", "consignee_id") != 1,
        "the consignee has no recommended case, or several",
    ),
)


def _is_not(name: str, formula: str, total: pl.Expr, slack: pl.Expr | int = 0) -> Rule:
    """Make the rule that a column equals `total`, which `formula` spells out."""
    columns = (name, *dict.fromkeys(total.meta.root_names()))
    broken = (pl.col(name) - total).abs() > slack
    return Rule("terms_do_not_sum", columns, broken, f"{name} is not {formula}")


_GAINED = [pl.col(name) for name in ("opening", "delivered", "count_difference")]
_LOST = [pl.col(name) for name in ("returned", "sold", "written_off")]
_UNIT_SLACK = 1e-5
"""How far fractions of a unit, such as kilograms, may be rounded in a row of the books."""

LEDGER_RULES = (
    _is_not(
        "closing",
        "opening + delivered − returned − sold − written_off + count_difference",
        pl.sum_horizontal(_GAINED) - pl.sum_horizontal(_LOST),
        _UNIT_SLACK + 1e-12 * pl.sum_horizontal(units.abs() for units in (*_GAINED, *_LOST)),
    ),
)
STATEMENT_RULES = (
    _is_not(
        "amount",
        "sales_amount + shrinkage_amount",
        pl.col("sales_amount") + pl.col("shrinkage_amount"),
    ),
    _is_not("to_invoice", "amount − invoiced", pl.col("amount") - pl.col("invoiced")),
)
