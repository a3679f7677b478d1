"""Make the estimates of lines with a fill rate hold on weeks that the history has not seen."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from consignflow.model.records import DAYS_PER_YEAR
from consignflow.schemas.findings import InputTable
from consignflow.schemas.inputs import HISTORY
from consignflow.schemas.sales import Sample
from consignflow.tasks.estimate.calibration import Asked, corrections, pace_of
from consignflow.tasks.estimate.periods import WEEK
from consignflow.tasks.estimate.pooling import Observed, pooled
from consignflow.tasks.inherit import HOMES, comes_from

_DIGITS = 10


def for_fill_rates(
    days: Sequence[int], lines: pl.DataFrame, history: InputTable, sample: Sample
) -> pl.DataFrame:
    """Give `lines` with pooled, corrected estimates wherever a line has a fill rate.

    `lines` is what `inherit` gives, with longest_lead_time. `days` are the calendar's intervals.
    """
    is_asked = pl.col("fill_rate").is_between(0, 1, closed="none").fill_null(False)
    rows = history.frame.with_row_index(HOMES[HISTORY]).with_columns(
        pl.col("item_id", "consignee_id").rank("dense").cast(pl.Int64) - 1
    )
    plans = lines.filter(is_asked).select(
        HOMES[HISTORY], "fill_rate", interval=_likely_interval(days), lead="longest_lead_time"
    )
    rows = rows.join(
        plans.unique(HOMES[HISTORY]), on=HOMES[HISTORY], how="left", maintain_order="left"
    )
    selling = rows.filter(pl.col("demand") > 0).with_columns(
        pl.col("interval", "lead").fill_nan(None).fill_null(0)
    )
    if not selling["fill_rate"].count():
        return lines

    def floats(frame: pl.DataFrame, *names: str) -> list[np.ndarray]:
        return [frame[name].cast(pl.Float64).to_numpy() for name in names]

    def ids(frame: pl.DataFrame) -> list[np.ndarray]:
        return [frame[name].to_numpy() for name in ("item_id", "consignee_id")]

    demand, sd, weeks, sales, interval, lead = floats(
        selling, "demand", "weekly_demand_sd", "weeks", "sales", "interval", "lead"
    )
    fitted = pooled(Observed(demand * WEEK / DAYS_PER_YEAR, sd**2, weeks, sales, *ids(selling)))
    sampled = rows.sort("first_place")[sample.lines]
    sampled = sampled.with_columns(pl.col("interval", "lead").fill_nan(None).fill_null(0))
    item, consignee = ids(sampled)
    asked = Asked(*floats(sampled, "interval", "lead", "fill_rate"))
    ways, factors = corrections(sample, item, consignee, asked)
    pace = pace_of(sales, weeks, sample.lengths.mean() / WEEK)
    deviations = fitted.deviations((interval + lead) / WEEK)[ways[pace], np.arange(len(pace))]
    found = {
        "demand": fitted.mean * DAYS_PER_YEAR / WEEK,
        "weekly_demand_sd": factors[pace] * deviations,
    }
    for name, values in found.items():
        by_row = pl.repeat(None, rows.height, dtype=pl.Float64, eager=True).scatter(
            selling[HOMES[HISTORY]], pl.Series(values, nan_to_null=True).round_sig_figs(_DIGITS)
        )
        applies = is_asked & (comes_from(name, HISTORY) | pl.col(name).is_null())
        better = pl.when(applies).then(by_row.gather(lines[HOMES[HISTORY]]))
        lines = lines.with_columns(pl.coalesce(better, name).alias(name))
    return lines


def _likely_interval(days: Sequence[int]) -> pl.Expr:
    """Guess each line's R, by the square root rule within its limits. Roughly is enough."""
    daily = pl.col("demand") / DAYS_PER_YEAR
    holding = (pl.col("consignee_holding_cost") + pl.col("financial_holding_cost")) / DAYS_PER_YEAR
    wanted = pl.max_horizontal(
        (2 * pl.col("order_cost") / (holding * daily)).sqrt(), pl.col("pack_size") / daily
    )
    within = pl.min_horizontal(wanted, "max_cycle_days", pl.col("max_stock") / daily)
    return within.fill_nan(None).clip(days[0], days[-1])
