"""Checks on the lines with a service goal: a fill rate, or a shortage cost."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from consignflow.model.calendar.covers import bare_lines, service_at
from consignflow.model.records import ROUNDING, Floats, Records
from consignflow.schemas.findings import Finding, Findings, InputTable
from consignflow.schemas.rules import number_text
from consignflow.schemas.settings import Settings
from consignflow.tasks.inherit import HOMES, defuzzified, lead_time_corners, with_spreads
from consignflow.tasks.validate.tables.rows import usable

_COSTS = ("shortage_cost", "consignee_holding_cost", "financial_holding_cost")
_CONSIGNEE = HOMES["consignees"]


def with_safety_stock(
    shortest: int, lines: pl.DataFrame, table: InputTable, findings: Findings
) -> pl.DataFrame:
    """Raise `peak` by the least safety stock, and warn where max_stock lowers a fill rate."""
    records, cells = _records(lines), partial(_filled, lines)
    intervals, longest = np.full(lines.height, shortest), cells("longest_lead_time")
    least = service_at(records, intervals, cells("shortest_lead_time"), shortest, longest)
    lines = lines.with_columns(fitting=least["fill_rate"], with_safety=least["peak_stock"])
    findings += table.warn(
        (pl.col("fitting") < records["fill_rate"]) & (pl.col("peak") <= usable("max_stock")),
        "fill_rate_lowered",
        "the stock that this needs does not fit max_stock, so it is lowered; raise max_stock, or "
        "see expected_fill_rate",
        column="fill_rate",
        detail=pl.when(pl.col("fitting") > 0)
        .then(pl.lit("to ") + number_text(pl.col("fitting").round(3)))
        .otherwise(pl.lit("to no safety stock")),
        rows=lines,
    )
    peak = pl.when(usable("fill_rate") > 0).then("with_safety").otherwise("peak")
    return lines.with_columns(peak=peak)


def with_crisp_costs(lines: pl.DataFrame, tables: dict[str, InputTable]) -> pl.DataFrame:
    """Replace the costs that set a level by the values that the plan will use."""
    fuzzy = with_spreads(lines, tables.get("spreads"))
    return lines.with_columns(fuzzy.select(defuzzified(name, fuzzy).alias(name) for name in _COSTS))


def impossible_shortage_costs(lines: pl.DataFrame, table: InputTable) -> list[Finding]:
    """Find shortage costs on lines with no standard deviation of demand, or no cost of stock."""
    is_costed = usable("shortage_cost") > 0
    is_free = usable("consignee_holding_cost") + usable("financial_holding_cost") == 0
    is_reported = (usable("fill_rate") > 0).fill_null(False)
    return table.flag(
        is_costed & pl.col("weekly_demand_sd").is_null() & ~is_reported,
        "missing_value",
        "a shortage_cost needs to know how demand varies; give this, or a demand_history of two "
        "weeks or more that has the line",
        column="weekly_demand_sd",
        rows=lines,
    ) + table.flag(
        is_costed & is_free & (usable("weekly_demand_sd") > 0) & pl.col("max_stock").is_null(),
        "no_holding_cost",
        "stock at the consignee costs nothing, so against a shortage_cost no level is high enough; "
        "give consignee_holding_cost or financial_holding_cost a value, or give a max_stock",
        column="shortage_cost",
        rows=lines,
    )


def overfull_at_any_level(
    lines: pl.DataFrame, tables: dict[str, InputTable], settings: Settings
) -> list[Finding]:
    """Find consignees whose lines exceed storage_capacity at every interval and lead time.

    The cheapest level can fall as the interval or the lead time grows, since a unit is then held
    longer or needed less often. So all are tried, where the shortest do not fit.

    Args:
        lines: All lines of the consignees that have a shortage cost, from `with_crisp_costs` and
            `with_lead_times`.
        tables: The input tables, by name; consignees is required.
        settings: The settings, for the calendar and the longest cycle.

    Returns:
        An error for those consignees, with the least space that each needs.
    """
    assert settings.calendar is not None
    consignees, days = tables["consignees"], settings.calendar.days
    capacity = consignees.frame["storage_capacity"].fill_nan(None)
    lines = lines.with_columns(
        usable("max_cycle_days").fill_null(settings.limits.max_cycle_days),
        storage_capacity=capacity.gather(lines[_CONSIGNEE]),
    ).drop_nulls("storage_capacity")
    is_overfull = pl.col("least") > pl.col("storage_capacity") * (1 + ROUNDING / 2)
    quickest = lines.with_columns(corner=0, lead_days="shortest_lead_time")
    suspects = _least_space(quickest, days[:1]).filter(is_overfull)["position"]
    if suspects.is_empty():
        return []
    lines = lines.filter(pl.col(_CONSIGNEE).is_in(suspects.implode()))
    options = lines.join(lead_time_corners(lines, tables), on="consignee_id", maintain_order="left")
    return consignees.flag(
        is_overfull & pl.col("least").is_finite(),  # else a line is too large for its max_stock
        "capacity_too_small",
        "no plan fits, at any interval of the calendar; raise the capacity, hold the levels down "
        "by max_stock, or use smaller packs or a lower shortage_cost or fill_rate",
        column="storage_capacity",
        detail=pl.lit("the lines need ") + number_text(pl.col("least").round_sig_figs(6)),
        rows=_least_space(options, days),
    )


def _least_space(options: pl.DataFrame, days: Sequence[int]) -> pl.DataFrame:
    """Give each consignee's `least` space, from a row for each of its lines and lead times."""
    records, cells = _records(options, *_COSTS), partial(_filled, options)
    lead_days, longest = cells("lead_days"), cells("longest_lead_time")
    least = np.full(options.height, math.inf)
    for interval in days:
        found = service_at(records, np.full(len(least), interval), lead_days, days[0], longest)
        is_allowed = found["peak_stock"] <= records["max_stock"] * (1 + ROUNDING)
        if interval > days[0]:
            is_allowed &= (records["shortage_cost"] > 0) & (interval <= cells("max_cycle_days"))
        np.minimum(least, found["peak_stock"], out=least, where=is_allowed)
    space = np.multiply(least, cells("unit_space"), out=least.copy(), where=least < math.inf)
    return (
        options.select("corner", "storage_capacity", position=_CONSIGNEE, space=space)
        .group_by("position", "storage_capacity", "corner")
        .agg(pl.sum("space").round_sig_figs(13))
        .group_by("position", "storage_capacity")
        .agg(least=pl.min("space"))
    )


def _filled(lines: pl.DataFrame, name: str, absent: float = 0.0) -> Floats:
    """Give a column, with `absent` in its empty and its bad cells."""
    return lines[name].fill_nan(None).fill_null(absent).to_numpy()


def _records(lines: pl.DataFrame, *more: str) -> Records:
    """Give the lines' demand, service goals and limits, and any `more` of their parameters."""
    records = bare_lines(
        lines.height,
        demand=_filled(lines, "demand", 1.0),
        max_stock=_filled(lines, "max_stock", math.inf),
        **{
            name: _filled(lines, name)
            for name in ("weekly_demand_sd", "pack_size", "fill_rate", *more)
        },
    )
    records["fill_rate"][records["fill_rate"] >= 1] = 0.0  # reported elsewhere
    return records
