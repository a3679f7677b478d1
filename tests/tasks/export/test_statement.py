"""The books in every output. Expected figures are the hand calculation in hand_books.py."""

import html
import json
import re
from datetime import date
from decimal import Decimal

import openpyxl
import polars as pl
import pytest
from hand_books import NAME, books, run_with_books
from stored_runs import replace_tables
from support import invoke
from warehouses import FIRST_RELEASE

from consignflow.schemas.errors import RunError
from consignflow.tasks.publish import Tables
from consignflow.tasks.report import as_text, summarise, write_report


@pytest.fixture
def run(clean_output, tmp_path):
    return run_with_books(clean_output, tmp_path)


def export(run, file, period, consignee="007"):
    options = ["--layout", "statement", "--consignee", consignee]
    return invoke("export", "--output", run, file, *options, *(["--period", period] * bool(period)))


def page_rows(file):
    rows = re.findall(r"<tr.*?</tr>", file.read_text(), re.S)
    cells = (re.findall(r"<td.*?>(.*?)</td>", row) for row in rows)
    return [[html.unescape(re.sub("</?bdi>", "", c)) for c in row if c] for row in cells]


def test_the_page_shows_how_each_amount_comes_about(run, tmp_path):
    file = tmp_path / "a.html"
    assert "To invoice: 42.88" in export(run, file, "2026-10").output
    rows = page_rows(file)
    for expected in (
        ["A · <r>A</r>", "5", "0", "0", "3", "0", "0", "2", "0.125", "0.38"],
        ["B · <r>B</r>", "20", "10", "1", "12", "2", "−3", "12", "several", "55.00"],
        ["of which 10 × 4.50 = 45.00", "10", "4.50"],
        ["of which 2 × 5.00 = 10.00", "2", "5.00"],
        ["B · <r>B</r>", "3", "5.00", "50", "7.50"],
        ["Amount, without tax", "62.88"],
        ["Already invoiced", "20.00"],
        ["Due on", "2026-12-30"],
    ):
        assert expected in rows
    assert not re.search("Rival|X9|<r>|<b>&|not to be invoiced", file.read_text())


def test_the_workbook_has_numbers_and_keeps_text(run, tmp_path):
    export(run, file := tmp_path / "a.xlsx", "2026-10-17")
    first, second = book = openpyxl.load_workbook(file)
    rows = [[c for c in row if c is not None] for sheet in book for row in sheet.values]
    assert [f"{NAME} (007)"] in rows
    assert ["A", "<r>A</r>", 5, 0, 0, 3, 0, 0, 2, 0.125, 0.38] in rows
    assert ["To invoice", 42.88] in rows
    assert ["B", "<r>B</r>", 3, 5, 50, 7.5] in rows
    assert "Rival" not in str(rows)
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert "f" not in {cell.data_type for cell in cells}
    assert {cell.number_format for cell in cells if cell.value == 0.125} == {"#,##0.000"}
    assert first.print_title_rows and second.print_title_rows


def test_an_incomplete_statement_says_so_and_why(run, tmp_path):
    page, book = tmp_path / "a.html", tmp_path / "a.xlsx"
    said = [export(run, file, "2026-11").output for file in (page, book)]
    cells = str(list(openpyxl.load_workbook(book).active.values))
    for text in (*said, cells, html.unescape(page.read_text())):
        assert "INCOMPLETE" in text
        assert "No sales <i>came</i>." in text
        assert not re.search("To invoice|To credit", text)


@pytest.mark.parametrize(
    ("length", "first", "last", "name"),
    [
        ("week", date(2026, 12, 28), date(2027, 1, 3), "2026-W53"),
        ("quarter", date(2026, 10, 1), date(2026, 12, 31), "2026-Q4"),
    ],
)
def test_weeks_and_quarters(run, tmp_path, length, first, last, name):
    record = pl.read_parquet(run / "run.parquet")
    settings = json.loads(record["settings"].item()) | {"ledger": {"period": length}}
    replace_tables(
        run,
        run=record.with_columns(settings=pl.lit(json.dumps(settings))),
        statements=books()["statements"][0].with_columns(period_start=first, period_end=last),
    )
    for period in (name, name.lower(), str(first), str(last)):
        assert f"for {name}." in export(run, tmp_path / "a.html", period).output
    assert f"have {name} (closed)" in export(run, tmp_path / "a.html", "2026-12").output


def test_errors_say_what_there_is(run, tmp_path):
    file = tmp_path / "a.html"
    for period in ("2026-09", "2026-W41", "2026-10-32", "October", None):
        result = export(run, file, period)
        assert result.exit_code == 2
        assert "2026-10 (closed), 2026-11 (incomplete)" in result.output
    assert "such as 007" in export(run, file, "2026-10", "07").output
    assert ".xlsx or .html" in export(run, tmp_path / "a.csv", "2026-10").output
    planned = pl.read_parquet(next(FIRST_RELEASE.glob("runs/*/policies.parquet")))["consignee_id"]
    assert "goods_movements" in export(FIRST_RELEASE, file, "2026-10", planned[0]).output
    assert not file.exists()


def test_the_planners_workbook_report_and_summary(run, tmp_path):
    invoke("export", "--output", run, file := tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(file)
    assert [row[9] for row in book["Statements"].values][1:] == [-9.99, 42.88, -0.01]
    assert [row[-1] for row in book["Ledger"].values][1:] == [0, 0.38, 55, 1e8]
    line = "To invoice: 42.88 on 1 closed statement. To credit: 0.01 on 1 closed statement."
    overview = summarise(run)
    assert line in as_text(overview, "there").splitlines()
    write_report(run, overview, lambda _: {})
    page = (run / "report.html").read_text()
    assert all(text in page for text in (line, "100,000,000.01", "No sales &lt;i&gt;came"))


@pytest.mark.slow
def test_money_reaches_a_warehouse_that_lacked_the_tables(warehouse, run):
    warehouse.load(FIRST_RELEASE)
    for name in books():
        warehouse.sql(f"drop view @.{name}; drop table @.{name}_history")
    warehouse.take(run, on_request=True)
    found = warehouse.sql("select invoiced, to_invoice, closing_value from @.statements order by 1")
    number = float if warehouse.kind == "sqlite" else Decimal
    expected = ("9.99 -9.99 0.07", "20 42.88 0.07", "100000000.01 -0.01 0.07")
    assert [tuple(map(number, row)) for row in found] == [
        tuple(map(number, row.split())) for row in expected
    ]
    assert warehouse.sql("select count(*) from @.ledger where amount in (0, 55, 1e8)") == [(3,)]


@pytest.mark.parametrize(
    ("table", "column"),
    [("ledger", "sold"), ("statements", "shrinkage_amount"), ("statements", "invoiced")],
)
def test_the_audit_refuses_books_that_do_not_add_up(table, column):
    rows = books()[table]
    Tables("r").write(table, rows)
    off = (pl.col(column) + Decimal("0.01")).cast(rows.schema[column])
    with pytest.raises(RunError, match="is not"):
        Tables("r").write(table, rows.with_columns(off))
