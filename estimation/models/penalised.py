"""SCAD, MCP and lasso by coordinate descent (Breheny and Huang 2011), with cross-validation."""

from collections.abc import Callable

import numpy as np

from estimation.arrays import Bools, Floats, Ints, compiled
from estimation.design.resampling import FOLD_STREAM
from estimation.errors import OptionError
from estimation.formula.covariates import Covariates
from estimation.models.newton import Equations, damping
from estimation.models.options import Penalty

_KINDS = {"lasso": 0, "scad": 1, "mcp": 2}
_PATH = np.geomspace(1, 1e-3, 40)  # shares of the strength at which nothing is selected
_PATIENCE = 6  # steps along the path with no better fit before it is abandoned


def fold_masks(order: Ints, penalty: Penalty, seed: int) -> Bools:
    """Which units each fold holds out. Dealing them in `order` makes row order irrelevant."""
    folds = 0 if penalty.strength else penalty.folds
    fold = np.empty(len(order), dtype=np.int64)
    fold[order] = np.random.default_rng([seed, FOLD_STREAM]).permutation(len(order)) % penalty.folds
    return fold[:, None] == np.arange(folds)


class PenalisedSolver:
    """Solves a model's equations under a penalty on its slopes, and chooses the strength."""

    def __init__(
        self, penalty: Penalty, covariates: Covariates, weights: Floats, linear: bool
    ) -> None:
        if not covariates.intercept:
            raise OptionError("A penalty needs a formula with an intercept.")
        cells, share = covariates.donors, weights / weights.sum()
        mean = cells.totals(share)[1:, 0]
        self._spread = np.sqrt((cells.transposed.power(2) @ cells.add_up(share))[1:, 0] - mean**2)
        self._penalty = penalty
        self._linear = linear
        self._size = 1.0
        self.strength = 0.0
        self.in_folds = np.empty((0, 0))  # the coefficients of each fold's fit, at that strength

    def tune(
        self, equations: Equations, sizes: Floats, start: Floats, loss: Callable[[Floats], float]
    ) -> Floats:
        """Follow the path for the whole sample (the first column) and every fold at once."""
        self._size = float(sizes[0])
        current = self._fit(equations, sizes, np.tile(start, len(sizes)), np.inf, 1e-8)
        score, information = equations.evaluate(equations.predictors(current))
        self._empty_information = information[:1]
        largest = np.max(np.abs(score[1:, 0]) / self._spread, initial=1e-12) / sizes[0]
        path = 1.000001 * largest * _PATH
        if given := self._penalty.strength:
            path = np.append(path[path > given], given)
        best, chosen, since = np.inf, current, 0
        for strength in path:
            if not self._linear:
                with np.errstate(all="ignore"):
                    _, information = equations.evaluate(equations.predictors(current))
            # Close fits are enough to compare strengths; the chosen one is then solved exactly.
            current = self._fit(equations, sizes, current, strength, 0.01, information)
            held_out = -np.inf if given else loss(current[:, 1:])
            since += 1
            if held_out <= best:
                best, chosen, self.strength, since = held_out, current, float(strength), 0
            if since == _PATIENCE or not np.isfinite(current).all():
                break
        self.in_folds = chosen[:, 1:]
        return self.solve(equations.only(np.zeros(1, dtype=np.int64)), chosen[:, :1])

    def solve(self, equations: Equations, start: Floats) -> Floats:
        """Refit at the chosen strength. A replicate that does not settle is NaN."""
        replicates = equations.constant.shape[1]
        sizes = np.full(replicates, self._size)
        fitted, settled = self._settle(equations, sizes, np.tile(start, replicates))
        # Near separation the curvature is too flat for a non-convex penalty, and steps overshoot in
        # a circle. The empty model's curvature is steeper, so its steps are slow but sure.
        steep = np.repeat(self._empty_information, replicates, axis=0)
        for _ in range(10):
            if settled.all():
                break
            slow, rescued = self._settle(equations, sizes, fitted, steep)
            fitted, settled = np.where(settled, fitted, slow), settled | rescued
        return np.where(settled, fitted, np.nan)

    def _settle(
        self, equations: Equations, sizes: Floats, start: Floats, information: Floats | None = None
    ) -> tuple[Floats, Bools]:
        fitted = self._fit(equations, sizes, start, self.strength, 1e-8, information)
        again = self._step(equations, sizes, fitted, self.strength, 1e-8, information)
        drift = np.abs(again - fitted).max(axis=0) / np.maximum(np.abs(fitted).max(axis=0), 1)
        return again, drift < 1e-4

    def _fit(
        self,
        equations: Equations,
        sizes: Floats,
        current: Floats,
        strength: float,
        tolerance: float,
        information: Floats | None = None,
    ) -> Floats:
        for attempt in range(int(-15 * np.log10(tolerance))):
            step = self._step(equations, sizes, current, strength, tolerance, information) - current
            # Non-convex penalties can alternate between two fits; half steps end that.
            current = current + (step if attempt < 15 else step / 2)
            if self._linear or not np.nanmax(np.abs(step), initial=0) > tolerance:
                break
        return current

    def _step(
        self,
        equations: Equations,
        sizes: Floats,
        current: Floats,
        strength: float,
        tolerance: float,
        information: Floats | None = None,
    ) -> Floats:
        """Minimise the penalised quadratic approximation, with the intercept profiled out."""
        kind = self._penalty.kind
        gamma = self._penalty.gamma or (3.7 if kind == "scad" else 3.0)
        spread, target = self._spread, current.copy()
        with np.errstate(all="ignore"):
            predictors = equations.predictors(current)
            scores, informations = equations.evaluate(predictors, information)
            for column, (score, full) in enumerate(zip(scores.T, informations, strict=True)):
                on_intercept = full[0, 1:] / full[0, 0]
                curvature = full[1:, 1:] - np.outer(on_intercept, full[0, 1:])
                slopes = current[1:, column] * spread
                _descend(
                    curvature / np.outer(spread, spread) / sizes[column],
                    (score[1:] - on_intercept * score[0]) / spread / sizes[column],
                    slopes,
                    strength,
                    gamma,
                    _KINDS[kind],
                    tolerance / 100,
                )
                target[1:, column] = slopes / spread
                moved = target[1:, column] - current[1:, column]
                target[0, column] += score[0] / full[0, 0] - on_intercept @ moved
            share = 1.0 if self._linear else damping(equations, predictors, target - current)
        return np.where(share == 1, target, current + (target - current) * share)


@compiled
def _descend(
    curvature: Floats,
    score: Floats,
    slopes: Floats,
    strength: float,
    gamma: float,
    kind: int,
    tolerance: float,
) -> None:
    """Coordinate descent on a penalised quadratic. It changes `slopes` in place."""
    for _ in range(10_000):
        largest_move, largest_slope = 0.0, 0.0
        for column in range(len(slopes)):
            own = curvature[column, column]
            if not own > 1e-12:
                continue
            pull = score[column] + own * slopes[column]
            size = abs(pull)
            if size <= strength:
                size = 0.0
            elif kind == 0 or (kind == 1 and size <= 2 * strength):
                size -= strength
            elif size <= gamma * strength and kind == 1:
                size = (size - gamma * strength / (gamma - 1)) / (1 - 1 / (gamma - 1))
            elif size <= gamma * strength:
                size = (size - strength) / (1 - 1 / gamma)
            move = np.sign(pull) * size / own - slopes[column]
            if move != 0:
                slopes[column] = np.sign(pull) * size / own
                for other in range(len(slopes)):
                    score[other] -= move * curvature[column, other]
            largest_move = max(largest_move, abs(move))
            largest_slope = max(largest_slope, abs(slopes[column]))
        if largest_move <= tolerance * largest_slope:
            return
