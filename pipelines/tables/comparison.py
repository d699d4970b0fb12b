"""How far the sources agree, and how the estimators fare where the truth is known."""

from pathlib import Path

from estimation import Bridged
from estimation.errors import listing
from pipelines.estimating import comparison
from pipelines.tables.columns import DOMAIN, FIT, WITHHELD
from pipelines.tables.samples import SAMPLES, quarter_samples
from pipelines.tables.stage import Build, Check, Facts, Finding, Stage, not_checked, write_tables
from pipelines.tables.table import Table, count, flag, number, text

# The stage `estimates` releases these tables, once it has withheld what it must.
SOURCE_AGREEMENT = Table(
    "source_agreement",
    "What the employers that are in both sources show, nationally and by domain.",
    {
        **DOMAIN,
        **WITHHELD,
        "measure": text(
            "surveyed_in_cbop (a count) and employers_in_both (those of them that report a "
            "vacancy); no_vacancy_share (of the first); same_count_share, lower_count_share, "
            "higher_count_share and count_ratio (the register's count against the survey's, "
            "over the second); employer_coverage and vacancy_coverage (the weighted share of the "
            "survey's employers that are in the register, and of its vacancies that they have)."
        ),
        "estimate": number("Its value. Only the coverages are weighted."),
        "se": number("Its standard error. NULL for a count."),
        "units": count("The employers behind it."),
    },
    key=("measure", "domain", "level"),
    audience="public",
)
VALIDATION = Table(
    "validation",
    "What both sources measure, estimated from the register as if the survey lacked it, beside the "
    "survey's own figure.",
    {
        "variable": text("occupation."),
        "category": text("The major group."),
        "estimator": FIT["estimator"],
        "statistic": text("mean, the average employer's share."),
        "estimate": number("From the register."),
        "se": number("Its standard error."),
        "survey_estimate": number("From the survey."),
        "survey_se": number("Its standard error."),
        "z": number("Their difference over its standard error."),
        "failed": flag(
            "True if the difference is significant, allowing for the number of groups (Holm)."
        ),
        **WITHHELD,
        "gap_se": number(
            "The standard error of their difference, which allows for the survey's part in both."
        ),
    },
    key=("variable", "category", "estimator", "statistic"),
    audience="public",
)


def compare_sources(build: Build, folder: Path) -> Facts:
    return write_tables(
        {"source_agreement": comparison.source_agreement(quarter_samples(build))}, folder
    )


def validate(build: Build, folder: Path) -> Facts:
    return write_tables({"validation": comparison.validated(quarter_samples(build))}, folder)


def sources_agree(build: Build) -> Finding:
    """Few of the register's surveyed employers gave the survey another count, or none.

    It fails if their share is above estimation.max_differing_counts by more than two standard
    errors, among at least ten employers.
    """
    table, limit = build.table("source_agreement"), build.settings.estimation.max_differing_counts
    share, surveyed = comparison.differing_share(table)
    if surveyed < comparison.FEWEST_TO_JUDGE:
        return not_checked("Too few surveyed employers are in the register to tell.")
    message = (
        f"Of the {surveyed:,} surveyed employers in the register, {share:.0%} report another count "
        "or no vacancy."
    )
    if disagree := comparison.sources_disagree(table, limit):
        message += " Estimators that rely on the register's count are marked bias_risk."
    headline = build.settings.methods[build.settings.headline]
    return Finding(not disagree, share, message, limit, isinstance(headline, Bridged))


def validation_passes(build: Build) -> Finding:
    """From the register alone, the headline finds the survey's own shares of occupations."""
    table, headline = build.table("validation"), build.settings.headline
    if not len(build.table("survey_occupations")):
        return not_checked("There is nothing to validate against without inputs.occupations.")
    if table.empty or (own := table[table["estimator"] == headline]).empty:
        return Finding(False, 0, f"{headline} could not estimate occupations from these offers.")
    if failed := list(own["category"][own["failed"]]):
        message = f"{headline} misses major occupation group(s) {listing(failed, 10)}."
        return Finding(False, len(failed), message)
    return Finding(True, 0, f"{headline} agrees with the survey on all {len(own)} major groups.")


STAGES = (
    Stage(
        "source_agreement",
        "How the two sources compare on the employers that are in both.",
        compare_sources,
        upstream=("cbop_units", "survey_units"),
        settings=("survey", "estimation.domains"),
        checks=(Check(sources_agree),),
    ),
    Stage(
        "validation",
        "Occupations estimated as if the survey lacked them, beside the survey's own figures.",
        validate,
        upstream=SAMPLES,
        settings=("of_fits",),
        checks=(Check(validation_passes),),
    ),
)
