"""The library's call for the table that was asked for, and its printing."""

import contextlib
import json
import re
import sys
import warnings
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np
import pandas as pd

from estimation import (
    METHODS,
    STATISTICS,
    VARIANCES,
    EstimationError,
    EstimationWarning,
    Method,
    Naive,
    PopulationTotals,
    Result,
    SurveyDesign,
    agreement,
    change,
    estimate,
    make_variance,
    sensitivity,
    survey_estimate,
    validation,
)
from estimation.choices import FAMILY_NAMES, LINK_NAMES, MissingRule, ReplicateKind, SingleUnitRule
from estimation.errors import DONORS, SURVEY
from estimation.formula import parse_terms, split_formula
from pipelines.cli.estimate.flags import TABLES, check_flags, chosen_methods, earlier_flags
from pipelines.cli.estimate.samples import columns_read, read_files
from pipelines.cli.output import print_table, say, warn
from pipelines.common.errors import WakatError

_LABELS = ["outcome", "category", "estimator", "statistic", "domain", "level"]
_SHOWN = [*_LABELS, "estimate", "se", "cv %", "ci_low", "ci_high", "caveats"]
_OPTIONAL = ("category", "domain", "level", "caveats")  # not shown where they are empty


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
    check_flags(given)
    if not given.nonprob and "~" not in given.formula:
        given.formula += " ~ 1"
    if not given.nonprob and parse_terms(split_formula(given.formula)[1]).terms:
        raise WakatError("Give --nonprob. The survey's own figures take no covariates.")
    if given.show == "columns":
        table = columns_read(given, chosen_methods(given))
    elif given.show in _COMPARISONS:
        with _reporting(given):
            table = _COMPARISONS[given.show](given)
    elif given.earlier:
        table = change(_estimate(given), _estimate(earlier_flags(given)))
        table = table if given.by else table.drop(columns=["domain", "level"])
    elif given.show:
        table = getattr(_estimate(given).diagnostics, given.show)
    else:
        table = _estimate(given).to_frame(overall=bool(given.by))
    _print(table, given)


def _print(table: pd.DataFrame, given: SimpleNamespace) -> None:
    if given.output == "json":
        table = table.replace([np.inf, -np.inf], np.nan)  # JSON has no infinity
        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        json.dump(rows, sys.stdout, indent=1)
        print()
    elif given.output == "csv":
        from pipelines.reporting.exports import as_csv

        sys.stdout.write(as_csv(table))
    elif table.empty:
        say(f"These methods and options give no {given.show or 'change'} table.")
    else:
        if "cv" in table:
            table = table.assign(**{"cv %": (100 * table["cv"]).round(2)}).filter(_SHOWN)
        blank = [name for name in _OPTIONAL if name in table and not table[name].fillna("").any()]
        print_table(table.drop(columns=blank))


@contextlib.contextmanager
def _reporting(given: SimpleNamespace) -> Iterator[None]:
    """Print the library's warnings once each, and name the files in them and in its errors."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EstimationWarning)
        try:
            yield
        except EstimationError as error:
            raise type(error)(_naming_files(str(error), given)) from None
    for message in dict.fromkeys(str(each.message) for each in caught):
        warn(_naming_files(message, given))


def _naming_files(message: str, given: SimpleNamespace) -> str:
    """Put the files in place of the samples. The survey's is put only where a column is meant."""
    message = message.replace(DONORS, str(given.nonprob or given.survey))
    after = "(?<=' of )|(?<=not in )|(?<=evaluated in )"
    about_a_column = rf"(?:{after}){SURVEY}|(?<= ){SURVEY}(?= has)"
    return re.sub(about_a_column, lambda _: str(given.survey), message)


def _shared_options(given: SimpleNamespace) -> dict[str, Any]:
    return {"statistic": given.statistic or "mean", "seed": given.seed}


def _given_only(given: SimpleNamespace, *names: str) -> dict[str, Any]:
    """Return these flags as arguments. For one that was left out, the library has a default."""
    return {name: value for name in names if (value := getattr(given, name)) is not None}


def _estimate(given: SimpleNamespace) -> Result:
    with _reporting(given):
        methods = chosen_methods(given)
        formula, donors, design = read_files(given, methods)
        variance = _given_only(given, "variance", "donor_fpc", "mini_replicates")
        variance["workers"] = given.scheduler or given.workers
        options = _shared_options(given) | {"by": given.by, "confidence": given.confidence}
        options["variance"] = make_variance(variance, given.replicates)
        if donors is None:
            return survey_estimate(formula.partition("~")[0], _survey(design), **options)
        result = estimate(
            formula,
            donors,
            design,
            method=methods,
            population_size=given.population_size,
            failures="record" if len(methods) > 1 else "raise",
            **options,
        )
        _refuse_if_pointless(result, methods, given)
        return result


def _agreement(given: SimpleNamespace) -> pd.DataFrame:
    outcomes, _ = split_formula(given.formula)
    if len(outcomes) > 1 or not outcomes[0].is_column:
        raise WakatError("--show agreement compares one column, as in --formula 'vacancies ~ 1'.")
    _, donors, design = read_files(given, {}, outcomes_in_both=True)
    return agreement(donors, _survey(design), outcomes[0].text, by=given.by)


def _validation(given: SimpleNamespace) -> pd.DataFrame:
    methods = chosen_methods(given)
    formula, donors, design = read_files(given, methods, outcomes_in_both=True)
    options = _shared_options(given) | _given_only(given, "confidence", "replicates")
    return validation(formula, donors, _survey(design), method=methods, **options)


def _sensitivity(given: SimpleNamespace) -> pd.DataFrame:
    methods = chosen_methods(given, default=("dr",))
    formula, donors, design = read_files(given, methods)
    options = _shared_options(given) | _given_only(given, "population_size")
    survey = _survey(design)
    tables = [
        sensitivity(formula, donors, survey, method=method, **options).assign(estimator=name)
        for name, method in methods.items()
    ]
    return pd.concat(tables, ignore_index=True)


_COMPARISONS = {"agreement": _agreement, "validation": _validation, "sensitivity": _sensitivity}


def _survey(design: SurveyDesign | PopulationTotals) -> SurveyDesign:
    if not isinstance(design, SurveyDesign):
        raise WakatError("This needs a --survey; --totals has no units.")
    return design


def _refuse_if_pointless(
    result: Result, methods: dict[str, Method], given: SimpleNamespace
) -> None:
    """Let some methods fail, but not all that use the covariates, or --k, or --family."""
    failures, fitted = result.failures, set(result.to_frame(overall=True)["estimator"])
    groups = [[name for name, each in methods.items() if not isinstance(each, Naive)]]
    groups += [
        [name for name, each in methods.items() if option in type(each).model_fields]
        for option in ("k", "family")
        if getattr(given, option)
    ]
    for names in groups:
        if names and fitted.isdisjoint(names):
            raise EstimationError(failures["message"][failures["estimator"].isin(names)].iloc[0])
