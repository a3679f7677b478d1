"""Turn the checked tables into one crisp number for each line and parameter.

A line is one item at one consignee. A cost or price that is known only roughly is a trapezoidal
fuzzy number; to defuzzify it is to replace it by one ordinary (crisp) number, here the mean of its
four corners. The result, a `Problem`, is the input of every later stage.
"""

from consignflow.tasks.defuzzify.problem import Problem, defuzzify

__all__ = ["Problem", "defuzzify"]
