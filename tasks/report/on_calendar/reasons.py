"""Say in plain words how a delivery's quantity came about."""

import polars as pl

_LIMITS = {
    "max_stock": "to fit the stock limit",
    "storage_capacity": "to fit the storage",
    "consignor_stock": "that the consignor lacks",
}
_MAY_LACK = pl.lit("that the service goal leaves unserved")


def reasons() -> pl.Expr:
    """Write the sum behind each row of deliveries; null for a run that did not store its terms."""
    demand, safety, cut = pl.col("demand_until_next"), pl.col("safety_stock"), pl.col("cut")
    limit = pl.col("limited_by").replace(_LIMITS).fill_null("for a limit")
    terms = pl.concat_str(
        pl.when(demand >= 0)
        .then(pl.format("{} to sell until the next turn", _figure(demand)))
        .otherwise(pl.format("−{} as more is on its way than will sell", _figure(demand))),
        _term(safety, pl.when(safety >= 0).then(pl.lit("safety stock")).otherwise(_MAY_LACK)),
        _term(-pl.col("stock_before"), pl.lit("still in stock")),
        _term(pl.col("rounding"), pl.lit("for packs and minimums")),
        _term(-cut, limit),
        separator=" ",
        ignore_nulls=True,
    )
    return (
        pl.when(pl.col("kind") == "firm")
        .then(
            pl.concat_str(
                pl.lit("Fixed by you"), _term(-cut, limit), separator=" ", ignore_nulls=True
            )
        )
        .when(demand.is_not_null())
        .then(terms)
    )


def _term(units: pl.Expr, words: pl.Expr) -> pl.Expr:
    """Write "+ 12 safety stock"; null if it rounds to nothing."""
    sign = pl.when(units < 0).then(pl.lit("−")).otherwise(pl.lit("+"))
    return pl.when(units.abs() >= 0.05).then(pl.format("{} {} {}", sign, _figure(units), words))


def _figure(units: pl.Expr) -> pl.Expr:
    return units.abs().round(1).cast(pl.String).str.strip_suffix(".0")
