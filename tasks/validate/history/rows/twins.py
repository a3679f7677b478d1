"""Find ids in a history that differ only in leading zeros or letter case. They are never merged."""

import numpy as np
import polars as pl

from consignflow.schemas.findings import Finding, counted
from consignflow.schemas.inputs import HISTORY, LINE_KEY
from consignflow.schemas.periods import as_date
from consignflow.schemas.rules import Severity
from consignflow.schemas.sales import Sales
from consignflow.tasks.validate.history.rows.access import accepting
from consignflow.tasks.validate.near_misses import twins_within
from consignflow.tasks.validate.tables.rows import at_first_row

_LONGEST_PAUSE = 35
"""Days between one id's end and the other's start, unless the sales are rarer than that."""
_NAMED = 3


def twin_ids(sales: Sales) -> list[Finding]:
    """Refuse twins of which one stops as the other starts, and warn of all others."""
    findings = []
    for name, other in (LINE_KEY, LINE_KEY[::-1]):
        if (twins := twins_within(sales.lines[name])).is_empty():
            continue
        lines = sales.lines.with_row_index("line").join(twins, left_on=name, right_on="id")
        lines = lines.select(
            "line", "plain", id=name, has_both=pl.len().over("plain", other) > 1
        ).sort("line")
        dates = pl.concat(
            chunk.select("line", "date").join(lines, on="line").drop("line").unique()
            for chunk in sales.chunks
        ).with_columns(pl.col("date").cast(pl.Int64))
        found: dict[Severity, list[tuple[str, str]]] = {"error": [], "warning": []}
        for _, pair in dates.sort("plain").group_by("plain", maintain_order=True):
            ids = pair["id"].unique().sort()
            # It may be only some consignees whose exports have changed.
            day = _handover(pair, 4) or _handover(pair.filter("has_both"), 12)
            text = " and ".join(f'"{each}"' for each in ids)
            text += f" (changing on {as_date(day)})" if day else ""
            found["error" if day else "warning"].append((text, ids[-1]))
        findings += [_finding(sales, name, kind, pairs) for kind, pairs in found.items() if pairs]
    return findings


def _handover(rows: pl.DataFrame, fewest_dates: int) -> int | None:
    """Give the day on which one spelling takes over from another, if they hardly ever mix."""
    dates = rows.group_by("date").agg(pl.min("id"), spellings=pl.col("id").n_unique()).sort("date")
    single = dates.filter(spellings=1)
    if single.height < fewest_dates or dates.height - single.height > 1 + dates.height // 20:
        return None
    days, runs = single["date"].to_numpy(), single["id"].rle()
    lengths = runs.struct.field("len").to_numpy()
    # A part in the middle may have the other spelling, but a few stray sales are no such part.
    if len(lengths) < 2 or (len(lengths) > 2 and lengths.min() < 4):
        return None
    pause = days[lengths[0]] - days[lengths[0] - 1]
    is_prompt = pause <= max(_LONGEST_PAUSE, 3 * np.median(np.diff(days)))
    return int(days[lengths[0]]) if is_prompt else None


def _finding(sales: Sales, name: str, severity: Severity, pairs: list[tuple[str, str]]) -> Finding:
    listed = "; ".join(text for text, _ in pairs[:_NAMED])
    listed += f"; and {counted(len(pairs) - _NAMED, 'more pair')}" if len(pairs) > _NAMED else ""
    fault = (
        "one stops as the other starts, so a line's sales are split in two"
        if severity == "error"
        else "are planned apart"
    )
    message = (
        f"ids differ only in leading zeros or letter case, and {fault}: {listed}. Write each id "
        f"one way, and export ids as text. If they are not the same, {accepting('twin_ids')}"
    )
    finding = Finding(severity, "twin_ids", HISTORY, message, name, value=pairs[0][1])
    return at_first_row(finding, sales.lines.filter(pl.col(name) == finding.value), sales.origin)
