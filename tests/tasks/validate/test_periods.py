"""What a history's rows stand for. Every line sells 10 units a day, so 3,650 a year, by hand."""

from datetime import date, timedelta
from itertools import accumulate, pairwise

import numpy as np
import polars as pl
import pytest

from consignflow.schemas.clock import read_clock
from consignflow.schemas.settings import Settings
from consignflow.tasks.estimate.tally import sold_by_period
from consignflow.tasks.ingest import ingest_frames
from consignflow.tasks.validate.history.checking import check_history

AS_OF, DAY = date(2026, 12, 21), timedelta(days=1)
MONTHS = [date(2025, 12, 1), *(date(2026, month, 1) for month in range(1, 13))]
WEEKS = [AS_OF - 7 * DAY * back for back in range(52, -1, -1)]
DAYS = [AS_OF - DAY * back for back in range(364, -1, -1)]
FISCAL = list(accumulate([28 * DAY, 28 * DAY, 35 * DAY] * 4, initial=WEEKS[0]))


def first_day(first, stop):
    return first


def last_day(first, stop):
    return stop - DAY


def totals(edges, dated=first_day, stores=("S1", "S2"), items="ABC"):
    return [
        (dated(first, stop), item, store, 10.0 * (stop - first).days)
        for first, stop in pairwise(edges)
        for store in stores
        for item in items
    ]


def checked(rows, as_of=AS_OF, gives_demand=True, **source):
    frame = pl.DataFrame(rows, ["date", "item_id", "consignee_id", "quantity"], orient="row")
    sales = ingest_frames({"demand_history": frame}, {}).sales
    settings = Settings(sources={"demand_history": {"accept": ["repeated_rows"]} | source})
    findings = []
    history = check_history(sales, settings, read_clock(as_of), findings, gives_demand=gives_demand)
    return history, findings


def assert_ten_a_day(history, within=1e-9):
    rates = sold_by_period(history, history.periods.edges) / history.periods.lengths
    if history.report_days is not None:
        rates = rates[history.report_days[history.sales.lines["consignee_id"].rle_id()] > 0]
    assert rates == pytest.approx(np.full(rates.shape, 10), rel=within)


def working(day, roll):
    return np.busday_offset(day, 0, roll).item()


def in_utc(first, stop):
    return first - DAY * (4 <= first.month <= 10)


@pytest.mark.parametrize(
    ("edges", "dated", "said"),
    [
        (
            MONTHS,
            lambda _, stop: working(stop - DAY, "backward"),
            "monthly totals dated by their l",
        ),
        (MONTHS, lambda first, _: working(first, "forward"), "monthly totals dated by their first"),
        (MONTHS, lambda first, _: first + 14 * DAY, "monthly totals"),
        (MONTHS, lambda first, _: first + first.month * 11 % 27 * DAY, "monthly totals"),
        (MONTHS, in_utc, "monthly totals dated by their first"),
        (MONTHS[1::3], last_day, "totals of 3 months"),
        (WEEKS, in_utc, "weekly totals dated by their first"),
        (WEEKS, last_day, "weekly totals dated by their last"),
        (WEEKS, lambda first, _: first + DAY * (first.day == 6), "weekly totals"),
        (WEEKS[::2], first_day, "totals of 2 weeks"),
        (WEEKS[::4], last_day, "totals of 4 weeks"),
        (FISCAL, first_day, "4 or 5 weeks dated by their first"),
        (FISCAL, last_day, "4 or 5 weeks dated by their last"),
        ([day - DAY for day in FISCAL], first_day, "4 or 5 weeks dated by their first"),
    ],
)
@pytest.mark.parametrize("has_stray", [False, True])
def test_totals_get_their_own_periods(edges, dated, said, has_stray):
    strays = [(date(2026, 6, 17), "A", "S1", -1.0)] * has_stray
    history, _ = checked(totals(edges, dated) + strays)
    assert said in history.note
    assert history.periods.edges.astype("datetime64[D]").tolist() == edges
    assert_ten_a_day(history, 0.02 if has_stray else 1e-9)


@pytest.mark.parametrize("count", [8, 15, 40, 200])
def test_sparse_sales_stay_daily(count):
    for seed in range(25):
        rng = np.random.default_rng([seed, count])
        rows = [(DAYS[at], "A", f"S{at % 3}", 1.0) for at in rng.choice(364, count, replace=False)]
        assert not checked(rows)[0].periods.are_totals


@pytest.mark.parametrize("others", [WEEKS, DAYS])
@pytest.mark.parametrize("dated", [first_day, last_day])
def test_a_monthly_consignee_is_spread_over_the_weeks(others, dated):
    unfinished = [(MONTHS[-1], "A", "S3", 9e3)] * (dated is first_day)
    history, _ = checked(totals(others) + totals(MONTHS, dated, ["S3"]) + unfinished)
    assert set(history.periods.lengths) == {7}
    assert history.report_days[:, -5:].tolist() == [[7] * 5, [7] * 5, [30, 30, 0, 0, 0]]
    assert_ten_a_day(history)


@pytest.mark.parametrize(
    "edges",
    [
        MONTHS[:6] + WEEKS[23:],
        WEEKS[:30] + DAYS[210:],
        WEEKS[:23] + MONTHS[6:],
        MONTHS[:6] + WEEKS[23:40] + DAYS[280:],
    ],
)
@pytest.mark.parametrize("dated", [first_day, last_day])
@pytest.mark.parametrize("others", [[], WEEKS])
def test_a_change_of_interval(edges, dated, others):
    history, _ = checked(totals(edges, dated) + totals(others, dated, ["S3"]))
    assert ", then from 2026-" in history.note
    assert_ten_a_day(history)


def test_a_total_is_not_used_before_its_period_is_over():
    history, _ = checked(totals(WEEKS), as_of=WEEKS[-2] + 3 * DAY)
    assert "up to 2026-12-13, without 6 later rows" in history.note


def test_a_low_week_after_a_peak_is_kept():
    sold = [100.0] * 48 + [200, 400, 500, 45]
    history, _ = checked([(day, "A", "S1", n) for day, n in zip(WEEKS, sold, strict=False)])
    assert "52 weeks up to 2026-12-20" in history.note


@pytest.mark.parametrize("edges", [WEEKS, WEEKS[-14:], MONTHS, DAYS[-100:]])
def test_swapped_days_and_months(edges):
    def swapped(day, _):
        return date(day.year, day.day, day.month) if day.day <= 12 else day

    history, findings = checked(totals(edges, swapped))
    assert history is None
    assert [(found.code, found.row is not None) for found in findings] == [("swapped_dates", True)]
    assert checked(totals(edges, swapped), accept=["swapped_dates", "repeated_rows"])[0]


def test_one_row_is_no_basis_for_a_year():
    row = [(date(2026, 11, 1), "A", "S1", 300.0)]
    for source in ({}, {"period": "day"}):
        assert [found.code for found in checked(row, **source)[1]] == ["too_short"]
    assert_ten_a_day(checked(row, period="month")[0])
    assert checked(row, gives_demand=False)[0]


@pytest.mark.parametrize(
    ("period", "edges"),
    [("week", WEEKS), ("2 weeks", WEEKS[::2]), ("fiscal", FISCAL), ("quarter", MONTHS[1::3])],
)
def test_a_stated_period(period, edges):
    assert_ten_a_day(checked(totals(edges), period=period)[0])
    assert not checked(totals(edges), period="day")[0].periods.are_totals


def test_the_note_says_back_what_was_read():
    others = [(date(1999, 1, 4), "A", "S1", 70.0), (date(2027, 3, 15), "A", "S1", 70.0)]
    assert checked(totals(WEEKS) + others)[0].note == (
        "312 rows from 2025-12-22 to 2026-12-14, read as weekly totals dated by their first day; "
        "6 lines and 21,840 units in all; left out: 1 row after the planning date, 1 row dated far "
        "from the others; demand is from the 52 weeks up to 2026-12-20"
    )


def test_only_one_consignees_dates_are_swapped():
    def swapped(day, _):
        return date(day.year, day.day, day.month) if day.day <= 12 else day

    findings = checked(totals(WEEKS) + totals(WEEKS, swapped, ["S3"]))[1]
    assert [found.code for found in findings] == ["swapped_dates"]


def test_a_sunday_begins_the_week_if_the_latest_holds_one_days_sales():
    sundays = [day - DAY for day in WEEKS]
    history, _ = checked(totals([*sundays, AS_OF]))
    assert "dated by their first day" in history.note
    assert_ten_a_day(history)


def test_monthly_and_quarterly_consignees_share_a_grid_of_months():
    history, _ = checked(totals(MONTHS) + totals(MONTHS[::3], stores=["S3"], items="ABCD"))
    assert history.periods.edges.astype("datetime64[D]").tolist() == MONTHS
    assert history.report_days[:, -1].tolist() == [30, 30, 91]
    assert_ten_a_day(history)
