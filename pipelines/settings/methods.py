"""The estimators that wakat.toml lists, and the terms that their formulas use."""

from collections.abc import Iterable, Mapping
from typing import Any

from estimation import METHODS, Bridged, EstimationError, Method, make_method
from estimation.choices import FamilyName
from estimation.errors import suggest
from estimation.formula import Expression, parse_terms
from estimation.options import Options
from pipelines.settings.estimation import Estimation

PAPER_ESTIMATORS: dict[str, dict[str, Any]] = {
    "naive": {"method": "naive"},
    "glm": {"method": "glm"},
    "nn1": {"method": "nn"},
    "nn2": {"method": "nn", "covariates": "log(employees) + log(vacancies)"},
    **{name: {"method": name} for name in ("pmm_a", "pmm_b", "ipw_mle", "ipw_gee", "dr")},
}


def listed_methods(
    chosen: Estimation, tables: dict[str, dict[str, Any]], family: FamilyName | None
) -> dict[str, Method]:
    """Make the estimators of `[estimation]`. `tables` are the user's own, from `[estimators]`."""
    methods = {}
    for name in chosen.estimators or PAPER_ESTIMATORS | tables:
        if name not in (known := {**METHODS, **PAPER_ESTIMATORS, **tables}):
            raise ValueError(
                f"estimation.estimators: unknown estimator '{name}'. {suggest(name, known)}"
            )
        table = tables.get(name, {})
        if "method" not in table:
            table = PAPER_ESTIMATORS.get(name, {"method": name}) | table
        try:
            method = method_from(table)
            # To bridged, a gaussian default would mean no logit for shares.
            is_default = isinstance(method, Bridged) and family == "gaussian"
            methods[name] = method.with_defaults(
                k=chosen.k, family=None if is_default else family, survey_columns="vacancies"
            )
        except EstimationError as error:
            raise ValueError(f"estimators.{name}: {error}") from None
    return methods


def method_from(table: dict[str, Any]) -> Method:
    """Make a method. `npar` takes options of its model without naming the kind again."""
    if table["method"] == "npar" and isinstance(table.get("model"), dict):
        table = table | {"model": {"kind": METHODS["npar"][1]["model"], **table["model"]}}
    return make_method(table)


def model_terms(covariates: str, methods: Mapping[str, Method]) -> list[Expression]:
    """Return the factors of the main formula, and of every formula in the methods' options."""
    formulas = (covariates, *_formulas(list(methods.values())))
    return list(dict.fromkeys(each for text in formulas for each in parse_terms(text).factors))


def columns_of(terms: Iterable[Expression]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term.columns))


def _formulas(value: Any) -> list[str]:
    if isinstance(value, Options):
        own = filter(None, (getattr(value, key, None) for key in ("covariates", "selection")))
        return [*own, *_formulas([getattr(value, key) for key in sorted(value.given())])]
    items = value if isinstance(value, list | tuple) else ()
    return [text for each in items for text in _formulas(each)]
