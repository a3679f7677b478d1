"""Checks on each line, once it has inherited its parameters and spreads."""

import polars as pl

from consignflow.model.paper.feasibility import SMALLEST_FIXED_COST
from consignflow.model.records import DAYS_PER_YEAR, ROUNDING
from consignflow.schemas.findings import Finding, InputTable, number_text
from consignflow.schemas.parameters import PARAMETERS
from consignflow.schemas.settings import Limits
from consignflow.tasks.inherit import HOMES, defuzzified, spread_of, with_spreads
from consignflow.tasks.validate.rows import sound, told

_FIXED_COSTS = ("setup_cost", "order_cost", "transaction_cost")


def check_lines(
    lines: pl.DataFrame, tables: dict[str, InputTable], limits: Limits
) -> list[Finding]:
    """`lines` is what `inherit` gives, without the lines of zero demand."""
    table = tables["lines"]
    by_cycle = sound("demand") * limits.max_cycle_days / DAYS_PER_YEAR
    return [
        *_missing_values(lines, tables),
        *table.flag(
            sound("demand") >= sound("production_rate"),
            "demand_reaches_production",
            "demand must be below production_rate; correct one, both being units a year",
            column="demand",
            detail=told("production_rate"),
            rows=lines,
        ),
        *table.flag(
            sound("pack_size") > sound("max_stock") * (1 + ROUNDING),
            "pack_too_large",
            "one pack does not fit max_stock; use a smaller pack, or raise max_stock",
            column="pack_size",
            detail=told("max_stock"),
            rows=lines,
        ),
        *table.flag(
            sound("pack_size") > by_cycle * (1 + ROUNDING),
            "pack_too_large",
            f"one pack lasts longer than max_cycle_days, {limits.max_cycle_days:g}; use a smaller "
            "pack, or raise the limit",
            column="pack_size",
            detail=told("demand"),
            rows=lines,
        ),
        *table.flag(
            sound("retail_price") < sound("wholesale_price"),
            "retail_below_wholesale",
            "the consignee sells at a loss; check both prices",
            column="retail_price",
            detail=told("wholesale_price"),
            severity="warning",
            rows=lines,
        ),
        *_no_fixed_cost(lines, tables),
        *_spreads_below_zero(lines, tables),
        *_overloaded_items(lines, tables["items"]),
        *_overfull_warehouses(lines, tables),
    ]


def _missing_values(lines: pl.DataFrame, tables: dict[str, InputTable]) -> list[Finding]:
    findings = []
    for name in (name for name, parameter in PARAMETERS.items() if parameter.required):
        homes = [home for home in HOMES if home in tables and name in tables[home].frame.columns]
        if not homes:
            message = "the column is missing; add it to lines, items or consignees"
            origin = tables["lines"].origin
            findings.append(Finding("error", "missing_column", "lines", message, name, file=origin))
        elif lines[name].has_nulls():
            # The line of an unknown item has been reported already.
            lacking = lines.filter(pl.col(name).is_null() & pl.col(HOMES["items"]).is_not_null())
            home = homes[0] if len(homes) == 1 else "lines"
            if lacking[HOMES[home]].has_nulls():
                home = "lines"
            findings += tables[home].flag(
                pl.col("position").is_not_null(),
                "missing_value",
                "there is no value; give one in lines, items or consignees",
                column=name,
                rows=lacking.select(position=pl.col(HOMES[home]).unique(maintain_order=True)),
            )
    return findings


def _no_fixed_cost(lines: pl.DataFrame, tables: dict[str, InputTable]) -> list[Finding]:
    setup, order, transaction = map(sound, _FIXED_COSTS)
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


def _spreads_below_zero(lines: pl.DataFrame, tables: dict[str, InputTable]) -> list[Finding]:
    if "spreads" not in tables:
        return []
    spreads, findings = tables["spreads"], []
    reach = spreads.frame.select(phi1=pl.when(~pl.col("relative")).then(sound("phi1"))).to_series()
    for name in spreads.frame.filter(reach.is_not_null())["parameter"].unique().sort():
        if spread_of(name) not in lines.columns:
            continue
        rows = lines.with_columns(phi1=reach.gather(lines[spread_of(name)]))
        findings += tables["lines"].flag(
            pl.col("phi1") > sound(name) * (1 + ROUNDING),
            "spread_below_zero",
            "its spread's phi1 is above this value, so the range reaches below zero; lower phi1 in "
            "spreads, or make that spread relative",
            column=name,
            detail=told("phi1")
            + pl.lit(f" in {spreads.origin}, row ")
            + pl.lit(spreads.frame["row"].cast(pl.String)).gather(pl.col(spread_of(name))),
            rows=rows,
        )
    return findings


def _overloaded_items(lines: pl.DataFrame, items: InputTable) -> list[Finding]:
    totals = (
        lines.select(position=HOMES["items"], demand=sound("demand"), rate=sound("production_rate"))
        .drop_nulls()
        .group_by("position")
        .agg(pl.col("demand").sum(), production_rate=pl.col("rate").max(), lines=pl.len())
    )
    # Grouped sums differ in their last bits from run to run; findings must not.
    demand = pl.col("demand").round_sig_figs(10)
    return items.flag(
        (demand > pl.col("production_rate")) & (pl.col("lines") > 1),
        "item_overloaded",
        "the item's lines together need more than can be made; check demand and production_rate",
        column="production_rate",
        detail=pl.lit("total demand is ") + number_text(demand),
        severity="warning",
        rows=totals,
    )


def _overfull_warehouses(lines: pl.DataFrame, tables: dict[str, InputTable]) -> list[Finding]:
    if "consignees" not in tables or not tables["consignees"].frame["storage_capacity"].count():
        return []
    consignees = tables["consignees"]
    space = sound("unit_space")
    needs = (
        lines.filter(pl.col(HOMES["consignees"]).is_not_null())
        .group_by(position=HOMES["consignees"])
        .agg(
            least=(space * sound("pack_size")).sum(),
            needs_more=(pl.col("pack_size").is_null() & (space > 0)).any(),
        )
    )
    needs = needs.with_columns(consignees.frame["storage_capacity"].gather(needs["position"]))
    capacity, least = sound("storage_capacity"), pl.col("least")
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
