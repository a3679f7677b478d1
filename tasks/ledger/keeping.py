"""The stage ledger: keep the books afresh from the night's movements, sales and counts."""

from datetime import date

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Integers
from consignflow.schemas.books import EARLIEST, BookEntries
from consignflow.schemas.findings import Findings
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.ledger import LedgerSettings
from consignflow.schemas.periods import as_dates, as_day
from consignflow.tasks.ledger.charges import list_charges
from consignflow.tasks.ledger.counts import BookedCounts, Reconciled, reconcile
from consignflow.tasks.ledger.periods import book_periods
from consignflow.tasks.ledger.postings import Postings
from consignflow.tasks.ledger.records import UNIT_PLACES, Books, Ledger
from consignflow.tasks.ledger.reports import Accounts, Reporting, accounts_of, read_reports
from consignflow.tasks.ledger.statements import draw_statements, sum_by_consignee

_MISCOUNT_UNITS, _MISCOUNT_SHARE = 5, 0.1
"""A surplus up to so many units, or this share of the count, may be an error of counting."""


def keep_books(entries: BookEntries, settings: LedgerSettings, as_of: date) -> Books:
    """Keep the books from the day on which they open up to the planning date.

    docs/books.md states the rules. Nothing is guessed: whatever is doubtful makes its statement
    incomplete, with the reason.
    """
    lines, today = entries.lines, as_day(as_of)
    periods, accounts = book_periods(entries.start, today, settings.period), accounts_of(lines)
    reporting = read_reports(entries, accounts, periods)
    counts = BookedCounts(entries.counts, entries.start, lines.height)
    reach, from_counts = reporting.reach[accounts.of_line], lines["from_counts"].to_numpy()
    known_until = np.where(from_counts, entries.start, (reach + 1).clip(min=entries.start))
    stock_days = np.maximum(known_until.clip(max=today), counts.last_day)
    posted = Postings(entries, periods, counts, stock_days)

    found = reconcile(counts, posted.until_count, posted.around_count)
    is_sale, line, day = from_counts[counts.line], counts.line, counts.day - 1
    sold, difference = np.zeros(len(line)), found.difference * ~is_sale + 0.0
    sold[is_sale & ~counts.is_first] = entries.sales_between_counts()["sold"].to_numpy()
    posted.sell(line[is_sale], day[is_sale], sold[is_sale], np.full(is_sale.sum(), np.nan))
    some = difference != 0
    np.add.at(
        posted.units["count_difference"], posted.cells(line[some], day[some]), difference[some]
    )

    shape = (len(periods), lines.height)
    ledger = Ledger(
        lines,
        periods,
        max(len(periods) - settings.periods, 0),
        found.opening,
        {name: cells.reshape(shape) for name, cells in posted.units.items()},
        posted.amounts.rounded().reshape(shape),
        posted.price.reshape(shape),
    )
    sums, unpriced = sum_by_consignee(
        ledger, accounts, posted.is_unpriced.reshape(shape), posted.latest_price
    )
    doubts = pl.concat([entries.doubts, reporting.doubts])
    doubts = pl.concat(
        [
            doubts,
            unpriced,
            *_count_doubts(lines, accounts, counts, found, posted.first_moved, doubts),
        ]
    )
    findings: Findings = []
    statements = draw_statements(
        entries, ledger, accounts, sums, Reporting(reporting.reach, doubts), findings
    )

    counted = counts.of_latest(counts.on_hand, np.nan)
    booked = found.opening + counts.of_latest(found.so_far, 0.0) + posted.until_stock_day
    is_compared = ~counts.is_first & ~is_sale & (reach[line] >= day)
    stock = lines.select(LINE_KEY).with_columns(
        as_dates("date", stock_days),
        opening=found.opening,
        on_hand=np.where(stock_days == counts.last_day, counted, booked.round(UNIT_PLACES)),
        counted_on=pl.when(pl.Series(~np.isnan(counted))).then(as_dates("", counts.last_day)),
        counted=pl.Series(counted, nan_to_null=True),
        difference=pl.Series(
            counts.of_latest(np.where(is_compared, difference, np.nan), np.nan), nan_to_null=True
        ),
    )
    previous = pl.when(~pl.Series(counts.is_first)).then(pl.col("date").shift())
    until = pl.when(pl.Series(reporting.reach > EARLIEST)).then(as_dates("", reporting.reach))
    return Books(
        entries,
        stock,
        counts.rows.with_columns(previous=previous, difference=difference, sold=sold),
        accounts.labels.select("consignee_id", date=until),
        ledger,
        statements,
        list_charges(ledger, posted.sales_by_price(entries)),
        findings,
    )


def _count_doubts(
    lines: pl.DataFrame,
    accounts: Accounts,
    counts: BookedCounts,
    found: Reconciled,
    first_moved: Integers,
    doubts: pl.DataFrame,
) -> list[pl.DataFrame]:
    """Find the counts that would be billed or credited for what may be a fault of the records.

    `doubts` are those on other rows. One between two counts spoils the second count's difference.
    """
    line, day = counts.line, counts.day - 1
    is_sale = lines["from_counts"].to_numpy()[line]
    is_shared = (lines["shrinkage_share"].to_numpy()[line] != 0) & ~is_sale

    def of(where: Flags, first: Integers, reason: str) -> pl.DataFrame:
        named = pl.DataFrame(
            [lines["item_id"].gather(line[where]), as_dates("date", counts.day[where])]
        )
        reasons = named.select(pl.format(f"the count of {{}} on {{}} {reason}", "item_id", "date"))
        return accounts.doubts(
            accounts.of_line[line[where]], first[where], day[where], reasons.to_series()
        )

    miscount = np.maximum(_MISCOUNT_UNITS, _MISCOUNT_SHARE * counts.on_hand)
    is_surplus = (found.difference > 0) & (
        is_sale | is_shared & (np.minimum(found.so_far, found.difference) > miscount)
    )
    is_late = is_sale & counts.is_first & (first_moved[line] <= day) & (found.opening[line] != 0)
    is_billed = (found.difference != 0) & (is_sale | is_shared) & (doubts.height > 0)
    billed = accounts.doubts(
        accounts.of_line[line[is_billed]], np.roll(counts.day, 1)[is_billed], day[is_billed], ""
    ).unique()
    causes = [
        billed.join(doubts, on="consignee_id", suffix="_cause"),
        billed.join(doubts.filter(pl.col("consignee_id").is_null()), how="cross", suffix="_cause"),
    ]
    return [
        of(
            is_surplus,
            day,
            "has more than can be there; add the missing delivery, or correct the count",
        ),
        of(
            is_late,
            first_moved[line],
            "is its first, so what sold before is unknown; add a count on the day of its first "
            "delivery, with on_hand 0 if it was new",
        ),
        *(
            pairs.filter(
                pl.col("first_cause") <= pl.col("last"), pl.col("last_cause") >= pl.col("first")
            ).select("consignee_id", pl.col("last").alias("first"), "last", reason="reason_cause")
            for pairs in causes
        ),
    ]
