"""From a formula and two data frames to model matrices. No formula is run as Python.

What is exported here tells a program which columns a formula needs, before it reads any data.
"""

from estimation.formula.expressions import Expression
from estimation.formula.parse import Terms, expand_dot, has_dot, parse_terms, split_formula

__all__ = ["Expression", "Terms", "expand_dot", "has_dot", "parse_terms", "split_formula"]
