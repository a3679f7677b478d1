"""Checks on the lines that only the paper's model needs."""

from functools import partial

import polars as pl

from consignflow.model.records import DAYS_PER_YEAR, ROUNDING, SMALLEST_FIXED_COST
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.rules import name_and_value, number_text
from consignflow.schemas.settings import Limits, Settings
from consignflow.tasks.inherit import HOMES, defuzzified, given_count, with_spreads
from consignflow.tasks.validate.tables.rows import usable

_FIXED_COSTS = ("setup_cost", "order_cost", "transaction_cost")


def paper_checks(
    lines: pl.DataFrame, tables: dict[str, InputTable], settings: Settings
) -> list[Finding]:
    """Find the lines, items and warehouses that the paper's model cannot plan, or plans badly.

    Args:
        lines: The lines with their parameters, from `inherit`.
        tables: The input tables, by name.
        settings: The settings, for `[limits]`.

    Returns:
        Errors where no plan exists, and warnings where the plan would be unrealistic.
    """
    return [
        *_packs_outlasting_cycle(lines, tables["lines"], settings.limits),
        *_no_fixed_cost(lines, tables),
        *(_overloaded_items(lines, tables["items"]) if "items" in tables else ()),
        *_overfull_warehouses(lines, tables),
    ]


def _packs_outlasting_cycle(
    lines: pl.DataFrame, table: InputTable, limits: Limits
) -> list[Finding]:
    """Find lines that cannot sell one pack, or even one unit, within their longest cycle."""
    if not given_count(lines, "pack_size") and not given_count(lines, "max_cycle_days"):
        return []
    own_days = usable("max_cycle_days")
    days = own_days.fill_null(limits.max_cycle_days)
    sold = usable("demand") * days / DAYS_PER_YEAR * (1 + ROUNDING)
    detail = pl.format("{} and max_cycle_days is {}", name_and_value("demand"), number_text(days))
    flag = partial(table.flag, detail=detail, rows=lines)
    too_large = usable("pack_size") > sold
    too_slow = (
        "not even one unit sells within max_cycle_days; stop supplying the line, or raise the limit"
    )
    message = "one pack lasts longer than max_cycle_days; use a smaller pack, or raise the limit"
    is_slow = pl.col("pack_size").is_null() & own_days.is_not_null() & (sold < 1)
    return [
        *flag(too_large & (sold >= 1), "pack_too_large", message, column="pack_size"),
        *flag(too_large & (sold < 1), "pack_too_large", too_slow, column="pack_size"),
        *flag(is_slow, "sells_too_slowly", too_slow, column="max_cycle_days", severity="warning"),
    ]


def _no_fixed_cost(lines: pl.DataFrame, tables: dict[str, InputTable]) -> list[Finding]:
    """Find lines on which a setup, a shipment and a payment all cost nothing."""
    setup, order, transaction = map(usable, _FIXED_COSTS)
    # A trapezoid's mean is at least half of its value, and may be above a value of zero.
    suspects = lines.filter(setup + order + transaction < 2 * SMALLEST_FIXED_COST)
    if suspects.is_empty():
        return []
    suspects = with_spreads(suspects, tables.get("spreads"))
    return tables["lines"].flag(
        pl.sum_horizontal(defuzzified(name, suspects) for name in _FIXED_COSTS)
        < SMALLEST_FIXED_COST,
        "no_fixed_cost",
        "setup_cost, order_cost and transaction_cost are all zero, so the best shipment would be "
        "empty; give one of them a value",
        column="order_cost",
        rows=suspects,
    )


def _overloaded_items(lines: pl.DataFrame, items: InputTable) -> list[Finding]:
    """Warn of items whose lines together sell more than can be made."""
    totals = (
        lines.select(
            position=HOMES["items"], demand=usable("demand"), rate=usable("production_rate")
        )
        .drop_nulls()
        .group_by("position")
        .agg(pl.col("demand").sum(), production_rate=pl.col("rate").max(), lines=pl.len())
    )
    # Grouped sums differ in their last bits from one call to the next; findings must not.
    demand = pl.col("demand").round_sig_figs(10)
    return items.warn(
        (demand > pl.col("production_rate")) & (pl.col("lines") > 1),
        "item_overloaded",
        "the item's lines together need more than can be made; check demand and production_rate",
        column="production_rate",
        detail=pl.lit("total demand is ") + number_text(demand),
        rows=totals,
    )


def _overfull_warehouses(lines: pl.DataFrame, tables: dict[str, InputTable]) -> list[Finding]:
    """Find consignees without room for the smallest shipment of every line."""
    if "consignees" not in tables or not tables["consignees"].frame["storage_capacity"].count():
        return []
    consignees = tables["consignees"]
    space = usable("unit_space")
    needs = (
        lines.drop_nulls(HOMES["consignees"])
        .group_by(position=HOMES["consignees"])
        .agg(
            least=(space * usable("pack_size")).sum(),
            needs_more=(pl.col("pack_size").is_null() & (space > 0)).any(),
        )
    )
    needs = needs.with_columns(consignees.frame["storage_capacity"].gather(needs["position"]))
    capacity, least = usable("storage_capacity"), pl.col("least")
    return consignees.flag(
        pl.when("needs_more")
        .then(least >= capacity * (1 - ROUNDING))
        .otherwise(least > capacity * (1 + ROUNDING / 2)),
        "capacity_too_small",
        "no plan fits: every line needs room for a shipment; raise the capacity, use smaller "
        "packs, or leave the cell empty for no limit",
        column="storage_capacity",
        detail=pl.lit("one pack of each line takes ") + number_text(least.round_sig_figs(10)),
        rows=needs,
    )
