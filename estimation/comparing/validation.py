"""The method's real error, seen on a variable that both samples have."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from estimation.api import estimate, survey_estimate
from estimation.arrays import Floats, ratio
from estimation.calls import Methods, Statistics
from estimation.design.survey import SurveyDesign
from estimation.formula.parse import split_formula
from estimation.formula.writing import text_of
from estimation.judging.intervals import is_rare
from estimation.results.result import Result
from estimation.variance.options import Bootstrap

_FIGURE = ["outcome", "category", "statistic"]


def validation(
    formula: str,
    nonprob: Any,
    design: SurveyDesign,
    *,
    method: Methods = "dr",
    statistic: Statistics = "mean",
    replicates: int = 500,
    seed: int | None = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Estimate outcomes from the donors as if the survey lacked them, and compare with its own.

    Args:
        formula: As for `estimate`, but the survey has the outcomes too.
        nonprob, design, method, statistic, seed: As for `estimate`. A method that cannot be fitted
            is left out with a warning.
        replicates: Of the linearised bootstrap, which gives the covariance of the two figures.
        confidence: If an estimator is right, the chance that none of its rows fails.

    Returns:
        A table of `variable`, `category`, `estimator`, `statistic`, `estimate`, `se`,
        `survey_estimate`, `survey_se`, their difference in its standard errors `z`, and `failed`,
        which allows for the number of an estimator's rows by Holm's method. A category that only
        one sample has is 0 in the other.

    Example:
        >>> survey = pd.DataFrame({"weight": 10, "job": ["manual", "office"] * 100})
        >>> donors = pd.DataFrame({"job": ["manual"] * 150 + ["office"] * 50})
        >>> table = validation("job ~ 1", donors, SurveyDesign(survey, "weight"), method="glm")
        >>> table[["category", "estimate", "survey_estimate", "failed"]].round(2).values.tolist()
        [['manual', 0.75, 0.5, True], ['office', 0.25, 0.5, True]]
    """
    shared: dict[str, Any] = {"statistic": statistic, "seed": seed, "confidence": confidence}
    shared["variance"] = Bootstrap(replicates=replicates, linearise="all")
    from_donors = estimate(formula, nonprob, design, method=method, failures="record", **shared)
    own = survey_estimate(" + ".join(map(text_of, split_formula(formula)[0])), design, **shared)

    first, second = _figures(from_donors), _figures(own)
    pairs = first[["outcome", "estimator"]].drop_duplicates()
    in_survey_alone = pairs.merge(second[_FIGURE])
    wanted = pd.concat([first[in_survey_alone.columns], in_survey_alone]).drop_duplicates()
    table = wanted.merge(first, how="left").merge(
        second.drop(columns="estimator"), how="left", on=_FIGURE, suffixes=("", "_survey")
    )
    # A category that one sample lacks is 0 there, in every replicate.
    absent = {"row": -1, "estimate": 0.0, "se": 0.0, "df": np.inf}
    for suffix in ("", "_survey"):
        lacking = table[f"row{suffix}"].isna()
        table.loc[lacking, [name + suffix for name in absent]] = list(absent.values())

    gaps = _deviations(from_donors, table["row"]) - _deviations(own, table["row_survey"])
    variance = np.nansum(gaps**2, axis=1)
    variance += _missed_when_rare(table, "", "_survey") + _missed_when_rare(table, "_survey", "")
    difference = (table["estimate"] - table["estimate_survey"]).to_numpy()
    z = np.sign(difference) * ratio(np.abs(difference), np.sqrt(variance), otherwise=1e9)
    z[np.abs(difference) <= 1e-9 * np.maximum(table["estimate"].abs(), 1)] = 0
    degrees = np.minimum(table["df"], table["df_survey"]).clip(upper=1e9)
    table = table.assign(z=z, chance=2 * special.stdtr(degrees, -np.abs(z)))
    table["failed"] = table.groupby("estimator")["chance"].transform(_holm) < 1 - confidence
    table = table.rename(
        columns={
            "outcome": "variable",
            "estimate_survey": "survey_estimate",
            "se_survey": "survey_se",
        }
    )
    labels = ["variable", "category", "estimator", "statistic"]
    return table[[*labels, "estimate", "se", "survey_estimate", "survey_se", "z", "failed"]]


def _figures(result: Result) -> pd.DataFrame:
    """The result's table, with each figure's `row` among its deviations."""
    table = result.to_frame().reindex(columns=[*_FIGURE, "estimator", "estimate", "se", "df"])
    return table.astype({"category": "str"}).reset_index(names="row")


def _deviations(result: Result, rows: pd.Series) -> Floats:
    """Those of the figures at `rows`. Row -1 is a figure that never varies."""
    known = result.deviations()
    return np.vstack([known, np.zeros(known.shape[1])])[rows.astype(int)]


def _missed_when_rare(table: pd.DataFrame, own: str, other: str) -> Floats:
    """The variance that one sample's figure lacks because few of its units are in the category.

    A sample that happens to miss a rare category also shows no variance for it, so any difference
    would look significant. Such a figure gets the binomial variance of the other sample's share,
    at the effective size that all the variable's categories imply.
    """
    groups = [table[name] for name in ("outcome", "estimator", "statistic")]

    def summed(values: pd.Series) -> Floats:
        return values.groupby(groups).transform("sum").to_numpy()

    whole = summed(table[f"estimate{own}"])  # 1 for shares, and the population for totals
    share, other_share = (
        pd.Series(ratio(table[f"estimate{suffix}"].to_numpy(), whole)).clip(0, 1)
        for suffix in (own, other)
    )
    variance = table[f"se{own}"].fillna(0) ** 2
    size = ratio(summed(share * (1 - share)) * whole**2, summed(variance))
    expected = ratio((other_share * (1 - other_share)).to_numpy() * whole**2, size)
    rare = table["category"].notna() & is_rare(share.to_numpy(), size)
    return np.where(rare, np.maximum(expected - variance, 0), 0)


def _holm(chances: pd.Series) -> Floats:
    """P-values, adjusted for their number."""
    values = chances.fillna(1).to_numpy()
    order = np.argsort(values)
    adjusted = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return adjusted[np.argsort(order)]
