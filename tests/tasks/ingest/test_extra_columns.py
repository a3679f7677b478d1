"""Columns that a table can do without. The right result is that of the same rows without them."""

import sqlite3
from datetime import date, timedelta

import openpyxl
import polars as pl
import pytest

from consignflow import input_schema
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest, ingest_frames
from consignflow.tasks.ingest.columnar import parquet

HISTORY = "demand_history"
ROW = pl.int_range(pl.len())


def sales(count):
    days = [date(2020, 1, 1) + timedelta(days=row // 12) for row in range(count)]
    return pl.DataFrame({"date": days}).with_columns(
        item_id=pl.format("i{}", ROW % 4), consignee_id=pl.format("s{}", ROW % 3), quantity=ROW % 7
    )


def read(folder, monkeypatch, rows, form):
    in_memory = {
        "polars": lambda: rows,
        "pandas": rows.to_pandas,
        "arrow": rows.to_arrow,
        "stream": lambda: rows.to_arrow().to_reader(),
        "records": lambda: rows.iter_rows(named=True),
        "columns": lambda: rows.to_dict(as_series=False),
    }
    if form in in_memory:
        return ingest_frames({HISTORY: in_memory[form]()}, {})
    sources = {}
    if form == "query":
        database = sqlite3.connect(folder / "erp.db")
        database.execute(f"create table sales({', '.join(rows.columns)})")
        marks = ", ".join("?" * rows.width)
        database.executemany(f"insert into sales values({marks})", rows.cast(pl.String).rows())
        database.commit()
        database.close()
        monkeypatch.setenv("ERP", f"sqlite:///{folder / 'erp.db'}")
        sources[HISTORY] = Source(uri_env="ERP", query="select * from sales")
    elif form == "parts":
        (folder / HISTORY).mkdir()
        for number, part in enumerate(rows.iter_slices(rows.height // 25)):
            part.write_csv(folder / HISTORY / f"part{number:02}.csv")
    elif form == "csv":
        rows.write_csv(folder / f"{HISTORY}.csv")
    else:
        if form == "pieces":
            monkeypatch.setattr(parquet, "_PIECE_ROWS", rows.height // 5)
        rows.write_parquet(folder / f"{HISTORY}.parquet", row_group_size=rows.height // 3)
    return ingest(str(folder), sources)


def codes(inputs):
    return [(f.severity, f.code) for f in inputs.findings if f.code != "unused_file"]


TYPED = ["polars", "pandas", "arrow", "stream", "records", "columns", "parquet", "pieces"]


@pytest.mark.parametrize("form", [*TYPED, "csv", "parts", "query"])
def test_credit_notes_that_are_sorted_last_are_seen(tmp_path, monkeypatch, form):
    kind = pl.when(ROW < 5_900).then(pl.lit("Rechnung")).otherwise(pl.lit("Gutschrift"))
    rows = sales(5_994).with_columns(Vorgang=kind)
    rows = rows.with_columns(date=pl.col("date").shuffle(seed=1))
    inputs = read(tmp_path, monkeypatch, rows, form)
    assert codes(inputs) == [("warning", "unused_column")]
    assert 'negate = { "Vorgang" = ["Gutschrift"] }' in inputs.findings[0].to_paste


@pytest.mark.parametrize("form", TYPED)
@pytest.mark.parametrize(
    "extra",
    [
        {"In Stock": ROW},
        {"in_stock": pl.lit("plenty")},
        {"in_stock": pl.concat_list(ROW), "Status": pl.struct("item_id"), "Week": pl.struct(ROW)},
    ],
    ids=["counts", "text", "nested"],
)
def test_an_unreadable_extra_column_is_passed_over(tmp_path, monkeypatch, extra, form):
    inputs = read(tmp_path, monkeypatch, sales(60).with_columns(**extra), form)
    assert codes(inputs) == [("warning", "unreadable_column")] * len(extra)
    assert inputs.sales.digest == ingest_frames({HISTORY: sales(60)}, {}).sales.digest


@pytest.mark.parametrize(
    ("cells", "source", "code"),
    [
        (ROW + 2, Source(columns={"in_stock": "status"}), "not_a_boolean"),
        (pl.concat_list(ROW), Source(keep={"status": ["1"]}), "unreadable"),
    ],
)
def test_a_column_that_a_setting_names_must_be_readable(cells, source, code):
    inputs = ingest_frames({HISTORY: sales(60).with_columns(status=cells)}, {HISTORY: source})
    assert ("error", code) in codes(inputs)


def test_a_lot_of_uncalculated_formulas_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["item_id", "consignee_id", "on_hand", "Bin"])
    book.active.append(["a", "s", 5, "=A2&B2"])
    book.save(tmp_path / "stock.xlsx")
    inputs = ingest(str(tmp_path), {})
    assert codes(inputs) == [("warning", "unreadable_column")]
    assert inputs.tables["stock"].frame["on_hand"].to_list() == [5]


COUNTS = sales(24).rename({"quantity": "on_hand"})


@pytest.mark.parametrize(
    "rows",
    [
        COUNTS,
        COUNTS.drop("date"),
        COUNTS.with_columns(lot=1.5),
        COUNTS.with_columns(lot=pl.concat_list(ROW)),
        pl.concat([COUNTS, COUNTS]),
        COUNTS.with_columns(pl.col("date").cast(pl.Datetime("ns")) + timedelta(hours=9)),
    ],
)
def test_the_schema_of_stock_accepts_what_is_read(rows):
    assert not any(f.stops_run for f in ingest_frames({"stock": rows}, {}).findings)
    assert input_schema("stock").validate(rows).height == rows.height
