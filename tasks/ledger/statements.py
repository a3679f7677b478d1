"""The statements: what each consignee owes for each period, by when, and whether that is final."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.books import DOUBTS, EARLIEST, LATEST, BookEntries
from consignflow.schemas.findings import Finding, Findings, counted, first_few
from consignflow.schemas.inputs import GOODS_MOVEMENTS, INVOICES
from consignflow.schemas.periods import as_date, as_dates
from consignflow.tasks.ledger.money import Sums, as_money, in_cents, is_priced
from consignflow.tasks.ledger.periods import BookPeriods, days_of
from consignflow.tasks.ledger.records import SIGNS, UNIT_PLACES, Ledger
from consignflow.tasks.ledger.reports import Accounts, Reporting

_REASONS_SHOWN = 3


@dataclass(frozen=True)
class Totals:
    """The sums of each consignee's lines, as consignees × periods. Money is in cents."""

    sales: Integers
    shrinkage: Integers
    closing_value: Integers
    has_rows: Flags


def sum_by_consignee(
    ledger: Ledger, accounts: Accounts, is_unpriced: Flags, latest_price: Floats
) -> tuple[Totals, pl.DataFrame]:
    """Add up the lines' amounts, each rounded by itself, and give the doubts on their prices.

    Args:
        ledger: The lines' units and amounts.
        accounts: Their consignees.
        is_unpriced: Periods × lines: the sales that have no price.
        latest_price: By line, that of its latest sale. It values the stock of a line with no stated
            price, but nothing is billed at it.
    """
    lines, periods = ledger.labels, ledger.periods
    price, share = (lines[name].to_numpy() for name in ("wholesale_price", "shrinkage_share"))
    stock_price, stock = np.where(np.isnan(price), latest_price, price), ledger.opening
    sums = np.zeros((4, accounts.labels.height, len(periods)), np.int64)
    doubts = [pl.DataFrame(schema=DOUBTS)]
    for period in range(len(periods) if lines.height else 0):
        units = {name: cells[period].round(UNIT_PLACES) for name, cells in ledger.units.items()}
        has_row = np.any(
            [stock != 0, ledger.cents[period] != 0, *(u != 0 for u in units.values())], axis=0
        )
        stock = (stock + sum(SIGNS[name] * units[name] for name in SIGNS)).round(UNIT_PLACES)
        charged = -units["count_difference"] * share
        shrinkage = np.where((units["count_difference"] == 0) | (share == 0), 0.0, charged * price)
        value = np.where(stock == 0, 0.0, stock * stock_price)
        by_line = (ledger.cents[period], in_cents(shrinkage), in_cents(value), has_row.astype(int))
        sums[:, :, period] = [np.add.reduceat(cells, accounts.starts) for cells in by_line]
        lacking = np.flatnonzero(is_unpriced[period] | ~is_priced(shrinkage) | ~is_priced(value))
        owners, firsts = np.unique(accounts.of_line[lacking], return_index=True)
        reasons = [
            f"no usable price is given for {first_few(lines['item_id'].gather(some))}; state "
            "wholesale_price in items or lines, and correct any error in it or in shrinkage_share"
            for some in np.split(lacking, firsts)[1:]
        ]
        day = np.full(len(owners), periods.edges[period + 1] - 1)
        doubts.append(accounts.doubts(owners, day, day, pl.Series(reasons, dtype=pl.String)))
    return Totals(sums[0], sums[1], sums[2], sums[3] > 0), pl.concat(doubts)


def draw_statements(
    entries: BookEntries,
    ledger: Ledger,
    accounts: Accounts,
    totals: Totals,
    reporting: Reporting,
    findings: Findings,
) -> pl.DataFrame:
    """Give the table statements, and warn of what earlier periods leave unbilled."""
    periods, count = ledger.periods, accounts.labels.height
    invoiced = _invoiced(entries.invoices, accounts, periods, findings)
    free_days, due_days, unclear = _payment_days(entries.lines, accounts, findings)
    consignee, period = np.divmod(np.arange(count * len(periods)), len(periods))
    last_day, amount = periods.edges[period + 1] - 1, (totals.sales + totals.shrinkage).ravel()
    rows = accounts.labels[consignee].with_columns(
        *periods.dates(period),
        as_money("sales_amount", totals.sales.ravel()),
        as_money("shrinkage_amount", totals.shrinkage.ravel()),
        as_money("amount", amount),
        as_money("invoiced", invoiced),
        as_money("to_invoice", amount - invoiced),
        as_dates("free_until", last_day + free_days[consignee]),
        as_dates("due_date", last_day + due_days[consignee]),
        as_money("closing_value", totals.closing_value.ravel()),
        as_dates("reach", reporting.reach[consignee].clip(min=periods.start - 1)),
        period=period,
        has_rows=totals.has_rows.ravel() | (invoiced != 0),
    )
    reasons = _reasons(pl.concat([reporting.doubts, unclear]), accounts, periods)
    rows = rows.join(reasons, on=["consignee_id", "period"], how="left", maintain_order="left")
    rows = rows.filter(pl.col("has_rows") | pl.col("is_dated"))
    end, doubt = pl.col("period_end"), pl.col("doubt")
    waiting = (
        pl.when(end >= as_date(periods.today))
        .then(pl.lit("the period is not over"))
        .when(pl.col("reach") >= end)
        .then(None)
        .when("from_counts")
        .then(pl.format("it has no count after {}; add one", end))
        .otherwise(
            pl.format(
                "its sales from {} on are not in yet; add them, or a row with quantity 0 on {} if "
                "nothing sold",
                pl.col("reach") + pl.duration(days=1),
                end,
            )
        )
    )
    status = pl.when(waiting.is_null()).then(pl.lit("closed")).otherwise(pl.lit("open"))
    rows = rows.with_columns(
        status=pl.when(doubt.is_null()).then(status).otherwise(pl.lit("incomplete")),
        reason=pl.coalesce(doubt, waiting),
    )
    is_written = pl.col("period") >= ledger.first_written
    if entries.invoices is not None:
        findings += _unbilled(rows.filter(~is_written, pl.col("to_invoice") != 0), len(periods))
    helpers = ("from_counts", "reach", "period", "has_rows", "doubt", "is_dated")
    return rows.filter(is_written).drop(helpers)


def _reasons(doubts: pl.DataFrame, accounts: Accounts, periods: BookPeriods) -> pl.DataFrame:
    """Give by consignee_id and period the `doubt` in words, and whether any `is_dated` in it."""
    doubts = doubts.filter(pl.col("last") >= periods.start, pl.col("first") < periods.edges[-1])
    first, last = (pl.Series(periods.of(doubts[name].to_numpy())) for name in ("first", "last"))
    is_dated = (pl.col("first") > EARLIEST) & pl.col("consignee_id").is_not_null()
    doubts = doubts.with_columns(period=pl.int_ranges(first, last + 1), is_dated=is_dated)
    doubts = doubts.explode("period")
    of_all = doubts.filter(pl.col("consignee_id").is_null()).drop("consignee_id")
    of_all = of_all.group_by("period", maintain_order=True).head(_REASONS_SHOWN + 1)
    of_each = accounts.labels.select("consignee_id").join(of_all, how="cross")
    doubts = pl.concat([doubts.drop_nulls("consignee_id"), of_each], how="diagonal")
    distinct = pl.col("reason").unique().sort()
    more = pl.when(distinct.len() > _REASONS_SHOWN).then(pl.lit(". There are more such faults"))
    return doubts.group_by("consignee_id", "period").agg(
        pl.any("is_dated"),
        doubt=distinct.head(_REASONS_SHOWN).str.join(". Also, ") + more.fill_null(""),
    )


def _invoiced(
    invoices: pl.DataFrame | None, accounts: Accounts, periods: BookPeriods, findings: Findings
) -> Integers:
    """Give the cents billed, by consignee and period in one row, and warn of unused invoices."""
    sums = Sums(accounts.labels.height * len(periods))
    if invoices is None:
        return sums.rounded()
    known = accounts.labels.select("consignee_id").with_row_index("consignee")
    rows = invoices.join(known, on="consignee_id", how="left")
    rows = rows.filter(pl.col("date") >= as_date(periods.edges[0]))
    is_used = pl.col("consignee").is_not_null() & (pl.col("date") < as_date(periods.edges[-1]))
    is_used &= pl.Series(is_priced(rows["amount"].to_numpy()))
    if (unused := rows.filter(~is_used).sort("consignee_id", "date")).height:
        named = first_few(f"{name} on {day}" for name, day, *_ in unused.iter_rows())
        message = f"no statement matches the invoices of {named}; check their ids and dates"
        findings.append(Finding("warning", "unused_row", INVOICES, message))
    rows = rows.filter(is_used)
    cells = rows["consignee"].cast(pl.Int64).to_numpy() * len(periods) + periods.of(
        days_of(rows["date"])
    )
    sums.add(cells, rows["amount"].to_numpy())
    return sums.rounded()


def _payment_days(
    lines: pl.DataFrame, accounts: Accounts, findings: Findings
) -> tuple[Integers, Integers, pl.DataFrame]:
    """Give each consignee's whole days to pay without interest and at all, and doubts on them."""
    free, late = pl.col("free_days"), pl.col("late_days")
    days = lines.select("consignee_id", free=free, due=free + late)
    terms = pl.col("free", "due")
    days = days.with_columns((terms + 0.5).round(UNIT_PLACES).floor().clip(upper_bound=LATEST))
    days = days.group_by("consignee_id", maintain_order=True).agg(
        terms.fill_nan(0).max().cast(pl.Int64),
        differ=(pl.n_unique("free") > 1) | (pl.n_unique("due") > 1),
        is_bad=pl.col("due").is_nan().any(),
    )
    if differing := days.filter("differ", ~pl.col("is_bad"))["consignee_id"].to_list():
        message = (
            f"the lines of {first_few(differing)} differ in their payment terms, and a statement "
            "has the longest; state the terms in consignees only"
        )
        findings.append(Finding("warning", "mixed_terms", GOODS_MOVEMENTS, message))
    bad = np.flatnonzero(days["is_bad"].to_numpy())
    always = np.full(len(bad), LATEST)
    reason = "its payment terms have an error; see data_issues, and correct it"
    return (
        days["free"].to_numpy(),
        days["due"].to_numpy(),
        accounts.doubts(bad, -always, always, reason),
    )


def _unbilled(dropped: pl.DataFrame, periods: int) -> list[Finding]:
    """Warn of the statements that are too old to be written, and still have something to bill."""
    if dropped.is_empty():
        return []
    oldest = dropped.select(pl.min("period")).item()
    named = dropped.select(
        pl.format("{} of {} from {}", "to_invoice", "consignee_id", "period_start")
    )
    message = (
        f"invoices does not match {counted(dropped.height, 'statement')} too old to be written: "
        f"still to invoice are {first_few(named.to_series())}. Set periods = "
        f"{periods - oldest} in [ledger] to see them, or move start past them"
    )
    return [Finding("warning", "not_invoiced", INVOICES, message)]
