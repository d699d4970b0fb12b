"""The steps of a call: read its arguments, fit each estimator, measure and judge the figures."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from estimation.design.donors import Donors
from estimation.design.survey import SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.errors import (
    DesignError,
    DesignWarning,
    EstimationError,
    FailureWarning,
    OptionError,
    PopulationSizeWarning,
)
from estimation.estimators.domains import Domains
from estimation.estimators.figures import Figures, plan_figures
from estimation.estimators.methods import Matching, Method, MethodLike, make_method
from estimation.estimators.statistics import CROSS, Statistic, make_statistic
from estimation.estimators.targets import Targets
from estimation.outcomes import Outcome
from estimation.results.result import Result
from estimation.results.table import Key, as_table, caveat_warnings, joined, rows_of
from estimation.samples import Samples
from estimation.variance.choose_k import tabulate_k
from estimation.variance.options import Variance
from estimation.variance.uncertainty import measure_uncertainty

Methods = str | Method | Sequence[MethodLike] | Mapping[str, MethodLike]
Statistics = str | Statistic | Sequence[str | Statistic]


def prepare(
    formula: str,
    nonprob: Any,
    design: SurveyDesign | PopulationTotals,
    statistic: Statistics = "mean",
    by: str | Sequence[str] | None = None,
    population_size: float | None = None,
    seed: int | None = None,
) -> Targets:
    """The samples and the figures that are wanted of them."""
    _check_arguments(design, population_size, seed)
    statistics = [make_statistic(each) for each in as_list(statistic)]
    if len({each.name for each in statistics}) != len(statistics) or not statistics:
        raise OptionError("statistic must list one or more statistics with different names.")
    if not all(isinstance(each, str) for each in as_list(by)):
        raise OptionError("by must name one or more columns.")
    entries = list(dict.fromkeys(as_list(by)))
    in_domains = [name for entry in entries for name in (entry, *entry.split(CROSS))]
    others = [*in_domains, *(name for s in statistics for name in (s.times, s.over) if name)]
    donors = nonprob if isinstance(nonprob, Donors) else Donors(nonprob)
    samples = Samples(formula, donors, design, population_size, seed or 0, others, in_domains)
    _warn_of_samples(samples)
    return Targets(samples, statistics, Domains(samples, entries))


@dataclass
class Call:
    """With `records_failures`, an estimator that fails is left out, unless all of them do."""

    targets: Targets
    records_failures: bool = False
    fitted: dict[Key, list[Figures]] = field(default_factory=dict)
    k_tables: dict[Key, pd.DataFrame] = field(default_factory=dict)
    failures: dict[Key, EstimationError] = field(default_factory=dict)

    def fit(self, methods: Mapping[str, Method]) -> None:
        for outcome in self.targets.samples.in_formula:
            for label, method in methods.items():
                with self._attempt(key := (outcome.name, label)):
                    k = self._choose_k(outcome, label, method)
                    self.fitted[key] = plan_figures(outcome, label, method, self.targets, k)
        self._require_one()

    def result(self, variance: Variance, confidence: float) -> Result:
        if not (isinstance(confidence, float | np.floating) and 0 < confidence < 1):
            raise OptionError(
                f"confidence must lie between 0 and 1, such as 0.95, not {confidence}."
            )
        samples = self.targets.samples
        every = [figures for own in self.fitted.values() for figures in own]
        measured = measure_uncertainty([(f.estimator, f.targets) for f in every], variance)
        uncertainties, parts = dict(zip(every, measured, strict=True)), []
        for key, own in list(self.fitted.items()):
            with self._attempt(key):
                parts.append(rows_of([(each, uncertainties[each]) for each in own], confidence))
        self._require_one()
        columns = joined(parts)
        deviations = columns.pop("deviations", None)
        samples.warnings += caveat_warnings(table := as_table(columns))
        for (outcome, label), error in self.failures.items():
            samples.warn(FailureWarning(f"{label} for '{outcome}' is left out. {error}"))
        for warning in samples.warnings:
            warnings.warn(warning, stacklevel=3)
        return Result(
            samples,
            self.fitted,
            table,
            deviations,
            self.k_tables,
            self.failures,
            variance,
            confidence,
        )

    def _choose_k(self, outcome: Outcome, label: str, method: Method) -> int | None:
        """For categories, the k that suits the commonest one serves them all."""
        if not (isinstance(method, Matching) and (method.k == "auto" or method.sensitivity)):
            return None
        samples = self.targets.samples
        commonest = max(samples.names_of(outcome), key=lambda name: samples.outcomes[name].sum())
        table = self.k_tables[outcome.name, label] = tabulate_k(samples, commonest, method)
        return int(table["k"][table["chosen"]].iloc[0]) if method.k == "auto" else None

    @contextlib.contextmanager
    def _attempt(self, key: Key) -> Iterator[None]:
        try:
            yield
        except EstimationError as error:
            if not self.records_failures:
                raise
            self.failures[key] = error.with_traceback(None)
            self.fitted.pop(key, None)

    def _require_one(self) -> None:
        if not self.fitted:
            raise next(iter(self.failures.values()))


def labelled(method: Methods, **defaults: Any) -> dict[str, Method]:
    if isinstance(method, Mapping):
        methods = {str(label): make_method(each) for label, each in method.items()}
    else:
        made = [make_method(each) for each in as_list(method)]
        methods = {each.name: each for each in made}
        if len(methods) < len(made):
            raise OptionError(
                "Two methods have the same name. Label them: method={'a': ..., 'b': ...}."
            )
    if not methods:
        raise OptionError("method must name at least one estimator.")
    return {label: each.with_defaults(**defaults) for label, each in methods.items()}


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    is_one = isinstance(value, str | Method | Statistic | Mapping) or not isinstance(
        value, Iterable
    )
    return [value] if is_one else list(value)


def _check_arguments(design: object, population_size: Any, seed: Any) -> None:
    if not isinstance(design, SurveyDesign | PopulationTotals):
        raise DesignError("design must be a SurveyDesign or PopulationTotals.")
    is_number = isinstance(population_size, int | float | np.number)
    if population_size is not None and not (is_number and 0 < population_size < np.inf):
        raise OptionError(f"population_size must be positive, not {population_size}.")
    if isinstance(design, PopulationTotals) and population_size not in (None, design.size):
        raise OptionError("population_size contradicts the size given with the population totals.")
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise OptionError(f"seed must be a whole number, 0 or more, not {seed}.")


def _warn_of_samples(samples: Samples) -> None:
    given, estimated = samples.population_size, samples.design.weights.sum()
    if given and abs(estimated / given - 1) > 0.2:
        samples.warn(
            PopulationSizeWarning(
                f"population_size is {given:,.0f}, but the survey weights add up to "
                f"{estimated:,.0f}. Means are off by the same ratio."
            )
        )
    if samples.donors.copies_are_independent:
        samples.warn(
            DesignWarning(
                "Case weights count each copy of a row as an independent donor. If the copies are "
                "of one respondent, as an employer's vacancies are, the standard errors are too "
                "small: name the respondent with Donors(clusters=)."
            )
        )
