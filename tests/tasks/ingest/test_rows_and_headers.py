"""What surrounds a table in text and in sheets: each cell is used, or named in a finding."""

import csv
import io
import random

import openpyxl
import polars as pl
import pytest

from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest, ingest_frames

HEADER = ["item_id", "name", "demand", "setup_cost"]
ROWS = [["a-1", "Big pipe", "900", "4.5"], ["a-2", "Hose", "600", "3.5"]]
WHOLE = [("a-1", "Big pipe", 900, 4.5), ("a-2", "Hose", 600, 3.5)]


def lines(rows, pattern="{},{},{},{}"):
    return "".join(pattern.format(*row) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes or a sheet's rows as items, and gives its rows and its findings."""

    def read(content, **settings):
        path = tmp_path / ("items.xlsx" if isinstance(content, list) else "items.csv")
        if isinstance(content, list):
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        inputs = ingest(str(tmp_path), {"items": Source(**settings)})
        path.unlink()
        table = inputs.tables.get("items")
        rows = table and table.frame.drop("row").rows()
        return rows, [finding for finding in inputs.findings if finding.table == "items"]

    return read


@pytest.fixture(params=["text", "sheet"])
def read_rows(request, read):
    if request.param == "sheet":
        return read
    return lambda rows, **settings: read("".join(",".join(r) + "\n" for r in rows), **settings)


def brief(findings):
    return [(f.severity, f.code, f.rows()["row"][0]) for f in findings]


def printed(pattern, top="", rule="", bottom=""):
    return top + lines([HEADER], pattern) + rule + lines(ROWS, pattern) + bottom


ALIGNED, DASHES = "{:8} {:9} {:>7} {:>10}", "-------- --------- ------- ----------\n"
FRAMED, EDGE = "| {} | {} | {} | {} |", "+-----+----+---+---+\n"
PRINTOUTS = {
    "psql": printed(" {} | {} | {} | {}", rule="---+---+---+---\n", bottom="(2 rows)\nTime: 1 ms"),
    "sqlcmd": printed("{},{},{},{}", rule="---,---,---,---\n", bottom="\n(2 rows affected)"),
    "sqlcmd aligned": printed(ALIGNED, rule=DASHES, bottom="\n(2 rows affected)\n"),
    "SQL*Plus": printed(ALIGNED, "SQL> select 1\n\n", DASHES, "\n2 rows selected.\nSQL> exit\n"),
    "mysql": printed(FRAMED, EDGE, EDGE, EDGE + "2 rows in set (0.00 sec)\n"),
    "sqlite box": printed(FRAMED.replace("|", "│"), "┌──┬──┐\n", "├──┼──┤\n", "└──┴──┘"),
    "Markdown": printed(FRAMED, rule="|:--|:-:|--:|--:|\n").rstrip(),
    "sep line": printed("{}^{}^{}^{}", "sep=^\n"),
    "pages": "".join(f"Page {n}\n" + lines([HEADER, row]) for n, row in enumerate(ROWS)),
}


@pytest.mark.parametrize("client", PRINTOUTS)
def test_a_printout_is_read(read, client):
    assert read(PRINTOUTS[client]) == (WHOLE, [])


@pytest.mark.parametrize("client", ["psql", "sqlcmd", "SQL*Plus", "mysql"])
def test_a_row_count_must_agree(read, client):
    rows, findings = read(PRINTOUTS[client].replace("2 rows", "3 rows"))
    assert (rows, [finding.code for finding in findings]) == (None, ["row_count"])


def test_a_cell_that_overruns_its_aligned_column(read):
    _, findings = read(PRINTOUTS["sqlcmd aligned"].replace("Big pipe ", "A bigger pipe"))
    assert brief(findings) == [("error", "ragged_row", 3)]


def test_values_under_a_blank_header(read_rows):
    rows = [["item_id", "name", "", "setup_cost"], *ROWS]
    _, findings = read_rows(rows)
    assert brief(findings) == [("warning", "unnamed_column", 2)]
    assert "column 3 has 2 values" in findings[0].message
    assert read_rows(rows, ignore_columns=[""])[1] == []


@pytest.mark.parametrize(("first", "warnings"), [("01", 0), ("12", 0), (("50", "200"), 1)])
def test_only_a_row_index_needs_no_header(read_rows, first, warnings):
    rows, findings = read_rows([["", *HEADER], [first[0], *ROWS[0]], [first[1], *ROWS[1]]])
    assert (rows, len(findings)) == (WHOLE, warnings)


def test_cells_beyond_the_last_header(read):
    rows, findings = read([HEADER, [*ROWS[0], "7"], ROWS[1], ["", "", "", "", "note"]])
    assert (rows, brief(findings)) == (WHOLE, [("warning", "unnamed_column", 2)])
    text = printed("{},{},{},{},").replace("4.5,", "4,5")
    assert brief(read(text)[1]) == [("error", "unnamed_column", 2)]


def test_an_empty_surplus_cell_in_one_row_is_a_shift(read):
    _, findings = read("item_id,max_stock,unit_space\na,1,200,\nb,,\n")
    assert brief(findings) == [("error", "ragged_row", 2)]
    assert read(lines([HEADER]) + lines(ROWS, "{},{},{},{},")) == (WHOLE, [])


def test_data_above_the_header(read_rows):
    assert brief(read_rows([ROWS[0], HEADER, ROWS[1]])[1]) == [("error", "row_above_header", 1)]


def test_titles_above_the_header(read_rows):
    titles = [["Items"], ["Year", "2026"], ["Plant", "7", "By", "me"], ["#a-0", "Old", "1", "2"]]
    assert read_rows([*titles, ["", "", "units", "EUR"], HEADER, *ROWS]) == (WHOLE, [])


def test_a_repeated_header_is_passed_over(read_rows):
    assert read_rows([HEADER, ROWS[0], HEADER, ROWS[1]]) == (WHOLE, [])


@pytest.mark.parametrize("second", [HEADER[::-1], ["consignee_id", "storage_capacity"]])
def test_a_second_table_below(read_rows, second):
    _, findings = read_rows([HEADER, *ROWS, [], second, ["c", "5"]])
    assert brief(findings) == [("error", "second_table", 5)]


def test_no_header(read_rows, read):
    assert brief(read_rows(ROWS)[1]) == [("error", "no_header", 1)]
    assert brief(read(lines(ROWS, "{};{};{};{}"))[1]) == [("error", "no_header", 1)]


def test_unused_headers_may_repeat(read_rows):
    rows = [[*HEADER, "note", "Note"], *([*row, "x", "y"] for row in ROWS)]
    assert read_rows(rows, ignore_columns=["note"]) == (WHOLE, [])


@pytest.mark.parametrize(
    ("cell", "setting", "name"),
    [
        (r'"Pipe 2\" steel"', None, 'Pipe 2" steel'),
        (r'"Pipe 2\""', None, 'Pipe 2"'),
        (r'"2\", C:\dir"', None, r'2", C:\dir'),
        (r'"C:\dir\"', None, "C:\\dir\\"),
        (r"a\,b", "backslash", "a,b"),
    ],
)
def test_backslashes(read, cell, setting, name):
    rows, findings = read(printed("{},{},{},{}").replace("Big pipe", cell), quote_escape=setting)
    assert (rows[0][1], findings) == (name, [])


@pytest.mark.parametrize(
    ("header", "value", "severity", "hint"),
    [
        ("OrderDate", "20260501", "warning", None),
        ("production_date", "20260501", "warning", None),
        ("safety_stock", "5", "warning", None),
        ("order_count", "5", "warning", None),
        ("min_stock", "5", "warning", None),
        ("demand_sd", "5", "warning", None),
        ("material_unit", "kg", "warning", None),
        ("maximum_stock", "high", "warning", None),
        ("maximum_stock", "5", "warning", "max_stock"),
        ("Annual demand", "5", "warning", "demand"),
        ("material_unit", "2", "error", "material_units"),
        ("finacial_holdng_cost", "2", "error", "financial_holding_cost"),
    ],
)
def test_a_hint_needs_both_name_and_values(read, header, value, severity, hint):
    (finding,) = read(f"item_id,{header}\na,{value}\n")[1]
    assert finding.severity == severity
    assert (hint or "it is not used; to silence") in finding.message


@pytest.mark.parametrize("seed", range(60))
def test_a_table_in_a_random_dialect_comes_back_whole(read, seed):
    chance = random.Random(seed)
    backslash = chance.random() < 0.3
    table = [
        (f"a-{n}", "x" + "".join(chance.choices("ab é,;|\t\"'\n\\-", k=6)) + "x", n * 7, n + 0.25)
        for n in range(chance.randint(1, 9))
    ]
    text = io.StringIO(newline="")
    writer = csv.writer(
        text,
        delimiter=chance.choice(",;\t|"),
        lineterminator=chance.choice(["\n", "\r\n"]),
        quoting=csv.QUOTE_ALL if backslash else chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        doublequote=not backslash,
        escapechar="\\" if backslash else None,
    )
    has_index, end = chance.random() < 0.3, [""] * chance.randint(0, 1)
    writer.writerows([["Items, as of 1 May"], []][: chance.randint(0, 2)])
    for n, row in enumerate([HEADER, *table]):
        writer.writerow([n or ""] * has_index + list(row) + end)
    data = text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
    assert read(data, quote_escape="backslash" if backslash else None) == (table, [])


def test_cells_that_together_spell_a_row_count_are_data(read):
    assert read("item_id | name\n5 | Rows\n") == ([("5", "Rows")], [])


@pytest.mark.parametrize(("value", "severity"), [(2, "error"), ("kg", "warning"), ([2], "warning")])
def test_a_typed_column_is_sampled_for_a_hint(tmp_path, value, severity):
    items = pl.DataFrame({"item_id": ["a"], "material_unit": [value]})
    items.write_parquet(tmp_path / "items.parquet")
    for inputs in (ingest(str(tmp_path), {}), ingest_frames({"items": items}, {})):
        assert [f.severity for f in inputs.findings if f.table == "items"] == [severity]
