"""The replay by hand, and whether estimates hold on weeks that they have not seen."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS, history

from consignflow import optimize
from consignflow.schemas.periods import as_day
from consignflow.tasks.backtest.world import World
from consignflow.tasks.report import overview, summary

LEVELS = ("item_id", "consignee_id", "delivery_days", "order_up_to", "planned_demand")


TODAY = date.today()
MONDAY = date(2026, 12, 21)


def backtested(rows, weeks, *, days=(14,), unmet="waits", tables=None, as_of=None, **defaults):
    schedule = defaults.pop("schedule", None)
    settings = {"calendar": {"days": list(days)}, "backtest": {"weeks": weeks}}
    defaults = DEFAULTS | {"fill_rate": 0.95, "first_delivery": as_of or TODAY} | defaults
    settings["defaults"] = {name: value for name, value in defaults.items() if value is not None}
    settings["planning"] = {"unmet_demand": unmet, "as_of": as_of}
    if schedule is not None:
        settings["schedule"] = schedule
    return optimize(demand_history=rows, settings=settings, **tables or {})


def monthly(rate, months=14):
    """Totals of `rate` a day, up to the last whole month."""
    edges = np.datetime64(TODAY, "M") - np.arange(months, -1, -1)
    days = edges.astype("datetime64[D]")
    rows = pl.DataFrame({"date": days[:-1], "quantity": rate * np.diff(days).astype(float)})
    return rows.with_columns(item_id=pl.lit("00000"), consignee_id=pl.lit("monthly"))


def line_rows(consignees=("C00000",), **columns):
    return pl.DataFrame({"consignee_id": consignees, **columns}).with_columns(
        item_id=pl.lit("00000")
    )


@pytest.fixture
def dispatched(monkeypatch):
    """Collect every top-up that a backtest sends."""
    found, dispatch = [], World.dispatch

    def recording(world, deliveries, lines):
        rows = deliveries.rows.filter(start=world.today)
        found.extend(rows.select("start", pl.col("kind") == "early", "units", "level").rows())
        dispatch(world, deliveries, lines)

    monkeypatch.setattr(World, "dispatch", recording)
    return found


def test_a_replay_by_hand():
    # 10 a day gives a level of 210, which leaves 140 on arrival. The last fortnight sells 20 a day.
    result = backtested(history([10] * 140 + [20] * 14, step=1), 2)
    row = result.backtest.row(0, named=True)
    assert (row["order_up_to"], row["demand"], row["short"]) == pytest.approx((210, 280, 140))
    assert (row["fill_rate"], row["average_stock"]) == pytest.approx((0.5, 35))
    assert row["cover_days"] == pytest.approx(0, abs=0.01)
    (warning,) = result.data_issues.filter(code="backtest_shortfall")["message"]
    assert "50.0% of demand" in warning
    assert "2.00 times" in warning
    assert result.parameters["demand"].item() == pytest.approx(365 * 1680 / 154)
    # The average gives 70 for the first week, and 1,540 / 21 for the second; each sells 140.
    missed = 70 + 140 - 1540 / 21
    assert (row["average_error"], row["average_bias"]) == pytest.approx((missed, -missed))
    assert 70 <= row["forecast_error"] == -row["forecast_bias"] < 140


@pytest.mark.parametrize(("unmet", "short", "stock"), [("waits", 140, 0), ("lost", 70, 245)])
def test_demand_waits_or_is_lost(unmet, short, stock):
    # By hand, with a stated 10 a day: 70 arrive on days 0 and 7. Day 0 sells 140, so 70 are short.
    # Then day 7's 70 go to the backlog, or they are there for that week's 70.
    rows = history([10] * 140 + [140] + [0] * 6 + [10] * 7, step=1)
    tables = {"lines": line_rows(demand=[3650.0])}
    row = backtested(rows, 2, days=[7], unmet=unmet, tables=tables, fill_rate=None).backtest
    assert row["short"].item() == pytest.approx(short)
    assert row["average_stock"].item() == pytest.approx((35 + stock) / 14)


@pytest.mark.parametrize("grain", ["days", "weeks", "months"])
@pytest.mark.parametrize(("interval", "lead_time"), [(14, 2.5), (7, 0), (5, 16.2), (224, 7)])
def test_steady_demand_is_all_served(grain, interval, lead_time):
    rows = {
        "days": history(np.full((3, 140), 10), step=1),
        "weeks": history(np.full((3, 30), 71.5)),
        "months": monthly(10),
    }[grain]
    found = backtested(rows, 9, days=[interval], lead_time_days=lead_time).backtest
    assert found["fill_rate"].unique().to_list() == [1]
    assert found["forecast_error"].sum() == pytest.approx(0, abs=1e-3)
    assert found["cover_days"][0] < 0.01


def test_the_summary_gives_the_errors_as_shares_of_sales():
    # As in the replay by hand, the average misses 136.7 of 280 units.
    rows = backtested(history([10] * 140 + [20] * 14, step=1), 2).backtest

    def said(rows):
        sums = overview._backtest_sums(rows.lazy()).collect().row(0, named=True)
        return " ".join(summary._backtest(sums))

    assert "a plain average's 48.8% of sales, bias -48.8%" in said(rows)
    assert "plain average" not in said(rows.with_columns(pl.col("^.*_(error|bias)$") * None))


@pytest.mark.slow
def test_levelled_long_cycles_are_caught_at_every_point():
    # A sawtooth of 112 days at 10 a day has a mean of 560; just after a top-up it is near 1,000.
    rows = history(np.full((80, 30), 70))
    found = backtested(rows, 4, days=[112], schedule={}, first_delivery=None).backtest
    assert found["average_stock"].mean() == pytest.approx(560, rel=0.05)


def test_top_ups_are_whole_packs(dispatched):
    backtested(history(np.random.default_rng(1).poisson(40, (3, 40))), 13, pack_size=12)
    assert {quantity % 12 for _, _, quantity, _ in dispatched} == {0}


@pytest.mark.slow
def test_a_shortage_cost_is_followed():
    rows = history(np.random.default_rng(1).poisson(9, (20, 60)))
    cheap, dear = (
        backtested(rows, 26, fill_rate=None, shortage_cost=cost).backtest for cost in (0.05, 50)
    )
    assert dear["short"].sum() < cheap["short"].sum() / 5


def test_top_ups_that_are_cut_are_named_as_the_cause():
    # Sales double to 280 a fortnight, of which a shelf of 180 can serve only 180.
    rows = history([70] * 46 + [140] * 10)
    result = backtested(rows, 10, unmet="lost", max_stock=180)
    assert result.backtest["fill_rate"].item() <= 180 / 280 + 1e-9
    assert "max_stock" in result.data_issues.filter(code="backtest_shortfall")["message"].item()


def test_lines_share_their_consignees_room():
    # Two lines go from 10 to 20 a day each. A room for 360 serves at most 360 of 560 a fortnight.
    rows = history([[70] * 46 + [140] * 10] * 2, per_consignee=2)
    room = pl.DataFrame({"consignee_id": ["C00000"], "storage_capacity": [360.0]})
    found = backtested(rows, 10, unmet="lost", fill_rate=None, tables={"consignees": room}).backtest
    assert 0.5 < 1 - found["short"].sum() / found["demand"].sum() <= 360 / 560 + 1e-9


def test_a_line_that_would_run_out_rides_early(dispatched):
    rows = history([[7000] * 43, [7] * 30 + [70] * 13], per_consignee=2)
    result = backtested(rows, 13, days=[7, 112], order_cost=5, setup_cost=0.01)
    assert result.backtest["delivery_days"].to_list() == [7, 112]
    assert any(is_early and quantity > 0 for _, is_early, quantity, _ in dispatched)


def test_listing_a_promotion_as_the_warning_says_serves_it():
    monday = date(2026, 12, 21)  # the weekday decides where the deliveries fall in the promotion
    rows = history([70] * 36 + [210] * 2 + [70] * 2, last=monday - timedelta(weeks=1))
    issues, first = backtested(rows, 8, as_of=monday).data_issues, monday - timedelta(weeks=4)
    (warning,) = issues.filter(code="backtest_shortfall")["message"]
    assert "events" in warning
    events = pl.DataFrame({"first_date": first, "last_date": first + timedelta(13), "factor": 3.0})
    listed = backtested(rows, 8, tables={"events": events}, as_of=monday)
    assert listed.backtest["fill_rate"].item() == 1


@pytest.mark.parametrize("before", ["no rows", "zeros", "a stray sale"])
@pytest.mark.parametrize("is_stated", [False, True])
def test_a_launch_does_not_decide_the_days_of_cover(before, is_stated):
    sold = np.random.default_rng(2).poisson(50, (30, 52)).astype(float)
    usual = backtested(history(sold[:-1], per_consignee=5), 13).backtest["cover_days"][0]
    sold[-1, :-10], sold[-1, -10:] = 0, 500
    sold[-1, 30] = before == "a stray sale"
    rows = history(sold, per_consignee=5)
    if before == "zeros":
        new = rows.tail(1).with_columns(quantity=0.0).drop("date")
        rows = pl.concat(
            [rows, rows.select("date").unique().sort("date")[:42].join(new, how="cross")]
        )
    lines = rows.select("item_id", "consignee_id").unique(maintain_order=True)
    lines = lines.with_columns(demand=pl.Series([None] * 29 + [26_000.0]))
    lines = lines.with_columns(weekly_demand_sd=pl.col("demand") / 1000)
    found = backtested(rows, 13, tables={"lines": lines} if is_stated else None).backtest
    assert found["cover_days"][0] == pytest.approx(usual, abs=2)
    assert found.height == 30 or not is_stated


def test_a_line_whose_id_is_respelled_is_replayed():
    rows = history([70] * 30).with_columns(consignee_id=pl.lit("North\u00a0Shop"))
    stock = line_rows(["North Shop"], on_hand=[5.0])
    found = backtested(rows, 4, tables={"stock": stock}).backtest
    assert found.select("consignee_id", "demand", "short").rows() == [("North Shop", 280, 0)]
    assert found["cover_stock"].item() == pytest.approx(70, rel=0.01)


def test_a_monthly_total_among_weekly_ones_is_spread_over_its_month():
    found = backtested(pl.concat([history(np.full((3, 60), 70)), monthly(10)], how="diagonal"), 13)
    row = found.backtest.filter(consignee_id="monthly").row(0, named=True)
    assert (row["fill_rate"], row["forecast_error"]) == pytest.approx((1, 0), abs=1e-3)
    assert row["demand"] == pytest.approx(10 * (TODAY.replace(day=1) - row["first_date"]).days)


def test_a_monthly_total_is_not_known_before_its_month_is_over(dispatched):
    weekly, over, parts = history(np.full((3, 60), 70)), as_day(TODAY.replace(day=1)), []
    for last_month in (1, 3):
        factor = pl.Series([1] * 13 + [last_month])
        rows = pl.concat(
            [weekly, monthly(10).with_columns(pl.col("quantity") * factor)], how="diagonal"
        )
        dispatched.clear()
        backtested(rows, 13, days=[7], lead_time_days=0)
        parts.append([(row[0], round(row[3], 6)) for row in dispatched if row[0] < over])
    assert len(parts[0]) > 20
    assert parts[0] == parts[1]


def test_weeks_out_of_stock_are_no_error():
    is_empty = pl.int_range(pl.len()).is_in([10, 26, 27])
    rows = history([70] * 30).with_columns(
        in_stock=~is_empty, quantity=pl.when(is_empty).then(5.0).otherwise("quantity")
    )
    errors = backtested(rows, 6).backtest.select("^.*_(error|bias)$")
    assert errors.row(0) == pytest.approx((0, 0, 0, 0), abs=1e-3)


@pytest.mark.parametrize("step", [1, 7])
def test_no_top_up_knows_the_sales_from_its_dispatch_on(step, dispatched):
    rng, changed_days = np.random.default_rng(3), 38 if step == 1 else 35
    sold = rng.poisson(6 * step, (30, 420 // step)).astype(float)
    other = sold.copy()
    other[:, -changed_days // step :] *= 3
    day, parts = as_day(MONDAY) - changed_days, []
    for sales in (sold, other):
        dispatched.clear()
        backtested(history(sales, step, 6, MONDAY - timedelta(step)), 13, as_of=MONDAY)
        parts.append([[row for row in dispatched if (row[0] > day) == late] for late in (0, 1)])
    (before, after), (other_before, other_after) = parts
    assert len(before) > 100
    assert before == other_before
    assert after != other_after


def test_todays_counts_orders_and_forecast_do_not_reach_it():
    sold = np.random.default_rng(4).poisson(3, (1, 40))
    sold[0, -7:-1] = 0
    weeks = [TODAY + timedelta(weeks=week) for week in range(-8, 2)]
    tables = {
        "stock": line_rows(["C00000"] * 2, date=[weeks[0], weeks[6]], on_hand=[9.0, 0.0]),
        "open_orders": line_rows(date=[weeks[-1]], quantity=[500.0]),
        "demand_forecast": line_rows(["C00000"] * 10, date=weeks, quantity=[900.0] * 10),
    }
    plain, given = (backtested(history(sold), 13, tables=t).backtest for t in (None, tables))
    assert plain.height == 1
    assert plain.drop("run_id", strict=False).equals(given.drop("run_id", strict=False))


def test_nothing_from_the_replayed_weeks_reaches_the_levels():
    rng = np.random.default_rng(0)
    sold = rng.poisson(3, (60, 40)).astype(float)
    other = sold.copy()
    other[:, -13:] = rng.poisson(30, (60, 13))
    first, second = (
        backtested(
            history(s, per_consignee=6).with_columns(wholesale_price=5 + pl.col("quantity") // 20),
            13,
        )
        for s in (sold, other)
    )
    assert first.backtest.height == 60
    assert second.backtest["demand"].sum() == other[:, -13:].sum()
    assert first.backtest.select(LEVELS).equals(second.backtest.select(LEVELS))
    assert (second.policies["order_up_to"] > first.policies["order_up_to"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fast", "intermittent"])
def test_levels_from_26_weeks_hold_on_later_ones(kind):
    rng, shape = np.random.default_rng(5), (1500, 78)
    if kind == "fast":
        variation = rng.uniform(0.2, 0.8, (1500, 1))
        sold = rng.gamma(variation**-2, rng.lognormal(3, 0.8, (1500, 1)) * variation**2, shape)
    else:
        sizes = 1 + rng.poisson(rng.uniform(0, 6, (1500, 1)), shape)
        sold = rng.binomial(1, rng.uniform(0.05, 0.5, (1500, 1)), shape) * sizes
    # Deliveries on Mondays, since a cycle that cuts through a week would smooth its total.
    rows = history(sold, per_consignee=30, last=MONDAY - timedelta(weeks=1))
    rows = backtested(rows, 52, as_of=MONDAY).backtest
    assert 1 - rows["short"].sum() / rows["demand"].sum() == pytest.approx(0.95, abs=0.01)
    assert rows["average_stock"].sum() < rows["cover_stock"].sum()


def test_too_little_history_gives_a_plan_and_a_warning():
    result = backtested(history([5, 7, 6] * 5), 13)
    assert (result.backtest.height, result.policies.height) == (0, 4)
    assert "no_backtest" in result.data_issues["code"]


STEADY = history(np.full((1, 40), 70), last=MONDAY - timedelta(weeks=1))


def scheduled(rows, weeks, schedule, **defaults):
    return backtested(rows, weeks, days=[7], as_of=MONDAY, schedule=schedule, **defaults)


@pytest.mark.slow
def test_nothing_leaves_on_closed_days_and_the_stock_is_sent_ahead(dispatched):
    closed = [MONDAY - timedelta(day) for day in range(29, 71)]
    usual = scheduled(STEADY, 13, {}).backtest
    dispatched.clear()
    found = scheduled(STEADY, 13, {"closed": closed}).backtest
    assert not {row[0] for row in dispatched} & set(map(as_day, closed))
    # By hand: a week's 70 give a mean of 35. Six more weeks' sales at once give several times that.
    assert usual["average_stock"].item() == pytest.approx(35)
    assert found["average_stock"].item() > 3 * 35
    assert found["short"].item() == 0


def test_the_consignors_stock_by_hand():
    # A run of 280 every four weeks, and 70 leave each Monday: 210, 140, 70 and 0 wait a week each,
    # and all of the 280 for as long as the run is ready before the first of those Mondays.
    result = backtested(
        STEADY, 12, days=[7, 28], as_of=MONDAY, schedule={}, setup_cost=500, max_stock=100
    )
    assert result.production["run_days"].item() == 28
    wait = (MONDAY - result.production["next_run_date"].item()).days % 7
    found = result.backtest["consignor_stock"].item()
    assert found == pytest.approx(105 + 10 * wait, abs=0.01)
    assert backtested(STEADY, 12, as_of=MONDAY).backtest["consignor_stock"].item() is None


@pytest.mark.slow
def test_a_consignor_that_cannot_keep_up_is_named_as_the_cause():
    # Sales double to 140 a week, and 91 can be made.
    rows = history([70] * 90 + [140] * 13, last=MONDAY - timedelta(weeks=1))
    slow, fast = (scheduled(rows, 13, {}, unmet="lost", production_rate=365 * n) for n in (13, 99))
    assert slow.backtest["fill_rate"].item() < fast.backtest["fill_rate"].item()
    assert not fast.data_issues["message"].str.contains("production_rate").any()
    assert "production_rate" in slow.data_issues.filter(code="backtest_shortfall")["message"].item()
