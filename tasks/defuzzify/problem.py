"""Replace every fuzzy cost by its signed distance, for all lines at once."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.lead_time import breakpoints
from consignflow.model.records import Integers, LeadTimes
from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.parameters import FUZZY, PARAMETERS
from consignflow.tasks.inherit import (
    DERIVED,
    HOMES,
    SPREAD_DERIVED,
    defuzzified,
    phis_of,
    with_spreads,
)
from consignflow.tasks.validate import Validated


@dataclass(frozen=True)
class Problem:
    """Everything to plan, in the order of consignee_id and item_id."""

    labels: pl.DataFrame
    """Each line's ids and names."""
    numbers: pl.DataFrame
    """Each line's parameters; for the `fuzzy` ones also `nominal_of` and `phis_of`."""
    fuzzy: tuple[str, ...]
    consignees: pl.DataFrame
    """Id, name and storage_capacity."""
    starts: Integers
    lead_times: LeadTimes
    current_policies: pl.DataFrame | None
    findings: list[Finding]
    digests: dict[str, str]
    lines_left_out: int


def nominal_of(name: str) -> str:
    """The column with a fuzzy parameter's value t, before its spread moved it."""
    return f"{name}.nominal"


def defuzzify(validated: Validated) -> Problem:
    """Give every line one value for each parameter, and every consignee its lead times."""
    tables = validated.tables
    lines = with_spreads(validated.lines, tables.get("spreads"))
    fuzzy = tuple(name for name in FUZZY if phis_of(name)[0] in lines.columns)
    numbers = lines.select(
        *(defuzzified(name, lines).alias(name) for name in PARAMETERS),
        *(pl.col(name).alias(nominal_of(name)) for name in fuzzy),
        *(phi for name in fuzzy for phi in phis_of(name)),
        DERIVED,
        SPREAD_DERIVED,
    )

    def looked_up(rows: pl.DataFrame, home: str, column: str, dtype: pl.DataType) -> pl.Expr:
        if home not in tables or not tables[home].frame[column].count():
            return pl.lit(None, dtype)
        return pl.lit(tables[home].frame[column].gather(rows[HOMES[home]]))

    labels = lines.select(
        *LINE_KEY,
        consignee_name=looked_up(lines, "consignees", "name", pl.String()),
        item_name=looked_up(lines, "items", "name", pl.String()),
    )
    starts = _starts(lines["consignee_id"])
    firsts = lines.select(HOMES["consignees"])[starts[:-1]]
    consignees = labels.select("consignee_id", "consignee_name")[starts[:-1]].with_columns(
        storage_capacity=looked_up(firsts, "consignees", "storage_capacity", pl.Float64())
    )
    components = (
        tables["lead_times"]
        .frame.filter(pl.col("consignee_id").is_in(consignees["consignee_id"].implode()))
        .sort("consignee_id", "crash_cost_per_day", "component")
    )
    lead_times = breakpoints(
        _starts(components["consignee_id"]),
        *(components[c].to_numpy() for c in ("normal_days", "minimum_days", "crash_cost_per_day")),
    )
    return Problem(
        labels,
        numbers,
        fuzzy,
        consignees,
        starts,
        lead_times,
        validated.current_policies,
        validated.findings,
        validated.digests,
        tables["lines"].frame.height - lines.height,
    )


def _starts(sorted_ids: pl.Series) -> Integers:
    """Find the first row of each id, and add the number of rows as the last entry."""
    firsts = sorted_ids.ne_missing(sorted_ids.shift()).arg_true().to_numpy()
    return np.append(firsts, len(sorted_ids)).astype(np.int64)
