"""The forecast, read from the levels of weekly top-ups, against the rates that made the sales."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS, history

from consignflow import InputError, optimize

TODAY = date(2025, 11, 3)  # a Monday
ITEMS = 6


def day(offset):
    return TODAY + timedelta(days=offset)


def rows_of(sold, step=7):
    return history(sold, step, ITEMS, day(-step))


def planned(rows, as_of=TODAY, defaults=(), **tables):
    terms = DEFAULTS | {"lead_time_days": 0} | dict(defaults)
    settings = {"planning": {"as_of": as_of}, "calendar": {"days": [7]}, "defaults": terms}
    return optimize(demand_history=rows, settings=settings, **tables)


def coming_week(result):
    """With no lead time and no service goal, a level is the forecast of the coming week."""
    return result.next_deliveries["order_up_to"].to_numpy()


def noisy(rates, seed=0):
    return np.random.default_rng(seed).poisson(rates).astype(float)


def steady(weeks, lines=24):
    return np.full((lines, weeks), 100.0)


@pytest.mark.parametrize("weeks", [60, 110])
@pytest.mark.parametrize("step", [1, 7])
def test_a_peak_is_foreseen_from_last_years(weeks, step):
    days = np.arange(-7 * weeks, 0, step)
    rates = steady(1) * step / 7 * np.where(days % 364 < 42, 3, 1)
    result = planned(rows_of(noisy(rates), step), as_of=day(14))
    assert coming_week(result).mean() == pytest.approx(300, rel=0.15)
    assert result.parameters["demand"].mean() == pytest.approx(100 * (52 + 12), rel=0.02)


def test_each_item_has_its_own_season_in_monthly_totals():
    months = pl.date_range(date(2022, 11, 1), date(2025, 10, 1), "1mo", eager=True).to_frame("date")
    rows = rows_of(steady(1)).drop("date", "quantity").join(months, how="cross")
    wave = 0.6 * (2 * np.pi * (pl.col("date").dt.month() - 11) / 12).cos()
    rate = 100 / 7 * (1 + pl.when(item_id="00000").then(wave).otherwise(-wave / 2))
    rows = rows.with_columns(
        quantity=noisy(rows.select(rate * pl.col("date").dt.days_in_month())[:, 0])
    )
    found = coming_week(planned(rows)).reshape(-1, ITEMS).mean(axis=0)
    assert found == pytest.approx([160] + [70] * 5, rel=0.12)


def test_a_level_follows_a_change_and_the_others_stay():
    rates = steady(52)
    rates[0, -8:], rates[1, -8:] = 200, 40
    found = coming_week(planned(rows_of(noisy(rates))))
    assert found[:2] == pytest.approx([200, 40], rel=0.2)
    assert found[2:] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(
    ("step", "periods", "lines"), [(7, 2, 6), (7, 1, 24), (1, 10, 6), (1, 4, 24)]
)
@pytest.mark.parametrize("new", ["line", "item", "store"])
def test_a_launch_counts_from_its_first_days(new, step, periods, lines):
    rates = steady(364 // step, lines + ITEMS) * step / 7 * 5
    which = {"line": [0], "item": slice(0, None, ITEMS), "store": slice(ITEMS)}[new]
    rates[which, :-periods] = 0
    result = planned(rows_of(noisy(rates), step), defaults={"fill_rate": 0.5})
    assert result.parameters["demand"].to_numpy() == pytest.approx(500 * 365 / 7, rel=0.25)
    assert coming_week(result) == pytest.approx(500, rel=0.25)


def test_a_slow_movers_first_sale_is_no_launch():
    sold = noisy(steady(52))
    sold[0] = np.eye(52)[-2] * 3
    assert planned(rows_of(sold)).parameters["demand"][0] == pytest.approx(3, rel=0.01)


def counts(*days_and_units):
    ids = {"item_id": "00000", "consignee_id": "C00000"}
    return [ids | {"date": day(offset), "on_hand": units} for offset, units in days_and_units]


@pytest.mark.parametrize(
    ("stock", "is_alive"),
    [
        (counts((0, 250)), False),
        (counts((0, 0)), False),  # its stock was taken back
        (counts((-14, 250), (0, 0)), False),
        (counts((-92, 20), (-45, 0), (0, 0)), True),
    ],
)
def test_a_silent_line_has_stopped_unless_it_is_empty(stock, is_alive):
    sold = noisy(steady(52))
    sold[0, -13:] = 0
    result = planned(rows_of(sold), stock=stock)
    assert result.top_ups["quantity"].item() == pytest.approx(100 * is_alive, rel=0.1)
    dead = result.exceptions.filter(kind="not_selling")["units"].to_list()
    assert dead == ([] if is_alive else [stock[-1]["on_hand"]])
    assert result.parameters.height == 24


@pytest.mark.parametrize("step", [1, 7])
def test_days_out_of_stock_do_not_count(step):
    rows = rows_of(noisy(steady(728 // step) * step / 7), step)
    is_out = (pl.col("item_id") == "00000") & (pl.col("date") >= day(-371))
    result = planned(rows.with_columns(in_stock=~is_out, quantity=pl.col("quantity") * ~is_out))
    assert coming_week(result) == pytest.approx(100, rel=0.12)
    assert result.parameters["demand"].to_numpy() == pytest.approx(5214, rel=0.06)
    assert result.exceptions.is_empty()


def test_sparse_lines_are_hardly_ever_taken_for_dead():
    rates = np.random.default_rng(1).lognormal(-2.3, 1, (900, 1)) * np.ones(104)
    result = planned(rows_of(noisy(rates)))
    assert result.exceptions.filter(kind="not_selling").height <= 5
    assert coming_week(result).size == result.parameters.height


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("factor", [3.0, None])
def test_a_promotion_is_divided_out_and_comes_again(step, factor):
    rates = steady(364 // step) * step / 7
    rates[::ITEMS, -21 // step : -7 // step] *= 3
    promotion = {"item_id": "00000", "name": "Fair"}
    events = [
        promotion | {"first_date": day(-21), "last_date": day(-8), "factor": factor},
        promotion | {"first_date": day(0), "last_date": day(6), "factor": None},
    ]
    result = planned(rows_of(noisy(rates), step), events=events)
    assert coming_week(result)[:2] == pytest.approx([300, 100], rel=0.12)
    assert result.parameters["demand"].to_numpy() == pytest.approx(5214, rel=0.06)


def test_an_event_that_cannot_be_measured_is_an_error():
    events = [{"first_date": day(at), "last_date": day(at + 6), "name": "Fair"} for at in (-700, 7)]
    with pytest.raises(InputError, match="give the event a factor"):
        planned(rows_of(noisy(steady(52))), events=events)


def test_events_and_a_users_forecast_need_no_history():
    lines = {"item_id": list("abc"), "consignee_id": "x", "demand": 3650}
    closure = [{"first_date": day(5), "item_id": "a", "factor": 0}]
    own = {"date": [day(0), day(7)], "item_id": "b", "consignee_id": "x", "quantity": [21, 99]}
    result = planned(None, lines=lines, events=closure, demand_forecast=own)
    assert coming_week(result) == pytest.approx([50, 21, 70])


def test_recorded_sales_since_the_count_replace_the_forecast():
    sold = np.full((ITEMS, 140), 10.0)
    sold[0, -3:] = 25
    result = planned(rows_of(sold, 1), stock=counts((-3, 100)))
    level, quantity = result.top_ups.select("order_up_to", "quantity").row(0)
    assert level - quantity == 100 - 75


@pytest.mark.parametrize("step", [1, 7])
def test_no_forecast_changes_when_later_sales_do(step):
    rows = rows_of(noisy(steady(800 // step) * step / 7), step)
    as_of = day(-59)  # a Friday, so that the week's total is not yet known
    is_later = pl.col("date") + timedelta(step - 1) > as_of
    other = rows.with_columns(pl.col("quantity") * (1 + 2 * is_later))
    first, second = (planned(sales, as_of, {"fill_rate": 0.99}) for sales in (rows, other))
    assert (coming_week(first) > 100).all()
    assert (coming_week(first) == coming_week(second)).all()
