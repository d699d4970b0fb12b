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
from estimation.variance.options import Bootstrap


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
        which allows for the number of an estimator's rows by Holm's method.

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

    names = ["outcome", "category", "statistic"]
    first, second = (
        result.to_frame()
        .reindex(columns=[*names, "estimator", "estimate", "se", "df"])
        .astype({"category": "str"})
        .reset_index(names="row")
        for result in (from_donors, own)
    )
    # A category that only the donors have is 0 in the survey, in every replicate.
    table = first.merge(
        second.drop(columns="estimator"), how="left", on=names, suffixes=("", "_survey")
    )
    table = table.fillna({"row_survey": len(second), "estimate_survey": 0.0, "df_survey": np.inf})
    in_survey = np.vstack([own.deviations(), np.zeros(own.deviations().shape[1])])
    gaps = from_donors.deviations()[table["row"]] - in_survey[table["row_survey"].astype(int)]
    difference = (table["estimate"] - table["estimate_survey"]).to_numpy()
    z = ratio(difference, np.sqrt(np.nansum(gaps**2, axis=1)) * (np.abs(difference) > 1e-9))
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


def _holm(chances: pd.Series) -> Floats:
    values = chances.fillna(1).to_numpy()
    order = np.argsort(values)
    adjusted = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return adjusted[np.argsort(order)]
