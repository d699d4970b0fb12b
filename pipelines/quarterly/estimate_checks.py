"""Checks on the estimates, and on what the two sources say about each other."""

import numpy as np

from estimation.errors import listing
from pipelines.estimating import comparison
from pipelines.quarterly.build import QuarterBuild
from pipelines.quarterly.offer_checks import Finding


def sources_agree(build: QuarterBuild) -> Finding:
    """Most employers that are in both sources have the same number of vacancies in each."""
    table = build.table("source_agreement")
    share, surveyed = comparison.differing_share(table)
    message = f"{share:.0%} of the {surveyed:,} surveyed employers in CBOP report another count."
    if comparison.sources_disagree(table, build.settings.estimation.max_differing_counts):
        return False, share, f"{message} Estimators that rely on CBOP's count are marked bias_risk."
    return True, share, message if surveyed else "No surveyed employer is in CBOP."


def validation_passes(build: QuarterBuild) -> Finding:
    """From CBOP alone, the headline estimator finds the survey's own shares of occupations."""
    table, headline = build.table("validation"), build.settings.headline
    if not len(build.table("survey_occupations")):
        return True, 0, "There is nothing to validate against without inputs.occupations."
    if table.empty or (own := table[table["estimator"] == headline]).empty:
        return False, 0, f"{headline} could not estimate occupations from these offers."
    if failed := list(own["category"][own["failed"]]):
        return (
            False,
            len(failed),
            f"{headline} misses major occupation group(s) {listing(failed, 10)}.",
        )
    return True, 0, f"{headline} agrees with the survey on all {len(own)} major groups."


def covariate_sensitivity(build: QuarterBuild) -> Finding:
    """No one covariate moves a share by so much that an unknown one easily could too."""
    table, conditions = build.table("sensitivity"), list(build.settings.conditions)
    if table.empty or (table := table[table["outcome"].isin(conditions)]).empty:
        return True, 0, "There is no share to vary."
    figure = ["outcome", "statistic"]
    baseline = table[table["scenario"] == "baseline"][[*figure, "estimate"]]
    pairs = table[table["scenario"].str.startswith("without")].merge(baseline, on=figure)
    if pairs.empty:
        return True, 0, "There is no covariate to leave out."
    shifts = (pairs["estimate_x"] - pairs["estimate_y"]).abs()
    worst = pairs.loc[shifts.idxmax()]
    return (
        shifts.max() <= build.settings.checks.max_covariate_shift,
        shifts.max(),
        f"The largest move is {100 * shifts.max():.1f} points: {worst['outcome']}, "
        f"{worst['statistic']}, {worst['scenario']}.",
    )


def estimators_fitted(build: QuarterBuild) -> Finding:
    """Every estimator could be fitted. Only the headline's failure stops a quarter by itself."""
    if not build.path("fits", "estimator_failures").exists():
        return True, 0, "Every estimator was fitted."
    failures = build.table("fits", "estimator_failures")
    names = failures["estimator"].unique()
    return False, len(names), f"{listing(names)} failed. {failures['message'].iloc[0]}"


def failed_replicates(build: QuarterBuild) -> Finding:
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
    return shares[settings.headline] <= settings.checks.max_failed_replicates, shares.max(), message


def estimator_disagreement(build: QuarterBuild) -> Finding:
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
        return True, 0, "No other estimator without a known risk of bias differs from it."
    worst = pairs.loc[gaps.idxmax()]
    message = (
        f"The farthest from {build.settings.headline} is {worst['estimator']} for "
        f"{worst['outcome']}, by {gaps.max():.1f} standard errors."
    )
    return gaps.max() <= build.settings.checks.max_disagreement, gaps.max(), message
