import polars as pl
import pytest
from support import latest, planned, with_cell, write_tables


@pytest.mark.parametrize("rows_at_once", [1000, 5])
def test_changes_lists_what_differs_from_the_previous_run(
    example, out, tables, monkeypatch, rows_at_once
):
    monkeypatch.setattr("consignflow.tasks.previous._ROWS_AT_ONCE", rows_at_once)
    planned(example, out)
    planned(example, out)
    assert latest(out, "changes").is_empty()
    before = latest(out, "policies").filter("recommended")

    lines = with_cell(tables["lines"], 0, "order_cost", 30.0)
    lines = with_cell(lines, 8, "item_id", "item-4")
    items = pl.concat([tables["items"], tables["items"][2].with_columns(item_id=pl.lit("item-4"))])
    (example / "current_policies.parquet").unlink()
    planned(write_tables(example, {"lines": lines, "items": items}), out)
    changes, after = latest(out, "changes"), latest(out, "policies").filter("recommended")
    assert changes.select("consignee_id", "item_id", "change").rows() == [
        ("consignee-1", "item-1", "changed"),
        ("consignee-3", "item-3", "removed"),
        ("consignee-3", "item-4", "added"),
    ]
    assert changes["shipment_size_before"][0] == before["shipment_size"][0]
    assert changes["shipment_size_after"][0] == after["shipment_size"][0]
    gained = after["profit"].sum() - before["profit"].sum()
    assert changes["profit_change"].sum() == pytest.approx(gained)


def test_a_damaged_previous_run_does_not_stop_the_next(example, out):
    planned(example, out)
    (out / "latest" / "policies.parquet").write_text("damaged")
    planned(example, out)
    assert latest(out, "run")["previous_run_id"].item() is None
