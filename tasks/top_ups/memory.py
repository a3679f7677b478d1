"""Read the delivery days that the previous run gave each line."""

import json
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import as_day
from consignflow.tasks.previous import DAMAGED, PreviousRun


class Remembered(NamedTuple):
    """Each line's next turn in the previous run. Days are counted from 1970-01-01."""

    is_known: Flags
    """The other arrays hold nothing of use for the rest."""
    regular: Integers
    dispatch: Integers
    interval: Integers
    lead_time: Floats
    """The line's delivery_days and lead_time_days then."""
    was_levelled: bool = False
    """If not, the days were never chosen, and are not worth keeping."""
    is_earlier: bool = False
    """Whether it planned for today or an earlier day, and so tells what has left since."""


def remembered(
    previous: PreviousRun | None,
    labels: pl.DataFrame,
    policies: pl.DataFrame,
    today: int,
    *,
    has_counts: bool,
) -> Remembered:
    """Look up the lines. Where its policies cannot be read, today's `policies` stand in."""
    interval = policies["delivery_days"].to_numpy().round().astype(np.int64)
    lead_time = policies["lead_time_days"].to_numpy()
    zeros = np.zeros(len(interval), np.int64)
    nothing = Remembered(zeros > 0, zeros, zeros, interval, lead_time)
    if previous is None:
        return nothing
    ids = labels.select(LINE_KEY)
    try:
        days = pl.col("regular_date", "dispatch_date").cast(pl.Date).cast(pl.Int64)
        found = _by_line(previous.table("next_deliveries").select(*LINE_KEY, days), ids)
    except DAMAGED:
        return nothing
    with suppress(*DAMAGED):
        days = pl.col("delivery_days", "lead_time_days").cast(pl.Float64)
        then = previous.table("policies").filter("recommended").select(*LINE_KEY, days)
        old_interval, old_lead_time = (column.to_numpy() for column in _by_line(then, ids))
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
    return Remembered(is_known, regular, dispatch, interval, lead_time, was_levelled, is_earlier)


def _by_line(table: pl.LazyFrame, ids: pl.DataFrame) -> pl.DataFrame:
    rows = table.collect()
    if not rows.select(LINE_KEY).equals(ids):
        rows = rows.unique(LINE_KEY, keep="none")
        rows = ids.join(rows, LINE_KEY, "left", maintain_order="left")
    return rows.drop(LINE_KEY)
