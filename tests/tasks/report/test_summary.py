"""The terminal's summary. Its figures are compared with sums made here from the tables."""

from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest
from support import latest

from consignflow.tasks.report import alert_lines, as_text, read_agenda, summarise

MONDAY = date(2026, 3, 2)


@pytest.fixture
def stores(stores_output):
    overview = summarise(stores_output / "latest")
    return overview, read_agenda(stores_output / "latest", overview)


def test_a_later_night_of_the_stores_fits_one_screen(stores):
    overview, agenda = stores
    night = {
        "previous_run_id": "before",
        "cost_of_keeping": 12.0,
        "input_unchanged_since": overview.run["started_at"] - timedelta(days=1),
    }
    text = as_text(replace(overview, run=overview.run | night), "there", agenda)
    lines = text.splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100
    assert lines[0].startswith("Runs out: ")
    assert f"History: {overview.run['history']}." in " ".join(text.split())
    assert "Keeping the previous choices costs 12.00 a year" in text
    starts = [line.split()[0] for line in alert_lines(text)]
    assert starts == ["Planned", "Since", "The", "Results:"]


def test_one_gain_is_given_with_its_baseline_and_capital(stores, stores_output):
    overview, agenda = stores
    text = as_text(overview, "there", agenda)
    current = latest(stores_output, "evaluations")
    assert text.count("Gain") == 1
    assert f"no delay): {overview.run['profit'] - current['profit'].sum():+,.2f} a" in text
    assert f"from {current['consignor_capital'].sum():,.2f} to" in text

    text = as_text(overview, "there", replace(agenda, over_current=None))
    cases = latest(stores_output, "consignee_summary")
    plan = cases.filter("recommended")
    gain = plan["profit"].sum() - plan["baseline_profit"].sum()
    before, after = (rows["consignor_capital"].sum() for rows in (cases.filter(case=1), plan))
    assert text.count("Gain") == 1
    assert f"Gain over the agreed contracts, or else no delay: {gain:+,.2f} a year" in text
    assert f"from {before:,.2f} to {after:,.2f}" in text
    cost, value = overview.run["schedule_holding_cost"], overview.run["schedule_stock_value"]
    net = f"with it, gain {gain - cost:+,.2f}, capital {after + value:,.2f}."
    assert net in " ".join(text.split())
    # Ring Road has free_days, and has agreed on case 1.
    assert "Already agreed: no delay with 1." in text
    assert "free_days is not used for Ring Road" in text


def test_the_week_is_the_seven_days_from_the_planning_date(stores, tmp_path):
    days = [MONDAY + timedelta(days=after) for after in (0, 6, 7)]
    rows = pl.DataFrame(
        {"item_id": ["a", "b", "c"], "item_name": ["Jam\x1b[2J", None, "Tea"], "date": days}
    ).with_columns(
        consignee_id=pl.lit("S1"),
        consignee_name=pl.lit("Harbour"),
        dispatch_date="date",
        order_by="date",
        start_date="date",
        kind=pl.lit("runs_out"),
        **dict.fromkeys(("quantity", "units", "value"), pl.Series([1.0, 20.0, 300.0])),
    )
    for table in ("deliveries", "exceptions", "production_runs"):
        rows.write_parquet(tmp_path / f"{table}.parquet")
    overview = replace(stores[0], gains=[], run=stores[0].run | {"as_of": MONDAY, "history": None})
    assert as_text(overview, "there", read_agenda(tmp_path, overview)).splitlines()[:7] == [
        "Runs out: 3 lines, 2 of them this week. Look first at:",
        "  b at Harbour on 2026-03-08, 20 units short",
        r"  Jam\x1b[2J at Harbour on 2026-03-02, 1 unit short",
        "  Tea at Harbour on 2026-03-09, 300 units short",
        "Leaves today: 1 unit on 1 line, to consignee Harbour.",
        "Leaves this week, up to 2026-03-08: 21 units on 2 lines, to consignee Harbour.",
        r"Order this week: 2 production runs; first Jam\x1b[2J, 1 unit by 2026-03-02.",
    ]


def test_the_papers_model_begins_with_the_contract(clean_output):
    lines = as_text(summarise(clean_output / "latest"), "there").splitlines()
    assert lines[0] == "Contract to choose: payment delayed for 3 consignees."
    assert len(lines) <= 24


def test_an_alert_quotes_a_wrapped_line_whole_and_no_name_for_a_heading():
    summary = "Contract.\n  Planned Ltd: no delay\nSince the previous run,\n  2 added.\nResults: x"
    assert alert_lines(summary) == ["Since the previous run, 2 added.", "Results: x"]
