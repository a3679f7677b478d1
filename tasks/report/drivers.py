"""The report's tornado chart: how far each input moves profit, one at a time."""

from pathlib import Path

import polars as pl

from consignflow.schemas.parameters import HOLDING, PARAMETERS, PER_UNIT, RATE
from consignflow.tasks.report.figures import CONSIGNEE, CONSIGNOR, MONEY, bars, ranked, today_line
from consignflow.tasks.report.overview import Row, scan
from consignflow.tasks.report.wording import as_label, in_words, listed

_STEPS_BY_UNIT = {
    "days": "7 days",
    RATE: "one percentage point",
    PER_UNIT: "1% of the wholesale price",
    HOLDING: "1% of the wholesale price",
}


def tornado(folder: Path) -> Row | None:
    """Make the tornado chart: the change in profit with each driver low and high, widest first."""
    low, high = (pl.col(f"profit_at_{end}") - pl.col("profit") for end in ("low", "high"))
    drivers = (
        scan(folder, "drivers")
        .filter("recommended")
        .group_by("parameter")
        .agg(
            low=low.sum(),
            high=high.sum(),
            stepped=pl.col("basis").is_in(["step", "mixed"]).any(),
            from_zero=(pl.col("basis") == "absolute").any(),
            partial=(low.is_null() | high.is_null()).any(),
        )
        .sort((pl.col("high") - pl.col("low")).abs(), "parameter", descending=True)
        .collect()
    )
    if drivers.is_empty():
        return None
    marks = drivers.select("parameter", "stepped", "from_zero", "partial").iter_rows()
    labels = [
        as_label(name) + " *" * stepped + " ‡" * from_zero + " †" * partial
        for name, stepped, from_zero, partial in marks
    ]
    data = [
        bars("At its lowest", CONSIGNOR, drivers["low"].to_list(), signed=True),
        bars("At its highest", CONSIGNEE, drivers["high"].to_list(), signed=True),
    ]
    for trace, other in (data, data[::-1]):  # a zero would be printed over the other end's amount
        ends = zip(trace["text"], other["text"], strict=True)
        trace["text"] = ["" if text == "0" and beside else text for text, beside in ends]
    # Where both ends move profit the same way, one bar would hide the other.
    same_side = (drivers["low"] * drivers["high"] > 0).any()
    row, mode = (32, "group") if same_side else (26, "overlay")
    title = f"Change from today's profit ({MONEY})"
    return {
        "chart": ranked(data, labels, title, row, barmode=mode, shapes=[today_line(0)]),
        "leader": as_label(drivers["parameter"][0]),
        "partial": drivers["partial"].any(),
        "rises": listed([_rise(name) for name in drivers.filter("from_zero")["parameter"]]),
    }


def _rise(parameter: str) -> str:
    """Say by how much a driver rises where its value is zero."""
    by_unit = _STEPS_BY_UNIT.get(PARAMETERS[parameter].unit, "1 unit of money")
    return f"{in_words(parameter)} by {'0.1' if parameter in ('alpha', 'beta') else by_unit}"
