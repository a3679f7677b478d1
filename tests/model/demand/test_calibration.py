"""The variance of the forecasts, against the processes from which the sales were drawn."""

import numpy as np
import pytest

from consignflow.model.demand.fitting import fit_levels
from consignflow.model.demand.observations import Observations
from consignflow.model.demand.season import fit_seasons

ITEM, CONSIGNEE = np.indices((20, 20)).reshape(2, -1)


def observed(sold):
    edges = 18_000 + 7 * np.arange(sold.shape[1] + 1)
    return Observations(
        sold.astype(float), np.full(sold.shape, 7, np.float32), edges, ITEM, CONSIGNEE
    )


def variance_of_three_weeks(sold):
    lines = fit_levels(observed(sold), *fit_seasons(observed(sold))).lines
    mean = 21 * lines["level"]
    noise = mean * (lines["counting"] + lines["lumpiness"] * np.sqrt(lines["level"]))
    return np.median(noise + lines["level_error"] * mean**2)


def test_independent_weeks_have_the_variance_that_they_were_drawn_with():
    sold = np.random.default_rng(0).gamma(16, 5, (400, 52))  # a week's variance is 16 × 5²
    assert variance_of_three_weeks(sold) == pytest.approx(3 * 400, rel=0.25)


def test_weeks_that_move_together_have_more():
    # Sales that stay for four weeks give three weeks a variance of 6⅓ weeks', on average.
    sold = np.random.default_rng(0).gamma(16, 5, (400, 13)).repeat(4, axis=1)
    assert 4.5 * 400 < variance_of_three_weeks(sold) < 9 * 400


@pytest.mark.parametrize("weeks", [53, 60, 80, 104, 156])
def test_noise_and_growth_make_no_season(weeks):
    rng, growth = np.random.default_rng(weeks), 1.3 ** (np.arange(weeks) / 52)
    indices = fit_seasons(observed(rng.poisson(20 * growth, (400, weeks))))[0].indices
    assert np.abs(indices - 1).mean() < 0.04
