"""Statuses, flags, units, places and received units in any table. Expected values are by hand."""

import tomllib
from datetime import date

import polars as pl
import pytest

from consignflow.schemas.settings import parse_settings
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest, ingest_frames
from consignflow.tasks.validate.lines.counts import without_expired

DAY = date(2026, 12, 21)
QUANTITY = {"stock": "on_hand", "consignor_stock": "on_hand"}


def rows(table, **extra):
    """Two rows for item a, of 10 and 20 units, and one of 30 for b."""
    given = {
        "date": [DAY] * 3,
        "item_id": list("aab"),
        QUANTITY.get(table, "quantity"): [10, 20, 30],
    }
    if table not in ("consignor_stock", "open_runs"):
        given["consignee_id"] = ["s"] * 3
    return pl.DataFrame(given | extra)


def read(table, given, source=None):
    inputs = ingest_frames({table: given}, {table: source or Source()})
    frame = inputs.tables[table].frame
    return sorted(frame[QUANTITY.get(table, "quantity")]), inputs.findings


def pasted(table, text):
    return parse_settings(tomllib.loads(text), "pasted").sources[table]


@pytest.mark.parametrize(
    ("table", "extra", "units"),
    [
        ("open_orders", {"PO Status": ["Partly received", "Closed", "open"]}, [10, 30]),
        ("open_orders", {"State": ["open", "open", "storniert"]}, [10, 20]),
        ("open_orders", {"status": ["Cancelled"] * 3}, []),
        ("open_orders", {"is_cancelled": [False, True, False]}, [10, 30]),
        ("open_orders", {"Deleted": ["", "X", ""]}, [10, 30]),
        ("open_orders", {"Received on": ["", "2026-12-20", ""]}, [10, 30]),
        ("open_orders", {"Phase": ["firm", "draft", "firm"]}, [10, 30]),
        ("open_orders", {"UoM": ["Case of 12", "EA", "EA"]}, [20, 30, 120]),
        ("open_orders", {"Open qty": [4, 20, 30], "received": [6, 0, 0]}, [4, 20, 30]),
        ("open_orders", {"status": ["open", "void", "open"], "active": [1, 1, 0]}, [10]),
        ("open_runs", {"status": ["released", "completed", "planned"]}, [10, 30]),
        ("demand_forecast", {"status": ["approved", "draft", "approved"]}, [10, 30]),
        ("stock", {"Stock status": ["Unrestricted", "Damaged", "Blocked"]}, [0, 10]),
        ("stock", {"Location": ["A-1", "WH/Quarantine", "In transit"]}, [0, 10]),
        ("stock", {"Reserved qty": [4, 25, None]}, [0, 6, 30]),
        ("stock", {"reserved": [4, 0, 0], "available": [6, 20, 30]}, [6, 20, 30]),
        ("stock", {"stock_uom": ["Box of 6", "EA", "EA"]}, [20, 30, 60]),
        ("stock", {"status": ["counted", "counted", "draft"]}, [10, 20]),
        ("consignor_stock", {"lot": ["L1", "Scrap", "L2"]}, [10, 30]),
        ("consignor_stock", {"Warehouse": ["Main", "Returns", "Main"]}, [10, 30]),
        ("consignor_stock", {"is_blocked": ["no", "no", "yes"]}, [0, 10, 20]),
    ],
)
def test_the_column_is_named_and_its_settings_help(table, extra, units):
    given = rows(table, **extra)
    as_it_is, findings = read(table, given)
    assert as_it_is == [10, 20, 30]
    assert findings
    assert all(finding.to_paste for finding in findings)
    mended, left = read(table, given, pasted(table, findings[0].to_paste))
    assert (mended, left) == (units, [])
    accepted = f"[sources.{table}]\n" + findings[0].to_paste.splitlines()[-1].lstrip("# ")
    named = [finding.column for finding in read(table, given, pasted(table, accepted))[1]]
    assert findings[0].column not in named


@pytest.mark.parametrize(
    ("table", "extra"),
    [
        ("open_orders", {"status": ["Open", "confirmed", "open"], "uom": ["EA", "pcs", "EA"]}),
        ("open_orders", {"cancelled": [False] * 3, "received_qty": [0, 0, None]}),
        ("stock", {"unit": ["kg"] * 3, "active": ["yes"] * 3, "bin": ["QA12", "7QC3", "Shop"]}),
    ],
)
def test_harmless_values_raise_nothing(table, extra):
    assert read(table, rows(table, **extra)) == ([10, 20, 30], [])


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize(
    ("table", "header"), [("open_orders", "Qty Received"), ("open_runs", "made")]
)
def test_units_already_there_are_taken_off(tmp_path, table, header, form):
    given = rows(table, **{header: [2.5, 25, None]})
    getattr(given, "write_excel" if form == "xlsx" else f"write_{form}")(
        tmp_path / f"{table}.{form}"
    )
    inputs = ingest(str(tmp_path), {})
    assert sorted(inputs.tables[table].frame["quantity"]) == [0, 7.5, 30]
    assert [finding.code for finding in inputs.findings] == ["part_received"]
    assert read(table, given, Source(subtract=[header])) == ([0, 7.5, 30], [])
    assert read(table, given, Source(ignore_columns=[header])) == ([10, 20, 30], [])


def test_nothing_is_taken_off_an_open_quantity():
    given = rows("open_orders", received=[5, 5, 5]).rename({"quantity": "Qty remaining"})
    assert read("open_orders", given, Source(columns={"quantity": "Qty remaining"})) == (
        [10, 20, 30],
        [],
    )


def test_a_discontinued_item_is_named_with_the_way_to_delist_it():
    items = {"item_id": ["tea", "oil"], "discontinued": ["no", "yes"]}
    (finding,) = ingest_frames({"items": items}, {}).findings
    assert 'marks "oil". This column delists no item' in finding.message
    assert "events" in finding.message
    assert "list the column in ignore_columns" in finding.message
    silenced = {"items": Source(ignore_columns=["discontinued"])}
    assert ingest_frames({"items": items}, silenced).findings == []


@pytest.mark.parametrize("table", ["open_orders", "open_runs"])
@pytest.mark.parametrize("header", ["order_line", "order_no", "PO Number"])
def test_the_number_of_an_order_draws_no_advice_to_ignore_it(table, header):
    assert read(table, rows(table, **{header: ["A1", "A2", "A3"]})) == ([10, 20, 30], [])


def test_a_factor_in_percent_is_refused_with_an_example():
    events = {"first_date": ["2026-12-01"], "last_date": ["2026-12-02"], "factor": ["+20%"]}
    (finding,) = ingest_frames({"events": events}, {}).findings
    assert (finding.severity, finding.code) == ("error", "percent")
    assert "write 1.2 for a rise of 20%" in finding.message


@pytest.mark.parametrize("header", ["expiry_date", "Best before", "BBD", "Use by", "MHD"])
def test_an_expired_lot_does_not_count(header):
    given = rows("stock", **{header: ["2026-12-20", "2026-12-21", "1900-01-01"]})
    inputs = ingest_frames({"stock": given}, {})
    table, findings = inputs.tables["stock"], inputs.findings
    lots = without_expired(table, table.frame.with_row_index("position"), DAY, findings)
    assert sorted(lots["on_hand"]) == [0, 20, 30]
    assert [(finding.code, finding.count) for finding in findings] == [("expired_lot", 1)]


def test_an_expiry_may_be_a_month_or_none():
    given = rows("stock", BBD=["2/2028", "2027-11", "0000-00-00"])
    inputs = ingest_frames({"stock": given}, {})
    assert inputs.findings == []
    assert set(inputs.tables["stock"].frame["expiry_date"]) == {
        date(2028, 2, 29),
        date(2027, 11, 30),
        None,
    }
