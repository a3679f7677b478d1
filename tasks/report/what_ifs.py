"""The report's sensitivity analysis: scenario grids as heat maps, drivers as a tornado chart."""

import json
import math
from pathlib import Path

import polars as pl

from consignflow.model.profit import PROFITS
from consignflow.tasks.report.figures import (
    CHAIN,
    CONSIGNEE,
    CONSIGNOR,
    MONEY,
    Figure,
    bars,
    heat_map,
    ranked,
)
from consignflow.tasks.report.overview import Overview, Row, scan

MAX_GRIDS, MAX_ROWS, MAX_CELLS = 8, 25, 10_000

_AXES = {
    "alpha": ("α", "α, free delay (fraction of the invoice period)"),
    "beta": ("β", "β, further delay (fraction)"),
    "free_days": ("free days", "Days to pay, free of interest"),
    "late_days": ("late days", "Further days to pay, with interest"),
    "fill_rate": ("fill rate", ""),
    "lower_spread": ("lower spreads ×", "Lower spreads (times today's)"),
    "upper_spread": ("upper spreads ×", "Upper spreads (times today's)"),
    "spread_parameter": ("on", ""),
    "scale": ("", ""),
}
"""For each axis of a grid, its short label in a table and its title in a chart."""
_HEAT_MAP_AXES = (
    ("terms", ("alpha", "beta")),
    ("terms", ("free_days", "late_days")),
    ("spreads", ("lower_spread", "upper_spread")),
)
_DRIVER_NAMES = {"alpha": "Free payment delay α", "beta": "Further payment delay β"}


def grids(folder: Path, overview: Overview) -> list[Row]:
    """Make a section for each grid, with each scenario's change in profit from the baseline."""
    totals = (
        scan(folder, "sensitivity")
        .filter("recommended")
        .group_by("scenario_id")
        .agg(pl.sum(*PROFITS), feasible=pl.len())
    )
    scenarios = (
        scan(folder, "scenarios")
        .filter(pl.col("scenario_id") != 0)
        .join(totals, on="scenario_id", how="left", maintain_order="left")
        .with_columns(infeasible=overview.run["consignees"] - pl.col("feasible").fill_null(0))
        # A sum over some of the consignees cannot be compared with the baseline's.
        .with_columns(pl.when(pl.col("infeasible") == 0).then(pl.col(PROFITS)))
        .with_columns((pl.col(p) - overview.total[p]).alias(f"{p}_change") for p in PROFITS[:3])
        .collect()
    )
    return [_grid(rows) for rows in scenarios.partition_by("grid")[:MAX_GRIDS]]


def _grid(rows: pl.DataFrame) -> Row:
    """Choose how to show one grid's scenarios.

    A grid of fill rates alone becomes a table of marginal costs. One with a pair of _HEAT_MAP_AXES
    becomes heat maps, with any other axis `held` at its first value. A table of `rows` is added
    unless the heat maps show every scenario.
    """
    section: Row = {"name": rows["grid"][0], "size": rows.height, "kind": "other", "rows": []}
    if [axis for axis in _AXES if rows[axis].count()] == ["fill_rate"]:
        # Profit lost per percentage point of fill rate, from the next lower rate.
        per_point = -pl.col("profit").diff() / (100 * pl.col("fill_rate").diff())
        steps = rows.sort("fill_rate").with_columns(per_point=per_point).head(MAX_ROWS)
        return section | {"kind": "service", "steps": steps.to_dicts()}
    for kind, axes in _HEAT_MAP_AXES:
        if not all(rows[axis].count() for axis in axes):
            continue
        others = {axis: rows[axis][0] for axis in _AXES if axis not in axes}
        plane = rows.filter(pl.col(axis).eq_missing(value) for axis, value in others.items())
        if plane.height > MAX_CELLS:
            break
        section |= {"kind": kind, "held": _described(others), "total": _heat(plane, axes, "profit")}
        changes = plane.select(pl.col("profit_change", "consignor_profit_change").abs() < 0.005)
        section["is_flat"] = all(column.fill_null(False).all() for column in changes)
        if kind == "terms":
            section["consignor"] = _heat(plane, axes, "consignor_profit")
        else:
            section |= {"ranges": _ranges(plane), "corners": plane["corners_raised"].max()}
        if plane.height == rows.height and not rows["infeasible"].sum():
            return section
        break
    shown = rows.head(MAX_ROWS).to_dicts()
    return section | {"rows": [row | {"label": _described(row)} for row in shown]}


def _described(values: Row) -> str:
    parts = []
    for axis, (symbol, _) in _AXES.items():
        value = values.get(axis)
        if axis == "scale" and value:
            parts += [f"{name} × {factor:g}" for name, factor in json.loads(value).items()]
        elif value not in (None, "all"):
            parts.append(f"{symbol} {value if isinstance(value, str) else format(value, 'g')}")
    return ", ".join(parts)


def _heat(plane: pl.DataFrame, axes: tuple[str, str], profit: str) -> Figure:
    xs, ys = (plane[axis].unique().sort().to_list() for axis in axes)
    change = {(x, y): value for x, y, value in plane.select(*axes, f"{profit}_change").iter_rows()}
    cells = [[change[x, y] for x in xs] for y in ys]
    return heat_map(xs, ys, cells, *(_AXES[axis][1] for axis in axes))


def _ranges(plane: pl.DataFrame) -> Figure:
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
    pairs = rows.select("lower_spread", "upper_spread").iter_rows()
    labels = [f"lower × {lower:g}, upper × {upper:g}" for lower, upper in pairs]
    return ranked(data, labels, f"Profit ({MONEY})", row=24, barmode="overlay")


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
            stepped=(pl.col("basis") != "spread").any(),
            partial=(low.is_null() | high.is_null()).any(),
        )
        .sort((pl.col("high") - pl.col("low")).abs(), "parameter", descending=True)
        .collect()
    )
    if drivers.is_empty():
        return None
    names = [_DRIVER_NAMES.get(p, p.replace("_", " ").capitalize()) for p in drivers["parameter"]]
    labels = [
        name + " *" * stepped + " †" * partial
        for name, stepped, partial in zip(
            names, drivers["stepped"], drivers["partial"], strict=True
        )
    ]
    data = [
        bars("At its lowest", CONSIGNOR, drivers["low"].to_list(), signed=True),
        bars("At its highest", CONSIGNEE, drivers["high"].to_list(), signed=True),
    ]
    # Where both ends move profit the same way, one bar would hide the other.
    same_side = (drivers["low"] * drivers["high"] > 0).any()
    row, mode = (32, "group") if same_side else (26, "overlay")
    return {
        "chart": ranked(data, labels, f"Change in profit ({MONEY})", row, barmode=mode),
        "leader": names[0],
        "partial": drivers["partial"].any(),
    }
