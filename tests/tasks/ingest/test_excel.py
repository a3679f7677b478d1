import openpyxl
import polars as pl
import pytest
from support import invoke, latest, planned, refused


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        for row in (frame.columns, *frame.rows()):
            sheet.append(row)
    return book


def test_a_file_per_table(tmp_path, tables, assert_clean):
    for name, frame in tables.items():
        workbook({"Sheet1": frame}).save(tmp_path / f"{name}.xlsx")
    (tmp_path / "~$lines.xlsx").write_text("Excel's lock file")
    assert_clean(tmp_path)


@pytest.mark.parametrize("given", ["", "plan.xlsx"])
def test_one_workbook_with_titles_and_loose_sheet_names(tmp_path, tables, assert_clean, given):
    book = workbook({name.replace("_", " ").title(): frame for name, frame in tables.items()})
    book["Lines"].insert_rows(1, 2)
    book["Lines"]["A1"] = "Lines, as of May"
    book.create_sheet("Notes")["A1"] = "Ask purchasing"
    book.save(tmp_path / "plan.xlsx")
    assert_clean(tmp_path / given, "unused_file")  # the notes


@pytest.mark.parametrize("form", ["parquet", "csv", "xlsx"])
def test_the_example_as_a_template(tmp_path, assert_clean, form):
    assert invoke("example", tmp_path / "d", "--format", form).exit_code == 0
    assert any((tmp_path / "d").glob(f"*.{form}"))
    assert_clean(tmp_path / "d")


def test_text_far_below_many_numbers_is_not_lost(example, out, tables):
    ids = [*range(1500), "A-7"]
    items = (
        tables["items"][0].drop("item_id").join(pl.DataFrame({"item_id": range(1501)}), how="cross")
    )
    book = workbook({"items": items})
    book["items"].cell(1502, items.width, "A-7")
    book["items"].cell(1502, 2, "1,234.5")
    book.save(example / "items.xlsx")
    lines = tables["lines"][0].drop("item_id")
    lines = lines.join(pl.DataFrame({"item_id": map(str, ids)}), how="cross")
    lines.write_parquet(example / "lines.parquet")
    for name in ("items", "spreads", "current_policies"):
        (example / f"{name}.parquet").unlink()
    planned(example, out)
    assert latest(out, "parameters").filter(item_id="A-7")["setup_cost"].item() == 1234.5


def test_merged_cells_stand_for_every_row(tmp_path, tables, assert_clean):
    book = workbook(tables)
    book["lead_times"].merge_cells("A2:A4")
    book.save(tmp_path / "plan.xlsx")
    assert_clean(tmp_path)


def test_an_id_keeps_the_zeros_that_its_format_shows(tmp_path, out, tables):
    padded = pl.col("^item_id$").str.replace("item-", "00")
    book = workbook({name: frame.with_columns(padded) for name, frame in tables.items()})
    book["items"]["A2"], book["items"]["A2"].number_format = 1, "000"
    book.save(tmp_path / "plan.xlsx")
    planned(tmp_path, out)
    assert set(latest(out, "policies")["item_id"]) == {"001", "002", "003"}


@pytest.mark.parametrize(
    ("value", "expected"), [("#DIV/0!", "not a number"), ("=1/10", "no stored result")]
)
def test_an_error_or_a_bare_formula_is_not_an_empty_cell(tmp_path, out, tables, value, expected):
    book = workbook(tables)
    book["lines"].cell(4, tables["lines"].width, value)
    book.save(tmp_path / "plan.xlsx")
    finding = refused(tmp_path, out).row(0, named=True)
    assert expected in finding["message"]
    assert (finding["file"], finding["row"]) == (f"{tmp_path / 'plan.xlsx'}, sheet lines", 4)


@pytest.mark.parametrize("name", ["lines.xlsx", "lines.xls"])
def test_a_workbook_that_cannot_be_opened(example, out, name):
    (example / "lines.parquet").rename(example / name)
    (example / name).write_bytes(b"\xd0\xcf\x11\xe0 and more")
    assert "as .xlsx" in refused(example, out)["message"].item()
