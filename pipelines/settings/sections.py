"""The tables of wakat.toml that say how a quarter is computed and checked."""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)

from estimation.choices import FamilyName, FormulaText, Replicates, Share
from estimation.options import OneOrMore, Options
from pipelines.settings.conditions import Condition, Words
from pipelines.settings.values import Column, Fraction, Name

CheckName = Literal[
    "snapshot_date",
    "source_fields",
    "rule_fields",
    "outcomes_listed",
    "outcomes_available",
    "named_values",
    "missing_values",
    "fates_add_up",
    "unreadable_offers",
    "offer_count",
    "contract_types",
    "link_rate",
    "unique_keys",
    "missing_regions",
    "categories_without_donor",
    "sources_agree",
    "estimators_fitted",
    "validation_passes",
    "covariate_sensitivity",
    "failed_replicates",
    "estimator_disagreement",
]


class Inputs(Options):
    offers: str | None = None
    frame: str = "in/{quarter}/frame.csv"
    survey: str = "in/{quarter}/survey.csv"
    occupations: str | None = None
    frame_columns: dict[Column, str] = {}
    survey_columns: dict[Column, str] = {}
    occupation_columns: dict[Column, str] = {}
    offer_columns: dict[str, str] = {}
    categories: OneOrMore[Column] = ()
    merge: dict[Column, dict[str, OneOrMore[str]]] = {}
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    settle_seconds: NonNegativeFloat = 120


class Cleaning(Options):
    excluded_contracts: Words = (
        "zlecenie",
        "świadczenie usług",
        "o dzieło",
        "agencyjna",
        "praktyka",
        "wolontariat",
        "nie dotyczy",
        "menedżerski",
        "pomocy przy zbiorach",
    )
    traineeship_words: Words = ("staż", "praktyk")
    exclude: dict[Name, Condition] = {}
    absent_fields: OneOrMore[str] = ()


class Estimation(Options):
    outcomes: Annotated[OneOrMore[Name], Field(min_length=1)] = ("ukrainian", "single_shift")
    covariates: FormulaText = (
        "region + nace + private + size + log(employees) + log(vacancies) + I(vacancies == 1)"
    )
    estimators: OneOrMore[Name] | None = None
    headline: str = "dr"
    k: PositiveInt | Literal["auto"] = 5
    family: FamilyName = "gaussian"
    variance: Literal[
        "bootstrap",
        "linearised_bootstrap",
        "refitting_bootstrap",
        "analytic",
        "v1",
        "mini_bootstrap",
        "algorithm3",
    ] = "bootstrap"
    replicates: Replicates = 500
    mini_replicates: Replicates = 50
    donor_fpc: bool = False
    seed: NonNegativeInt = 2022
    confidence: Share = 0.95
    domains: OneOrMore[Column] = ()
    max_differing_counts: Fraction = 0.2
    population_size: dict[str, PositiveFloat] = {}
    totals: dict[str, dict[str, Any]] = {}
    donor_links: OneOrMore[str] = ()
    workers: PositiveInt | None = None
    scheduler: str | None = None


def _with_rule_fields(blocking: tuple[str, ...]) -> tuple[str, ...]:
    """That check always blocks. The way past it, cleaning.absent_fields, names each field."""
    return tuple(dict.fromkeys(("rule_fields", *blocking)))


class Checks(Options):
    blocking: Annotated[OneOrMore[CheckName], AfterValidator(_with_rule_fields)] = (
        "rule_fields",
        "snapshot_date",
        "fates_add_up",
        "unreadable_offers",
        "offer_count",
        "link_rate",
        "unique_keys",
        "missing_regions",
        "categories_without_donor",
        "failed_replicates",
    )
    max_late_offers: Fraction = 0.2
    max_unreadable: Fraction = 0.05
    max_missing: Fraction = 0.5
    max_offer_change: NonNegativeFloat = 0.5
    min_link_rate: Fraction = 0.4
    max_missing_regions: NonNegativeInt = 0
    max_changed_fields: NonNegativeInt = 0
    max_changed_contract_types: NonNegativeInt = 0
    max_failed_replicates: Fraction = 0.05
    max_disagreement: PositiveFloat = 3
    max_covariate_shift: Fraction = 0.05
