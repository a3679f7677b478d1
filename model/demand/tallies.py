"""Count when lines sold, in one pass over the sales: for each line, or by item or consignee."""

from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import kernel
from consignflow.model.demand.observations import Observations
from consignflow.model.records import Flags, Floats, Integers, Records

TALLY = np.dtype(
    [
        ("first", np.int64),  # the first period with a sale; 0 if there is none
        ("before", np.int64),  # the number of periods with exposure before that,
        ("since", np.int64),  # and from it on
        ("sales", np.int64),  # the number of periods with a sale
        ("units", np.float64),  # sold in those
    ]
)


class GroupSales(NamedTuple):
    """Sums over the lines of each item, or of each consignee, as groups × periods."""

    selling: Floats
    """The number of lines with a sale."""
    units: Floats
    """What those sold."""
    exposure: Floats


def tallies(sold: Floats, exposure: np.ndarray) -> Records:
    """Give a TALLY for each row of these tables, which are as in `Observations`."""
    found = np.empty(len(sold), TALLY)
    _tally(sold, exposure, found)
    return found


def sales_by(observed: Observations, group: str) -> GroupSales:
    """Sum the lines' sales by "item" or by "consignee"."""
    groups = getattr(observed, group)
    sums = GroupSales(*np.zeros((3, groups.max() + 1, observed.sold.shape[1])))
    _add_lines(observed.sold, observed.exposure, groups, sums)
    return sums


def shown_totals(
    sold: Floats, shown: Flags, lengths: Integers, rows: Integers, first: int, stops: Integers
) -> Floats:
    """Give the units and the days of some rows' `shown` periods, from `first` to before `stops`."""
    totals = np.empty((2, len(rows)))
    _add_shown(sold, shown, lengths, np.array(rows), first, stops, totals)
    return totals


@kernel
def _add_shown(
    sold: Floats,
    shown: Flags,
    lengths: Integers,
    rows: Integers,
    first: int,
    stops: Integers,
    out: Floats,
) -> None:
    for at in range(len(rows)):
        own, counts, units, days = sold[rows[at]], shown[rows[at]], 0.0, 0
        for t in range(first, stops[at]):
            units, days = units + own[t] * counts[t], days + lengths[t] * counts[t]
        out[0, at], out[1, at] = units, days


@kernel
def _tally(sold: Floats, exposure: np.ndarray, out: Records) -> None:
    for row in range(len(out)):
        first, before, since, sales, units = 0, 0, 0, 0, 0.0
        for t in range(sold.shape[1]):
            could_sell = exposure[row, t] > 0
            sells = could_sell & (sold[row, t] > 0)
            first = t if sells & (sales == 0) else first
            sales, units = sales + sells, units + sold[row, t] * sells
            before, since = before + (could_sell & (sales == 0)), since + (could_sell & (sales > 0))
        found = out[row]
        found.first, found.before, found.since = first, before, since
        found.sales, found.units = sales, units


@kernel
def _add_lines(sold: Floats, exposure: np.ndarray, groups: Integers, sums: GroupSales) -> None:
    for line in range(len(groups)):
        group = groups[line]
        for t in range(sold.shape[1]):
            sells = (exposure[line, t] > 0) & (sold[line, t] > 0)
            sums.selling[group, t] += sells
            sums.units[group, t] += sold[line, t] * sells
            sums.exposure[group, t] += exposure[line, t]
