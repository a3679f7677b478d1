"""Events, such as promotions and closures, as a factor on each line's demand for each day."""

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.schemas.input_rules import GREATEST_FACTOR
from consignflow.schemas.inputs import LINE_KEY

FIRST_DAY = pl.col("first_date").cast(pl.Int64)
STOP_DAY = (pl.col("last_date").cast(pl.Int64) + 1).fill_null(np.iinfo(np.int32).max)
"""The day after an event's last. One with no last_date goes on for good."""
_SPELLING = pl.col("name").str.normalize("NFKC").str.replace_all(r"\p{Cf}", "")
NAME = _SPELLING.str.replace_all(r"\s+", " ").str.strip_chars().str.to_lowercase().replace("", None)
"""By this, events are the same: case, spacing and how a letter is stored do not matter."""
SCOPES = (LINE_KEY, ("item_id",), ("consignee_id",), ())
"""The ids that a row of events may give, the most specific first."""
_LINES_AT_ONCE = 20_000


def event_factors(
    events: pl.DataFrame, lines: pl.DataFrame, first_day: int, stop_day: int
) -> tuple[Floats, Integers]:
    """Multiply the factors of the events that apply to each line, on each of some days.

    Rows of one name are one event, and count once on a day. The row with the most specific ids
    holds, then the shortest, and then the one with the greatest factor.

    Args:
        events: Rows of the table events. An empty id means all.
        lines: The lines' ids.
        first_day, stop_day: The days, counted from 1970-01-01; the last is not included.

    Returns:
        Patterns × days, with NaN in an event that has no factor; and each line's pattern. Lines
        that no event tells apart share one. No product is above GREATEST_FACTOR.
    """
    factors, pattern = _products(_spans(events, first_day, stop_day), lines, stop_day - first_day)
    return np.minimum(factors, GREATEST_FACTOR, out=factors), pattern


def beyond_limit(events: pl.DataFrame, lines: pl.DataFrame) -> pl.Series:
    """Mark the rises that take part where some line's factors multiply to over GREATEST_FACTOR."""
    rises = events.with_row_index("event").filter(pl.col("factor") > 1)
    marks = np.zeros(events.height, bool)
    if _log_bound(rises) > np.log(GREATEST_FACTOR):
        # A product rises only where an event begins, so only those days are looked at.
        days = np.unique(rises.select(FIRST_DAY).to_series().to_numpy())
        spans = _spans(rises, days[0], days[-1] + 1)
        spans = spans.with_columns(
            pl.Series(end, np.searchsorted(days - days[0], spans[end].to_numpy()))
            for end in ("first", "stop")
        )
        for some in lines.select(LINE_KEY).iter_slices(_LINES_AT_ONCE):
            factors, pattern = _products(spans, some, len(days))
            is_over = factors > GREATEST_FACTOR * (1 + 1e-9)
            is_spoiled = is_over.sum(axis=1)[pattern] > 0
            spoiled = some.with_columns(pattern=pattern).filter(is_spoiled).unique("pattern")
            rows = _applied(spans, spoiled)
            so_far = np.pad(is_over.cumsum(axis=1), ((0, 0), (1, 0)))
            at, first, stop = (rows[name].to_numpy() for name in ("pattern", "first", "stop"))
            marks[rows["event"].to_numpy()[so_far[at, stop] > so_far[at, first]]] = True
    return pl.Series(marks)


def of_scope(events: pl.DataFrame, key: tuple[str, ...]) -> pl.DataFrame:
    """Give the rows that have these ids, one of SCOPES, and no other."""
    return events.filter(pl.col(name).is_not_null() == (name in key) for name in LINE_KEY)


def _log_bound(rises: pl.DataFrame) -> float:
    """Give the logarithm of a number that no line's product exceeds, without going through them."""
    step = pl.col("factor").log()
    starts = rises.select(*LINE_KEY, day=FIRST_DAY, step=step)
    stops = rises.select(*LINE_KEY, day=STOP_DAY, step=-step)
    sums = pl.concat([starts, stops]).sort("day", "step")
    sums = sums.with_columns(pl.col("step").cum_sum().over(LINE_KEY))
    return float(sums.group_by(pl.col(LINE_KEY).is_null()).agg(pl.max("step"))["step"].sum())


def _spans(events: pl.DataFrame, first_day: int, stop_day: int) -> pl.DataFrame:
    """Cut the events to these days, as `first` and `stop`, and number the `rivals`.

    Those are the rows of one name, where any two of them share a day.
    """
    spans = events.with_columns(
        name=NAME,
        days=STOP_DAY - FIRST_DAY,
        first=FIRST_DAY.clip(lower_bound=first_day) - first_day,
        stop=STOP_DAY.clip(upper_bound=stop_day) - first_day,
    ).filter(pl.col("first") < pl.col("stop"))
    overlaps = (pl.col("first") < pl.col("stop").cum_max().shift()).any().over("name")
    return spans.sort("first").with_columns(
        rivals=pl.when(overlaps).then(pl.col("name").rank("dense"))
    )


def _applied(spans: pl.DataFrame, patterns: pl.DataFrame) -> pl.DataFrame:
    """Pair each `pattern` with the spans that apply to its ids. `scope` is a place in SCOPES."""
    pairs = []
    for scope, key in enumerate(SCOPES):
        own, ids = of_scope(spans, key), patterns.select("pattern", *key)
        both = ids.join(own, key) if key else ids.join(own, how="cross")
        pairs.append(both.drop(LINE_KEY).with_columns(scope=scope))
    return pl.concat(pairs)


def _products(spans: pl.DataFrame, lines: pl.DataFrame, days: int) -> tuple[Floats, Integers]:
    """Give the products as patterns × days, and each line's pattern."""
    named = lines.select(
        pl.when(pl.col(name).is_in(spans[name].drop_nulls().implode())).then(name)
        for name in LINE_KEY
    )
    patterns = named.unique(maintain_order=True).with_row_index("pattern")
    of_line = named.join(patterns, LINE_KEY, nulls_equal=True, maintain_order="left")["pattern"]
    applied = _applied(
        spans.select(*LINE_KEY, "factor", "days", "first", "stop", "rivals"), patterns
    )

    def by_day(rows: pl.DataFrame, *kept: str) -> pl.DataFrame:
        each = rows.select("pattern", "factor", *kept, day=pl.int_ranges("first", "stop"))
        return each.explode("day").drop_nulls("day")

    rivals = applied.drop_nulls("rivals").sort("scope", "days", -pl.col("factor"), nulls_last=True)
    winners = by_day(rivals, "rivals").unique(["pattern", "day", "rivals"], keep="first")
    others = by_day(applied.filter(pl.col("rivals").is_null()).sort("factor"))
    factors = np.ones((patterns.height, days))
    for cells in (others, winners.drop("rivals").sort("factor")):
        pattern, factor, day = (column.to_numpy() for column in cells)
        with np.errstate(over="ignore", invalid="ignore"):  # validation refuses such products
            np.multiply.at(factors, (pattern, day), factor)
    return factors, of_line.cast(pl.Int64).to_numpy()
