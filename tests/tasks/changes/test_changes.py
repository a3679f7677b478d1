import polars as pl
import pytest
from support import latest, planned, run, with_cell, write_tables

from consignflow.tasks.changes.policy_changes import find_changes

LINE = {"consignee_id": "x", "item_id": "a"}
PAPER = LINE | {"consignee_name": "", "item_name": "", "recommended": True, "profit": 1.0}
PAPER |= {"case": 1, "shipments": 2, "payments": 1, "delayed_shipments": 0, "lead_time_days": 3.0}
PAPER |= {"shipment_size": 50.0, "run_days": 28.0, "delivery_days": 14.0, "order_up_to": None}
CALENDAR = PAPER | {"order_up_to": 100.0}


@pytest.mark.parametrize(
    ("before", "after", "pack", "is_material"),
    [
        (CALENDAR, {"order_up_to": 120.0}, None, False),
        (CALENDAR, {"order_up_to": 121.0}, None, True),
        (CALENDAR, {"order_up_to": 79.0}, 21.0, True),
        (CALENDAR, {"order_up_to": 79.0}, 24.0, False),
        (CALENDAR | {"order_up_to": 2.0}, {"order_up_to": 2.9}, None, False),
        (CALENDAR, {"shipment_size": 90.0}, None, False),
        (CALENDAR, {"run_days": 56.0}, None, True),
        (CALENDAR, {"delivery_days": 7.0, "shipments": 4}, None, True),
        (CALENDAR, {"case": 2}, None, True),
        (PAPER, {"lead_time_days": 2.0}, None, True),
        (PAPER, {"shipments": 3, "run_days": 42.0}, None, False),
        (PAPER, {"shipment_size": 59.0, "delivery_days": 16.5}, None, False),
        (PAPER, {"shipment_size": 61.0}, None, True),
        (PAPER, {"shipment_size": 61.0}, 12.0, False),
    ],
)
def test_which_changes_are_material(before, after, pack, is_material):
    """By hand: a size must move by over a fifth, and by a pack or a unit."""
    both = {f"{name}_before": value for name, value in before.items()}
    both |= {f"{name}_after": value for name, value in (before | after).items()}
    rows = pl.DataFrame([both | {"pack_size_after": pack}]).cast({pl.Null: pl.Float64})
    changes = find_changes(rows, "earlier")
    assert changes["material"].to_list() == [is_material]


def test_the_summary_counts_only_material_changes(example, out, tables):
    planned(example, out)
    lines = tables["lines"].with_columns(pl.col("demand") * 1.001)
    result = run(write_tables(example, {"lines": lines}), out)
    assert latest(out, "changes")["material"].to_list() == [False] * 9
    assert "0 lines changed policy." in result.stdout


@pytest.mark.parametrize("batch_lines", ["1000", "2"])
def test_changes_lists_what_differs_from_the_previous_run(example, out, tables, batch_lines):
    planned(example, out)
    planned(example, out)
    assert latest(out, "changes").is_empty()
    before = latest(out, "policies").filter("recommended")

    lines = with_cell(tables["lines"], 0, "order_cost", 30.0)
    lines = with_cell(lines, 8, "item_id", "item-4")
    items = pl.concat([tables["items"], tables["items"][2].with_columns(item_id=pl.lit("item-4"))])
    (example / "current_policies.parquet").unlink()
    planned(
        write_tables(example, {"lines": lines, "items": items}), out, "--batch-lines", batch_lines
    )
    changes, after = latest(out, "changes"), latest(out, "policies").filter("recommended")
    assert changes.select("consignee_id", "item_id", "change").rows() == [
        ("consignee-1", "item-1", "changed"),
        ("consignee-3", "item-3", "removed"),
        ("consignee-3", "item-4", "added"),
    ]
    assert changes["shipment_size_before"][0] == before["shipment_size"][0]
    assert changes["shipment_size_after"][0] == after["shipment_size"][0]
    assert changes["material"].to_list()[1:] == [True, True]
    gained = after["profit"].sum() - before["profit"].sum()
    assert changes["profit_change"].sum() == pytest.approx(gained)


def test_a_damaged_previous_run_does_not_stop_the_next(example, out):
    planned(example, out)
    (out / "latest" / "policies.parquet").write_text("damaged")
    planned(example, out)
    assert latest(out, "run")["previous_run_id"].item() is None


def test_damage_that_shows_late_leaves_no_part_in_the_files(example, out, tables):
    planned(example, out)
    is_last = pl.col("consignee_id") == "consignee-3"
    profit = pl.when(is_last).then(float("inf")).otherwise("profit")
    damaged = latest(out, "policies").with_columns(profit=profit)
    damaged.write_parquet(out / "latest" / "policies.parquet")
    write_tables(example, {"lines": tables["lines"].with_columns(pl.col("demand") * 0.9)})
    planned(example, out, "--batch-lines", "2", "--workers", "1")
    assert latest(out, "changes").is_empty() and latest(out, "profit_changes").is_empty()
