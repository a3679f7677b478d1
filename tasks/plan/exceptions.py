"""The stage exceptions: what a planner should look at, all derived from the finished plan."""

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.excess import excess_units
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.projection import StockProjector, first_marked_day
from consignflow.tasks.plan.silent_stock import counts_needed
from consignflow.tasks.plan.supply import Plan

_SLIGHT = 1e-6
"""Fewer units than this are a rounding error."""
_UNITS, _DATE = pl.col("units"), pl.col("day").cast(pl.Date)


def find_exceptions(
    plan: Plan, policy: Policy, forecast: Forecast, state: OpeningState, context: PlanningContext
) -> pl.DataFrame:
    """Find the exceptions: at most one of each kind for a line.

    Returns:
        Rows of the table exceptions, in no order.
    """
    projector, deliveries = StockProjector(policy, forecast, state, context), plan.deliveries
    cuts, withheld = _cuts(projector, deliveries), _withheld(deliveries)
    found = {
        "runs_out": _runs_out(projector, deliveries, cuts["line"], withheld["line"]),
        "cut_to_fit": cuts,
        "short_at_consignor": withheld,
        "excess": _excess(projector, deliveries),
        "count_needed": counts_needed(forecast, state, context.today),
        "not_selling": _not_selling(projector, deliveries),
    }
    named = pl.concat(
        rows.select(
            pl.col("line").cast(pl.Int64), "units", "message", kind=pl.lit(kind), date=_DATE
        )
        for kind, rows in found.items()
    )
    price = pl.Series(policy.lines.wholesale_price[named["line"].to_numpy()])
    return policy.labels[named["line"]].hstack(named).with_columns(value=_UNITS * price)


def _by_line(deliveries: pl.DataFrame, day: str, units: pl.Expr) -> pl.DataFrame:
    """Give each line's first row, with its `day` and the sum of its `units`."""
    rows = deliveries.with_columns(day=day, units=units)
    return rows.group_by("line", maintain_order=True).agg(
        pl.col("day", "limited_by").first(),
        _UNITS.cum_sum().last(),  # unlike sum, in a fixed order
    )


def _cuts(projector: StockProjector, deliveries: Movements) -> pl.DataFrame:
    """Give the lines whose next top-up, or any within the horizon, does not fit."""
    rows, context = deliveries.rows.filter(pl.col("cut") > 0), projector.context
    is_next = pl.col("end") <= deliveries.next_top_ups["end"].gather(rows["line"])
    rows = rows.filter(is_next | (pl.col("start") < context.stop_day))
    if not context.schedule:
        rows = rows.filter(projector.state.counts.is_known[rows["line"].to_numpy()])
    message = pl.format(
        "The top-up is cut to fit {}, so the service goal may be missed. "
        "Raise that limit, or deliver more often.",
        "limited_by",
    )
    return _by_line(rows, "end", pl.col("cut")).with_columns(message=message)


def _withheld(deliveries: Movements) -> pl.DataFrame:
    """Give the lines that get less than they ask for, since the consignor is short."""
    lacking = pl.col("required") - _UNITS
    message = pl.format(
        "The consignor has too little for the dispatch of {}, so it is cut, and made up once "
        "there are goods. Check consignor_stock and open_runs, or make the item sooner.",
        _DATE,
    )
    rows = _by_line(deliveries.rows.filter(lacking > _SLIGHT), "start", lacking)
    return rows.with_columns(message=message)


def _runs_out(
    projector: StockProjector, deliveries: Movements, cut: pl.Series, withheld: pl.Series
) -> pl.DataFrame:
    """Give the lines whose demand finds no stock, with the causes.

    `cut` are the lines whose top-ups do not fit, and `withheld` those that the consignor cuts.
    """
    own = _own_stock_outs(projector, deliveries)
    before_first = pl.format(
        "The forecast empties it by {}, and no planned delivery can bring goods before {}. "
        "Send some sooner, or add what is on its way to open_orders.",
        _DATE,
        pl.col("arrival").cast(pl.Date),
    )
    between = pl.format(
        "The forecast empties it by {}, between two deliveries. {}",
        _DATE,
        pl.when(pl.col("line").is_in(cut.cast(pl.Int64).implode()))
        .then(pl.lit("Its top-ups are cut to fit: raise that limit, or deliver more often."))
        .otherwise(pl.lit("Bring an open order forward, or send more than is planned.")),
    )
    own = (
        own.with_columns(arrival=deliveries.next_top_ups["end"].gather(own["line"]))
        .with_columns(
            pl.col("day").clip(lower_bound=projector.context.today),
            is_first=pl.col("day") < pl.col("arrival"),
        )
        .with_columns(message=pl.when("is_first").then(before_first).otherwise(between))
    )
    caused = _stock_outs_by_consignor(projector, deliveries, withheld.cast(pl.Int64).to_numpy())
    caused_on = pl.col("day_caused").cast(pl.Date)
    by_consignor = pl.format(
        "The forecast empties it by {}, as the consignor cannot send enough in time. "
        "Make the item sooner, or move stock from another consignee.",
        caused_on,
    )
    return own.join(caused, "line", "full", coalesce=True, suffix="_caused").select(
        "line",
        day=pl.min_horizontal("day", "day_caused"),
        units=pl.sum_horizontal("units", "units_caused"),
        message=pl.when(caused_on.is_null())
        .then("message")
        .when(_DATE.is_null())
        .then(by_consignor)
        .when(caused_on >= _DATE)
        .then(pl.format("{} From {}, the consignor's cuts add to it.", "message", caused_on))
        .otherwise(pl.format("{} Even uncut, it would run out by {}.", by_consignor, _DATE)),
    )


def _own_stock_outs(projector: StockProjector, deliveries: Movements) -> pl.DataFrame:
    """Give the unmet demand if all that is asked for is sent: until the horizon or next top-up."""
    context, first, required = projector.context, deliveries.next_top_ups, deliveries.as_required()
    arrival = first["end"].to_numpy().astype(np.int64)
    lines, since = np.arange(first.height), np.full(first.height, context.today)
    if not context.schedule:
        lines = np.flatnonzero(first["runs_out_first"].to_numpy() & projector.state.counts.is_known)
        # Otherwise goods that arrive today would hide that the shelf is empty now.
        since = np.minimum(since, arrival - 1)
    stop_day = np.maximum(arrival[lines], context.stop_day)

    def measure(block: slice) -> pl.DataFrame:
        stock = projector.project(lines[block], required, stop_day[block])
        at = np.flatnonzero(stock.unmet.any(axis=1))
        unmet = stock.unmet[at] * (stock.days >= since[stock.lines[at], None])
        return _stock_outs(stock.lines[at], stock.days, unmet, 0.0)

    return pl.concat([_NO_STOCK_OUTS, *projector.in_blocks(measure, lines, stop_day)])


def _stock_outs_by_consignor(
    projector: StockProjector, deliveries: Movements, lines: Integers
) -> pl.DataFrame:
    """Give the unmet demand that the consignor's cuts add, until a turn past the horizon."""
    if not len(lines):
        return _NO_STOCK_OUTS
    within = deliveries.rows.lazy().filter(pl.col("start") < projector.context.stop_day)
    ends = within.group_by("line").agg(pl.col("next_arrival").max()).collect()
    stop_day = np.zeros(projector.policy.labels.height, np.int64)
    stop_day[ends["line"]] = ends["next_arrival"]
    stop_day, both = stop_day[lines], (deliveries, deliveries.as_required())

    def measure(block: slice) -> pl.DataFrame:
        real, uncut = (projector.project(lines[block], sent, stop_day[block]) for sent in both)
        return _stock_outs(real.lines, real.days, real.unmet - uncut.unmet, _SLIGHT)

    return pl.concat(projector.in_blocks(measure, lines, stop_day))


_NO_STOCK_OUTS = pl.DataFrame(schema={"line": pl.Int64, "day": pl.Int64, "units": pl.Float64})


def _stock_outs(lines: Integers, days: Integers, unmet: Floats, least: float) -> pl.DataFrame:
    """Give each line's unmet `units`, and the first `day` that has more than `least`."""
    day, units = first_marked_day(days, unmet > least, days[-1]), unmet.sum(axis=1)
    at = units > _SLIGHT
    return pl.DataFrame({"line": lines[at], "day": day[at], "units": units[at]})


def _excess(projector: StockProjector, deliveries: Movements) -> pl.DataFrame:
    units = excess_units(projector, deliveries.next_top_ups) * ~projector.forecast.stopped
    message = pl.format(
        "It holds far more than its forecast needs. {} could be taken back.",
        pl.when(_UNITS > 1)
        .then(pl.format("{} units", _UNITS.clip(upper_bound=1e18).cast(pl.Int64)))
        .otherwise(pl.lit("One unit")),
    )
    rows = pl.DataFrame({"units": units}).with_row_index("line").filter(_UNITS > 0)
    return rows.with_columns(day=projector.context.today, message=message)


def _not_selling(projector: StockProjector, deliveries: Movements) -> pl.DataFrame:
    rows = deliveries.next_top_ups.with_columns(is_counted=projector.state.counts.is_known)
    remedy = (
        pl.when(_UNITS > 0)
        .then(pl.lit("Its stock could be taken back."))
        .when("is_counted")
        .then(pl.lit("It has no stock; if that is why, mark those days with in_stock."))
        .otherwise(pl.lit("Count it, to see what could be taken back."))
    )
    return (
        rows.filter(projector.forecast.stopped)
        .with_columns(units=pl.col("stock_before") * pl.col("is_counted"))
        .with_columns(
            day=projector.context.today,
            message=pl.lit("It has stopped selling, and gets no more top-ups. ") + remedy,
        )
    )
