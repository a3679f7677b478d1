"""What a dated plan takes over from the previous one. Days are counted from 1970-01-01."""

import json
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import as_day
from consignflow.tasks.previous.stored import DAMAGED, PreviousRun


class PreviousTurns(NamedTuple):
    """By line, its next turn in the previous plan."""

    is_known: Flags
    """The other arrays hold nothing of use for the rest."""
    regular: Integers
    """The day of arrival, before any move for a closed day."""
    dispatch: Integers
    interval: Integers
    lead_time: Floats
    """The line's delivery_days and lead_time_days then."""
    was_levelled: bool = False
    """If not, the days were never chosen, and are not worth keeping."""
    is_earlier: bool = False
    """Whether it planned for today or an earlier day, and so tells what has left since."""


class PreviousRunDays(NamedTuple):
    """By item, the day of its next regular run in the previous plan, and the interval."""

    is_known: Flags
    day: Integers
    interval: Integers


def read_turns(
    previous: PreviousRun | None,
    labels: pl.DataFrame,
    interval: Integers,
    lead_days: Integers,
    today: int,
    has_counts: bool,
) -> PreviousTurns:
    """Look up the lines `labels`. Today's `interval` and `lead_days` stand in for lost ones."""
    zeros, lead_time = np.zeros(len(interval), np.int64), lead_days.astype(float)
    nothing = PreviousTurns(zeros > 0, zeros, zeros, interval, lead_time)
    if previous is None:
        return nothing
    ids = labels.select(LINE_KEY)
    try:
        days = pl.col("regular_date", "dispatch_date").cast(pl.Date).cast(pl.Int64)
        found = _rows_for(ids, previous.table("next_deliveries").select(*LINE_KEY, days))
    except DAMAGED:
        return nothing
    with suppress(*DAMAGED):
        days = pl.col("delivery_days", "lead_time_days").cast(pl.Float64)
        then = previous.table("policies").filter("recommended").select(*LINE_KEY, days)
        old_interval, old_lead_time = (column.to_numpy() for column in _rows_for(ids, then))
        interval = np.where(old_interval >= 1, old_interval.round(), interval).astype(np.int64)
        lead_time = np.where(old_lead_time >= 0, old_lead_time, lead_time)
    was_levelled = is_earlier = True
    with suppress(*DAMAGED, ValueError, TypeError, AttributeError):
        run = previous.table("run").select("settings", "as_of", "input_digests").collect()
        schedule = json.loads(run["settings"].item()).get("schedule")
        was_levelled = schedule is not None and schedule.get("level", True)
        is_earlier = as_day(run["as_of"].item()) <= today
        # Days chosen with no stock counts were blind to what runs out, and nothing went by them.
        if has_counts and "stock" not in json.loads(run["input_digests"].item()):
            return nothing
    is_known = found.select(pl.all_horizontal(pl.all().is_not_null()))[:, 0].to_numpy()
    regular, dispatch = (column.fill_null(0).to_numpy() for column in found)
    return PreviousTurns(is_known, regular, dispatch, interval, lead_time, was_levelled, is_earlier)


def read_run_days(previous: PreviousRun | None, items: pl.DataFrame) -> PreviousRunDays:
    """Look up the `items`, by their item_id."""
    if previous is not None:
        with suppress(*DAMAGED):
            known = previous.table("production").select(
                pl.col("item_id").cast(pl.String),
                day=pl.col("next_run_date").cast(pl.Date).cast(pl.Int64),
                every=pl.col("run_days").cast(pl.Float64).round().cast(pl.Int64),
            )
            known = known.drop_nulls().filter(pl.col("every") > 0)
            day, every = _rows_for(items.select("item_id"), known)
            return PreviousRunDays(
                day.is_not_null().to_numpy(),
                day.fill_null(0).to_numpy(),
                every.fill_null(1).to_numpy(),
            )
    zeros = np.zeros(items.height, np.int64)
    return PreviousRunDays(zeros > 0, zeros, zeros + 1)


def runs_due(previous: PreviousRun, as_of: date) -> pl.DataFrame:
    """Give the production runs that were to be ordered before `as_of`, or raise one of DAMAGED."""
    due = previous.table("production_runs").filter(pl.col("order_by") < as_of)
    return due.select("item_id", "order_by", "start_date", "date", "quantity").collect()


def units_dispatched(previous: PreviousRun, as_of: date) -> pl.DataFrame:
    """Give each item_id with the units `gone` before `as_of`, or raise one of DAMAGED."""
    sent = previous.table("deliveries").filter(pl.col("dispatch_date") < as_of)
    return sent.group_by("item_id").agg(gone=pl.col("quantity").sum()).collect()


def _rows_for(ids: pl.DataFrame, table: pl.LazyFrame) -> pl.DataFrame:
    """Give a table's other columns in the order of `ids`; null where it has no row, or several."""
    rows, key = table.collect(), ids.columns
    if not rows.select(key).equals(ids):
        rows = ids.join(rows.unique(key, keep="none"), key, "left", maintain_order="left")
    return rows.drop(key)
