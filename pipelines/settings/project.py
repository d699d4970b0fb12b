"""A whole wakat.toml, checked as one."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import PrivateAttr, model_validator

from estimation import CROSS, METHODS, NN, PMM, Bridged, EstimationError, Method, make_method
from estimation.choices import FamilyName
from estimation.errors import suggest
from estimation.formula import Expression, parse_terms
from estimation.options import Options
from pipelines.common import limits
from pipelines.common.clock import now
from pipelines.common.encodings import decode
from pipelines.common.errors import InputError, SettingsError
from pipelines.common.files import FORMAT
from pipelines.common.periods import Quarter
from pipelines.settings.checks import Checks
from pipelines.settings.cleaning import Cleaning
from pipelines.settings.conditions import Condition
from pipelines.settings.estimation import Estimation
from pipelines.settings.fields import OCCUPATION
from pipelines.settings.flash import Flash
from pipelines.settings.inputs import Inputs
from pipelines.settings.labels import Labels
from pipelines.settings.outcomes import BUILT_IN_OUTCOMES, Number, Outcome, WithKinds
from pipelines.settings.publication import Publication
from pipelines.settings.record import recorded
from pipelines.settings.series import Break, Classifications
from pipelines.settings.service import Alerts, Cbop, Plausibility, ProjectCbop
from pipelines.settings.small_areas import SmallAreas
from pipelines.settings.survey import Survey
from pipelines.settings.values import Name
from pipelines.settings.weighted_offers import Analysis

PAPER_ESTIMATORS: dict[str, Any] = {
    "naive": "naive",
    "glm": "glm",
    "nn1": "nn",
    "nn2": {"method": "nn", "covariates": "log(employees) + log(vacancies)"},
    **{name: name for name in ("pmm_a", "pmm_b", "ipw_mle", "ipw_gee", "dr")},
}
_RESERVED = {
    "quarter",
    "synthetic",
    "regon",
    "nip",
    "vacancies",
    "offers",
    "weight",
    "in_cbop",
    "in_population",
    "in_frame",
    "linked_by",
    "row",
}


class Settings(Options):
    format: Literal[1] = 1
    warehouse: str = "warehouse"
    synthetic: bool = False
    first_quarter: str = "2018Q1"
    last_quarter: str | None = None
    cbop: ProjectCbop = Cbop()
    inputs: Inputs = Inputs()
    cleaning: Cleaning = Cleaning()
    survey: Survey = Survey()
    estimation: Estimation = Estimation()
    outcomes: Annotated[dict[Name, Outcome], WithKinds] = {}
    estimators: dict[Name, dict[str, Any]] = {}
    checks: Checks = Checks()
    publication: Publication = Publication()
    plausibility: Plausibility = Plausibility()
    labels: Labels = Labels()
    alerts: Alerts = Alerts()
    classifications: Classifications = Classifications()
    breaks: tuple[Break, ...] = ()
    analysis: Analysis = Analysis()
    flash: Flash = Flash()
    small_areas: SmallAreas | None = None
    _path: Path = PrivateAttr(Path("wakat.toml"))

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        chosen, known = self.estimation, BUILT_IN_OUTCOMES | self.outcomes
        for name in chosen.outcomes:
            if name not in known:
                raise ValueError(
                    f"estimation.outcomes: unknown outcome '{name}'. {suggest(name, known)}"
                )
        self._check_occupation()
        for name in chosen.outcomes:
            if name in _RESERVED or name in self.unit_columns:
                raise ValueError(f"outcomes.{name}: that is already the name of a column")
        methods = self.methods
        if "headline" in chosen.given() and chosen.headline not in methods:
            raise ValueError(
                f"estimation.headline: '{chosen.headline}' is not estimated. "
                f"{suggest(chosen.headline, methods)}"
            )
        for name in chosen.donor_links:
            if not isinstance(methods.get(name), NN | PMM):
                raise ValueError(f"estimation.donor_links: '{name}' is not a matching estimator")
        for column in self.model_columns:
            if column != column.lower():
                raise ValueError(
                    f"write '{column}' in lower case in formulas; headers may have any case"
                )
        for column in _RESERVED.intersection(self.unit_columns):
            raise ValueError(
                f"'{column}' is one of wakat's own columns, so it cannot be a covariate or domain. "
                "Give the frame's column another name in inputs.frame_columns"
            )
        self._refuse_misspelt_columns()
        for quarter in (*chosen.population_size, *chosen.totals):
            if str(Quarter.parse(quarter)) != quarter:
                raise ValueError(f"write the quarter '{quarter}' like 2022Q2")
        if not self.quarters:
            raise ValueError("first_quarter is after last_quarter")
        return self

    def _check_occupation(self) -> None:
        """With inputs.occupations, that name is the major group's. Else it may be the frame's."""
        outcome = self.outcome_specs.get("occupation")
        if not self.inputs.occupations:
            if outcome and "occupation" in self.domain_columns:
                raise ValueError("estimation.domains: 'occupation' needs inputs.occupations")
        elif "occupation" in self.model_columns:
            raise ValueError(
                "leave 'occupation' out of the formulas: with inputs.occupations, the estimators "
                "that can use the major group add it themselves"
            )
        elif outcome and not outcome.is_occupation:
            raise ValueError(
                "outcomes.occupation: with inputs.occupations, that name stands for the "
                "occupation's code. Give your own outcome another"
            )

    def _refuse_misspelt_columns(self) -> None:
        """A column that is not in use may stay listed, unless it looks like a slip for one."""
        used = {"regon", "nip", "weight", "vacancies", *self.unit_columns, *self.survey.columns}
        used.add("occupied_posts")
        for name in self.inputs.occupation_columns:
            if name not in (known := ("regon", "occupation", "vacancies")):
                raise ValueError(
                    f"inputs.occupation_columns: unknown key '{name}'. {suggest(name, known)}"
                )
        for key in ("frame_columns", "survey_columns", "categories", "merge"):
            listed = set(getattr(self.inputs, key))
            for name in sorted(listed - used - {"region"}):
                if near := get_close_matches(name, used - listed - {"regon"}, 1, cutoff=0.8):
                    raise ValueError(
                        f"inputs.{key}: no column '{name}' is in use. Did you mean '{near[0]}'?"
                    )

    @property
    def path(self) -> Path:
        return self._path

    @property
    def root(self) -> Path:
        return self.resolve(self.warehouse)

    def resolve(self, relative: str) -> Path:
        return self._path.parent / Path(relative).expanduser()

    @property
    def quarters(self) -> list[Quarter]:
        """Dagster's partitions. They run a year ahead, so a long-lived daemon never lacks one."""
        last = (
            Quarter.parse(self.last_quarter) if self.last_quarter else Quarter.of(now().date()) + 4
        )
        return Quarter.parse(self.first_quarter).through(last)

    @property
    def outcome_specs(self) -> dict[str, Outcome]:
        """The listed outcomes, in order. The user's own replaces a built-in one of its name."""
        known = BUILT_IN_OUTCOMES | self.outcomes
        return {name: known[name] for name in self.estimation.outcomes}

    @property
    def conditions(self) -> dict[str, Condition]:
        """The listed outcomes that are met or not."""
        specs = self.outcome_specs
        return {name: spec for name, spec in specs.items() if isinstance(spec, Condition)}

    @property
    def offer_fields(self) -> list[str]:
        """What is read from each offer, beside the fields of the built-in rules."""
        readers = (*self.outcome_specs.values(), *self.cleaning.exclude.values())
        return sorted({OCCUPATION, *(field for each in readers for field in each.fields)})

    @property
    def methods(self) -> dict[str, Method]:
        """The paper's estimators and the user's own, or those in `estimation.estimators`."""
        return self._methods(
            self.estimation.family if "family" in self.estimation.given() else None
        )

    def methods_for(self, outcome: Outcome) -> dict[str, Method]:
        """`estimation.family` describes a condition. A number has a family of its own."""
        if not isinstance(outcome, Number):
            return self.methods
        return {
            name: method.model_copy(update={"family": outcome.family or "gaussian"})
            if getattr(method, "family", None) == "binomial"
            else method
            for name, method in self._methods(outcome.family).items()
        }

    def _methods(self, family: FamilyName | None) -> dict[str, Method]:
        chosen, methods = self.estimation, {}
        for name in chosen.estimators or PAPER_ESTIMATORS | self.estimators:
            if name not in (known := {**METHODS, **PAPER_ESTIMATORS, **self.estimators}):
                raise ValueError(
                    f"estimation.estimators: unknown estimator '{name}'. {suggest(name, known)}"
                )
            base = PAPER_ESTIMATORS.get(name, name)
            own = self.estimators.get(name, {})
            table = (
                own
                if "method" in own
                else (base if isinstance(base, dict) else {"method": base}) | own
            )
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
        return list(
            dict.fromkeys(
                name for domain in self.estimation.domains for name in domain.split(CROSS)
            )
        )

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
        """What provenance records. Credentials, paths and the number of workers are not in it."""
        left_out: dict[str, Any] = {
            "inputs": {"offers", "frame", "survey", "occupations", "settle_seconds"},
            "estimation": {"workers", "scheduler"},
            "publication": {"approval", "languages"},
            **dict.fromkeys(("plausibility", "labels", "classifications", "breaks", "flash"), True),
            **dict.fromkeys(
                ("warehouse", "first_quarter", "last_quarter", "cbop", "alerts", "checks"), True
            ),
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


def method_from(table: dict[str, Any]) -> Method:
    """As `make_method`, but `npar` takes options of its model without naming the kind again."""
    if table["method"] == "npar" and isinstance(table.get("model"), dict):
        table = table | {"model": {"kind": METHODS["npar"][1]["model"], **table["model"]}}
    return make_method(table)


def model_terms(covariates: str, methods: Mapping[str, Method]) -> list[Expression]:
    """The factors of the main formula, and of every formula in the methods' options."""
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


def load_settings(path: Path | str | None = None) -> Settings:
    """From `path`, else WAKAT_CONFIG, else wakat.toml in the working folder."""
    path = Path(path or os.environ.get("WAKAT_CONFIG") or "wakat.toml").absolute()
    if not path.is_file():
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


def template_text() -> str:
    """The commented wakat.toml of a new project."""
    return (resources.files(__package__) / "template.toml").read_text("utf-8")


def read_toml(path: Path) -> dict[str, Any]:
    if path.stat().st_size > limits.SETTINGS_BYTES:
        raise SettingsError(
            f"{path} is above the limit of {limits.SETTINGS_BYTES // limits.MIB} MiB."
        )
    try:
        text = re.sub(r"\r\n?", "\n", decode(path))
        content = tomllib.loads(text)
        if _depth(content) > limits.SETTINGS_DEPTH:
            raise RecursionError
        return content
    except RecursionError:
        raise SettingsError(
            f"{path} nests deeper than the limit of {limits.SETTINGS_DEPTH}."
        ) from None
    except tomllib.TOMLDecodeError as error:
        hint = " Use straight quotes." if re.search("[“”„]", text) else ""
        hint += " Write paths with /, not \\." if "\\" in text else ""
        raise SettingsError(f"{path} is not valid TOML: {error}.{hint}") from None
    except InputError as error:
        raise SettingsError(str(error)) from None


def _depth(value: Any) -> int:
    inner = list(value.values()) if isinstance(value, dict) else value
    return 1 + max(map(_depth, inner), default=0) if isinstance(inner, list) else 0
