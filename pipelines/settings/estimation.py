"""The [estimation] table of wakat.toml: what is estimated, and how."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from estimation.choices import FamilyName, FormulaText, Replicates, Share
from estimation.options import OneOrMore, Options
from pipelines.settings.values import Column, Fraction, Name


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
    overlap_quarters: Annotated[int, Field(ge=0, le=40)] = 0
    max_differing_counts: Fraction = 0.2
    population_size: dict[str, PositiveFloat] = {}
    totals: dict[str, dict[str, Any]] = {}
    donor_links: OneOrMore[str] = ()
    workers: PositiveInt | None = None
    scheduler: str | None = None
