"""Find files and blocks of rows that repeat others.

Rows are equal if they have the same line, date and quantity. Equal invoice lines are ordinary, so a
repeat is a stretch of dates on which nearly every row has a copy. The rows' order plays no part.
"""

from pathlib import PurePath

import numpy as np
import polars as pl

from consignflow.schemas.findings import Finding, counted
from consignflow.schemas.inputs import HISTORY
from consignflow.schemas.periods import WEEK, as_date
from consignflow.schemas.sales import Sales
from consignflow.tasks.validate.history.rows.access import accepting

_KEY = ("line", "day", "quantity")
_COPIED_SHARE = 0.7
"""Of the rows of a repeat. The others may have been corrected between two exports."""
_FEWEST_ROWS = 3
_CHANCE = 1e-6
_PAIRS_TRIED, _PAIRS_NAMED = 50, 5
_REMEDY = f"If these are separate sales, {accepting('repeated_rows')}"


def repeated_rows(sales: Sales, sample: pl.DataFrame) -> list[Finding]:
    """Refuse a history that holds the same sales more than once."""
    is_new = pl.any_horizontal(pl.col(_KEY) != pl.col(_KEY).shift()).fill_null(True)
    rows = sample.with_columns(key=is_new.cum_sum())
    if rows.is_empty() or rows["key"][-1] == rows.height:
        return []
    return _repeated_files(sales, rows) or _repeated_block(sales, rows)


def _repeated_files(sales: Sales, rows: pl.DataFrame) -> list[Finding]:
    """Name the pairs of files that agree on most rows of the dates and consignees they share."""
    if len(names := list(sales.file_starts)) < 2:
        return []
    starts = list(sales.file_starts.values())
    files = np.searchsorted(starts, rows["place"].to_numpy(), side="right") - 1
    held = (
        rows.with_columns(file=files)
        .group_by("key", "file")
        .agg(pl.first("day", "consignee_id"), pl.min("place"), times=pl.len())
    )
    shared = held.with_columns(other=pl.min("file").over("key", "times")).filter(
        pl.col("other") != pl.col("file")
    )
    pairs = shared.group_by("other", "file").len().sort(-pl.col("len").cast(int), "other", "file")
    findings = []
    for other, file, count in pairs.head(_PAIRS_TRIED).iter_rows():
        both = shared.filter(other=other, file=file)
        inside = held.filter(
            pl.col("day").is_between(both["day"].min(), both["day"].max()),
            pl.col("consignee_id").is_in(both["consignee_id"].unique().implode()),
        )
        fewer = min((inside["file"] == each).sum() for each in (other, file))
        is_whole_file = count == (held["file"] == file).sum() == (held["file"] == other).sum()
        if is_whole_file or count >= max(_FEWEST_ROWS, _COPIED_SHARE * fewer):
            message = (
                f"{PurePath(names[other]).name} and {PurePath(names[file]).name} hold the same "
                f"sales for {_dates(both['day'], rows['day'])}, which would count twice; keep each "
                f"date in one file only. {_REMEDY}"
            )
            findings.append(_finding(sales, message, both["place"].sort()[0]))
    return findings[:_PAIRS_NAMED]


def _repeated_block(sales: Sales, rows: pl.DataFrame) -> list[Finding]:
    """Name the largest stretch of repeats: in the whole history, at a consignee or of an item."""
    distinct = rows.group_by("key").agg(
        pl.first(*_KEY, "consignee_id", "item_id"),
        times=pl.len(),
        original=pl.min("place"),
        copy=pl.max("place"),
    )
    distinct = distinct.with_columns(everyone=pl.lit(0))
    commonest = distinct.filter(pl.col("times") > 1)["times"].mode().sort()[0]
    for group in ("everyone", "consignee_id", "item_id"):
        for times in sorted({2, commonest}, reverse=True):
            if (block := _stretch(distinct, group, times)).is_empty():
                continue
            example = block.sort("copy").row(0, named=True)
            whose = "" if group == "everyone" else f" of {sales.lines[group][example['line']]}"
            file, row = sales.locate(np.array([example["original"]])).row(0)
            where = f" of {PurePath(file).name}" if len(sales.file_starts) > 1 else ""
            message = (
                f"the rows{whose} for {_dates(block['day'], rows['day'])} are repeated, and would "
                f"count {'twice' if times == 2 else f'{times} times'}: the one below repeats row "
                f"{row}{where}. Remove the copies, or mend the join that makes them. {_REMEDY}"
            )
            return [_finding(sales, message, example["copy"])]
    return []


def _stretch(distinct: pl.DataFrame, group: str, times: int) -> pl.DataFrame:
    """Give the copied rows of a group's longest run of dates with too many copies for chance.

    A row counts as copied if it occurs a multiple of `times`. Equal invoice lines do so at most
    half of the time. Their rate is taken from the group's other dates, and the chance of a run is
    the Chernoff bound of the binomial distribution, times the number of places to find one.
    """
    distinct = distinct.with_columns(is_copied=pl.col("times") % times == 0)
    size, copied, rate = pl.col("size"), pl.col("copied"), pl.col("rate")
    dates = distinct.group_by(group, "day").agg(
        size=pl.len(), copied=pl.sum("is_copied"), busy=(pl.col("times") > times).sum()
    )
    dates = dates.sort(group, "day").with_columns(is_repeat=copied >= _COPIED_SHARE * size)
    dates = dates.with_columns(
        run=pl.struct(group, "is_repeat").rle_id(),
        other_size=(size.sum().over(group)),
        other_copied=(copied * ~pl.col("is_repeat")).sum().over(group),
    )
    runs = (
        dates.filter("is_repeat")
        .group_by("run")
        .agg(
            pl.sum("size", "copied", "busy"), pl.first("other_size", "other_copied"), days=pl.len()
        )
        .filter(copied >= _FEWEST_ROWS)
    )
    # One invoice that was entered twice is no block, but one consignee's weekly report is.
    if group != "everyone" or distinct["consignee_id"].n_unique() == 1:
        runs = runs.filter(pl.col("days") >= (1 if _usual_gap(distinct["day"]) >= WEEK else 5))
    rows = distinct.filter("is_copied").join(dates.select(group, "day", "run"), on=[group, "day"])
    variety = rows.group_by("run").agg(kinds=pl.col("quantity").n_unique())
    other_size, share = pl.col("other_size") - size, copied / size
    by_chance = (pl.col("other_copied") + 1 / pl.col("kinds")) / (other_size + 1)
    surprise = copied * (share / rate).log() + (
        (size - copied) * ((1 - share) / (1 - rate)).log()
    ).fill_nan(0)
    runs = (
        runs.join(variety, on="run")
        .with_columns(rate=pl.max_horizontal(by_chance, 2 * pl.col("busy") / size).clip(0, 0.5))
        .filter(surprise > np.log(dates.height / _CHANCE))
        # The same two lines on every invoice are a habit.
        .filter((pl.col("kinds") > 1) | (other_size > 0))
    )
    return rows.filter(pl.col("run").is_in(runs.sort("copied", "run")["run"].tail(1).implode()))


def _usual_gap(days: pl.Series) -> int:
    gaps = np.diff(days.unique().sort().to_numpy())
    return int(np.median(gaps)) if len(gaps) else 1


def _dates(days: pl.Series, all_days: pl.Series) -> str:
    """Word a stretch of dates and its length, counting the period that the last one stands for."""
    first, last = days.sort().gather([0, -1])
    length = last - first + _usual_gap(all_days)
    span = counted(length, "day") if length < WEEK else counted(round(length / WEEK), "week")
    return f"{span} ({as_date(first)}{f' to {as_date(last)}' if last > first else ''})"


def _finding(sales: Sales, message: str, place: int) -> Finding:
    file, row = sales.locate(np.array([place])).row(0)
    return Finding("error", "repeated_rows", HISTORY, message, file=file, row=row)
