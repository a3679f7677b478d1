"""The column in_stock of a history. Expected values are those written into each input."""

from datetime import date

import polars as pl
import pytest
from histories import DEFAULTS, history

from consignflow import input_schema
from consignflow.flows.models import choose_model
from consignflow.schemas.clock import read_clock
from consignflow.schemas.settings import parse_settings
from consignflow.tasks.ingest import ingest_frames
from consignflow.tasks.validate import validate

WEEKS = history([[50, 52, 49, 51, 48, 53, 50, 47, 52, 51]], last=date(2025, 12, 29))


def checked(rows):
    settings = parse_settings({"defaults": DEFAULTS}, "settings", {})
    inputs = ingest_frames({"demand_history": rows}, {})
    return validate(inputs, settings, choose_model(settings).checks, read_clock(date(2026, 1, 5)))


def kept(result):
    return pl.concat(result.history.sales.chunks).sort("date")


def with_last(quantity, in_stock):
    is_last = pl.col("date") == pl.max("date")
    return WEEKS.with_columns(
        quantity=pl.when(is_last).then(quantity).otherwise("quantity"),
        in_stock=pl.when(is_last).then(pl.lit(in_stock)),
    )


@pytest.mark.parametrize("no", [False, 0, 0.0, "No", "FALSE"])
def test_a_last_week_out_of_stock_is_a_whole_week_with_no_sales(no):
    result = checked(with_last(None, no))
    assert result.findings == []
    assert kept(result)["in_stock"].to_list() == [True] * 9 + [False]
    assert kept(result)["quantity"].to_list() == [*WEEKS["quantity"][:9], 0]
    assert len(result.history.periods.lengths) == 10
    assert "452 units" in result.history.note


@pytest.mark.parametrize(
    ("quantity", "in_stock", "code"),
    [(None, True, "empty_cell"), (None, None, "empty_cell")],
)
def test_bad_cells(quantity, in_stock, code):
    assert [f.code for f in checked(with_last(quantity, in_stock)).findings] == [code]


def test_a_reversed_sale_still_says_that_its_week_was_out_of_stock():
    rows = with_last(900, False)
    reversal = rows.tail(1).with_columns(quantity=-900.0, in_stock=True)
    last = kept(checked(pl.concat([rows, reversal]))).tail(1)
    assert last.select("date", "quantity", "in_stock").row(0) == (date(2025, 12, 29), 0, False)


def test_the_column_and_the_digest_change_only_where_the_source_has_it():
    assert "in_stock" not in kept(checked(WEEKS)).columns
    digests = {checked(with_last(0, flag)).digests["demand_history"] for flag in (True, False)}
    assert len(digests) == 2


def test_the_public_schema_allows_the_empty_quantity():
    assert input_schema("demand_history").validate(with_last(None, False))["quantity"][-1] == 0
