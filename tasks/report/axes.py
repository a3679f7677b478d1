"""The axes of a scenario grid: what they are called, and where today lies on each."""

import json
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from consignflow.schemas.parameters import PHIS
from consignflow.tasks.report.overview import Row, scan
from consignflow.tasks.report.wording import amount_of, as_label, in_words


@dataclass(frozen=True)
class VariedNumber:
    """One number that a grid varies."""

    column: str
    title: str
    """Its title in a chart."""
    pattern: str
    """Its label in a table or a sentence, with a place for the value."""
    unchanged: float | None = None
    """The value that changes nothing: 1 for a factor, 0 for a shift. None if it sets a value."""
    shifted: str = ""
    """The parameter that it adds to."""

    def number(self, value: float) -> str:
        if self.shifted:
            amount = amount_of(self.shifted, value).replace("%", " points")
            return f"+{amount}" if value >= 0 else amount
        return f"{100 * value:g}%" if self.column == "fill_rate" else f"{value:g}"

    def at(self, value: float) -> str:
        return self.pattern.format(self.number(value))


_CORNERS = ("lowest", "lowest likely", "highest likely", "highest")
SPREAD_COLUMNS = ("lower_spread", "upper_spread", *PHIS)
_PLAIN_AXES = (
    VariedNumber("alpha", "α, free delay (fraction of the invoice period)", "α {}"),
    VariedNumber("beta", "β, further delay (fraction)", "β {}"),
    VariedNumber("free_days", "Days to pay, free of interest", "{} free days"),
    VariedNumber("late_days", "Further days to pay, with interest", "{} further days"),
    VariedNumber("fill_rate", "Fill rate (share of demand)", "fill rate {}"),
    VariedNumber("lead_time_days", "Lead time (days)", "lead time {} days"),
    VariedNumber("lower_spread", "Lower spreads (times today's)", "lower × {}", 1),
    VariedNumber("upper_spread", "Upper spreads (times today's)", "upper × {}", 1),
    *(
        VariedNumber(phi, f"φ{at}, to the {corner} value (factor)", f"φ{at} × {{}}", 1)
        for phi, at, corner in zip(PHIS, "₁₂₃₄", _CORNERS, strict=True)
    ),
)


def with_axes(scenarios: pl.DataFrame) -> tuple[pl.DataFrame, list[VariedNumber]]:
    """Find one grid's axes, and give each scaled or shifted parameter a column of its own."""
    axes = [axis for axis in _PLAIN_AXES if scenarios[axis.column].count()]
    for how in ("scale", "shift"):
        changes = [json.loads(text or "{}") for text in scenarios[how]]
        for name in changes[0]:
            column, label, words = f"{how} {name}", as_label(name), in_words(name)
            values = pl.Series(column, [change.get(name) for change in changes], pl.Float64)
            scenarios = scenarios.with_columns(values)
            axes.append(
                VariedNumber(column, f"{label} (factor)", f"{words} × {{}}", 1)
                if how == "scale"
                else VariedNumber(column, f"{label} (added)", f"{words} {{}}", 0, name)
            )
    return scenarios, axes


def limited_to(scenario: Row) -> dict[str, list[str]]:
    """Give the ids that a grid's changes are limited to, by "consignee" and "item"."""
    lists = {what: scenario[f"{what}s"] for what in ("consignee", "item")}
    return {what: json.loads(ids) for what, ids in lists.items() if ids}


def today_on(folder: Path, axes: list[VariedNumber], only: dict[str, list[str]]) -> pl.DataFrame:
    """List today's distinct values of the axes, with the number of `lines` at each, most first.

    Args:
        folder: A local folder with the run's Parquet tables.
        axes: The grid's axes.
        only: The lines that count, from `limited_to`.
    """
    fixed = {a.column: pl.lit(a.unchanged, pl.Float64) for a in axes if a.unchanged is not None}
    given = [axis.column for axis in axes if axis.unchanged is None]
    if not given:
        return pl.DataFrame({"lines": [1]}).with_columns(**fixed)
    lines = scan(folder, "parameters").filter(
        True, *(pl.col(f"{what}_id").is_in(ids) for what, ids in only.items())
    )
    if "lead_time_days" in given:  # the plan's own, which may have been shortened
        chosen = scan(folder, "consignee_summary").filter("recommended")
        lines = lines.drop("lead_time_days").join(
            chosen.select("consignee_id", "lead_time_days"), "consignee_id"
        )
    if {"free_days", "late_days"} & set(given):  # some lines may have their terms as fractions
        free = pl.coalesce("free_days", pl.col("alpha") * pl.col("invoice_days"))
        late = pl.coalesce("late_days", pl.col("beta") * (pl.col("invoice_days") + free))
        lines = lines.with_columns(free_days=free, late_days=late)
    return (
        lines.group_by(given)
        .agg(lines=pl.len())
        .drop_nulls()
        .with_columns(**fixed)
        .sort("lines", *given, descending=[True] + [False] * len(given))
        .collect()
    )
