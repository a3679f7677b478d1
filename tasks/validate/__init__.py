"""Find everything that is wrong with the input, in one pass."""

from consignflow.tasks.validate.for_calendar import calendar_checks
from consignflow.tasks.validate.for_paper import paper_checks
from consignflow.tasks.validate.lead_times import lead_time_parts
from consignflow.tasks.validate.model_input import ModelChecks
from consignflow.tasks.validate.validation import Validated, validate

__all__ = [
    "ModelChecks",
    "Validated",
    "calendar_checks",
    "lead_time_parts",
    "paper_checks",
    "validate",
]
