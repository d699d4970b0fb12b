"""Formula syntax. formulaic expands the operators; it is never asked to evaluate anything."""

import itertools
import keyword
import math
import re
import unicodedata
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
# Quoted text, R's %in%, or a name that is not called. As in R, a name may hold dots.
_NAME = re.compile(QUOTED + r"|%in%|(?<![\w.])[^\W\d]\w*+(?:\.[^\W_]\w*+)*+(?![.(])")
_OPERATOR_WORDS = ("and", "or", "not", "True", "False")
_DISGUISED = re.compile(r"_column_((?:[0-9a-f]{2})*)_")
_DOT = re.compile(QUOTED + r"|(?<![\w.])\.(?![\w.])")


@dataclass(frozen=True)
class Terms:
    """The right side of a formula, as `parse_terms` reads it.

    Args:
        terms: Each is a product of factors.
        intercept: Whether the model has one.

    Example:
        >>> terms = parse_terms("C(g):x - 1")
        >>> [factor.text for factor in terms.factors], terms.columns, terms.intercept
        (['C(g)', 'x'], ['g', 'x'], False)
    """

    terms: tuple[tuple[Expression, ...], ...]
    intercept: bool

    @property
    def factors(self) -> list[Expression]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def category_columns(self) -> list[str]:
        """The columns that occur only as `C(column)`."""
        otherwise = {
            name
            for factor in self.factors
            for name in factor.columns
            if factor.text not in (f"C({name})", f"C(`{name}`)", f"factor({name})")
        }
        return [name for name in self.columns if name not in otherwise]


def split_formula(formula: str) -> tuple[list[Expression], str]:
    """Read the left side of a formula, and set the right side apart.

    Args:
        formula: As for `estimate`.

    Returns:
        The outcomes, and the text of the covariates.

    Example:
        >>> outcomes, covariates = split_formula("y + log(pay) ~ x + g")
        >>> [outcome.text for outcome in outcomes], covariates
        (['y', 'log(pay)'], 'x + g')
    """
    left, tilde, right = _text(formula).partition("~")
    if not (tilde and left.strip() and right.strip()):
        raise FormulaError(f"The formula '{formula[:80]}' must look like 'y1 + y2 ~ x1 + x2'.")
    outcomes = parse_terms(left)
    if not (outcomes.terms and _only_adds(DefaultFormulaParser().get_ast(_for_formulaic(left)))):
        raise FormulaError(
            f"Join the outcomes in '{left.strip()[:80]}' with + alone; arithmetic goes inside I()."
        )
    if any(outcome.basis or outcome.is_offset for outcome in outcomes.factors):
        raise FormulaError("Offsets, polynomials and splines belong on the right of the ~.")
    return outcomes.factors, right.strip()


def has_dot(covariates: str) -> bool:
    """Look for the dot that stands for every shared column.

    Args:
        covariates: The right side of a formula.

    Returns:
        Whether it has one. A dot within a name or a number does not count.

    Example:
        >>> has_dot(". - x"), has_dot("api.stu")
        (True, False)
    """
    return any(token[0] == "." for token in _DOT.finditer(covariates))


def expand_dot(
    formula: str, donors: pd.DataFrame, survey: pd.DataFrame | None, reserved: Collection[str]
) -> str:
    """Write out the dot of `y ~ .` as the columns that both samples have, less the outcomes.

    Args:
        formula: As for `estimate`.
        donors, survey: Only their column names are read. With population totals, `survey` is None.
        reserved: Further columns to leave out, such as weights and keys.

    Returns:
        The formula with no dot.

    Example:
        >>> table = pd.DataFrame(columns=["id", "x", "g", "y"])
        >>> expand_dot("y ~ .", table, table, reserved=["id"])
        'y ~ x + g'
    """
    left, tilde, right = _text(formula).rpartition("~")
    if not has_dot(right):
        return formula
    taken = {*reserved, *(parse_terms(left).columns if left.strip() else ())}
    names = [
        name if _is_plain(name) else f"`{name}`"
        for name in donors.columns
        if isinstance(name, str) and name not in taken and (survey is None or name in survey)
    ]
    if not names:
        raise FormulaError("The dot stands for no column: the two samples share no covariate.")
    every = " + ".join(names) if right.strip() == "." else f"({' + '.join(names)})"
    return left + tilde + _DOT.sub(lambda token: every if token[0] == "." else token[0], right)


@lru_cache(maxsize=256)
def parse_terms(text: str) -> Terms:
    """Read the right side of a formula.

    Args:
        text: Such as "region * size + log(x)".

    Returns:
        Its `Terms`, with `*`, `^` and `/` expanded.

    Raises:
        FormulaError: If it cannot be read, or uses something that is not allowed.

    Example:
        >>> [[factor.text for factor in term] for term in parse_terms("a * b").terms]
        [['a'], ['b'], ['a', 'b']]
    """
    if len(text) > MAX_CHARACTERS:
        raise FormulaError(f"The formula is longer than the limit of {MAX_CHARACTERS} characters.")
    text = text.strip().removeprefix("~")
    source = _for_formulaic(text)
    try:
        if _most_terms(DefaultFormulaParser().get_ast(source)) > MAX_TERMS:
            raise _too_many_terms()
        parsed: Any = Formula(source, _ordering="degree")
        products = [list(term.factors) for term in parsed]
    except FormulaError:
        raise
    except RecursionError:
        raise FormulaError(f"The formula '{text[:80]}' is nested too deeply.") from None
    except (FormulaicError, SyntaxError, AttributeError, ValueError) as error:
        reason = (str(error).splitlines() or ["bad syntax"])[0]
        raise FormulaError(f"The formula '{text[:80]}' cannot be read: {reason}") from None
    factors = [[_columns_of(each) for each in product] for product in products if product != ["1"]]
    if sum(math.prod(map(len, product)) for product in factors) > MAX_TERMS:
        raise _too_many_terms()
    terms = [term for product in factors for term in itertools.product(*product)]
    if any(factor.is_offset for term in terms if len(term) > 1 for factor in term):
        raise FormulaError(f"In '{text[:80]}', an offset cannot be part of an interaction.")
    terms.sort(key=lambda term: term[0].is_offset)  # so that it never displaces a collinear term
    return Terms(tuple(terms), intercept=len(factors) < len(products))


def _too_many_terms() -> FormulaError:
    return FormulaError(f"The formula expands to more than the limit of {MAX_TERMS} terms.")


def _text(formula: object) -> str:
    if not isinstance(formula, str):
        raise FormulaError("The formula must be text, such as 'y ~ x1 + x2'.")
    return formula


def _is_plain(name: str) -> bool:
    """Whether Python reads the name as it is."""
    unchanged = unicodedata.is_normalized("NFKC", name) and not _DISGUISED.search(name)
    return name.isidentifier() and unchanged and not keyword.iskeyword(name)


def _for_formulaic(text: str) -> str:
    """Respell operators and names as Python's, since formulaic rewrites terms as Python would."""

    def disguise(token: re.Match[str]) -> str:
        if token[0][0] in "'\"%" or token[0] in _OPERATOR_WORDS:
            return token[0]
        name = token[0].strip("`")
        return name if _is_plain(name) else f"_column_{name.encode(errors='replace').hex()}_"

    return _NAME.sub(disguise, in_python_syntax(text))


def _columns_of(factor: Any) -> list[Expression]:
    """Return a factor of formulaic's under its real names. A basis gives several expressions."""
    is_column = factor.eval_method.value == "lookup"
    quote = "" if is_column else "`"
    text = _DISGUISED.sub(
        lambda name: quote + bytes.fromhex(name[1]).decode(errors="replace") + quote, factor.expr
    )
    whole = Expression(text, is_column)
    if whole.basis is None or whole.basis.column is not None:
        return [whole]
    return [Expression(f"{text}[{number + 1}]") for number in range(whole.basis.width)]


def _summands(node: Any, symbols: str) -> list[Any]:
    """Return what these operators join, without recursion: a long sum is a very deep tree."""
    found, waiting = [], [node]
    while waiting:
        if hasattr(node := waiting.pop(), "operator") and node.operator.symbol in symbols:
            waiting += node.args
        else:
            found.append(node)
    return found


def _only_adds(node: Any) -> bool:
    return not any(hasattr(each, "operator") for each in _summands(node, "+"))


def _most_terms(node: Any) -> float:
    """Return an upper bound on the terms under a syntax node, without expanding it."""
    if not hasattr(node, "operator"):
        return int(str(node) not in ("0", "1"))  # the intercept is no term
    symbol = node.operator.symbol
    if symbol in "+-":
        return sum(map(_most_terms, _summands(node, "+-")))
    sizes = [max(_most_terms(argument), 1) for argument in node.args]
    if symbol == "**":
        power = str(node.args[1])
        return float(min(max(sizes[0], 2), 1e9) ** min(int(power) if power.isdigit() else 1, 30))
    if symbol in ("*", ":"):
        return sizes[0] * sizes[1] + (sum(sizes) if symbol == "*" else 0)
    return sum(sizes)
