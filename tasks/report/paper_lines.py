"""The report's charts of the largest lines, under the paper's model."""

import math
from pathlib import Path

import numpy as np
import polars as pl

from consignflow.model.paper.feasibility import keeps_limits
from consignflow.model.paper.mathematics import PaperMathematics
from consignflow.model.paper.pricing import price_kernel
from consignflow.model.paper.records import POLICY, PaperRules
from consignflow.model.paper.sizing import fill_sizes
from consignflow.model.paper.stock import stock_curves
from consignflow.model.pricing import price
from consignflow.model.profit import CRISP
from consignflow.model.records import Floats, LeadTimes, Network, Records
from consignflow.schemas.outputs import CONTRACTS, DECISIONS
from consignflow.tasks.optimize import line_records
from consignflow.tasks.report import figures
from consignflow.tasks.report.figures import CASE_COLOURS, MONEY, Figure, figure
from consignflow.tasks.report.overview import Row, count, scan

SHOWN = 3
"""How many lines are charted."""
_SAMPLES_PER_AXIS, _MAX_CURVE_POINTS = 30, 4000
_NO_LEAD_TIMES = LeadTimes(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


def paper_sections(mathematics: PaperMathematics, folder: Path) -> Row:
    """Make the report's section that only the paper's model has.

    Args:
        mathematics: The model that made the plan, to price other policies with.
        folder: A local folder with the nightly run's Parquet tables.

    Returns:
        The template variable `lines`: for the lines with the most retail revenue, their parameters,
            recommended policy, `shipments_chart` and `stock_chart`.
    """
    return {"lines": _largest_lines(mathematics, folder)}


def _largest_lines(mathematics: PaperMathematics, folder: Path) -> list[Row]:
    """Describe and chart the lines with the most retail revenue."""
    parameters = scan(folder, "parameters")
    revenue = parameters.select(pl.col("demand") * pl.col("retail_price")).collect().to_series()
    ranking = revenue.to_frame("revenue").with_row_index().top_k(SHOWN, by=["revenue", "index"])
    wanted = ("case", "recommended", "annual_crash_cost", *(column.name for column in DECISIONS))
    # policies has the same order as parameters, with a row for each case that is stored.
    stored, sections = count(scan(folder, "policies")) // len(revenue), []
    for index in ranking.sort("revenue", "index", descending=True)["index"]:
        row = parameters.slice(index, 1).collect()
        cases = scan(folder, "policies").select(wanted).slice(index * stored, stored)
        policies = cases.collect().to_dicts()
        line = row.row(0, named=True)
        best = next(policy for policy in policies if policy["recommended"])
        charts = {
            "shipments_chart": _shipments_chart(
                line_records(row, mathematics), policies, mathematics.rules
            ),
            "stock_chart": _stock_chart(line, best),
        }
        sections.append(line | best | charts)
    return sections


def _shipments_chart(lines: Records, policies: list[Row], rules: PaperRules) -> Figure:
    """Chart one line's yearly profit against its shipments per cycle, a curve for each case."""
    chosen = [policy["shipments"] for policy in policies]
    most = min(rules.max_shipments, max(10, 2 * max(chosen)))
    counts = np.union1d(np.linspace(1, most, _SAMPLES_PER_AXIS).round(), chosen).astype(np.int64)
    data = []
    for policy in policies:
        case, profits = policy["case"], _best_profits(lines, policy, counts, rules)
        data.append(
            figures.line(
                CONTRACTS[case].capitalize(),
                CASE_COLOURS[case],
                counts.tolist(),
                [profit if np.isfinite(profit) else None for profit in profits.tolist()],
                mode="lines+markers",
                marker={
                    "size": np.where(counts == policy["shipments"], 10, 0).tolist(),
                    "opacity": 1,
                },
                line={"dash": "solid" if case % 2 == 0 else "dot"},
            )
        )
    return figure(data, "Shipments per production cycle", f"Profit ({MONEY})")


def _best_profits(lines: Records, policy: Row, counts: np.ndarray, rules: PaperRules) -> Floats:
    """Find the best yearly profit for each number of shipments n in `counts`; −∞ if infeasible.

    It is a grid search over the payments m and the delayed shipments k, each with its best shipment
    size, at the plan's lead time.
    """
    case = policy["case"]
    most_payments = min(rules.max_payments, max(_SAMPLES_PER_AXIS, 3 * policy["payments"]))
    payments = np.union1d(
        np.linspace(1, most_payments, _SAMPLES_PER_AXIS).round(), [policy["payments"]]
    )
    shares = np.array([0.0 if case < 3 else 1.0])
    if case > 2 and rules.choose_delay:
        own = policy["delayed_shipments"] / max(policy["shipments"] - 1, 1)
        shares = np.append(np.linspace(0, 1, _SAMPLES_PER_AXIS), own)
    n, m, share = np.meshgrid(counts, payments, shares, indexing="ij")
    tried = np.zeros(n.size, POLICY)
    tried["shipments"], tried["payments"] = n.ravel(), m.ravel()
    tried["delayed_shipments"] = (share * (n - 1)).round().ravel()
    tried["case"], tried["lead_time_days"] = case, policy["lead_time_days"]
    tried["crash_cost"] = policy["annual_crash_cost"] * policy["shipment_size"] / lines["demand"][0]
    tried["shipment_size"] = np.nan
    alone = Network(lines.repeat(n.size), np.array([0, n.size]), _NO_LEAD_TIMES, np.array([np.inf]))
    fill_sizes(alone, case, tried)
    profits = price(price_kernel, alone.lines, CRISP, tried)[0]
    return (
        np.where(keeps_limits(alone, tried, rules), profits, -np.inf)
        .reshape(len(counts), -1)
        .max(1)
    )


def _stock_chart(line: Row, policy: Row) -> Figure:
    """Chart the units at the consignor, in transit and at the consignee through one cycle."""
    curves = stock_curves(
        line["demand"],
        line["production_rate"] or math.inf,
        policy["shipments"],
        policy["delayed_shipments"],
        policy["shipment_size"],
        policy["lead_time_days"],
    )
    kept = slice(None, None, math.ceil(len(curves.days) / _MAX_CURVE_POINTS))
    places = (
        ("At the consignor", figures.CONSIGNOR, curves.consignor, "y3"),
        ("In transit", figures.TRANSIT, curves.transit, "y2"),
        ("At the consignee", figures.CONSIGNEE, curves.consignee, "y"),
    )
    days = curves.days[kept].tolist()
    data = [
        figures.line(name, colour, days, stock[kept].tolist(), yaxis=axis, fill="tozeroy")
        for name, colour, stock, axis in places
    ]
    top = 1.1 * max(stock.max() for _, _, stock, _ in places)
    scale = {"range": [0, top], "nticks": 3, "separatethousands": True}
    return figure(
        data,
        "Days since production started",
        "",
        yaxis=scale | {"domain": [0, 0.29]},
        yaxis2=scale
        | {"domain": [0.355, 0.645], "title": {"text": "Stock (units)"}, "automargin": True},
        yaxis3=scale | {"domain": [0.71, 1]},
    )
