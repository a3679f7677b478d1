"""The stage expiry: count a lot only as far as it sells in time, first expired, first out (FEFO).

Only the part that will be left over is taken from the opening stock. The rest meets the forecast
through the lot's last day, so a shelf that holds such goods is never projected to be empty.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.model.demand.daily import span_sums
from consignflow.model.records import Floats, Integers
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.blocks import blocks_of_any_lines
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.opening_state import Counts, OpeningState
from consignflow.tasks.plan.policy import Policy, item_numbers

_FURTHEST_DAYS = 730
"""A lot that keeps for longer counts in full, which bounds the days to forecast."""
_UNITS, _DAY = pl.col("units"), pl.col("day").cast(pl.Date)
_AT_CONSIGNEE = (
    "By the forecast, {} will expire unsold, the first after {}, and the plan does not count on "
    "them. By that day, mark them down or move them to a consignee that sells faster; write off "
    "what is left."
)
_AT_CONSIGNOR = (
    "By the forecast, {} in consignor_stock cannot be dispatched and sold before they expire, the "
    "first after {}, and the plan does not count on them. By that day, sell them elsewhere or in a "
    "promotion; write off what is left."
)


def without_expiring(
    state: OpeningState,
    lots: pl.DataFrame,
    policy: Policy,
    forecast: Forecast,
    context: PlanningContext,
) -> tuple[OpeningState, pl.DataFrame]:
    """Take from the opening stock the units that will expire unsold.

    Args:
        state: The stock as it was counted or booked.
        lots: The lots that have an expiry date, as in `Problem.lots`.
        policy: The lines and items.
        forecast: What they will sell.
        context: The planning date.

    Returns:
        The state with the stock that can be sold, and the rows of the exception `expires`.
    """
    lots = lots.with_columns(
        pl.col("line", "counted_on").cast(pl.Int64), day=pl.col("expiry_date").cast(pl.Int64)
    ).filter(pl.col("day") <= context.today + _FURTHEST_DAYS)
    at_lines = _left_at_consignees(lots.drop_nulls("line"), state, forecast)
    state = replace(state, counts=_less(state.counts, at_lines))
    own = lots.filter(pl.col("line").is_null())
    at_items = _left_at_consignor(own, state, policy, forecast)
    state = replace(state, consignor_counts=_less(state.consignor_counts, at_items))

    items, prices = policy.production.select("item_id", "item_name"), policy.lines.wholesale_price
    rows = [
        _exceptions(at_lines, policy.labels, prices, _AT_CONSIGNEE),
        _exceptions(at_items, items, policy.mean_by_item(prices), _AT_CONSIGNOR),
    ]
    return state, pl.concat(rows, how="diagonal")


def sales_between(forecast: Forecast, lines: Integers, first: Integers, last: Integers) -> Floats:
    """Give the forecast of sorted lines, which may repeat, from their `first` to `last` day."""
    sold, stop = np.zeros(len(lines)), np.maximum(last + 1, first + 1)
    for block in blocks_of_any_lines(first, stop) if len(lines) else ():
        own, row = np.unique(lines[block], return_inverse=True)
        since, until = int(first[block].min()), int(stop[block].max())
        daily = forecast.of_lines(own).mean(slice(None), since, until)
        sold[block] = span_sums(daily, row, first[block] - since, stop[block] - since)
    return np.where(last >= first, sold, 0.0)


def stock_downstream(state: OpeningState, policy: Policy) -> Floats:
    """Give each line its stock, with the orders that have left the consignor's.

    A line without a count is taken to have its safety stock.
    """
    orders = state.orders.rows
    counted_on = pl.Series(state.consignor_counts.day[orders["item"].to_numpy()])
    left = orders.filter((orders["start"] < counted_on).fill_null(True))
    stock = np.where(state.counts.is_known, state.counts.on_hand, policy.lines.safety_stock)
    found: Floats = stock + np.bincount(left["line"], left["units"], len(stock))
    return found


def _left_at_consignees(
    lots: pl.DataFrame, state: OpeningState, forecast: Forecast
) -> pl.DataFrame:
    """Give `_left_over` by line. One that has stopped is left to the exception not_selling."""
    lots = lots.filter(~forecast.stopped[lots["line"].to_numpy()])
    line, counts = lots["line"].to_numpy(), state.counts
    # A book stock is later than the count of its lots. What has gone since was the first to expire.
    arrived = (
        lots.unique("line")
        .join(state.arrived.rows.cast({"line": pl.Int64}), "line")
        .filter(pl.col("end") >= pl.col("counted_on"))
        .sort("line", "end", "units")
    )
    came = np.bincount(arrived["line"], arrived["units"], len(counts.day))[line]
    gone = (lots["counted"].to_numpy() + came - counts.on_hand[line]).clip(min=0.0)
    sold = sales_between(forecast, line, counts.day[line], lots["day"].to_numpy())
    return _left_over(lots.with_columns(owner="line", taken=gone + sold), counts)


def _left_at_consignor(
    lots: pl.DataFrame, state: OpeningState, policy: Policy, forecast: Forecast
) -> pl.DataFrame:
    """Give `_left_over` by item. Its lines sell a lot once it can arrive, after their own stock."""
    lots = lots.with_columns(owner=item_numbers(lots, policy.production)).with_row_index("lot")
    lines = pl.DataFrame({"owner": policy.lines.item}).with_row_index("served")
    pairs = lots.join(lines, "owner").sort("served", "lot")
    line, last = pairs["served"].to_numpy().astype(np.int64), pairs["day"].to_numpy()
    arrival = pairs["counted_on"].to_numpy() + policy.lead_days[line]
    needed = sales_between(forecast, line, state.counts.day[line], last)
    needed -= stock_downstream(state, policy)[line]
    sold = needed.clip(0.0, sales_between(forecast, line, arrival, last))
    taken = np.bincount(pairs["lot"], sold, lots.height).astype(float)
    return _left_over(lots.with_columns(taken=taken), state.consignor_counts)


def _left_over(lots: pl.DataFrame, counts: Counts) -> pl.DataFrame:
    """Give each `owner` the whole `units` that expire, and the first `day` after which any do.

    `lots` are in the order of their last `day`, by which the owner's stock has lost `taken` units.
    """
    held = counts.on_hand[lots["owner"].to_numpy()]
    over = pl.col("on_hand").cum_sum().over("owner") - pl.col("taken")
    rows = lots.with_columns(units=over.clip(upper_bound=pl.Series(held)).round(6).floor())
    return rows.filter(_UNITS > 0).group_by("owner").agg(_UNITS.max(), pl.min("day")).sort("owner")


def _less(counts: Counts, left: pl.DataFrame) -> Counts:
    expiring = np.bincount(left["owner"], left["units"], len(counts.day))
    return counts._replace(on_hand=counts.on_hand - expiring)


def _exceptions(
    left: pl.DataFrame, labels: pl.DataFrame, prices: Floats, text: str
) -> pl.DataFrame:
    whole = _UNITS.clip(upper_bound=1e18).cast(pl.Int64)
    units = pl.when(_UNITS > 1).then(pl.format("{} units", whole)).otherwise(pl.lit("one unit"))
    rows = left.select(
        "units",
        kind=pl.lit("expires"),
        date=_DAY,
        value=_UNITS * pl.Series(prices[left["owner"].to_numpy()]),
        message=pl.format(text, units, _DAY),
    )
    return labels[left["owner"]].hstack(rows)
