"""Totals that are dated by one end of their period, and later by the other. Days are by hand."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from consignflow.schemas.clock import read_clock
from consignflow.schemas.settings import Settings
from consignflow.tasks.estimate.tally import sold_by_period
from consignflow.tasks.ingest import ingest_frames
from consignflow.tasks.validate.history.checking import check_history
from consignflow.tasks.validate.history.forecast import with_periods

AS_OF, DAY = date(2026, 12, 21), timedelta(1)
MONTHS = [date(2025, 12, 1), *(date(2026, month, 1) for month in range(1, 13))]
WEEKS = [AS_OF - 7 * DAY * back for back in range(30, -1, -1)]
IDS = {"item_id": "a", "consignee_id": "x"}


def forecast(dates, stated=None, **columns):
    """Give each row's first day as month and day, and the codes of the findings."""
    rows = IDS | {"date": dates.split(), "quantity": 9} | columns
    inputs = ingest_frames({"demand_forecast": rows}, {})
    table = with_periods(inputs.tables["demand_forecast"], stated, AS_OF, inputs.findings)
    firsts = table.frame.sort("row")["first_date"].dt.to_string("%m-%d").fill_null("?")
    return " ".join(firsts), [finding.code for finding in inputs.findings]


@pytest.mark.parametrize("is_stated", [False, True])
@pytest.mark.parametrize(
    ("dates", "period", "expected"),
    [
        ("2026-10-01 2026-11-01 2026-11-30 2026-12-31", "month", "10-01 11-01 11-01 12-01"),
        ("2026-12-01 2027-01-31 2027-02-28", "month", "12-01 01-01 02-01"),
        ("2026-11-30 2026-12-31 2027-01-01 2027-02-01", "month", "11-01 12-01 01-01 02-01"),
        ("2026-12-01 2027-01-04 2027-02-26 2027-03-31", "month", "12-01 01-01 02-01 03-01"),
        ("2026-12-21 2026-12-28 2027-01-10 2027-01-17", "week", "12-21 12-28 01-04 01-11"),
        ("2026-12-27 2027-01-03 2027-01-04 2027-01-11", "week", "12-21 12-28 01-04 01-11"),
        ("2026-12-20 2026-12-27 2027-01-09 2027-01-16", "week", "12-20 12-27 01-03 01-10"),
        # London's midnights in UTC, cut to dates, are first days throughout.
        ("2027-02-01 2027-03-01 2027-03-31 2027-04-30", "month", "02-01 03-01 04-01 05-01"),
    ],
)
def test_a_forecast_changes_ends(dates, period, expected, is_stated):
    assert forecast(dates, period if is_stated else None) == (expected, [])


def test_lines_of_a_forecast_may_differ_in_the_end():
    dates = "2027-01-01 2027-02-01 2027-01-31 2027-02-28"
    assert forecast(dates, item_id=list("aabb")) == ("01-01 02-01 01-01 02-01", [])


def test_a_month_to_come_is_not_forecast_twice():
    assert forecast("2026-12-01 2027-01-01 2027-01-31 2027-02-28")[1] == ["duplicate"]


def test_a_forecast_whose_months_became_days_is_named():
    dates = "2026-01-11 2026-01-12 2027-01-01 2027-01-02 2027-01-03"
    assert "swapped_dates" in forecast(dates)[1]


def test_a_week_that_ends_after_the_year_9999():
    assert forecast("2027-01-04 2027-01-11 9999-12-27")[0] == "01-04 01-11 12-27"


@pytest.mark.parametrize("edges", [MONTHS, WEEKS])
@pytest.mark.parametrize("overlap", [0, 1])
def test_a_history_changes_ends(edges, overlap):
    periods = list(pairwise(edges))
    rows = [(first, stop - first) for first, stop in periods[: 6 + overlap]]
    rows += [(stop - DAY, stop - first) for first, stop in periods[6:]]
    columns = {"date": [day for day, _ in rows], "quantity": [10 * n.days for _, n in rows]}
    sales = ingest_frames({"demand_history": IDS | columns}, {}).sales
    history = check_history(sales, Settings(), read_clock(AS_OF), [], gives_demand=True)
    assert history.periods.edges.astype("datetime64[D]").tolist() == edges
    assert np.allclose(sold_by_period(history, history.periods.edges), 10 * history.periods.lengths)
