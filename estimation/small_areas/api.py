"""The entry point of small-area estimation, which checks its input and assembles the result."""

import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from estimation import columns
from estimation.arrays import Bools, Floats
from estimation.errors import (
    CaveatWarning,
    DataError,
    FormulaError,
    OptionError,
    listing,
    suggest,
)
from estimation.formula.covariates import Covariates, build_covariates
from estimation.formula.expressions import Expression
from estimation.formula.factors import factor_of_one_sample
from estimation.formula.parse import parse_terms, split_formula
from estimation.small_areas.model import Areas, Fit, Predictors, fit_model
from estimation.small_areas.result import SmallAreaResult
from estimation.small_areas.scales import SCALES, Scale
from estimation.small_areas.totals import TABLE, added_up, read_margins

_SPARE_AREAS = 3  # beyond the model's terms; the adjusted likelihood has no maximum with fewer


def fay_herriot(
    formula: str,
    table: Any,
    *,
    variances: Any,
    scale: Literal["linear", "log", "logit"] = "linear",
    smoothing: str | None = None,
    adjusted: bool = False,
    totals: float | Mapping[str, Any] | None = None,
    sizes: Any = None,
    confidence: float = 0.95,
) -> SmallAreaResult:
    """Estimate small areas by Fay and Herriot's model, fitted by REML.

    Each area's figure is a weighted mean of its direct figure and a regression's prediction.

    Args:
        formula: The direct figure and its predictors, such as "y ~ x + C(region)". An area with
            no sample has a missing direct figure, and gets the prediction.
        table: A row for each area, in pandas, polars, pyarrow or DuckDB.
        variances: The direct figures' sampling variances: a column's name, or its values.
        scale: Where the model is linear. "log" suits counts and rates, and "logit" shares. Direct
            figures of 0 or 1 are allowed, and estimates and intervals stay within the bounds.
        smoothing: The right side of a formula for the log of the variances, whose fit then
            replaces them. They also grow with the model's mean m, as m on the log scale and as
            m(1 - m) on the logit scale. For shares of n units, write "offset(-log(n))".
        adjusted: Whether to use Li and Lahiri's adjusted likelihood, which keeps the model's
            variance above 0.
        totals: What the estimates must add up to: one number, or totals by the levels of one or
            more columns, as in {"region": {"north": 120, "south": 80}}.
        sizes: What each estimate is multiplied by in those sums, such as a rate's denominator.
        confidence: The level of the intervals.

    Returns:
        A `SmallAreaResult`. Its standard errors include the move towards `totals`.

    Raises:
        EstimationError: For bad input, with a message that names the column or option.

    Example:
        >>> table = pd.DataFrame({"y": [2.0, 7, 5, 12, 9, None], "x": range(6), "v": 2.0})
        >>> areas = fay_herriot("y ~ x", table, variances="v").to_frame()
        >>> areas[["direct", "estimate", "se", "model_weight"]].round(1).tail(2)
           direct  estimate   se  model_weight
        4     9.0       9.5  1.5           0.3
        5     NaN      12.7  3.7           1.0
    """
    if not (isinstance(scale, str) and scale in SCALES):
        raise OptionError(f"Unknown scale '{scale}'. {suggest(scale, SCALES)}")
    if not (isinstance(confidence, float) and 0 < confidence < 1):
        raise OptionError(f"confidence must be between 0 and 1, such as 0.95, not {confidence!r}.")
    table, (outcomes, right) = columns.as_frame(table, TABLE), split_formula(formula)
    if len(outcomes) > 1:
        raise FormulaError("The model takes one direct figure. Make a call for each.")
    direct = _direct_figures(outcomes[0], table, scale)
    sampled = ~np.isnan(direct)
    covariates = _covariates(right, table, sampled, _SPARE_AREAS)
    given = _variances(table, variances, sampled, is_smoothed=smoothing is not None)
    smoother = None
    if smoothing is not None:
        smoother = _predictors(_covariates(smoothing, table, ~np.isnan(given), spare=1))
    areas = Areas(direct, given, _predictors(covariates), SCALES[scale], smoother)
    weights = np.ones(len(table))
    if sizes is not None:
        table, name = columns.with_column(table, sizes, "sizes", TABLE)
        weights = columns.positive_numbers(table, name, TABLE, or_zero=True)
    margins = read_margins(totals, table, weights, areas.scale)

    fit = fit_model(areas, bool(adjusted))
    if fit.variance == 0:
        message = (
            "The variance between areas is estimated as 0, so the direct figures get no weight "
            "and the intervals may be too short. Pass adjusted=True to keep it above 0."
        )
        warnings.warn(CaveatWarning(message), stacklevel=2)
    estimate = added_up(fit.estimate, weights, margins, areas.scale)
    figures = _figures(fit, estimate, areas.scale, confidence).assign(direct=direct)
    return SmallAreaResult(
        fit.variance, _coefficients(fit, covariates), figures.set_axis(table.index)
    )


def _present(table: pd.DataFrame, names: list[str]) -> Bools:
    """Return the rows that have a value in each of these columns, which must exist."""
    for name in names:
        columns.complete(table.iloc[:0], name, TABLE)
    return table[names].notna().all(axis=1).to_numpy()


def _direct_figures(outcome: Expression, table: pd.DataFrame, scale: str) -> Floats:
    sampled, bounds = _present(table, outcome.columns), SCALES[scale]
    if not sampled.any():
        raise DataError(f"No row of {TABLE} has a direct figure in '{outcome.text}'.")
    read = outcome.evaluate(table[sampled], TABLE).to_frame(outcome.text)
    values = columns.numbers(read, outcome.text, TABLE)
    if (bad := (values < bounds.lowest) | (values > bounds.highest)).any():
        raise DataError(
            f"On the {scale} scale, '{outcome.text}' must be from {bounds.lowest:g} to "
            f"{bounds.highest:g}, but is {values[bad][0]:g} in row {read.index[bad][0]} of {TABLE}."
        )
    if values.mean() in (bounds.lowest, bounds.highest):
        raise DataError(f"'{outcome.text}' is {values[0]:g} in every area, so no model fits it.")
    direct = np.full(len(table), np.nan)
    direct[sampled] = values
    return direct


def _variances(table: pd.DataFrame, given: Any, sampled: Bools, is_smoothed: bool) -> Floats:
    """Return the sampling variances. Only smoothing can make up for a missing one, or for a 0."""
    table, name = columns.with_column(table, given, "variances", TABLE)
    known = sampled & _present(table, [name])
    variances = np.full(len(table), np.nan)
    if known.any():
        variances[known] = columns.positive_numbers(table[known], name, TABLE, or_zero=True)
    if not (variances > 0).any():
        raise DataError(f"Column '{name}' of {TABLE} has no variance above 0.")
    if not is_smoothed and (bad := sampled & ~(variances > 0)).any():
        raise DataError(
            f"Column '{name}' of {TABLE} is 0 or missing for {bad.sum()} area(s) with a direct "
            f"figure, the first in row {table.index[bad][0]}. A small sample whose units agree is "
            "not exact: pass `smoothing`. Give an area that was counted in full a tiny variance."
        )
    return variances


def _covariates(formula: str, table: pd.DataFrame, fitted: Bools, spare: int) -> Covariates:
    """Return a formula's matrix, once the `fitted` areas are known to determine its terms."""
    parsed = parse_terms(formula)
    for name in parsed.columns:
        if (gaps := ~_present(table, [name])).any():
            raise DataError(
                f"Column '{name}' of {TABLE} has {gaps.sum()} missing value(s), the first in row "
                f"{table.index[gaps][0]}. Every area needs its predictors, even with no sample."
            )
    terms = [
        tuple(factor_of_one_sample(each, table, TABLE) for each in term) for term in parsed.terms
    ]
    covariates = build_covariates(terms, parsed.intercept, (len(table), 0)).with_offsets
    matrix = _predictors(covariates).matrix[fitted]
    if len(matrix) < (needed := len(covariates.names) + spare):
        raise DataError(
            f"'{formula}' has {len(covariates.names)} coefficient(s) and needs {needed} areas "
            f"with a sample, but {TABLE} has {len(matrix)}."
        )
    unexplained = np.abs(np.linalg.qr(matrix).R.diagonal())
    if (aliased := unexplained <= 1e-7 * np.linalg.norm(matrix, axis=0)).any():
        raise DataError(
            f"{listing(np.array(covariates.names)[aliased][:1])} is constant, or collinear with "
            "earlier terms, among the areas with a sample, so its effect is unknown. Merge that "
            "category, or simplify the formula."
        )
    return covariates


def _predictors(covariates: Covariates) -> Predictors:
    cells = covariates.donors
    offset = np.zeros(cells.matrix.shape[0]) if cells.offset is None else cells.offset[:, 0]
    return Predictors(cells.matrix.toarray()[cells.of_unit], offset[cells.of_unit])


def _coefficients(fit: Fit, covariates: Covariates) -> pd.DataFrame:
    transform = covariates.to_own_units()
    errors = np.sqrt((transform @ fit.covariance @ transform.T).diagonal())
    terms = pd.Index(covariates.names, name="term")
    return pd.DataFrame({"estimate": transform @ fit.coefficients, "se": errors}, terms)


def _figures(fit: Fit, estimate: Floats, scale: Scale, confidence: float) -> pd.DataFrame:
    """Return the areas' figures. The move to the totals is an error like any other."""
    mse = fit.mse + (estimate - fit.estimate) ** 2
    # A total of 0 puts its areas at 0, where no distribution can be centred.
    centre = np.where(
        scale.slope(estimate) > 1e-9 * scale.slope(fit.estimate), estimate, fit.estimate
    )
    low, high = (scale.quantile(centre, mse, (1 + side * confidence) / 2) for side in (-1, 1))
    return pd.DataFrame(
        {
            "estimate": estimate,
            "se": np.sqrt(mse),
            "ci_low": np.minimum(low, estimate),
            "ci_high": np.maximum(high, estimate),
            "model_weight": fit.model_weight,
            "prediction": fit.prediction,
            "direct_se": np.sqrt(fit.sampling_variances),
        }
    )
