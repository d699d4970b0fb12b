"""How far the two sources agree, and how the estimators fare where the truth is known."""

import pandas as pd

from estimation import EstimationError, agreement, validation
from pipelines.estimating.calls import gives_shares
from pipelines.estimating.samples import OCCUPATION, QuarterSamples, employer_donors

_MEASURES = {
    "in_both": "employers_in_both",
    "surveyed_donors": "surveyed_in_cbop",
    "outside_target_share": "no_vacancy_share",
    "same_share": "same_count_share",
    "lower_share": "lower_count_share",
    "higher_share": "higher_count_share",
    "ratio": "count_ratio",
    "unit_coverage": "employer_coverage",
    "amount_coverage": "vacancy_coverage",
}
FEWEST_TO_JUDGE = 10


def source_agreement(samples: QuarterSamples) -> pd.DataFrame:
    table = agreement(samples.cbop_units, samples.survey, "vacancies", by=samples.unit_domains)
    return table.assign(measure=table["measure"].map(_MEASURES))


def differing_share(table: pd.DataFrame) -> tuple[float, int]:
    """Return the share of surveyed donors whose two counts differ, and how many were surveyed."""
    whole = table[table["domain"].isna()].set_index("measure")["estimate"].fillna(0)
    surveyed = int(whole["surveyed_in_cbop"])
    same = whole["same_count_share"] * whole["employers_in_both"]
    return (1 - same / surveyed if surveyed else 0.0), surveyed


def sources_disagree(table: pd.DataFrame, limit: float) -> bool:
    """Whether that share is above `limit` by more than two standard errors."""
    share, surveyed = differing_share(table)
    return (
        surveyed >= FEWEST_TO_JUDGE and share > limit + 2 * (limit * (1 - limit) / surveyed) ** 0.5
    )


def validated(samples: QuarterSamples) -> pd.DataFrame:
    """Estimate the major groups from the register alone, and set the survey's own beside them."""
    if not samples.has_rows:
        return pd.DataFrame()
    settings, chosen = samples.settings, samples.settings.estimation
    offers = samples.offer_values.dropna(subset=OCCUPATION)
    methods = {
        label: method
        for label, method in settings.methods.items()
        if gives_shares(method) or label == settings.headline
    }
    groups = pd.CategoricalDtype(
        sorted({*offers[OCCUPATION].unique(), *samples.survey_occupations[OCCUPATION].unique()})
    )
    offers = offers.astype({OCCUPATION: groups})
    try:
        table = validation(
            f"C({OCCUPATION}) ~ {chosen.covariates}",
            employer_donors(offers, samples.employers_of(offers), samples.missing),
            samples.survey_rows,
            method=methods,
            replicates=chosen.replicates,
            seed=chosen.seed,
            confidence=chosen.confidence,
        )
    except EstimationError:  # no estimator could be fitted; the check says so
        return pd.DataFrame()
    gap = table["estimate"] - table["survey_estimate"]
    return table.assign(gap_se=(gap / table["z"]).where(table["z"] != 0))
