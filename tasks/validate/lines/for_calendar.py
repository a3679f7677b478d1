"""Checks on the lines that only the calendar model needs: its intervals and service goals."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from consignflow.model.calendar.covers import bare_lines, service_at
from consignflow.model.records import DAYS_PER_YEAR, ROUNDING, Floats, Records
from consignflow.schemas.findings import Finding, Findings, InputTable
from consignflow.schemas.rules import number_text
from consignflow.schemas.settings import Settings
from consignflow.tasks.inherit import (
    HOMES,
    defuzzified,
    given_count,
    lead_time_corners,
    with_lead_times,
    with_spreads,
)
from consignflow.tasks.validate.tables.rows import usable

_COSTS = ("shortage_cost", "consignee_holding_cost", "financial_holding_cost")
_CONSIGNEE, _LEAST = HOMES["consignees"], pl.col("least")
_IS_OVERFULL = usable("storage_capacity") * (1 + ROUNDING / 2) < _LEAST


def calendar_checks(
    shortest: int, lines: pl.DataFrame, tables: dict[str, InputTable], settings: Settings
) -> list[Finding]:
    """Find lines, items and warehouses for which the calendar model has no feasible plan.

    The shortest interval needs the least stock, so what does not fit there fits nowhere. A shortage
    cost can change that for a warehouse; see `_overfull_at_any_level`.

    Args:
        shortest: The calendar's shortest interval, in days.
        lines: The lines with their parameters, from `inherit`.
        tables: The input tables, by name.
        settings: The settings, for whether a grid varies the fill rate.

    Returns:
        Errors, and a warning where max_stock lowers a fill rate.
    """
    table = tables["lines"]
    findings = table.flag(
        usable("max_cycle_days") < shortest,
        "shelf_life_too_short",
        f"it is below the calendar's shortest interval, {shortest} days; add a shorter one to days "
        "in [calendar], or raise it",
        column="max_cycle_days",
        rows=lines,
    )
    if has_shortage_costs := given_count(lines, "shortage_cost"):
        # The costs that set a level take the values that the plan will use.
        fuzzy = with_spreads(lines, tables.get("spreads"))
        lines = lines.with_columns(fuzzy.select(defuzzified(n, fuzzy).alias(n) for n in _COSTS))
    findings += _overloaded_items(lines, tables) + _impossible_goals(lines, table, settings)
    has_capacity = "consignees" in tables and tables["consignees"].frame["storage_capacity"].count()
    if has_capacity or given_count(lines, "max_stock"):
        lines = with_lead_times(lines, tables).with_columns(peak=_bare_peak(shortest))
        findings += table.flag(
            pl.col("peak") > usable("max_stock") * (1 + ROUNDING / 2),
            "top_up_too_large",
            f"even a top-up every {shortest} days does not fit; raise max_stock, use a smaller "
            "pack, or add a shorter interval to days in [calendar]",
            column="max_stock",
            detail=pl.lit("it needs ") + number_text(pl.col("peak").round_sig_figs(6)),
            rows=lines,
        )
        if given_count(lines, "fill_rate"):
            lines = _with_safety_stock(shortest, lines, table, findings)
    if not has_capacity:
        return findings
    capacity = tables["consignees"].frame["storage_capacity"].fill_nan(None)
    lines = lines.with_columns(storage_capacity=capacity.gather(lines[_CONSIGNEE]))
    if has_shortage_costs:
        is_costed = (usable("shortage_cost") > 0).any().over("consignee_id")
        findings += _overfull_at_any_level(lines.filter(is_costed), tables, settings)
        lines = lines.filter(~is_costed)
    least = (usable("unit_space") * pl.col("peak")).sum().round_sig_figs(13)
    needs = lines.group_by(position=_CONSIGNEE).agg(pl.first("storage_capacity"), least=least)
    message = (
        "no plan fits, even at the calendar's shortest interval; raise the capacity, use smaller "
        "packs or a lower fill_rate, or add a shorter interval to days in [calendar]"
    )
    return findings + _overfull(tables["consignees"], needs, message)


def _impossible_goals(lines: pl.DataFrame, table: InputTable, settings: Settings) -> list[Finding]:
    """Find fill rates of 1, goals with no standard deviation of demand, and free stock."""
    flag = partial(table.flag, rows=lines)
    message = "no stock can serve all of an uncertain demand; ask for less, such as 0.99"
    findings = flag(usable("fill_rate") >= 1, "out_of_range", message, column="fill_rate")
    is_varied = settings.sensitivity.enabled and any(grid.fill_rate for grid in settings.grids)
    has_rate, is_costed = (usable("fill_rate") > 0).fill_null(False), usable("shortage_cost") > 0
    goals = {"fill_rate": has_rate | is_varied, "shortage_cost": is_costed & ~has_rate}
    for goal, applies in goals.items():
        message = (
            f"a {goal} needs to know how demand varies; give this, or a demand_history of two "
            "weeks or more that has the line"
        )
        is_unknown = applies & pl.col("weekly_demand_sd").is_null()
        findings += flag(is_unknown, "missing_value", message, column="weekly_demand_sd")
    is_free = usable("consignee_holding_cost") + usable("financial_holding_cost") == 0
    return findings + flag(
        is_costed & is_free & (usable("weekly_demand_sd") > 0) & pl.col("max_stock").is_null(),
        "no_holding_cost",
        "stock at the consignee costs nothing, so against a shortage_cost no level is high enough; "
        "give consignee_holding_cost or financial_holding_cost a value, or give a max_stock",
        column="shortage_cost",
    )


def _bare_peak(days: int) -> pl.Expr:
    """Give the peak in units with no safety stock, for top-ups every `days` at the longest lead."""
    daily, pack = usable("demand") / DAYS_PER_YEAR, usable("pack_size")
    in_transit = daily * usable("longest_lead_time")
    level = ((daily * days + in_transit) * (1 - ROUNDING)).ceil()
    return pl.coalesce(level - in_transit + (pack - 1).clip(lower_bound=0), daily * days)


def _overloaded_items(lines: pl.DataFrame, tables: dict[str, InputTable]) -> list[Finding]:
    """Find items whose load (utilisation: demand / production_rate, over all lines) exceeds 1."""
    if not given_count(lines, "production_rate"):
        return []
    use = usable("demand") / usable("production_rate")
    # Grouped sums differ in their last bits from one call to the next; findings must not.
    load = use.sum().over("item_id").round_sig_figs(13)
    rows = lines.select(pl.col(HOMES.values()), load=load).filter(pl.col("load") > 1)
    table = tables["lines"]
    if "items" in tables:
        table = tables["items"]
        rows = rows.select("load", position=HOMES["items"]).drop_nulls().unique("position")
    return table.flag(
        pl.col("load") > 1,
        "item_overloaded",
        "the item's runs cannot cover its demand: its lines together need more than can be made; "
        "check demand and production_rate",
        column="production_rate",
        detail=pl.lit("its load is ") + number_text(pl.col("load").round_sig_figs(4)),
        rows=rows,
    )


def _overfull(consignees: InputTable, needs: pl.DataFrame, message: str) -> list[Finding]:
    """Find the consignees in `needs` whose `least` space exceeds their storage_capacity."""
    flag = partial(consignees.flag, column="storage_capacity", rows=needs)
    detail = pl.lit("the lines need ") + number_text(_LEAST.round_sig_figs(6))
    return flag(_IS_OVERFULL, "capacity_too_small", message, detail=detail)


def _with_safety_stock(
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


def _overfull_at_any_level(
    lines: pl.DataFrame, tables: dict[str, InputTable], settings: Settings
) -> list[Finding]:
    """Find consignees whose lines exceed storage_capacity at every interval and lead time.

    The cheapest level can fall as the interval or the lead time grows, since a unit is then held
    longer or needed less often. So all are tried, where the shortest do not fit.

    Args:
        lines: All lines of the consignees that have a shortage cost, with crisp costs, lead
            times and storage_capacity.
        tables: The input tables, by name; consignees is required.
        settings: The settings, for the calendar and the longest cycle.

    Returns:
        An error for those consignees, with the least space that each needs.
    """
    assert settings.calendar is not None
    consignees, days = tables["consignees"], settings.calendar.days
    longest = usable("max_cycle_days").fill_null(settings.limits.max_cycle_days)
    lines = lines.with_columns(longest).drop_nulls("storage_capacity")
    quickest = lines.with_columns(corner=0, lead_days="shortest_lead_time")
    suspects = _least_space(quickest, days[:1]).filter(_IS_OVERFULL)["position"]
    if suspects.is_empty():
        return []
    lines = lines.filter(pl.col(_CONSIGNEE).is_in(suspects.implode()))
    options = lines.join(lead_time_corners(lines, tables), on="consignee_id", maintain_order="left")
    message = (
        "no plan fits, at any interval of the calendar; raise the capacity, hold the levels down "
        "by max_stock, or use smaller packs or a lower shortage_cost or fill_rate"
    )
    # Where the space is infinite, a line is too large for its max_stock.
    return _overfull(consignees, _least_space(options, days).filter(_LEAST.is_finite()), message)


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
