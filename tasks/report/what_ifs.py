"""The report's scenario grids, as heat maps and tables."""

import math
from pathlib import Path

import polars as pl

from consignflow.model.profit import PROFITS
from consignflow.schemas.findings import counted
from consignflow.tasks.report.axes import (
    SPREAD_COLUMNS,
    VariedNumber,
    limited_to,
    today_on,
    with_axes,
)
from consignflow.tasks.report.figures import (
    CHAIN,
    MONEY,
    Figure,
    bars,
    heat_map,
    ranked,
    today_line,
)
from consignflow.tasks.report.overview import Overview, Row, scan_as_declared, short
from consignflow.tasks.report.wording import in_words, listed

MAX_GRIDS, MAX_ROWS, MAX_CELLS = 8, 25, 10_000
_NAMED, _MARKED = 4, 100
"""How many ids or sets of today's terms a sentence names, and how many of those a chart marks."""
_PAIRS = (
    ("terms", ("alpha", "beta")),
    ("terms", ("free_days", "late_days")),
    ("spreads", ("lower_spread", "upper_spread")),
)


def grids(folder: Path, overview: Overview) -> list[Row]:
    """Make a section for each grid, with each scenario's change in profit from the baseline."""
    scenarios = scan_as_declared(folder, "scenarios").filter(pl.col("scenario_id") != 0).collect()
    if "payment_days" in scenarios["grid"]:  # it asks the same in the unit that the terms have
        scenarios = scenarios.filter(pl.col("grid") != "payment_terms")
    names = scenarios["grid"].unique(maintain_order=True).head(MAX_GRIDS).to_list()
    scenarios = (
        scenarios.filter(pl.col("grid").is_in(names))
        .join(_totals(folder), on="scenario_id", how="left", maintain_order="left")
        .with_columns(infeasible=overview.run["consignees"] - pl.col("feasible").fill_null(0))
        # A sum over some of the consignees cannot be compared with the baseline's.
        .with_columns(pl.when(pl.col("infeasible") == 0).then(pl.col(*PROFITS, "plan_regret")))
        .with_columns((pl.col(p) - overview.total[p]).alias(f"{p}_change") for p in PROFITS[:3])
    )
    return [_grid(folder, rows, overview) for rows in scenarios.partition_by("grid")]


def _totals(folder: Path) -> pl.DataFrame:
    """Sum each scenario over the consignees, under the contracts that it recommends.

    `switches` counts those that should change contract, and `unworkable` those whose plan of today
    breaks a limit in the scenario, and so has no `plan_regret`.
    """
    chosen = scan_as_declared(folder, "sensitivity").filter("recommended")
    regret = pl.col("plan_regret")
    totals = chosen.group_by("scenario_id").agg(
        pl.sum(*PROFITS),
        plan_regret=pl.when(regret.count() > 0).then(regret.sum()),
        feasible=pl.len(),
        # An earlier release stored neither column, which says nothing about the plan.
        unworkable=(regret.is_null() & pl.col("best").is_not_null()).sum(),
    )
    today = scan_as_declared(folder, "consignee_summary").filter("recommended")
    switches = (
        chosen.filter(regret.is_null() | (regret >= 0.005))  # a tie is no reason to change
        .join(today.select("consignee_id", today="case"), "consignee_id")
        .group_by("scenario_id")
        .agg(switches=(pl.col("case") != pl.col("today")).sum())
    )
    both = totals.join(switches, "scenario_id", "left").with_columns(
        pl.col("switches").fill_null(0)
    )
    return both.collect(engine="streaming")


def _grid(folder: Path, rows: pl.DataFrame, overview: Overview) -> Row:
    """Choose how to show one grid's scenarios.

    A grid of fill rates alone becomes a table of marginal costs. One with a pair of _PAIRS, or with
    just two axes that vary, becomes heat maps, with any other axis `held` at its first value. Its
    table of `rows` is folded if the heat maps show every scenario.
    """
    rows, axes = with_axes(rows)
    first = rows.row(0, named=True)
    only = limited_to(first)
    today = today_on(folder, axes, only)
    rows = rows.with_columns(is_today=_is_today(axes, today))
    kind, pair = _layout(rows, axes)
    section: Row = {
        "name": first["grid"],
        "size": rows.height,
        "kind": kind,
        "only": " and ".join(_some(ids, what) for what, ids in only.items()),
        "today": _todays_terms(axes, today),
        "runs_kept": first["runs_kept"],
        "fixes_lead_time": first["lead_time_days"] is not None,
        "is_flat": _is_flat(rows),
        "at_stake": _at_stake(rows, axes),
        "corners": rows["corners_raised"].max(),
        **dict.fromkeys(("held", "total", "consignor", "ranges", "is_folded")),
    }
    if kind == "service":
        # Profit lost per percentage point of fill rate, from the next lower rate.
        per_point = -pl.col("profit").diff() / (100 * pl.col("fill_rate").diff())
        rows = rows.sort("fill_rate").with_columns(per_point=per_point)
    plane, drawn = rows, axes
    if pair:
        others = [axis for axis in axes if axis not in pair]
        held = ("spread_parameter", *(axis.column for axis in others))
        plane, drawn = rows.filter(pl.col(name).eq_missing(first[name]) for name in held), pair
        section["held"] = _described(first, others)
        section["is_folded"] = plane.height == rows.height and not rows["infeasible"].sum()
    if pair and plane.height <= MAX_CELLS:
        section["total"] = _heat(plane, pair, today, "profit")
        if kind != "spreads":
            section["consignor"] = _heat(plane, pair, today, "consignor_profit")
    if kind == "spreads":
        section["ranges"] = _ranges(plane, drawn, overview.total["profit"])
    shown = rows.head(MAX_ROWS).to_dicts()
    return section | {"rows": [row | {"label": _described(row, axes)} for row in shown]}


def _layout(rows: pl.DataFrame, axes: list[VariedNumber]) -> tuple[str, list[VariedNumber]]:
    """Tell a grid's kind, and the two axes of its heat maps, if it has any."""
    by_column = {axis.column: axis for axis in axes}
    varied = [axis for axis in axes if rows[axis.column].n_unique() > 1]
    if list(by_column) == ["fill_rate"]:
        return "service", []
    for kind, columns in _PAIRS:
        if all(column in by_column for column in columns):
            return kind, [by_column[column] for column in columns]
    is_of_spreads = axes and all(column in SPREAD_COLUMNS for column in by_column)
    return "spreads" if is_of_spreads else "other", varied if len(varied) == 2 else []


def _is_today(axes: list[VariedNumber], today: pl.DataFrame) -> pl.Expr:
    """Pick the scenario that has today's values, where all lines have the same."""
    if today.height != 1:
        return pl.lit(False)
    same = (pl.col(axis.column).is_close(today[axis.column][0]) for axis in axes)
    return pl.all_horizontal(True, *same)


def _is_flat(rows: pl.DataFrame) -> bool:
    changes = rows.select(pl.col("profit_change", "consignor_profit_change").abs() < 0.005)
    return all(column.fill_null(False).all() for column in changes)


def _at_stake(rows: pl.DataFrame, axes: list[VariedNumber]) -> Row | None:
    """Find the scenario in which keeping today's plan loses most, with its `label`.

    It also has the `most_switches` of any scenario, and the number of `unworkable_scenarios`.
    """
    priced = rows.drop_nulls("plan_regret")
    if priced.is_empty():
        return None
    worst = priced.sort("plan_regret", descending=True, maintain_order=True).row(0, named=True)
    return worst | {
        "label": _described(worst, axes),
        "most_switches": rows["switches"].max(),
        "unworkable_scenarios": (rows["unworkable"] > 0).sum(),
    }


def _described(values: Row, axes: list[VariedNumber]) -> str:
    parts = [axis.at(values[axis.column]) for axis in axes]
    if (parameter := values.get("spread_parameter")) not in (None, "all"):
        parts.append(f"spreads of the {in_words(parameter)}")
    return ", ".join(parts)


def _some(ids: list[str], what: str) -> str:
    if len(ids) > _NAMED:
        return counted(len(ids), what)
    return f"the {what}{'s' * (len(ids) > 1)} {listed([f'“{short(key, 60)}”' for key in ids])}"


def _todays_terms(axes: list[VariedNumber], today: pl.DataFrame) -> str:
    """Say today's values of the axes that set a value; empty if there are none."""
    given = [axis for axis in axes if axis.unchanged is None]
    if not given or today.is_empty():
        return ""
    if today.height == 1:
        return _described(today.row(0, named=True), given)
    rows, rest = today.head(_NAMED).to_dicts(), int(today["lines"][_NAMED:].sum())
    parts = [f"{_described(row, given)} on {counted(row['lines'], 'line')}" for row in rows]
    return "; ".join([*parts, f"other values on {counted(rest, 'line')}"] if rest else parts)


def _heat(
    plane: pl.DataFrame, pair: list[VariedNumber], today: pl.DataFrame, profit: str
) -> Figure:
    columns = [axis.column for axis in pair]
    xs, ys = (plane[column].unique().sort().to_list() for column in columns)
    change = {(x, y): z for x, y, z in plane.select(*columns, f"{profit}_change").iter_rows()}
    cells = [[change[x, y] for x in xs] for y in ys]
    marked = today.select(columns).unique(maintain_order=True).head(_MARKED).rows()
    return heat_map(xs, ys, cells, pair[0].title, pair[1].title, marked)


def _ranges(plane: pl.DataFrame, axes: list[VariedNumber], today: float) -> Figure:
    """Chart each scenario's expected profit within its likely and its extreme range."""
    rows = plane.drop_nulls("profit").gather_every(math.ceil(plane.height / MAX_ROWS))

    def band(name: str, colour: str, low: str, high: str) -> Figure:
        widths, hover = (rows[high] - rows[low]).to_list(), "%{base:,.0f} to %{x:,.0f}"
        return bars(name, colour, widths, base=rows[low].to_list(), text=None, hovertemplate=hover)

    expected = {
        "type": "scatter",
        "mode": "markers",
        "name": "Expected",
        "x": rows["profit"].to_list(),
        "y": list(range(rows.height)),
        "marker": {"color": CHAIN, "size": 8},
        "hovertemplate": "%{x:,.0f}",
    }
    data = [
        band("Extremes", "#d9e6f1", "profit_min", "profit_max"),
        band("Likely", "#8db7d9", "profit_low", "profit_high"),
        expected,
    ]
    if rows["spread_parameter"].n_unique() == 1:  # a label has little room
        rows = rows.drop("spread_parameter")
    labels = ["Today: " * row["is_today"] + _described(row, axes) for row in rows.to_dicts()]
    marks = [today_line(today)]
    return ranked(data, labels, f"Profit ({MONEY})", row=24, barmode="overlay", shapes=marks)
