"""Rules that compare several cells of an input table, or warn of unusual values."""

import polars as pl

from consignflow.schemas.columns import SMALLEST_QUANTITY, Column, Table
from consignflow.schemas.errors import did_you_mean
from consignflow.schemas.parameters import FUZZY, OTHER_WAYS
from consignflow.schemas.rules import Rule, name_and_value

_MOST_SUGGESTIONS = 100
FIRST_YEAR, LAST_YEAR = 1900, 2199
"""The years within which a row may be dated."""
_FEW_UNITS, _SMALL_SHARE, _FEW_ROWS = 10, 0.25, 3
TAKEN_AS_ZERO = (
    "a small negative quantity, as an over-receipt or a fitted forecast leaves, is taken as 0; "
    "write 0 to silence this"
)


def beyond_date_limits(column: Column) -> pl.Expr:
    """Whether a date is too early or too late. A span may hold since always, and for good."""
    year = pl.col(column.name).dt.year()
    is_early = (year < FIRST_YEAR) & (column.role in ("date", "last_day"))
    return is_early | ((year > LAST_YEAR) & (column.role in ("date", "first_day")))


def slightly_negative(table: Table, frame: pl.DataFrame) -> dict[str, pl.Series]:
    """Mark the quantities that are taken as 0, in each column that has some and allows none.

    They are a few units below zero, or a small share of a usual row of the table or of their item.
    In a column that is mostly negative the sign may be wrong, so only fractions of a unit are.
    """
    names = [name for name in table.named("quantity") if frame.schema.get(name) == pl.Float64]
    masks = {}
    for name in (n for n in names if table.by_name[n].minimum == 0 and (frame[n] < 0).any()):
        cell, size = pl.col(name), pl.max_horizontal(names).fill_nan(None)
        usual = size.filter(size > 0).median()
        if "item_id" in frame.columns:
            usual = pl.max_horizontal(usual, usual.over("item_id"))
        is_turned = (cell <= -1).sum() > pl.max_horizontal((cell > 0).sum(), _FEW_ROWS)
        is_small = -cell <= pl.max_horizontal(_FEW_UNITS, _SMALL_SHARE * usual)
        where = (cell < 0) & is_small & (~is_turned | (cell > -1))
        if (mask := frame.select(where.fill_null(False)).to_series()).any():
            masks[name] = mask
    return masks


def _at_most(lesser: str, greater: str, code: str) -> Rule:
    return Rule(
        code,
        (lesser, greater),
        pl.col(lesser) > pl.col(greater),
        f"it is above {greater}; correct one of them, or swap them",
        name_and_value(greater),
    )


def _usually_at_most(name: str, usual: float) -> Rule:
    message = f"it is above {usual:g}; if it is a percentage, write 0.10 for 10%"
    return Rule("unusual_value", (name,), pl.col(name) > usual, message, severity="warning")


def _not_both(name: str, other: str) -> Rule:
    both = pl.col(name).is_not_null() & pl.col(other).is_not_null()
    return Rule("stated_twice", (other, name), both, f"{name} says the same; keep one of the two")


def _suggest_parameters(unknown: pl.Series) -> pl.Series:
    names = unknown.unique().sort().head(_MOST_SUGGESTIONS)
    hints = {name: did_you_mean(name, FUZZY) for name in names}
    return unknown.replace_strict(hints, default="see the data dictionary", return_dtype=pl.String)


PARAMETER_RULES = (
    _usually_at_most("consignor_interest_rate", 0.5),
    _usually_at_most("consignee_interest_rate", 0.5),
    _usually_at_most("alpha", 5.0),
    _usually_at_most("beta", 5.0),
    *(_usually_at_most(rate, 2.0) for rate in OTHER_WAYS.values() if rate.endswith("_rate")),
    *(_not_both(name, other) for name, other in OTHER_WAYS.items()),
    Rule(
        "out_of_range",
        ("demand",),
        pl.col("demand").is_between(0, SMALLEST_QUANTITY, closed="none"),
        f"it is below {SMALLEST_QUANTITY:g}; write 0, or use a smaller unit",
    ),
)

LINE_RULES = (
    *PARAMETER_RULES,
    Rule(
        "demand_reaches_production",
        ("demand", "production_rate"),
        pl.col("demand") >= pl.col("production_rate"),
        "demand must be below production_rate; correct one, both being units a year",
        name_and_value("production_rate"),
        after_inheriting=True,
    ),
    Rule(
        "retail_below_wholesale",
        ("retail_price", "wholesale_price"),
        pl.col("retail_price") < pl.col("wholesale_price"),
        "the consignee sells at a loss; check both prices",
        name_and_value("wholesale_price"),
        severity="warning",
        after_inheriting=True,
    ),
)

LEAD_TIME_RULES = (_at_most("minimum_days", "normal_days", "minimum_above_normal"),)

SPREAD_RULES = (
    Rule(
        "unknown_parameter",
        ("parameter",),
        ~pl.col("parameter").is_in(FUZZY),
        "this is no fuzzy parameter; correct the name",
        pl.col("parameter").map_batches(_suggest_parameters, pl.String),
    ),
    _at_most("phi2", "phi1", "disordered_spread"),
    _at_most("phi3", "phi4", "disordered_spread"),
    Rule(
        "spread_below_zero",
        ("phi1", "relative"),
        pl.col("relative") & (pl.col("phi1") > 1),
        "a relative spread above 1 reaches below zero; write 0.10 for 10%",
    ),
)

GREATEST_FACTOR = 1000
"""No event, nor all events of a day together, may multiply a line's demand by more."""

EVENT_RULES = (
    Rule(
        "ends_before_start",
        ("last_date", "first_date"),
        pl.col("last_date") < pl.col("first_date"),
        "it is before first_date; correct one of them, or swap them",
        pl.format("first_date is {}", "first_date"),
    ),
    Rule(
        "out_of_range",
        ("factor",),
        pl.col("factor") > GREATEST_FACTOR,
        f"it is above the limit of {GREATEST_FACTOR:,}; write 1.3 for a rise of 30%",
    ),
)

_DAYS = pl.col("lead_time_days")
CURRENT_POLICY_RULES = (
    Rule(
        "too_many_delayed",
        ("delayed_shipments", "shipments"),
        pl.col("delayed_shipments") >= pl.col("shipments"),
        "the first shipment cannot be delayed; write at most shipments − 1",
        name_and_value("shipments"),
    ),
    Rule(
        "mixed_lead_times",
        ("lead_time_days", "consignee_id", "case"),
        _DAYS.min().over("consignee_id", "case") < _DAYS.max().over("consignee_id", "case"),
        "the consignee's lines differ in lead time, which no plan may, so gain can be "
        "negative; check them",
        severity="warning",
    ),
)
