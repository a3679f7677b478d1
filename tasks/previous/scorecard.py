"""The previous run's scorecard, which the next one carries on."""

from contextlib import suppress
from datetime import date

import polars as pl

from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.schemas.rules import keys_rise
from consignflow.tasks.previous.stored import DAMAGED, PreviousRun, between


def read_scorecard(
    previous: PreviousRun | None,
    consignees: tuple[str | None, str | None],
    dates: tuple[date, date],
) -> pl.DataFrame:
    """Give the sorted rows of a range of consignees and of Mondays, each without its upper end.

    There are none if the run has no scorecard, or these rows are damaged.
    """
    table = OUTPUT_TABLES["scorecard"]
    columns, key = [name for name in table.dtypes if name != "run_id"], list(table.key)
    if previous is not None:
        with suppress(*DAMAGED):
            rows = between(previous.table("scorecard"), *consignees).select(columns)
            found = rows.filter(pl.col("date").is_between(*dates, "left")).collect()
            is_finite = all(cells.is_finite().all() for cells in found if cells.dtype.is_float())
            if is_finite and not any(found[c].has_nulls() for c in key):
                return found if keys_rise(found, key) else found.unique(key, keep="none").sort(key)
    return pl.DataFrame()
