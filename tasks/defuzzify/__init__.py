"""Turn the checked tables into one crisp number for each line and parameter."""

from consignflow.tasks.defuzzify.problem import Problem, defuzzify

__all__ = ["Problem", "defuzzify"]
