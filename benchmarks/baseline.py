"""The plain way: copy the resampled rows, and refit everything with general-purpose libraries."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from formulaic import model_matrix
from scipy import optimize, special
from sklearn.neighbors import KNeighborsRegressor

from estimation.arrays import Floats


def plain_replicate(
    donors: pd.DataFrame,
    survey: pd.DataFrame,
    covariates: str,
    outcome: str,
    rng: np.random.Generator,
) -> list[float]:
    """One replicate of the eight estimators. Ties fall as they may, which only saves time."""
    donors, survey = (
        frame.iloc[rng.integers(len(frame), size=len(frame))] for frame in (donors, survey)
    )
    matrix = model_matrix(covariates, pd.concat([donors, survey], ignore_index=True))
    x, at = np.split(matrix.to_numpy(dtype=float), [len(donors)])
    y, weights = donors[outcome].to_numpy(), survey["weight"].to_numpy()
    beta = sm.OLS(y, x).fit().params

    def matched(sites: Floats, queries: Floats) -> Floats:
        return KNeighborsRegressor(5).fit(sites, y).predict(queries)

    def inverse_propensities(calibrated: bool) -> Floats:
        def score(theta: Floats) -> Floats:
            if calibrated:
                return x.T @ (1 + np.exp(-x @ theta)) - at.T @ weights
            return x.sum(axis=0) - at.T @ (weights * special.expit(at @ theta))

        return 1 + np.exp(-x @ optimize.root(score, np.zeros(x.shape[1])).x)

    logs = matrix.columns.str.startswith("log")
    imputed = [
        at @ beta,
        matched(x, at),
        matched(x[:, logs], at[:, logs]),
        matched(x @ beta[:, None], at @ beta[:, None]),
        matched(y[:, None], at @ beta[:, None]),
    ]
    means = [np.average(values, weights=weights) for values in imputed]
    mle, gee = inverse_propensities(False), inverse_propensities(True)
    return [
        *means,
        np.average(y, weights=mle),
        np.average(y, weights=gee),
        means[0] + np.average(y - x @ beta, weights=mle),
    ]
