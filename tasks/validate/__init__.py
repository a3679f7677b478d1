"""Find everything that is wrong with the input, in one pass."""

from consignflow.tasks.validate.validation import Validated, validate

__all__ = ["Validated", "validate"]
