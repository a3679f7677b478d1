"""The rows of the load list: what leaves on which day, for which consignee."""

import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.export.stored import ExportedRun

LOAD_KEY = ("dispatch_date", "consignee_id")
"""The rows that share these are one load, and are printed on a page of their own."""
_MARKS = {"firm": "FIRM", "extra": "EXTRA TRIP"}


def load_rows(run: ExportedRun, has_schedule: bool) -> pl.DataFrame:
    """List the schedule's deliveries, or else the next top-ups, by dispatch day and consignee.

    Each row gains its `pack_size`, its number of `packs`, the empty column `loaded` to tick, and
    a `mark` if it is firm or extra.
    """
    pack_sizes = run.table("parameters", [*LINE_KEY, "pack_size"])
    return (
        run.table("deliveries" if has_schedule else "top_ups")
        .filter(pl.col("quantity") > 0)
        .join(pack_sizes, on=LINE_KEY, how="left")
        .with_columns(
            mark=pl.col("kind").replace_strict(_MARKS, default=None, return_dtype=pl.String),
            packs=pl.col("quantity") / pl.col("pack_size"),
            loaded=pl.lit(None, pl.String),
        )
        .sort(*LOAD_KEY, "date", "item_id")
    )
