"""The report's section on whether the contracts' gains are safe within the spreads."""

from pathlib import Path

import polars as pl

from consignflow.schemas.parameters import PHIS
from consignflow.tasks.report.overview import (
    LISTED_CONSIGNEES,
    NEW_CONTRACTS,
    Row,
    count,
    scan_as_declared,
)
from consignflow.tasks.report.wording import amount_of, as_label

_LISTED_SPREADS = 50


def gains_at_risk(folder: Path) -> Row | None:
    """Count the new contracts' `gains` and those `at_risk` of a loss, and list the least safe.

    It is None for a run of a release that gave the gains no range.
    """
    terms = scan_as_declared(folder, "terms")
    new = terms.filter(NEW_CONTRACTS)
    order = [-pl.col("loss_possibility"), pl.col("gain_min") / pl.col("gain"), "consignee_id"]
    ranged, sums, rows = pl.collect_all(
        [
            terms.select(pl.col("gain_min").count()),
            new.select(
                gains=pl.len(),
                at_risk=(pl.col("loss_possibility") > 0).sum(),
                vary=(pl.col("gain_max") - pl.col("gain_min") >= 0.005).any(),
            ),
            new.bottom_k(LISTED_CONSIGNEES, by=order).sort(order),
        ]
    )
    return sums.row(0, named=True) | {"rows": rows.to_dicts()} if ranged.item() else None


def spreads_in_force(folder: Path) -> Row:
    """List the spreads that cover most lines, as `rows`, and say how many there are (`of`)."""
    spreads = scan_as_declared(folder, "spreads_in_force")
    key = ["parameter", "consignee_id", "item_id"]
    widest = spreads.bottom_k(_LISTED_SPREADS, by=[-pl.col("lines").cast(pl.Int64), *key])
    rows = [
        row | {"label": as_label(row["parameter"]), "corners": _corners(row)}
        for row in widest.sort(key).collect().to_dicts()
    ]
    return {"rows": rows, "of": count(spreads)}


def _corners(spread: Row) -> list[str]:
    """Write how far each corner of a trapezoid lies from the nominal value, from the lowest up."""

    def size(phi: float) -> str:
        return f"{100 * phi:.3g}%" if spread["relative"] else amount_of(spread["parameter"], phi)

    return [
        sign + size(spread[phi]) if spread[phi] else "0"
        for phi, sign in zip(PHIS, "−−++", strict=True)
    ]
