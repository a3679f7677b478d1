"""Count once the open orders, events and forecasts that an export holds more than once."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from consignflow.schemas.findings import Inputs
from consignflow.schemas.inputs import DEMAND_FORECAST, EVENTS, LISTS
from consignflow.schemas.sources import Source
from consignflow.tasks.validate.tables.row_edits import with_rows


def without_copies(inputs: Inputs, sources: Mapping[str, Source]) -> Inputs:
    """Give `inputs` without the rows that copy others, and with a warning that names them.

    Equal rows of one file can be separate orders, so only another file can hold their copies. An
    event is a copy wherever it stands.
    """
    for name in (name for name in (*LISTS, DEMAND_FORECAST) if name in inputs.tables):
        table = inputs.tables[name]
        cells = [column for column in table.frame.columns if column not in ("file", "row")]
        is_accepted = "repeated_rows" in sources.get(name, Source()).accept
        if is_accepted or not cells or not (name == EVENTS or "file" in table.frame.columns):
            continue
        rows = table.frame.with_row_index("position").sort(pl.col("^file$"), "row")
        turn = pl.lit(0) if name == EVENTS else pl.int_range(pl.len()).over(*cells, "file")
        rows = rows.with_columns(turn=turn)
        is_copy = rows.select(~pl.struct(*cells, "turn").is_first_distinct()).to_series()
        if not is_copy.any():
            continue
        message = (
            f"the row repeats {'another' if name == EVENTS else 'one of another file'}, and is "
            "counted once; remove the repeats, or if each counts add "
            f'accept = ["repeated_rows"] to [sources.{name}]'
        )
        found = table.flag(is_copy, "repeated_rows", message, severity="warning", rows=rows)
        inputs = with_rows(inputs, name, rows.filter(~is_copy).drop("turn"))
        inputs = replace(inputs, findings=inputs.findings + found)
    return inputs
