"""`wakat estimate`: the library, on files."""

import contextlib
import json
import sys
import tomllib
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from estimation import (
    Donors,
    EstimationError,
    EstimationWarning,
    PopulationTotals,
    ReplicateWeights,
    Result,
    SurveyDesign,
    estimate,
)
from estimation.columns import DONORS, SURVEY
from estimation.errors import suggest
from estimation.estimators.methods import Method, make_method
from estimation.estimators.statistics import CROSS, make_statistic
from estimation.formula.parse import split_formula
from estimation.results.diagnostics import TABLES
from estimation.variance.options import make_variance
from pipelines.cli.output import print_table, say
from pipelines.common.errors import InputError, WakatError
from pipelines.inputs.formats import header_key
from pipelines.inputs.sample_files import read_samples
from pipelines.inputs.table import may_be_codes, refuse_other_spellings
from pipelines.reporting.exports import as_csv
from pipelines.settings.project import columns_of, method_from, model_terms, read_toml

_WITH_SURVEY = ("naive", "glm", "nn", "pmm_a", "pmm_b", "ipw_mle", "ipw_gee", "dr")
_WITH_TOTALS = ("naive", "glm", "ipw_gee", "dr")
_DESIGN = (
    "strata",
    "clusters",
    "fpc",
    "poisson",
    "joint_probabilities",
    "replicate_weights",
    "subset",
)
_SHOWN = [
    "outcome",
    "estimator",
    "statistic",
    "domain",
    "level",
    "estimate",
    "se",
    "cv %",
    "ci_low",
    "ci_high",
]


def estimate_files(given: SimpleNamespace) -> None:
    if bool(given.survey) == bool(given.totals) or bool(given.survey) != bool(given.weights):
        raise WakatError("Give --survey with --weights, or --totals alone.")
    for name in _DESIGN if given.totals else ():
        if getattr(given, name):
            raise WakatError(f"--{name.replace('_', '-')} describes a survey; --totals has none.")
    if given.replicates is not None and given.variance not in ("bootstrap", "algorithm3"):
        say(f"Warning: --replicates has no effect with --variance {given.variance}.")
    if given.show not in (None, *TABLES):
        raise WakatError(f"--show: unknown table '{given.show}'. {suggest(given.show, TABLES)}")
    try:
        result = _estimate(given)
    except EstimationError as error:
        raise type(error)(
            str(error)
            .replace(DONORS, str(given.nonprob))
            .replace(f" {SURVEY} has", f" {given.survey} has")
        ) from None
    for warning in result.warnings:
        say(f"Warning: {warning}")
    table = (
        getattr(result.diagnostics, given.show)
        if given.show
        else result.to_frame(overall=bool(given.by))
    )
    if given.output == "json":
        table = table.replace([np.inf, -np.inf], np.nan)  # JSON has no infinity
        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        json.dump(rows, sys.stdout, indent=1)
        print()
    elif given.output == "csv":
        sys.stdout.write(as_csv(table))
    elif given.show and table.empty:
        say(f"These methods and options give no {given.show} table.")
    elif given.show:
        print_table(table)
    else:
        table = table.assign(**{"cv %": (100 * table["cv"]).round(2)})
        print_table(table[[name for name in _SHOWN if name in table]])


def _estimate(given: SimpleNamespace) -> Result:
    methods = _methods(given)
    donors, *survey = _read(given, methods)
    variance = {
        "variance": given.variance,
        "donor_fpc": given.donor_fpc,
        "workers": given.scheduler or given.workers,
        **({} if given.mini_replicates is None else {"mini_replicates": given.mini_replicates}),
    }
    # The result keeps the warnings.
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        return estimate(
            given.formula,
            Donors(donors, case_weights=given.case_weights, pseudo_weights=given.pseudo_weights),
            _design(given, survey[0]) if survey else _totals(given.totals),
            method=methods,
            k=given.k and _value(given.k),
            family=given.family,
            by=given.by,
            statistic=given.statistic or "mean",
            population_size=given.population_size,
            variance=make_variance(variance, given.replicates),
            seed=given.seed,
            confidence=given.confidence,
        )


def _methods(given: SimpleNamespace) -> dict[str, Method]:
    """Each `--set` goes to every method that has that option."""
    options: dict[str, Any] = {}
    for setting in given.options:
        key, equals, text = setting.partition("=")
        if not equals:
            raise WakatError(f"--set takes KEY=VALUE, not '{setting}'.")
        *parents, last = key.strip().split(".")
        table = options
        for parent in parents:
            if not isinstance(table := table.setdefault(parent, {}), dict):
                raise WakatError(
                    f"--set {parent} has both a value and keys. Use {parent}.kind=... instead."
                )
        if last in table:
            raise WakatError(f"--set {key} is given twice.")
        table[last] = _value(text)
    names = given.method or (_WITH_TOTALS if given.totals else _WITH_SURVEY)
    fields = {name: type(make_method(name)).model_fields for name in names}
    known = {key for own in fields.values() for key in own}
    for key in options.keys() - known:
        raise WakatError(
            f"--set: none of these methods has the option '{key}'. {suggest(key, sorted(known))}"
        )
    return {
        name: method_from(
            {"method": name, **{k: v for k, v in options.items() if k in fields[name]}}
        )
        for name in names
    }


def _value(text: str) -> Any:
    """A TOML value, or else plain text."""
    with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def _read(given: SimpleNamespace, methods: dict[str, Method]) -> list[pd.DataFrame]:
    outcomes, covariates = split_formula(given.formula)
    terms = model_terms(covariates, methods)
    modelled = columns_of(terms)
    domains = [name for domain in given.by for name in domain.split(CROSS)]
    sizes = [
        name
        for each in map(make_statistic, given.statistic)
        for name in (each.times, each.over)
        if name
    ]
    plain = [each.text for each in outcomes if each.is_column]
    derived = [name for each in outcomes if not each.is_column for name in each.columns]
    grouping = [*given.strata, *given.clusters]
    paths = [given.nonprob, *([given.survey] if given.survey else [])]
    numbers = [
        [*plain, *filter(None, (given.case_weights, given.pseudo_weights))],
        [*given.replicate_weights, *filter(None, (given.weights, given.fpc, given.subset))],
    ]
    used = {header_key(name): name for name in modelled + domains + derived + grouping}
    for name in given.categories:
        if header_key(name) not in used:
            raise WakatError(f"--categories: no column '{name}' is in use. {suggest(name, used)}")
    as_categories = [
        *(used[header_key(name)] for name in given.categories),
        *(name for name in grouping + domains if name not in modelled + sizes),
    ]
    shared = list(dict.fromkeys(modelled + domains + sizes))
    frames = read_samples(
        paths,
        shared,
        numbers[: len(paths)],
        [derived, grouping][: len(paths)],
        as_categories,
        given.encoding,
        given.decimal,
    )
    columns = {name: column.values for name, column in frames[0].items()}
    refuse_other_spellings([*outcomes, *terms], columns)
    for name in columns_of(term for term in terms if term.is_column):
        if may_be_codes(columns[name]):
            say(
                f"Warning: '{name}' is fitted as a number. If it is a code, write C({name}) or "
                f"pass --categories {name}."
            )
    return frames


def _design(given: SimpleNamespace, survey: pd.DataFrame) -> SurveyDesign:
    replicates = (
        ReplicateWeights(
            columns=given.replicate_weights, kind=given.replicate_kind, scale=given.replicate_scale
        )
        if given.replicate_weights
        else None
    )
    if (bad := survey[given.weights] <= 0).any():
        raise InputError(
            f"{given.survey}, column '{given.weights}', row {bad.idxmax()}: a weight must be "
            "positive."
        )
    design = SurveyDesign(
        survey,
        given.weights,
        given.strata,
        given.clusters,
        given.fpc,
        poisson=given.poisson,
        joint_probabilities=given.joint_probabilities and _matrix(given.joint_probabilities),
        replicate_weights=replicates,
        single_unit_strata=given.single_unit_strata,
    )
    return design.subset(survey[given.subset] > 0) if given.subset else design


def _matrix(path: Path) -> np.ndarray:
    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    try:
        return np.asarray(np.lib.format.open_memmap(path, mode="r"), dtype=float)
    except (ValueError, TypeError, EOFError):
        raise InputError(f"{path} is not a .npy matrix of numbers.") from None


def _totals(path: Path) -> PopulationTotals:
    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    match read_toml(path):
        case {"size": size, "totals": dict(totals), **rest} if not rest:
            return PopulationTotals(totals, size)
        case {"size": int() | float() as size, "means": dict(means), **rest} if not rest:
            return PopulationTotals.from_means(means, size)
    raise InputError(f"{path} must hold `size`, and one table: [totals] or [means].")
