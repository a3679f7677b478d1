"""What the report and the summary say of break-evens, gains, regret and changes in profit.

The tables are written here, over those of the paper's example, and every figure is worked by hand.
"""

import html
import json
import re
import shutil

import polars as pl
import pytest

from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.tasks.report import (
    alert_lines,
    as_text,
    break_evens,
    calendar_sections,
    profit_causes,
    summarise,
    totals,
    what_ifs,
    write_report,
)

FIRST, SECOND, THIRD = (f"consignee-{number}" for number in (1, 2, 3))


@pytest.fixture
def folder(clean_output, tmp_path):
    return shutil.copytree(clean_output / "latest", tmp_path / "run")


def store(folder, table, rows):
    pl.DataFrame(rows, schema=OUTPUT_TABLES[table].dtypes).write_parquet(
        folder / f"{table}.parquet"
    )


def change(folder, table, **columns):
    path = folder / f"{table}.parquet"
    pl.read_parquet(path.read_bytes()).with_columns(**columns).write_parquet(path)


def report_text(folder, sections=lambda _: {}):
    write_report(folder, summarise(folder), sections)
    page = (folder / "report.html").read_text("utf-8").partition("</main>")[0]
    return " ".join(html.unescape(re.sub(r"(?s)<script.*?</script>|<.*?>", " ", page)).split())


def test_break_evens_are_sentences_and_the_closest_comes_first(folder, monkeypatch):
    rate = {"parameter": "consignee_interest_rate", "case": 4, "value": 0.06}
    cost = {"parameter": "consignor_holding_cost", "case": 4, "value": 2.0}
    down = {"factor_below": 0.5, "case_below": 3}
    store(
        folder,
        "break_evens",
        [
            rate | {"consignee_id": FIRST},
            cost | {"consignee_id": FIRST, "value": 0.0},
            rate | down | {"consignee_id": SECOND},
            cost | down | {"consignee_id": THIRD, "factor_above": 1.5, "case_above": 2},
        ],
    )
    change(folder, "consignee_summary", agreed_case=pl.when(consignee_id=SECOND).then(1))
    assert (
        "consignee-3. Both delayed stays best while the consignor's holding cost is between 1 and 3"
        " (now 2). Below that, shipments delayed is best; above that, payment delayed is best. "
        "consignee-2. No delay is agreed, so the plan keeps to it, but another contract would earn "
        "more. Both delayed stays best while the consignee earns more than 3% interest (now 6%). "
        "Below that, shipments delayed is best. "
        "consignee-1. Both delayed stays best from a hundredth to ten times the consignee's "
        "interest rate (now 6%). Both delayed was not tested against the consignor's holding cost"
    ) in report_text(folder)
    monkeypatch.setattr(break_evens, "LISTED_CONSIGNEES", 1)
    choices = break_evens.closest_choices(folder)
    assert [row["consignee_id"] for row in choices["rows"]] == [THIRD]
    assert (choices["consignees"], choices["firm"]) == (3, 1)


def test_it_says_which_gains_could_be_lost(folder):
    ends = {name: pl.col("gain") for name in ("gain_min", "gain_low", "gain_high", "gain_max")}
    change(folder, "terms", **ends, loss_possibility=0.0)
    assert "No gain can turn into a loss" in report_text(folder)
    risk = pl.when(consignee_id=THIRD).then(0.25).otherwise(0.0)
    change(folder, "terms", loss_possibility=risk)
    text = report_text(folder)
    assert "could turn into a loss for 1 of 3 consignees" in text
    assert "Likely consignee-3 payment delayed Towards the extremes (possibility 0.25)" in text
    store(folder, "spreads_in_force", [])
    change(folder, "consignee_summary", profit_min="profit", profit_max="profit")
    assert "No spreads were given" in report_text(folder)


def test_a_grid_says_what_keeping_the_plan_loses_and_who_should_change(folder):
    grid = {"grid": "rates", "consignees": json.dumps([FIRST]), "corners_raised": 0}
    shifts = [json.dumps({"consignee_interest_rate": step}) for step in (0, 0.02)]
    store(folder, "scenarios", [grid | {"scenario_id": n + 1, "shift": shifts[n]} for n in (0, 1)])
    # Today all three have case 2. The third's change of contract is a tie.
    outcomes = {1: [(2, 0), (2, 0), (2, 0)], 2: [(4, 70), (2, 5), (1, 0)]}
    rows = [
        {"scenario_id": n, "consignee_id": who, "case": case, "plan_regret": lost, "regret": 0}
        | {"recommended": True}
        for n, outcome in outcomes.items()
        for who, (case, lost) in zip((FIRST, SECOND, THIRD), outcome, strict=True)
    ]
    store(folder, "sensitivity", rows)
    text = report_text(folder)
    assert "lose up to 75.00 a year, with consignee's interest rate +2 points. There, 1 con" in text
    assert "changes only the consignee “consignee-1”," in text
    (section,) = what_ifs.grids(folder, summarise(folder))
    assert [row["is_today"] for row in section["rows"]] == [True, False]


def test_todays_terms_are_framed_and_days_replace_fractions(stores_output, tmp_path):
    folder = shutil.copytree(stores_output / "latest", tmp_path / "stores")
    days = {"grid": "payment_days", "late_days": 0, "runs_kept": True}
    rows = [days | {"scenario_id": free, "free_days": free} for free in (7, 14, 30, 50)]
    fractions = {"scenario_id": 1, "grid": "payment_terms", "alpha": 0, "beta": 0}
    store(folder, "scenarios", [fractions, *rows])
    (section,) = what_ifs.grids(folder, summarise(folder))
    # The stores have 14, 30 or 60 free days: the second cell, the third, and nearest the fourth.
    frames = {shape["x0"]: shape["line"]["dash"] for shape in section["total"]["layout"]["shapes"]}
    assert frames == {0.25: "solid", 0.5: "solid", 0.75: "dot"}
    assert "Today's production intervals are kept." in report_text(folder, calendar_sections)


def test_a_change_in_profit_is_explained(folder):
    amounts = [
        (FIRST, "material_cost", -600),
        (SECOND, "material_cost", -400),
        (FIRST, "demand", 50),
    ]
    rows = [dict(zip(("consignee_id", "cause", "amount"), row, strict=True)) for row in amounts]
    store(folder, "profit_changes", rows)
    change(folder, "run", previous_run_id=pl.lit("before"))
    # Profit is 20,018.67, so it was 20,968.67, of which 950 is 4.5%.
    told = "Profit moved by -950.00 (-4.5%): material cost -1,000.00, demand +50.00."
    assert told in alert_lines(as_text(summarise(folder), "there"))
    text = report_text(folder)
    assert "from 20,969 to 20,019" in text
    assert "consignee-1 −550 material cost −600, demand +50.00" in text
    assert "enough to act on" not in text
    (steps,) = totals.why_profit_changed(folder)["chart"]["data"]
    assert (steps["base"], steps["x"]) == ([0, -1000, 0], [-1000, 50, -950])

    store(folder, "profit_changes", rows[2:])
    assert "Profit moved" not in as_text(summarise(folder), "there")
    assert "enough to act on" not in report_text(folder)


def test_the_named_causes_add_up_to_the_whole_change():
    causes = ["demand", "policy", "lines_added", "setup_cost", "alpha", "beta"]
    rows = pl.LazyFrame({"cause": causes, "amount": [-30.0, 20, 10, 2, 1, 0.001]})
    assert profit_causes(rows) == (
        "demand -30.00, policies chosen anew +20.00, lines added +10.00, other causes +3.00"
    )
    assert profit_causes(rows.clear()) == ""


def test_a_run_without_the_new_tables_and_columns_is_reported(folder):
    for table in ("break_evens", "profit_changes", "spreads_in_force"):
        (folder / f"{table}.parquet").unlink(missing_ok=True)
    for table in ("terms", "scenarios", "sensitivity"):
        path = folder / f"{table}.parquet"
        first = {"terms": "gain_min", "scenarios": "phi1", "sensitivity": "plan_regret"}[table]
        rows = pl.read_parquet(path.read_bytes())
        rows.select(rows.columns[: rows.columns.index(first)]).write_parquet(path)
    text = report_text(folder)
    assert "If the payment terms were different" in text
    assert "Is the gain safe" not in text
    assert "not possible for" not in text
