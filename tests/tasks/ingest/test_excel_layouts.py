"""What workbooks hold besides plain cells: formulas, merges, hidden parts, totals and damage."""

import io
import random
import re
import zipfile
from datetime import datetime

import pytest
import xlsxwriter

from consignflow.tasks.ingest.excel import workbook
from consignflow.tasks.ingest.excel.reader import read_sheet, sheet_names
from consignflow.tasks.ingest.raw import UnreadableError

HEADER = ["item_id", "demand", "alpha", "beta"]
ROWS = [["a", 10, 0.1, 0.2], ["b", 20, 0.3, 0.4]]
TEXTS = [["a", "10", "0.1", "0.2"], ["b", "20", "0.3", "0.4"]]
SHEET, BOOK, STYLES = "xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"


def built(change=None, rows=(HEADER, *ROWS), **options):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True, **options}) as book:
        sheet = book.add_worksheet("lines")
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)
        if change:
            change(book, sheet)
    return stream.getvalue()


def edited(data, pattern, replacement, part=None):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            new.writestr(name, re.sub(pattern, replacement, xml) if part in (None, name) else xml)
    return stream.getvalue()


def read(data):
    """The used cells as text, and the findings by code."""
    raw = read_sheet("lines", "book.xlsx", data, None, HEADER.__contains__)
    columns = [column.struct.field("text") for column in raw.columns if column is not None]
    return [list(row) for row in zip(*columns, strict=True)], {f.code: f for f in raw.findings}


@pytest.mark.parametrize("result", [0, ""])
@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_formula_that_was_never_calculated_is_refused(result, mode):
    data = built(lambda b, s: (s.write_formula("C3", "=1/5", None, result), b.set_calc_mode(mode)))
    with pytest.raises(UnreadableError, match="C3 has no stored result"):
        read(data)


def test_calculated_formulas_are_read_even_if_zero():
    data = edited(built(lambda b, s: s.write("C3", "=1-1")), ' fullCalcOnLoad="1"', "")
    assert read(data) == ([TEXTS[0], ["b", "20", "0", "0.4"]], {})
    assert read(built(lambda b, s: s.write_formula("C3", "=3/10", None, 0.3))) == (TEXTS, {})


def test_formulas_that_are_not_used_do_not_matter():
    def change(book, sheet):
        sheet.write_column("E1", ["note", "=B2*2", "=SUM(E2:E2)", "=B4*2"])
        book.add_worksheet("notes").write("A1", "=1+1")

    assert read(built(change)) == (TEXTS, {})


@pytest.mark.parametrize(
    ("area", "expected"),
    [("C2:D2", "7 7 0.3 0.4"), ("C2:C3", "7 0.2 7 0.4"), ("C2:XFD1048576", "7 7 7 7")],
)
def test_a_merged_cell_stands_for_all_that_it_spans(area, expected):
    data = built(lambda b, s: s.merge_range(area.replace("XFD1048576", "D3"), 7, b.add_format()))
    rows, findings = read(edited(data, r'(mergeCell ref=")[^"]+', rf"\g<1>{area}"))
    assert ([cell for row in rows for cell in row[2:]], findings) == (expected.split(), {})


def test_a_value_that_a_merged_cell_covers_is_named():
    merge = '</sheetData><mergeCells><mergeCell ref="C2:D2"/></mergeCells>'
    rows, findings = read(edited(built(), "</sheetData>", merge))
    assert (rows[0][3], findings["covered_cell"].column) == ("0.1", "beta")


def test_hidden_parts_are_read_and_named():
    def change(book, sheet):
        other = book.add_worksheet("this year")
        other.write_row(0, 0, HEADER)
        other.activate()
        sheet.very_hidden()
        sheet.set_row(2, options={"hidden": True})
        sheet.set_column("D:H", options={"hidden": True})

    rows, findings = read(built(change))
    assert rows == TEXTS
    assert "'this year'" in findings["hidden_sheet"].message
    assert (findings["hidden_rows"].row, findings["hidden_column"].column) == (3, "beta")


@pytest.mark.parametrize("total", ["=SUM(B2:B3)", "=SUBTOTAL(9, $B$2:$B$3)", "=SUM(B2,B3)", None])
def test_totals_are_passed_over_and_named(total):
    def change(book, sheet):
        if total:
            sheet.write_row("A4", ["All", total])
        else:
            columns = [{"header": name, "total_string": "All"} for name in HEADER]
            sheet.add_table("A1:D4", {"total_row": True, "columns": columns})

    rows, findings = read(built(change))
    assert (rows, findings["totals_row"].row) == (TEXTS, 4)


@pytest.mark.parametrize("formula", ["=SUM(B2:B2)", "=SUM(C3:D3)", "=30-SUM(B2:B2)"])
def test_a_sum_in_a_row_of_data_is_data(formula):
    assert read(built(lambda b, s: s.write_formula("B3", formula, None, 20))) == (TEXTS, {})


@pytest.mark.parametrize(
    ("pattern", "replacement", "part"),
    [
        (r"schemas.openxmlformats.org/(\w+)/2006/(main|relationships[/\"])", None, None),
        ("<fill>.*?</fill>", "<fill/>", STYLES),
        ("<fonts.*", "<broken", STYLES),
        ('<dimension ref="[^"]+"', '<dimension ref="A1:XFD1048576"', SHEET),
        (' r="[^"]+"', "", SHEET),
    ],
)
def test_dialects_and_styles_do_not_matter(pattern, replacement, part):
    def strict(match):
        return match[0] if match[1] == "package" else f"purl.oclc.org/ooxml/{match[1]}/{match[2]}"

    data = edited(built(), pattern, strict if replacement is None else replacement, part)
    assert read(data) == (TEXTS, {})


def test_a_chart_is_no_sheet():
    def change(book, _):
        chart = book.add_chart({"type": "bar"})
        chart.add_series({"values": "=lines!$B$2:$B$3"})
        book.add_chartsheet("items").set_chart(chart)

    assert sheet_names(built(change)) == ["lines"]


def test_only_an_encrypted_file_is_said_to_have_a_password():
    old = b"\xd0\xcf\x11\xe0"
    for data in (old + "EncryptedPackage".encode("utf-16-le"), old, built()[:900], b""):
        with pytest.raises(UnreadableError) as error:
            read(data)
        assert ("password" in str(error.value)) == (b"E\0n\0c" in data)


@pytest.mark.parametrize("from_1904", [False, True])
def test_dates_and_errors_arrive_as_text(from_1904):
    def change(book, sheet):
        sheet.write_row("A2", [datetime(2025, 3, 1), datetime(2025, 12, 31)])
        sheet.write("C2", datetime(2025, 12, 31, 8))
        sheet.write_formula("D2", "=NA()", None, "#N/A")

    rows, _ = read(built(change, date_1904=from_1904, default_date_format="d-mmm"))
    assert rows[0] == ["2025-03-01 00:00:00", "2025-12-31", "2025-12-31 08:00:00", "#N/A"]


def test_an_id_that_lost_digits_is_an_error():
    finding = read(built(lambda b, s: s.write("A3", 4012345678901230000)))[1]["long_id"]
    assert (finding.severity, finding.column, finding.row) == ("error", "item_id", 3)
    assert not read(built(lambda b, s: s.write_row("A3", [401234567890123, 1e20])))[1]


def test_the_limit_on_unpacked_size(monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(UnreadableError, match="bytes unpacked"):
        read(built())


@pytest.mark.parametrize("seed", range(25))
def test_random_layouts_give_the_table_back(seed):
    rng = random.Random(seed)
    top, left, depth = rng.randrange(4), rng.randrange(3), rng.choice([1, 2, 3])
    rows = [
        [rng.choice(["é <&> ", "00", "_x0041_"]) + str(at), *rng.choices([1, 2.5], k=3)]
        for at in range(rng.randint(1, 8))
    ]

    def change(_, sheet):
        if top:
            sheet.merge_range(0, 0, 0, 7, "Lines in May")
        grouped = depth > 1 and rng.random() < 0.5
        for at, name in enumerate(HEADER):
            if depth == 1 or (grouped and at > 1):
                sheet.write(top + depth - 1, left + at, name)
            else:
                sheet.merge_range(top, left + at, top + depth - 1, left + at, name)
        if grouped:
            sheet.merge_range(top, left + 2, top, left + 3, "Terms")
        at = top + depth
        for row in rows:
            sheet.write_row(at, left, row)
            if row[2] == row[3]:
                sheet.merge_range(at, left + 2, at, left + 3, row[2])
            at += rng.choice([1, 1, 2])

    assert read(built(change, rows=())) == ([[str(cell) for cell in row] for row in rows], {})
