"""Polynomials and splines. The donors fix a basis, and both samples are evaluated on it."""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import basis_spline, poly

from estimation.arrays import Floats
from estimation.errors import DataError, FormulaError

# Each function's arguments after the column, in R's order.
BASES = {"poly": ("degree", "raw"), "bs": ("df", "knots", "degree"), "ns": ("df", "knots")}
_MAX_DEGREE = 10
_MAX_WIDTH = 50


@dataclass(frozen=True)
class Basis:
    """A polynomial or a spline of one term, which takes `width` model columns."""

    kind: str
    text: str
    degree: int
    width: int
    knots: tuple[float, ...] | None = None  # inner ones; by default the donors' quantiles
    raw: bool = False
    column: int | None = None

    def evaluate(self, donors: Floats, survey: Floats) -> tuple[Floats, Floats]:
        """Its `column`, for each sample."""
        assert self.column is not None
        if len(np.unique(donors)) <= self.width:
            raise DataError(
                f"'{self.text}' needs more than {self.width} distinct values of its column."
            )
        both = np.concatenate([donors, survey])
        build = {"poly": self._polynomial, "bs": self._b_spline, "ns": self._natural_spline}
        values = np.asarray(build[self.kind](donors, both, self.column), dtype=float)
        return values[: len(donors)], values[len(donors) :]

    def _polynomial(self, donors: Floats, both: Floats, column: int) -> Any:
        if self.raw:
            return both ** (column + 1)
        centre, spread = donors.mean(), donors.std()
        state: dict[str, Any] = {}
        poly((donors - centre) / spread, degree=self.degree, _state=state)
        columns = np.asarray(poly((both - centre) / spread, degree=self.degree, _state=state))
        # An SD of 1, where R has a length of 1, so that matching does not overlook the term.
        return columns[:, column] * np.sqrt(len(donors))

    def _b_spline(self, donors: Floats, both: Floats, column: int) -> Any:
        """Bounds around both samples continue the outer pieces, as R does when it predicts."""
        knots = self._inner_knots(donors, self.width - self.degree)
        bounds = {"lower_bound": both.min(), "upper_bound": both.max()}
        return basis_spline(both, knots=list(knots), degree=self.degree, _state={}, **bounds)[
            column + 1
        ]

    def _natural_spline(self, donors: Floats, both: Floats, column: int) -> Any:
        """The spline that is 1 at one knot and 0 at the rest, and straight beyond the donors."""
        from scipy.interpolate import CubicSpline

        knots = [donors.min(), *self._inner_knots(donors, self.width - 1), donors.max()]
        spline = CubicSpline(knots, np.eye(len(knots))[column + 1], bc_type="natural")
        inside = np.clip(both, knots[0], knots[-1])
        return spline(inside) + spline(inside, 1) * (both - inside)

    def _inner_knots(self, donors: Floats, count: int) -> Floats:
        shares = np.arange(1, count + 1) / (count + 1)
        knots = np.quantile(donors, shares) if self.knots is None else np.sort(self.knots)
        if (np.diff([donors.min(), *knots, donors.max()]) <= 0).any():
            raise DataError(
                f"The knots of '{self.text}' ({', '.join(f'{knot:g}' for knot in knots)}) must "
                f"differ, and lie strictly between {donors.min():g} and {donors.max():g}. "
                "Lower df, or give other knots."
            )
        return knots


def read_basis(call: ast.Call, text: str) -> Basis:
    """From a call of one of `BASES`, whose arguments after the first must be constants."""
    kind, text = ast.unparse(call.func), text.rpartition(")")[0][:80] + ")"
    names = BASES[kind]
    refusal = FormulaError(
        f"The term '{text}' is not allowed. Write it like poly(x, 2), bs(x, df=4), ns(x, df=3) or "
        f"bs(x, knots=c(1, 5), degree=2), with a degree up to {_MAX_DEGREE} and df up to "
        f"{_MAX_WIDTH}."
    )
    nodes = [*zip(names, call.args[1:], strict=False), *((k.arg, k.value) for k in call.keywords)]
    try:
        given = {name: _constant(node) for name, node in nodes}
    except (ValueError, TypeError):
        raise refusal from None
    if len(given) != len(call.args) - 1 + len(call.keywords) or given.keys() - set(names):
        raise refusal
    degree, knots = given.get("degree", 1 if kind == "poly" else 3), given.get("knots")
    least = 1 if kind == "ns" else degree
    if knots is not None:
        knots = tuple(knots) if isinstance(knots, list | tuple) else (knots,)
        if "df" in given or not all(isinstance(knot, int | float) for knot in knots):
            raise refusal
    if not (isinstance(degree, int) and 1 <= degree <= _MAX_DEGREE):
        raise refusal
    width = given.get("df", least + len(knots or ()))
    if not (isinstance(width, int) and least <= width <= _MAX_WIDTH):
        raise refusal
    return Basis(kind, text, degree, width, knots, bool(given.get("raw")))


def _constant(node: ast.expr) -> Any:
    match node:
        case ast.Name(id="TRUE" | "FALSE" as word):
            return word == "TRUE"
        case ast.Call(func=ast.Name(id="c"), args=items, keywords=[]):
            return [_constant(item) for item in items]
    return ast.literal_eval(node)
