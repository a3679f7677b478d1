"""The arrays of the calendar model. The package's docstring explains slot, corner and cover."""

from typing import NamedTuple

import numpy as np

from consignflow.model.records import LINE_FIELDS, Floats, Records

CALENDAR_FIELDS = (
    "invoice_days",  # P, the days between invoices
    "weekly_demand_sd",  # standard deviation of a week's demand, in units
    "fill_rate",  # 0 for no safety stock
    "shelf_life_days",  # from production to sale; 0 for none
    "staggered",  # 1 if goods also wait for its delivery day, as in a schedule; else 0
    "run_days",  # T, the days between its item's production runs
    "load",  # ρ: demand / production_rate, summed over the lines of its item
    "item_share",  # of its item's demand
    "consignee_share",  # of its consignee's demand
)
LINE = np.dtype([(name, np.float64) for name in (*LINE_FIELDS, *CALENDAR_FIELDS)])
"""The parameters of one line: those of every model, then CALENDAR_FIELDS."""

POLICY = np.dtype(
    [
        ("run_days", np.float64),  # T
        ("delivery_days", np.float64),  # R
        ("visit_days", np.float64),  # D, the shortest R among the consignee's lines
        ("lead_time_days", np.float64),  # l
        ("crash_cost", np.float64),  # B(l)
        ("cover", np.float64),  # units: the order-up-to level less mean demand over R + l
        ("shortage", np.float64),  # units a year that find no stock; 0 without a shortage cost
        ("case", np.int8),
        ("limited_by", np.int8),
    ],
    align=True,
)
"""One line's policy. Times are in days; `limited_by` is an index into LIMIT_NAMES."""

CHOICE = np.dtype([("delivery", np.int8), ("run", np.int8), ("limited_by", np.int8)])
"""The slots of a line's R (`delivery`) and T (`run`), and the code of the limit that binds it."""

RESULT = np.dtype(
    [
        ("cost", np.float64),  # infinite where nothing fits
        ("bound", np.float64),  # no plan costs less
        ("space_price", np.float64),
        ("corner", np.int64),  # its lead time, counted from the consignee's longest
    ]
)
"""What the search found for one consignee."""

ALL_RULES, MAY_HOLD_BACK, ANY_INTERVAL = range(3)
"""The codes of `freedom`: which lower limits apply to a line's delivery interval R.

ALL_RULES: R ≥ T, and a mean top-up is at least a pack (cases 1 and 2).

MAY_HOLD_BACK: only the pack rule, as the consignor may hold goods back (cases 3 and 4).

ANY_INTERVAL: neither rule; the last resort for a warehouse that is too small.
"""


class Site(NamedTuple):
    """One consignee, as the search sees it."""

    lines: Records
    run_costs: Floats
    """Lines × slots: what each T is charged to a line a year; infinite where it is not allowed.

    In runs.py these are the Lagrange multipliers. Once T is fixed, they are 0 there alone.
    """
    cover: Floats
    """Safety stock in units: by line, then lead time, then slot; empty if no line needs any."""
    shortage: Floats
    """Units short a year, laid out as `cover`; empty if no line has a shortage cost."""
    switching: Records
    """Each line's SWITCHING costs; empty to plan afresh."""
    lead_days: Floats
    """The candidate lead times, by corner."""
    crash_cost: Floats
    """B(l) at each of those, in money per shipment."""
    capacity: float
    years: Floats
    """The allowed intervals, in years, by slot."""


class Work(NamedTuple):
    """Working space for the search, since a kernel cannot allocate its own."""

    stock: Floats
    """By slot of R, for one line and lead time: the costs that T does not bear on."""
    space: Floats
    """By slot of R, likewise: the room that the line takes at its peak stock."""
    with_any_run: Floats
    """By slot of R, for one line: the least cost of production runs and the consignor's stock."""
    with_short_run: Floats
    """The same, where T is at most R."""
    costs: Floats
    """By slot of R: the line's whole cost, and infinity where that R is not allowed."""
    totals: Floats
    """Lead times × slots of D: the least that the consignee can cost there."""
    prices: Floats
    """Lead times × slots of D: the shadow price of space; 0 where the warehouse is not full."""
    by_run: Floats
    """By slot of T, for one line: its cost with the best R for that T."""


def new_work(slots: int, corners: int) -> Work:
    """Allocate working space for so many intervals and lead times."""
    stock, space, any_run, short_run, costs, by_run = np.empty((6, slots))
    totals, prices = np.empty((2, corners, slots))
    return Work(stock, space, any_run, short_run, costs, totals, prices, by_run)
