"""A quantity's reasons in words. The sums are made up by hand."""

from pathlib import Path

import polars as pl

from consignflow.tasks.report import as_text, calendar_sections, read_agenda, summarise
from consignflow.tasks.report.on_calendar.reasons import reasons


def test_the_terms_are_spelled_out_and_a_run_without_them_has_no_note():
    columns = ["kind", "demand_until_next", "safety_stock", "stock_before", "rounding", "cut"]
    rows = [
        ("regular", 70.0, 12.5, 30.0, 7.5, 12.0, "consignor_stock"),
        ("firm", 70.0, 0.0, 0.0, 0.0, 0.0, None),
        ("regular", None, None, 30.0, None, None, None),
    ]
    table = pl.DataFrame(rows, [*columns, "limited_by"], orient="row")
    assert table.select(reasons()).to_series().to_list() == [
        "70 to sell until the next turn + 12.5 safety stock − 30 still in stock "
        "+ 7.5 for packs and minimums − 12 that the consignor lacks",
        "Fixed by you",
        None,
    ]


def test_a_run_of_the_first_release_is_summed_up_and_listed_without_reasons():
    [folder] = (Path(__file__).parents[2] / "data/releases/7fea052/out/runs").iterdir()
    overview = summarise(folder)
    assert "The schedule's stock costs" in as_text(overview, "", read_agenda(folder, overview))
    assert '"note"' not in calendar_sections(folder)["week"]["leaving"]["lines"]["columns"]
