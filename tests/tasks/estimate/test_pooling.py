"""Pooling and calibration, against the parameters from which the sales were drawn."""

import numpy as np
import pytest

from consignflow.tasks.estimate.calibration import Asked, corrections
from consignflow.tasks.estimate.moments import Sample
from consignflow.tasks.estimate.pooling import Observed, pooled

ITEM, CONSIGNEE = np.indices((40, 30)).reshape(2, -1)


def pooled_means(rates, weeks):
    """The true, the plain and the pooled weekly means of the lines that sold."""
    sold = np.random.default_rng(0).poisson(rates[:, None], (len(rates), weeks))
    kept = sold.any(axis=1)
    sold, plain = sold[kept], sold[kept].mean(axis=1)
    columns = (sold.var(axis=1, ddof=1), np.full(len(sold), weeks), (sold > 0).sum(axis=1))
    return rates[kept], plain, pooled(Observed(plain, *columns, ITEM[kept], CONSIGNEE[kept])).mean


def test_similar_slow_lines_are_estimated_better_together():
    rng = np.random.default_rng(1)
    rates = 0.3 * rng.lognormal(0, 0.4, 40)[ITEM] * rng.lognormal(0, 0.4, 30)[CONSIGNEE]
    true, plain, shrunk = pooled_means(rates, 20)
    assert ((shrunk - true) ** 2).sum() < 0.4 * ((plain - true) ** 2).sum()
    assert shrunk.sum() == pytest.approx(plain.sum())


def test_fast_lines_that_really_differ_keep_their_own_means():
    true, _, shrunk = pooled_means(np.random.default_rng(2).lognormal(6, 0.5, len(ITEM)), 52)
    assert shrunk == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize(("persistence", "least", "most"), [(1, 0.9, 1.1), (4, 1.4, 2.2)])
def test_calibration_widens_only_where_weeks_move_together(persistence, least, most):
    # Sales that stay the same for four weeks give a four-week total up to twice the deviation
    # that independent weeks would.
    drawn = np.random.default_rng(3).gamma(16, 5, (len(ITEM), 96 // persistence))
    sold = drawn.repeat(persistence, axis=1)
    sample = Sample(np.arange(len(sold)), sold, sold > 0, np.full(96, 7))
    asked = Asked(*(np.full(len(sold), value) for value in (21.0, 7.0, 0.98)))
    _, factors = corrections(sample, ITEM, CONSIGNEE, asked)
    assert least < factors[-1] < most
