"""Why profit changed between two runs: the largest causes in the table profit_changes."""

import polars as pl

from consignflow.tasks.report.wording import in_words

_NAMED_CAUSES = 3
_HALF_A_CENT = 0.005


def profit_causes(profit_changes: pl.LazyFrame) -> str:
    """Name the largest causes of a change in profit, with their amounts in money a year.

    Args:
        profit_changes: Rows with a `cause` and an `amount`, as in the table profit_changes.

    Returns:
        A phrase whose amounts add up to the whole change, such as "retail price -4,200.00, demand
        +310.50, setup cost -80.00, other causes +2.10". It is empty if nothing moved profit.
    """
    causes = largest_causes(profit_changes)
    return ", ".join(f"{in_words(cause)} {amount:+,.2f}" for cause, amount in causes)


def largest_causes(
    profit_changes: pl.LazyFrame, most: int = _NAMED_CAUSES
) -> list[tuple[str, float]]:
    """Sum each cause over the consignees, largest first, and those beyond `most` into one."""
    size = pl.col("amount").abs()
    sums = (
        profit_changes.group_by(pl.col("cause").cast(pl.String))
        .agg(pl.sum("amount"))
        .filter(size >= _HALF_A_CENT)
        .sort(size, "cause", descending=[True, False])
        .collect()
    )
    if sums.height <= most + 1:
        return sums.rows()
    return [*sums.head(most).rows(), ("other causes", float(sums["amount"][most:].sum()))]
