"""consignflow export, read back with openpyxl and the csv module."""

import csv
import os
import shutil

import openpyxl
import polars as pl
import pytest
from stored_runs import replace_tables
from support import ROOT, invoke, latest, planned, spawn, write_tables

from consignflow.tasks.export import writing


def exported(output, file, *options):
    result = invoke("export", "--output", output, file, *options)
    assert result.exit_code == 0, result.output
    return openpyxl.load_workbook(file) if file.suffix == ".xlsx" else csv_rows(file)


def csv_rows(file):
    with file.open(encoding="utf-8-sig", newline="") as text:
        return list(csv.DictReader(text))


def rows(sheet):
    header, *body = sheet.values
    return [dict(zip(header, row, strict=True)) for row in body]


def test_the_workbook_has_every_sheet_ready_to_use(stores_output, tmp_path):
    book = exported(stores_output, tmp_path / "plan.xlsx")
    sizes = {sheet.title: sheet.max_row - 1 for sheet in book}
    lists = {
        "Exceptions": "exceptions",
        "Load list": "deliveries",
        "Production runs": "production_runs",
        "Statements": "statements",
        "Ledger": "ledger",
    }
    dated = {name: latest(stores_output, table).height for name, table in lists.items()}
    assert sizes == {"Plan": 60, "Production": 10, "Top-ups": 60, "Terms": 6} | dated
    assert all(sheet.freeze_panes and sheet.auto_filter.ref == sheet.dimensions for sheet in book)
    first, policy = rows(book["Plan"])[0], latest(stores_output, "policies").filter("recommended")
    assert list(first.values())[:4] == ["S01", "Harbour", "0101", "Strawberry jam 340 g"]
    assert first["Top up to (units)"] == policy["order_up_to"][0]
    assert rows(book["Top-ups"])[0]["Deliver on"].date() in latest(stores_output, "top_ups")["date"]


def test_break_evens_are_values_and_stay_out_of_a_shared_workbook(stores_output, tmp_path):
    folder = shutil.copytree(stores_output / "latest", tmp_path / "run")
    who = {"consignee_id": "S01", "consignee_name": "Harbour"}
    limit = {"parameter": "consignee_interest_rate", "case": 4, "value": 0.06}
    found = pl.DataFrame([who | limit | {"factor_below": 0.575, "case_below": 3}])
    cause = pl.DataFrame([who | {"cause": "demand", "amount": -12.5}])
    replace_tables(folder, break_evens=found, profit_changes=cause)
    book = exported(folder, tmp_path / "own.xlsx", "--consignee", "S01")
    shown = list(rows(book["Break-evens"])[0].values())
    assert shown[3:9] == ["both delayed", 0.06, 0.0345, "shipments delayed", None, None]
    assert list(rows(book["Profit changes"])[0].values())[2:] == ["demand", -12.5]
    shared = exported(folder, tmp_path / "theirs.xlsx", "--consignee", "S01", "--to-share")
    assert shared.sheetnames == ["Plan", "Top-ups", "Exceptions", "Load list"]


def test_a_damaged_run_leaves_the_earlier_export(tmp_path):
    output = shutil.copytree(ROOT / "tests/data/releases/7fea052/out", tmp_path / "out")
    file = tmp_path / "loads.csv"
    whole = exported(output, file, "--sheet", "load-list")
    next(output.glob("runs/*/deliveries.parquet")).unlink()
    result = invoke("export", "--output", output, file, "--sheet", "load-list")
    assert result.exit_code == 1
    assert "deliveries.parquet is missing. Restore the run" in result.stderr
    assert whole and csv_rows(file) == whole


@pytest.mark.slow
@pytest.mark.parametrize(
    ("console", "name"),
    [
        ({"PYTHONIOENCODING": "cp1252"}, "Łódź.xlsx"),
        ({"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}, "Łódź.csv"),
    ],
)
def test_a_console_need_not_know_every_letter(clean_output, tmp_path, console, name):
    options = {"env": os.environ | console, "encoding": "cp1252"}
    result = spawn("export", "--output", clean_output, tmp_path / name, **options)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith("Wrote") and (tmp_path / name).exists()


def test_one_consignee_and_one_sheet(stores_output, tmp_path):
    found = exported(stores_output, tmp_path / "a.csv", "--consignee", "S03", "--sheet", "top-ups")
    assert [row["Consignee id"] for row in found] == ["S03"] * 10


def test_a_run_of_the_released_format(tmp_path):
    stored = next((ROOT / "tests" / "data" / "format-1" / "out" / "runs").iterdir())
    shutil.copytree(stored, tmp_path / "out" / "runs" / stored.name)
    (tmp_path / "out" / "latest.txt").write_text(stored.name)
    book = exported(tmp_path / "out", tmp_path / "plan.xlsx")
    assert book.sheetnames == ["Plan"]
    profits = [row["Profit together (money a year)"] for row in rows(book["Plan"])]
    expected = pl.read_parquet(stored / "policies.parquet").filter("recommended")["profit"]
    assert profits == pytest.approx(expected.to_list(), abs=0.005)


@pytest.mark.parametrize("streamed_rows", [0, 100])
def test_text_stays_text(tmp_path, out, tables, monkeypatch, streamed_rows):
    monkeypatch.setattr(writing, "_STREAMED_ROWS", streamed_rows)
    ids, names = ["007", "=1+1", "{=2}"], ["<r><t>x</t></r>", "http://a.example", "@SUM(1), é"]
    rename = pl.col("^item_id$").replace(["item-1", "item-2", "item-3"], ids)
    tables = {name: frame.with_columns(rename) for name, frame in tables.items()}
    tables["items"] = tables["items"].with_columns(name=pl.Series(names))
    planned(write_tables(tmp_path / "in", tables), out)

    cells = exported(out, tmp_path / "plan.xlsx")["Plan"]["C2:D4"]
    assert [(a.value, b.value) for a, b in cells] == list(zip(ids, names, strict=True))
    assert {(cell.data_type, cell.hyperlink) for row in cells for cell in row} == {("s", None)}
    lines = exported(out, tmp_path / "plan.csv")[:3]
    assert [row["Item id"] for row in lines] == ["007", "'=1+1", "{=2}"]
    assert lines[2]["Item name"] == "'@SUM(1), é"


def test_rows_past_the_limit_go_on_in_further_sheets(clean_output, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "SHEET_ROWS", 4)
    book = exported(clean_output, tmp_path / "plan.xlsx")
    sizes = {sheet.title: sheet.max_row - 1 for sheet in book}
    break_evens = {"Break-evens": 4, "Break-evens 2": 4, "Break-evens 3": 4}
    assert sizes == {"Plan": 4, "Plan 2": 4, "Plan 3": 1, "Terms": 3} | break_evens


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("plan.pdf", (), "End its name in .xlsx or .csv"),
        ("plan.csv", ("--consignee", "consignee1"), "such as consignee-1"),
        ("plan.csv", ("--sheet", "top-ups"), "Its sheets are: plan, terms"),
        ("plan.csv", ("--layout", "odoo"), "Add [calendar]"),
        ("plan.csv", ("--odoo-version", "19"), "Add --layout odoo"),
        ("plan.csv", ("--to-share",), "Add --consignee ID"),
        ("plan.csv", ("--to-share", "--consignee", "consignee-1", "--sheet", "terms"), "of: plan"),
        ("plan.csv", ("--output", "nowhere"), "no published run in nowhere"),
    ],
)
def test_a_refusal_has_a_remedy_and_keeps_the_file(clean_output, tmp_path, name, options, remedy):
    (tmp_path / name).write_text("mine")
    result = invoke("export", "--output", clean_output, tmp_path / name, *options)
    assert (result.exit_code, remedy in result.output) == (2, True), result.output
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
