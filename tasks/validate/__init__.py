"""Find everything that is wrong with the input, in one pass."""

from consignflow.tasks.validate.lines.for_calendar import calendar_checks
from consignflow.tasks.validate.lines.for_paper import paper_checks
from consignflow.tasks.validate.tables.model_input import ModelChecks
from consignflow.tasks.validate.validation import Validated, validate

__all__ = [
    "ModelChecks",
    "Validated",
    "calendar_checks",
    "paper_checks",
    "validate",
]
