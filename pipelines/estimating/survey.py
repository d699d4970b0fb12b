"""The survey's own figures: how many vacancies there are, where, and in which major groups."""

import pandas as pd

from estimation import Statistic, SurveyDesign, survey_estimate
from pipelines.cleaning.unit_files import OCCUPIED_POSTS
from pipelines.estimating.calls import OF_VACANCIES, TOTAL, variance_of
from pipelines.estimating.design import survey_design
from pipelines.estimating.fitting import figures_of, stacked
from pipelines.estimating.levels import UNKNOWN
from pipelines.estimating.samples import OCCUPATION, QuarterSamples

SURVEY_OCCUPATION = "survey_occupation"


def survey_figures(samples: QuarterSamples) -> pd.DataFrame:
    settings, domains = samples.settings, samples.unit_domains

    def figures(design: SurveyDesign, outcomes: dict[str, str], *wanted: Statistic) -> pd.DataFrame:
        """`outcomes` gives each one's name in the warehouse, and its term in a formula."""
        result = survey_estimate(
            " + ".join(outcomes.values()),
            design,
            by=domains,
            statistic=wanted,
            variance=variance_of(settings),
            seed=settings.estimation.seed,
            confidence=settings.estimation.confidence,
        )
        table = figures_of(result)
        names = dict(zip(table["outcome"].unique(), outcomes, strict=True))
        return table.assign(outcome=table["outcome"].map(names), n_nonprob=0)

    counted = {"vacancies": "vacancies", "employers": "I(vacancies > 0)"}
    tables = [figures(samples.survey, counted, TOTAL)]
    if OCCUPIED_POSTS in samples.survey_units:
        rate = Statistic(name="rate", over="posts")
        tables.append(figures(_with_posts(samples), {"vacancy_rate": "vacancies"}, rate))
    if len(samples.survey_occupations):
        groups = {SURVEY_OCCUPATION: f"C({OCCUPATION})"}
        tables.append(figures(samples.survey_rows, groups, *OF_VACANCIES))
    return stacked(tables)


def _with_posts(samples: QuarterSamples) -> SurveyDesign:
    """Return every respondent, with its vacant and occupied posts together.

    The frame need not describe an employer with no vacancy; such a one is in the level "unknown".
    """
    units = samples.survey_units
    gaps = [name for name in samples.settings.domain_columns if name in units]
    filled = {name: units[name].fillna(UNKNOWN) for name in gaps if units[name].dtype == "str"}
    units = units.assign(posts=units["vacancies"] + units[OCCUPIED_POSTS], **filled)
    return survey_design(samples.settings, samples.quarter, units)
