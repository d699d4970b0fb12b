"""Slow, literal versions of the estimators, which share no code with the library."""

import numpy as np
import statsmodels.api as sm
from scipy import optimize, special, stats

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}
LINKS = {  # the probability and its derivative
    "logit": lambda t: (special.expit(t), special.expit(t) * special.expit(-t)),
    "probit": lambda t: (special.ndtr(t), np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)),
    "cloglog": lambda t: (1 - np.exp(-np.exp(t)), np.exp(t - np.exp(t))),
}


def matrix(frame, terms):
    """Here `g` is the one categorical term."""
    columns = [np.ones(len(frame))]
    for term in terms:
        columns += [frame["g"] == "b", frame["g"] == "c"] if term == "g" else [frame[term]]
    return np.column_stack(columns).astype(float)


def predictions(donors, survey, outcome, terms, family="gaussian", weights=None):
    """At the survey, and at the donors."""
    model = sm.GLM(
        donors[outcome].to_numpy(), matrix(donors, terms), FAMILIES[family], var_weights=weights
    )
    fit = model.fit(tol=1e-13)
    return fit.predict(matrix(survey, terms)), fit.predict(matrix(donors, terms))


def covariate_distances(recipients, donors, terms, scale=False):
    squared = np.zeros((len(recipients), len(donors)))
    for term in terms:
        own, other = recipients[term].to_numpy()[:, None], donors[term].to_numpy()
        spread = other.std(ddof=1) if scale and term != "g" else 1
        squared += (own != other) if term == "g" else ((own - other) / spread) ** 2
    return np.sqrt(squared)


def prediction_distances(kind, at_recipients, at_donors, y):
    to_prediction, to_outcome = at_recipients[:, None] - at_donors, at_recipients[:, None] - y
    mixing = np.log(len(y))
    return {
        "a": np.abs(to_prediction),
        "b": np.abs(to_outcome),
        "mixed": np.abs(to_outcome) / mixing + np.abs(to_prediction),
        "blend": np.abs(to_outcome / mixing + to_prediction),
    }[kind]


def shares(distances, k, by_distance=False):
    """Recipients by donors. Those tied at the k-th distance share the remaining places."""
    kth = np.sort(distances, axis=1)[:, [k - 1]]
    nearer, tied = distances < kth - 1e-10, np.abs(distances - kth) <= 1e-10
    left = k - nearer.sum(axis=1, keepdims=True)
    weights = nearer + tied * left / tied.sum(axis=1, keepdims=True)
    if by_distance:
        exact = distances <= 1e-10
        inverse = 1 / np.maximum(distances, 1e-10)
        weights = weights * np.where(exact.any(axis=1, keepdims=True), exact, inverse)
    return weights / weights.sum(axis=1, keepdims=True)


def root(equations, start):
    found = optimize.root(equations, start, tol=1e-13)
    assert np.abs(found.fun).max() < 1e-7
    return found.x


def inverse_propensities(x_donors, x_survey, w, d, equations="mle", link="logit", h="x/p"):
    def score(theta):
        (p, slope), (q, survey_slope) = (LINKS[link](x @ theta) for x in (x_donors, x_survey))
        if equations == "mle":
            return (w * slope / (p * (1 - p))) @ x_donors - (d * survey_slope / (1 - q)) @ x_survey
        if h == "x":
            return w @ x_donors - (d * q) @ x_survey
        return (w / p) @ x_donors - d @ x_survey

    share = w.sum() / d.sum()
    start = np.zeros(x_donors.shape[1])
    start[0] = stats.norm.ppf(share) if link == "probit" else np.log(share)
    return 1 / LINKS[link](x_donors @ root(score, start))[0]
