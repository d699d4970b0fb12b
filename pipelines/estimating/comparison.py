"""How far the two sources agree, how the estimators fare where the truth is known, and what if."""

import warnings
from dataclasses import replace

import pandas as pd

from estimation import (
    Donors,
    EstimationError,
    EstimationWarning,
    Parts,
    agreement,
    sensitivity,
    validation,
)
from pipelines.cleaning.outcomes import value_column
from pipelines.estimating.calls import gives_shares, planned_calls
from pipelines.estimating.fitting import stacked
from pipelines.estimating.samples import MODELLED_GROUP, OCCUPATION, QuarterSamples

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
_FEWEST_TO_JUDGE = 10


def source_agreement(samples: QuarterSamples) -> pd.DataFrame:
    table = agreement(samples.cbop_units, samples.survey, "vacancies", by=samples.unit_domains)
    return table.assign(measure=table["measure"].map(_MEASURES))


def differing_share(table: pd.DataFrame) -> tuple[float, int]:
    """Of CBOP's employers that were surveyed: the share with another count there, and how many."""
    whole = table[table["domain"].isna()].set_index("measure")["estimate"].fillna(0)
    surveyed = int(whole["surveyed_in_cbop"])
    same = whole["same_count_share"] * whole["employers_in_both"]
    return (1 - same / surveyed if surveyed else 0.0), surveyed


def sources_disagree(table: pd.DataFrame, limit: float) -> bool:
    """Whether that share is above `limit` by more than two standard errors."""
    share, surveyed = differing_share(table)
    return (
        surveyed >= _FEWEST_TO_JUDGE and share > limit + 2 * (limit * (1 - limit) / surveyed) ** 0.5
    )


def validated(samples: QuarterSamples) -> pd.DataFrame:
    """The major groups as each estimator gives them from CBOP alone, beside the survey's own."""
    settings, chosen = samples.settings, samples.settings.estimation
    offers = samples.offer_values.dropna(subset=OCCUPATION)
    methods = {
        label: method
        for label, method in settings.methods.items()
        if gives_shares(method) or label == settings.headline
    }
    if not samples.has_rows:
        return pd.DataFrame()
    groups = pd.CategoricalDtype(
        sorted({*offers[OCCUPATION].unique(), *samples.survey_occupations[OCCUPATION].unique()})
    )
    units = samples.employers_of(offers)
    parts = Parts(offers.astype({OCCUPATION: groups}), on="regon", weight="vacancies")
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        try:
            table = validation(
                f"C({OCCUPATION}) ~ {chosen.covariates}",
                Donors(units, key="regon", parts=parts),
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


def scenarios(samples: QuarterSamples) -> pd.DataFrame:
    """Of the headline's means and shares, for every condition and number."""
    headline, tables = samples.settings.headline, []
    for call in [] if samples.totals else planned_calls(samples):
        if headline in call.methods and call.kind != "category" and not call.domains_only:
            means = tuple(s for s in call.statistics if s.is_average and not s.quantile)
            own = replace(call, statistics=means, methods={headline: call.methods[headline]})
            try:
                table = sensitivity(**own.arguments(), method=own.methods_with_overlap()[headline])
            except EstimationError:  # fitting stops the quarter, with the fuller message
                continue
            outcome = table["outcome"].map({value_column(name): name for name in call.outcomes})
            scenario = table["scenario"].str.replace(MODELLED_GROUP, OCCUPATION)
            tables.append(table.assign(outcome=outcome, estimator=headline, scenario=scenario))
    return stacked(tables).drop(columns="category", errors="ignore")
