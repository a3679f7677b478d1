"""The report's sentences on how far an input may move before another contract earns most."""

from pathlib import Path

import polars as pl

from consignflow.schemas.outputs import CONTRACTS
from consignflow.tasks.report.overview import LISTED_CONSIGNEES, Row, scan, scan_as_declared
from consignflow.tasks.report.wording import amount_of, in_words, listed

_CLAUSES = {
    "consignee_interest_rate": "the consignee earns {} interest",
    "consignor_interest_rate": "the consignor charges {} interest",
}


def closest_choices(folder: Path) -> Row | None:
    """Describe the consignees whose best contract is closest to changing; None without break-evens.

    Closeness is by ratio, so that half of today's value is as far away as twice it.

    Returns:
        The number of `consignees`, how many are `firm`, with no break-even at all, and `rows` for
        the closest: each has the consignee, its `case`, `agreed_case` and `sentences`.
    """
    distance = pl.min_horizontal(-pl.col("factor_below").log(), pl.col("factor_above").log())
    rows = scan_as_declared(folder, "break_evens").with_columns(distance=distance)
    nearest = rows.group_by("consignee_id").agg(pl.min("distance")).collect()
    if nearest.is_empty():
        return None
    order = pl.col("distance").fill_null(float("inf"))
    closest = nearest.bottom_k(LISTED_CONSIGNEES, by=[order, "consignee_id"])
    is_shown = pl.col("consignee_id").is_in(closest["consignee_id"].to_list())
    agreed = scan(folder, "consignee_summary").filter("recommended", is_shown)
    shown = (
        rows.filter(is_shown)
        .join(agreed.select("consignee_id", "agreed_case"), "consignee_id")
        .sort(order, "consignee_id", "parameter")
        .collect()
    )
    return {
        "consignees": nearest.height,
        "firm": nearest["distance"].null_count(),
        "rows": [
            own.row(0, named=True) | {"sentences": _sentences(own.to_dicts())}
            for own in shown.partition_by("consignee_id")
        ],
    }


def _sentences(rows: list[Row]) -> list[str]:
    """Put one consignee's break-evens into words, in their order, and then say which have none."""
    best = CONTRACTS[rows[0]["case"]].capitalize()
    found = [_stays_best(row) for row in rows if row["distance"] is not None]
    others = [row for row in rows if row["distance"] is None]
    if firm := [
        f"the {in_words(row['parameter'])} (now {amount_of(row['parameter'], row['value'])})"
        for row in others
        if row["value"]
    ]:
        found.append(f"stays best from a hundredth to ten times {listed(firm, 'or')}.")
    if zero := [f"the {in_words(row['parameter'])}" for row in others if not row["value"]]:
        found.append(f"was not tested against {listed(zero, 'or')}: a multiple of zero is zero.")
    return [f"{best} {rest}" for rest in found]


def _stays_best(row: Row) -> str:
    """Say between which values a contract stays best, and which takes over. It has no subject."""
    parameter, today = row["parameter"], row["value"]
    ends = {
        side: amount_of(parameter, today * factor)
        for side in ("below", "above")
        if (factor := row[f"factor_{side}"]) is not None
    }
    if len(ends) == 2:
        span = f"between {ends['below']} and {ends['above']}"
    else:
        span = f"more than {ends['below']}" if "below" in ends else f"less than {ends['above']}"
    clause = _CLAUSES.get(parameter, f"the {in_words(parameter)} is {{}}").format(span)
    beyond = "; ".join(f"{side} that, {CONTRACTS[row[f'case_{side}']]} is best" for side in ends)
    return f"stays best while {clause} (now {amount_of(parameter, today)}). {beyond.capitalize()}."
