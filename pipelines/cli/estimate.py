"""`wakat estimate`: the library, on files."""

import contextlib
import json
import re
import sys
import tomllib
import warnings
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np

from estimation import (
    METHODS,
    STATISTICS,
    VARIANCES,
    Bootstrap,
    EstimationError,
    EstimationWarning,
    Method,
    Naive,
    Result,
    estimate,
    make_method,
    make_variance,
)
from estimation.columns import DONORS, SURVEY
from estimation.design.supplied import ReplicateKind
from estimation.design.survey import MissingRule, SingleUnitRule
from estimation.errors import suggest
from estimation.models.other_families import FAMILY_NAMES, LINK_NAMES
from estimation.results.diagnostics import TABLES
from pipelines.cli.estimate_samples import read_files
from pipelines.cli.output import print_table, say
from pipelines.common.errors import WakatError
from pipelines.settings.project import method_from

_WITH_SURVEY = ("naive", "glm", "nn", "pmm_a", "pmm_b", "ipw_mle", "ipw_gee", "dr")
_WITH_TOTALS = ("naive", "glm", "ipw_gee", "dr")
_DESIGN = (
    "strata",
    "clusters",
    "fpc",
    "poisson",
    "joint_probabilities",
    "replicate_weights",
    "replicate_pattern",
    "calibrated_on",
    "poststrata",
    "design_weights",
    "subset",
)
_LABELS = ["outcome", "category", "estimator", "statistic", "domain", "level"]
_SHOWN = [*_LABELS, "estimate", "se", "cv %", "ci_low", "ci_high", "caveats"]


def print_names() -> None:
    names = {
        "--method": METHODS,
        "--statistic": STATISTICS,
        "--variance": VARIANCES,
        "--family": FAMILY_NAMES,
        "--family NAME:": LINK_NAMES,
        "--single-unit-strata": get_args(SingleUnitRule),
        "--replicate-kind": get_args(ReplicateKind),
        "--missing": get_args(MissingRule),
        "--show": TABLES,
    }
    for flag, choices in names.items():
        print(f"{flag:<22}{', '.join(choices)}")


def estimate_files(given: SimpleNamespace) -> None:
    if bool(given.survey) == bool(given.totals) or bool(given.survey) != bool(given.weights):
        raise WakatError("Give --survey with --weights, or --totals alone.")
    for name in _DESIGN if given.totals else ():
        if getattr(given, name):
            raise WakatError(f"--{name.replace('_', '-')} describes a survey; --totals has none.")
    if given.replicates is not None and not isinstance(make_variance(given.variance), Bootstrap):
        say(f"Warning: --replicates has no effect with --variance {given.variance}.")
    if given.show not in (None, *TABLES):
        raise WakatError(f"--show: unknown table '{given.show}'. {suggest(given.show, TABLES)}")
    try:
        result = _estimate(given)
    except EstimationError as error:
        raise type(error)(_naming_files(str(error), given)) from None
    for warning in result.warnings:
        say(f"Warning: {_naming_files(str(warning), given)}")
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
        from pipelines.reporting.exports import as_csv

        sys.stdout.write(as_csv(table))
    elif given.show and table.empty:
        say(f"These methods and options give no {given.show} table.")
    elif given.show:
        print_table(table)
    else:
        table = table.assign(**{"cv %": (100 * table["cv"]).round(2)})
        blank = [
            name
            for name in ("category", "caveats")
            if name in table and not table[name].fillna("").any()
        ]
        print_table(table[[name for name in _SHOWN if name in table and name not in blank]])


def _naming_files(message: str, given: SimpleNamespace) -> str:
    message = message.replace(DONORS, str(given.nonprob))
    about_a_column = rf"(?<=' of ){SURVEY}|(?<=not in ){SURVEY}|(?<= ){SURVEY}(?= has)"
    return re.sub(about_a_column, lambda _: str(given.survey), message)


def _estimate(given: SimpleNamespace) -> Result:
    methods = _methods(given)
    formula, donors, design = read_files(given, methods)
    variance = {
        "variance": given.variance,
        "donor_fpc": given.donor_fpc,
        "workers": given.scheduler or given.workers,
        **({} if given.mini_replicates is None else {"mini_replicates": given.mini_replicates}),
    }
    # The result keeps the warnings.
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        result = estimate(
            formula,
            donors,
            design,
            method=methods,
            k=given.k and _value(given.k),
            family=given.family,
            by=given.by,
            statistic=given.statistic or "mean",
            population_size=given.population_size,
            variance=make_variance(variance, given.replicates),
            seed=given.seed,
            confidence=given.confidence,
            failures="record" if len(methods) > 1 else "raise",
        )
    _refuse_if_pointless(result, methods, given)
    return result


def _refuse_if_pointless(
    result: Result, methods: dict[str, Method], given: SimpleNamespace
) -> None:
    """Some methods may fail, but not all that use the covariates, or --k, or --family."""
    failures, fitted = result.failures, set(result.to_frame(overall=True)["estimator"])
    groups = [[name for name, each in methods.items() if not isinstance(each, Naive)]]
    for option in (option for option in ("k", "family") if getattr(given, option)):
        groups.append([name for name, each in methods.items() if option in type(each).model_fields])
    for names in groups:
        if names and fitted.isdisjoint(names):
            raise EstimationError(failures["message"][failures["estimator"].isin(names)].iloc[0])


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
