"""How far each consignee's sales reach, and where its reports have a gap."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Integers
from consignflow.schemas.books import DOUBTS, EARLIEST, LATEST, BookEntries, SoldRows
from consignflow.schemas.periods import WEEK, as_date
from consignflow.tasks.ledger.periods import BookPeriods, days_of

_LOOK_BACK = 8 * WEEK
"""Days before the books open whose sales show a consignee's habits."""
_FAR_AHEAD = 92
"""Days. No total that has begun ends later, so a sale dated beyond is misdated."""
_CHANCE = 1e-4
_HOLIDAYS, _COMMON_HOLIDAYS = 1, 3
"""So many trading days in a row may be holidays: of one consignee, and of most of them."""
_FILL_IN = "add them, or a row with quantity 0 for each day or total in which nothing sold"
_FROM_COUNTS = (
    "it is in sales_from_counts, but demand_history has sales of it too, which are not booked; "
    "remove the one or the other"
)


@dataclass(frozen=True)
class Accounts:
    """The consignees of the books."""

    labels: pl.DataFrame
    """consignee_id, consignee_name and from_counts of each."""
    of_line: Integers
    """Each line's consignee."""
    starts: Integers
    """Each consignee's first line."""

    def doubts(
        self, consignees: Integers, first: Integers, last: Integers, reason: pl.Series | str
    ) -> pl.DataFrame:
        """Give a frame of DOUBTS."""
        rows = self.labels.select("consignee_id")[consignees]
        return rows.with_columns(first=first, last=last, reason=pl.lit(reason)).cast(
            pl.Schema(DOUBTS)
        )


def accounts_of(lines: pl.DataFrame) -> Accounts:
    of_line = lines["consignee_id"].rle_id().cast(pl.Int64).to_numpy()
    starts = np.flatnonzero(np.diff(of_line, prepend=-1))
    return Accounts(
        lines.select("consignee_id", "consignee_name", "from_counts")[starts], of_line, starts
    )


def is_over(rows: SoldRows, today: int) -> Flags:
    """Mark the rows that can be booked: sales up to today, and totals that ended before it."""
    return (rows.last < today) | (rows.last == today) & (rows.first == today)


@dataclass(frozen=True)
class Reporting:
    """What the consignees' reports of their sales cover."""

    reach: Integers
    """By consignee, the last day whose sales are known; EARLIEST for none."""
    doubts: pl.DataFrame


def read_reports(entries: BookEntries, accounts: Accounts, periods: BookPeriods) -> Reporting:
    """Find each consignee's last report, or count if it reports no sales, and the gaps before."""
    count, origin = accounts.labels.height, periods.start - _LOOK_BACK
    width = max(periods.today - origin, _LOOK_BACK) + 1
    # By consignee and last day, the days that a report covers. Column 0 holds all earlier ones.
    covers, is_misdated = np.zeros((count, width), np.int16), np.zeros(count, bool)
    for rows in entries.sold_rows():
        consignee, known = accounts.of_line[rows.line], is_over(rows, periods.today)
        cells = consignee * width + (rows.last - origin).clip(min=0)
        covers.ravel()[cells[known]] = (rows.last - rows.first + 1)[known]
        is_misdated[consignee[rows.first > periods.today + _FAR_AHEAD]] = True
    has_rows, from_counts = covers > 0, accounts.labels["from_counts"].to_numpy()
    reach = np.where(
        has_rows.any(axis=1), origin + width - 1 - has_rows[:, ::-1].argmax(axis=1), EARLIEST
    )
    begins = np.full(count, LATEST)
    for dated in (entries.movements, entries.counts):
        firsts = dated.filter(pl.col("line").ne_missing(pl.col("line").shift()))
        np.minimum.at(begins, accounts.of_line[firsts["line"].to_numpy()], days_of(firsts["date"]))
    begins = begins.clip(min=periods.start) - origin
    is_common = has_rows.sum(axis=0) > has_rows.any(axis=1).sum() / 2
    closures = entries.closures.partition_by("consignee_id", as_dict=True)
    gaps = []
    for at in np.flatnonzero((reach >= periods.start) & ~from_counts).tolist():
        is_open = np.ones(width, bool)
        for owner in (None, accounts.labels["consignee_id"][at]):
            for _, first, last in closures[owner,].iter_rows() if (owner,) in closures else ():
                is_open[max(first - origin, 0) : max(last - origin + 1, 0)] = False
        gaps += [
            (at, a + origin, b + origin)
            for a, b in _gaps(covers[at], begins[at], is_open, is_common)
        ]
    owners, firsts_, lasts = np.array(gaps, np.int64).reshape(-1, 3).T
    reasons = [f"it has no sales from {as_date(a)} to {as_date(b)}; {_FILL_IN}" for _, a, b in gaps]
    both, day = np.nonzero(has_rows[:, _LOOK_BACK:] & from_counts[:, None])
    misdated = np.flatnonzero(is_misdated)
    always = np.full(len(misdated), LATEST)
    doubts = [
        accounts.doubts(owners, firsts_, lasts, pl.Series(reasons, dtype=pl.String)),
        accounts.doubts(both, periods.start + day, periods.start + day, _FROM_COUNTS),
        accounts.doubts(
            misdated, -always, always, "some of its sales are dated far in the future; correct them"
        ),
    ]
    counted = np.full(count, EARLIEST)
    counts = entries.counts
    np.maximum.at(counted, accounts.of_line[counts["line"].to_numpy()], days_of(counts["date"]) - 1)
    return Reporting(np.where(from_counts, counted, reach), pl.concat(doubts))


def _gaps(
    covers: np.ndarray, begins: int, is_open: Flags, is_common: Flags
) -> list[tuple[int, int]]:
    """Give the first and last day of each silence of one consignee that is a gap in its reports.

    A missing total always is. Among daily rows, a silence is a gap if it has more trading days than
    holidays explain, and is too long for chance, given how often the consignee sells otherwise.

    Args:
        covers: By day, the length of the report that ends on it, or 0.
        begins: The day from which the consignee has goods on the books.
        is_open: The days on which no event closed it.
        is_common: The days on which most consignees have sales.
    """
    ends = np.flatnonzero(covers)
    lengths = covers[ends].astype(np.int64)
    firsts, stops = np.append(begins, ends[:-1] + 1), ends - lengths + 1
    # Goods may arrive some days before the first of them sells.
    least = np.append(max(WEEK, lengths[0]), np.ones(len(ends) - 1))
    if not len(silent := np.flatnonzero(stops - firsts >= least)):
        return []
    days = np.arange(len(covers))
    by_weekday = np.bincount(ends % WEEK, minlength=WEEK)
    trades = is_open & (by_weekday > by_weekday.max() / 4)[days % WEEK]

    def within(flags: Flags) -> Integers:
        before = np.append(0, np.cumsum(flags))
        counted: Integers = before[stops[silent]] - before[firsts[silent]]
        return counted

    missed, span = within(trades), slice(max(ends[0], 1), ends[-1] + 1)
    other_silent = (trades & (covers == 0))[span].sum() - missed * (silent > 0)
    share = (other_silent + 0.1) / ((covers > 0)[span].sum() + other_silent + 0.1)
    is_long = (missed > _COMMON_HOLIDAYS) | (within(trades & is_common) > _HOLIDAYS)
    is_gap = np.where(lengths[silent] > 1, within(is_open) > 0, is_long & (share**missed < _CHANCE))
    return [(int(firsts[at]), int(stops[at]) - 1) for at in silent[is_gap]]
