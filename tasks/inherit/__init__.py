"""Give each line its parameters and spreads. Both validation and defuzzifying need them."""

from consignflow.tasks.inherit.lead_times import lead_time_parts, with_lead_times
from consignflow.tasks.inherit.parameters import (
    HOMES,
    SOURCES,
    comes_from,
    derived,
    given_count,
    inherit,
    most_specific,
    source_of,
    spread_of,
)
from consignflow.tasks.inherit.spreads import (
    defuzzified,
    distances,
    fuzzy_in,
    nominal_of,
    spread_columns,
    spread_derived,
    with_spreads,
)

__all__ = [
    "HOMES",
    "SOURCES",
    "comes_from",
    "defuzzified",
    "derived",
    "distances",
    "fuzzy_in",
    "given_count",
    "inherit",
    "lead_time_parts",
    "most_specific",
    "nominal_of",
    "source_of",
    "spread_columns",
    "spread_derived",
    "spread_of",
    "with_lead_times",
    "with_spreads",
]
