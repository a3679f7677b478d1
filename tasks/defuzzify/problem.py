"""Replace every fuzzy cost by its signed distance, for all lines at once."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from consignflow.model.lead_time import breakpoints
from consignflow.model.records import Integers, LeadTimes
from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import HISTORY, LINE_KEY
from consignflow.schemas.parameters import PARAMETERS, RATES
from consignflow.tasks.inherit import (
    HOMES,
    SOURCES,
    comes_from,
    defuzzified,
    derived,
    fuzzy_in,
    lead_time_parts,
    source_of,
    spread_columns,
    spread_derived,
    spreads_in_force,
    with_spreads,
)
from consignflow.tasks.validate import Validated

_LINES_AT_ONCE = 250_000


@dataclass(frozen=True)
class Problem:
    """Everything to plan, in the order of consignee_id and item_id."""

    labels: pl.DataFrame
    """Each line's ids and names."""
    numbers: pl.DataFrame
    """Each line's crisp parameters, in the units of `schemas.parameters`.

    It also has the spreads of the fuzzy ones, any stock counts, and which parameters were derived
    or came from the history or the defaults.
    """
    consignees: pl.DataFrame
    """Id, name, storage_capacity and agreed_case."""
    starts: Integers
    """Consignee c has the lines from starts[c] to just before starts[c + 1]."""
    lead_times: LeadTimes
    """Each consignee's candidate lead times in days, with their crashing costs."""
    current_policies: pl.DataFrame | None
    """The policies in use today, if given; their column `line` is a row of `labels`."""
    findings: list[Finding]
    """The warnings and skipped errors of validation."""
    digests: dict[str, str]
    """A hash of each input table, by its name."""
    lines_left_out: int
    """How many lines of the input are not planned."""
    sources: pl.DataFrame
    """The rows of parameter_sources."""
    history_note: str | None
    """A description of the sales history, for the summary; None without one."""
    open_orders: pl.DataFrame | None = None
    """`line`, a row of `labels`; the `date` of arrival; and `quantity`. Sorted by line and date."""
    demand_forecast: pl.DataFrame | None = None
    """`line`; `first_date` and `last_date`, inclusive; and the `quantity` of those days. Sorted by
    line and date, and no two rows of a line overlap."""
    events: pl.DataFrame | None = None
    """The sound rows of the table events, with all its columns."""
    consignor_stock: pl.DataFrame | None = None
    """item_id, `date` and `on_hand`: the count of each planned item that has one."""
    open_runs: pl.DataFrame | None = None
    """item_id, the `date` when it is ready, and `quantity`, of planned items; sorted by those."""
    spreads_in_force: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The rows of the table of that name; none without spreads."""
    input_columns: dict[str, list[str]] = field(default_factory=dict)
    """The declared columns in which each input table has any value, by the table's name."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The settings that bear on the results, as the run records them."""
    arrived: pl.DataFrame | None = None
    """Like open_orders: recent deliveries that are in the book stock. Only a problem that starts
    from the books has them, and in `numbers` the day `booked_from` of each line they cover."""
    firm_deliveries: pl.DataFrame | None = None
    """`line`, the `date` of arrival and `quantity`, sorted."""
    lots: pl.DataFrame | None = None
    """The `on_hand` of each `expiry_date`, by `line` or, where that is null, by the consignor's
    `item_id`; sorted by those. Each has its count's day, `counted_on`, and total, `counted`."""

    def without_numbers(self) -> "Problem":
        """Leave out what only planning needs, which is most of a run's memory."""
        return replace(self, numbers=self.numbers.clear())


def defuzzify(validated: Validated) -> Problem:
    """Give every line one value for each parameter, and every consignee its lead times.

    A fuzzy cost becomes the signed distance of its trapezoid, which is the mean of its four corners
    (Yao and Wu, 2000; equation 4.2 of the source paper).

    Args:
        validated: The lines to plan, with their parameters and the table spreads.

    Returns:
        The crisp problem, which no later stage changes.
    """
    tables = validated.tables
    lines = with_spreads(validated.lines, tables.get("spreads"))
    sources = _sources(lines)
    numbers = lines.select(
        *(_crisp(name, lines) for name in PARAMETERS),
        *(column for name in fuzzy_in(lines) for column in spread_columns(name)),
        *(column(cost) for cost in RATES for column in (derived, spread_derived)),
        pl.col("^(counted_on|on_hand|on_order)$"),
        from_history=_names_from(lines, sources, HISTORY),
        from_defaults=_names_from(lines, sources, "defaults"),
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
    firsts = lines.select(HOMES["consignees"], "agreed_case")[starts[:-1]]
    consignees = labels.select("consignee_id", "consignee_name")[starts[:-1]].with_columns(
        storage_capacity=looked_up(firsts, "consignees", "storage_capacity", pl.Float64()),
        agreed_case=firsts["agreed_case"].cast(pl.Int64),
    )
    components = lead_time_parts(lines, tables.get("lead_times"))
    lead_times = breakpoints(
        _starts(components["consignee_id"]),
        *(components[c].to_numpy() for c in ("normal_days", "minimum_days", "crash_cost_per_day")),
    )
    return Problem(
        labels,
        numbers,
        consignees,
        starts,
        lead_times,
        validated.current_policies,
        validated.findings,
        validated.digests,
        tables["lines"].frame.height - lines.height,
        sources,
        validated.history_note,
        validated.dated_rows.get("open_orders"),
        validated.dated_rows.get("demand_forecast"),
        validated.dated_rows.get("events"),
        validated.dated_rows.get("consignor_stock"),
        validated.dated_rows.get("open_runs"),
        spreads_in_force(validated.lines, tables.get("spreads")),
        validated.input_columns,
        validated.settings,
        firm_deliveries=validated.dated_rows.get("firm_deliveries"),
        lots=validated.dated_rows.get("lots"),
    )


def _crisp(name: str, lines: pl.DataFrame) -> pl.Expr:
    """Give a parameter's defuzzified column, worked out in slices to keep the temporaries small."""
    if name not in fuzzy_in(lines):
        return pl.col(name)
    mean = defuzzified(name, lines).alias(name)
    parts = [part.select(mean).to_series() for part in lines.iter_slices(_LINES_AT_ONCE)]
    return pl.lit(pl.concat(parts, rechunk=True))


def _sources(lines: pl.DataFrame) -> pl.DataFrame:
    """Count the lines that have each parameter from each source."""
    rows = []
    for name in PARAMETERS:
        ranks = lines.select(source_of(name)).to_series()
        if ranks.count():
            counts = ((source, (ranks == rank).sum()) for rank, source in enumerate(SOURCES))
            rows += [(name, source, count) for source, count in counts if count]
    schema = {"parameter": pl.String, "source": pl.String, "lines": pl.Int64}
    return pl.DataFrame(rows, schema, orient="row")


def _names_from(lines: pl.DataFrame, sources: pl.DataFrame, source: str) -> pl.Expr:
    """List for each line the parameters that it has from one source, as text; null for none."""
    names = sources.filter(source=source)["parameter"].to_list()
    if not names:
        return pl.lit(None, pl.String)
    # Few lines differ in this, so each distinct list is written only once.
    bits = (comes_from(name, source).cast(pl.Int64) * 2**at for at, name in enumerate(names))
    codes = lines.select(pl.sum_horizontal(bits)).to_series()
    lists = {
        code: ", ".join(name for at, name in enumerate(names) if code >> at & 1) or None
        for code in codes.unique()
    }
    return pl.lit(codes.replace_strict(lists, return_dtype=pl.String))


def _starts(sorted_ids: pl.Series) -> Integers:
    """Find the first row of each id, and add the number of rows as the last entry."""
    firsts = sorted_ids.ne_missing(sorted_ids.shift()).arg_true().to_numpy()
    return np.append(firsts, len(sorted_ids)).astype(np.int64)
