"""The limits that every policy of the paper's model keeps."""

import polars as pl

from consignflow.model.paper.records import Rules
from consignflow.schemas.result_rules import SUM_TOLERANCE
from consignflow.schemas.rules import Rule


def paper_limits(limits: Rules) -> tuple[Rule, ...]:
    """Rules for the rows of policies, which reach the audit with their lines' own limits."""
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
    return tuple(
        Rule("outside_limits", tuple(dict.fromkeys(where.meta.root_names())), where, message)
        for message, where in broken.items()
    )
