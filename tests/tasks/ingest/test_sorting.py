import random

import polars as pl
import pytest

from consignflow.tasks.ingest.assembly import sorted_by


@pytest.mark.parametrize("distinct", [3, 200])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_rows_are_in_key_order_with_gaps_first_and_ties_as_given(distinct, is_sorted):
    rng = random.Random(distinct)
    ids = [None, "é", *(str(number) for number in range(distinct))]
    rows = [(rng.choice(ids), row, rng.choice(ids)) for row in range(200)]
    expected = sorted(rows, key=lambda row: (row[2] or "", row[0] or ""))
    frame = pl.DataFrame(expected if is_sorted else rows, ["item", "row", "site"], orient="row")
    assert sorted_by(frame.get_columns(), ("site", "absent", "item")).rows() == expected


def test_a_gap_in_otherwise_sorted_ids_moves_to_the_top():
    columns = [pl.Series("site", ["a", None, "b"])]
    assert sorted_by(columns, ("site",))["site"].to_list() == [None, "a", "b"]
