"""The arrays that every model takes and returns.

Stock is in the item's own units, money in any one currency, and rates are per year of 365 days.
Groups of varying size are stored end to end, as in a compressed sparse row matrix: group g has the
rows starts[g]:starts[g + 1].
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]
Record = Any
"""One element of a structured array. In a kernel its fields are attributes."""

DAYS_PER_YEAR = 365.0
CASES = (1, 2, 3, 4)

ROUNDING = 1e-12
"""Relative excess over a limit that is put down to rounding: 3 packs of 0.1 fit into 0.3."""
TOLERANCE = 1e-9
"""Relative slack for a given policy, which may have been rounded on its way through a file."""
SMALLEST_FIXED_COST = 1e-12
"""The least sum of setup, order and transaction cost. With none, the best shipment is empty."""

LINE_FIELDS = (
    "demand",  # units a year
    "production_rate",  # units a year; infinity for no limit
    "setup_cost",  # per production run
    "production_cost",  # per unit
    "material_cost",  # per unit of material
    "material_units",  # units of material per unit
    "order_cost",  # per shipment
    "transaction_cost",  # per payment
    "wholesale_price",  # per unit, from consignee to consignor
    "retail_price",  # per unit
    "consignor_holding_cost",  # per unit and year, as are the next three
    "consignee_holding_cost",
    "transit_holding_cost",
    "financial_holding_cost",
    "consignor_interest_rate",  # a year, charged on late payment
    "consignee_interest_rate",  # a year, earned on sales not yet paid for
    "alpha",  # α and β set the payment delay; see profit.delay_factor
    "beta",
    "max_stock",  # units at the consignee; infinity for no limit
    "pack_size",  # units; 0 for any size
    "unit_space",  # storage space per unit
    "max_cycle_days",  # the longest production cycle, such as a shelf life
    "delivery_cost",  # per delivery trip; calendar only
    "shortage_cost",  # per unit that finds no stock; calendar only
)
LINE = np.dtype([(name, np.float64) for name in LINE_FIELDS])
"""The crisp parameters of one item at one consignee."""
NO_LIMITS = {
    "production_rate": np.inf,
    "max_stock": np.inf,
    "pack_size": 0.0,
    "delivery_cost": 0.0,
    "shortage_cost": 0.0,
}
"""The numbers that mean "none" for each optional limit or cost of a line."""

OUTCOME = np.dtype(
    [
        ("feasible", np.bool_),
        ("gap", np.float64),  # most that any plan could earn above this one; 0 where proven
        ("space_price", np.float64),
    ],
    align=True,
)
"""What the solver reports for one consignee.

`gap` is in money a year. `space_price` is the shadow price of storage: what one more unit of space
would earn a year.
"""

SWITCHING = np.dtype(
    [
        ("delivery_days", np.float64),  # the line's previous R
        ("interval_charge", np.float64),  # for any other R
        ("rounding_cost", np.float64),  # of rounding the level of that R up to a whole unit
        ("pack_charge", np.float64),  # for a shorter R whose top-up is barely a pack
        ("lead_time_days", np.float64),  # its consignee's previous lead time
        ("lead_time_charge", np.float64),  # the line's part of the charge for any other
    ]
)
"""One line's switching costs on a calendar, in money a year; 0 where there is nothing to keep."""

# Of a consignee's limits the highest code is reported: the settings' limits are the least obvious.
LIMIT_NAMES = (
    None,
    "max_stock",
    "storage_capacity",
    "max_payments",
    "max_shipments",
    "max_cycle_days",
    "shelf_life_days",
)
"""The name of the binding constraint for each code in a policy's `limited_by`."""
NO_LIMIT, STOCK_LIMIT, STORAGE_LIMIT, PAYMENTS_LIMIT, SHIPMENTS_LIMIT, CYCLE_LIMIT = range(6)
AGE_LIMIT = 6


class LeadTimes(NamedTuple):
    """The breakpoints, or corners, of each consignee's crashing cost, longest lead time first.

    Consignee c has the breakpoints starts[c]:starts[c + 1].
    """

    starts: Integers
    days: Floats
    crash_cost: Floats
    """Money per shipment for having the lead time of `days`."""


class Network(NamedTuple):
    """The lines, lead times and storage capacities of some whole consignees.

    Consignee c has the lines starts[c]:starts[c + 1].
    """

    lines: Records
    starts: Integers
    lead_times: LeadTimes
    capacity: Floats
    """Each consignee's storage space, in the unit of unit_space; infinity for no limit."""
    cover: Floats = np.zeros(0)
    """The calendar's table of safety stocks, in units (not days), before rounding for packs.

    It is flat: by line, then lead time, then delivery interval. It is empty if no line needs it.
    """
    shortage: Floats = np.zeros(0)
    """The units a year that find no stock, laid out as `cover`, on lines with a shortage cost.

    It is 0 on other lines, and empty if no line has a shortage cost.
    """
    switching: Records = np.zeros(0, SWITCHING)
    """What the calendar's search charges each line for a change; empty to plan afresh."""


def consignee_of(network: Network) -> Integers:
    """Give each line's consignee."""
    return np.repeat(np.arange(len(network.capacity)), np.diff(network.starts))


class Solution(NamedTuple):
    """The solution of one case: a policy for each line, and an OUTCOME for each consignee."""

    policies: Records
    outcomes: Records


class Optima(NamedTuple):
    """What is known of each consignee's best plan in one case, without its policies."""

    profit: Floats
    """Money a year."""
    is_limited: Flags
    """Whether any of its lines has a binding limit."""
    outcomes: Records


def copied(records: Records) -> Records:
    """Copy records as plain bytes, which NumPy would do field by field."""
    return records.view(np.uint8).copy().view(records.dtype)
