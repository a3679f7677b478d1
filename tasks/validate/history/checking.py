"""Check a history's dates and rows, and cut it into the periods that demand is estimated over."""

import hashlib
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, Findings, count, counted
from consignflow.schemas.inputs import HISTORY
from consignflow.schemas.periods import WEEK, Periods, as_date, as_day
from consignflow.schemas.sales import History, Sales
from consignflow.schemas.settings import Settings
from consignflow.schemas.sources import Source
from consignflow.tasks.validate.history.dates import Dates, dates_of, stray_dates
from consignflow.tasks.validate.history.periods import as_reported, periods_of, reports_of
from consignflow.tasks.validate.history.rows import meanings, reversals
from consignflow.tasks.validate.history.rows.access import sample_of
from consignflow.tasks.validate.history.rows.outliers import without_outliers
from consignflow.tasks.validate.history.rows.repeats import repeated_rows
from consignflow.tasks.validate.history.rows.totals import without_totals, without_unequal_totals
from consignflow.tasks.validate.history.rows.twins import twin_ids
from consignflow.tasks.validate.history.swapped_dates import swapped_dates

_STALE_DAYS = 35


def check_history(
    sales: Sales,
    settings: Settings,
    clock: Clock,
    findings: Findings,
    *,
    gives_demand: bool,
    for_books: bool = False,
) -> History | None:
    """Give the history to estimate from, if one is left.

    Each check relies on those before it, so the first that stops the run is the last one made.
    A history may be as short as it likes unless it `gives_demand` to some line. `for_books` it also
    has the sales as they were `reported`.
    """
    source, today = settings.sources.get(HISTORY, Source()), as_day(clock.as_of)
    as_read, dates = sales, dates_of(sales)
    if swapped := swapped_dates(sales, dates, source, today):
        findings += swapped
        return None
    if clock.last_known_day:
        sales = _up_to(sales, clock.last_known_day)
        if sales.lines.is_empty():
            message = f"every sale is later than the planning date, {clock.as_of}; correct as_of"
            findings.append(Finding("error", "empty", HISTORY, message, "date", file=sales.origin))
            return None
    earlier = len(findings)
    sales = check_rows(sales, source, findings)
    reported = sales if for_books else None
    sales = reversals.without_reversals(sales)
    if any(finding.stops_run for finding in findings[earlier:]):
        return None
    dates = dates if sales is as_read else dates_of(sales)
    dates, unsound = _sound_dates(sales, dates, today, findings)
    findings += _too_many_bad_rows(findings, dates, settings)
    if (stocked := as_if_in_stock(sales)) is not sales:
        all_dates = dates_of(stocked)
        dates = all_dates.only(np.isin(all_dates.days, dates.days))
    cut = periods_of(stocked, dates, source.period, clock)
    if cut.shortfall and gives_demand:
        message = cut.shortfall
        findings.append(Finding("error", "too_short", HISTORY, message, "date", file=sales.origin))
        return None
    sales = check_quantities(as_recorded(cut.sales), cut.periods, source, findings)
    window = cut.periods.last(settings.history.weeks * WEEK)
    findings += _stale(sales, window, today)
    used = cut.dates if sales is cut.sales else dates_of(sales)
    used = used.only(np.isin(used.days, cut.dates.days))
    note = _note_on(sales, dates, used, unsound, cut.periods, window)
    history = History(sales, cut.periods, int(cut.dates.days[0]), note, *reports_of(cut, sales))
    return replace(history, reported=as_reported(reported, cut)) if reported else history


def _up_to(sales: Sales, last_day: date) -> Sales:
    """Leave out the rows after a day, and the lines that have no others."""
    is_known = pl.col("date") <= last_day
    if all(chunk.select(is_known.all()).item() for chunk in sales.chunks):
        return sales
    chunks = [chunk.filter(is_known) for chunk in sales.chunks]
    # Another planning date sees other rows of the same export, so it is not the same input.
    digest = hashlib.sha256(f"{sales.digest}{sum(map(len, chunks))}".encode()).hexdigest()
    return replace(sales, digest=digest).with_chunks(chunks, "after the planning date")


def _sound_dates(
    sales: Sales, dates: Dates, today: int, findings: Findings
) -> tuple[Dates, dict[str, int]]:
    """Leave out the dates in the future or far from the rest; count and warn of each kind."""
    left_out = {}
    future = dates.days > today + 1  # it may be tomorrow at a consignee
    if future.all():
        findings.append(_about_dates(sales, dates, "future_date", "lie in the future"))
    elif future.any():
        message = "lie in the future, and are not used"
        findings.append(_about_dates(sales, dates.only(future), "future_date", message))
        left_out["dated in the future"] = int(dates.rows[future].sum())
        dates = dates.only(~future)
    if (stray := stray_dates(dates)).any():
        message = "lie far from all the others, and are not used"
        findings.append(_about_dates(sales, dates.only(stray), "stray_date", message))
        left_out["dated far from the others"] = int(dates.rows[stray].sum())
    return dates.only(~stray), left_out


def _about_dates(sales: Sales, dates: Dates, code: str, fault: str) -> Finding:
    first = int(dates.days[0])
    line = min(rows.line.min() for rows in sales.rows_between(first, first + 1) if len(rows.line))
    example = sales.lines.row(int(line), named=True)
    message = (
        f"the dates of {counted(int(dates.rows.sum()), 'row')} {fault}; correct them. The first is "
        f"that of {example['item_id']} at {example['consignee_id']}"
    )
    value = str(as_date(first))
    return Finding("warning", code, HISTORY, message, "date", file=sales.origin, value=value)


def _stale(sales: Sales, window: Periods, today: int) -> list[Finding]:
    age = today - int(window.edges[-1])
    if age <= max(_STALE_DAYS, window.lengths.max() + WEEK):
        return []
    message = (
        f"the history is stale: it ends on {as_date(window.edges[-1] - 1)}, {age + 1:,} days ago, "
        "and the plan takes demand to be as it was then; export it again"
    )
    return [Finding("warning", "stale_history", HISTORY, message, "date", file=sales.origin)]


def _too_many_bad_rows(findings: list[Finding], dates: Dates, settings: Settings) -> list[Finding]:
    """Stop a run that would skip so many rows that demand comes out too low."""
    bad = count([finding for finding in findings if finding.table == HISTORY], "error")
    allowed = settings.validation.max_bad_share
    if settings.validation.on_invalid == "fail" or bad <= allowed * (bad + np.sum(dates.rows)):
        return []
    message = (
        f"{bad:,} cells are bad, and max_bad_share allows {allowed * 100:g}% of the rows; correct "
        "the errors, or raise it in [validation]"
    )
    return [Finding("error", "too_many_bad_lines", HISTORY, message)]


def check_rows(sales: Sales, source: Source, findings: Findings) -> Sales:
    """Leave out totals, and find rows that cannot be read as they stand."""
    sales = without_totals(sales, findings)
    if "total_row" not in source.accept:
        sales = without_unequal_totals(sales, findings)
    sample = sample_of(sales)
    if "repeated_rows" not in source.accept:
        findings += repeated_rows(sales, sample)
    if "twin_ids" not in source.accept:
        findings += twin_ids(sales)
    if "wrong_sign" not in source.accept:
        findings += meanings.wrong_sign(sales, source) or meanings.partly_wrong_sign(sales, sample)
    if "running_totals" not in source.accept:
        findings += meanings.running_totals(sales, sample)
    if "amounts_as_prices" not in source.accept:
        findings += meanings.amounts_as_prices(sales, sample, source)
    return sales


def check_quantities(sales: Sales, periods: Periods, source: Source, findings: Findings) -> Sales:
    """Take out the single quantities that are no demand: reversed sales and typing errors."""
    sales = reversals.without_netted_reversals(sales, periods, findings)
    return sales if "outlier" in source.accept else without_outliers(sales, periods, findings)


def _note_on(
    sales: Sales,
    as_dated: Dates,
    used: Dates,
    unsound: dict[str, int],
    periods: Periods,
    window: Periods,
) -> str:
    """Describe a checked history in one sentence.

    Args:
        sales: Its rows, with the count of those left out.
        as_dated: Its sound dates, as the source has them.
        used: The rows and units that are left on those.
        unsound: The number of rows with other dates, by reason.
        periods: All its whole periods.
        window: Those that demand is estimated from.
    """
    units = f"{used.sold.sum():,.2f}".rstrip("0").removesuffix(".")
    parts = [
        f"{counted(int(used.rows.sum()), 'row')} from {as_date(as_dated.days[0])} to "
        f"{as_date(as_dated.days[-1])}, read as {periods.grain}",
        f"{counted(sales.lines.height, 'line')} and {units} units in all",
    ]
    left_out = [f"{counted(n, 'row')} {why}" for why, n in {**sales.left_out, **unsound}.items()]
    parts.append(f"left out: {', '.join(left_out)}" if left_out else "no row was left out")
    weeks = counted(round(window.lengths.sum() / WEEK), "week")
    parts.append(f"demand is from the {weeks} up to {as_date(window.edges[-1] - 1)}")
    if later := int(used.rows[used.days >= periods.edges[-1]].sum()):
        parts[-1] += f", without {counted(later, 'later row')} of a period that is not whole"
    return "; ".join(parts)


def as_if_in_stock(sales: Sales) -> Sales:
    """Raise each quantity that was out of stock to its line's mean in stock, if there are any.

    A last week with no sales looks like one that the export cut off. While the periods are worked
    out, each such row therefore counts as an ordinary one of its line.
    """
    if all("in_stock" not in chunk.columns or chunk["in_stock"].all() for chunk in sales.chunks):
        return sales
    sold, rows = np.zeros((2, sales.lines.height))
    for chunk in sales.chunks:
        line, in_stock = chunk["line"].to_numpy(), chunk["in_stock"].to_numpy()
        sold += np.bincount(line, chunk["quantity"].to_numpy() * in_stock, len(sold))
        rows += np.bincount(line, in_stock, len(rows))
    mean = pl.lit(pl.Series(sold / np.maximum(rows, 1))).gather(pl.col("line"))
    raised = pl.when("in_stock").then("quantity").otherwise(pl.max_horizontal("quantity", mean))
    chunks = [chunk.with_columns(recorded="quantity", quantity=raised) for chunk in sales.chunks]
    return replace(sales, chunks=chunks)


def as_recorded(sales: Sales) -> Sales:
    """Undo `as_if_in_stock`."""
    if "recorded" not in sales.chunks[0].columns:
        return sales
    chunks = [chunk.with_columns(quantity="recorded").drop("recorded") for chunk in sales.chunks]
    return replace(sales, chunks=chunks)
