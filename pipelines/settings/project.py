"""A whole wakat.toml, checked as one."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from estimation import CROSS, EstimationError, Method
from estimation.formula import Expression
from estimation.options import Options
from pipelines.common.clock import now
from pipelines.common.errors import SettingsError
from pipelines.common.files import FORMAT
from pipelines.common.periods import Month, Quarter
from pipelines.countries.country import Country
from pipelines.settings.checks import Checks
from pipelines.settings.cleaning import Cleaning
from pipelines.settings.conditions import Condition
from pipelines.settings.consistency import check_consistency
from pipelines.settings.estimation import Estimation
from pipelines.settings.flash import Flash
from pipelines.settings.inputs import Inputs
from pipelines.settings.labels import Labels
from pipelines.settings.methods import columns_of, listed_methods, model_terms
from pipelines.settings.outcomes import (
    DERIVED_FIELDS,
    OFFER_PARTS,
    Number,
    Outcome,
    built_in_tables,
    outcomes_from,
)
from pipelines.settings.publication import Publication
from pipelines.settings.record import recorded
from pipelines.settings.register import DEFAULT_KIND, Register
from pipelines.settings.register_service import JsonFetching
from pipelines.settings.series import Break, Classifications
from pipelines.settings.service import Alerts, Cbop, Plausibility, ProjectCbop
from pipelines.settings.small_areas import SmallAreas
from pipelines.settings.survey import Survey
from pipelines.settings.toml_file import read_toml
from pipelines.settings.values import Name
from pipelines.settings.weighted_offers import Analysis

# These keys of [register], and these whole keys and tables of wakat.toml, affect no stored figure.
_OF_NO_FIGURE = {"name", *JsonFetching.model_fields} - {"records"}
_UNRECORDED = (
    *("warehouse", "first_quarter", "last_quarter", "cbop", "alerts", "checks", "plausibility"),
    *("labels", "classifications", "breaks", "flash"),
)

# Every abstract class has a method `register`, which the key of that name hides harmlessly.
warnings.filterwarnings("ignore", 'Field name "register" in "Settings" shadows')


class Settings(Options):
    format: Literal[1] = 1
    warehouse: str = "warehouse"
    synthetic: bool = False
    first_quarter: str = "2018Q1"
    last_quarter: str | None = None
    country: Country = Country.model_validate({})
    register: Register = Register.model_validate({"kind": DEFAULT_KIND})
    cbop: ProjectCbop = Cbop()
    inputs: Inputs = Inputs()
    cleaning: Cleaning = Field(default=Cleaning(), validate_default=True)
    survey: Survey = Survey()
    estimation: Estimation = Field(default=Estimation(), validate_default=True)
    outcomes: dict[Name, Outcome] = {}
    estimators: dict[Name, dict[str, Any]] = {}
    checks: Checks = Checks()
    publication: Publication = Field(default=Publication(), validate_default=True)
    plausibility: Plausibility = Plausibility()
    labels: Labels = Labels()
    alerts: Alerts = Alerts()
    classifications: Classifications = Classifications()
    breaks: tuple[Break, ...] = ()
    analysis: Analysis = Analysis()
    flash: Flash = Flash()
    small_areas: SmallAreas | None = None
    _path: Path = PrivateAttr(Path("wakat.toml"))

    @field_validator("outcomes", mode="before")
    @classmethod
    def _read_outcomes(cls, tables: Any, project: ValidationInfo) -> Any:
        if not {"register", "country"} <= project.data.keys():
            return {}  # the fault in those is reported
        register, country = project.data["register"], project.data["country"]
        return outcomes_from(tables, register, country) if isinstance(tables, dict) else tables

    @field_validator("cleaning", "estimation", "publication")
    @classmethod
    def _complete(cls, section: Options, project: ValidationInfo) -> Options:
        """Fill in the defaults that depend on the register or the country."""
        if not {"register", "country"} <= project.data.keys():
            return section
        register, country = project.data["register"], project.data["country"]
        defaults = {
            "excluded_contracts": register.words.excluded_contracts,
            "traineeship_words": register.words.traineeship_words,
            "languages": country.languages,
        }
        if register.is_described_by_user:
            # Places of work make many categories, and pay_at_minimum needs minimum wages.
            asked_for = ("work_region", "work_county", *["pay_at_minimum"] * (not country.wages))
            known = built_in_tables(register, country)
            defaults["outcomes"] = tuple(name for name in known if name not in asked_for)
        unset = type(section).model_fields.keys() - section.given().keys()
        return section.model_copy(update={key: defaults[key] for key in unset & defaults.keys()})

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_consistency(self)
        return self

    @property
    def path(self) -> Path:
        return self._path

    @property
    def root(self) -> Path:
        return self.resolve(self.warehouse)

    def resolve(self, relative: str) -> Path:
        return self._path.parent / Path(relative).expanduser()

    @property
    def months(self) -> list[Month]:
        """The months that may have a flash: any that follows one of the project's quarters."""
        first, last = self.quarters[0] + 1, self.quarters[-1] + 2
        return Month.of(first.first_day).through(Month.of(last.last_day))

    @property
    def quarters(self) -> list[Quarter]:
        """Dagster's partitions. They run a year ahead, so a long-lived daemon never lacks one."""
        last = (
            Quarter.parse(self.last_quarter)
            if self.last_quarter
            else Quarter.of(now(self.timezone).date()) + 4
        )
        return Quarter.parse(self.first_quarter).through(last)

    @property
    def timezone(self) -> ZoneInfo:
        return self.country.zone

    @property
    def fetching(self) -> Cbop | Register:
        """The table that says how the register's offers are fetched."""
        return self.cbop if self.register.kind == DEFAULT_KIND else self.register

    @cached_property
    def built_in_outcomes(self) -> dict[str, Outcome]:
        """The outcomes that the register offers with no table under `[outcomes]`."""
        tables = built_in_tables(self.register, self.country)
        return outcomes_from(tables, self.register, self.country)

    @property
    def outcome_specs(self) -> dict[str, Outcome]:
        """The listed outcomes, in order. The user's own replaces a built-in one of its name."""
        known = self.built_in_outcomes | self.outcomes
        return {name: known[name] for name in self.estimation.outcomes}

    @property
    def conditions(self) -> dict[str, Condition]:
        """The listed outcomes that are met or not."""
        specs = self.outcome_specs
        return {name: spec for name, spec in specs.items() if isinstance(spec, Condition)}

    @property
    def offer_fields(self) -> list[str]:
        """What is read from each record, beside the register's standard fields."""
        readers = (*self.outcome_specs.values(), *self.cleaning.exclude.values())
        fields = {*self.analysis.fields, *(field for each in readers for field in each.fields)}
        return sorted(fields - set(DERIVED_FIELDS))

    @property
    def of_register(self) -> dict[str, Any]:
        """How the register's records are read, without how they are fetched."""
        return self.register.model_dump(exclude=_OF_NO_FIGURE)

    @property
    def methods(self) -> dict[str, Method]:
        """The paper's estimators and the user's own, or those in `estimation.estimators`."""
        return listed_methods(
            self.estimation, self.estimators, self.estimation.given().get("family")
        )

    def methods_for(self, outcome: Outcome) -> dict[str, Method]:
        """`estimation.family` describes a condition. A number has a family of its own."""
        if not isinstance(outcome, Number):
            return self.methods
        methods = listed_methods(self.estimation, self.estimators, outcome.family)
        return {
            name: method.model_copy(update={"family": outcome.family or "gaussian"})
            if getattr(method, "family", None) == "binomial"
            else method
            for name, method in methods.items()
        }

    @property
    def headline(self) -> str:
        methods = self.methods
        if self.estimation.headline in methods:
            return self.estimation.headline
        return next((name for name in methods if name != "naive"), "naive")

    @property
    def terms(self) -> list[Expression]:
        """The factors of every formula in use."""
        return model_terms(self.estimation.covariates, self.methods)

    @property
    def term_texts(self) -> list[str]:
        return sorted(term.text for term in self.terms)

    @property
    def model_columns(self) -> list[str]:
        return columns_of(self.terms)

    @property
    def domain_columns(self) -> list[str]:
        """The parts of the domains that describe an employer, or the major occupation group."""
        return [name for name in self.domain_parts if not self._is_of_offers(name)]

    @property
    def offer_domains(self) -> list[str]:
        """The domains of which some part describes an offer, and not its employer."""
        domains = self.estimation.domains
        return [each for each in domains if any(map(self._is_of_offers, each.split(CROSS)))]

    @property
    def employer_domains(self) -> list[str]:
        return [each for each in self.estimation.domains if each not in self.offer_domains]

    @property
    def domain_parts(self) -> list[str]:
        """The names in the domains, with each crossed one taken apart."""
        domains = self.estimation.domains
        return list(dict.fromkeys(name for each in domains for name in each.split(CROSS)))

    def _is_of_offers(self, name: str) -> bool:
        known = (*OFFER_PARTS, *self.estimation.outcomes, *map(str.lower, self.analysis.fields))
        return name != "occupation" and name in known

    @property
    def area_columns(self) -> tuple[str, ...]:
        """What `[small_areas]` takes from the frame."""
        return self.small_areas.frame_columns if self.small_areas else ()

    @property
    def unit_columns(self) -> list[str]:
        """What both samples take from the frame."""
        elsewhere = ("vacancies", "occupation") if self.inputs.occupations else ("vacancies",)
        return [
            name
            for name in dict.fromkeys(self.model_columns + self.domain_columns)
            if name not in elsewhere
        ]

    def affecting_figures(self) -> dict[str, Any]:
        """Return what provenance records: no credential, path or number of workers."""
        left_out: dict[str, Any] = {
            "inputs": {"offers", "frame", "survey", "occupations", "counties", "settle_seconds"},
            "register": _OF_NO_FIGURE,
            "estimation": {"workers", "scheduler"},
            "publication": {"approval", "languages"},
            **dict.fromkeys(_UNRECORDED, True),
        }
        return recorded(self, self.model_dump(mode="json", exclude=left_out))

    @property
    def of_fits(self) -> dict[str, Any]:
        """What the estimators' figures depend on: all that affects figures, but for its limits."""
        return {
            key: value for key, value in self.affecting_figures().items() if key != "publication"
        }

    @property
    def of_survey_estimates(self) -> dict[str, Any]:
        keys = {"domains", "variance", "replicates", "seed", "confidence"}
        return self.estimation.model_dump(include=keys)

    def with_scheduler(self, address: str | None) -> Self:
        chosen = self.estimation.model_copy(
            update={"scheduler": address or self.estimation.scheduler}
        )
        return self.model_copy(update={"estimation": chosen})


def config_path(given: Path | str | None) -> Path:
    return Path(given or os.environ.get("WAKAT_CONFIG") or "wakat.toml").absolute()


def load_settings(path: Path | str | None = None) -> Settings:
    """Read `path`, else WAKAT_CONFIG, else wakat.toml in the working folder."""
    if not (path := config_path(path)).is_file():
        raise SettingsError(
            f"{path} does not exist. Create one with `wakat init DIR`, or pass --config."
        )
    content = read_toml(path)
    if isinstance(version := content.get("format"), int) and version > FORMAT:
        raise SettingsError(f"{path} has format {version}, from a newer wakat. Upgrade wakat.")
    try:
        settings = Settings(**content)
    except EstimationError as error:
        raise SettingsError(f"{path}: {error}") from None
    settings._path = path
    return settings
