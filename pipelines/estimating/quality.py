"""The caveats that rest on the office's limits and on what it knows of its sources."""

import numpy as np
import pandas as pd
from scipy import special

from estimation import Bridged, Method, Naive, columns_in, quality, quality_marks, with_caveats
from pipelines.estimating.stand_ins import with_stand_ins
from pipelines.settings.project import Settings
from pipelines.settings.publication import Publication

_FEW_DEGREES = 5


def judged(figures: pd.DataFrame, settings: Settings, sources_disagree: bool) -> pd.DataFrame:
    """Give the estimators' figures every caveat, and the quality that follows."""
    methods, main = with_stand_ins(settings.methods), settings.estimation.covariates
    used = {label: _columns_used(method, main) for label, method in methods.items()}
    corrects = {label for label, method in methods.items() if not isinstance(method, Naive)}
    partial = {label for label in corrects if not used[label].issuperset(columns_in(main))}
    # Only bridged never takes the register's count for the survey's.
    trusts_count = {label for label in corrects if not isinstance(methods[label], Bridged)}
    as_covariate = {label for label in trusts_count if "vacancies" in used[label]}
    as_weight = {label for label in trusts_count if hasattr(methods[label], "selection")}
    estimator = figures["estimator"]
    relies = estimator.isin(as_covariate) | (
        estimator.isin(as_weight) & figures["statistic"].str.startswith("vacancy_")
    )
    from_totals = figures["domain"].isna() & (figures["n_survey"] == 0)
    units = np.minimum(
        figures["n_nonprob"], figures["n_survey"].mask(from_totals, figures["n_nonprob"])
    )
    found = {
        "ignores_covariates": estimator.isin(partial),
        "sources_disagree": relies & sources_disagree,
    }
    return _with_quality(figures, found | _by_limits(figures, units, settings.publication))


def judged_survey(figures: pd.DataFrame, rules: Publication) -> pd.DataFrame:
    return _with_quality(figures, _by_limits(figures, figures["n_survey"], rules))


def _by_limits(figures: pd.DataFrame, units: pd.Series, rules: Publication) -> dict[str, pd.Series]:
    # An estimate of 0 has no CV, and is as imprecise as any.
    cv = figures["cv"].mask(figures["estimate"].abs() < 1e-9, np.inf)
    # With few degrees of freedom, the interval is far wider than the CV suggests.
    degrees = figures["df"].where(figures["df"] < _FEW_DEGREES, np.inf)
    widened = cv * special.stdtrit(degrees, 0.975) / special.stdtrit(np.inf, 0.975)
    very_imprecise, very_wide = cv > rules.unreliable_cv, widened > rules.unreliable_cv
    very_small = units < rules.unreliable_units
    return {
        "very_imprecise": very_imprecise,
        "few_degrees": very_wide & ~very_imprecise,
        "imprecise": ~very_wide & (widened > rules.caution_cv),
        "very_small_sample": very_small,
        "small_sample": ~very_small & (units < rules.caution_units),
    }


def _with_quality(figures: pd.DataFrame, found: dict[str, pd.Series]) -> pd.DataFrame:
    caveats = pd.Series(with_caveats(figures["caveats"], found), figures.index, dtype="str")
    distinct = caveats.unique()
    return figures.assign(
        caveats=caveats,
        quality=caveats.map({text: quality(text) for text in distinct}),
        marks=caveats.map({text: "; ".join(quality_marks(text)) for text in distinct}),
    )


def _columns_used(method: Method, main: str) -> set[str]:
    keys = [key for key in ("covariates", "selection") if hasattr(method, key)]
    return {column for key in keys for column in columns_in(getattr(method, key) or main)}
