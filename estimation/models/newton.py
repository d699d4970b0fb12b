"""Estimating equations of the form `constant + sum of x * weight * value(x'b) = 0`.

Every GLM and every propensity model has this form, so one solver and one linearisation serve all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Bools, Floats, Ints
from estimation.formula.covariates import Cells
from estimation.models.algebra import gram, solve_each

# A function of the linear predictor: its value, and minus its derivative.
Curve = Callable[..., tuple[Floats, Floats]]

_TOLERANCE = 1e-12  # on the Newton decrement for each unit of weight; one more step follows
_NEAR = 1e-7  # below this decrement, the last step's information serves the next one too
_SAFE_MOVE = 2.5  # of a linear predictor in one step
_MAX_STEPS = 100
_MAX_HALVINGS = 30


@dataclass(frozen=True)
class Side:
    cells: Cells
    weights: Floats  # cells by replicates
    curve: Curve
    observed: Floats | None = None  # each cell's mean outcome, if the curve takes that too
    allows: Callable[[Floats], Bools] | None = None  # which predictors the curve is defined for

    def only(self, replicates: Ints) -> "Side":
        observed = None if self.observed is None else self.observed.take(replicates, axis=1)
        return replace(self, weights=self.weights.take(replicates, axis=1), observed=observed)

    def at(self, predictor: Floats) -> tuple[Floats, Floats]:
        if self.observed is None:
            return self.curve(predictor)
        return self.curve(predictor, self.observed)


@dataclass(frozen=True)
class Equations:
    sides: tuple[Side, ...]
    constant: Floats  # coefficients by replicates
    size: float  # the weight that the equations sum over

    def only(self, replicates: Ints) -> "Equations":
        sides = tuple(side.only(replicates) for side in self.sides)
        return Equations(sides, self.constant[:, replicates], self.size)

    def predictors(self, coefficients: Floats) -> list[Floats]:
        return [side.cells.predictor(coefficients) for side in self.sides]

    def evaluate(
        self, predictors: list[Floats], information: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The score, and the information (minus its Jacobian) unless one is given to reuse."""
        score, grams = self.constant.copy(), []
        for side, predictor in zip(self.sides, predictors, strict=True):
            value, slope = side.at(predictor)
            score += side.cells.transposed @ (side.weights * value)
            if information is None:
                grams.append(gram(side.cells.matrix, side.weights * slope))
        return score, sum(grams[1:], grams[0]) if information is None else information

    def information(self, coefficients: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.evaluate(self.predictors(coefficients))[1][0]


def solve(equations: Equations, start: Floats) -> Floats:
    """Damped Newton steps, on unconverged replicates only. One that fails is a column of NaN."""
    width, replicates = equations.constant.shape
    solution = np.full((width, replicates), np.nan)
    active, current = np.arange(replicates), start
    diagonal, kept = np.arange(width), None
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            predictors = equations.predictors(current)
            score, information = equations.evaluate(predictors, kept)
            information[:, diagonal, diagonal] *= 1 + 1e-14  # separation leaves it nearly singular
            information[:, diagonal, diagonal] += 1e-300
            step = solve_each(information, score)
            decrement = np.abs(np.sum(score * step, axis=0))
            done = decrement < _TOLERANCE * equations.size
            current = current + step * damping(equations, predictors, step)
            solution[:, active[done]] = current[:, done]
            going = np.flatnonzero(~done & np.isfinite(decrement))
            if not len(going):
                break
            is_near = replicates > 1 and decrement[going].max() < _NEAR * equations.size
            kept = information[going] if is_near and kept is None else None
            if len(going) < len(active):
                active, current, equations = active[going], current[:, going], equations.only(going)
    return solution


def damping(equations: Equations, predictors: list[Floats], step: Floats) -> Floats:
    """The share of a step that moves no predictor far enough to overshoot a logistic curve,
    or to leave the range of the mean."""
    excess = np.ones(step.shape[1])
    for side, predictor in zip(equations.sides, predictors, strict=True):
        if not side.allows and (side.cells.largest @ np.abs(step)).max() <= _SAFE_MOVE:
            continue
        change = side.cells.matrix @ step
        move = np.abs(change)
        if not move.max(initial=0) <= _SAFE_MOVE:
            allowed = _SAFE_MOVE + 0.25 * np.abs(predictor)
            excess = np.maximum(excess, (move / allowed).max(axis=0))
        for _ in range(_MAX_HALVINGS):
            if (
                not side.allows
                or (inside := side.allows(predictor + change / excess).all(axis=0)).all()
            ):
                break
            excess = np.where(inside, excess, 2 * excess)
    return 1 / excess
