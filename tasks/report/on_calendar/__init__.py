"""The report's sections for the calendar model.

- this_week.py: the exceptions, what leaves on which day, and what to make.
- reasons.py: how a quantity came about, in words.
- coming_weeks.py: the load, and sales with the forecast.
- scorecard.py: how the past weeks went.
- policy.py: how production runs and deliveries repeat, and the backtest.
"""

from pathlib import Path

from consignflow.tasks.report.on_calendar.coming_weeks import load_charts, sales_series
from consignflow.tasks.report.on_calendar.policy import policy_sections
from consignflow.tasks.report.on_calendar.scorecard import scorecard_weeks
from consignflow.tasks.report.on_calendar.this_week import week_sections
from consignflow.tasks.report.overview import Row, count, scan


def calendar_sections(folder: Path) -> Row:
    """Make the report's sections that only the calendar model has.

    Args:
        folder: A local folder with the nightly run's Parquet tables.

    Returns:
        Template variables: those of `policy_sections`; `week`, if the run has a planning date; and
            with a schedule, `load`, `sales` and `scorecard`.
    """
    sections = policy_sections(folder)
    as_of = scan(folder, "run").collect().row(0, named=True).get("as_of")
    if as_of is None:
        return sections
    has_schedule = count(scan(folder, "forecast")) > 0
    sections["week"] = week_sections(folder, as_of, has_schedule=has_schedule)
    if has_schedule:
        sections |= {"load": load_charts(folder, as_of), "sales": sales_series(folder)}
        sections["scorecard"] = scorecard_weeks(folder)
    return sections
