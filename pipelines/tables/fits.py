"""Fitting every estimator, and naming those of each family."""

from functools import partial
from pathlib import Path

from estimation import DR, IPW, NN, PMM, Bridged, MassImputation, Naive
from estimation.errors import listing
from pipelines.common.errors import InputError
from pipelines.estimating.fitting import fit_quarter
from pipelines.estimating.stand_ins import with_stand_ins
from pipelines.tables import diagnostics
from pipelines.tables.columns import FIT
from pipelines.tables.samples import SAMPLES, kept_levels, quarter_samples
from pipelines.tables.stage import Build, Check, Facts, Finding, Stage, write_tables
from pipelines.tables.table import Table, number, text

FAMILIES: dict[str, tuple[type, str]] = {
    "bridged": (Bridged, "Mass imputation, corrected by the employers that are in both sources."),
    "naive": (Naive, "The register's own figures, with no correction for selection."),
    "glm": (MassImputation, "Mass imputation by a regression's predictions."),
    "nn": (NN, "Mass imputation from the donors with the nearest covariates."),
    "pmm": (PMM, "Mass imputation by predictive mean matching."),
    "ipw": (IPW, "The donors, weighted by the inverse of their propensity to be in the register."),
    "dr": (DR, "Doubly robust: right if either the outcome model or the propensity model is."),
}

ESTIMATOR_FAILURES = Table(
    "estimator_failures",
    "Estimators that could not be fitted, and so have no figures.",
    {
        **FIT,
        "term": text("The term at fault, where one was found."),
        "in_cbop": number(
            "For a category, its employers in the register; for a number, its mean there."
        ),
        "in_survey": number("The same, as the survey estimates it for the population."),
        "message": text("What went wrong, and what to do."),
    },
    key=("outcome", "estimator"),
    audience="report",
    disclosure="aggregate",
)


def fit_estimators(build: Build, folder: Path) -> Facts:
    samples = quarter_samples(build)
    if len(samples.cbop_units) < 2:
        raise InputError(
            f"{len(samples.cbop_units)} employer(s) of {build.period} could be linked to the "
            "frame, too few to estimate."
        )
    if not samples.outcomes:
        reasons = build.facts("cbop_units")["unavailable"]
        raise InputError(
            f"The offers of {build.period} lack the fields of every outcome. "
            + " ".join(f"{name}: {reason}" for name, reason in reasons.items())
        )
    tables = fit_quarter(samples)
    return write_tables({"fits": tables.pop("figures"), **tables}, folder)


def name_family(family: str, build: Build, folder: Path) -> Facts:
    """Name a family's estimators. Their figures stay in the table of `fits`."""
    methods, kind = with_stand_ins(build.settings.methods), FAMILIES[family][0]
    return {"estimators": [name for name, method in methods.items() if isinstance(method, kind)]}


def estimators_fitted(build: Build) -> Finding:
    """Every estimator could be fitted. Only the headline's failure stops a quarter by itself."""
    if not build.path("fits", "estimator_failures").exists():
        return Finding(True, 0, "Every estimator was fitted.")
    failures = build.table("fits", "estimator_failures")
    names = failures["estimator"].unique()
    return Finding(False, len(names), f"{listing(names)} failed. {failures['message'].iloc[0]}")


STAGES = (
    Stage(
        "fits",
        "Every estimator, fitted together so that they share models and replicates.",
        fit_estimators,
        upstream=SAMPLES,
        settings=("of_fits",),
        context=kept_levels,
        tables=(ESTIMATOR_FAILURES, *diagnostics.TABLES),
        checks=(Check(estimators_fitted, affects_headline=False),),
        meanwhile=("source_agreement", "validation", "survey_estimates"),
    ),
    *(
        Stage(
            f"estimates_{family}",
            description,
            partial(name_family, family),
            upstream=("fits",),
            settings=(),
        )
        for family, (_, description) in FAMILIES.items()
    ),
)
