"""Reading a sales history: its dates, its bad rows, and a long one in pieces."""

from datetime import date, datetime

import polars as pl
import pytest
from histories import history
from support import write_tables

from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest, ingest_frames, sales
from consignflow.tasks.ingest.columnar import parquet

LAST, SECOND = date(2025, 12, 31), date(2025, 1, 2)


def read(dates, **source):
    rows = {"date": dates, "item_id": "a", "consignee_id": "x", "quantity": 1}
    return ingest_frames({"demand_history": rows}, {"demand_history": Source(**source)})


@pytest.mark.parametrize(
    "dates",
    [
        ["2025-12-31", "2025-01-02"],
        ["2025-12-31T23:30:00-05:00", "2025-01-02 00:10:00.123Z"],
        ["2025-12-31 23:30:00 UTC", "2025/1/2"],
        ["31.12.2025", "2.1.25 08:00"],
        ["12/31/2025 11:59 PM", "1/2/2025"],
        ["31/12/25", "02/01/25"],
        ["31-Dec-25", "2 January 2025"],
        ["Dec 31, 2025", "02JAN2025"],
        ["20251231", "20250102T0800"],
        [20251231, 20250102],
        [46022.75, 45659.0],
        [datetime(2025, 12, 31, 23), datetime(2025, 1, 2)],
    ],
)
def test_date_forms(dates):
    assert read(dates).sales.chunks[0]["date"].to_list() == [LAST, SECOND]


def test_day_and_month_that_cannot_be_told_apart():
    (finding,) = read(["01/02/2025", "03/04/2025"]).findings
    assert (finding.severity, "date_order" in finding.message) == ("error", True)
    assert read(["01/02/2025"], date_order="mdy").sales.chunks[0]["date"].item() == SECOND
    assert read([f"25-01-{day}" for day in range(10, 20)]).sales is None


def test_bad_rows_are_named_and_cash_sales_counted(tmp_path):
    (tmp_path / "demand_history.csv").write_text(
        "Date,Invoice,item_id,consignee_id,quantity\n31/12/2025,1,a,x,2\n30/12/2025,2,a,,1\n"
        "12/30/2025,3,a,x,1\n29/12/2025,4,,x,1\n28/12/2025,5,a,x,\n27/12/2025,6,a,x,-1\n"
    )
    inputs = ingest(str(tmp_path), {})
    assert pl.concat(f.rows() for f in inputs.findings).select("code", "row", "column").rows() == [
        ("not_a_date", 4, "date"),
        ("empty_cell", 6, "quantity"),
        ("no_line", 3, None),
    ]
    assert "2 rows" in inputs.findings[-1].message
    assert inputs.sales.chunks[0]["quantity"].to_list() == [2, -1]


def test_pieces_order_and_format_do_not_matter(tmp_path, monkeypatch):
    rows = history([range(line, line + 30) for line in range(1, 7)], per_consignee=2)
    whole = ingest(str(write_tables(tmp_path / "a", {"demand_history": rows}, "csv")), {}).sales
    monkeypatch.setattr(parquet, "_PIECE_ROWS", 25)
    monkeypatch.setattr(sales, "_ROWS_AT_ONCE", 25)
    shuffled = rows.sample(fraction=1, shuffle=True, seed=0)
    pieces = ingest(str(write_tables(tmp_path / "b", {"demand_history": shuffled})), {}).sales
    assert (len(pieces.chunks), pieces.digest) == (8, whole.digest)
    in_order = pl.concat(pieces.chunks).sort("line", "date")
    assert in_order.drop("place").equals(whole.chunks[0].drop("place"))
    changed = {"demand_history": rows.with_columns(pl.col("quantity").reverse())}
    assert ingest_frames(changed, {}).sales.digest != whole.digest
