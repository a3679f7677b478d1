"""Total rows are found in every table of quantities. The sums are worked out by hand."""

import pytest

from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.tasks.ingest import ingest_frames
from consignflow.tasks.validate.tables.total_rows import drop_total_rows

OF_LINES = ["open_orders", "demand_forecast", "stock"]
OF_ITEMS = ["open_runs", "consignor_stock"]
DATA = "05,a,S1,10;12,a,S1,20;05,b,S1,4;05,a,S2,7"


def passed_over(name, text):
    """Give the numbers of the dropped rows. Each is day of January, item, consignee and units."""
    table = INPUT_TABLES[name]
    names = ["date", "item_id", "consignee_id", table.named("quantity")[0]]
    rows = [
        {
            column: f"2026-01-{cell}" if cell.isdigit() and column == "date" else cell or None
            for column, cell in zip(names, row.split(","), strict=True)
            if column in table.by_name
        }
        for row in text.split(";")
    ]
    inputs = ingest_frames({name: rows}, {})
    drop_total_rows(inputs)
    gone = sorted(set(range(1, len(rows) + 1)) - set(inputs.tables[name].frame["row"]))
    assert [finding.code for finding in inputs.findings] == ["total_row"] * bool(gone)
    return gone


@pytest.mark.parametrize("name", OF_LINES + OF_ITEMS)
@pytest.mark.parametrize(
    "totals",
    [
        ",Total,,41",
        "Gesamt,,,41",
        "12,Grand Total,,41",
        "05,Total,,21;12,Total,,20;,Total,,41",
        ",a Total,,37;,b Total,,4;,Grand Total,,41",
    ],
)
def test_totals_of_all_rows_of_a_date_and_of_an_item(name, totals):
    assert passed_over(name, f"{DATA};{totals}") == list(range(5, 6 + totals.count(";")))


@pytest.mark.parametrize("name", OF_LINES)
@pytest.mark.parametrize("totals", [",,S1 Total,34;,,S2 Total,7", ",S1 Total,S1,34;,S2 Total,S2,7"])
def test_totals_of_a_consignee(name, totals):
    assert passed_over(name, f"{DATA};{totals}") == [5, 6]


@pytest.mark.parametrize("name", OF_LINES + OF_ITEMS)
@pytest.mark.parametrize(
    "rows",
    [
        "05,a,S1,12;05,b,S1,12;05,Colgate Total,S1,24",
        "05,Colgate,S1,12;05,Colgate Total,S1,12",
        "05,Colgate,S1,12;12,Colgate,S1,12;05,Colgate Total,S1,24",
        "05,a,S1,0;05,b,S1,0;05,Total,S1,0",
        f"{DATA};05,Total,S1,3",
    ],
)
def test_an_item_that_is_named_like_a_total_stays(name, rows):
    assert passed_over(name, rows) == []
