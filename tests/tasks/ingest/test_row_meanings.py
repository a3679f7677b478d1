"""What rows mean: groups, cash sales, statuses, units and lots. Expected values are by hand."""

import random
import tomllib
from datetime import date, timedelta

import polars as pl
import pytest

from consignflow.schemas.errors import SettingsError
from consignflow.schemas.settings import parse_settings
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest, ingest_frames
from consignflow.tasks.ingest.columnar import parquet

HISTORY = "demand_history"
DATE, STORE, ITEM = KEY = ["date", "consignee_id", "item_id"]
SALES = pl.DataFrame(
    [
        (date(2026, 1, 5) + timedelta(weeks=week), store, item, 1 + week + 3 * at)
        for week in range(10)
        for store in ("S1", "S2", "S3")
        for at, item in enumerate("abcd")
    ],
    schema=[*KEY, "quantity"],
    orient="row",
)


def read(rows, table=HISTORY, **source):
    return ingest_frames({table: rows}, {table: Source(**source)})


def read_file(folder, rows, form):
    getattr(rows, "write_excel" if form == "xlsx" else f"write_{form}")(
        folder / f"{HISTORY}.{form}"
    )
    return ingest(str(folder), {})


def codes(inputs):
    return [(finding.severity, finding.code) for finding in inputs.findings]


def sold(inputs):
    rows = pl.concat(inputs.sales.chunks).join(inputs.sales.lines.with_row_index("line"), on="line")
    return sorted(rows.select(SALES.columns).rows())


def blanked(rows, *groups):
    """Blank each (column, group) on all rows of a group but its first."""
    return rows.with_columns(
        pl.when(pl.struct(group).is_first_distinct()).then(name).alias(name)
        for name, group in groups
    )


ORDERS = blanked(SALES, (DATE, [DATE, STORE]), (STORE, [DATE, STORE]))
GROUPED = {
    "orders": ORDERS,
    "store": blanked(SALES, (STORE, [DATE, STORE])),
    "date": blanked(SALES, (DATE, [DATE])),
    "date of order": blanked(SALES, (DATE, [DATE, STORE])),
    "pivot": blanked(SALES, (DATE, [DATE]), (STORE, [DATE, STORE])),
    "by line": blanked(SALES.sort(STORE, ITEM, DATE), (STORE, [STORE]), (ITEM, [STORE, ITEM])),
    "both ids": blanked(
        SALES.sort(ITEM, STORE, DATE), (STORE, [STORE, ITEM]), (ITEM, [STORE, ITEM])
    ),
}


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("kind", GROUPED)
def test_labels_are_filled_down(tmp_path, kind, form):
    inputs = read_file(tmp_path, GROUPED[kind], form)
    assert (codes(inputs), sold(inputs)) == ([("warning", "filled_down")], sorted(SALES.rows()))


@pytest.mark.parametrize("kind", ["orders", "pivot"])
def test_groups_go_on_in_the_next_piece(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(parquet, "_PIECE_ROWS", 27)
    assert sold(read_file(tmp_path, GROUPED[kind], "parquet")) == sorted(SALES.rows())


def test_a_wide_pivot_table_is_filled_and_rescaled():
    wide = blanked(SALES.pivot(DATE, values="quantity").sort(STORE, ITEM), (STORE, [STORE]))
    wide = wide.with_columns(Unit=pl.col(ITEM).replace_strict({"a": "pair"}, default="each"))
    inputs = read(wide, keep={ITEM: ["a", "b"]}, multiply={"Unit": {"pair": 2}})
    wanted = [(*row[:3], row[3] * (2 if row[2] == "a" else 1)) for row in SALES.rows()]
    assert sold(inputs) == sorted(row for row in wanted if row[2] in "ab")


def test_weeks_beside_their_year_are_filled_down():
    rows = SALES.with_columns(Year=2026, Week=pl.col(DATE).dt.week()).drop(DATE)
    rows = blanked(rows, (STORE, ["Week", STORE]), ("Week", ["Week"]))
    assert sold(read(rows)) == sorted(SALES.rows())


def test_groups_end_with_their_file(tmp_path):
    (tmp_path / HISTORY).mkdir()
    GROUPED["store"][:118].write_csv(tmp_path / HISTORY / "1.csv")
    GROUPED["store"][118:].write_csv(tmp_path / HISTORY / "2.csv")
    assert ingest(str(tmp_path), {}).sales.left_out == {"without ids": 2}


@pytest.mark.parametrize("order", [KEY, [DATE, ITEM, STORE], [STORE, ITEM, DATE], [ITEM, DATE]])
@pytest.mark.parametrize("cash", [["S3"], ["S2", "S3"]])
def test_cash_sales_are_not_filled(order, cash):
    rows = SALES.sort(order, maintain_order=True).with_columns(pl.col(STORE).replace(cash, None))
    assert codes(read(rows)) == [("error" if len(cash) == 2 else "warning", "no_line")]
    accepted = read(rows, accept=["no_line"])
    assert codes(accepted) == [("warning", "no_line")]
    assert accepted.sales.left_out == {"without ids": 40 * len(cash)}


@pytest.mark.parametrize("share", [0.05, 0.3, 0.7])
def test_scattered_cash_sales_are_not_filled(share):
    for draw in map(random.Random, range(10)):
        stores = [None if draw.random() < share else f"C{draw.randrange(50)}" for _ in range(120)]
        inputs = read(SALES.with_columns(pl.Series(STORE, stores)))
        assert inputs.sales.left_out == {"without ids": stores.count(None)}


def test_an_order_without_a_customer_stays_a_cash_sale():
    inputs = read(ORDERS.with_columns(pl.col(STORE).replace("S2", None)))
    assert sold(inputs) == sorted(row for row in SALES.rows() if row[1] != "S2")


@pytest.mark.parametrize("by", [[DATE], [DATE, ITEM]])
def test_totals_among_groups_are_not_filled(by):
    totals = SALES.group_by(by, maintain_order=True).agg(pl.col("quantity").sum())
    rows = pl.concat([GROUPED["store"], totals], how="diagonal").sort(DATE, maintain_order=True)
    assert sold(read(rows)) == sorted(SALES.rows())


def test_an_orders_status_holds_for_all_its_lines():
    status = pl.col(STORE).replace({"S1": "sale", "S2": "sale", "S3": "cancel"})
    inputs = read(ORDERS.with_columns(Status=status), keep={"status": [" SALE"]})
    assert inputs.sales.left_out == {"not chosen by keep": 40}


def test_stock_is_filled_down_and_its_lots_are_found():
    counts = GROUPED["store"][:12].rename({"quantity": "on_hand"})
    inputs = read(
        counts.with_columns(Bin=pl.lit("7"), **{"Lot/Serial Number": pl.lit("A")}), "stock"
    )
    assert codes(inputs) == [("warning", "filled_down")]
    assert inputs.tables["stock"].frame.select(STORE, "lot").unique().sort(STORE).rows() == [
        (store, "7 / A") for store in ("S1", "S2", "S3")
    ]


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize(
    ("header", "usual", "last", "units"),
    [
        ("Document Type", "Invoice", "Credit note", 298),
        ("status", "done", "Cancelled", 300),
        ("UoM", "Each", "Case of 12", 324),
    ],
)
def test_an_unused_column_is_named_and_its_remedy_helps(tmp_path, form, header, usual, last, units):
    rows = pl.concat([SALES] * 3)[:301].with_columns(
        pl.Series("quantity", [1] * 300 + [2]), pl.Series(header, [usual] * 300 + [last])
    )
    (finding,) = read_file(tmp_path, rows, form).findings
    assert (finding.code, f'"{last}" (1)' in finding.message) == ("unused_column", True)
    sources = parse_settings(tomllib.loads(finding.to_paste), "pasted").sources
    inputs = ingest(str(tmp_path), sources)
    assert (inputs.findings, sum(row[3] for row in sold(inputs))) == ([], units)
    assert read(rows, ignore_columns=[header]).findings == []


def test_only_columns_that_vary_by_themselves_are_named():
    rows = SALES.with_columns(
        country=pl.col(STORE).replace("S1", "S2"),
        State=pl.col(STORE).replace("S1", "S3"),
        product_type=pl.col(ITEM).replace("a", "b"),
        season=pl.col(DATE).dt.month(),
        status=pl.lit("done"),
        flag=pl.int_range(pl.len()) % 7 == 0,
    )
    assert [finding.column for finding in read(rows).findings] == ["flag"]


def test_prices_follow_units_and_amounts():
    rows = SALES[:3].with_columns(
        quantity=pl.Series([-2, -3, 0]),
        size=pl.Series([12.0, 1.0, 1.0]),
        wholesale_price=pl.Series([60, 5, 5]),
        retail_price=pl.Series([-192, 24, 0]),
    )
    inputs = read(rows, negate=True, multiply={"size": {"12": 12}}, amounts=["retail_price"])
    chunk = inputs.sales.chunks[0].select("quantity", "wholesale_price", "retail_price")
    assert chunk.fill_nan(None).rows() == [(24, 5, 8), (3, 5, 8), (0, 5, None)]


def test_keep_takes_numbers_and_booleans_in_any_table():
    items = {"item_id": list("abc"), "active": [True, False, True], "plant": [1.0, 1.0, 2.0]}
    inputs = read(items, "items", keep={"active": [True], "plant": 1})
    assert (inputs.findings, inputs.tables["items"].frame["item_id"].to_list()) == ([], ["a"])


def test_settings_that_miss_are_named():
    assert codes(read(SALES, keep={STORE: ["S1", "S9"]})) == [("warning", "unmatched_value")]
    assert codes(read(SALES, keep={STORE: ["S9"]}))[1:] == [("error", "nothing_kept")]
    assert codes(read(SALES, amounts=["retail_price"])) == [("error", "missing_column")]
    for inputs in (read(SALES, keep={"Status": ["done"]}), read(SALES.drop("quantity"))):
        (finding,) = inputs.findings
        assert '"date", "consignee_id", "item_id"' in finding.message


@pytest.mark.parametrize(
    ("table", "source", "words"),
    [
        ("items", {"negate": True}, "items has none"),
        ("stock", {"amounts": ["retail_price"]}, "not to stock"),
        (HISTORY, {"multiply": {"Unit": {"Case": 0}}}, "above 0"),
        (HISTORY, {"negate": "yes"}, "write true, or name a column"),
        (HISTORY, {"keep": {"Status": []}}, "name a column and its values"),
    ],
)
def test_settings_that_cannot_apply(table, source, words):
    with pytest.raises(SettingsError, match=words):
        parse_settings({"sources": {table: source}}, "settings")


def test_a_trailing_minus():
    texts = ["12-", "1.234,50-", "3 -", "4,5- €", "7", "12,-", "-5-"]
    inputs = read(SALES[:7].with_columns(quantity=pl.Series(texts)))
    assert inputs.sales.chunks[0]["quantity"].to_list() == [-12, -1234.5, -3, -4.5, 7]
    assert inputs.sales.left_out == {"with bad cells": 2}
