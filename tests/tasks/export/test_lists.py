"""The load list, the exceptions, the production runs, and the workbook to share."""

import csv
import shutil
import zipfile

import openpyxl
import polars as pl
import pytest
from stored_runs import replace_tables
from support import invoke, latest

from consignflow.tasks.export import printing, writing


def export(output, file, *options):
    result = invoke("export", "--output", output, file, *options)
    assert result.exit_code == 0, result.output
    return result.output


def rows(sheet):
    header, *body = sheet.values
    return [dict(zip(header, row, strict=True)) for row in body]


@pytest.fixture
def edited(stores_output, tmp_path):
    """Give a copy of the stores' run, with the tables that are given in place of its own."""

    def edit(**tables):
        folder = shutil.copytree(stores_output / "latest", tmp_path / "run")
        replace_tables(folder, **tables)
        return folder

    return edit


@pytest.mark.parametrize("sheet_rows", [writing.SHEET_ROWS, 100])
def test_each_load_starts_a_page(stores_output, tmp_path, monkeypatch, sheet_rows):
    monkeypatch.setattr(writing, "SHEET_ROWS", sheet_rows)
    export(stores_output, tmp_path / "a.xlsx", "--sheet", "load-list")
    listed = []
    for sheet in openpyxl.load_workbook(tmp_path / "a.xlsx"):
        found = rows(sheet)
        loads = [(row["Dispatch on"], row["Consignee id"]) for row in found]
        # A break's id is the worksheet's row above it, and the header is row 1.
        above = [at + 1 for at in range(1, len(loads)) if loads[at] != loads[at - 1]]
        assert [each.id for each in sheet.row_breaks.brk] == above
        assert (sheet.print_title_rows, sheet.page_setup.fitToHeight) == ("$1:$1", 0)
        listed += found
    assert all(row["Packs"] * row["Pack (units)"] == row["Quantity (units)"] for row in listed)
    assert {row["Tick"] for row in listed} == {None}
    expected = latest(stores_output, "deliveries").select(
        "dispatch_date", "consignee_id", "quantity"
    )
    shown = [(r["Dispatch on"].date(), r["Consignee id"], r["Quantity (units)"]) for r in listed]
    assert sorted(shown) == sorted(expected.rows())
    assert shown == sorted(shown, key=lambda row: row[:2])


def test_too_many_loads_for_a_page_each_are_told(stores_output, tmp_path, monkeypatch):
    monkeypatch.setattr(printing, "MOST_PAGE_BREAKS", 3)
    assert "share pages" in export(stores_output, tmp_path / "a.xlsx", "--sheet", "load-list")
    assert len(openpyxl.load_workbook(tmp_path / "a.xlsx").active.row_breaks.brk) == 3


def test_without_a_schedule_the_top_ups_are_loaded(stores_output, edited, tmp_path):
    run = latest(stores_output, "run").with_columns(settings=pl.lit('{"calendar": {}}'))
    export(edited(run=run), tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    due = [quantity for quantity in latest(stores_output, "top_ups")["quantity"] if quantity]
    assert sorted(row["Quantity (units)"] for row in rows(book["Load list"])) == sorted(due)
    assert "Production runs" not in book


@pytest.mark.parametrize(
    ("sheet", "table"),
    [("exceptions",) * 2, ("load-list", "deliveries"), ("production-runs", "production_runs")],
)
def test_a_night_with_nothing_to_do_gives_the_header(stores_output, edited, tmp_path, sheet, table):
    folder = edited(**{table: latest(stores_output, table).clear()})
    export(folder, tmp_path / "a.csv", "--sheet", sheet)
    (header,) = csv.reader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    export(folder, tmp_path / "a.xlsx", "--sheet", sheet)
    assert list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values) == [tuple(header)]


def test_the_workbook_to_share_holds_nothing_private(stores_output, edited, tmp_path):
    exceptions = pl.DataFrame(
        {
            "kind": ["runs_out", "short_at_consignor", "excess"],
            "consignee_id": ["S03", "S03", "S01"],
        }
    ).with_columns(item_id=pl.lit("0101"), units=5.0, value=987654.0, message=pl.lit("consignor"))
    folder, file = edited(exceptions=exceptions), tmp_path / "a.xlsx"

    def all_text():
        with zipfile.ZipFile(file) as parts:
            return " ".join(parts.read(name).decode().lower() for name in parts.namelist())

    private = ["consignor", "money", "profit", "rebate", "production", "made every", "987654"]
    assert "--to-share" in export(folder, file, "--consignee", "S03")
    assert [word for word in private if word in all_text()] == private

    export(folder, file, "--consignee", "S03", "--to-share")
    others = latest(stores_output, "terms").filter(pl.col("consignee_id") != "S03")
    private += [
        f">{text.lower()}<" for text in {*others["consignee_id"], *others["consignee_name"]}
    ]
    assert [word for word in [*private, "contract"] if word in all_text()] == []
    book = openpyxl.load_workbook(file)
    assert book.sheetnames == ["Plan", "Top-ups", "Exceptions", "Load list"]
    assert [row["Exception"] for row in rows(book["Exceptions"])] == ["runs_out"]
    assert len(rows(book["Plan"])) == 10


def test_a_row_is_as_tall_as_its_wrapped_message(stores_output, edited, tmp_path):
    exceptions = pl.DataFrame({"kind": "excess", "message": ["word " * 28, "short"]})
    export(edited(exceptions=exceptions), tmp_path / "a.xlsx", "--sheet", "exceptions")
    heights = openpyxl.load_workbook(tmp_path / "a.xlsx").active.row_dimensions
    # 140 characters in a column of 50 take three lines of 15 points.
    assert (heights[2].height, heights[3].height) == (45, None)
