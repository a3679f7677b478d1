"""The ways in which a history states its periods. Expected days are read off a calendar."""

import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import polars as pl
import pytest

from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest, ingest_frames, sales
from consignflow.tasks.ingest.history import wide

WEEKS = [date(2025, 12, 22), date(2025, 12, 29)]
MONTHS = [date(2025, 12, 1), date(2026, 1, 1)]
IDS = {"item_id": "a", "consignee_id": "x"}


def read(columns, /, **source):
    return ingest_frames({"demand_history": IDS | columns}, {"demand_history": Source(**source)})


def days(inputs):
    assert not inputs.findings
    return pl.concat(inputs.sales.chunks)["date"].to_list(), inputs.sales.period


def codes(inputs):
    return [finding.code for finding in inputs.findings]


@pytest.mark.parametrize(
    "labels",
    [
        [202552, 202601],
        [202552.0, 202601.0],
        ["2025-52", "2026-01"],
        ["52/2025", "1/2026"],
        ["2025W52", "2026-W1"],
        ["W52 2025", "Week 1, 2026"],
        ["KW 52/2025", "KW01/26"],
        ["12/22/2025 - 12/28/2025", "12/29/2025-01/04/2026"],
        ["2025-12-22/2025-12-28", "2025-12-29 to 2026-01-04"],
        ["22.12.-28.12.2025", "29.12. – 04.01.2026"],
        ["Dec 22-28, 2025", "Dec 29 - Jan 4, 2026"],
        ["22-28 Dec 2025", "20251229-20260104"],
        ["w/c 22/12/2025", "Week ending 04/01/2026"],
    ],
)
def test_labels_of_weeks(labels):
    assert days(read({"date": labels, "quantity": 1})) == (WEEKS, "week")


@pytest.mark.parametrize(
    "labels",
    [
        [202512, 202601],
        ["Dec-25", "Jan-26"],
        ["25-Dec", "Jan '26"],
        ["12/2025", "1.2026"],
        ["12/25", "01/26"],
        [2025012, 2026001],
        ["2025M12", "2026 M1"],
        ["December 2025", "2026 Januar"],
        ["01/12/2025 - 31/12/2025", "01/01/2026 - 31/01/2026"],
    ],
)
def test_labels_of_months(labels):
    assert days(read({"date": labels, "quantity": 1})) == (MONTHS, "month")


def test_quarters():
    inputs = read({"date": ["Q4 2025", "2026-Q1"], "quantity": 1})
    assert days(inputs) == ([date(2025, 10, 1), date(2026, 1, 1)], "range")


@pytest.mark.parametrize(
    ("columns", "mapping", "expected"),
    [
        ({"Year": [2025, 2026], "Week": [52, 1]}, None, (WEEKS, "week")),
        ({"Year": 2025, "Month": 12, "Week": [52, 1]}, None, (WEEKS, "week")),
        ({"Jahr": [2025, 2026], "Monat": ["Dez", "Januar"]}, None, (MONTHS, "month")),
        ({"year": 2025, "month": "Dec", "day": [22.0, 29.0]}, None, (WEEKS, None)),
        ({"FY": [2025, 2026], "No": [52, 1]}, "FY + No", (WEEKS, "week")),
        ({"year": [2025, 2026], "No": [12, 1]}, "No", (MONTHS, "month")),
        ({"From": WEEKS, "To": [day + timedelta(6) for day in WEEKS]}, None, (WEEKS, "week")),
        ({"Week start": WEEKS}, None, (WEEKS, None)),
        ({"date": WEEKS, "year": 2020, "month": 1}, None, (WEEKS, None)),
    ],
)
def test_a_period_in_several_columns(columns, mapping, expected):
    inputs = read(columns | {"quantity": 1}, columns={"date": mapping} if mapping else {})
    assert pl.concat(inputs.sales.chunks)["date"].to_list() == expected[0]
    assert inputs.sales.period == expected[1]


def test_unclear_labels_are_named_and_the_setting_settles_them():
    rows = {"date": [202602, 202603], "quantity": 1}
    assert codes(read(rows)) == ["weeks_or_months"]
    assert days(read(rows, period="week")) == ([date(2026, 1, 5), date(2026, 1, 12)], "week")
    assert days(read(rows, period="month")) == ([date(2026, 2, 1), date(2026, 3, 1)], "month")
    assert codes(read({"date": [202512, 202513, 202601], "quantity": 1})) == ["not_a_date"]
    assert codes(read({"date": ["Dec-01", "Dec-08", "Dec-15"], "quantity": 1})) == [
        "ambiguous_date"
    ]
    assert codes(read({"week": [1, 2], "quantity": 1})) == ["no_year"]


def test_a_later_file_shows_that_the_first_has_weeks(tmp_path, monkeypatch):
    monkeypatch.setattr(sales, "_ROWS_AT_ONCE", 1)
    (folder := tmp_path / "demand_history").mkdir()
    for week in (12, 13):
        pl.DataFrame(IDS | {"date": f"2026-{week}", "quantity": 1}).write_csv(
            folder / f"{week}.csv"
        )
    assert days(ingest(str(tmp_path), {})) == ([date(2026, 3, 16), date(2026, 3, 23)], "week")


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx", "sql"])
@pytest.mark.parametrize("labels", [[202552, 202601], WEEKS, [46013, 46020]])
def test_a_column_for_each_period(tmp_path, monkeypatch, kind, labels):
    monkeypatch.setattr(wide, "_CELLS_AT_ONCE", 2)
    headers, rows = (
        ["Store", "Product", *labels, "Total"],
        [["x", "a", 0, 5, 5], ["x", "b", None, 2.5, 2.5]],
    )
    frame = pl.DataFrame(rows, list(map(str, headers)), orient="row")
    path, query = tmp_path / f"demand_history.{kind}", {}
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in (headers, *rows):
            book.active.append(row)
        book.save(path)
    elif kind == "sql":
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(f"create table t {tuple(frame.columns)}")
            database.executemany("insert into t values (?, ?, ?, ?, ?)", rows)
        monkeypatch.setenv("SALES_URI", f"sqlite:///{path}")
        query = {"uri_env": "SALES_URI", "query": "select * from t"}
    else:
        getattr(frame, f"write_{kind}")(path)
    source = Source(columns={"item_id": "Product", "consignee_id": "Store"}, **query)
    inputs = ingest(str(tmp_path), {"demand_history": source})
    assert days(inputs)[0] == [*WEEKS, WEEKS[1]]
    assert pl.concat(inputs.sales.chunks).select("line", "quantity").rows() == [
        (0, 0),
        (0, 5),
        (1, 2.5),
    ]


def test_a_wide_table_names_its_real_rows_and_passes_over_subtotals(tmp_path):
    header = "item_id,consignee_id,Jan-26,Feb-26,Mrch-26,Q1 2026,Apr-26\n"
    text = f"From,2026-01-01,To,2026-04-30\n{header}a,x,1,2,3,6,4\n{header}b,x,1,oops,,1,\n"
    (tmp_path / "demand_history.csv").write_text(text)
    inputs = ingest(str(tmp_path), {})
    found = pl.concat(finding.rows() for finding in inputs.findings).select("code", "row").rows()
    assert found == [("not_a_period", 2), ("not_a_number", 5)]
    assert inputs.sales.chunks[0]["quantity"].to_list() == [1, 2, 4, 1]


def test_months_across_and_years_down():
    inputs = read({"Year": [2025, 2026], "Jan": [None, 2], "Feb": None, "Dec": [1, None]})
    assert days(inputs) == (MONTHS, "month")


@pytest.mark.parametrize("as_text", [True, False])
@pytest.mark.parametrize(
    "zone",
    ["Europe/London", "Europe/Berlin", "America/Denver", "Asia/Kolkata", "Pacific/Auckland", "UTC"],
)
def test_local_midnight_in_utc(zone, as_text):
    firsts = [date(2026, month, 1) for month in range(1, 13)]
    stamps = [datetime(2026, day.month, 1, tzinfo=ZoneInfo(zone)).astimezone(UTC) for day in firsts]
    cells = [f"{stamp:%Y-%m-%dT%H:%M:%SZ}" for stamp in stamps] if as_text else pl.Series(stamps)
    assert days(read({"date": cells, "quantity": 1}))[0] == firsts


@pytest.mark.parametrize(
    "times", [["22:00Z", "23:00Z", "22:00Z"], ["22:14Z"] * 3, ["12:00Z"] * 3, ["23:00"] * 3]
)
def test_other_times_stay_on_their_day(times):
    cells = [f"2026-06-0{day}T{time}" for day, time in enumerate(times, 1)]
    assert days(read({"date": cells, "quantity": 1}))[0] == [date(2026, 6, n) for n in (1, 2, 3)]


@pytest.mark.parametrize("kind", ["columns", "records", "pandas", "arrow", "sql"])
def test_every_source_shows_an_unused_column(tmp_path, monkeypatch, kind):
    frame = pl.DataFrame(IDS | {"date": "2026-01-05", "quantity": 1, "Flag": ["A", "B"] * 150})
    if kind == "sql":
        with closing(sqlite3.connect(tmp_path / "db")) as database, database:
            database.execute(f"create table t {tuple(frame.columns)}")
            database.executemany("insert into t values (?, ?, ?, ?, ?)", frame.rows())
        monkeypatch.setenv("SALES_URI", f"sqlite:///{tmp_path / 'db'}")
        source = Source(uri_env="SALES_URI", query="select * from t")
        inputs = ingest(str(tmp_path), {"demand_history": source})
    else:
        forms = {"columns": "to_dict", "records": "to_dicts"}
        given = getattr(frame, forms.get(kind, f"to_{kind}"))()
        inputs = ingest_frames({"demand_history": given}, {})
    assert codes(inputs) == ["unused_column"]


@pytest.mark.slow
def test_postgresql_shows_unused_columns_of_any_type(postgresql, tmp_path, monkeypatch):
    monkeypatch.setenv("SALES_URI", postgresql)
    query = """select 'a' as item_id, 'x' as consignee_id, 202552 as week, 1 as quantity,
        chr(65 + n % 2) as flag, array[n] as tags from generate_series(1, 300) n"""
    inputs = ingest(str(tmp_path), {"demand_history": Source(uri_env="SALES_URI", query=query)})
    assert (codes(inputs), inputs.sales.period) == (["unused_column"], "week")
