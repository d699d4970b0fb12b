"""The tables of wakat.toml. template.toml beside this file explains each key."""

from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    field_validator,
)

from estimation import ReplicateWeights
from estimation.design.survey import SingleUnitRule
from estimation.models.options import FamilyName, FormulaText, Share
from estimation.options import OneOrMore, Options
from estimation.variance.options import Replicates
from pipelines.settings.conditions import Condition, Words

Fraction = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,62}$")]
Column = Annotated[str, AfterValidator(lambda name: name.strip().lower())]
LOOPBACK = ("127.0.0.1", "localhost", "::1")
CheckName = Literal[
    "snapshot_date",
    "source_fields",
    "outcomes_available",
    "fates_add_up",
    "unreadable_offers",
    "offer_count",
    "contract_types",
    "link_rate",
    "unique_keys",
    "missing_regions",
    "categories_without_donor",
    "failed_replicates",
    "estimator_disagreement",
]


class Cbop(Options):
    url: str = "https://oferty.praca.gov.pl/integration/services/v2/oferta"
    partner: SecretStr | None = None
    feeds: OneOrMore[Literal["pl", "en", "ua", "ru", "by"]] = ("pl", "ua")
    timeout_seconds: PositiveFloat = 300  # of silence
    deadline_seconds: PositiveFloat = 1800  # for a whole download
    attempts: Annotated[int, Field(ge=1, le=10)] = 3
    pause_seconds: NonNegativeFloat = 2
    calls_per_night: Annotated[int, Field(ge=1, le=20)] = 20
    nights_around: Annotated[int, Field(ge=0, le=20)] = 3
    tolerance_days: Annotated[int, Field(ge=0, le=30)] = 0
    ca_bundle: str | None = None

    @field_validator("url")
    @classmethod
    def _needs_tls(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme != "https" and not (parts.scheme == "http" and parts.hostname in LOOPBACK):
            raise ValueError("must start with https://, because the partner name is a credential")
        return url


class Inputs(Options):
    offers: str | None = None
    frame: str = "in/{quarter}/frame.csv"
    survey: str = "in/{quarter}/survey.csv"
    frame_columns: dict[Column, str] = {}
    survey_columns: dict[Column, str] = {}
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
    )
    traineeship_words: Words = ("staż", "praktyk")
    exclude: dict[Name, Condition] = {}


class Survey(Options):
    strata: OneOrMore[Column] = ()
    clusters: OneOrMore[Column] = ()
    fpc: Column | None = None
    poisson: bool = False
    replicate_weights: ReplicateWeights | None = None
    single_unit_strata: SingleUnitRule = "adjust"

    @property
    def columns(self) -> list[str]:
        replicates = self.replicate_weights.columns if self.replicate_weights else ()
        return [name for name in (*self.strata, *self.clusters, self.fpc, *replicates) if name]


class Estimation(Options):
    outcomes: Annotated[OneOrMore[Name], Field(min_length=1)] = ("ukrainian", "single_shift")
    covariates: FormulaText = (
        "region + nace + private + size + log(employees) + log(vacancies) + I(vacancies == 1)"
    )
    estimators: OneOrMore[Name] | None = None
    headline: str = "dr"
    k: PositiveInt | Literal["auto"] = 5
    family: FamilyName = "gaussian"
    variance: Literal["bootstrap", "analytic", "v1", "mini_bootstrap", "algorithm3"] = "bootstrap"
    replicates: Replicates = 500
    mini_replicates: Replicates = 50
    donor_fpc: bool = False
    seed: NonNegativeInt = 2022
    confidence: Share = 0.95
    domains: OneOrMore[Column] = ()
    population_size: dict[str, PositiveFloat] = {}
    totals: dict[str, dict[str, Any]] = {}
    donor_links: OneOrMore[str] = ()
    workers: PositiveInt | None = None
    scheduler: str | None = None


class Checks(Options):
    blocking: OneOrMore[CheckName] = (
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
    max_offer_change: NonNegativeFloat = 0.5
    min_link_rate: Fraction = 0.4
    max_missing_regions: NonNegativeInt = 0
    max_changed_fields: NonNegativeInt = 0
    max_changed_contract_types: NonNegativeInt = 0
    max_failed_replicates: Fraction = 0.05
    max_disagreement: PositiveFloat = 3


class Publication(Options):
    min_employers: PositiveInt = 3
    max_dominance: Fraction = 0.85
    caution_cv: PositiveFloat = 0.1
    unreliable_cv: PositiveFloat = 0.2
    caution_units: NonNegativeInt = 50
    unreliable_units: NonNegativeInt = 15


class Alerts(Options):
    webhook: SecretStr | None = None  # such addresses often hold a token
