"""The constraints of each model, restated as rules by which the audit checks its policies."""

from collections.abc import Sequence

import polars as pl

from consignflow.model.paper.records import PaperRules
from consignflow.schemas.result_rules import SUM_TOLERANCE
from consignflow.schemas.rules import Rule


def paper_limits(limits: PaperRules) -> tuple[Rule, ...]:
    """State the constraints of the paper's model as rules.

    Args:
        limits: The limits from the settings. A line's own max_cycle_days takes precedence.

    Returns:
        Rules for rows of policies that also have their line's pack_size, max_stock and
            max_cycle_days.
    """
    shipments = pl.col("shipments")
    packs = pl.col("shipment_size") / pl.col("pack_size")
    most_delayed = (shipments - 1) * (pl.col("case") > 2)
    least_delayed = 0 if limits.choose_delay else most_delayed
    broken = {
        "shipments is outside its limits": ~shipments.is_between(1, limits.max_shipments),
        "payments is outside its limits": ~pl.col("payments").is_between(1, limits.max_payments),
        "delayed_shipments does not fit the case": ~pl.col("delayed_shipments").is_between(
            least_delayed, most_delayed
        ),
        "a shipment is empty": pl.col("shipment_size") <= 0,
        "a cycle is longer than max_cycle_days": pl.col("cycle_days")
        > pl.col("max_cycle_days").fill_null(limits.max_cycle_days),
        "stock is above max_stock": pl.col("peak_stock") > pl.col("max_stock"),
        "a shipment is not whole packs": (packs - packs.round()).abs() > SUM_TOLERANCE * packs,
    }
    return _rules(broken)


def calendar_limits(days: Sequence[int], max_cycle_days: float) -> tuple[Rule, ...]:
    """State the constraints of the calendar model as rules.

    Args:
        days: The intervals, in days, that the calendar allows for production runs and deliveries.
        max_cycle_days: The longest cycle of a line that has no max_cycle_days of its own.

    Returns:
        Rules for rows of policies that also have their line's max_stock and max_cycle_days.
    """
    run, interval = pl.col("run_days"), pl.col("delivery_days")
    shelf_life = pl.col("max_cycle_days").fill_null(max_cycle_days) * (1 + SUM_TOLERANCE)
    allowed = list(map(float, days))
    return _rules(
        {
            "an interval is not on the calendar": ~(run.is_in(allowed) & interval.is_in(allowed)),
            "a cycle is longer than max_cycle_days": pl.col("cycle_days") > shelf_life,
            "stock is above max_stock": pl.col("peak_stock") > pl.col("max_stock"),
            "a level is below a top-up": pl.col("order_up_to") * (1 + SUM_TOLERANCE)
            < pl.col("shipment_size"),
            "a fill rate is no share": ~pl.col("expected_fill_rate").is_between(0, 1),
        }
    )


def _rules(broken: dict[str, pl.Expr]) -> tuple[Rule, ...]:
    return tuple(
        Rule("outside_limits", tuple(dict.fromkeys(where.meta.root_names())), where, message)
        for message, where in broken.items()
    )
