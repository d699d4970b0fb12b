"""What must hold between the tables of wakat.toml, each of which is valid by itself."""

from difflib import get_close_matches
from typing import TYPE_CHECKING

from estimation import CROSS, NN, PMM
from estimation.errors import suggest
from pipelines.common.periods import Quarter
from pipelines.settings.outcomes import (
    DERIVED_FIELDS,
    OFFER_PARTS,
    Number,
    refuse_personal,
    refuse_private,
)

if TYPE_CHECKING:
    from pipelines.settings.project import Settings

_OF_SURVEY = ("vacancies", "employers", "vacancy_rate", "survey_occupation")
_RESERVED = {
    *("quarter", "synthetic", "regon", "nip", "vacancies", "offers", "weight"),
    *("in_cbop", "in_population", "in_frame", "linked_by", "row"),
}


def check_consistency(settings: "Settings") -> None:
    """Raise a ValueError that names the first key at fault."""
    _check_outcomes(settings)
    _check_fields(settings)
    _check_occupation(settings)
    _check_estimators(settings)
    _check_columns(settings)
    _refuse_misspelt_columns(settings)
    _check_breaks(settings)
    _check_quarters(settings)


def _check_outcomes(settings: "Settings") -> None:
    listed, known = settings.estimation.outcomes, settings.built_in_outcomes | settings.outcomes
    if not listed:
        raise ValueError("estimation.outcomes: list the outcomes to estimate")
    for name in listed:
        if name not in known:
            raise ValueError(
                f"estimation.outcomes: unknown outcome '{name}'. {suggest(name, known)}"
            )


def _check_fields(settings: "Settings") -> None:
    """Refuse offers' fields that may not be read where the settings read them."""
    of_rules = [field for rule in settings.cleaning.exclude.values() for field in rule.fields]
    for key, refuse, fields in (
        ("cleaning.exclude", refuse_personal, of_rules),
        ("analysis.fields", refuse_private, list(settings.analysis.fields)),
    ):
        try:
            refuse(fields, settings.register)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    for field in set(of_rules) & set(DERIVED_FIELDS):
        raise ValueError(f"cleaning.exclude: '{field}' is derived only after these rules")
    for name in settings.domain_parts:
        if isinstance(settings.outcome_specs.get(name), Number):
            raise ValueError(f"estimation.domains: '{name}' is a number, not a category")


def _check_occupation(settings: "Settings") -> None:
    """With inputs.occupations, that name is the major group's. Else it may be the frame's."""
    outcome = settings.outcome_specs.get("occupation")
    if not settings.inputs.occupations:
        if outcome and "occupation" in settings.domain_columns:
            raise ValueError("estimation.domains: 'occupation' needs inputs.occupations")
    elif "occupation" in settings.model_columns:
        raise ValueError(
            "leave 'occupation' out of the formulas: with inputs.occupations, the estimators "
            "that can use the major group add it themselves"
        )
    elif outcome and not outcome.is_occupation:
        raise ValueError(
            "outcomes.occupation: with inputs.occupations, that name stands for the "
            "occupation's code. Give your own outcome another"
        )


def _check_estimators(settings: "Settings") -> None:
    chosen, methods = settings.estimation, settings.methods
    if "headline" in chosen.given() and chosen.headline not in methods:
        raise ValueError(
            f"estimation.headline: '{chosen.headline}' is not estimated. "
            f"{suggest(chosen.headline, methods)}"
        )
    for name in chosen.donor_links:
        if not isinstance(methods.get(name), NN | PMM):
            raise ValueError(f"estimation.donor_links: '{name}' is not a matching estimator")


def _check_columns(settings: "Settings") -> None:
    columns = settings.unit_columns
    for name in settings.estimation.outcomes:
        if name in _RESERVED or name in columns:
            raise ValueError(f"outcomes.{name}: that is already the name of a column")
    for column in settings.model_columns:
        if column != column.lower():
            raise ValueError(
                f"write '{column}' in lower case in formulas; headers may have any case"
            )
    for column in _RESERVED.intersection(columns):
        raise ValueError(
            f"'{column}' is one of wakat's own columns, so it cannot be a covariate or domain. "
            "Give the frame's column another name in inputs.frame_columns"
        )


def _refuse_misspelt_columns(settings: "Settings") -> None:
    """A column that is not in use may stay listed, unless it looks like a slip for one."""
    used = {"regon", "nip", "weight", "vacancies", *settings.unit_columns, *settings.survey.columns}
    used |= {"occupied_posts", "employer", "tax_number", *settings.area_columns}
    for name in settings.inputs.occupation_columns:
        if name not in (known := ("employer", "regon", "occupation", "vacancies")):
            raise ValueError(
                f"inputs.occupation_columns: unknown key '{name}'. {suggest(name, known)}"
            )
    for key in ("frame_columns", "survey_columns", "categories", "merge"):
        listed = set(getattr(settings.inputs, key))
        unlisted = used - listed - {"regon", "employer"}
        for name in sorted(listed - used - {"region"}):
            if near := get_close_matches(name, unlisted, 1, cutoff=0.8):
                raise ValueError(
                    f"inputs.{key}: no column '{name}' is in use. Did you mean '{near[0]}'?"
                )


def _check_breaks(settings: "Settings") -> None:
    """Refuse a misspelt name in a break, which would leave changes across it looking sound."""
    outcomes = [*_OF_SURVEY, *settings.built_in_outcomes, *settings.outcomes]
    domains = {*settings.domain_parts, *settings.unit_columns, *OFFER_PARTS, "occupation"}
    for each in settings.breaks:
        for name in each.outcomes:
            if name not in outcomes:
                raise ValueError(
                    f"breaks.outcomes: unknown outcome '{name}'. {suggest(name, outcomes)}"
                )
        # Earlier quarters may have had other domains, so only a likely slip is refused.
        for name in sorted(set(each.domains) - domains):
            if CROSS in name:
                raise ValueError(f"breaks.domains: list the parts of '{name}' one by one")
            if near := get_close_matches(name.lower(), settings.domain_parts, 1, cutoff=0.7):
                raise ValueError(f"breaks.domains: no domain '{name}'. Did you mean '{near[0]}'?")


def _check_quarters(settings: "Settings") -> None:
    for quarter in (*settings.estimation.population_size, *settings.estimation.totals):
        if str(Quarter.parse(quarter)) != quarter:
            raise ValueError(f"write the quarter '{quarter}' like 2022Q2")
    if not settings.quarters:
        raise ValueError("first_quarter is after last_quarter")
