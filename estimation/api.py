"""The library's entry point."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimation.design.donors import Donors
from estimation.design.survey import SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.errors import DesignError, OptionError, PopulationSizeWarning
from estimation.estimators.building import build_estimator
from estimation.estimators.methods import Matching, Method, MethodLike, make_method
from estimation.estimators.statistics import CROSS, Statistic, Targets, make_statistic
from estimation.parallel import single_threaded_blas
from estimation.results.result import Result
from estimation.results.table import estimates_table
from estimation.samples import Samples
from estimation.variance.choose_k import tabulate_k
from estimation.variance.options import Variance, make_variance
from estimation.variance.uncertainty import measure_uncertainty

Methods = str | Method | Sequence[MethodLike] | Mapping[str, MethodLike]


def estimate(
    formula: str,
    nonprob: pd.DataFrame | Donors,
    design: SurveyDesign | PopulationTotals,
    *,
    method: Methods = "dr",
    k: int | str | None = None,
    family: str | None = None,
    selection: str | None = None,
    link: str | None = None,
    by: str | Sequence[str] | None = None,
    statistic: str | Statistic | Sequence[str | Statistic] = "mean",
    population_size: float | None = None,
    variance: str | Variance = "analytic",
    replicates: int | None = None,
    seed: int | None = None,
    confidence: float = 0.95,
) -> Result:
    """Estimate population figures of the outcomes in `formula`, which only `nonprob` has.

    `method` is a name or a configuration object, a list of them, or a dict from label to method.
    Several methods in one call share their fits and replicates. `k`, `family`, `selection` and
    `link` go to each method that has such an option and has not set it.

    `by` adds domains: each entry is a column, or a crossing such as `"region:size"`. `statistic`
    is "mean", "total", "ratio:COLUMN" (the mean weighted by a column), or a list of them.

    Without a `seed` it is 0, so the same call always gives the same figures.
    """
    _check_arguments(design, population_size, seed, confidence)
    methods = _labelled(method, k=k, family=family, selection=selection, link=link)
    options = make_variance(variance, replicates)
    statistics = [make_statistic(each) for each in _as_list(statistic)]
    domains = list(dict.fromkeys(_as_list(by)))
    if len({each.name for each in statistics}) != len(statistics) or not statistics:
        raise OptionError("statistic must list one or more statistics with different names.")
    donors = nonprob if isinstance(nonprob, Donors) else Donors(nonprob)

    with single_threaded_blas():
        samples = Samples(formula, donors, design, population_size, seed or 0)
        _compare_sizes(samples)
        estimators, k_tables = {}, {}
        for outcome in samples.outcomes:
            for label, each in methods.items():
                if isinstance(each, Matching) and (each.k == "auto" or each.sensitivity):
                    estimators[outcome, label], k_tables[outcome, label] = tabulate_k(
                        samples, outcome, each
                    )
                else:
                    estimators[outcome, label] = build_estimator(samples, outcome, each)
        crossings = [[name] if name in samples.survey else name.split(CROSS) for name in domains]
        weighted = any(each.uses_weights for each in estimators.values())
        targets = Targets(samples, statistics, crossings, weighted)
        measured = measure_uncertainty(list(estimators.values()), targets, options)
        uncertainties = dict(zip(estimators, measured, strict=True))
        table = estimates_table(estimators, uncertainties, targets, confidence)

    for warning in samples.warnings:
        warnings.warn(warning, stacklevel=2)
    return Result(samples, estimators, uncertainties, table, k_tables, options, confidence)


def _labelled(method: Methods, **defaults: Any) -> dict[str, Method]:
    if isinstance(method, Mapping):
        methods = {label: make_method(each) for label, each in method.items()}
    else:
        made = [make_method(each) for each in _as_list(method)]
        methods = {each.name: each for each in made}
        if len(methods) < len(made):
            raise OptionError(
                "Two methods have the same name. Label them: method={'a': ..., 'b': ...}."
            )
    if not methods:
        raise OptionError("method must name at least one estimator.")
    return {label: each.with_defaults(**defaults) for label, each in methods.items()}


def _as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _check_arguments(
    design: object, population_size: float | None, seed: int | None, confidence: float
) -> None:
    if not isinstance(design, SurveyDesign | PopulationTotals):
        raise DesignError("design must be a SurveyDesign or PopulationTotals.")
    if population_size is not None and not 0 < population_size < np.inf:
        raise OptionError(f"population_size must be positive, not {population_size}.")
    if isinstance(design, PopulationTotals) and population_size not in (None, design.size):
        raise OptionError("population_size contradicts the size given with the population totals.")
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise OptionError(f"seed must be a whole number, 0 or more, not {seed}.")
    if not 0 < confidence < 1:
        raise OptionError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}.")


def _compare_sizes(samples: Samples) -> None:
    given, estimated = samples.population_size, samples.design.weights.sum()
    if given and abs(estimated / given - 1) > 0.2:
        samples.warn(
            PopulationSizeWarning(
                f"population_size is {given:,.0f}, but the survey weights add up to "
                f"{estimated:,.0f}. Means are off by the same ratio."
            )
        )
