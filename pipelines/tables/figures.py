"""The published figures, with their caveats, quality and disclosure flags."""

from pathlib import Path

import numpy as np
import pandas as pd

from estimation import caveat_warnings
from pipelines.disclosure.suppression import Suppression, exposure_message
from pipelines.estimating import comparison
from pipelines.estimating.calls import MEANS
from pipelines.estimating.fitting import stacked
from pipelines.estimating.quality import judged, judged_survey
from pipelines.estimating.stand_ins import with_stand_ins
from pipelines.estimating.survey import survey_figures
from pipelines.tables import sensitivity
from pipelines.tables.columns import (
    DOMAIN_FIGURE_COLUMNS,
    DOMAIN_FIGURE_KEY,
    FIGURE_COLUMNS,
    FIGURE_KEY,
)
from pipelines.tables.comparison import SOURCE_AGREEMENT, VALIDATION
from pipelines.tables.fits import FAMILIES
from pipelines.tables.samples import quarter_samples
from pipelines.tables.stage import (
    Build,
    Check,
    Facts,
    Finding,
    Stage,
    at_most,
    not_checked,
    replaced_releases,
    write_tables,
)
from pipelines.tables.table import Table, text

ESTIMATES = Table(
    "estimates",
    "National figures, by outcome, estimator and statistic.",
    FIGURE_COLUMNS,
    key=FIGURE_KEY,
    audience="public",
)
DOMAIN_ESTIMATES = Table(
    "domain_estimates",
    "The same figures by domain. Totals add up to the national total.",
    DOMAIN_FIGURE_COLUMNS,
    key=DOMAIN_FIGURE_KEY,
    audience="public",
)
SURVEY_ESTIMATES = Table(
    "survey_estimates",
    "The survey's own figures, nationally and by domain, with the estimator survey. The "
    "outcomes are vacancies and employers (statistic total), vacancy_rate (rate: vacancies over "
    "vacant and occupied posts) and survey_occupation (by major group).",
    DOMAIN_FIGURE_COLUMNS,
    key=DOMAIN_FIGURE_KEY,
    audience="public",
)
HEADLINE_ESTIMATES = Table(
    "headline_estimates",
    "A view of the national figures of the headline estimator.",
    FIGURE_COLUMNS,
    key=FIGURE_KEY,
)
WARNINGS = Table(
    "warnings",
    "What the estimators warned of.",
    {"kind": text("The kind of warning."), "message": text("Its text.")},
    audience="report",
    disclosure="aggregate",
)
REPLICATES = Table(
    "replicates",
    "The bootstrap replicates of each figure, which give the covariance of two quarters.",
    key=DOMAIN_FIGURE_KEY,
    audience="internal",
)


def estimate_survey(build: Build, folder: Path) -> Facts:
    return write_tables({"survey_estimates": survey_figures(quarter_samples(build))}, folder)


def judge_figures(build: Build, folder: Path) -> Facts:
    """Make every published table of estimates, with its quality and what is withheld."""
    settings, suppression = build.settings, Suppression(quarter_samples(build), build.replaced)
    tables = {}
    figures = build.table("fits")
    if build.path("weighted_offers", "figures").exists():  # these are by domains about offers
        figures = stacked([figures, build.table("weighted_offers", "figures")])
    order = {
        "outcome": settings.estimation.outcomes,
        "estimator": tuple(with_stand_ins(settings.methods)),
    }
    figures = figures.sort_values(
        list(order), key=lambda names: names.map(order[str(names.name)].index), kind="stable"
    )
    agreement = build.table("source_agreement")
    disagree = comparison.sources_disagree(agreement, settings.estimation.max_differing_counts)
    figures = judged(figures, settings, disagree).assign(suppressed=suppression.of_estimates)
    survey = judged_survey(build.table("survey_estimates"), settings.publication)
    survey = survey.assign(suppressed=suppression.of_survey)
    if "deviations" in figures:
        kept = [*DOMAIN_FIGURE_KEY, "estimate", "se", "df", "caveats", "deviations"]
        tables["replicates"] = stacked([figures[kept], survey[kept]])
        figures, survey = (table.drop(columns="deviations") for table in (figures, survey))

    whole = figures["domain"].isna()
    tables["estimates"] = figures[whole].drop(columns=["domain", "level"])
    tables["domain_estimates"] = figures[~whole]
    tables["survey_estimates"] = survey
    tables["source_agreement"] = agreement.assign(suppressed=suppression.of_agreement)
    if len(validation := build.table("validation")):
        tables["validation"] = validation.assign(suppressed=suppression.of_validation)
    is_mean = figures["statistic"].isin(MEANS)
    tables |= sensitivity.released(build, figures[whole & is_mean & figures["suppressed"]])
    notes = [{"kind": type(w).__name__, "message": str(w)} for w in caveat_warnings(figures)]
    of_fits = [build.table("fits", "warnings")] if build.path("fits", "warnings").exists() else []
    if len(notes := stacked([*of_fits, pd.DataFrame(notes)])):
        tables["warnings"] = notes
    return write_tables(tables, folder) | {"exposed": suppression.exposed}


def withheld_cells_are_safe(build: Build) -> Finding:
    """Nothing that is public, in this release or an earlier one, gives a withheld cell away."""
    exposed = build.facts("estimates")["exposed"]
    return Finding(not exposed, len(exposed), exposure_message(exposed), 0)


def failed_replicates(build: Build) -> Finding:
    """Few of the headline's bootstrap replicates failed to converge."""
    estimates, settings = build.table("estimates"), build.settings
    chosen = settings.estimation
    if build.path("estimates", "replicates").exists():
        supplied = settings.survey.replicate_columns(build.table("survey_units").columns)
        drawn = chosen.replicates + len(supplied)
    else:
        drawn = chosen.mini_replicates
    shares = estimates.groupby("estimator")["failed_replicates"].max() / drawn
    message = (
        f"At most {shares.max():.1%} of replicates failed ({shares.idxmax()})."
        if shares.max()
        else "No replicate failed."
    )
    limit = settings.checks.max_failed_replicates
    return Finding(shares[settings.headline] <= limit, shares.max(), message, limit)


def estimator_disagreement(build: Build) -> Finding:
    """The estimators with no known risk of bias lie near the headline, in standard errors."""
    means = build.table("estimates").query("statistic == 'mean' and category.isna()")
    headline = means[means["estimator"] == build.settings.headline]
    pairs = means[means["quality"] != "bias_risk"].merge(
        headline, on="outcome", suffixes=("", "_headline")
    )
    gaps = (
        (pairs["estimate"] - pairs["estimate_headline"]).abs()
        / np.maximum(pairs["se"], pairs["se_headline"])
    ).fillna(0)
    if not gaps.any():
        return not_checked("No other estimator without a known risk of bias differs from it.")
    worst = pairs.loc[gaps.idxmax()]
    message = (
        f"The farthest from {build.settings.headline} is {worst['estimator']} for "
        f"{worst['outcome']}, by {gaps.max():.1f} standard errors."
    )
    return at_most(gaps.max(), build.settings.checks.max_disagreement, message)


STAGES = (
    Stage(
        "survey_estimates",
        "The survey's own figures: vacancies, employers, occupations and the vacancy rate.",
        estimate_survey,
        upstream=("survey_units", "survey_occupations"),
        settings=("survey", "of_survey_estimates"),
    ),
    Stage(
        "estimates",
        "Every figure, with its caveats, quality and disclosure flag.",
        judge_figures,
        upstream=(
            *(f"estimates_{family}" for family in FAMILIES),
            *("survey_estimates", "source_agreement", "validation", "sensitivity"),
            "weighted_offers",
        ),
        context=replaced_releases,
        tables=(
            ESTIMATES,
            DOMAIN_ESTIMATES,
            SURVEY_ESTIMATES,
            SOURCE_AGREEMENT,
            VALIDATION,
            sensitivity.SENSITIVITY,
            sensitivity.UNIDENTIFIED_OFFERS,
            WARNINGS,
            REPLICATES,
        ),
        checks=(
            Check(failed_replicates),
            Check(estimator_disagreement),
            Check(withheld_cells_are_safe, affects_headline=False),
        ),
    ),
)
