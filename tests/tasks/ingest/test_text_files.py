"""CSV and TSV as spreadsheets and databases write them."""

import gzip
import re

import polars as pl
import pytest
from support import latest, planned, refused, write_tables

from consignflow.tasks.ingest.files import compression

MONEY = pl.col("^.*(_cost|_price)$")
RATES = pl.col("^(.*_interest_rate|alpha|beta)$")


def plain(frame, **options):
    return frame.write_csv(**options)


def german(frame):
    text = frame.with_columns(
        pl.selectors.float().cast(pl.String).str.replace(".", ",", literal=True)
    )
    grouped = pl.col("^production_rate$").str.replace(r"^(\d)(\d{3}),0$", "${1}.${2}")
    return plain(text.with_columns(grouped), separator=";")


def formatted(frame, columns, pattern):
    texts = columns.map_elements(pattern.format, return_dtype=pl.String)
    return plain(frame.with_columns(texts))


def header(frame, change):
    return plain(frame.rename(change))


FORMS = {
    "plain": plain,
    "byte-order mark": lambda f: plain(f).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda f: plain(f, separator="\t", line_terminator="\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda f: plain(f).encode("utf-16-be"),
    "old Mac line ends": lambda f: plain(f, line_terminator="\r"),
    "pipes": lambda f: plain(f, separator="|"),
    "all quoted": lambda f: plain(f, quote_style="always"),
    "spaces": lambda f: plain(f).replace(",", " , "),
    "trailing delimiter": lambda f: plain(f).replace("\n", ",\n"),
    "decimal commas": german,
    "thousands": lambda f: formatted(f, pl.col("^production_rate$"), "{:,.2f}"),
    "dollars": lambda f: formatted(f, MONEY, "${}"),
    "euros": lambda f: formatted(f, MONEY, "{}\u00a0€"),
    "percent": lambda f: formatted(f, RATES, "{:.1%}"),
    "title": lambda f: f"Export of 1 May, all regions\n\n{plain(f)}",
    "Excel's sep line": lambda f: f"sep=;\n{plain(f, separator=';')}",
    "blank rows": lambda f: plain(f).replace("\n", "\n\n,,,\n", 3) + "\n \n",
    "spaced headers": lambda f: header(f, lambda name: f" {name.replace('_', ' ').title()} "),
    "gzip": lambda f: gzip.compress(plain(f).encode()),
    **{
        f"{null} for empty": lambda f, null=null: plain(f, null_value=null)
        for null in ("NULL", r"\N", "N/A")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_gives_the_clean_result(tmp_path, tables, assert_clean, form):
    tables["lines"] = tables["lines"].with_columns(max_stock=pl.lit(None, pl.Float64))
    suffix = "csv.gz" if form == "gzip" else "tsv" if "tabs" in form else "csv"
    for name, frame in tables.items():
        content = FORMS[form](frame)
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / f"{name}.{suffix}").write_bytes(data)
    assert_clean(tmp_path)


@pytest.fixture
def source(tmp_path, tables):
    return write_tables(tmp_path / "in", tables, "csv")


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


@pytest.mark.parametrize(
    ("encoding", "name", "setting", "warnings"),
    [("cp1252", "Café €", "", ["encoding"]), ("cp1250", "Łódź", "encoding = 'cp1250'", [])],
)
def test_windows_code_pages(source, out, tables, encoding, name, setting, warnings):
    text = plain(tables["items"].with_columns(name=pl.lit(name)))
    (source / "items.csv").write_bytes(text.encode(encoding))
    (source / "consignflow.toml").write_text(f"[sources.items]\n{setting}")
    assert planned(source, out)["code"].to_list() == warnings
    assert set(latest(out, "policies")["item_name"]) == {name}


def test_utf_8_with_a_stray_byte_is_not_taken_for_a_code_page(source, out, tables):
    text = plain(tables["items"].with_columns(name=pl.Series(["Müsli", "Caf?", "Crème"])))
    (source / "items.csv").write_bytes(text.encode().replace(b"?", b"\xe9"))
    assert refused(source, out).select("code", "row").rows() == [("unreadable", 3)]


def test_ids_stay_as_they_are(source, out):
    ids = {"item-1": "007", "item-2": "1E5", "item-3": "1.50", "consignee-1": "NA"}
    for path in source.iterdir():
        path.write_text(re.sub("|".join(ids), lambda match: ids[match[0]], path.read_text()))
    planned(source, out)
    assert set(latest(out, "policies")["item_id"]) == {"007", "1E5", "1.50"}
    assert "NA" in latest(out, "policies")["consignee_id"]


def test_rows_are_numbered_past_titles_blanks_and_line_breaks_in_cells(source, out, tables):
    items = tables["items"].with_columns(
        name=pl.lit("two\nlines"), setup_cost=pl.Series([400, 400, -1])
    )
    (source / "items.csv").write_text(f"Title\n\n{plain(items)}")
    assert refused(source, out)["row"].item() == 8


def test_a_cut_off_last_row_cannot_even_be_skipped(source, out):
    (source / "lines.csv").write_bytes((source / "lines.csv").read_bytes()[:-12])
    errors = refused(source, out, "--on-invalid", "skip")
    assert errors.select("code", "row").rows() == [("cut_off", 10)]


def test_a_last_cell_that_may_be_cut_off_gets_a_warning(source, assert_clean):
    (source / "lines.csv").write_bytes((source / "lines.csv").read_bytes().rstrip())
    assert_clean(source, "no_line_break")


@pytest.mark.parametrize(
    ("old", "new", "code", "row"),
    [
        (",alpha,", ",Demand,", "repeated_header", 1),
        (",13.9,", ",13,9,", "ragged_row", 2),
        (",13.9,", ',"13,9",', "decimal_mark", 2),
        (",13.9,", ',"13.9,', "unreadable", 2),
        (",13.9,", ",13.9%,", "percent", 2),
        (",13.9,", ",13.9 each,", "not_a_number", 2),
        (",13.9,", ",1_3.9,", "not_a_number", 2),
        (",13.9,", ",#DIV/0!,", "not_a_number", 2),
        (",13.9,", ",(13.9),", "negative", 2),
        (",13.9,", ",NaN,", "not_finite", 2),
        (",13.9,15.0,7.0,", ",$13.9,$15,€7,", "mixed_currency", 2),
        (",13.9,", ",13\0.9,", "unreadable", 2),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(source, out, old, new, code, row):
    edit(source / "lines.csv", old, new)
    assert refused(source, out).select("code", "row").rows() == [(code, row)]


@pytest.mark.parametrize("mark", [".", ","])
def test_an_ambiguous_number_asks_for_the_decimal_mark(source, out, mark):
    thousands = "," if mark == "." else "."
    rows = [f"item-{n};3{thousands}200;400;3;3" for n in (1, 2, 3)]
    columns = "item_id;production_rate;setup_cost;production_cost;material_cost"
    (source / "items.csv").write_text("\n".join([columns, *rows, ""]))
    assert set(refused(source, out)["code"]) == {"ambiguous_number"}
    (source / "consignflow.toml").write_text(f"[sources.items]\ndecimal = '{mark}'")
    planned(source, out)
    assert set(latest(out, "parameters")["production_rate"]) == {3200}


def test_a_cut_off_gzip_file(source, out):
    (source / "lines.csv").write_bytes(gzip.compress((source / "lines.csv").read_bytes())[:-20])
    assert "cut off" in refused(source, out)["message"].item()


def test_a_gzip_file_that_unpacks_beyond_the_limit(source, out, monkeypatch):
    monkeypatch.setattr(compression, "MAX_UNPACKED_BYTES", 10_000)
    (source / "lines.csv").write_bytes(gzip.compress(b"\n" * 10_001))
    assert refused(source, out)["code"].item() == "too_large"
