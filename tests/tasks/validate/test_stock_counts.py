"""Which rows of stock make a line's count. Expected values are added up by hand."""

from datetime import date

import polars as pl
import pytest
from histories import DEFAULTS

from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.preparing import check_and_estimate
from consignflow.schemas.clock import read_clock
from consignflow.schemas.findings import InputError
from consignflow.schemas.settings import parse_settings
from consignflow.tasks.ingest import ingest

TODAY = date(2025, 6, 10)
HEADER = "item_id,date,lot,on_hand,on_order"


def checked(folder, *files, header=HEADER, accept=(), **settings):
    """Each file is rows parted by semicolons. Gives the counted lines, and the findings."""
    (folder / "lines.csv").write_text("item_id,consignee_id,demand\na,x,3650\nb,x,3650\nslow,x,2\n")
    (folder / "stock").mkdir(exist_ok=True)
    for at, rows in enumerate(files):
        lines = [f"consignee_id,{header}", *(f"x,{row}" for row in rows.split(";") if row)]
        (folder / "stock" / f"{at}.csv").write_text("\n".join(lines) + "\n")
    given = {"calendar": {}, "defaults": DEFAULTS, "sources": {"stock": {"accept": list(accept)}}}
    parsed = parse_settings(given | settings, "settings", {})
    with plain_runner(parsed.execution) as runner:
        inputs = ingest(str(folder), parsed.sources)
        result = check_and_estimate(inputs, parsed, read_clock(TODAY), runner)[0]
    found = [f for f in result.findings if f.code != "no_count"]
    if "on_hand" not in result.lines.columns:
        return {}, found
    rows = result.lines.drop_nulls("on_hand").select(
        "item_id", pl.col("counted_on").dt.day(), "on_hand", "on_order"
    )
    return {row[0]: row[1:] for row in rows.rows()}, found


@pytest.mark.parametrize(
    ("rows", "count", "codes"),
    [
        ("a,2025-06-09,A,30,12;a,2025-06-09,B,30,12", (9, 60, 12), []),
        ("a,2025-06-09,A,30,12;a,2025-06-09,B,5,6", (9, 35, 18), []),
        ("a,2025-06-09,A,30,;a,2025-06-09,B,-5,", (9, 25, 0), []),
        ("a,2025-06-09 11:00,,30,;a,2025-06-09 06:00,,40,9", (9, 30, 0), []),
        ("a,2025-06-09 06:00,A,9,;a,2025-06-09 22:00,A,7,;a,2025-06-09 06:00,B,1,", (10, 8, 0), []),
        ("a,2025-06-10 22:00,,30,;a,2025-06-11 06:00,,99,", (11, 30, 0), []),
        ("a,,,30,;a,2025-06-09,,99,", (10, 30, 0), []),
        ("a,2025-06-08,A,9,;a,2025-06-08,B,9,;a,2025-06-09,B,7,", (9, 7, 0), []),
        ("a,2025-06-08,A,9,;a,2025-06-09,B,7,", (9, 7, 0), ["old_lot"]),
        ("a,,A,9,;a,,B,7,;a,,,16,4", (10, 16, 4), ["total_row"]),
        ("a,,,30,;a,,,30,", (10, 30, 0), ["repeated_rows"]),
        ("a,,,30,;a,,,30,;a,,,5,", (10, 65, 0), ["repeated_rows"]),
        ("a,,,30,;a,,,5,;a,,,30,;a,,,5,", (10, 35, 0), ["repeated_rows"] * 2),
        ("a,2025-06-09,,30,;a,2025-06-10,,4006381333931,", (9, 30, 0), ["outlier"]),
        ("a,,,234234,;b,,,200,", None, ["outlier"]),
        ("a,,,20,4006381333931", None, ["outlier"]),
        ("a,,A,4006381333931,;a,,B,20,", None, ["outlier"]),
        ("a,,,30,;slow,,,4000,", (10, 30, 0), []),
        ("a,2025-06-03,,50100,;a,,,50000,;b,,,20,", (10, 50000, 0), []),
        ("a,2025-06-06,,30,;b,2025-06-09,,30,", (6, 30, 0), ["old_count"]),
        ("", None, ["empty"]),
    ],
)
def test_a_lines_count(tmp_path, rows, count, codes):
    counts, found = checked(tmp_path, rows)
    assert (counts.get("a"), [finding.code for finding in found]) == (count, codes)


def test_the_date_column_may_be_absent(tmp_path):
    assert checked(tmp_path, "a,30", header="item_id,on_hand") == ({"a": (10, 30, 0)}, [])


def test_an_absurd_count_is_named_and_can_be_accepted(tmp_path):
    rows = "b,,,200,;a,,,234234,"
    place = checked(tmp_path, rows)[1][0].rows().row(0, named=True)
    assert (place["file"].endswith("0.csv"), place["row"]) == (True, 3)
    counts, found = checked(tmp_path, rows, accept=["outlier"])
    assert (counts["a"], found) == ((10, 234234, 0), [])


def test_a_file_given_twice_counts_once(tmp_path):
    rows = "a,,A,30,6;a,,B,30,6;b,,,7,"
    counts, found = checked(tmp_path, rows, rows)
    assert counts == {"a": (10, 60, 6), "b": (10, 7, 0)}
    assert [(finding.code, finding.count) for finding in found] == [("repeated_rows", 3)]


def test_files_that_disagree_are_refused_unless_they_are_bins(tmp_path):
    with pytest.raises(InputError, match="and disagree"):
        checked(tmp_path, "a,,,30,", "a,,,20,")
    assert checked(tmp_path, accept=["repeated_rows"]) == ({"a": (10, 50, 0)}, [])


def test_a_skipped_lot_takes_its_count_along(tmp_path):
    counts, _ = checked(tmp_path, "a,,A,30,;a,,B,many,;b,,,7,", validation={"on_invalid": "skip"})
    assert counts == {"b": (10, 7, 0)}
