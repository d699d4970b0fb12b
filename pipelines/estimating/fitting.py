"""Calling the library on a quarter's units, as wakat.toml says."""

import warnings
from collections.abc import Mapping

import pandas as pd

from estimation import (
    Donors,
    EstimationWarning,
    PopulationTotals,
    Ratio,
    Result,
    Statistic,
    SurveyDesign,
    estimate,
)
from estimation.estimators.methods import Method
from estimation.variance.options import make_variance
from pipelines.cleaning.units import design_column
from pipelines.common.errors import InputError
from pipelines.common.quarters import Quarter
from pipelines.settings.project import Settings

STATISTICS = (
    Statistic(name="mean"),
    Statistic(name="total", total=True),
    Ratio("vacancies", name="vacancy_share"),
    Statistic(name="vacancy_total", times="vacancies", total=True),
)


def fit(
    settings: Settings,
    quarter: Quarter,
    linked: pd.DataFrame,
    surveyed: pd.DataFrame,
    methods: Mapping[str, Method],
) -> Result:
    chosen = settings.estimation
    if len(linked) < 2:
        raise InputError(
            f"{len(linked)} employer(s) of {quarter} could be linked to the frame, too few to "
            "estimate."
        )
    if not (outcomes := [name for name in chosen.outcomes if linked[name].notna().all()]):
        raise InputError(
            f"The offers of {quarter} lack the fields of every outcome: "
            f"{', '.join(chosen.outcomes)}."
        )
    variance = {
        "variance": chosen.variance,
        "mini_replicates": chosen.mini_replicates,
        "donor_fpc": chosen.donor_fpc,
        "workers": chosen.scheduler or chosen.workers,
        **({"mini_bootstrap": "report"} if chosen.variance == "bootstrap" else {}),
    }
    design = _design(settings, quarter, surveyed)
    has_units = isinstance(design, SurveyDesign)
    with warnings.catch_warnings(
        action="ignore", category=EstimationWarning
    ):  # the result keeps them
        return estimate(
            f"{' + '.join(outcomes)} ~ {chosen.covariates}",
            Donors(_by_regon(linked), key="regon"),
            design,
            method=methods,
            by=chosen.domains,
            statistic=STATISTICS if has_units else STATISTICS[:2],
            population_size=chosen.population_size.get(str(quarter)),
            variance=make_variance(variance, chosen.replicates),
            seed=chosen.seed,
            confidence=chosen.confidence,
        )


def _design(
    settings: Settings, quarter: Quarter, surveyed: pd.DataFrame
) -> SurveyDesign | PopulationTotals:
    survey, units = settings.survey, _by_regon(surveyed)
    if totals := settings.estimation.totals.get(str(quarter)):
        if not (size := settings.estimation.population_size.get(str(quarter))):
            raise InputError(
                f"{settings.path}: estimation.totals needs the population_size of {quarter}."
            )
        return PopulationTotals(totals, size)
    design = SurveyDesign(
        units,
        "weight",
        strata=[design_column(name, units.columns) for name in survey.strata],
        clusters=[design_column(name, units.columns) for name in survey.clusters],
        fpc=survey.fpc,
        poisson=survey.poisson,
        replicate_weights=survey.replicate_weights,
        single_unit_strata=survey.single_unit_strata,
        key="regon",
    )
    return design.subset(units["in_population"])


def _by_regon(units: pd.DataFrame) -> pd.DataFrame:
    """So that the library's messages and microdata name a unit by its REGON."""
    return units.set_index(units["regon"].to_numpy())
