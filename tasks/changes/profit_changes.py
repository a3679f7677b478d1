"""Split each consignee's change in recommended profit into causes that add up to it.

The causes come in the order of `causes.CAUSES`:

1. `lines_removed`: less the earlier profit of the lines that went.
2. Each parameter that changed: what it does to the profit of the earlier policies. The parameters
   are defuzzified, so a change of spreads counts for its parameter.
3. `lines_added`: the profit of the lines that came.
4. `policy`: the rest, which is what planning again adds. It is negative where the earlier policies
   are no longer allowed, as under a new limit or another agreed case.

On a calendar the first three include what they do to other lines' shares of setups and deliveries.
"""

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.tasks.changes.causes import CAUSES
from consignflow.tasks.changes.pairing import PairedBatch
from consignflow.tasks.changes.repricing import reprice

_ROUNDING = 1e-12
"""An amount below this share of the consignee's revenue and profit is floating-point error."""
_POLICY = CAUSES.index("policy")


def explain_profit(batch: PairedBatch) -> pl.DataFrame:
    """Give a batch's rows of profit_changes, by consignee and in the order of the causes."""
    if batch.parameters is None:
        return pl.DataFrame(schema=OUTPUT_TABLES["profit_changes"].dtypes).drop("run_id")
    consignees, lines = batch.consignees, batch.lines
    owners = lines["consignee_id"].rle_id().cast(pl.Int64).to_numpy()
    old, new = (lines[f"profit_{end}"].to_numpy() for end in ("before", "after"))
    came, went = np.isnan(old), np.isnan(new)
    stays = ~(came | went)

    amounts, resizes = np.zeros((consignees.height, len(CAUSES))), np.zeros(len(CAUSES), bool)
    for cause, own, profits in (("lines_removed", went, -old), ("lines_added", came, new)):
        amounts[:, CAUSES.index(cause)] = np.bincount(owners[own], profits[own], len(amounts))
    for step in reprice(batch, owners, stays) if stays.any() else ():
        amounts[:, CAUSES.index(step.cause)] += step.amounts
        resizes[CAUSES.index(step.cause)] = step.resizes_safety_stock

    money = consignees.select(pl.col("^(profit|retail_revenue)_(before|after)$").fill_null(0.0))
    change = (money["profit_after"] - money["profit_before"]).to_numpy()
    dust = _ROUNDING * np.abs(money.to_numpy()).sum(axis=1, keepdims=True)
    amounts[~np.isfinite(amounts) | (np.abs(amounts) <= dust)] = 0.0
    if resizes.any():
        # Safety stock is found only to within 0.01%. What that leaves over is no change of policy.
        _add_rest(amounts, change, resizes & _keeps_policies(batch, owners)[:, None])
    rest = change - amounts.sum(axis=1)
    amounts[:, _POLICY] = np.where(np.abs(rest) > dust[:, 0], rest, 0.0)
    _add_rest(amounts, change, np.ones(amounts.shape, bool))

    rows, causes = np.nonzero(amounts)
    name = pl.when(pl.col("lines_after").is_null()).then("consignee_name_before")
    labels = consignees.select(
        "consignee_id", consignee_name=name.otherwise("consignee_name_after")
    )
    return labels[rows].with_columns(
        cause=pl.Series(CAUSES).gather(causes), amount=pl.Series(amounts[rows, causes])
    )


def _add_rest(amounts: Floats, change: Floats, allowed: Flags) -> None:
    """Add what each consignee's amounts lack of its change to the largest allowed one, if any."""
    sizes = np.abs(amounts) * allowed
    rows = np.flatnonzero(sizes.any(axis=1))
    amounts[rows, sizes.argmax(axis=1)[rows]] += (change - amounts.sum(axis=1))[rows]


def _keeps_policies(batch: PairedBatch, owners: Integers) -> Flags:
    """Say for each consignee whether the lines that stay have the same choices on the calendar."""
    choices = ("case", "run_days", "delivery_days", "lead_time_days")
    moved = (pl.col(f"{name}_before") != pl.col(f"{name}_after") for name in choices)
    differs = batch.lines.select(pl.any_horizontal(moved).fill_null(False)).to_series().to_numpy()
    keeps: Flags = (np.bincount(owners, differs) == 0) & batch.is_same_model
    return keeps
