"""The stages that estimate: the fits, each family's share of them, and the judged figures."""

from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from estimation import DR, IPW, NN, PMM, Bridged, MassImputation, Naive, caveat_warnings
from pipelines.cleaning.outcomes import value_column
from pipelines.common.errors import InputError
from pipelines.estimating import comparison
from pipelines.estimating.fitting import FIGURE, Tables, fit_quarter, stacked
from pipelines.estimating.levels import common_levels
from pipelines.estimating.quality import judged, judged_survey
from pipelines.estimating.samples import QuarterSamples
from pipelines.estimating.suppression import Suppression
from pipelines.estimating.survey import survey_figures
from pipelines.quarterly.build import QuarterBuild
from pipelines.settings.outcomes import Category
from pipelines.warehouse.releases import current_releases

Facts = dict[str, Any]
SAMPLES = ("cbop_units", "survey_units", "survey_occupations")
FAMILIES: dict[str, tuple[type, str]] = {
    "bridged": (Bridged, "Mass imputation, corrected by the employers that are in both sources."),
    "naive": (Naive, "CBOP's own figures, with no correction for selection."),
    "glm": (MassImputation, "Mass imputation by a regression's predictions."),
    "nn": (NN, "Mass imputation from the donors with the nearest covariates."),
    "pmm": (PMM, "Mass imputation by predictive mean matching."),
    "ipw": (IPW, "The donors, weighted by the inverse of their propensity to be in CBOP."),
    "dr": (DR, "Doubly robust: right if either the outcome model or the propensity model is."),
}
_samples: WeakKeyDictionary[QuarterBuild, QuarterSamples] = WeakKeyDictionary()


def kept_levels(build: QuarterBuild) -> dict[str, dict[str, Any]]:
    """For each categorical outcome, its `levels` and the `rule` that chose them.

    They are those of the nearest other published quarter with the same rule, so that a level, and
    what is pooled, means the same in every quarter.
    """
    specs = build.settings.outcome_specs
    categories = {name: spec for name, spec in specs.items() if isinstance(spec, Category)}
    if not categories:
        return {}
    others = [
        each for each in current_releases(build.settings.root) if each.quarter != build.quarter
    ]
    others.sort(key=lambda each: abs(each.quarter.last_day - build.quarter.last_day))
    kept = {}
    for name, spec in categories.items():
        rule = spec.model_dump(mode="json", exclude={"label"})
        earlier = (each.facts.get("kept_levels", {}).get(name, {}) for each in others)
        if not (found := next((e for e in earlier if e.get("rule") == rule and e["levels"]), None)):
            offers = build.table("cbop_units", "offer_values")
            levels = common_levels(offers[value_column(name)], offers["regon"], spec)
            found = {"rule": rule, "levels": levels}
        kept[name] = found
    return kept


def fit_estimators(build: QuarterBuild, folder: Path) -> Facts:
    samples = quarter_samples(build)
    if len(samples.cbop_units) < 2:
        raise InputError(
            f"{len(samples.cbop_units)} employer(s) of {build.quarter} could be linked to the "
            "frame, too few to estimate."
        )
    if not samples.outcomes:
        reasons = build.facts("cbop_units")["unavailable"]
        raise InputError(
            f"The offers of {build.quarter} lack the fields of every outcome. "
            + " ".join(f"{name}: {reason}" for name, reason in reasons.items())
        )
    tables = fit_quarter(samples)
    _write({"fits": tables.pop("figures"), **tables}, folder)
    return {}


def select_family(family: str, build: QuarterBuild, folder: Path) -> Facts:
    methods, figures = build.settings.methods, build.table("fits")
    names = [name for name, method in methods.items() if isinstance(method, FAMILIES[family][0])]
    if len(own := figures[figures["estimator"].isin(names)]):
        _write({"figures": own}, folder)
    return {"estimators": names}


def estimate_survey(build: QuarterBuild, folder: Path) -> Facts:
    return _write({"survey_estimates": survey_figures(quarter_samples(build))}, folder)


def compare_sources(build: QuarterBuild, folder: Path) -> Facts:
    return _write({"source_agreement": comparison.source_agreement(quarter_samples(build))}, folder)


def validate(build: QuarterBuild, folder: Path) -> Facts:
    return _write({"validation": comparison.validated(quarter_samples(build))}, folder)


def vary_assumptions(build: QuarterBuild, folder: Path) -> Facts:
    return _write({"sensitivity": comparison.scenarios(quarter_samples(build))}, folder)


def judge_figures(build: QuarterBuild, folder: Path) -> Facts:
    """Every table that is published of the estimates, with quality and suppression."""
    settings, suppression = build.settings, Suppression(quarter_samples(build))
    tables = {
        path.stem: pd.read_parquet(path)
        for path in build.folder("fits").glob("*.parquet")
        if path.stem != "fits"
    }
    paths = [build.path(f"estimates_{family}", "figures") for family in FAMILIES]
    figures = stacked(pd.read_parquet(path) for path in paths if path.exists())
    order = {"outcome": settings.estimation.outcomes, "estimator": tuple(settings.methods)}
    figures = figures.sort_values(
        list(order), key=lambda names: names.map(order[str(names.name)].index), kind="stable"
    )
    agreement = build.table("source_agreement")
    disagree = comparison.sources_disagree(agreement, settings.estimation.max_differing_counts)
    figures = judged(figures, settings, disagree).assign(suppressed=suppression.of_estimates)
    survey = judged_survey(build.table("survey_estimates"), settings.publication)
    survey = survey.assign(suppressed=suppression.of_survey)
    if "deviations" in figures:
        kept = [*FIGURE, "estimate", "se", "df", "caveats", "deviations"]
        tables["replicates"] = stacked([figures[kept], survey[kept]])
        figures, survey = (table.drop(columns="deviations") for table in (figures, survey))

    whole = figures["domain"].isna()
    tables["estimates"] = figures[whole].drop(columns=["domain", "level"])
    tables["domain_estimates"] = figures[~whole]
    tables["survey_estimates"] = survey
    tables["source_agreement"] = agreement.assign(suppressed=suppression.of_agreement)
    if len(validation := build.table("validation")):
        tables["validation"] = validation.assign(suppressed=suppression.of_validation)
    if len(scenarios := build.table("sensitivity")):
        hidden = figures[whole & figures["suppressed"]]["outcome"]
        tables["sensitivity"] = scenarios[~scenarios["outcome"].isin(hidden)]
    notes = [{"kind": type(w).__name__, "message": str(w)} for w in caveat_warnings(figures)]
    if len(notes := stacked([tables.get("warnings", pd.DataFrame()), pd.DataFrame(notes)])):
        tables["warnings"] = notes
    return _write(tables, folder)


def quarter_samples(build: QuarterBuild) -> QuarterSamples:
    """Made once for a build, so that its stages share the survey's design."""
    if build not in _samples:
        _samples[build] = QuarterSamples(
            build.settings,
            build.quarter,
            build.table("cbop_units"),
            build.table("cbop_units", "offer_values"),
            build.table("survey_units"),
            build.table("survey_occupations"),
            {name: each["levels"] for name, each in build.context("fits").items()},
        )
    return _samples[build]


def _write(tables: Tables, folder: Path) -> Facts:
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet", index=False)
    return {}
