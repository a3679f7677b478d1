"""What the top-ups are worked out from, and the records that their kernels read and write."""

from typing import NamedTuple

import numpy as np

from consignflow.model.records import Floats, Integers

TOLERANCE = 1e-9
"""The relative error that sums over many days may have."""


class ServiceTerms(NamedTuple):
    """Each line's service goal and limits. NaN stands for a term that is not given."""

    fill_rate: Floats
    shortage_cost: Floats
    """Money for each unit that finds no stock."""
    holding_cost: Floats
    """consignee_holding_cost + financial_holding_cost, in money per unit and year."""
    pack_size: Floats
    max_stock: Floats
    min_delivery: Floats
    unit_space: Floats
    safety_stock: Floats
    """A line without a count is taken to be on plan: it has this much left at every arrival."""


class UnmetDemand(NamedTuple):
    """What becomes of demand that finds no stock."""

    is_lost: bool
    """Otherwise it waits, and a top-up makes up at least that of its own lead time."""
    keeps_backlog: bool
    """Whether all that waits from the day `as_of` on is made up."""
    as_of: int


class Orders(NamedTuple):
    """Goods that are not in the counts, in any order. None may arrive before its line's count."""

    line: Integers
    day: Integers
    quantity: Floats


class Stock(NamedTuple):
    """Each line's count, which holds at the start of the day `counted_on`, and the open orders."""

    counted_on: Integers
    on_hand: Floats
    """Negative for a known backlog, and NaN for a line without a count."""
    orders: Orders


class DeliveryDays(NamedTuple):
    """The deliveries that each consignee can still get, in the order of time.

    Neighbours with the same arrival are one delivery, which leaves with the last of them.
    """

    starts: Integers
    """Consignee c has the deliveries starts[c]:starts[c + 1]."""
    dispatch: Integers
    arrival: Integers


class Consignees(NamedTuple):
    """The consignees of some consecutive lines."""

    starts: Integers
    """Consignee c has the lines starts[c]:starts[c + 1]."""
    capacity: Floats
    """Its storage_capacity; infinity for none."""
    deliveries: DeliveryDays
    extra_trips: DeliveryDays
    """Further ones between those, on which no line has its turn."""
    marks: np.ndarray
    """As lines × the days of the forecast, in int8: FIRM where the planner has fixed what arrives,
    and EXTRA where the line may ride on an extra trip."""


FIRM, EXTRA = 1, 2


class Turns(NamedTuple):
    """By line: which of its consignee's deliveries, counted from 0, it rides on."""

    first: Integers
    every: Integers
    """R / D: it rides on first, first + every, and so on."""
    last: Integers
    """The last delivery to plan, and the last with its arrival. It is the same for all lines that
    share a storage capacity."""


LINE = np.dtype(
    [
        *((name, np.float64) for name in ServiceTerms._fields),
        ("level_error", np.float64),
        ("stock", np.float64),
        ("counted_on", np.int64),
        ("as_of", np.int64),
        ("is_whole", np.bool_),
        ("is_counted", np.bool_),
        ("has_top_up", np.bool_),
        *((name, np.int64) for name in Turns._fields),
        ("shelf", np.float64),
        ("shelf_day", np.int64),
    ],
    align=True,
)
"""A line in the kernels. Its days are columns of the forecast, and a term not given is 0, or
infinity for max_stock. `shelf` is its projected stock at the start of `shelf_day`."""

TOP_UP = np.dtype(
    [
        ("line", np.int64),
        ("dispatch", np.int64),
        ("arrival", np.int64),
        ("is_early", np.bool_),
        ("is_extra", np.bool_),
        ("quantity", np.float64),
        ("level", np.float64),
        ("position", np.float64),
        ("wanted", np.float64),
        ("fitting", np.float64),
        ("stock_before", np.float64),
        ("peak_without", np.float64),
        ("short", np.float64),
        ("demand", np.float64),
        ("aim", np.float64),
        ("safety_stock", np.float64),
        ("next_arrival", np.int64),
    ],
    align=True,
)
"""One top-up.

    quantity       what to send
    level          the order-up-to level for that date
    position       the inventory position at dispatch: stock on hand and on its way
    wanted         the quantity that the service goal asks for
    fitting        that, cut to max_stock; `quantity` is also cut to storage_capacity
    stock_before   the stock that it finds, with that day's orders; negative for a backlog
    peak_without   the most stock until the next top-up, without this one
    short          the forecast demand that finds no stock before it
    demand         the forecast from its arrival until next_arrival, the line's next turn
    aim            the stock that should be there on arrival, before rounding and cuts
    safety_stock   the part of that which should be left at the next turn
"""


class Days(NamedTuple):
    """One line's days, or those of several as lines × days."""

    mean: Floats
    noise: Floats
    inflow: Floats
    """The units that arrive, before that day's sales."""
    keeps_backlog: bool
    """Whether demand that is forecast to find no stock is served from later arrivals."""


class TopUpDays(NamedTuple):
    """The days of one top-up, as columns of `Days`."""

    dispatch: int
    arrival: int
    next_arrival: int
    arrival_after: int
    """The end of the interval in which what is left over can sell."""
