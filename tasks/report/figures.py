"""The report's charts, as Plotly specifications. Plain dicts spare us importing Plotly."""

import html
import math
from collections.abc import Sequence
from itertools import repeat
from typing import Any

from consignflow.tasks.report.overview import short

Figure = dict[str, Any]

CHAIN, CONSIGNOR, CONSIGNEE, TRANSIT = "#33475b", "#2a78b5", "#e08a1e", "#8a97a5"
"""The colours of both parties together (the supply chain), of each party, and of transit."""
GAIN, LOSS = "#2e8b6a", "#c4553f"
CASE_COLOURS = {1: "#8a97a5", 2: "#2a78b5", 3: "#e08a1e", 4: "#7b5ba6"}
MONEY = "money a year"

_DIVERGING = [[0, "#dd8f80"], [0.5, "#f6f6f4"], [1, "#6fbf9f"]]
_LABELLED_CELLS = 64


def money(amount: float, *, signed: bool = False) -> str:
    """Format an amount with thousands separators, and with two decimals only below 100."""
    digits = 2 if 0 < abs(round(amount, 2)) < 100 else 0
    text = f"{abs(amount):,.{digits}f}"
    if text == "0":
        return text
    return ("−" if amount < 0 else "+" if signed else "") + text


def compact(amount: float, *, signed: bool = False) -> str:
    """Write an amount in a few characters, for a label that has neighbours."""
    for size, unit in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if abs(amount) >= 0.9995 * size:
            return f"{'−' if amount < 0 else '+' * signed}{abs(amount) / size:.3g}{unit}"
    return money(amount if abs(amount) < 10 else round(amount), signed=signed).removesuffix(".00")


def figure(data: list[Figure], x: str, y: str, height: int = 320, **layout: Any) -> Figure:
    """Put traces into a chart with the report's style, the axis titles x and y, and `layout`."""

    def axis(title: str, key: str) -> Figure:
        common = {"automargin": True, "gridcolor": "#e8ebee", "zerolinecolor": "#9aa5b0"}
        titled = {"title": {"text": title, "standoff": 8}, "exponentformat": "B"}
        return common | titled | {"separatethousands": True} | dict(layout.pop(key, {}))

    return {
        "data": data,
        "layout": {
            "xaxis": axis(x, "xaxis"),
            "yaxis": axis(y, "yaxis"),
            "height": height,
            "margin": {"l": 10, "r": 16, "t": 12, "b": 10},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#24303c"},
            "legend": {
                "orientation": "h",
                "yanchor": "bottom",
                "y": 1.02,
                "x": 0,
                "traceorder": "normal",
            },
            **layout,
        },
    }


def bars(name: str, colour: str, values: Sequence[float], **more: Any) -> Figure:
    """Horizontal bars for `ranked`, each with its amount at its end."""
    signed = more.pop("signed", False)
    return {
        "type": "bar",
        "orientation": "h",
        "name": name,
        "x": list(values),
        "y": list(range(len(values))),
        "marker": {"color": colour},
        "text": [compact(value, signed=signed) for value in values],
        "textposition": "outside",
        "constraintext": "none",
        "cliponaxis": False,
        "hovertemplate": "%{x:,.2f}",
        **more,
    }


def ranked(
    data: list[Figure], labels: Sequence[str], x: str, row: int = 26, **layout: Any
) -> Figure:
    """Make a horizontal chart with a row of `row` pixels for each label, from the top down.

    Plotly would act on markup in a label, so labels are escaped.
    """
    rows = {
        "tickvals": list(range(len(labels))),
        "ticktext": [html.escape(short(label, 34), quote=False) + " " for label in labels],
        "range": [len(labels) - 0.5, -0.5],
        "showgrid": False,
        "zeroline": False,
    }
    ends = (
        [0.0]
        + [
            base + length
            for trace in data
            for base, length in zip(trace.get("base") or repeat(0.0), trace["x"], strict=False)
        ]
        + [base for trace in data for base in trace.get("base", ())]
    )
    # Plotly leaves no room for the amounts beside the longest bars.
    room = 0.13 * (max(ends) - min(ends)) or 1.0
    amounts = {"range": [min(ends) - room * (min(ends) < 0), max(ends) + room]}
    return figure(data, x, "", 100 + row * len(labels), xaxis=amounts, yaxis=rows, **layout)


def heat_map(
    xs: list[float],
    ys: list[float],
    changes: list[list[float | None]],
    x: str,
    y: str,
    today: Sequence[tuple[float, ...]],
) -> Figure:
    """Draw changes in profit, indexed [y][x], on a colour scale centred on zero.

    The cell of each point (x, y) in `today` is framed, with dots if it is only the nearest cell.
    """
    # Rounding alone must not colour a cell.
    reach = max([1.0, *(abs(value) for row in changes for value in row if value is not None)])
    cells: Figure = {
        "type": "heatmap",
        "x": [f"{value:.12g}" for value in xs],
        "y": [f"{value:.12g}" for value in ys],
        "z": changes,
        "zmin": -reach,
        "zmax": reach,
        "colorscale": _DIVERGING,
        "colorbar": {"title": {"text": MONEY, "side": "right"}, "thickness": 10, "outlinewidth": 0},
        "hovertemplate": "%{x}, %{y}: %{z:,.2f}<extra></extra>",
    }
    if len(xs) * len(ys) <= _LABELLED_CELLS:
        cells |= {
            "text": [
                ["" if v is None else compact(v, signed=True) for v in row] for row in changes
            ],
            "texttemplate": "%{text}",
            "textfont": {"color": "#24303c"},
            "xgap": 2,
            "ygap": 2,
        }
    categories = {"type": "category", "showgrid": False}
    return figure([cells], x, y, xaxis=categories, yaxis=categories, shapes=_frames(xs, ys, today))


def _frames(xs: list[float], ys: list[float], points: Sequence[tuple[float, ...]]) -> list[Figure]:
    def nearest(values: list[float], wanted: float) -> int:
        return min(range(len(values)), key=lambda at: abs(values[at] - wanted))

    is_exact: dict[tuple[int, int], bool] = {}
    for x, y in points:
        column, row = cell = nearest(xs, x), nearest(ys, y)
        is_on_it = all(math.isclose(*two, rel_tol=1e-4) for two in ((xs[column], x), (ys[row], y)))
        is_exact[cell] = is_on_it or is_exact.get(cell, False)
    # In shares of the plot, since Plotly would take a position such as 0.5 for a category's name.
    return [
        {
            "type": "rect",
            "xref": "x domain",
            "yref": "y domain",
            "x0": column / len(xs),
            "x1": (column + 1) / len(xs),
            "y0": row / len(ys),
            "y1": (row + 1) / len(ys),
            "line": {"color": CHAIN, "width": 2, "dash": "solid" if exact else "dot"},
        }
        for (column, row), exact in is_exact.items()
    ]


def today_line(x: float) -> Figure:
    """Make the shape that marks today's value on a horizontal chart."""
    style = {"color": CHAIN, "width": 1.5, "dash": "dot"}
    return {"type": "line", "x0": x, "x1": x, "yref": "y domain", "y0": 0, "y1": 1, "line": style}


def line(
    name: str, colour: str, xs: Sequence[float | str], ys: Sequence[float | None], **more: Any
) -> Figure:
    """Make a line trace for `figure`. A None in `ys` leaves a gap; `more` adds Plotly options."""
    style = {"color": colour, "width": 2} | more.pop("line", {})
    shape = {"type": "scatter", "mode": "lines", "hovertemplate": "%{x:,.1~f}: %{y:,.2f}"}
    return shape | {"name": name, "x": list(xs), "y": list(ys), "line": style} | more
