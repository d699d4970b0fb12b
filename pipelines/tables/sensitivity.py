"""The headline under other assumptions, and the unidentified offers behind one of them."""

from pathlib import Path

import pandas as pd

from pipelines.estimating import scenarios, unidentified
from pipelines.estimating.calls import MEANS, is_share
from pipelines.estimating.fitting import stacked
from pipelines.tables.columns import CATEGORY, FIGURE_KEY, FIT, STATISTIC, WITHHELD
from pipelines.tables.samples import SAMPLES, quarter_samples
from pipelines.tables.stage import Build, Check, Facts, Finding, Stage, not_checked, write_tables
from pipelines.tables.table import Table, count, number, text

# The stage `estimates` releases these tables, once it has withheld what it must.
SENSITIVITY = Table(
    "sensitivity",
    "The headline's means and shares under other assumptions. These are scenarios, not "
    "confidence limits.",
    {
        **FIT,
        **STATISTIC,
        "scenario": text(
            "baseline; odds x0.5 and so on, if the outcome's odds outside the register were that "
            "many times the model's; without COLUMN, with that covariate left out; without GROUP "
            "offers, with one of offer_groups left out; or with unidentified offers, if those that "
            "withhold their employer were donors too."
        ),
        "estimate": number("The figure in that scenario."),
    },
    key=("outcome", "estimator", "statistic", "scenario"),
    audience="public",
    disclosure="aggregate",
)
UNIDENTIFIED_OFFERS = Table(
    "unidentified_offers",
    "Offers that withhold their employer, beside the linked ones. Means are over vacant places, "
    "and only the headline's are corrected for selection.",
    {
        "outcome": FIT["outcome"],
        **CATEGORY,
        "offers": count("The unidentified offers that have a value of the outcome."),
        "vacancies": count("Their vacant places."),
        "unidentified": number("Their share or mean."),
        "linked": number("That of the linked offers."),
        "linked_alike": number(
            "That of the linked offers, reweighted to the unidentified ones' major occupation "
            "groups and regions of work."
        ),
        "headline": number("The headline's share or mean over all vacancies."),
        "headline_with": number("The same, if the unidentified offers were donors too."),
        **WITHHELD,
    },
    key=("outcome", "category"),
    audience="public",
)


def _sensitivity(build: Build, folder: Path) -> Facts:
    samples, settings = quarter_samples(build), build.settings
    unlinked = build.table("cbop_units", "unlinked_values")
    comparison = unidentified.compared(samples, unlinked[unlinked["fate"] == "no_identifier"])
    fits = build.table("fits")
    is_wanted = (fits["estimator"] == settings.headline) & fits["statistic"].isin(MEANS)
    headline = fits[is_wanted & fits["domain"].isna() & ~fits["caveats"].str.contains("impossible")]
    headline = headline[[*FIGURE_KEY, "estimate"]]
    moved = unidentified.scenario(comparison, headline, is_share(headline, settings))
    tables = [scenarios.of_assumptions(samples), scenarios.without_groups(samples)]
    if len(comparison):
        tables.append(moved[moved["category"].isna()].drop(columns="baseline"))
        of_vacancies = moved[moved["statistic"] != "mean"].rename(
            columns={"baseline": "headline", "estimate": "headline_with"}
        )
        added = of_vacancies[[*UNIDENTIFIED_OFFERS.key, "headline", "headline_with"]]
        comparison = comparison.merge(added, how="left")
        comparison = comparison.drop(columns=["shift", "shift_per_offer"])
    table = stacked(tables).drop(columns="category", errors="ignore")
    return write_tables({SENSITIVITY.name: table, UNIDENTIFIED_OFFERS.name: comparison}, folder)


def released(build: Build, withheld: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return both tables, with nothing that would repeat the `withheld` national figures."""
    tables = {}
    if len(table := build.table("sensitivity")):
        tables[SENSITIVITY.name] = table[~table["outcome"].isin(withheld["outcome"])]
    if len(table := build.table("sensitivity", UNIDENTIFIED_OFFERS.name)):
        too_few = table["offers"] < build.settings.publication.unreliable_units
        names = [*UNIDENTIFIED_OFFERS.key]
        found = table[names].merge(withheld[names].drop_duplicates(), how="left", indicator=True)
        repeats = (found["_merge"] == "both").to_numpy()
        tables[UNIDENTIFIED_OFFERS.name] = table.assign(suppressed=too_few | repeats)
    return tables


def covariate_sensitivity(build: Build) -> Finding:
    """No one covariate moves a share by so much that an unknown one easily could too."""
    table, conditions = build.table("sensitivity"), list(build.settings.conditions)
    if table.empty or (table := table[table["outcome"].isin(conditions)]).empty:
        return not_checked("There is no share to vary.")
    figure, limit = ["outcome", "statistic"], build.settings.checks.max_covariate_shift
    baseline = table[table["scenario"] == "baseline"][[*figure, "estimate"]]
    pairs = table[table["scenario"].str.fullmatch(r"without \S+")].merge(baseline, on=figure)
    if pairs.empty:
        return not_checked("There is no covariate to leave out.")
    shifts = (pairs["estimate_x"] - pairs["estimate_y"]).abs()
    worst = pairs.loc[shifts.idxmax()]
    return Finding(
        shifts.max() <= limit,
        shifts.max(),
        f"The largest move is {100 * shifts.max():.1f} points: {worst['outcome']}, "
        f"{worst['statistic']}, {worst['scenario']}.",
        limit,
    )


STAGES = (
    Stage(
        "sensitivity",
        "The headline's figures if what cannot be tested were otherwise.",
        _sensitivity,
        upstream=(*SAMPLES, "fits"),
        settings=("of_fits", "publication.min_employers"),
        checks=(Check(covariate_sensitivity),),
        meanwhile=("weighted_offers",),
    ),
)
