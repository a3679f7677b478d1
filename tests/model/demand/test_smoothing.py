"""The vectorised smoothing, against the method written out for one line in plain Python."""

import math

import numba
import numpy as np
import pytest

from consignflow.model.demand.observations import Observations
from consignflow.model.demand.smoothing import smooth
from consignflow.model.power import raise_to


def test_the_power_function_agrees_with_the_c_librarys():
    compiled, rng = numba.njit(lambda x, y: raise_to(x, y)), np.random.default_rng(0)
    bases = [0.0, 5e-324, 1e-300, 0.5, math.sqrt(0.5), 1.0, *rng.random(200) ** 4]
    for exponent in (0.0, 0.5, 1.0, 5.0, 200.0, *rng.uniform(0.1, 5, 5)):
        powers = np.array(bases)
        compiled(powers, np.full(len(bases), exponent))
        assert powers == pytest.approx([base**exponent for base in bases], rel=0, abs=1e-15)


def plain_level(sold, seen, mix):
    """The level after weekly periods, by the module's docstring and its constants."""
    kept, mix = 1 - np.array([0.01, 0.07, 0.3]), np.array(mix)
    units, days, losses, levels = np.zeros((4, 3))
    periods = sales = recent_sales = level = 0.0
    for actual, exposure in zip(sold[seen > 0], seen[seen > 0], strict=True):
        if periods:
            losses = 0.9 * losses + (actual - levels * exposure) ** 2 / exposure
            recent_sales = 0.9 * recent_sales + (actual > 0)
        periods, sales = kept[0] * periods + 1, kept[0] * sales + (actual > 0)
        units, days = kept * units + actual, kept * days + exposure
        if units[0] <= 0:
            level, levels = 0.0, np.zeros(3)
            continue
        prior = 3 * max(1 - sales / periods, periods / (periods + units[0])) * days[0] / sales
        levels = (units.clip(min=0) + prior * units[0] / days[0]) / (days + prior)
        weights = mix * ((losses.min() / losses) ** (recent_sales / 2) if losses.all() else 1)
        level = np.average(levels, weights=weights)
    return level


def test_each_lane_gets_the_level_of_its_own_line_at_every_origin():
    rng, lines, weeks = np.random.default_rng(1), 150, 30  # two whole blocks and a part
    sold = rng.gamma(2, rng.lognormal(0, 2, (lines, 1)), (lines, weeks))
    sold *= rng.choice([1, 0, -0.5], sold.shape, p=[0.6, 0.35, 0.05])  # with returns
    exposure = rng.choice(np.float32([7, 3, 0]), sold.shape, p=[0.7, 0.1, 0.2])
    exposure[0] = 0
    season, rows = rng.uniform(0.5, 2, (4, weeks)), rng.integers(0, 4, lines)
    mixes, origins = rng.dirichlet([1, 1, 1], lines), np.array([2, 11, weeks])
    observed = Observations(sold, exposure, 7 * np.arange(weeks + 1), rows, rows)
    seen = exposure * season[rows]
    expected = [
        [plain_level(sold[line, :stop], seen[line, :stop], mixes[line]) for stop in origins]
        for line in range(lines)
    ]
    found = smooth(observed, season, rows, mixes, origins)["level"]
    assert found == pytest.approx(np.array(expected), rel=1e-9)
