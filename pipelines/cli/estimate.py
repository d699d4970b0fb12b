"""`wakat estimate`: the library, on files."""

import contextlib
import json
import re
import sys
import tomllib
import warnings
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np
import pandas as pd

from estimation import (
    METHODS,
    STATISTICS,
    VARIANCES,
    Bootstrap,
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
    make_method,
    make_variance,
    sensitivity,
    survey_estimate,
    validation,
)
from estimation.choices import (
    DIAGNOSTICS,
    FAMILY_NAMES,
    LINK_NAMES,
    MissingRule,
    ReplicateKind,
    SingleUnitRule,
)
from estimation.errors import DONORS, SURVEY, suggest
from estimation.formula import parse_terms, split_formula
from pipelines.cli.estimate_samples import columns_read, read_files
from pipelines.cli.output import print_table, say
from pipelines.common.errors import WakatError
from pipelines.settings.methods import method_from

_WITH_SURVEY = ("naive", "glm", "nn", "pmm_a", "pmm_b", "ipw_mle", "ipw_gee", "dr")
_WITH_TOTALS = ("naive", "glm", "ipw_gee", "dr")
_DESIGN = (
    "strata",
    "clusters",
    "fpc",
    "stage_strata",
    "probabilities",
    "poisson",
    "joint_probabilities",
    "replicate_weights",
    "replicate_pattern",
    "calibrated_on",
    "poststrata",
    "design_weights",
    "subset",
)
_OF_DONORS = [
    *("totals", "method", "options", "k", "family", "population_size"),
    *("parts", "case_weights", "pseudo_weights", "donor_clusters"),
]
_NEEDS = [
    *((name, "nonprob") for name in _OF_DONORS),
    ("parts", "key"),
    ("parts_weight", "parts"),
    ("earlier", "key"),
]
_IGNORED_BY = {
    "agreement": ("method", "statistic", "parts"),
    "validation": ("by", "population_size"),
    "sensitivity": ("by",),
}
_FILES = ("nonprob", "survey", "totals", "parts", "joint_probabilities")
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
        "--show": _TABLES,
    }
    for flag, choices in names.items():
        print(f"{flag:<22}{', '.join(choices)}")


def estimate_files(given: SimpleNamespace) -> None:
    _check_flags(given)
    if not given.nonprob and "~" not in given.formula:
        given.formula += " ~ 1"
    if not given.nonprob and parse_terms(split_formula(given.formula)[1]).terms:
        raise WakatError("Give --nonprob. The survey's own figures take no covariates.")
    if given.show == "columns":
        table = columns_read(given, _methods(given) if given.nonprob else {})
    elif given.show in _COMPARISONS:
        with _reporting(given):
            table = _COMPARISONS[given.show](given)
    elif given.earlier:
        table = change(_estimate(given), _estimate(_earlier(given)))
        table = table if given.by else table.drop(columns=["domain", "level"])
    elif given.show:
        table = getattr(_estimate(given).diagnostics, given.show)
    else:
        table = _estimate(given).to_frame(overall=bool(given.by))
    _print(table, given)


def _check_flags(given: SimpleNamespace) -> None:
    if bool(given.survey) == bool(given.totals) or bool(given.survey) != bool(given.weights):
        raise WakatError("Give --survey with --weights, or --totals alone.")
    for name in _DESIGN if given.totals else ():
        if getattr(given, name):
            raise WakatError(f"{_flag(name)} describes a survey; --totals has none.")
    for name, needed in _NEEDS:
        if getattr(given, name) and not getattr(given, needed):
            raise WakatError(f"{_flag(name)} needs {_flag(needed)}.")
    if given.show not in (None, "columns") and not given.nonprob:
        raise WakatError(f"--show {given.show} needs --nonprob.")
    if given.show not in (None, *_TABLES):
        raise WakatError(f"--show: unknown table '{given.show}'. {suggest(given.show, _TABLES)}")
    for name in _IGNORED_BY.get(given.show, ()):
        if getattr(given, name):
            raise WakatError(f"--show {given.show} does not take {_flag(name)}.")
    resamples = isinstance(make_variance(given.variance), Bootstrap)
    if given.earlier and (given.show or not resamples):
        raise WakatError(
            "--earlier needs --variance bootstrap or linearised_bootstrap, and no --show."
        )
    if given.replicates is not None and not (resamples or given.show == "validation"):
        say(f"Warning: --replicates has no effect with --variance {given.variance}.")


def _flag(name: str) -> str:
    return "--set" if name == "options" else f"--{name.replace('_', '-')}"


def _earlier(given: SimpleNamespace) -> SimpleNamespace:
    """Return the same flags, with the earlier period's files."""
    names = [name for name in _FILES if getattr(given, name)]
    if len(names) != len(given.earlier):
        raise WakatError(f"--earlier needs a file for each of {', '.join(map(_flag, names))}.")
    return SimpleNamespace(**vars(given) | dict(zip(names, given.earlier, strict=True)))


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
        say(f"Warning: {_naming_files(message, given)}")


def _naming_files(message: str, given: SimpleNamespace) -> str:
    message = message.replace(DONORS, str(given.nonprob or given.survey))
    after = "(?<=' of )|(?<=not in )|(?<=evaluated in )"
    about_a_column = rf"(?:{after}){SURVEY}|(?<= ){SURVEY}(?= has)"
    return re.sub(about_a_column, lambda _: str(given.survey), message)


def _estimate(given: SimpleNamespace) -> Result:
    with _reporting(given):
        methods = _methods(given) if given.nonprob else {}
        formula, donors, design = read_files(given, methods)
        variance = {
            "variance": given.variance,
            "donor_fpc": given.donor_fpc,
            "workers": given.scheduler or given.workers,
            **({} if given.mini_replicates is None else {"mini_replicates": given.mini_replicates}),
        }
        options: dict[str, Any] = {
            "by": given.by,
            "statistic": given.statistic or "mean",
            "variance": make_variance(variance, given.replicates),
            "seed": given.seed,
            "confidence": given.confidence,
        }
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
    methods = _methods(given)
    formula, donors, design = read_files(given, methods, outcomes_in_both=True)
    return validation(
        formula,
        donors,
        _survey(design),
        method=methods,
        statistic=given.statistic or "mean",
        seed=given.seed,
        confidence=given.confidence,
        **({} if given.replicates is None else {"replicates": given.replicates}),
    )


def _sensitivity(given: SimpleNamespace) -> pd.DataFrame:
    methods = _methods(given, default=("dr",))
    formula, donors, design = read_files(given, methods)
    tables = [
        sensitivity(
            formula,
            donors,
            _survey(design),
            method=method,
            statistic=given.statistic or "mean",
            population_size=given.population_size,
            seed=given.seed,
        ).assign(estimator=name)
        for name, method in methods.items()
    ]
    return pd.concat(tables, ignore_index=True)


_COMPARISONS = {"agreement": _agreement, "validation": _validation, "sensitivity": _sensitivity}
_TABLES = ("columns", *DIAGNOSTICS, *_COMPARISONS)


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
    for option in (option for option in ("k", "family") if getattr(given, option)):
        groups.append([name for name, each in methods.items() if option in type(each).model_fields])
    for names in groups:
        if names and fitted.isdisjoint(names):
            raise EstimationError(failures["message"][failures["estimator"].isin(names)].iloc[0])


def _methods(given: SimpleNamespace, default: Sequence[str] = _WITH_SURVEY) -> dict[str, Method]:
    """Give each `--set`, `--k` and `--family` to every method that has that option."""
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
    names = given.method or (_WITH_TOTALS if given.totals else default)
    fields = {name: type(make_method(name)).model_fields for name in names}
    known = {key for own in fields.values() for key in own}
    for key in options.keys() - known:
        raise WakatError(
            f"--set: none of these methods has the option '{key}'. {suggest(key, sorted(known))}"
        )
    return {
        name: method_from(
            {"method": name, **{k: v for k, v in options.items() if k in fields[name]}}
        ).with_defaults(k=given.k and _value(given.k), family=given.family)
        for name in names
    }


def _value(text: str) -> Any:
    """Read a TOML value, or else plain text."""
    with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    return text
