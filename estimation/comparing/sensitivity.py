"""How far a figure would move if what cannot be tested were false (Hartman and Huang 2024)."""

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from estimation.arrays import Floats
from estimation.calls import Call, Statistics, as_list, labelled, prepare
from estimation.design.survey import SurveyDesign
from estimation.errors import DesignError, EstimationError, OptionError
from estimation.estimators.building import build_estimator
from estimation.estimators.estimator import Fit
from estimation.estimators.figures import Figures
from estimation.estimators.methods import Bridged, MassImputation, Method, MethodLike
from estimation.estimators.targets import Targets
from estimation.formula.parse import parse_terms
from estimation.formula.writing import without_columns
from estimation.models.overlap import common_key, find_rows
from estimation.options import Options
from estimation.parallel import single_threaded_blas

_COLUMNS = ["outcome", "estimator", "category", "statistic", "scenario", "estimate"]
_FORMULA_OPTIONS = ("covariates", "selection")


def sensitivity(
    formula: str,
    nonprob: Any,
    design: SurveyDesign,
    *,
    method: MethodLike = "dr",
    statistic: Statistics = "mean",
    odds: Sequence[float] = (0.5, 0.8, 1.25, 2),
    leave_out: bool = True,
    population_size: float | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """What the figures would be under other assumptions. These are scenarios, not limits.

    Args:
        formula, nonprob, design, statistic, population_size, seed: As for `estimate`.
        method: One estimator.
        odds: For an outcome between 0 and 1, by how much its odds among the units that are not
            donors might differ from the model's. Without a `key`, no surveyed unit is a donor.
        leave_out: Whether to fit again without each covariate.

    Returns:
        A table of `outcome`, `estimator`, `category`, `statistic`, `scenario` and `estimate`. The
        scenarios are "baseline", "odds x0.5" and so on, and "without COLUMN" for each covariate,
        which is a yardstick for how much one that is not known could matter.

    Example:
        >>> donors = pd.DataFrame({"y": [0, 1] * 20})
        >>> design = SurveyDesign(pd.DataFrame({"weight": [10] * 30}), "weight")
        >>> sensitivity("y ~ 1", donors, design, odds=[3])[["scenario", "estimate"]].round(2)
           scenario  estimate
        0  baseline      0.50
        1   odds x3      0.75
    """
    if not isinstance(design, SurveyDesign):
        raise DesignError("design must be a SurveyDesign.")
    odds = as_list(odds)
    if not all(isinstance(each, Real) and 0 < float(each) < np.inf for each in odds):
        raise OptionError("odds must be positive numbers.")
    [(label, chosen)] = labelled([method]).items()
    rows = []
    with single_threaded_blas():
        targets = prepare(formula, nonprob, design, statistic, None, population_size, seed)
        for figures in _fitted(targets, label, chosen):
            rows += _rows(figures, "baseline", figures.estimates)
            for factor, shift in _shifts(figures, odds):
                rows += _rows(figures, f"odds x{factor:g}", figures.estimates + shift)
        without = _without_each_column(chosen, targets.samples.formula) if leave_out else ()
        for name, reduced in without:
            try:
                for figures in _fitted(targets, label, reduced):
                    rows += _rows(figures, f"without {name}", figures.estimates)
            except EstimationError:
                continue  # such as quantile balancing with no numeric term left
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"category": "str"})
    first_seen = table.groupby(
        ["outcome", "category", "statistic"], sort=False, dropna=False
    ).ngroup()
    return table.iloc[np.argsort(first_seen, kind="stable")].reset_index(drop=True)


def _fitted(targets: Targets, label: str, method: Method) -> list[Figures]:
    (call := Call(targets)).fit({label: method})
    return [figures for own in call.fitted.values() for figures in own]


def _rows(figures: Figures, scenario: str, estimates: Floats) -> list[tuple[Any, ...]]:
    return [
        (figures.outcome.name, figures.label, figures.category, each.name, scenario, value)
        for each, value in zip(figures.targets.statistics, estimates, strict=True)
    ]


def _shifts(figures: Figures, odds: Sequence[float]) -> Iterator[tuple[float, Floats]]:
    """For each factor of the odds, how far it moves the figures. Only shares have odds."""
    estimator, samples = figures.estimator, figures.targets.samples
    response = samples.responses[estimator.outcome]
    if not (odds and response.kind == "value" and estimator.is_of_share):
        return
    if estimator.imputer is None or estimator.imputer.reuses_donors:
        # A mean of a few donors, or no imputed value at all, gives no odds to change.
        own = MassImputation(family="binomial")
        if isinstance(figures.method, Bridged):
            own = figures.method.model_copy(update={"base": "glm"})  # type: ignore[assignment]
        estimator = build_estimator(samples, estimator.outcome, own)
    assert estimator.full_fit.imputed is not None and isinstance(samples.design, SurveyDesign)
    chance = np.clip(estimator.full_fit.imputed, 0, 1)
    try:
        key = common_key(samples.present.donors, samples.design, getattr(figures.method, "key", ()))
        outside = find_rows(samples.survey, samples.present.donors.data, key)[:, None] < 0
    except EstimationError:
        outside = np.ones_like(chance, dtype=bool)
    for factor in odds:
        moved = (factor * chance / (1 - chance + factor * chance) - chance) * outside
        yield factor, figures.targets.evaluate(Fit(moved), samples.block)[:, 0]


def _without_each_column(method: Method, main: str) -> Iterator[tuple[str, Method]]:
    """Each column that the method's models use, and the method that does without it."""
    names = (name for text in _formulas(method, main) for name in parse_terms(text).columns)
    for name in dict.fromkeys(names):
        yield name, _without(method, main, name)


def _formulas(options: Options, main: str) -> Iterator[str]:
    """Those of a method, and of the matching or the working models inside it."""
    for key, value in options:
        if key in _FORMULA_OPTIONS:
            yield value or main
        for inner in value if isinstance(value, tuple) else [value]:
            if isinstance(inner, Options):
                yield from _formulas(inner, main)


def _without(value: Any, main: str, column: str) -> Any:
    """An option's value, with the terms of `column` left out of every formula in it."""
    if isinstance(value, tuple):
        return tuple(_without(each, main, column) for each in value)
    if not isinstance(value, Options):
        return value
    changed = {
        key: without_columns(own or main, [column])
        if key in _FORMULA_OPTIONS
        else _without(own, main, column)
        for key, own in value
    }
    return value.model_copy(
        update={key: new for key, new in changed.items() if new != getattr(value, key)}
    )
