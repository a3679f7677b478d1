"""open_orders, events and demand_forecast. Expected dates are read off a calendar by hand."""

from datetime import date

import polars as pl
import pytest
from histories import DEFAULTS, history

from consignflow import optimize
from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.preparing import check_and_estimate
from consignflow.schemas.clock import read_clock
from consignflow.schemas.findings import InputError
from consignflow.schemas.settings import parse_settings
from consignflow.tasks.defuzzify import defuzzify
from consignflow.tasks.ingest import ingest, ingest_frames

MONDAY = date(2026, 1, 5)
LINES = pl.DataFrame({"item_id": ["07", "b"], "consignee_id": "x", "demand": 3650})
SALES = history([[5, 7, 6, 8, 5, 6, 7, 5]], last=date(2025, 12, 29))
DATED = "date,item_id,consignee_id,quantity"
EVENTS = "first_date,last_date,item_id,factor,name"
SKIP = {"validation": {"on_invalid": "skip"}}


def problem(source, **settings):
    """`source` is a folder, or frames by name."""
    given = {"calendar": {}, "defaults": DEFAULTS} | settings
    parsed = parse_settings({key: v for key, v in given.items() if v is not None}, "settings", {})
    if isinstance(source, dict):
        inputs = ingest_frames({"lines": LINES} | source, parsed.sources)
    else:
        LINES.write_csv(source / "lines.csv")
        inputs = ingest(str(source), parsed.sources)
    with plain_runner(parsed.execution) as runner:
        return defuzzify(check_and_estimate(inputs, parsed, read_clock(MONDAY), runner)[0])


def table(header, rows):
    """Rows are parted by semicolons."""
    return pl.read_csv("\n".join([header, *rows.split(";")]).encode(), infer_schema=False)


def codes(result, name):
    return sorted((f.code, f.count) for f in result.findings if f.table == name)


def errors(source, **settings):
    with pytest.raises(InputError) as raised:
        problem(source, **settings)
    return raised.value.data_issues.filter(severity="error").select("code", "row").rows()


def spans(result):
    return [(n, f"{a:%m-%d}", f"{b:%m-%d}", q) for n, a, b, q in result.demand_forecast.rows()]


def test_orders_share_a_date_and_the_overdue_and_the_unplanned_are_named():
    rows = "2026-01-07,b,x,5;2026-01-07,b,x,5;2026-01-03,07,x,2;2026-01-04,07,x,3;2026-01-09,c,x,1"
    stock = LINES.drop("demand").with_columns(date=date(2026, 1, 4), on_hand=1)
    result = problem({"open_orders": table(DATED, f"{rows};,Total,,16"), "stock": stock})
    assert [(n, day.day, q) for n, day, q, _ in result.open_orders.rows()] == [
        (0, 3, 2), (0, 4, 3), (1, 7, 5), (1, 7, 5),
    ]  # fmt: skip
    expected = [("overdue_order", 1), ("total_row", 1), ("unused_row", 1)]
    assert codes(result, "open_orders") == expected


def test_a_file_that_is_there_twice_counts_once_unless_accepted(tmp_path):
    (tmp_path / "open_orders").mkdir()
    for name in ("a.csv", "b.csv"):
        table(DATED, "2026-01-07,b,x,5;2026-01-07,b,x,5").write_csv(tmp_path / "open_orders" / name)
    result = problem(tmp_path)
    assert result.open_orders["quantity"].sum() == 10
    assert codes(result, "open_orders") == [("repeated_rows", 2)]
    accepted = problem(tmp_path, sources={"open_orders": {"accept": ["repeated_rows"]}})
    assert accepted.open_orders["quantity"].sum() == 20


@pytest.mark.parametrize("name", ["open_orders", "demand_forecast", "events"])
def test_an_id_that_lost_its_zero_is_refused_even_when_skipping(name):
    given = table(DATED, "2026-01-05,7,x,5;2026-01-12,7,x,5")
    if name == "events":
        given = given.rename({"date": "first_date", "quantity": "factor"})
    assert errors({name: given}, **SKIP) == [("unknown_id", 1), ("unknown_id", 2)]


def test_bad_rows_are_skipped_and_their_lines_stay():
    orders = table(DATED, "2026-01-07,b,x,-500;soon,b,x,4;2026-01-08,b,x,3")
    events = table(EVENTS, "2026-02-01,never,,0,;2026-02-01,2026-02-03,,2,")
    result = problem({"open_orders": orders, "events": events}, **SKIP)
    assert result.open_orders.rows() == [(1, date(2026, 1, 8), 3, None)]
    assert result.events.rows() == [(date(2026, 2, 1), date(2026, 2, 3), None, None, 2, None)]
    assert result.labels.height == 2


@pytest.mark.parametrize("empty", [[], pl.DataFrame()])
def test_no_orders_and_no_events_are_ordinary(empty):
    result = problem({"open_orders": empty, "events": empty})
    assert result.findings == []
    assert {"open_orders", "events"} <= result.digests.keys()  # so the guard misses no table


def test_the_guard_misses_a_table_of_orders_only_if_it_had_rows_and_is_absent():
    def night(orders, previous):
        settings = {"calendar": {}, "defaults": DEFAULTS}
        return optimize(lines=LINES, open_orders=orders, settings=settings, previous=previous)

    first = night(table(DATED, "2026-01-07,b,x,5"), None)
    second = night([], first)
    assert second.data_issues.is_empty()
    assert night(None, second).data_issues.is_empty()
    assert night(None, first).data_issues["code"].to_list() == ["table_gone"]


def test_the_papers_model_uses_only_events():
    given = table(DATED, "2026-01-07,b,x,5")
    events = table(EVENTS, "2026-02-01,,,2,")
    result = problem(
        {"open_orders": given, "demand_forecast": given, "events": events}, calendar=None
    )
    assert [(f.table, f.code) for f in result.findings] == [
        ("demand_forecast", "no_effect"), ("open_orders", "no_effect"),
    ]  # fmt: skip
    assert result.events.height == 1


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ("2026-02-02,2026-02-01,,2,", "ends_before_start"),
        ("2026-02-01,,,-1,", "negative"),
        ("2026-01-05,2026-01-05,,,Fair", "no_factor"),
        ("2026-02-01,,,,Fair;2025-12-01,2025-12-07,,,Sale", "no_factor"),
        ("2026-02-01,,,,;2025-12-01,2025-12-07,,,", "no_factor"),
    ],
)
def test_events_that_are_refused(rows, code):
    given = {"events": table(EVENTS, rows), "demand_history": SALES}
    assert errors(given) == [(code, 1)]


def test_a_factor_is_measured_only_in_a_history():
    events = table(EVENTS, "2026-02-01,2026-02-07,,, FAIR;2025-12-01,2025-12-07,,,Fair")
    given = {"events": events, "demand_history": SALES, "lines": None}
    assert problem(given).events.height == 2
    assert errors({"events": events}) == [("no_factor", 1)]


def test_an_event_for_all_is_no_total_and_a_copy_counts_once():
    rows = "2026-02-01,,07,1,;2026-02-01,,b,2,;2026-02-01,,,3,;2026-02-01,,b,2,"
    result = problem({"events": table(EVENTS, rows)})
    assert result.events["factor"].sort().to_list() == [1, 2, 3]
    assert codes(result, "events") == [("repeated_rows", 1)]


@pytest.mark.parametrize(
    ("dates", "period", "expected"),
    [
        ("2026-01-05 2026-01-06 2026-01-08", None, "01-05 01-05 01-06 01-06 01-08 01-08"),
        ("2026-01-05 2026-01-12 2026-01-26", None, "01-05 01-11 01-12 01-18 01-26 02-01"),
        ("2026-01-11 2026-01-18", None, "01-05 01-11 01-12 01-18"),
        ("2026-02-01 2026-03-01", None, "02-01 02-28 03-01 03-31"),
        ("2026-01-31 2026-02-28 2026-04-30", None, "01-01 01-31 02-01 02-28 04-01 04-30"),
        ("2026-W02 2026-02 2026-Q2", None, "01-05 01-11 02-01 02-28 04-01 06-30"),
        ("2026-01-05/2026-01-14", None, "01-05 01-14"),
        ("2026-01-05", "week", "01-05 01-11"),
        ("2026-01-05", "month", "01-01 01-31"),
        ("2026-01-05 2026-01-12", "day", "01-05 01-05 01-12 01-12"),
    ],
)
def test_the_days_that_a_forecast_covers(dates, period, expected):
    given = table(DATED, ";".join(f"{day},b,x,9" for day in dates.split()))
    result = problem({"demand_forecast": given}, sources={"demand_forecast": {"period": period}})
    assert " ".join(f"{first} {last}" for _, first, last, _ in spans(result)) == expected
    assert result.findings == []


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ("2026-01-05,b,x,9;2026-01-12,07,x,9", "unknown_period"),
        ("2026-01-05,b,x,9;2026-01-15,b,x,9", "unknown_period"),
        ("2026-W02,b,x,9;2026-01,b,x,9", "duplicate"),
    ],
)
def test_a_forecast_is_not_guessed(rows, code):
    assert sorted(errors({"demand_forecast": table(DATED, rows)})) == [(code, 1), (code, 2)]


def test_weeks_after_days_are_not_read_as_days():
    days = ";".join(f"2026-01-{day:02},b,x,1" for day in range(5, 12))
    given = table(DATED, f"{days};2026-01-12,b,x,7;2026-01-19,b,x,7")
    assert errors({"demand_forecast": given}) == [("unknown_period", 8), ("unknown_period", 9)]


def test_daily_rows_that_are_said_to_be_weeks_are_refused():
    given = table(DATED, ";".join(f"2026-01-{day:02},b,x,1" for day in range(5, 19)))
    found = errors({"demand_forecast": given}, sources={"demand_forecast": {"period": "week"}})
    assert len(found) == 14


@pytest.mark.parametrize("header", ["End date", "SKU", "store_id"])
def test_an_event_does_not_lose_its_limits_to_another_header(header):
    given = table(f"first_date,factor,{header}", "2026-02-01,0,2026-02-03")
    assert [code for code, _ in errors({"events": given})] == ["unknown_column"]


def test_a_single_row_follows_the_other_lines():
    rows = "2026-01-05,b,x,9;2026-01-12,b,x,8;2026-01-12,07,x,7"
    assert spans(problem({"demand_forecast": table(DATED, rows)}))[0] == (0, "01-12", "01-18", 7)


def test_weekly_totals_beside_daily_ones_stay_weekly():
    rows = "2026-01-05,07,x,70;2026-01-12,07,x,77;2026-01-05,b,x,9;2026-01-06,b,x,8"
    result = problem({"demand_forecast": table(DATED, rows)})
    assert spans(result)[1:3] == [(0, "01-12", "01-18", 77), (1, "01-05", "01-05", 9)]
    assert codes(result, "demand_forecast") == [("unusual_periods", 1)]


def test_a_forecast_with_a_column_for_each_month():
    given = table("item_id,consignee_id,Jan 2026,Feb 2026,Total", "07,x,3,,3;b,x,4,0,4")
    assert spans(problem({"demand_forecast": given})) == [
        (0, "01-01", "01-31", 3), (1, "01-01", "01-31", 4), (1, "02-01", "02-28", 0),
    ]  # fmt: skip


def test_the_remedy_for_a_forecast_of_a_line_with_no_demand_helps():
    given = {"demand_forecast": table(DATED, "2026-02,b,x,9;2026-03,b,x,9")}
    given |= {"demand_history": SALES}
    assert codes(problem(given | {"lines": None}), "demand_forecast") == [("unused_row", 1)]
    mended = problem(given | {"lines": LINES[1:]}, history={"all_lines": True})
    assert mended.labels.height == 2
    assert mended.demand_forecast["line"].to_list() == [1, 1]
