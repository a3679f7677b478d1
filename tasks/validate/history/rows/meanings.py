"""Find numbers that mean something else: sales with a minus, amounts as prices, running totals.

A running total hardly ever falls, except where it starts anew. So does a line that grows fast, and
the two are told apart by their steps. Those of a running total are sales: uneven, and unrelated to
the step before. Those of a trend are smooth, or else a high one is followed by a low one, since
differences of independent noise have a lag-1 autocorrelation of −0.5.
"""

import polars as pl

from consignflow.schemas.findings import Finding, first_few
from consignflow.schemas.inputs import HISTORY, PRICES
from consignflow.schemas.periods import as_date
from consignflow.schemas.sales import Sales
from consignflow.schemas.sources import Source
from consignflow.tasks.validate.history.dates import month_of
from consignflow.tasks.validate.history.rows.access import accepting, id_numbers, in_source

_NEGATIVE_SHARE = 2 / 3
_NEGATIVE_SHARE_OF_PART, _FEWEST_ROWS_OF_PART = 0.9, 20
_FEWEST_DATES, _FEWEST_DAYS = 3, 28
"""Of a stretch with the wrong sign. A shorter one may be the returns at a season's end."""
_FEWEST_CHANGES = 5
_FEWEST_RISES = 10
"""In a whole history. One consignee among others needs three times as many."""
_FALLS_PER_RISE = 0.05
_LOWEST_AUTOCORRELATION = -0.25
_LARGEST_START = 3
"""A cycle's first total, in usual steps."""
_CYCLES = ((1, 0), (3, 0), *((12, month) for month in range(12)), (10**6, 0))
"""The months after which a total may start anew, and the month of the year in which it does."""

_QUANTITY, _STEP = pl.col("quantity"), pl.col("step")
_IN_CYCLE = pl.col("cycle") == pl.col("cycle").shift()


def wrong_sign(sales: Sales, source: Source) -> list[Finding]:
    """Refuse a history in which most quantities are negative, and their sum too."""
    negative = sum(int((chunk["quantity"] < 0).sum()) for chunk in sales.chunks)
    signed = sum(int((chunk["quantity"] != 0).sum()) for chunk in sales.chunks)
    if negative <= _NEGATIVE_SHARE * signed or sum(c["quantity"].sum() for c in sales.chunks) >= 0:
        return []
    remedy = (
        f"they are read with negate, so correct or remove that in [sources.{HISTORY}]"
        if source.negate
        else f"if the export shows sales with a minus sign, {in_source('negate = true')}"
    )
    message = (
        f"{negative:,} of {signed:,} quantities are negative, which stands for a return; {remedy}. "
        f"If they are returns, {accepting('wrong_sign')}"
    )
    return [Finding("error", "wrong_sign", HISTORY, message, "quantity", file=sales.origin)]


def partly_wrong_sign(sales: Sales, sample: pl.DataFrame) -> list[Finding]:
    """Refuse a long stretch of dates with hardly a positive quantity; warn of such a consignee.

    Exports of two systems have then been joined. A consignee may also be an account for returns.
    """
    is_negative = (pl.col("quantity") < 0).mean() >= _NEGATIVE_SHARE_OF_PART
    remedy = (
        f"export sales with one sign throughout. If they are returns, {accepting('wrong_sign')}"
    )
    dates = sample.group_by("day").agg(is_negative=is_negative, rows=pl.len()).sort("day")
    stretches = (
        dates.with_columns(run=pl.col("is_negative").rle_id())
        .filter("is_negative")
        .group_by("run", maintain_order=True)
        .agg(pl.sum("rows"), dates=pl.len(), first=pl.min("day"), last=pl.max("day"))
        .filter(
            pl.col("rows") >= _FEWEST_ROWS_OF_PART,
            pl.col("dates") >= _FEWEST_DATES,
            pl.col("last") - pl.col("first") >= _FEWEST_DAYS,
        )
    )
    if stretches.height:
        first, last = map(as_date, stretches.select("first", "last").row(0))
        message = (
            f"from {first} to {last} nearly all quantities are negative, like returns; {remedy}"
        )
        return [Finding("error", "wrong_sign", HISTORY, message, "quantity", file=sales.origin)]
    consignees = sample.group_by("consignee_id").agg(
        pl.min("line"), is_negative=is_negative & (pl.len() >= _FEWEST_ROWS_OF_PART)
    )
    ids = sales.lines["consignee_id"].gather(consignees.filter("is_negative")["line"]).sort()
    if ids.is_empty():
        return []
    message = f"nearly all quantities of {first_few(ids)} are negative, like returns; {remedy}"
    return [Finding("warning", "wrong_sign", HISTORY, message, "quantity", file=sales.origin)]


def amounts_as_prices(sales: Sales, sample: pl.DataFrame, source: Source) -> list[Finding]:
    """Refuse a price that rises and falls in proportion to the quantity, as an amount does."""
    names = [name for name in PRICES if name in sample.columns and _follows_quantity(sample, name)]
    if not names:
        return []
    listed = ", ".join(f'"{name}"' for name in PRICES if name in (*names, *source.amounts))
    message = (
        f"{' and '.join(names)} {'are' if names[1:] else 'is'} in proportion to the quantity, like "
        f"a row's amount and not the price of one unit; {in_source(f'amounts = [{listed}]')} to "
        f"divide by the quantity. If these are unit prices, {accepting('amounts_as_prices')}"
    )
    return [Finding("error", "amounts_as_prices", HISTORY, message, names[0], file=sales.origin)]


def _follows_quantity(sample: pl.DataFrame, name: str) -> bool:
    """Whether price ÷ quantity is far steadier than both, from one sale to the next.

    Sales are compared within a line, or within an item where the lines have too few.
    """
    rows = sample.filter(pl.col("quantity") > 0, pl.col(name).fill_nan(0) > 0)
    for group in ("line", "item_id"):
        ordered = rows if group == "line" else rows.sort(group, maintain_order=True)
        changes = ordered.select(
            pl.col("quantity").log().diff(),
            price=pl.col(name).log().diff(),
            is_inside=pl.col(group) == pl.col(group).shift(),
        ).filter("is_inside", pl.col("quantity") != 0)
        if changes.height >= _FEWEST_CHANGES:
            quantity, price = changes["quantity"], changes["price"]
            return bool((price - quantity).abs().sum() < 0.6 * float(price.abs().sum()))
    return False


def running_totals(sales: Sales, sample: pl.DataFrame) -> list[Finding]:
    """Refuse a history whose quantities are cumulative, at all consignees or at some."""
    is_same_line = pl.col("line") == pl.col("line").shift()
    rows = sample.select(
        "consignee_id", "line", "day", _QUANTITY.abs(), step=_QUANTITY.abs().diff()
    ).with_columns(step=pl.when(is_same_line).then(_STEP))
    # The rows of one day are sorted by size, so invoice lines would seem to rise.
    is_same_day = (is_same_line & (pl.col("day").diff() == 0)).fill_null(False)
    mostly_rises = 2 * (_STEP < 0).sum() < (_STEP > 0).sum() + 1
    could_be_total = (mostly_rises & (pl.col("is_same_day").mean() < 0.05)).over("consignee_id")
    rows = rows.with_columns(is_same_day=is_same_day).filter(could_be_total)
    if rows.select((_STEP > 0).sum()).item() < _FEWEST_RISES:
        return []
    months = month_of(rows["day"].to_numpy())
    falls, rises = ((_IN_CYCLE & step).sum() for step in (_STEP < 0, _STEP > 0))
    hardly_falls = falls < _FALLS_PER_RISE * rises
    for length, first in _CYCLES:
        cycled = rows.with_columns(cycle=pl.Series((months - first) // length))
        if (cycled := cycled.filter(hardly_falls.over("consignee_id"))).height < _FEWEST_RISES:
            continue
        by_line = _by_line(cycled)
        numbers = by_line["consignee_id"].unique()
        is_all = len(numbers) == sample["consignee_id"].n_unique()
        fewest = _FEWEST_RISES if is_all else 3 * _FEWEST_RISES
        # With no fall to show where it starts, only the calendar year is likely, or no cycle.
        by_steps = _steps_are_sales() & (length >= 12 and first == 0)
        is_enough = pl.sum("rises") >= fewest + pl.sum("restarts")
        # A total starts anew with one period's sales, and a season from its base.
        starts_anew = (pl.sum("drops") > 0.7 * pl.sum("restarts")) & (
            pl.sum("first") < _LARGEST_START * pl.sum("usual_step")
        )
        if by_line.select(is_enough & (starts_anew | by_steps)).item():
            is_named = id_numbers(sales, "consignee_id").is_in(numbers.implode())
            ids = sales.lines["consignee_id"].filter(is_named).unique().sort()
            whose = "" if is_all else f" of {first_few(ids)}"
            message = (
                f"the quantities{whose} look like cumulative running totals, such as year-to-date: "
                "they keep rising, and fall only to start anew. Export each period's own sales. If "
                f"that is what they are, {accepting('running_totals')}"
            )
            return [
                Finding("error", "running_totals", HISTORY, message, "quantity", file=sales.origin)
            ]
    return []


def _by_line(rows: pl.DataFrame) -> pl.DataFrame:
    """Sum up each line's steps within cycles, and its falls from one cycle to the next."""
    rows = rows.with_columns(
        step=pl.when(_IN_CYCLE).then(_STEP), restart=pl.when(~_IN_CYCLE).then(_STEP / _QUANTITY)
    )
    off = _STEP / _STEP.mean() - 1
    return rows.group_by("consignee_id", "line").agg(
        rises=(_STEP > 0).sum(),
        restarts=pl.col("restart").count(),
        first=_QUANTITY.filter(pl.col("restart").is_not_null()).mean(),
        usual_step=_STEP.mean(),
        drops=(pl.col("restart") < -1).sum(),
        # Rounding alone makes the steps of a straight line differ by 1.
        is_uneven=(_STEP.max() - _STEP.min() > 1)
        & (off.diff().diff().abs().mean() > 0.1)
        & ((_STEP > 0).sum() > 3),
        square=(off**2).sum(),
        lagged=(off * off.shift()).sum(),
        early=_STEP.head(pl.len() // 2).mean(),
        late=_STEP.tail(pl.len() // 2).mean(),
    )


def _steps_are_sales() -> pl.Expr:
    def uneven(name: str) -> pl.Expr:
        return pl.col(name).fill_nan(0).filter("is_uneven").sum()

    return (
        (uneven("rises") >= pl.max_horizontal(pl.sum("rises") / 2, 3 * _FEWEST_RISES))
        & (uneven("lagged") > _LOWEST_AUTOCORRELATION * uneven("square"))
        & (uneven("late") < 2 * uneven("early"))
    )
