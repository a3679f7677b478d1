"""The sizes and dates of regular runs, worked out by hand.

Day 0 is a Monday. The item's slots are the days 7, 21 and 35, and the horizon is four weeks.
"""

import numpy as np
import pytest

from consignflow.model.supply.records import Horizon, ItemTerms, ProductionRuns, Reserves
from consignflow.model.supply.runs import regular_runs
from consignflow.model.working_days import WorkingDays

MONDAY = 20_514  # 2026-03-02
DAYS = np.arange(57)
STEADY = 10.0 * (DAYS + 1) - 70  # 10 a day, with stock for the first week
LUMP = 140.0 * (DAYS >= 10)


def runs(need, *, reserve=0, closed=(), fixed=(0, 0, 0.0), earliest=0, **terms):
    """Give each run's start, ready day and units. The `reserve` is in units for two weeks."""
    usual = {"interval": 14, "next_day": MONDAY + 7, "earliest": MONDAY + earliest}
    usual |= {"rate": np.inf, "load": 0.0, "usual": 140.0, "pack": 0.0, "stock": 0.0}
    usual |= {"min_run": 0.0, "break_even": 0.0}
    items = ItemTerms(**{name: np.array([value]) for name, value in (usual | terms).items()})
    drift = reserve / 2 * np.arange(9.0)[None]
    reserves = Reserves(MONDAY, np.ones(1), np.zeros(1, int), 0 * drift, drift)
    working = WorkingDays([True] * 5 + [False] * 2, [MONDAY + day for day in closed])
    start, ready, units = (np.array([[value]]) for value in fixed)
    on_order = ProductionRuns(MONDAY + start, MONDAY + ready, units)
    found = regular_runs(
        items, need[None], on_order, reserves, Horizon(MONDAY, MONDAY + 28, working)
    )
    rows = np.column_stack([found.start[0] - MONDAY, found.ready[0] - MONDAY, found.quantity[0]])
    return [tuple(row) for row in rows.round(6).tolist() if row[2]]


def test_a_run_makes_what_leaves_until_the_next():
    assert runs(STEADY) == [(7, 7, 140), (21, 21, 140), (35, 35, 140)]


def test_what_whole_packs_add_is_netted_from_the_next_run():
    # 140, 280 and 420 units in all are 3, 5 and 7 packs.
    assert runs(STEADY, pack=60.0) == [(7, 7, 180), (21, 21, 120), (35, 35, 120)]


def test_a_closed_slot_moves_back_to_friday_and_takes_over_three_days():
    assert runs(STEADY, closed=[21]) == [(7, 7, 110), (18, 18, 170), (35, 35, 140)]


def test_the_reserve_is_made_once():
    assert runs(STEADY, reserve=14) == [(7, 7, 154), (21, 21, 140), (35, 35, 140)]


@pytest.mark.parametrize(("more", "second"), [(6, []), (8, [(21, 21, 8)])])
def test_a_run_below_half_the_reserve_is_dropped(more, second):
    assert runs(LUMP + more * (DAYS >= 25), reserve=14) == [(7, 7, 154), *second]


def test_no_run_is_planned_for_the_reserve_alone_while_one_is_on_order():
    assert runs(0.0 * DAYS, reserve=14) == [(7, 7, 14)]
    assert runs(0.0 * DAYS, reserve=14, fixed=(2, 2, 50.0)) == []


@pytest.mark.parametrize(
    ("given", "days"),
    [
        ({"rate": 70.0}, (7, 9)),  # in time from its slot
        ({"rate": 20.0}, (3, 10)),  # seven days before the goods leave
        ({"rate": 35.0}, (4, 8)),  # four days before is a Sunday
        ({"rate": 20.0, "earliest": 4}, (4, 11)),  # the notice makes it a day late
        ({"rate": 20.0, "fixed": (1, 8, 140.0)}, (8, 15)),  # no room before the open run
    ],
)
def test_a_long_run_starts_as_much_sooner_as_it_must_and_can(given, days):
    assert runs(LUMP, **given) == [(*days, 140)]


def test_a_run_makes_ahead_what_the_next_is_too_slow_for():
    # 100 units leave on day 23, when the second run has made 2 × 20 of them.
    need = 100.0 * (DAYS >= 23)
    assert runs(need, rate=20.0, load=0.5) == [(7, 10, 60), (21, 23, 40)]
