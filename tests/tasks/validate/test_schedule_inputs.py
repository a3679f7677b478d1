"""consignor_stock, open_runs and [schedule]. Expected values are read off the rows by hand."""

from datetime import date

import polars as pl
import pytest
from histories import DEFAULTS

from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.preparing import check_and_estimate
from consignflow.schemas.clock import read_clock
from consignflow.schemas.errors import SettingsError
from consignflow.schemas.findings import InputError
from consignflow.schemas.settings import parse_settings
from consignflow.tasks.defuzzify import defuzzify
from consignflow.tasks.ingest import ingest

MONDAY = date(2026, 1, 5)
LINES = "item_id,consignee_id,demand;07,x,3650;b,x,3650;b,y,3650"


@pytest.fixture
def problem(tmp_path):
    """Read tables, whose rows are parted by semicolons, from CSV files."""

    def read(tables, **settings):
        for name, rows in ({"lines": LINES} | tables).items():
            (tmp_path / f"{name}.csv").write_text(rows.replace(";", "\n") + "\n")
        given = {"calendar": {}, "schedule": {}, "defaults": DEFAULTS} | settings
        parsed = parse_settings({k: v for k, v in given.items() if v is not None}, "settings")
        inputs = ingest(str(tmp_path), parsed.sources)
        with plain_runner(parsed.execution) as runner:
            return defuzzify(check_and_estimate(inputs, parsed, read_clock(MONDAY), runner)[0])

    return read


def codes(result):
    return sorted((f.table, f.code, f.count) for f in result.findings)


def test_the_latest_count_up_to_the_planning_date_is_used_and_its_lots_add_up(problem):
    rows = "b,2026-01-02,A,9;b,2026-01-04,A,5;b,2026-01-04,B,6;b,2026-01-06,A,1;07,,,-2;c,,,4"
    result = problem({"consignor_stock": f"item_id,date,lot,on_hand;{rows}"})
    assert result.consignor_stock.rows() == [("07", MONDAY, 0), ("b", date(2026, 1, 4), 11)]
    assert [code for _, code, _ in codes(result)] == ["negative_stock", "unused_row"]


def test_a_count_after_noon_holds_on_the_next_day(problem):
    result = problem({"consignor_stock": "item_id,date,on_hand;b,2026-01-04 18:00,5"})
    assert result.consignor_stock.rows() == [("b", MONDAY, 5)]


def test_a_total_is_no_count_and_the_remedy_for_a_repeat_helps(problem):
    tables = {"consignor_stock": "item_id,on_hand;b,5;b,5;07,3;Total,13"}
    result = problem(tables)
    assert result.consignor_stock["on_hand"].to_list() == [3, 5]
    assert "[sources.consignor_stock]" in result.findings[-1].message
    accepted = problem(tables, sources={"consignor_stock": {"accept": ["repeated_rows"]}})
    assert accepted.consignor_stock["on_hand"].to_list() == [3, 10]


def test_a_run_that_was_due_before_the_count_is_ready_today(problem):
    runs = "2026-01-02,b,1;2026-01-03,b,2;2026-01-09,b,3;2026-01-09,b,3;2026-01-09,c,4"
    result = problem(
        {
            "open_runs": f"date,item_id,quantity;{runs}",
            "consignor_stock": "item_id,date,on_hand;b,2026-01-03,5;07,2026-01-03,5",
        }
    )
    assert [(day.day, q) for _, day, q in result.open_runs.rows()] == [
        (3, 2), (5, 1), (9, 3), (9, 3),
    ]  # fmt: skip
    assert codes(result) == [("open_runs", "overdue_run", 1), ("open_runs", "unused_row", 1)]


def test_no_open_runs_are_ordinary(problem):
    assert problem({"open_runs": "date,item_id,quantity"}).findings == []


@pytest.mark.parametrize("calendar", [{}, None])
def test_without_a_schedule_the_tables_have_no_effect(problem, calendar):
    tables = {
        "consignor_stock": "item_id,on_hand;b,many",
        "open_runs": "date,item_id,quantity;2026-01-09,b,3",
    }
    result = problem(tables, schedule=None, calendar=calendar)
    assert codes(result) == [("consignor_stock", "no_effect", 1), ("open_runs", "no_effect", 1)]
    assert result.consignor_stock is None
    assert result.open_runs is None


@pytest.mark.parametrize(
    ("name", "rows", "code"),
    [
        ("consignor_stock", "item_id,on_hand;7,5", "unknown_id"),
        ("consignor_stock", "item_id,on_hand;b,many", "not_a_number"),
        ("consignor_stock", "item_id,date;b,2026-01-05", "missing_column"),
        ("open_runs", "date,item_id,quantity;2026-01-09,7,3", "unknown_id"),
        ("open_runs", "date,item_id,quantity;2026-01-09,b,-300", "negative"),
        ("open_runs", "date,item_id,quantity;soon,b,3", "not_a_date"),
    ],
)
def test_bad_rows_are_refused(problem, name, rows, code):
    with pytest.raises(InputError) as raised:
        problem({name: rows})
    errors = raised.value.data_issues.filter(severity="error")
    assert errors.select("table", "code").rows() == [(name, code)]


def test_a_first_delivery_on_a_weekday_that_is_never_worked(problem):
    tables = {"consignees": "consignee_id,first_delivery;x,2026-01-09;y,2026-01-10"}
    with pytest.raises(InputError, match=r"consignees.csv, row 3.*it is a Saturday") as raised:
        problem(tables)
    assert raised.value.data_issues.filter(pl.col("code") == "closed_day").height == 1
    assert problem(tables, schedule={"working_days": ["fri", "sat"]}).findings == []
    assert problem(tables, schedule=None).findings == []


def test_a_default_first_delivery_on_a_sunday(problem):
    with pytest.raises(InputError, match=r"defaults, column first_delivery.*it is a Sunday"):
        problem({}, defaults=DEFAULTS | {"first_delivery": date(2026, 1, 11)})


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"working_days": []}, "no day is a working day"),
        ({"working_days": ["monday"]}, "'mon', 'tue'"),
        ({"working_days": "mon"}, r'a list, such as \["mon"'),
        ({"holidays": "Germany"}, "no known country; give its ISO code"),
        ({"holidays": "DE-XY"}, "DE has no subdivision"),
        ({"closed": ["24.12.2026"]}, "year-month-day"),
        ({"closed": date(2026, 12, 24)}, r"a list, such as \[2026"),
        ({"weeks": 0}, "schedule.weeks"),
        ({"min_gain": 2}, "write 0.02 for 2%"),
    ],
)
def test_bad_settings_say_what_to_write(given, expected):
    with pytest.raises(SettingsError, match=expected):
        parse_settings({"calendar": {}, "schedule": given}, "settings")
