"""The intervals, lead times and contracts that the previous run recommended."""

import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.previous.stored import DAMAGED, PreviousRun

CHOICES = ("delivery_days", "run_days", "lead_time_days", "case")


def read_choices(previous: PreviousRun, lines: pl.DataFrame) -> pl.DataFrame | None:
    """Look up what the previous run recommended for each line, its item and its consignee.

    Returns:
        CHOICES for each of the `lines`, null where they are new. None if there is nothing to
            keep: the run's policies are damaged, or were not made on a calendar.
    """
    try:
        policies = previous.table("policies")
        if "run_days" not in policies.collect_schema():
            return None
        before = (
            policies.filter(pl.col("recommended"), pl.col("run_days").is_not_null())
            .select(*LINE_KEY, pl.col(CHOICES).cast(pl.Float64))
            .collect()
        )
    except DAMAGED:  # the flow warns of it
        return None
    if before.is_empty():
        return None
    choices = lines.select(LINE_KEY)
    for key, names in (
        (list(LINE_KEY), ["delivery_days"]),
        (["item_id"], ["run_days"]),
        (["consignee_id"], ["lead_time_days", "case"]),
    ):
        known = before.select(*key, *names).unique(key, keep="first")
        choices = choices.join(known, on=key, how="left", maintain_order="left")
    return choices.select(CHOICES)
