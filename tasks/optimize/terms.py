"""What each party gains by a contract, and the rebates (side payments) at which both accept it.

A rebate goes from the consignee to the consignor. Between rebate_min and rebate_max neither party
earns less than under the baseline contract (individual rationality). The midpoint splits the gain
evenly, which is the Nash bargaining solution (Nash 1950, "The bargaining problem").
"""

import polars as pl

from consignflow.tasks.optimize.gain_ranges import GAIN_OFFSETS

WORTH_SHARE = 0.001
"""A gain is worth renegotiating above this share of the yearly wholesale payment.

It must also exceed the yearly transaction cost.
"""
_ROUNDING = 1e-12


def terms_rows(summary: pl.DataFrame) -> pl.DataFrame:
    """Compare each contract with the baseline: the agreed case, or else case 1.

    Args:
        summary: Rows of consignee_summary, with all four cases of each of its consignees.

    Returns:
        The same rows with the columns of the table terms. Gains and rebates are in money a year,
            and their shares are fractions of the wholesale payment. A contract that loses has no
            rebate.
    """

    def over_baseline(profit: str) -> pl.Expr:
        return unless_rounding(pl.col(profit) - pl.col(f"baseline_{profit}"), profit)

    def unless_rounding(gain: pl.Expr, profit: str = "profit") -> pl.Expr:
        turnover = pl.col("retail_revenue") + pl.col(profit).abs()
        return pl.when(gain.abs() > _ROUNDING * turnover).then(gain).otherwise(0.0)

    gain, consignor_gain = pl.col("gain"), pl.col("consignor_gain")
    baseline_case = pl.col("agreed_case").fill_null(1).cast(pl.Int64)
    is_baseline = pl.col("case") == baseline_case
    lowest_best = pl.col("case").get(gain.arg_max()).over("consignee_id")
    # Not always the recommended case, which may be kept from the previous run.
    profit = pl.col("profit")
    is_highest = profit >= profit.max() - _ROUNDING * profit.max().abs()
    earns_most = pl.col("case").filter(is_highest).min().over("consignee_id")
    best = (
        pl.when(pl.col("agreed_case").is_null())
        .then(pl.col("case") == earns_most)
        .otherwise(pl.col("case") == lowest_best)
    )
    least, most = 0.0 - consignor_gain, gain - consignor_gain
    rebates = {"rebate_min": least, "rebate_max": most, "rebate": (least + most) / 2}
    paid = pl.col("wholesale_payment")
    threshold = pl.max_horizontal(WORTH_SHARE * paid, "annual_transaction_cost")
    return (
        summary.with_columns(
            gain=over_baseline("profit"), consignor_gain=over_baseline("consignor_profit")
        )
        .with_columns(
            *(pl.when(gain >= 0).then(amount).alias(name) for name, amount in rebates.items()),
            **{name: unless_rounding(gain + pl.col(by)) for name, by in GAIN_OFFSETS.items()},
            consignee_gain=most,
            baseline_case=baseline_case,
            best=best,
            worth_renegotiating=~is_baseline & (gain > threshold),
        )
        .with_columns(
            pl.when(paid > 0).then(pl.col(name) / paid).alias(f"{name}_share") for name in rebates
        )
        .with_columns(loss_possibility=_loss_possibility(pl.col("gain_min"), pl.col("gain_low")))
    )


def _loss_possibility(least: pl.Expr, low: pl.Expr) -> pl.Expr:
    """Give a trapezoid's height over the negative numbers: their possibility (Zadeh, 1978)."""
    return pl.when(least >= 0).then(0.0).when(low < 0).then(1.0).otherwise(least / (least - low))
