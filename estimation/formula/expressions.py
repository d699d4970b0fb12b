"""One factor of a formula, such as `log(x)`, evaluated by walking a small allowed grammar."""

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from estimation import columns
from estimation.errors import DataError, FormulaError
from estimation.formula.bases import BASES, Basis, read_basis
from estimation.formula.comparisons import ComparisonError, as_days, compared, is_text

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name) for name in ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs")
}
_AS_CATEGORY = ("C", "factor", "as.factor")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_MAX_NODES = 300
QUOTED = r"""(?:`[^`]*`|'[^']*'|"[^"]*")"""
_AS_PYTHON = {"^": "**", "&": " and ", "|": " or ", "as.factor": "C"}

Reader = Callable[[str], Any]
Step = Callable[[Reader], Any]


def in_python_syntax(text: str) -> str:
    """Respell R's operators, since Python gives `^`, `&` and `|` another precedence."""
    return re.sub(
        QUOTED + r"|[&|^]|\bas\.factor\b", lambda token: _AS_PYTHON.get(token[0], token[0]), text
    )


@dataclass(frozen=True)
class Expression:
    """One factor of a formula, or one outcome.

    Args:
        text: As it is written.
        is_column: Whether the text is just a column's name, whatever characters it holds.

    Example:
        >>> Expression("I(hours / staff > 30)").columns
        ['hours', 'staff']
    """

    text: str
    is_column: bool = False

    def __post_init__(self) -> None:
        self._compiled  # noqa: B018 - refuse a bad expression before any data is read

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.text, self.is_column)

    @property
    def columns(self) -> list[str]:
        return self._compiled.columns

    @property
    def is_category(self) -> bool:
        """Whether it is `C(...)`, and so a category whatever the data hold."""
        return self._compiled.is_category

    @property
    def is_offset(self) -> bool:
        return self._compiled.is_offset

    @property
    def basis(self) -> Basis | None:
        """The polynomial or spline that it is, or is one column of."""
        return self._compiled.basis

    def evaluate(self, frame: pd.DataFrame, source: str) -> pd.Series:
        """Return the value in each row: floats for a number, and otherwise a category."""
        values = self.argument(frame, source)
        if self.basis is None:
            return values
        return pd.Series(self.basis.evaluate(values.to_numpy(), np.empty(0))[0], frame.index)

    def argument(self, frame: pd.DataFrame, source: str) -> pd.Series:
        """Evaluate all but the basis, since that depends on both samples."""

        def read(name: str) -> Any:
            column = columns.complete(frame, name, source)
            return columns.numbers(frame, name, source) if columns.is_numeric(column) else column

        try:
            with np.errstate(all="ignore"):
                values = as_days(self._compiled.run(read))
        except ComparisonError as cause:
            raise DataError(f"'{self.text}' cannot be evaluated in {source}: {cause}.") from None
        except TypeError:
            raise DataError(
                f"'{self.text}' mixes text and numbers in {source}: check the types of "
                f"{', '.join(self.columns)}."
            ) from None
        series = pd.Series(values, index=frame.index)
        if not columns.is_numeric(series):
            if self.is_column:
                columns.refuse_marked_numbers(series.rename(self.text), source)
            return series
        if (bad := ~np.isfinite(series.to_numpy(dtype=float))).any():
            raise DataError(
                f"'{self.text}' is infinite or undefined for {bad.sum()} row(s) of {source}, "
                f"the first being row {frame.index[bad][0]}."
            )
        return series.astype(float)

    @cached_property
    def _compiled(self) -> "_Compiled":
        return _Compiled(self.text, self.is_column)


class _Compiled:
    """An expression as a function `run` of a reader of columns, and what was found in it."""

    def __init__(self, text: str, is_column: bool) -> None:
        self.text = text
        self.columns: list[str] = []
        self.is_category = self.is_offset = False
        self.basis: Basis | None = None
        self._quoted: dict[str, str] = {}
        self.run = self._column(text) if is_column else self._whole_term(self._parse())

    def _parse(self) -> ast.expr:
        source = re.sub(QUOTED, self._unquote, in_python_syntax(self.text))
        try:
            tree = ast.parse(source.strip(), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise FormulaError(f"The term '{self.text[:80]}' cannot be read.") from None
        if sum(1 for _ in ast.walk(tree)) > _MAX_NODES:
            raise FormulaError(f"The term '{self.text[:80]}' is too long.")
        return tree.body

    def _whole_term(self, node: ast.expr) -> Step:
        """Compile the top of a term, the only place where an offset or a basis makes sense."""
        match node:
            case ast.Call(func=ast.Name(id="offset"), args=[argument], keywords=[]):
                self.is_offset = True
                return self._apply(_on_numbers(np.asarray), argument)
            case ast.Call(func=ast.Name(id=name), args=[argument, *_]) if name in BASES:
                self.basis = read_basis(node, self.text)
                return self._apply(_on_numbers(np.asarray), argument)
            case ast.Subscript(value=ast.Call() as call, slice=ast.Constant(value=int() as number)):
                step = self._whole_term(call)
                if self.basis and 1 <= number <= self.basis.width:
                    self.basis = replace(self.basis, column=number - 1)
                    return step
            case ast.Call(func=ast.Name(id=name)):
                self.is_category = name in _AS_CATEGORY
        return self._step(node)

    def _column(self, name: str) -> Step:
        self.columns.append(name)
        return lambda read: read(name)

    def _unquote(self, token: re.Match[str]) -> str:
        if token[0].startswith("`"):
            name = f"_quoted_{len(self._quoted)}"
            self._quoted[name] = token[0][1:-1]
            return name
        return token[0]

    def _step(self, node: ast.expr) -> Step:
        match node:
            case ast.Name(id="TRUE" | "FALSE" as word):
                return lambda _: float(word == "TRUE")
            case ast.Name(id=name):
                return self._column(self._quoted.get(name, name))
            case ast.Constant(value=str() as word):
                return lambda _: word
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return lambda _: float(number)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._apply(_on_numbers(_OPERATORS[type(op)]), operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._apply(_on_numbers(_OPERATORS[type(op)]), left, right)
            case ast.BoolOp(op=op, values=values):
                join = _on_numbers(_OPERATORS[type(op)])
                return self._apply(lambda *parts: reduce(join, parts), *values)
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                return self._apply(partial(compared, _OPERATORS[type(op)]), left, right)
            case ast.Call(func=function, args=[argument], keywords=[]):
                name = ast.unparse(function).removeprefix("np.")
                if name == "I":
                    return self._step(argument)
                if name in _AS_CATEGORY:
                    return self._apply(_as_category, argument)
                if name in _FUNCTIONS:
                    return self._apply(_on_numbers(_FUNCTIONS[name]), argument)
        raise FormulaError(
            f"The term '{self.text[:80]}' is not allowed. A term may use columns, numbers, "
            f"arithmetic, comparisons, I(), C() and {', '.join(_FUNCTIONS)}, "
            f"or be one call of offset, {', '.join(BASES)}."
        )

    def _apply(self, function: Callable[..., Any], *arguments: ast.expr) -> Step:
        steps = [self._step(argument) for argument in arguments]
        return lambda read: function(*(step(read) for step in steps))


def _as_category(values: Any) -> pd.Categorical:
    if np.ndim(values) == 0:
        raise FormulaError("C() needs a column, not a constant.")
    return pd.Categorical(values)


def _on_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        values = tuple(map(as_days, values))
        if any(map(is_text, values)):
            raise TypeError
        return np.asarray(function(*values), dtype=float)[()]

    return apply
