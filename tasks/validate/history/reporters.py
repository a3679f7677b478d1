"""Group the consignees by how they report: daily, weekly, monthly, or one and then another."""

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.schemas.periods import WEEK
from consignflow.schemas.sales import Sales
from consignflow.tasks.validate.history.changes import stretches_of
from consignflow.tasks.validate.history.dates import Dates, repeats_days
from consignflow.tasks.validate.history.intervals import DAYS, Stretch

_MOST_CELLS, _MOST_CONSIGNEES = 10_000_000, 20_000
"""With more consignees × dates, or more consignees, all are taken to report alike."""
_COMMON = 0.05
"""A way of reporting that this share of the consignees has needs less evidence from each."""
_SURE_DATES, _SURE_ROWS, _SURE_LINES = 6, 12, 0.5
"""Otherwise it takes so many totals and rows, with this share of the lines in each total."""


def consignee_of_lines(sales: Sales) -> Integers:
    """Give each line's consignee, numbered from 0 in the order of the lines."""
    return sales.lines["consignee_id"].rle_id().cast(pl.Int64).to_numpy()


def groups_of(sales: Sales, dates: Dates) -> tuple[Integers, list[Dates]]:
    """Give each consignee's group, and each group's dates. Most histories are one group."""
    consignee = consignee_of_lines(sales)
    lines = np.bincount(consignee)
    alike = np.zeros(len(lines), np.int64), [dates]
    if not 1 < len(lines) <= min(_MOST_CONSIGNEES, _MOST_CELLS / len(dates.days)):
        return alike
    rows, sold = _by_consignee(sales, dates, consignee)

    def dates_of(members: Integers) -> Dates:
        some = Dates(dates.days, rows[members].sum(axis=0), sold[members].sum(axis=0))
        return some.only(some.rows > 0)

    ways: dict[tuple[object, ...], list[tuple[int, bool]]] = {}
    seen: dict[bytes, list[Stretch]] = {}
    for at in np.flatnonzero(((rows > 0).sum(axis=1) >= 3) & (rows.sum(axis=1) >= 6)):
        if (pattern := np.packbits(rows[at] > 0).tobytes()) not in seen:
            seen[pattern] = stretches_of(dates_of(np.array([at])))
        totals = [stretch for stretch in seen[pattern] if stretch.grain != DAYS]
        if totals and all(stretch.is_filled for stretch in totals):
            count, all_rows = sum(len(stretch.days) for stretch in totals), rows[at].sum()
            is_sure = count >= _SURE_DATES and all_rows >= max(
                _SURE_ROWS, _SURE_LINES * count * lines[at]
            )
            # A slow mover can sell in every other week by chance.
            if is_sure or not totals[0].grain.endswith("weeks"):
                ways.setdefault(_way(seen[pattern]), []).append((int(at), is_sure))
    # Among many invoiced customers, a few order by the calendar.
    needs_many = bool(ways) and repeats_days(sales)
    group = np.zeros(len(lines), np.int64)
    for number, found in enumerate(sorted(ways.values(), key=len, reverse=True), 1):
        is_common = len(found) >= _COMMON * len(lines)
        group[[at for at, is_sure in found if is_common or (is_sure and not needs_many)]] = number
    # A consignee with too few rows to judge by joins a group on whose dates it reports.
    for number in np.unique(group[group > 0]):
        theirs = rows[group == number].any(axis=0)
        group[(group == 0) & (rows[:, theirs].sum(axis=1) >= 0.8 * rows.sum(axis=1))] = number
    numbers, group = np.unique(group, return_inverse=True)
    if len(numbers) == 1:
        return alike
    return group, [dates_of(np.flatnonzero(group == number)) for number in range(len(numbers))]


def _way(stretches: list[Stretch]) -> tuple[object, ...]:
    """Give what consignees must share for their dates to be read together."""
    first, lengths = stretches[0], np.diff(stretches[0].edges)
    if (lengths % WEEK).any():
        days_in = int(np.median(first.days - first.edges[first.spans]))
        dated: int | str = first.dated or days_in // WEEK
    else:
        dated = int(np.median(first.days % (WEEK if np.ptp(lengths) else lengths[0])))
    changes = (int(stretch.edges[0]) for stretch in stretches[1:])
    return dated, *(stretch.grain for stretch in stretches), *changes


def _by_consignee(sales: Sales, dates: Dates, consignee: Integers) -> tuple[Integers, Floats]:
    """Count the rows and the units, each as consignees × dates."""
    first, count = int(dates.days[0]), len(dates.days)
    place = np.searchsorted(dates.days, np.arange(first, dates.days[-1] + 1))
    cells = (int(consignee[-1]) + 1) * count
    rows, sold = np.zeros(cells, np.int64), np.zeros(cells)
    for part in sales.rows_between(first, int(dates.days[-1]) + 1):
        cell = consignee[part.line] * count + place[part.day - first]
        np.add.at(rows, cell, 1)
        np.add.at(sold, cell, part.quantity)
    return rows.reshape(-1, count), sold.round(6).reshape(-1, count)
