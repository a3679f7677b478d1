"""Find everything that is wrong with the input, in one pass."""

from consignflow.tasks.validate.lines import ModelChecks
from consignflow.tasks.validate.paper_checks import paper_checks
from consignflow.tasks.validate.validation import Validated, validate

__all__ = ["ModelChecks", "Validated", "paper_checks", "validate"]
