"""Formula syntax. formulaic expands the operators; it is never asked to evaluate anything."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from estimation.errors import FormulaError
from estimation.formula.expressions import QUOTED, Expression, in_python_syntax

MAX_CHARACTERS = 5_000
MAX_TERMS = 500
_DOT = re.compile(QUOTED + r"|(?<![\w.])\.(?![\w.])")


@dataclass(frozen=True)
class Terms:
    """The right side of a formula: each term is a product of factors."""

    terms: tuple[tuple[Expression, ...], ...]
    intercept: bool

    @property
    def factors(self) -> list[Expression]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))


def split_formula(formula: str) -> tuple[list[Expression], str]:
    """The outcomes, and the text of the covariates."""
    left, tilde, right = formula.partition("~")
    if not (tilde and left.strip() and right.strip()):
        raise FormulaError(f"The formula '{formula[:80]}' must look like 'y1 + y2 ~ x1 + x2'.")
    outcomes = parse_terms(left)
    if not (outcomes.terms and _only_adds(DefaultFormulaParser().get_ast(in_python_syntax(left)))):
        raise FormulaError(
            f"Join the outcomes in '{left.strip()[:80]}' with + alone; arithmetic goes inside I()."
        )
    return outcomes.factors, right.strip()


def expand_dot(
    formula: str, donors: pd.DataFrame, survey: pd.DataFrame | None, reserved: Collection[str]
) -> str:
    """Write out the dot of `y ~ .`: the columns of both samples, less outcomes and `reserved`."""
    if not isinstance(formula, str):
        raise FormulaError("The formula must be text, such as 'y ~ x1 + x2'.")
    left, tilde, right = formula.rpartition("~")
    if not any(token[0] == "." for token in _DOT.finditer(right)):
        return formula
    taken = {*reserved, *(parse_terms(left).columns if left.strip() else ())}
    names = [
        name if name.isidentifier() else f"`{name}`"
        for name in donors.columns
        if isinstance(name, str) and name not in taken and (survey is None or name in survey)
    ]
    if not names:
        raise FormulaError("The dot stands for no column: the two samples share no covariate.")
    every = " + ".join(names) if right.strip() == "." else f"({' + '.join(names)})"
    return left + tilde + _DOT.sub(lambda token: every if token[0] == "." else token[0], right)


@lru_cache(maxsize=256)
def parse_terms(text: str) -> Terms:
    if len(text) > MAX_CHARACTERS:
        raise FormulaError(f"The formula is longer than the limit of {MAX_CHARACTERS} characters.")
    text = text.strip().removeprefix("~")
    # formulaic rewrites each term as Python would, dropping brackets that R's operators need.
    source = in_python_syntax(text)
    try:
        if _most_terms(DefaultFormulaParser().get_ast(source)) > MAX_TERMS:
            raise FormulaError(f"The formula expands to more than the limit of {MAX_TERMS} terms.")
        parsed: Any = Formula(source, _ordering="degree")
        products = [list(term.factors) for term in parsed]
    except FormulaError:
        raise
    except (FormulaicError, SyntaxError, AttributeError, ValueError, RecursionError) as error:
        reason = (str(error).splitlines() or ["bad syntax"])[0]
        raise FormulaError(f"The formula '{text[:80]}' cannot be read: {reason}") from None
    terms = tuple(
        tuple(Expression(factor.expr, factor.eval_method.value == "lookup") for factor in product)
        for product in products
        if product != ["1"]
    )
    return Terms(terms, intercept=len(terms) < len(products))


def _only_adds(node: Any) -> bool:
    if not hasattr(node, "operator"):
        return True
    return node.operator.symbol == "+" and all(map(_only_adds, node.args))


def _most_terms(node: Any) -> float:
    """An upper bound on the terms under a syntax node, found without expanding it."""
    if not hasattr(node, "operator"):
        return 1
    sizes = [_most_terms(argument) for argument in node.args]
    symbol = node.operator.symbol
    if symbol == "**":
        power = str(node.args[1])
        return float(min(max(sizes[0], 2), 1e9) ** min(int(power) if power.isdigit() else 1, 30))
    if symbol in ("*", ":"):
        return sizes[0] * sizes[1] + (sum(sizes) if symbol == "*" else 0)
    return sum(sizes)
