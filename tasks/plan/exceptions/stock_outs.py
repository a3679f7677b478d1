"""The exception runs_out: demand that finds no stock, with its cause and its remedy."""

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.tasks.plan.exceptions.remedies import FurtherGoods, with_remedies
from consignflow.tasks.plan.exceptions.wording import dated, sentences
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.projection import Projection, StockProjector, first_marked_day
from consignflow.tasks.plan.supply import Plan

_SLIGHT = 1e-6
"""Fewer units than this are a rounding error."""
_RESCUE = ("soonest", "leaves", "arrives", "send")
_NO_STOCK_OUTS = pl.DataFrame(
    schema=dict.fromkeys(("line", "day", "units", *_RESCUE), pl.Int64)
).cast({"units": pl.Float64, "send": pl.Float64})


def runs_out(
    projector: StockProjector, plan: Plan, cut: pl.Series, withheld: pl.Series
) -> pl.DataFrame:
    """Give the lines that are at least one unit short, with the causes and the remedies.

    `cut` are the lines whose top-ups do not fit, and `withheld` those that the consignor cuts.
    """
    deliveries, further = plan.deliveries, FurtherGoods.beyond(plan, projector)
    own = _own_stock_outs(further, deliveries)
    own = own.with_columns(
        pl.col("day").clip(lower_bound=projector.context.today),
        arrival=deliveries.next_top_ups["end"].gather(own["line"]),
    )
    withheld = withheld.cast(pl.Int64).sort()
    caused = _stock_outs_by_consignor(further, deliveries, withheld.to_numpy())
    rows = own.join(caused, "line", "full", coalesce=True, suffix="_caused").with_columns(
        *(pl.coalesce(f"{name}_caused", name).alias(name) for name in _RESCUE),
        day_own="day",
        day=pl.min_horizontal("day", "day_caused"),
        units=pl.sum_horizontal("units", "units_caused"),
    )
    short = pl.concat([rows["line"], withheld])
    rows = with_remedies(rows.filter(pl.col("units") >= 1 - _SLIGHT), projector, deliveries, short)
    return rows.with_columns(message=sentences(_cause(cut), pl.col("remedy")))


def _cause(cut: pl.Series) -> pl.Expr:
    own_day, caused_on = dated("day_own"), dated("day_caused")
    own = pl.format(
        "The forecast empties it by {}, {}.",
        own_day,
        pl.when(pl.col("day_own") < pl.col("arrival"))
        .then(pl.format("before its delivery of {}", dated("arrival")))
        .when(pl.col("line").is_in(cut.cast(pl.Int64).implode()))
        .then(pl.lit("as its top-ups are cut to fit a limit, which you could raise"))
        .otherwise(pl.lit("between two deliveries")),
    )
    by_consignor = pl.format(
        "The forecast empties it by {}, as the consignor cannot send enough in time.", caused_on
    )
    return (
        pl.when(caused_on.is_null())
        .then(own)
        .when(own_day.is_null())
        .then(by_consignor)
        .when(caused_on >= own_day)
        .then(pl.format("{} From {}, the consignor's cuts add to it.", own, caused_on))
        .otherwise(pl.format("{} Even uncut, it would run out by {}.", by_consignor, own_day))
    )


def _own_stock_outs(further: FurtherGoods, deliveries: Movements) -> pl.DataFrame:
    """Give the unmet demand if all that is asked for is sent: until the horizon or next top-up."""
    projector = further.projector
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
        return _stock_outs(further, stock, at, unmet)

    return pl.concat([_NO_STOCK_OUTS, *projector.in_blocks(measure, lines, stop_day)])


def _stock_outs_by_consignor(
    further: FurtherGoods, deliveries: Movements, lines: Integers
) -> pl.DataFrame:
    """Give the unmet demand that the consignor's cuts add, until a turn past the horizon."""
    if not len(lines):
        return _NO_STOCK_OUTS
    projector = further.projector
    within = deliveries.rows.lazy().filter(pl.col("start") < projector.context.stop_day)
    ends = within.group_by("line").agg(pl.col("next_arrival").max()).collect()
    stop_day = np.zeros(projector.policy.labels.height, np.int64)
    stop_day[ends["line"]] = ends["next_arrival"]
    stop_day, both = stop_day[lines], (deliveries, deliveries.as_required())

    def measure(block: slice) -> pl.DataFrame:
        real, uncut = (projector.project(lines[block], sent, stop_day[block]) for sent in both)
        return _stock_outs(further, real, np.arange(len(real.lines)), real.unmet - uncut.unmet)

    return pl.concat(projector.in_blocks(measure, lines, stop_day))


def _stock_outs(
    further: FurtherGoods, stock: Projection, at: Integers, unmet: Floats
) -> pl.DataFrame:
    """Give the `unmet` `units` of the rows `at`, their first `day`, and what can still be sent."""
    day, units = first_marked_day(stock.days, unmet > _SLIGHT, stock.days[-1]), unmet.sum(axis=1)
    short = units > _SLIGHT
    rows = pl.DataFrame({"line": stock.lines[at[short]], "day": day[short], "units": units[short]})
    return rows.hstack(further.rescues(stock, at[short]))
