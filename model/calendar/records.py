"""The arrays of the calendar model. A slot is a place in its list of allowed intervals, `days`."""

from typing import NamedTuple

import numpy as np

from consignflow.model.records import LINE_FIELDS, Floats, Records

CALENDAR_FIELDS = (
    "invoice_days",  # P
    "weekly_demand_sd",
    "fill_rate",  # 0 for no safety stock
    "run_days",  # T, once the items' runs are chosen
    "load",  # ρ, of the line's item
    "item_share",  # of its item's demand
    "consignee_share",  # of its consignee's demand
)
LINE = np.dtype([(name, np.float64) for name in (*LINE_FIELDS, *CALENDAR_FIELDS)])

POLICY = np.dtype(
    [
        ("run_days", np.float64),  # T
        ("delivery_days", np.float64),  # R
        ("visit_days", np.float64),  # D, the shortest R among the consignee's lines
        ("lead_time_days", np.float64),  # l
        ("crash_cost", np.float64),  # B(l)
        ("cover", np.float64),  # what the level has above the mean demand until the next arrival
        ("case", np.int8),
        ("limited_by", np.int8),
    ],
    align=True,
)

CHOICE = np.dtype([("delivery", np.int8), ("run", np.int8), ("limited_by", np.int8)])
"""The slots of a line's R and T."""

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
"""How freely R is chosen: at least T and a pack; at least a pack; or with neither rule."""


class Site(NamedTuple):
    """One consignee, as the search sees it."""

    lines: Records
    run_costs: Floats
    """Lines × slots: what each T costs a line, and infinity where it is not allowed."""
    cover: Floats
    """By line, then lead time, then slot; empty where there is no safety stock."""
    lead_days: Floats
    crash_cost: Floats
    capacity: float
    years: Floats
    """The allowed intervals."""


class Work(NamedTuple):
    """Working space for the search, since a kernel cannot allocate its own."""

    stock: Floats
    """By slot of R, for one line and lead time: the costs that T does not bear on."""
    space: Floats
    with_any_run: Floats
    """By slot of R, for one line: the least that its runs and the consignor's stock can cost."""
    with_short_run: Floats
    """The same, where T is at most R."""
    costs: Floats
    """By slot of R: the line's whole cost, and infinity where that R is not allowed."""
    totals: Floats
    """Lead times × slots of D: the least that the consignee can cost there."""
    prices: Floats
    """Likewise, the price of space."""
    by_run: Floats
    """By slot of T, for one line."""


def new_work(slots: int, corners: int) -> Work:
    stock, space, any_run, short_run, costs, by_run = np.empty((6, slots))
    totals, prices = np.empty((2, corners, slots))
    return Work(stock, space, any_run, short_run, costs, totals, prices, by_run)
