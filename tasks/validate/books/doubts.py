"""Tell which statements the rows with findings belong to, so that none of them is billed."""

import polars as pl

from consignflow.schemas.books import DOUBTS, EARLIEST, LATEST
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import GOODS_MOVEMENTS, HISTORY, INVOICES
from consignflow.schemas.sales import ReportedSales


def doubts_from(findings: list[Finding], sales: ReportedSales | None) -> list[pl.DataFrame]:
    """Give a doubt for each sale, movement and invoice that was skipped or may be false."""
    found = []
    for finding in findings:
        source, cells = finding.source, finding.cells
        if (
            source is None
            or cells is None
            or source.name not in (HISTORY, GOODS_MOVEMENTS, INVOICES)
        ):
            continue
        if finding.severity == "error":
            fault = "has an error and was left out; see data_issues, and correct it"
        elif finding.code == "outlier":
            fault = "looks like a typing error; correct it, or accept it as data_issues says"
        elif finding.code == "repeated_rows" and "detail" in cells.columns:  # those still counted
            fault = "seems to be a copy; remove it, or accept it as data_issues says"
        else:
            continue
        rows = source.frame[cells["position"]]
        found.append(of_rows(source, rows, fault, sales if source.name == HISTORY else None))
    return found


def of_rows(
    table: InputTable, rows: pl.DataFrame, fault: str, sales: ReportedSales | None = None
) -> pl.DataFrame:
    """Give a doubt for each of a table's `rows`. One with no date may belong to any statement.

    Rows of `sales` belong to the last day of their total.
    """
    day = pl.coalesce(pl.col("^date$"), pl.lit(None, pl.Date)).cast(pl.Int64)
    file = pl.coalesce(pl.col("^file$").cast(pl.String), pl.lit(table.origin))
    doubts = rows.select(
        "consignee_id",
        first=day.fill_null(EARLIEST),
        last=day.fill_null(LATEST),
        reason=pl.format(
            "row {} of {} {}", "row", file.str.replace(r"^.*[/\\]", ""), pl.lit(fault)
        ),
    ).cast(pl.Schema(DOUBTS))
    if sales is None or doubts.is_empty():
        return doubts
    ids = sales.rows.lines["consignee_id"]
    line = ids.search_sorted(doubts["consignee_id"].fill_null("")).clip(upper_bound=len(ids) - 1)
    return doubts.with_columns(
        pl.Series(name, sales.spans(line.to_numpy(), doubts[name].to_numpy())[1])
        for name in ("first", "last")
    )
