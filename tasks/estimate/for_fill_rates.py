"""Pool and calibrate the estimates of lines with a fill rate, so that they hold on later weeks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.model.records import DAYS_PER_YEAR
from consignflow.schemas.findings import InputTable
from consignflow.schemas.inputs import HISTORY
from consignflow.schemas.periods import WEEK
from consignflow.schemas.settings import Settings
from consignflow.tasks.estimate.calibration import Asked, corrections, pace_of
from consignflow.tasks.estimate.moments import Sample
from consignflow.tasks.estimate.pooling import Observed, pooled
from consignflow.tasks.inherit import HOMES, comes_from, inherit, with_lead_times
from consignflow.tasks.validate import CheckedInput

_DIGITS = 10


def for_fill_rates(
    estimates: InputTable, sample: Sample, checked: CheckedInput, settings: Settings
) -> InputTable:
    """Give `estimates` with a pooled mean and a calibrated deviation for lines with a fill rate.

    A safety stock from a line's own sample variance falls short on later weeks, since both the
    mean and the variance are themselves uncertain. Other lines keep their plain estimates.
    """
    tables = checked.tables | {HISTORY: estimates}
    is_asked_anywhere = "fill_rate" in checked.defaults or any(
        "fill_rate" in table.frame.columns for table in tables.values()
    )
    if not (settings.calendar and is_asked_anywhere):
        return estimates
    lines = with_lead_times(inherit(tables, checked.defaults, ()), tables)
    weak = estimates.frame.select(
        pl.any_horizontal(pl.col("weeks") < 0, *settings.history.leave_out)
    )
    is_left_out = comes_from("demand", HISTORY) & weak.to_series().gather(lines[HOMES[HISTORY]])
    plans = lines.filter(
        pl.col("fill_rate").is_between(0, 1, closed="none"), pl.col("demand") != 0, ~is_left_out
    ).select(
        HOMES[HISTORY],
        "fill_rate",
        interval=_likely_interval(settings.calendar.days),
        lead="longest_lead_time",
        **{
            f"uses_{name}": comes_from(name, HISTORY) | pl.col(name).is_null()
            for name in ("demand", "weekly_demand_sd")
        },
    )
    rows = (
        estimates.frame.with_row_index(HOMES[HISTORY])
        .with_columns(pl.col("item_id", "consignee_id").rank("dense").cast(pl.Int64) - 1)
        .join(plans.unique(HOMES[HISTORY]), on=HOMES[HISTORY], how="left", maintain_order="left")
        .with_columns(pl.col("interval", "lead").fill_nan(None).fill_null(0))
    )
    selling = rows.filter(pl.col("demand") > 0)
    if not selling["fill_rate"].count():
        return estimates

    def floats(frame: pl.DataFrame, *names: str) -> list[np.ndarray]:
        return [frame[name].cast(pl.Float64).to_numpy() for name in names]

    def ids(frame: pl.DataFrame) -> list[np.ndarray]:
        return [frame[name].to_numpy() for name in ("item_id", "consignee_id")]

    demand, sd, weeks, sales, interval, lead = floats(
        selling, "demand", "weekly_demand_sd", "weeks", "sales", "interval", "lead"
    )
    fitted = pooled(Observed(demand * WEEK / DAYS_PER_YEAR, sd**2, weeks, sales, *ids(selling)))
    sampled = rows[sample.lines]
    item, consignee = ids(sampled)
    asked = Asked(*floats(sampled, "interval", "lead", "fill_rate"))
    ways, factors = corrections(sample, item, consignee, asked)
    pace = pace_of(sales, weeks, sample.lengths.mean() / WEEK)
    deviations = fitted.deviations((interval + lead) / WEEK)[ways[pace], np.arange(len(pace))]
    found = {
        "demand": fitted.mean * DAYS_PER_YEAR / WEEK,
        "weekly_demand_sd": factors[pace] * deviations,
    }
    frame = estimates.frame
    for name, values in found.items():
        by_row = pl.repeat(None, rows.height, dtype=pl.Float64, eager=True).scatter(
            selling[HOMES[HISTORY]], pl.Series(values, nan_to_null=True).round_sig_figs(_DIGITS)
        )
        better = pl.when(rows[f"uses_{name}"]).then(by_row)
        frame = frame.with_columns(pl.coalesce(better, name).alias(name))
    return replace(estimates, frame=frame)


def _likely_interval(days: Sequence[int]) -> pl.Expr:
    """Guess each line's days between top-ups: the economic order interval, within its limits."""
    daily = pl.col("demand") / DAYS_PER_YEAR
    holding = (pl.col("consignee_holding_cost") + pl.col("financial_holding_cost")) / DAYS_PER_YEAR
    wanted = pl.max_horizontal(
        (2 * pl.col("order_cost") / (holding * daily)).sqrt(), pl.col("pack_size") / daily
    )
    within = pl.min_horizontal(wanted, "max_cycle_days", pl.col("max_stock") / daily)
    return within.fill_nan(None).clip(days[0], days[-1])
