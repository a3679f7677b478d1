"""Resolve each line's parameters: the most specific table that has a value wins.

A line is one item at one consignee. Its parameters come from lines, the sales history, items,
consignees or the defaults, in that order. Validation and defuzzifying both use these helpers.

- parameters.py: `inherit`, and the names of the bookkeeping columns that it adds.
- spreads.py: the spreads of the fuzzy parameters, and their defuzzified values.
- lead_times.py: the components of each consignee's lead time.
"""

from consignflow.tasks.inherit.lead_times import lead_time_corners, lead_time_parts, with_lead_times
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
    spreads_in_force,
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
    "lead_time_corners",
    "lead_time_parts",
    "most_specific",
    "nominal_of",
    "source_of",
    "spread_columns",
    "spread_derived",
    "spread_of",
    "spreads_in_force",
    "with_lead_times",
    "with_spreads",
]
