"""Turn a sales history into each line's demand, its variation and its prices."""

from consignflow.tasks.estimate.estimating import estimate, whole_periods
from consignflow.tasks.estimate.for_service import for_fill_rates
from consignflow.tasks.estimate.periods import Periods, as_date
from consignflow.tasks.estimate.tally import rows_between

__all__ = ["Periods", "as_date", "estimate", "for_fill_rates", "rows_between", "whole_periods"]
