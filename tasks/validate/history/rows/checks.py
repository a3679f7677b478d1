"""Run the checks on a history's rows, except those that its source accepts."""

from consignflow.schemas.findings import Findings
from consignflow.schemas.periods import Periods
from consignflow.schemas.sales import Sales
from consignflow.schemas.sources import Source
from consignflow.tasks.validate.history.rows import meanings, reversals
from consignflow.tasks.validate.history.rows.access import sample_of
from consignflow.tasks.validate.history.rows.outliers import without_outliers
from consignflow.tasks.validate.history.rows.repeats import repeated_rows
from consignflow.tasks.validate.history.rows.running_totals import running_totals
from consignflow.tasks.validate.history.rows.totals import without_totals, without_unequal_totals
from consignflow.tasks.validate.history.rows.twins import twin_ids


def check_rows(sales: Sales, source: Source, findings: Findings) -> Sales:
    """Leave out totals and cancelled sales, and find rows that cannot be read as they stand."""
    sales = without_totals(sales, findings)
    if "total_row" not in source.accept:
        sales = without_unequal_totals(sales, findings)
    sample = sample_of(sales)
    if "repeated_rows" not in source.accept:
        findings += repeated_rows(sales, sample)
    if "twin_ids" not in source.accept:
        findings += twin_ids(sales)
    if "wrong_sign" not in source.accept:
        findings += meanings.wrong_sign(sales, source) or meanings.partly_wrong_sign(sales, sample)
    if "running_totals" not in source.accept:
        findings += running_totals(sales, sample)
    if "amounts_as_prices" not in source.accept:
        findings += meanings.amounts_as_prices(sales, sample, source)
    return reversals.without_reversals(sales)


def check_quantities(sales: Sales, periods: Periods, source: Source, findings: Findings) -> Sales:
    """Take out the single quantities that are no demand: reversed sales and typing errors."""
    sales = reversals.without_netted_reversals(sales, periods, findings)
    return sales if "outlier" in source.accept else without_outliers(sales, periods, findings)
