"""Parse numbers written as text: decimal marks, thousands separators, currencies, percentages."""

import polars as pl

from consignflow.schemas.columns import Column
from consignflow.tasks.ingest.raw import MIXED

_CURRENCY = (
    r"(?:US|[ACR])?\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|CZK|kr\.?|zł|Kč"
)
_SIGNS = rf"^\s*(-?)\s*(?:{_CURRENCY})\s*|\s*(?:{_CURRENCY}|%)\s*$"
_MARKS = ((".", ","), (",", "."))
_DASH = "[-–—]"
_TRAILING_MINUS = rf"^([^-+]*\d(?:\s*(?:{_CURRENCY}))?)\s*[-–](\s*(?:{_CURRENCY}))?$"
"""As SAP writes a negative number: 12-. The dash in 12,- stands for no cents, and is not one."""


def _pattern(decimal: str, thousands: str) -> str:
    """Build the regular expression for a number with this decimal mark and thousands separator."""
    groups = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (thousands, " ", "'"))
    if thousands == ",":
        groups += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakh and crore
    return rf"^[+-]?(?:(?:{groups}|\d+)(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?$"


def parse_numbers(
    texts: pl.DataFrame,
    columns: dict[str, Column],
    decimal: str | None,
    usual_decimal: str | None,
    relative: pl.Series | None,
) -> dict[str, pl.DataFrame]:
    """Parse a table's numeric columns from text, inferring the decimal mark.

    "1.234" and "1,234" are ambiguous. They follow the decimal mark in the settings, else the one
    that the column's other cells show, else the one that the table's other columns show.

    Args:
        texts: The columns to parse, as text or MIXED.
        columns: Their declarations, by name.
        decimal: The decimal mark in the settings, if any.
        usual_decimal: The format's default mark, used when no cell shows one.
        relative: The spreads table's column of that name. Where it is true, a spread (a phi
            column) is a fraction of its value, and may be written as a percentage.

    Returns:
        For each column, a frame of `number` and `problem`. The latter is null, or a key of
        NUMBER_ERRORS (and `number` is null) or of NUMBER_WARNINGS.
    """
    readings = {name: _readings(texts[name]) for name in texts.columns}
    evidence = {}  # for each decimal mark, the count of cells that are a number only under it
    for name, frame in readings.items():
        only = {a: (frame[a].is_not_null() & frame[b].is_null()).sum() for a, b in _MARKS}
        evidence[name] = {mark: int(count) for mark, count in only.items() if count}
    in_table = {mark for counts in evidence.values() for mark in counts}
    currencies = pl.concat(frame["currency"].drop_nulls() for frame in readings.values())
    main_currency = currencies.mode().min()

    parsed = {}
    for name, frame in readings.items():
        own = evidence[name]
        marks = {decimal} if decimal else set(own) or in_table
        point, comma = pl.col("."), pl.col(",")
        if len(marks) == 1:
            mark = next(iter(marks))
            number = pl.col(mark)
        else:
            mark = max(own, key=lambda candidate: own[candidate]) if own else "."
            is_plain = ~pl.col("text").str.contains(",") & pl.lit(usual_decimal == ".")
            is_clear = (point == comma) | point.is_null() | comma.is_null()
            number = pl.when(is_clear | (is_plain & pl.lit(not marks))).then(pl.col(mark))
        number = pl.coalesce("stored", number)
        problem = (
            pl.when(pl.col("text").is_null())
            .then(None)
            .when(pl.col("percent") & ~_takes_percent(columns[name], relative))
            .then(pl.lit("percent"))
            .when(pl.col("currency") != pl.lit(main_currency, pl.String))
            .then(pl.lit("mixed_currency"))
            .when(number.is_not_null())
            .then(None)
            .when(point.is_not_null() & comma.is_not_null())
            .then(pl.lit("ambiguous_number"))
            .when(point.is_not_null() | comma.is_not_null())
            .then(pl.lit("decimal_mark"))
            .otherwise(pl.lit("not_a_number"))
        )
        doubt: pl.Expr = pl.when(pl.col("text").str.contains(f"^{_DASH}$")).then(pl.lit("dash"))
        if not decimal and not own:
            doubt = doubt.fill_null(
                pl.when(_may_be_thousands(number)).then(pl.lit("maybe_thousands"))
            )
        parsed[name] = frame.select(
            number=pl.when(problem.is_null()).then(number), problem=pl.coalesce(problem, doubt)
        )
    return parsed


NUMBER_ERRORS = {
    "not_a_number": "this is not a number; write one, without words or units",
    "ambiguous_number": (
        'the mark may be a decimal or a thousands separator; set decimal = "." or "," in '
        "[sources.{table}]"
    ),
    "decimal_mark": "its decimal mark differs from that of the column; write them all alike",
    "percent": "a percentage has no meaning here; write the amount in {unit}",
    "mixed_currency": "its currency differs from the rest of the table; convert it",
}
NUMBER_WARNINGS = {
    "dash": "a dash is read as 0, as in accounts; write 0, or leave the cell empty for no value",
    "maybe_thousands": (
        "its mark is read as a decimal mark, but the whole numbers beside it suggest thousands; "
        'set decimal = "." or "," in [sources.{table}]'
    ),
}
"""Messages for cells that are read as a number, but may have been meant otherwise."""


def _may_be_thousands(number: pl.Expr) -> pl.Expr:
    """Mark cells such as 1.200, read as 1.2, in a column whose other cells are such as 950."""
    point, comma = pl.col("."), pl.col(",")
    as_thousands = pl.max_horizontal(point.abs(), comma.abs())
    is_small_reading = (point != comma) & (number.abs() < as_thousands)
    whole = number.abs().filter((point == comma) & (number != 0)).median()
    small = number.abs().filter(is_small_reading).median()
    # Whoever writes 950 without decimals would not pad 1.2 with zeros.
    is_padded = (is_small_reading & pl.col("text").str.ends_with("0")).any()
    return is_small_reading & whole.is_not_null() & (is_padded | (whole > small * 1000**0.5))


def _takes_percent(column: Column, relative: pl.Series | None) -> pl.Expr:
    """Whether a percent sign is allowed, which it is only where the value is a fraction."""
    if column.name.startswith("phi") and relative is not None:
        return pl.lit(relative.fill_null(False))
    return pl.lit(column.unit.startswith("fraction"))


def _readings(cells: pl.Series) -> pl.DataFrame:
    """Parse each cell twice, into the columns "." and ",": once for each decimal mark.

    A reading is null where the cell is not a number under that mark. The frame also has `text`,
    `stored` (the number, if the source stored one), `percent` and `currency`.
    """
    text = pl.col("text")
    frame = cells.struct.unnest() if cells.dtype == MIXED else cells.to_frame("text")
    frame = frame.select(
        "text", stored=pl.lit(frame.get_column("number", default=None), pl.Float64)
    )
    # Only what was typed as text can show a decimal mark.
    typed_text = pl.when(pl.col("stored").is_null()).then(text)
    cells = frame["text"]
    if cells.cast(pl.Float64, strict=False).null_count() == cells.null_count():
        # The usual column, which needs no cleaning. Here only "1.234" has a second reading.
        point = typed_text.cast(pl.Float64)
        comma = (
            pl.when(~text.str.contains(".", literal=True))
            .then(point)
            .when(text.str.contains(r"^[+-]?[1-9]\d{0,2}\.\d{3}$"))
            .then((point * 1000).round())
        )
        currency = pl.lit(None, pl.String)
        return frame.with_columns(
            point.alias("."), comma.alias(","), percent=False, currency=currency
        )

    bare = (
        typed_text.str.replace_many(
            ["−", "’", "\u00a0", "\u202f", "\u2009"], ["-", "'", " ", " ", " "]
        )
        .str.strip_prefix("'")  # an exporter's guard against formulas
        .str.replace(r"^\((.*)\)$", "-${1}")
        .str.replace_all(r"\p{Cf}", "")
        .str.replace(_TRAILING_MINUS, "-${1}${2}")
        .str.replace_all(_SIGNS, "${1}")
        .str.replace(rf"^\s*{_DASH}\s*$", "0")
    )
    is_not_finite = text.str.contains(r"(?i)^[+-]?(nan|inf)")
    frame = frame.with_columns(
        bare=bare,
        percent=text.str.ends_with("%"),
        currency=text.str.extract(f"({_CURRENCY})"),
        stored=pl.when(is_not_finite).then(text.cast(pl.Float64, strict=False)).otherwise("stored"),
    )
    # Moving the point in the text keeps 5.4% equal to 0.054 in the last bit.
    exponent = pl.when("percent").then(pl.lit("e-2")).otherwise(pl.lit(""))
    return frame.with_columns(
        pl.when(pl.col("bare").str.contains(_pattern(f"[{mark}]", "," if mark == "." else "[.]")))
        .then(
            pl.col("bare").str.replace_many([other, " ", "'", mark], ["", "", "", "."]) + exponent
        )
        .cast(pl.Float64, strict=False)
        .alias(mark)
        for mark, other in _MARKS
    )
