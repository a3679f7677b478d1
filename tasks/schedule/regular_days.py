"""Place each item's regular production runs, or take their days over from the previous run."""

from contextlib import suppress
from datetime import date

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Integers
from consignflow.model.supply.run_days import spread_runs
from consignflow.schemas.periods import as_day
from consignflow.schemas.schedule import Schedule
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.previous import DAMAGED, PreviousRun
from consignflow.tasks.schedule.items import (
    earliest_start,
    item_of_lines,
    notice_days,
    open_days,
    weighted_mean,
)


def run_days(
    problem: Problem,
    policies: pl.DataFrame,
    production: pl.DataFrame,
    schedule: Schedule,
    previous: PreviousRun | None,
    as_of: date,
) -> pl.DataFrame:
    """Give each item the day of its next regular run; the others follow every run_days.

    Args:
        problem: The lines.
        policies: Their delivery_days, in the same order.
        production: The rows of the table production, in the order of item_id.
        schedule: The working days.
        previous: Its days are kept, however old it is. Only new items are placed.
        as_of: The planning date.

    Returns:
        `production` with next_run_date, the start of the first run that can still be ordered,
        before any move for a closed day; and with `output_day`, in days from 1970-01-01, when that
        run has made enough for a round of deliveries.
    """
    today, item = as_day(as_of), item_of_lines(problem, production)
    days, load = open_days(schedule, today), production["load"].to_numpy().clip(max=1.0)
    interval = production["run_days"].to_numpy().round().astype(np.int64)
    earliest = earliest_start(notice_days(problem, item), days)
    day, old_interval, is_new = _remembered(production, previous, today)
    # The old interval leads to the day that was next, from which a changed one goes on.
    day = np.where(day < earliest, _first_to_order(day, old_interval, earliest), day)
    day = spread_runs(interval, load * interval, day, is_new, days)
    day = today + _first_to_order(day, interval, earliest)
    every = np.minimum(policies["delivery_days"].to_numpy(), interval[item])
    first_round = np.ceil(load * weighted_mean(problem, item, every) - 1e-9).astype(np.int64)
    return production.with_columns(
        next_run_date=pl.Series(day.astype(np.int32)).cast(pl.Date), output_day=day + first_round
    )


def _first_to_order(day: Integers, interval: Integers, earliest: Integers) -> Integers:
    """Give the first of day + k × interval from the working day `earliest` on."""
    return earliest + (day - earliest) % interval


def _remembered(
    production: pl.DataFrame, previous: PreviousRun | None, today: int
) -> tuple[Integers, Integers, Flags]:
    """Give each item's previous day, counted from today, and interval; and which have none."""
    known = pl.DataFrame(schema={"item_id": pl.String, "day": pl.Int64, "every": pl.Int64})
    if previous is not None:
        with suppress(*DAMAGED):
            known = (
                previous.table("production")
                .select(
                    pl.col("item_id").cast(pl.String),
                    day=pl.col("next_run_date").cast(pl.Date).cast(pl.Int64) - today,
                    every=pl.col("run_days").cast(pl.Float64).round().cast(pl.Int64),
                )
                .drop_nulls()
                .filter(pl.col("every") > 0)
                .unique("item_id", keep="none")
                .collect()
            )
    rows = production.select("item_id").join(known, "item_id", "left", maintain_order="left")
    day, every = rows["day"], rows["every"]
    return day.fill_null(0).to_numpy(), every.fill_null(1).to_numpy(), day.is_null().to_numpy()
