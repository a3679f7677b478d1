"""The checks that serve every table of a kind. Expected values are read off the rows by hand."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest
from histories import DEFAULTS
from pandera.errors import SchemaError, SchemaWarning

from consignflow import input_schema
from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.preparing import check_and_estimate
from consignflow.schemas.clock import read_clock
from consignflow.schemas.findings import InputError
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.settings import parse_settings
from consignflow.tasks.ingest import ingest_frames

LINES = pl.DataFrame({"item_id": ["07"], "consignee_id": "x", "demand": 3650})
MOVEMENTS = ["open_orders", "open_runs", "returns"]
BARCODE = 4006381333931


@pytest.fixture(autouse=True)
def _a_table_that_is_only_declared(monkeypatch):
    returns = replace(INPUT_TABLES["open_orders"], name="returns")
    monkeypatch.setitem(INPUT_TABLES, "returns", returns)


def checked(accept=None, lines=LINES, **tables):
    sources = {name: {"accept": [code]} for name, code in (accept or {}).items()}
    given = {"calendar": {}, "schedule": {}, "defaults": DEFAULTS, "sources": sources}
    settings = parse_settings(given, "settings", {})
    inputs = ingest_frames({"lines": lines} | tables, settings.sources)
    with plain_runner(settings.execution) as runner:
        return check_and_estimate(inputs, settings, read_clock(date(2026, 1, 5)), runner)[0]


def rows(name, quantities, days=None, **cells):
    """Rows of the one line, on the given days of January or else on one day after another."""
    days = days or range(5, 5 + len(quantities))
    frame = pl.DataFrame({"date": [date(2026, 1, day) for day in days], "quantity": quantities})
    frame = frame.with_columns(on_hand="quantity", item_id=pl.lit("07"), consignee_id=pl.lit("x"))
    frame = frame.with_columns(pl.Series(column, values) for column, values in cells.items())
    return {name: frame.select(c for c in INPUT_TABLES[name].by_name if c in frame.columns)}


def read(name, quantities, days=None, accept=None):
    result = checked({name: accept} if accept else None, **rows(name, quantities, days))
    return result.dated_rows[name]["quantity"].to_list(), [f.code for f in result.findings]


def refused(**tables):
    with pytest.raises(InputError) as raised:
        checked(**tables)
    return raised.value.data_issues.filter(severity="error").select("code", "row").rows()


@pytest.mark.parametrize("name", MOVEMENTS)
def test_a_doubled_export_is_named_and_two_equal_orders_are_not(name):
    assert read(name, [9, 9, 4, 4], [5, 5, 6, 6]) == ([9, 9, 4, 4], ["repeated_rows"])
    assert read(name, [9, 9], [5, 5], "repeated_rows") == ([9, 9], [])
    assert read(name, [9, 9, 4, 3], [5, 5, 6, 7]) == ([9, 9, 4, 3], [])


def test_one_day_that_was_exported_twice_is_named():
    days = [5] * 6 + [6, 7, 8, 9]
    assert read("open_orders", [1, 1, 2, 2, 3, 3, 4, 4, 4, 4], days)[1] == ["repeated_rows"]


def test_a_repeated_total_counts_once():
    assert read("demand_forecast", [9, 9, 4, 4], [5, 5, 6, 6]) == ([9, 4], ["repeated_rows"])


@pytest.mark.parametrize("name", [*MOVEMENTS, "demand_forecast"])
def test_odd_numbers_and_ids(name):
    assert read(name, [240, -30, 120]) == ([240, 0, 120], ["negative_quantity"])
    assert read(name, [240, BARCODE, 120]) == ([240, 120], ["outlier"])
    assert refused(**rows(name, [240, -200, 120])) == [("negative", 2)]
    assert refused(**rows(name, [1, 2], item_id=["7", "7"])) == [("unknown_id", n) for n in (1, 2)]


def test_a_single_row_is_judged_too():
    assert read("open_runs", [234234]) == ([], ["outlier"])  # 64 years of demand
    assert read("open_runs", [234234], accept="outlier") == ([234234], [])
    assert read("open_runs", [15000]) == ([15000], [])
    assert read("open_runs", [-3]) == ([0], ["negative_quantity"])


def test_turned_signs_are_no_over_receipts():
    assert len(refused(**rows("open_orders", [-2, -3, -1, -4]))) == 4


def test_a_negative_on_order_is_none():
    result = checked(**rows("stock", [50], on_order=[-3]))
    assert result.lines.select("on_hand", "on_order").rows() == [(50, 0)]


@pytest.mark.parametrize("name", [*MOVEMENTS, "demand_forecast", "stock", "consignor_stock"])
def test_a_date_beyond_the_limits_is_refused(name):
    dates = [date(2026, 1, 5), date(2026, 1, 6), date(9999, 12, 27), date(1753, 1, 1)]
    expected = [("out_of_range", 3), ("out_of_range", 4)]
    assert refused(**rows(name, [1, 2, 3, 4], date=dates)) == expected


def test_an_event_may_hold_since_always_and_for_good():
    events = {"first_date": [date(1753, 1, 1)], "last_date": [date(9999, 12, 31)], "factor": [1.2]}
    assert checked(events=events).dated_rows["events"].height == 1
    assert refused(events=events | {"first_date": [date(3026, 1, 1)]}) == [("out_of_range", 1)]


def test_the_public_schema_agrees_with_a_run():
    schema = input_schema("open_orders")
    with pytest.warns(SchemaWarning, match="taken as 0"):
        assert schema.validate(*rows("open_orders", [90, -3]).values())["quantity"][1] == 0
    for bad in (rows("open_orders", [-90]), rows("open_orders", [1], date=[date(9999, 1, 1)])):
        with pytest.raises(SchemaError):
            schema.validate(*bad.values())


@pytest.mark.parametrize(
    ("lot", "orders", "on_order", "on_hand", "codes"),
    [
        ("In transit", [25, 15], 0, 60, ["in_transit"]),
        ("Unterwegs", [40, 70], 0, 60, ["in_transit"]),
        ("EN TRÁNSITO", [], 40, 60, ["in_transit"]),
        ("In transit", [70], 40, 100, ["in_transit"]),
        ("In transit", [], 0, 100, []),
        ("Back room", [40], 40, 100, []),
    ],
)
def test_goods_in_transit_count_once(lot, orders, on_order, on_hand, codes):
    tables = rows("stock", [60, 40], [5, 5], lot=["Shelf", lot], on_order=[on_order, 0])
    result = checked(**tables, **(rows("open_orders", orders) if orders else {}))
    found = [f.code for f in result.findings if f.code != "set_aside"]  # the readers name the lot
    assert (result.lines["on_hand"].item(), found) == (on_hand, codes)


def test_goods_in_transit_in_the_consignors_count():
    tables = rows("consignor_stock", [60, 40], [5, 5], lot=["Main", "Transit"])
    tables |= rows("open_orders", [40])
    assert checked(**tables).dated_rows["consignor_stock"]["on_hand"].item() == 60
    accepted = checked({"consignor_stock": "in_transit"}, **tables)
    assert accepted.dated_rows["consignor_stock"]["on_hand"].item() == 100


def test_an_item_that_the_consignor_did_not_count_is_named():
    lines = pl.concat([LINES, LINES.with_columns(item_id=pl.lit("b"))])
    (finding,) = checked(lines=lines, **rows("consignor_stock", [5])).findings
    named = finding.rows().select("table", "code", "key").rows()
    assert named == [("consignor_stock", "no_count", "item_id=b")]
