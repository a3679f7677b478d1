"""Checks on the lines that only the calendar model needs."""

import polars as pl

from consignflow.model.records import DAYS_PER_YEAR, ROUNDING
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.rules import number_text
from consignflow.schemas.settings import Settings
from consignflow.tasks.inherit import HOMES, given_count, with_lead_times
from consignflow.tasks.validate.lines.service_goals import (
    impossible_shortage_costs,
    overfull_at_any_level,
    with_crisp_costs,
    with_safety_stock,
)
from consignflow.tasks.validate.tables.rows import usable


def calendar_checks(
    shortest: int, lines: pl.DataFrame, tables: dict[str, InputTable], settings: Settings
) -> list[Finding]:
    """Find lines, items and warehouses for which the calendar model has no feasible plan.

    The shortest interval needs the least stock, so what does not fit there fits nowhere. A shortage
    cost can change that for a warehouse; see service_goals.py.

    Args:
        shortest: The calendar's shortest interval, in days.
        lines: The lines with their parameters, from `inherit`.
        tables: The input tables, by name.
        settings: The settings, for whether a grid varies the fill rate.

    Returns:
        Errors, and a warning where max_stock lowers a fill rate.
    """
    findings = tables["lines"].flag(
        usable("max_cycle_days") < shortest,
        "shelf_life_too_short",
        f"it is below the calendar's shortest interval, {shortest} days; add a shorter one to days "
        "in [calendar], or raise it",
        column="max_cycle_days",
        rows=lines,
    )
    findings += _overloaded_items(lines, tables) + _impossible_fill_rates(
        lines, tables["lines"], settings
    )
    if has_shortage_costs := given_count(lines, "shortage_cost"):
        lines = with_crisp_costs(lines, tables)
        findings += impossible_shortage_costs(lines, tables["lines"])
    has_capacity = "consignees" in tables and tables["consignees"].frame["storage_capacity"].count()
    if has_capacity or given_count(lines, "max_stock"):
        lines = with_lead_times(lines, tables).with_columns(
            peak=_peak_without_safety_stock(shortest)
        )
        findings += tables["lines"].flag(
            pl.col("peak") > usable("max_stock") * (1 + ROUNDING / 2),
            "top_up_too_large",
            f"even a top-up every {shortest} days does not fit; raise max_stock, use a smaller "
            "pack, or add a shorter interval to days in [calendar]",
            column="max_stock",
            detail=pl.lit("it needs ") + number_text(pl.col("peak").round_sig_figs(6)),
            rows=lines,
        )
        if given_count(lines, "fill_rate"):
            lines = with_safety_stock(shortest, lines, tables["lines"], findings)
    if has_capacity and has_shortage_costs:
        is_costed = (usable("shortage_cost") > 0).any().over("consignee_id")
        findings += overfull_at_any_level(lines.filter(is_costed), tables, settings)
        lines = lines.filter(~is_costed)
    return findings + (_overfull_warehouses(lines, tables["consignees"]) if has_capacity else [])


def _impossible_fill_rates(
    lines: pl.DataFrame, table: InputTable, settings: Settings
) -> list[Finding]:
    """Find fill rates of 1, and those on lines with no standard deviation of demand."""
    is_varied = settings.sensitivity.enabled and any(grid.fill_rate for grid in settings.grids)
    return table.flag(
        usable("fill_rate") >= 1,
        "out_of_range",
        "no stock can serve all of an uncertain demand; ask for less, such as 0.99",
        column="fill_rate",
        rows=lines,
    ) + table.flag(
        ((usable("fill_rate") > 0) | is_varied) & pl.col("weekly_demand_sd").is_null(),
        "missing_value",
        "a fill_rate needs to know how demand varies; give this, or a demand_history of two weeks "
        "or more that has the line",
        column="weekly_demand_sd",
        rows=lines,
    )


def _peak_without_safety_stock(days: int) -> pl.Expr:
    """Give a line's peak stock in units, if topped up every `days` at its longest lead time."""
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


def _overfull_warehouses(lines: pl.DataFrame, consignees: InputTable) -> list[Finding]:
    """Find consignees whose lines' least `peak` stocks together exceed storage_capacity."""
    needs = (
        lines.drop_nulls(HOMES["consignees"])
        .group_by(position=HOMES["consignees"])
        .agg(least=(usable("unit_space") * pl.col("peak")).sum().round_sig_figs(13))
    )
    return consignees.flag(
        pl.col("least") > usable("storage_capacity") * (1 + ROUNDING / 2),
        "capacity_too_small",
        "no plan fits, even at the calendar's shortest interval; raise the capacity, use smaller "
        "packs or a lower fill_rate, or add a shorter interval to days in [calendar]",
        column="storage_capacity",
        detail=pl.lit("the lines need ") + number_text(pl.col("least").round_sig_figs(6)),
        rows=needs.with_columns(consignees.frame["storage_capacity"].gather(needs["position"])),
    )
