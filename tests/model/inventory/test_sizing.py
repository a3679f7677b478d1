"""One top-up, against enumeration with SciPy's distributions and against simulation."""

import numpy as np
import pytest
from scipy import optimize, stats

from consignflow.model.demand.daily import Daily
from consignflow.model.inventory.records import (
    Consignees,
    DeliveryDays,
    Orders,
    ServiceTerms,
    Stock,
    Turns,
    UnmetDemand,
)
from consignflow.model.inventory.top_ups import size_top_ups

HOLDING = 0.2 * 365 / 7
"""0.2 for a unit and a week."""


def sized(weeks, dispersion, on_hand, orders=(), *, whole=True, lost=True, lead=14, **given):
    """Size weekly top-ups that leave on day 0. `weeks` has each week's forecast."""
    on_hand = np.atleast_1d(np.asarray(on_hand, float))
    each, line = np.ones(len(on_hand)), np.arange(len(on_hand))
    mean = np.outer(each, np.repeat(weeks, 7) / 7)
    daily = Daily(0, mean, mean * dispersion, each * given.get("level_error", 0), each * whole > 0)
    given = {"holding_cost": HOLDING} | given
    terms = ServiceTerms(*(each * given.get(name, np.nan) for name in ServiceTerms._fields))
    days = np.repeat([day for day, _ in orders], len(line)).astype(int)
    units = np.ravel([each * quantity for _, quantity in orders])
    stock = Stock(0 * line, on_hand, Orders(np.tile(line, len(orders)), days, units))
    dispatch = np.tile(given.get("dispatch", 0) + np.array([0, 7, 14]), len(line))
    starts = np.arange(len(line) + 1)
    regular = DeliveryDays(3 * starts, dispatch, dispatch + lead)
    no_extras, marks = DeliveryDays(0 * starts, [], []), np.zeros(mean.shape, np.int8)
    consignees = Consignees(starts, each * np.inf, regular, no_extras, marks)
    turns, unmet = (
        Turns(0 * line, 0 * line + 1, 0 * line),
        UnmetDemand(lost, False, given.get("as_of", 0)),
    )
    return size_top_ups(daily, terms, stock, consignees, turns, unmet)


def chances(mean, variance):
    units = np.arange(250)
    if variance == mean:
        return stats.poisson.pmf(units, mean)
    return stats.nbinom.pmf(units, mean**2 / (variance - mean), mean / variance)


def enumerated_stock(weeks, variances, on_hand, due):
    """The chance of each stock after two weeks, over all pairs of their sales."""
    first, second = np.ogrid[:250, :250]
    left = np.maximum(np.maximum(on_hand - first, 0) + due - second, 0)
    chance = np.outer(chances(weeks[0], variances[0]), chances(weeks[1], variances[1]))
    return np.bincount(left.ravel(), chance.ravel())


def cheapest(net, chance, shortage_cost, later):
    """Try every quantity. `net` is stock less demand without it, with these chances."""
    left = np.array([(np.maximum(net + q, 0) * chance).sum() for q in range(200)])
    short = np.array([(np.maximum(-net - q, 0) * chance).sum() for q in range(200)])
    weeks_held = 1 + np.minimum((left[:-1] + 0.5) / later, 365 / 7)
    holding = np.append(0, np.cumsum(0.2 * np.diff(left) * weeks_held))
    return np.argmin(shortage_cost * short + holding)


@pytest.mark.parametrize("seed", range(25))
def test_counts_agree_with_enumeration(seed):
    random = np.random.default_rng(seed)
    m = random.choice([0.3, 2, 12]) * random.uniform(0.5, 1.5, 4)
    dispersion, error = random.choice([1, 1.5, 3]), random.choice([0, 0.05])
    on_hand, due = random.poisson(m[:2] * 1.3)
    cost, fill_rate = random.choice([1, 5, 20]), random.uniform(0.8, 0.99)
    variances = dispersion * m + error * m * (m + 2 * np.array([m[1] + m[2], m[2], 0, 0]))
    stock = enumerated_stock(m, variances, on_hand, due)
    net = np.subtract.outer(np.arange(len(stock)), np.arange(250))
    chance = np.outer(stock, chances(m[2], variances[2]))

    def sent(**goal):
        return sized(m, dispersion, on_hand, [(7, due)], level_error=error, **goal)["quantity"][0]

    by_cost = cheapest(net, chance, cost, m[3])
    lost = (np.sum(np.maximum(-net - q, 0) * chance) for q in range(200))
    by_rate = next(q for q, units in enumerate(lost) if units <= (1 - fill_rate) * m[2])
    assert sent(shortage_cost=cost) == by_cost
    assert sent(fill_rate=fill_rate) == by_rate
    assert sent(shortage_cost=cost, fill_rate=fill_rate) == max(by_cost, by_rate)

    total = m[:3].sum()
    demand = chances(total, dispersion * total + error * total**2)
    waiting = cheapest(on_hand + due - np.arange(250), demand, cost, m[3])
    assert sent(shortage_cost=cost, lost=False) == waiting


@pytest.mark.parametrize(
    "mean, dispersion, whole",
    [(40, 3, True), (5000, 400, True), (2.5, 4, False), (1e6, 3e4, False)],
)
def test_the_fill_rate_holds_in_a_simulation_of_lost_sales(mean, dispersion, whole):
    random, lines = np.random.default_rng(1), 600
    season = mean * (1 + 0.5 * np.sin(np.arange(50) / 3))
    on_hand, due_now, due_next = np.full((3, lines), np.round(mean))
    demanded = served = 0.0
    for week in range(44):
        orders, weeks = [(0, due_now), (7, due_next)], season[week : week + 4]
        sent = sized(weeks, dispersion, on_hand, orders, whole=whole, fill_rate=0.9)["quantity"]
        scale = dispersion - whole
        demand = random.gamma(season[week] / scale, scale, lines)
        demand = random.poisson(demand) if whole else demand
        sold = np.minimum(demand, on_hand + due_now)
        on_hand, due_now, due_next = on_hand + due_now - sold, due_next, sent
        if week >= 6:
            demanded, served = demanded + demand.sum(), served + sold.sum()
    # Whole units, and stock left from a quiet week, serve a little more than is asked.
    assert 0.89 < served / demanded < 0.915


def test_large_demand_agrees_with_sampling():
    random, scale = np.random.default_rng(2), 90.0
    first, second, third = random.gamma(1000 / scale, scale, (3, 400_000))
    stock = np.maximum(np.maximum(900 - first, 0) + 1300 - second, 0)
    exact = optimize.brentq(lambda q: np.maximum(third - stock - q, 0).mean() - 30, 0, 5000)
    found = sized([1000] * 4, scale, 900, [(7, 1300)], whole=False, fill_rate=0.97)
    assert found["quantity"][0] == pytest.approx(exact, rel=0.005)


def test_certain_demand_is_exact():
    def sent(**terms):
        return sized([70] * 4, 0, 150.5, whole=False, **terms)["quantity"][0]

    assert sent() == pytest.approx(59.5, abs=1e-9)
    assert sent(shortage_cost=1) == pytest.approx(59.5, abs=1e-9)
    assert sent(fill_rate=0.9) == pytest.approx(52.5, abs=1e-9)
    assert sent(fill_rate=0.9, lost=False) == pytest.approx(59.5, abs=1e-9)
    assert sent(pack_size=25) == 75
    assert sent(pack_size=25, max_stock=80) == 50


def test_a_known_backlog_is_made_up():
    assert sized([70] * 4, 0, -30, lost=False)["quantity"][0] == 240


def test_unrecorded_days_add_to_the_level_and_days_before_dispatch_do_not():
    def level(**days):
        terms = {"whole": False, "lost": False, "lead": 0, "fill_rate": 0.99}
        return sized([70] * 4, 5, 150, **terms, **days)["level"][0]

    assert level(dispatch=7) == pytest.approx(level())
    demand, before = stats.gamma(140 / 5, scale=5), stats.gamma(70 / 5, scale=5)
    grid = level(dispatch=7, as_of=7) + 70 + np.arange(0.005, 400, 0.01)
    assert (demand.sf(grid) - before.sf(grid)).sum() * 0.01 == pytest.approx(0.7, rel=1e-3)


@pytest.mark.parametrize("lost", [False, True])
def test_less_is_sent_before_a_delisting_and_nothing_after(lost):
    usual, last, after = (
        sized(weeks, 2, 0, lost=lost, shortage_cost=5)["quantity"][0]
        for weeks in ([20, 20, 20, 20], [20, 20, 20, 0], [20, 20, 0, 0])
    )
    assert usual > last > after == 0
