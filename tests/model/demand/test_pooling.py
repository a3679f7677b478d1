"""Pooling, against the parameters from which the sales were drawn."""

import numpy as np
import pytest

from consignflow.model.demand.pooling import Observed, pooled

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
